import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Link, Waveform
from galvanic.channel.waveform import Band
from galvanic.instruments import Bench, BenchFile, InstrumentError, Record, UnsafeError, check_bench, describe_sounding
from galvanic.instruments.safety.current import CurrentGuard, measured_exposure

PERSON = {"connected": "person", "isolated": True}
FACTS = {"connected": "phantom", "series_ohm": 220, "preamplifier_gain": 1}


def tone(rms, frequency_hz=4e5, rate_hz=4e6, seconds=0.002):
    return Waveform(
        rms * np.sqrt(2) * np.sin(2 * np.pi * frequency_hz / rate_hz * np.arange(seconds * rate_hz)), rate_hz
    )


def recorded(amperes, noise_a=0.0, offset_a=0.0, hum_a=0.0):
    """A burst of current in the middle of a record that is three times as long."""
    samples = np.pad(amperes.samples, len(amperes.samples))
    samples += np.random.default_rng(0).normal(offset_a, noise_a, len(samples))
    samples += hum_a * np.sin(2 * np.pi * 50 / amperes.sample_rate_hz * np.arange(len(samples)))
    return Record(samples, 1.0, 0.0, amperes.sample_rate_hz, False, {})


@pytest.mark.parametrize(
    ("scope", "sensor"), [("keysight-small", "probe"), ("rigol", "series-resistor"), ("siglent", "probe")]
)
def test_the_current_into_a_resistor_obeys_ohms_law(emulate, scope, sensor):
    emulator, file = emulate(scope=scope, current_sensor=sensor)
    emulator.rewire("load-standard")
    with Bench(file) as bench:
        assert bench.senses_current
        amperes = bench.play(tone(1.0), 2e6).current.volts()
    charge_squared = amperes.samples.var() * amperes.duration_s
    assert np.sqrt(charge_squared / 0.002) == pytest.approx(1 / (file.source_ohm + 50), rel=0.02)


@pytest.mark.parametrize("scope", ["rigol", "siglent"])
def test_a_bench_file_without_current_sensing_works_as_ever(emulate, scope):
    _, file = emulate({"current_sense": None, "scope.trigger_channel": 2}, scope=scope)
    with Bench(file) as bench:
        assert not bench.senses_current
        assert bench.play(tone(1.0), 2e6).current is None
        with pytest.raises(ValueError, match="current_sense"):
            bench.drive_admittance_s(Band(3e5, 5e5))


@pytest.mark.parametrize(
    ("channel", "band", "scope"),
    [
        (Channel(), Band(369e3, 431e3), "rigol"),
        (Channel(body=PRESETS["child"], electrodes={"contact_scale": 0.2}), Band(49.9e3, 50.1e3), "siglent"),
        (Channel(electrodes={"contact": "dry"}), Band(2e4, 1e6), "rigol"),
        (Channel(), Band(1e3, 1e4), "rigol"),
    ],
)
def test_the_measured_admittance_is_the_bodys(emulate, channel, band, scope):
    emulator, file = emulate(channel=channel, scope=scope)
    with Bench(file) as bench:
        frequency_hz, admittance_s = bench.drive_admittance_s(band)
    assert frequency_hz[0] <= band.low_hz < band.high_hz <= frequency_hz[-1]
    upper = frequency_hz > band.high_hz / 3
    error = (admittance_s / channel.response(frequency_hz).drive_admittance_s)[upper]
    assert np.abs(error) == pytest.approx(1, abs=0.05)
    assert np.abs(np.angle(error, deg=True)).max() < 8
    assert emulator.played.recent[0].rms_v / file.source_ohm < 1.01e-3


@pytest.mark.parametrize("current_ma", [0.02, 0.3])
def test_a_person_is_sounded_at_the_links_own_level_as_announced(emulate, current_ma, caplog):
    caplog.set_level("INFO", "galvanic")
    emulator, file = emulate(PERSON)
    link = Link(Channel().response(np.geomspace(1e5, 1e6, 21)), current_ma=current_ma)
    link_v = current_ma / 1e3 / abs(Channel().response([4e5]).drive_admittance_s[0])
    assert f"They use {100 * link_v / 270 / 0.01:.2g} % of the current limit" in describe_sounding(file, link)
    with Bench(file, person_confirmed=True) as bench:
        frequency_hz, admittance_s = bench.drive_admittance_s(link.band, link)
    assert max(play.rms_v for play in emulator.played.recent) <= link_v
    assert abs(admittance_s[-1]) == pytest.approx(
        abs(Channel().response(frequency_hz).drive_admittance_s[-1]), rel=0.03
    )
    assert "playing test tones" in caplog.text


def test_a_dead_sensor_gives_no_admittance(emulate):
    emulator, file = emulate()
    emulator.rewire("no-current")
    with Bench(file) as bench, pytest.raises(InstrumentError, match="current sensor"):
        bench.drive_admittance_s(Band(3e5, 5e5))


def test_a_resistor_smaller_than_declared_stops_the_bench_after_one_shot(emulate):
    emulator, file = emulate()
    emulator.fit_resistor(150)
    emulator.rewire("short-standard")
    with Bench(file) as bench:
        with pytest.raises(UnsafeError, match=r"measured current was 1[12].*times the limit.*output is off"):
            bench.play(tone(0.009 * file.source_ohm), 2e6)
        assert not emulator.output_on
        with pytest.raises(UnsafeError, match="has stopped"):
            bench.play(tone(0.01), 2e6)
    assert emulator.played.count == 1


def test_clipping_does_not_hide_a_current_over_the_limit(emulate):
    emulator, file = emulate()
    with Bench(file) as bench:
        emulator.rewire("open-standard")
        bench.play(tone(1.0), 2e6)  # which leaves the current's input on its finest range
        emulator.fit_resistor(0)
        emulator.rewire("short-standard")
        before = emulator.played.count
        with pytest.raises(UnsafeError, match="times the limit"):
            bench.play(tone(1.0), 2e6)
    assert emulator.played.count - before <= 2


def test_a_current_that_clips_on_every_range_is_not_passed(emulate, monkeypatch):
    emulator, file = emulate()
    emulator.rewire("load-standard")
    monkeypatch.setattr("galvanic.instruments.emulator.wiring.PROBE_VOLTS_PER_AMPERE", 1e5)
    file = file.changed({"current_sense.volts_per_ampere": 1e5})
    with Bench(file) as bench, pytest.raises(UnsafeError, match="cannot be judged"):
        bench.play(tone(0.5), 2e6)
    assert emulator.played.count == 1


def test_a_small_burst_shows_a_missing_resistor_before_a_large_one_reaches_a_person(emulate, caplog):
    emulator, file = emulate()
    emulator.fit_resistor(0)
    emulator.rewire("load-standard")
    with Bench(file.changed(PERSON), person_confirmed=True) as bench, pytest.raises(UnsafeError, match="lets only"):
        bench.drive_admittance_s(Band(3e5, 5e5))
    assert [finding.subject for finding in check_bench(file) if not finding.ok] == ["current", "signal"]
    assert "lets only" in caplog.text


@pytest.mark.parametrize("flaws", [{"noise_a": 1e-3}, {"offset_a": 0.05}, {"hum_a": 1e-3, "noise_a": 1e-5}])
def test_noise_offset_and_hum_on_a_tiny_current_stop_nothing(flaws):
    guard = CurrentGuard(BenchFile(**FACTS | PERSON, current_limit_ma=0.02))
    guard.judge(recorded(tone(1e-5, seconds=0.02), **flaws), tone(270e-5, seconds=0.02))
    with pytest.raises(UnsafeError, match="times the limit"):
        guard.judge(recorded(tone(1e-3, seconds=0.02), **flaws), tone(270e-5, seconds=0.02))


@pytest.mark.parametrize("rate_hz", [1.1e6, 4e6, 1e8])
def test_the_silence_around_a_burst_does_not_dilute_its_current(rate_hz):
    current = recorded(tone(5e-3, rate_hz=rate_hz), noise_a=5e-4, offset_a=1e-3)
    assert measured_exposure(current, tone(1.0)).rms_ma == pytest.approx(5, rel=0.02)


def test_a_current_at_a_frequency_that_was_not_played_counts():
    with pytest.raises(UnsafeError, match="weighted"):
        CurrentGuard(BenchFile(**FACTS)).judge(recorded(tone(2e-3, 1e4), noise_a=1e-4), tone(1.0))


@pytest.mark.parametrize("series_ohm", [0, 1, 47, 199])
def test_a_person_needs_a_real_series_resistor(series_ohm):
    BenchFile(**FACTS | {"series_ohm": series_ohm})
    with pytest.raises(ValueError, match="200 ohm or more"):
        BenchFile(**FACTS | PERSON | {"series_ohm": series_ohm})


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"current_sense.channel": 2}, 'trigger_channel = "ext"'),
        ({"current_sense.volts_per_ampere": None}, "a probe needs volts_per_ampere"),
        ({"current_sense.sensor": "series-resistor"}, "takes none"),
        ({"current_sense": {"sensor": "series-resistor", "volts_per_ampere": None}, "series_ohm": 0}, "no voltage"),
    ],
)
def test_impossible_current_sensing_is_refused(changes, remedy):
    sense = {"channel": 3, "sensor": "probe", "volts_per_ampere": 5}
    with pytest.raises(ValueError, match=remedy):
        BenchFile(**FACTS, scope={"address": "anywhere"}, current_sense=sense).changed(changes)


@pytest.mark.parametrize(
    ("scope", "changes", "complaint"),
    [
        ("siglent", {"current_sense.channel": 3}, "has 2 channels"),
        ("rigol", {"scope.trigger_channel": "EXT"}, "no external trigger"),
    ],
)
def test_an_input_that_the_scope_lacks_is_named(emulate, scope, changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        Bench(emulate(changes, scope=scope)[1])
