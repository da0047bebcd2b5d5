"""A user's own device, from a plug-in or as an object, through every command."""

import datetime
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from galvanic.channel import Channel, limit_ma
from galvanic.instruments import BenchFile, InstrumentError, UnsafeError
from galvanic.pipeline import synthetic_cohort
from galvanic.testbed import (
    check_bench,
    check_device,
    demodulate_capture,
    enroll,
    export_burst,
    live,
    load_bench,
    measure_channel,
    record_ecg,
    record_interference,
    run,
)
from galvanic.testbed.files import read_capture, read_file

pytestmark = pytest.mark.usefixtures("no_report")
PLUGIN = """
import numpy as np

class Wire:
    sample_rate_hz, max_samples, full_scale_v = 2e6, 65536, 1.0
    plays_left = 10**6

    def __init__(self, loss_dB=40, invert=False):
        self.loss_dB, self.invert, self.rng = loss_dB, invert, np.random.default_rng(0)

    def play(self, volts):
        self.plays_left -= 1
        if self.plays_left < 0:
            raise OSError("unplugged")
        late = np.pad(volts, (50, 0)) * (-1) ** self.invert
        return 10 ** (-self.loss_dB / 20) * late + self.rng.normal(0, 1e-6, len(late))

    def off(self): ...

DEVICES = {"wire": Wire}
"""
WIRING = 'connected = "phantom"\nseries_ohm = 270\npreamplifier_gain = 1\n[device]\nname = "wire"\n'
FEW = {"data": {"people": 2, "probes": 1}, "touch.duration_s": 4, "link.current_ma": 0.2, "receiver.keys": "none"}


@pytest.fixture
def wire(tmp_path, monkeypatch):
    """The class, with its plug-in as mine.py and its bench file as wire.toml."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN)
    Path("wire.toml").write_text(WIRING + "loss_dB = 30\ninvert = true\n")
    return runpy.run_path("mine.py")["Wire"]


def test_a_plug_ins_device_serves_the_bench_commands(galvanic, wire):
    status, _, err = galvanic("bench", "check", "wire.toml")
    assert (status, "--plugin" in err) == (2, True)
    for command in (["check"], ["contract"], ["measure"]):
        status, out, _ = galvanic("bench", *command, "wire.toml", "--plugin", "mine.py")
        assert (status, "-30.0" in out) == (0, True)
    listening = ["--seconds", 0.01, "--out", "quiet.csv", "--plugin", "mine.py"]
    assert galvanic("bench", "listen", "wire.toml", *listening).status == 0
    assert read_capture("quiet.csv").samples.std() == pytest.approx(1e-6, rel=0.1)
    listed = re.findall(r"device +(\S+) +(\S+)", galvanic("plugins", "--plugin", "mine.py").out)
    assert listed == [("red-pitaya", "galvanic"), ("wire", "mine.py")]


@pytest.mark.parametrize("as_object", [False, True])
def test_the_bench_functions_take_an_object_or_a_plug_in(wire, as_object):
    bench, how = (wire(30), {}) if as_object else ("wire.toml", {"plugins": "mine.py"})
    assert all(finding.ok for finding in check_bench(bench, **how) + check_device(bench, **how))
    np.testing.assert_allclose(measure_channel(bench, **how).gain_db, -30, atol=0.1)
    assert record_interference(bench, 0.01, **how).samples.std() == pytest.approx(1e-6, rel=0.1)


def test_a_run_resumes_only_on_the_same_device_and_replays_without_it(small, wire):
    def resumed(bench="wire.toml"):
        return run(small, FEW, out="run", bench=bench, plugins="mine.py").table

    first = resumed()
    assert first.channel_gain_db[0] == pytest.approx(-30, abs=0.1)
    assert resumed().equals(first)
    with pytest.raises(ValueError, match="other instruments"):
        resumed(load_bench("wire.toml").changed({"device.loss_db": 31}))
    Path("mine.py").write_text(PLUGIN.replace("1e-6", "2e-6"))
    with pytest.raises(ValueError, match="other instruments"):
        resumed()
    Path("mine.py").unlink()
    assert run(replay="run", out="again").table.ecg_snr_db[0] == first.ecg_snr_db[0]


def test_a_run_on_an_object_keeps_its_captures_and_resumes(small, wire):
    device = wire()
    device.plays_left = 3
    with pytest.raises(InstrumentError, match="unplugged"):
        run(small, FEW, out="run", bench=device)
    kept = {path: path.read_bytes() for path in Path("run").glob("captures/*/*.safetensors")}
    with pytest.raises(ValueError, match="other instruments"):
        run(small, FEW, out="run", bench=wire(loss_dB=20))
    assert run(small, FEW, out="run", bench=wire()).table.channel_gain_db[0] == pytest.approx(-40, abs=0.1)
    assert kept and all(path.read_bytes() == content for path, content in kept.items())


def test_a_level_beyond_the_device_is_refused_in_the_plan_with_one_that_it_plays(small, wire):
    device = wire()
    with pytest.raises(ValueError, match=r"link.current_ma = 1 takes .* to 2\. .*Nothing was sent") as refusal:
        run(small, FEW | {"sweep.link.current_ma": [0.2, 1]}, out="run", bench=device)
    assert device.plays_left == wire.plays_left
    advised_ma = float(re.search(r"about ([\d.]+)\.", str(refusal.value))[1])
    assert run(small, FEW | {"link.current_ma": advised_ma}, out="other", bench=device).is_complete


def test_a_bare_object_never_takes_a_person(small, wire):
    with pytest.raises(UnsafeError, match="NO PERSON"):
        run(small, FEW, out="run", bench=wire(), person_confirmed=True)


def test_the_sounding_on_a_person_is_announced_first_and_starts_at_the_links_level(small, wire, caplog):
    class Sensing(wire):
        """Into 500 ohm, so that half of its volts fall across the series resistor."""

        def play(self, volts):
            self.volts = volts
            played.append((volts[np.abs(volts) > 0].std(), caplog.text))
            return super().play(volts)

        def read_current(self):
            return np.pad(self.volts, (50, 0)) / 2 + self.rng.normal(0, 1e-7, len(self.volts) + 50)

    played, sensor = [], {"channel": 2, "sensor": "series-resistor"}
    wiring = {"series_ohm": 500, "series_nf": 5, "preamplifier_gain": 1, "current_sense": sensor}
    person = BenchFile(connected="person", isolated=True, device=Sensing(), **wiring)
    run(small, FEW | {"link.current_ma": 0.01}, out="run", bench=person, person_confirmed=True)
    (sounding_v, said), (link_v, _) = played[0], played[-1]
    assert said.count("to measure the input impedance") == caplog.text.count("to measure the input impedance") == 1
    assert sounding_v < 1.5 * link_v < 0.01 * 500 * limit_ma(4e5) / 1e3


@pytest.mark.parametrize(("rate_hz", "most"), [(2e6, 16384), (None, 16384), (192e3, None)])
def test_an_exported_burst_fits_the_generator_at_the_band_that_the_refusal_names(wire, rate_hz, most):
    ecg, changes = synthetic_cohort(1, 1)[0].ecg.between(0, 1), {"link.current_ma": 0.1}
    limits = {"sample_rate_hz": rate_hz, "max_samples": most}
    with pytest.raises(ValueError, match="would fit with") as refusal:
        export_burst(ecg, "wire.toml", "burst.csv", None, changes, **limits)
    changes |= {key: float(value) for key, value in re.findall(r"(link\.\w+) = (\d+)", str(refusal.value))}
    sent = export_burst(ecg, "wire.toml", "burst.csv", None, changes, **limits)
    volts = read_capture("burst.csv")
    assert len(volts.samples) <= (most or np.inf)
    assert volts.sample_rate_hz == pytest.approx(rate_hz or volts.sample_rate_hz)
    received, _ = demodulate_capture("burst.csv", sent)
    np.testing.assert_allclose(received.samples, ecg.samples - ecg.samples.mean(), atol=0.03)


def test_the_operator_is_told_each_ends_own_pads(small, emulator, bench, tmp_path):
    by_hand, asked = BenchFile(**load_bench(bench).model_dump(exclude={"emulator"})), []
    changes = FEW | {"sweep.electrodes.receive.side_mm": [10, 14]}
    run(small, changes, out=tmp_path / "run", bench=by_hand, ask=asked.append)
    assert asked[1].endswith(f"with {Channel(electrodes={'receive': {'side_mm': 14}}).electrodes}.")
    assert "14 mm pads" in asked[1]


def test_a_recording_from_the_board_has_its_date(bench, tmp_path):
    if not load_bench(bench).ecg_board:
        pytest.skip("needs a pseudo-terminal")
    before = datetime.date.today()
    ecg = record_ecg(bench, 0.3, tmp_path / "me.csv")
    reading = read_file(tmp_path / "me.csv")
    assert before <= reading.date <= datetime.date.today()
    np.testing.assert_array_equal(reading.values, ecg.samples)


@pytest.mark.slow
def test_a_live_stream_goes_through_the_device(galvanic, wire):
    ecg = synthetic_cohort(1, 4)[0].ecg
    enroll("people.gallery", "ann", ecg.between(0, 40))
    np.save("ann.npy", ecg.between(60, 75).samples)
    low = {"link.current_ma": 0.2}
    assert [*live("people.gallery", "ann", ecg.between(60, 75), None, low, bench=wire(), fast=True)][
        -1
    ].state == "accepted"
    arguments = ["ann.npy", "--sample-rate", 360, "--fast", "--set", "link.current_ma=0.2", "--plugin", "mine.py"]
    for loss_db, status in ((40, 0), (200, 1)):
        Path("wire.toml").write_text(f"{WIRING}loss_db = {loss_db}")
        assert galvanic("live", "ann", *arguments, "--bench", "wire.toml").status == status
