"""A user's own device, from the least that one has to every optional part."""

import re
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest

from galvanic.channel import MODEMS, Channel, Link, Waveform
from galvanic.channel.waveform import Band
from galvanic.instruments import (
    Bench,
    BenchFile,
    DoesNotFitError,
    InstrumentError,
    OutputUnconfirmedError,
    UnsafeError,
    check_bench,
    check_device,
    fit_bursts,
    open_bench,
)
from galvanic.instruments.measure.measure import measure_by_sounding

FLAT = Channel(model="ideal").response(np.geomspace(10, 1e7, 7))
LINK = Link(FLAT, MODEMS["qpsk"], 300e3, 150e3, voltage_v=0.2)
MESSAGE = np.random.default_rng(0).normal(size=64)
WIRING = {"connected": "phantom", "series_ohm": 500, "preamplifier_gain": 1}
PERSON = {"connected": "person", "isolated": True}


class Wire:
    """An attenuator of 40 dB. Its record is as long as what it plays, so a delay cuts the end off."""

    sample_rate_hz, max_samples, full_scale_v = 2e6, 16384, 1.0

    def __init__(self, delay=137, noise_v=1e-6):
        self.delay, self.noise_v, self.calls, self.rng = delay, noise_v, [], np.random.default_rng(0)

    def play(self, volts):
        assert len(volts) <= self.max_samples and np.abs(volts).max() <= self.full_scale_v
        self.calls.append("play")
        self.late = np.pad(volts, (self.delay, 0))[: len(volts)]
        return 0.01 * self.late + self.rng.normal(0, self.noise_v, len(volts))

    def off(self):
        self.calls.append("off")


class AnalogDiscovery(Wire):
    """With its memory, clock and ranges, 14 bits, a trigger, and a second input on the series resistor of 500 ohm."""

    full_scale_v, triggered, input_ranges_v = 5.0, True, (2.5, 25.0)

    def __init__(self, gain=1.0):
        super().__init__(delay=2, noise_v=2e-4)
        self.gain, self.ranges_v = gain, {}

    def set_rates(self, output_hz, input_hz):
        self.sample_rate_hz = 125e6 / max(125e6 // output_hz, 1)

    def set_range(self, input, peak_v):
        self.ranges_v[input] = peak_v

    def play(self, volts):
        return self.converted("signal", super().play(volts) + self.gain * self.late)

    def read_current(self):
        return self.converted("current", self.late / 2)  # into another 500 ohm

    def converted(self, input, volts):
        return np.rint(np.clip(volts / self.ranges_v[input], -1, 1) * 8191) * self.ranges_v[input] / 8191


class Readable(Wire):
    error = 1.0

    def upload(self, volts):
        self.held = self.error * volts

    def read_back(self):
        return self.held


def wired(device, **changes):
    return BenchFile(**WIRING | changes, device=device)


def carried(bench, link=LINK, message=MESSAGE):
    return replace(link, burst_symbols=bench.burst_symbols(link)).carry(message, bench).quality


def flawed(flaw, times=np.inf, kind=Wire):
    """A device whose first so many records go through `flaw`."""

    class Flawed(kind):
        def play(self, volts):
            record = super().play(volts)
            return flaw(record) if self.calls.count("play") <= times else record

    return Flawed()


@pytest.mark.parametrize(("delay", "noise_v"), [(0, 0), (137, 1e-6), (1400, 1e-4)])
def test_full_bursts_come_through_with_any_delay(delay, noise_v):
    with Bench(wired(Wire(delay, noise_v))) as bench:
        quality = carried(bench, message=np.tile(MESSAGE, 4))
    assert (quality.bit_errors, quality.lost_frames) == (0, 0)
    assert quality.gain_db == pytest.approx(-40, abs=0.1)


def test_a_delay_that_memory_has_no_room_for_is_named_and_can_be_declared():
    device, link = Wire(delay=5000), replace(LINK, modem=MODEMS["analog"], symbol_rate_hz=200e3)
    with Bench(wired(device)) as bench, pytest.raises(InstrumentError, match=r"0\.0025 s late.*delay_s"):
        carried(bench, link, np.tile(MESSAGE, 30))
    device.delay_s = 0.0025
    with Bench(wired(device)) as bench:
        assert carried(bench, link, np.tile(MESSAGE, 30)).gain_db == pytest.approx(-40, abs=0.1)


def test_the_least_device_checks_measures_and_listens(caplog):
    file = wired(Wire(noise_v=1e-5))
    assert [(each.subject, each.ok) for each in check_bench(file)] == [("device", True), ("signal", True)]
    with Bench(file) as bench:
        assert bench.sounding_band == Band(10e3, 940e3)
        response = measure_by_sounding(bench, bench.sounding_band, Channel(), None, swap=False).response
        quiet = bench.listen(0.02, 900e3)
    assert response.gain_db == pytest.approx(-40, abs=0.2)
    assert any("taken to be flat" in assumption for assumption in response.assumptions)
    assert (quiet.duration_s, quiet.samples.std()) == pytest.approx((0.02, 1e-5), rel=0.02)
    assert "3 records are joined" in caplog.text


@pytest.mark.parametrize("delay", [0, 30_000])
def test_a_device_without_noise_that_returns_a_longer_list_passes_everything(delay):
    device = Wire()
    device.play = lambda volts: [0.0] * delay + (0.01 * volts).tolist()
    assert all(finding.ok for finding in check_bench(device) + check_device(device))


def test_the_default_link_fits_an_analog_discovery_3_on_the_range_that_holds_it():
    device = AnalogDiscovery(gain=4)
    with Bench(wired(device, current_sense={"channel": 2, "sensor": "series-resistor"})) as bench:
        quality = carried(bench, Link(FLAT, voltage_v=0.5), np.sin(np.arange(256) / 9))
        assert device.ranges_v == {"signal": 25.0, "current": 2.5}
        assert 2 * 434e3 < device.sample_rate_hz < 4 * 434e3
        assert np.abs(bench.drive_admittance_s(LINK.band)[1]) == pytest.approx(1 / 1000, rel=0.02)
    assert quality.gain_db == pytest.approx(20 * np.log10(4.01), abs=0.1)


@pytest.mark.parametrize("modem", MODEMS)
@pytest.mark.parametrize(("rate_hz", "count"), [(2e6, 16384), (48e3, 10**6), (125e6, 10**6), (1e6, 4096)])
def test_a_link_that_does_not_fit_is_told_one_that_does(modem, rate_hz, count):
    link = Link(FLAT, MODEMS[modem])
    with pytest.raises(DoesNotFitError) as refusal:
        fit_bursts(link, rate_hz, count)
    if not refusal.value.fitting:
        assert "more memory" in str(refusal.value) and count == 4096
        return
    carrier_hz, symbol_rate_hz = map(float, re.findall(r"_hz = (\d+)", str(refusal.value)))
    link = replace(link, carrier_hz=carrier_hz, symbol_rate_hz=symbol_rate_hz)
    link = replace(link, burst_symbols=fit_bursts(link, rate_hz, count))
    assert link.band.high_hz < rate_hz / 2
    assert next(link.bursts(np.ones(9000))).waveform.duration_s * rate_hz <= count


def raising(record):
    raise OSError("cable pulled")


def hanging(record):
    for _ in range(3000):
        threading.Event().wait(0.01)


FLAWS = {
    "raised OSError in play: cable pulled": raising,
    "hung: play did not return": hanging,
    "short record": lambda record: record[: len(record) // 2],
    "not a row of finite volts": lambda record: record * np.nan,
    "returned None": lambda record: None,
    "clips": lambda record: record.clip(-0.9 * record.max(), 0.9 * record.max()),
    "lost or distorted": lambda record: np.append(np.delete(record, range(5000, 5003)), np.zeros(3)),
    "dead silent": np.zeros_like,
}


@pytest.mark.parametrize("complaint", FLAWS)
def test_a_flaw_is_tried_again_and_named_if_it_lasts(complaint):
    with Bench(wired(flawed(FLAWS[complaint], times=2), timeout_s=0.2)) as bench:
        assert (carried(bench).bit_errors, bench.failed_tries) == (0, 2)
    device = flawed(FLAWS[complaint])
    with Bench(wired(device, timeout_s=0.2)) as bench, pytest.raises(InstrumentError, match=complaint) as failure:
        carried(bench)
    assert "the device Flawed" in str(failure.value)
    assert device.calls[0] == device.calls[-1] == "off"
    assert "play play" not in " ".join(device.calls)


@pytest.mark.parametrize("bits", [4, 8, 14])
def test_neither_rounding_nor_a_steady_tone_is_taken_for_clipping(bits):
    device = flawed(lambda record: np.rint(record * 2**bits / 0.02) * 0.02 / 2**bits)
    device.noise_v = 0
    with Bench(wired(device)) as bench:
        assert not bench.play(
            Waveform(0.5 * np.sin(0.4 * np.pi * np.arange(9000)) * np.hanning(9000), 2e6), 2e6
        ).clipped
        assert carried(bench).bit_errors == 0


def test_a_call_that_was_given_up_plays_nothing_when_it_wakes_and_is_followed_by_off():
    wake, done = threading.Event(), threading.Event()

    class Stuck(Wire):
        def play(self, volts):
            if "stuck" not in self.calls:
                self.calls.append("stuck")
                wake.wait()
            return super().play(volts)

        def off(self):
            if wake.is_set():
                done.set()

    with Bench(wired(device := Stuck(), timeout_s=0.2)) as bench:
        carried(bench)
    played = device.calls.count("play")
    wake.set()
    assert done.wait(5)
    assert device.calls.count("play") == played


def test_ctrl_c_switches_off_and_an_off_that_fails_raises_the_alarm():
    def interrupted(record):
        raise KeyboardInterrupt

    with Bench(wired(device := flawed(interrupted))) as bench, pytest.raises(KeyboardInterrupt):
        carried(bench)
    assert device.calls == ["off", "play", "off"]
    with (
        pytest.raises(OutputUnconfirmedError, match=r"MAY STILL BE ON.*cable pulled"),
        Bench(wired(device := Wire())) as bench,
    ):
        device.off = lambda: raising(None)
        carried(bench)


def test_a_signal_during_a_burst_waits_for_off_and_then_reaches_the_programs_own_handler():
    def signalled(record):
        signal.raise_signal(signal.SIGTERM)
        hanging(record)

    device = flawed(signalled, times=1)
    before = signal.signal(signal.SIGTERM, lambda *arguments: device.calls.append("handled"))
    try:
        with Bench(wired(device)) as bench:
            assert carried(bench).bit_errors == 0
    finally:
        signal.signal(signal.SIGTERM, before)
    assert re.fullmatch("off play (off )+handled (off )?play off", " ".join(device.calls))


def test_the_device_never_sees_a_burst_over_the_limit():
    with Bench(wired(device := Wire(), series_ohm=10)) as bench, pytest.raises(UnsafeError) as refusal:
        carried(bench)
    assert "play" not in device.calls
    assert (refusal.value.outcome, "Nothing" in refusal.value.reason) == ("Nothing was sent.", False)


def test_a_person_needs_a_read_back_or_parts_that_make_any_signal_safe():
    with pytest.raises(UnsafeError, match=r"cannot show what it holds.*series_ohm = 200 or more with series_nf = 10"):
        Bench(wired(Wire(), **PERSON), person_confirmed=True)
    for file in (wired(Wire(), **PERSON, series_nf=10), wired(Readable(), **PERSON)):
        with Bench(file, person_confirmed=True) as bench:
            assert carried(bench).bit_errors == 0
        with Bench(file) as bench, pytest.raises(UnsafeError, match="not confirmed"):
            carried(bench)


@pytest.mark.parametrize(("error", "refusal"), [(0.9, InstrumentError), (40, UnsafeError)])
def test_what_a_device_reads_back_is_judged_and_compared(error, refusal):
    device = Readable()
    device.error = error
    with Bench(wired(device)) as bench, pytest.raises(refusal, match="Readable"):
        carried(bench)
    assert "play" not in device.calls


def test_a_bare_object_drives_a_phantom_says_so_and_takes_no_person(caplog):
    with open_bench(Wire()) as bench:
        assert carried(bench).bit_errors == 0
        assert "NO PERSON" in caplog.text and "NO PERSON" in bench.assumptions[-1]
    with open_bench(device := Wire(), person_confirmed=True) as bench, pytest.raises(UnsafeError, match="BenchFile"):
        carried(bench)
    device.connected = "person"
    with pytest.raises(ValueError, match="BenchFile"):
        open_bench(device)


def test_a_file_names_a_factory_which_gets_its_keys_and_whose_device_is_closed():
    made = []

    def factory(delay, timeout_s):
        made.append(Wire(delay))
        made[0].close = lambda: made.append(timeout_s)
        return made[0]

    with open_bench(wired({"name": "Wire", "delay": 7}, timeout_s=3), devices={"wire": factory}):
        assert made[0].delay == 7
    assert made[1] == 3
    with open_bench(wired(made[0]).changed({"timeout_s": 4})):
        pass
    assert len(made) == 2  # an object that was lent stays open


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"device": {"name": "os.path"}}, "'os.path' is not known. Choose from wire"),
        ({"device": {"name": "wire", "dealy": 1}}, "dealy.*its keys are: delay, noise_v"),
        ({"device": object()}, "has no sample_rate_hz and no max_samples"),
        ({"device": Wire}, r"Give an object of it, Wire\(\)"),
        ({"device": type("Tiny", (Wire,), {"max_samples": 9})()}, "max_samples = 9"),
        ({"device": type("Half", (Wire,), {"input_ranges_v": (1, 2)})()}, "both set_range"),
        ({"current_sense": {"channel": 2, "sensor": "series-resistor"}}, "has no read_current"),
        ({"generator": {"address": "anywhere"}}, "only one kind"),
    ],
)
def test_what_is_no_usable_device_is_refused_with_the_remedy(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        open_bench(BenchFile(**WIRING | {"device": {"name": "wire"}} | changes), devices={"wire": Wire})


def test_a_released_bench_file_dumps_the_keys_that_it_did():
    assert list(BenchFile(**WIRING).model_dump()) == [
        *("version", "connected", "series_ohm", "preamplifier_gain", "isolated", "current_limit_ma", "backend"),
        *("timeout_s", "generator", "scope", "sound_card", "current_sense", "vna", "ecg_board", "emulator"),
    ]


class Stale(AnalogDiscovery):
    def play(self, volts):
        self.first = getattr(self, "first", volts)
        return super().play(self.first if len(self.first) == len(volts) else volts)


class Normalizing(Wire):
    def play(self, volts):
        return super().play(volts / (np.abs(volts).max() or 1))


class Forgetful(AnalogDiscovery):
    max_samples = 60_000

    def play(self, volts):
        return super().play(volts * (np.arange(len(volts)) < 30_000))


class Looping(Wire):
    def listen(self, duration_s):
        return np.resize(0.01 * self.late, round(duration_s * self.sample_rate_hz))


@pytest.mark.parametrize(
    ("kind", "broken"),
    [
        (Wire, []),
        (AnalogDiscovery, []),
        (Stale, ["fresh"]),
        (Normalizing, ["linear"]),
        (Forgetful, ["memory"]),
        (Looping, ["stops"]),
    ],
)
def test_the_contract_names_the_promise_that_is_broken(kind, broken):
    assert [finding.subject for finding in check_device(wired(kind())) if not finding.ok][:1] == broken
