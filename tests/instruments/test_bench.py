import itertools
import time

import numpy as np
import pytest

from galvanic.channel import MODEMS, Channel, Link, SimulatedBody, Waveform
from galvanic.channel.waveform import Band
from galvanic.instruments import Bench, BenchFile, EmulatedBench, InstrumentError, check_bench
from galvanic.instruments.measure.sounding import gain_without_delay, sound

MAKERS = ("keysight", "rigol", "siglent")
BODY = Channel().response(np.geomspace(1e4, 1e6, 101))
LINK = Link(BODY, MODEMS["qpsk"])
QUICK_SCOPES = {"keysight": "keysight-small", "rigol": "rigol", "siglent": "siglent"}
IMPATIENT = {"timeout_s": 0.4}


def message(seed):
    return np.random.default_rng(seed).normal(size=64)


@pytest.mark.parametrize("transport", ["socket", "vxi11"])
@pytest.mark.parametrize(
    ("generator", "scope"),
    [pytest.param(a, b, marks=[pytest.mark.slow] * (a != b)) for a, b in itertools.product(MAKERS, MAKERS)],
)
def test_every_pair_matches_the_simulation(emulate, generator, scope, transport):
    scope = QUICK_SCOPES[scope] if transport == "vxi11" else scope  # its packets are small, so a deep record is slow
    emulator, file = emulate(generator=generator, scope=scope, transport=transport)
    with Bench(file) as bench:
        delivery = LINK.carry(message(0), bench)
    simulated = LINK.carry(message(0), SimulatedBody(BODY, np.random.default_rng(0)))
    assert delivery.quality.gain_db == pytest.approx(20 * np.log10(abs(BODY.gain_at(4e5))), abs=0.5)
    assert delivery.quality.ber == 0
    np.testing.assert_array_equal(delivery.samples, simulated.samples)
    assert not emulator.output_on


@pytest.mark.slow
@pytest.mark.parametrize("scope", MAKERS)
def test_a_long_burst_is_read_whole_in_pages(emulate, scope):
    """Over VXI-11, whose packets are small, pyvisa-py would use up its timeout on one long read."""
    _, file = emulate({"timeout_s": 2}, scope=scope, transport="vxi11", current_sensor=None)
    samples = np.sin(np.arange(4500) / 9)
    with Bench(file) as bench:
        np.testing.assert_allclose(Link(BODY).carry(samples, bench).samples, samples, atol=0.04)


@pytest.mark.parametrize("scope", ["keysight-small", "siglent"])
def test_the_longest_planned_burst_fits_a_small_memory_and_does_not_make_a_scope_roll(emulate, scope):
    _, file = emulate(IMPATIENT, scope=scope, current_sensor=None)
    with Bench(file) as bench:
        link = Link(BODY, MODEMS["qpsk"], burst_symbols=bench.burst_symbols(LINK))
        burst = next(link.bursts(np.ones(8192))).waveform
        assert bench.capture(burst).sample_rate_hz > 3 * link.band.high_hz


def test_the_siglent_scopes_second_channel_can_be_read(emulate, tone):
    _, file = emulate(
        {"scope.channel": 2, "scope.trigger_channel": 1, **IMPATIENT}, scope="siglent", current_sensor=None
    )
    with Bench(file) as bench:
        bench._device.scope.session.write("TRSE EDGE,SR,C2,HT,OFF", "C2:TRLV 0.01V")  # where the emulated sync pulse is
        assert bench.play(tone(), 2e6).volts().samples.max() * file.preamplifier_gain > 0.01


def test_the_siglent_scope_is_left_50_ms_between_commands():
    sent_at = []
    with EmulatedBench(scope="siglent") as emulator:

        def note(line):
            if line.startswith("scope >"):
                sent_at.append(time.perf_counter())

        with Bench(BenchFile(**emulator.bench_file()), record=note):
            assert np.diff(sent_at).min() >= 0.05


SCOPE_FAULTS = ["timeout", "disconnect", "short-block", "empty-block", "stale-capture", "missed-trigger"]


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("fault", [*SCOPE_FAULTS, "newline-payload", "doubled-newline", "silent-clamp"])
def test_a_passing_fault_is_retried_and_gives_the_right_data(emulate, maker, fault):
    emulator, file = emulate(IMPATIENT, generator=maker, scope=QUICK_SCOPES[maker], current_sensor=None)
    with Bench(file) as bench:
        LINK.carry(message(0), bench)  # so that there is an earlier record to be mistaken for the next
        emulator.inject(fault)
        np.testing.assert_allclose(LINK.carry(message(1), bench).samples, message(1), atol=2e-3)
    assert not emulator.output_on


@pytest.mark.parametrize(("fault", "maker"), list(zip([*SCOPE_FAULTS, "silent-clamp"], itertools.cycle(MAKERS))))
def test_a_lasting_fault_is_an_error_that_names_instrument_and_command(emulate, fault, maker):
    emulator, file = emulate({"timeout_s": 0.2}, generator=maker, scope=QUICK_SCOPES[maker])
    with Bench(file) as bench:
        LINK.carry(message(0), bench)
        emulator.inject(fault, times=None)
        role = "generator" if fault == "silent-clamp" else "scope"
        with pytest.raises(InstrumentError, match=rf"the {role} at TCPIP.*last command: \S+"):
            LINK.carry(message(1), bench)
        assert not emulator.output_on


@pytest.mark.parametrize("preamplifier_gain", [5, 3000])
def test_the_scope_finds_its_own_range(emulate, preamplifier_gain):
    _, file = emulate(preamplifier_gain=preamplifier_gain)
    with Bench(file) as bench:
        trace = bench.capture(next(LINK.bursts(message(0))).waveform)
    assert 25 < np.ptp(trace.codes) < 250


def test_clipping_on_the_widest_range_is_an_error(emulate):
    _, file = emulate(preamplifier_gain=1e6)
    with Bench(file) as bench, pytest.raises(InstrumentError, match="clips"):
        LINK.carry(message(0), bench)


def test_bursts_are_planned_to_fit_the_instruments_memory(emulate):
    _, file = emulate(scope="keysight")
    with Bench(file) as bench:
        assert 500 < bench.burst_symbols(Link(BODY, symbol_rate_hz=5e3)) < 1e6 / 4e6 * 5e3
        with pytest.raises(ValueError, match="It would fit with"):
            bench.burst_symbols(Link(BODY, symbol_rate_hz=360))
        with pytest.raises(ValueError, match="memory"):
            bench.play(Waveform(np.zeros(1_100_000), 4e6), 2e6)


def test_sounding_finds_the_bodys_gain(emulate):
    _, file = emulate()
    with Bench(file) as bench:
        sounding = sound(bench, Band(1e4, 1e6), 21, 0.3, 0.04)
    frequency_hz, gain = sounding.received.frequency_hz, gain_without_delay(sounding)
    error = gain / BODY.gain_at(frequency_hz)
    assert frequency_hz[[0, -1]] == pytest.approx([1e4, 1e6])
    assert np.abs(20 * np.log10(np.abs(error))).max() < 0.5
    # The body's own slope of phase cannot be told from a delay, so what is left has to be a delay and no more.
    degrees = np.angle(error, deg=True)
    assert np.abs(degrees - frequency_hz * (degrees @ frequency_hz) / (frequency_hz @ frequency_hz)).max() < 3


@pytest.mark.parametrize(
    ("wiring", "gain", "complaint"),
    [
        ("body", 100, None),
        ("open", 100, "no signal"),
        ("no-current", 100, "no current"),
        ("no-sync", 100, "no trigger"),
        ("shared-ground", 100, "shared ground"),
        ("body", 1e6, "clipping"),
    ],
)
def test_a_check_says_what_is_wrong(emulate, wiring, gain, complaint):
    emulator, file = emulate(IMPATIENT, preamplifier_gain=gain)
    emulator.rewire(wiring)
    dialogue = []
    failures = [finding.message for finding in check_bench(file, record=dialogue.append) if not finding.ok]
    assert [complaint in failure for failure in failures] == [True] * bool(complaint)
    assert dialogue[0] == "generator > *IDN?"
    assert not emulator.output_on


def test_a_check_says_which_instrument_does_not_answer(emulate):
    with EmulatedBench() as gone:
        address = gone.bench_file()["scope"]["address"]
    _, file = emulate({"scope.address": address, **IMPATIENT})
    assert any("no answer: the scope" in finding.message for finding in check_bench(file))
