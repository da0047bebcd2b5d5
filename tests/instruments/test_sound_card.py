"""A sound card as a bench, on a real sound server with no card behind it."""

import sys

import numpy as np
import pytest

from galvanic.channel import MODEMS, Channel, Link, SimulatedBody, Waveform, from_touchstone
from galvanic.channel.response import decibels
from galvanic.instruments import (
    BenchFile,
    InstrumentError,
    UnsafeError,
    check_bench,
    check_device,
    open_bench,
    sound_devices,
)
from galvanic.testbed import calibrate_card, load_bench, measure_channel, record_interference, run
from galvanic.testbed.experiment.sweeps import one_point

from . import sound_server
from .sound_server import RATE_HZ, Relay, set_volume

pytestmark = pytest.mark.skipif(not sound_server.IS_AVAILABLE, reason="needs PulseAudio")
CHANNEL = Channel(front_end={"source_ohm": 1000})
BODY = CHANNEL.response(np.geomspace(10, 1e5, 201))
LINK = Link(BODY, MODEMS["qpsk"], carrier_hz=50e3, symbol_rate_hz=40e3, current_ma=0.1)
MESSAGE = np.random.default_rng(0).normal(size=600)
SENSED = {"current_sense": {"channel": 2, "sensor": "series-resistor"}}


def card(output="loop", input="loop", **changes):
    port = {"output": output, "input": input, "output_full_scale_v": 1, "input_full_scale_v": 1}
    return BenchFile(connected="phantom", series_ohm=1000, preamplifier_gain=1, sound_card=port).changed(changes)


def through_body(**changes):
    return card("near", "far", preamplifier_gain=100, **changes)


@pytest.fixture(scope="module", autouse=True)
def server():
    with sound_server.serving() as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        try:
            sound_devices()
        except ValueError as missing:
            pytest.skip(str(missing))
        assert {device.name for device in sound_devices()} == {*sound_server.SINKS, "default"}
        yield


@pytest.fixture(scope="module")
def started_relay(server):
    with Relay().started() as relay:
        yield relay


@pytest.fixture
def relay(started_relay):
    """With the modelled body and a preamplifier on input 1, and the series resistor on input 2."""
    started_relay.spoil.clear()
    started_relay.connect(
        lambda hz: 100 * BODY.gain_at(hz), lambda hz: 1000 * BODY.interpolated(BODY.drive_admittance_s, hz)
    )
    return started_relay


@pytest.mark.parametrize("sink", ["loop", "mono"])
def test_a_loop_back_that_is_set_20_db_down_measures_that(sink, tmp_path):
    set_volume(sink, 0.1)
    measure_channel(card(sink, sink), out=tmp_path / "loop.s2p")
    response = from_touchstone((tmp_path / "loop.s2p").read_text(), CHANNEL.front_end)
    assert response.frequency_hz[[0, -1]] == pytest.approx([1e3, 90240])
    assert decibels(response.gain) == pytest.approx(-20, abs=0.1)
    assert any("no loop-back" in assumption for assumption in response.assumptions)


def test_through_the_modelled_body_gain_and_bits_are_the_simulations(relay):
    with open_bench(through_body()) as bench:
        assert bench.is_emulated
        delivery = LINK.carry(MESSAGE, bench)
    simulated = LINK.carry(MESSAGE, SimulatedBody(BODY, np.random.default_rng(0)))
    assert delivery.quality.gain_db == pytest.approx(simulated.quality.gain_db, abs=0.1)
    assert delivery.quality.ber == 0
    np.testing.assert_array_equal(delivery.samples, simulated.samples)


def test_the_second_input_senses_the_current(relay):
    with open_bench(through_body(**SENSED)) as bench:
        frequency_hz, admittance_s = bench.drive_admittance_s(LINK.band)
    assert admittance_s == pytest.approx(CHANNEL.response(frequency_hz).drive_admittance_s, rel=0.05)


def test_a_sensed_current_over_the_limit_stops_the_card(relay):
    relay.connect(np.zeros_like, np.ones_like)  # a short circuit, behind a twentieth of the declared resistance
    sense = {"current_sense": {"channel": 2, "sensor": "probe", "volts_per_ampere": 50}}
    with open_bench(through_body(current_limit_ma=2, **sense)) as bench:
        with pytest.raises(UnsafeError, match=r"measured current .* times the limit"):
            LINK.carry(MESSAGE, bench)
        with pytest.raises(UnsafeError, match="has stopped"):
            LINK.carry(MESSAGE, bench)


def gap(block):
    return block * (np.arange(len(block)) // 64 != 60)[:, None]


def slip(block):
    return np.delete(block, [4000, 4001, 4002], axis=0)


def click(block):
    return block + 2 * (np.arange(len(block)) == 4000)[:, None]


@pytest.mark.slow
def test_a_spoilt_burst_is_played_again_and_never_scored(relay):
    dialogue = []
    with open_bench(through_body(), record=dialogue.append) as bench:
        relay.spoil += [gap, click, slip]
        delivery = LINK.carry(MESSAGE, bench)
        assert (relay.spoil, delivery.quality.ber) == ([], 0)
        assert len(dialogue) >= 3
        assert any("clipped" in line for line in dialogue)


def test_a_burst_that_is_always_spoilt_is_an_error(relay, monkeypatch):
    monkeypatch.setattr("galvanic.instruments.bench._DROPOUT_TRIES", 2)
    relay.spoil += 9 * [gap]
    with (
        open_bench(through_body()) as bench,
        pytest.raises(InstrumentError, match="2 tries failed, the last because a part of the burst was lost"),
    ):
        LINK.carry(MESSAGE, bench)


@pytest.mark.slow
def test_a_check_passes_a_body_and_names_clipping(relay):
    findings = check_bench(through_body(**SENSED))
    assert [(each.subject, each.ok) for each in findings] == [
        (subject, True) for subject in ("output", "input", "current", "signal")
    ]
    relay.connect(lambda hz: np.full_like(hz, 50))
    assert "clipping" in check_bench(through_body())[-1].message


@pytest.mark.slow
def test_the_card_passes_the_contract(relay):
    assert [finding for finding in check_device(through_body(**SENSED)) if not finding.ok] == []


@pytest.mark.slow
def test_a_loop_back_takes_the_cards_own_response_out(relay, tmp_path, caplog):
    def droop(hz):
        return -0.8 / (1 + 1j * hz / 60e3)

    relay.connect(droop)
    asked = []
    calibrate_card(card("near", "far"), tmp_path / "calibrated.toml", ask=asked.append)
    assert "straight to its input 1" in asked[0]
    assert "check it with a meter" in caplog.text
    relay.connect(lambda hz: 0.1 * droop(hz))
    response = measure_channel(load_bench(tmp_path / "calibrated.toml"))
    assert response.gain == pytest.approx(0.1, rel=0.03)


@pytest.mark.slow
def test_the_first_experiment_reaches_a_table_and_replays(relay, real_ecg, fixtures, tmp_path, monkeypatch):
    monkeypatch.setattr("galvanic.testbed.runs.runner.build_report", lambda *runs, **options: None)  # it is slow
    tube = fixtures / "experiments" / "salt-water.toml"
    water = one_point(tube, None).channel().response(BODY.frequency_hz)
    relay.connect(water.gain_at, lambda hz: 470 * water.interpolated(water.drive_admittance_s, hz))
    file = load_bench(fixtures / "experiments" / "sound-card.toml").changed(
        SENSED | {"current_sense.gain": 0.5, "sound_card": {"output": "near", "input": "far"}}
    )
    changes = {"data": {"source": "ecgiddb", "people": 2, "probes": 1, "protocol": "next-record"}}
    changes |= {"receiver": {"denoiser": "none", "identifier": "wavelet-distance", "keys": "none"}}
    (row,) = run(tube, changes, bench=file, out=tmp_path / "card").table.to_dict("records")
    assert (row["probes"], row["failed_probes"], row["medium"]) == (2, 0, "emulated")
    assert row["channel_gain_db"] == pytest.approx(decibels(water.gain_at(50e3)), abs=0.1)
    assert row["current_ma"] == pytest.approx(0.04, rel=0.03)
    assert run(replay=tmp_path / "card", out=tmp_path / "again").table["ecg_snr_db"][0] == row["ecg_snr_db"]


def test_listening_gives_the_noise_ahead_of_the_preamplifier(relay):
    relay.connect(np.zeros_like, noise=1e-3)
    volts = record_interference(through_body(), 1.0, changes={"link.carrier_hz": 50e3})
    assert volts.duration_s == 1.0
    assert volts.samples[-19_200:].std() == pytest.approx(1e-5, rel=0.03)  # by then the relay has caught up


def test_a_rate_that_the_system_would_resample_is_refused_with_the_one_that_works():
    with pytest.raises(ValueError, match=r"input slow .* runs at 48000 Hz.*sample_rate_hz = 48000"):
        open_bench(card("loop", "slow"))


def test_what_does_not_fit_is_refused_before_anything_is_played():
    with open_bench(card()) as bench:
        with pytest.raises(ValueError, match=r"link.carrier_hz = 56000 and link.symbol_rate_hz = 50000"):
            bench.burst_symbols(Link(Channel().response([1e4, 1e6])))
        assert bench.burst_symbols(Link(BODY, carrier_hz=56e3))
        tone = np.sin(np.arange(9600) * np.pi / 2 + np.pi / 4) * np.hanning(9600)
        with pytest.raises(ValueError, match=r"peaks at 1.2 V"):  # though no sample is over 0.85
            bench.play(Waveform(1.2 * tone, RATE_HZ), RATE_HZ)
        with pytest.raises(UnsafeError, match="could drive"):
            bench.play(Waveform(0.9 * np.sin(np.arange(9600) * np.pi / 96), RATE_HZ), RATE_HZ)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sound_card.output": "usb"}, r"'usb' is no output device. Choose from \d \(loop, ALSA\)"),
        ({"sound_card.input": "ar"}, r"fits 2 devices. Choose from \d \(near, ALSA\), \d \(far, ALSA\)"),
        ({"sound_card.input": 77}, "is no input device"),
        ({"sound_card.input": "MON"} | SENSED, "has no channel 2"),
    ],
)
def test_a_device_or_a_channel_that_is_not_there_is_named(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        open_bench(card(**changes))


def test_without_the_library_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(ValueError, match="pip install sounddevice"):
        open_bench(card())
