import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from galvanic.channel import Waveform, judge_current, limit_ma, to_passband

RATE_HZ = 4e6


def tone(frequency_hz, rms_ma, seconds=0.05):
    return np.sqrt(2) * rms_ma / 1e3 * np.sin(2 * np.pi * frequency_hz * np.arange(round(seconds * RATE_HZ)) / RATE_HZ)


@pytest.mark.parametrize(("frequency_hz", "allowed_ma"), [(200, 0.1), (1e4, 1), (5e4, 5), (4e5, 10), (1e6, 10)])
def test_a_tone_at_the_envelope_has_no_margin_left(frequency_hz, allowed_ma):
    assert limit_ma(frequency_hz) == pytest.approx(allowed_ma)
    assert judge_current(Waveform(tone(frequency_hz, allowed_ma), RATE_HZ)).margin_db == pytest.approx(0, abs=0.1)


def test_a_small_offset_under_a_safe_tone_is_over_the_dc_limit():
    assert judge_current(Waveform(tone(4e5, 1) + 20e-6, RATE_HZ)).margin_db == pytest.approx(-6.02, abs=0.05)


def test_tones_that_are_each_safe_can_be_unsafe_together():
    exposure = judge_current(Waveform(tone(1e4, 0.8) + tone(4e5, 8), RATE_HZ))
    assert exposure.rms_ma < 10
    assert exposure.weighted == pytest.approx(0.8 * np.sqrt(2), rel=0.01)


def test_silence_around_a_burst_does_not_dilute_it():
    assert judge_current(Waveform(np.pad(tone(4e5, 12, 0.001), 100_000), RATE_HZ)).rms_ma == pytest.approx(12, rel=0.01)


def test_a_burst_that_stops_in_mid_cycle_leaves_a_charge():
    whole, broken = (judge_current(Waveform(tone(1e5, 5, cycles / 1e5), RATE_HZ)) for cycles in (20, 20.5))
    assert whole.dc_ma == pytest.approx(5 * np.sqrt(2) / (np.pi * 1e5) / 0.1, rel=0.01)  # half a cycle in the window
    assert broken.dc_ma == pytest.approx(5 * np.sqrt(2) / np.pi / 20.5, rel=0.01)


def test_an_envelope_is_judged_like_the_real_current():
    rng = np.random.default_rng(0)
    samples = np.convolve(rng.normal(size=3000) + 1j * rng.normal(size=3000), np.hanning(12)) * 2e-4
    envelope = Waveform(samples, 4e4, 3e4)
    assert judge_current(envelope).weighted == pytest.approx(
        judge_current(to_passband(envelope, 1e6)).weighted, rel=0.01
    )


def test_a_waveform_with_a_nan_is_never_safe():
    assert judge_current(Waveform(np.array([0, np.nan, 0]), RATE_HZ)).margin_db == -np.inf


def judged(samples):
    return judge_current(Waveform(samples, RATE_HZ))


def silence(seconds):
    return np.zeros(round(seconds * RATE_HZ))


@pytest.mark.parametrize(("frequency_hz", "rms_ma", "allowed_ma"), [(1e5, 66, 10), (1e3, 1.4, 0.1)])
def test_two_pulses_far_apart_are_judged_as_each_alone(frequency_hz, rms_ma, allowed_ma):
    pulse = tone(frequency_hz, rms_ma, 0.002)
    exposure = judged(np.concatenate([pulse, silence(0.2), pulse]))
    assert exposure.rms_ma == pytest.approx(rms_ma, rel=0.01)
    assert exposure.weighted == pytest.approx(rms_ma / allowed_ma, rel=0.1)


def test_the_rms_is_that_of_the_worst_10_ms():
    quiet = tone(4e5, 1, 0.02)
    exposure = judged(np.concatenate([quiet, tone(4e5, 12, 0.005), quiet]))
    assert exposure.rms_ma == pytest.approx(np.sqrt((12**2 + 1**2) / 2), rel=0.001)


@pytest.mark.parametrize(("frequency_hz", "allowed_ma"), [(250, 0.5), (2500, 0.707), (2e4, 4), (1e5, 14.1), (1e6, 20)])
def test_the_weighted_peak_follows_icnirp_s_table_and_is_3_db_off_it_at_the_corners(frequency_hz, allowed_ma):
    samples = tone(frequency_hz, allowed_ma)
    assert judged(samples * np.hanning(len(samples))).weighted_peak == pytest.approx(1, abs=0.02)


def test_the_weighted_peak_of_a_burst_is_that_of_a_filter_run_in_time():
    envelope = Waveform(np.convolve(np.random.default_rng(0).normal(size=400), np.hanning(9)) * 1e-3, 2e4, 5e4)
    real = to_passband(envelope, RATE_HZ)
    corners = signal.bilinear([1 / (2 * np.pi * 100e3), 1], [1 / (2 * np.pi * 2.5e3), 1], RATE_HZ)
    expected = np.abs(signal.lfilter(*corners, real.samples)).max() / (np.sqrt(2) * 0.5e-3)
    assert judge_current(real).weighted_peak == pytest.approx(expected, rel=0.02)
    assert judge_current(envelope).weighted_peak == pytest.approx(expected, rel=0.02)


def test_a_crest_between_two_samples_is_seen():
    samples = np.sqrt(2) * 0.02 * np.sin(np.pi / 2 * np.arange(4000) + np.pi / 4) * np.hanning(4000)
    assert judged(samples).weighted_peak == pytest.approx(1, abs=0.01)


def test_opposite_offsets_do_not_cancel():
    offset = np.repeat([30e-6, -30e-6], round(0.1 * RATE_HZ))
    assert judged(tone(4e5, 1, 0.2) + offset).dc_ma == pytest.approx(0.03, rel=0.01)


@st.composite
def pulses(draw):
    """A carrier, switched on hard or softly at any phase, at around its own limit."""
    frequency_hz = draw(st.sampled_from([1e3, 5e3, 2e4, 1e5, 4e5]))
    cycles = draw(st.integers(2, 8)) if frequency_hz < 1e4 else round(frequency_hz * draw(st.floats(1e-4, 6e-3)))
    ticks = np.arange(round(cycles / frequency_hz * RATE_HZ))
    carrier = np.sin(2 * np.pi * frequency_hz / RATE_HZ * ticks + draw(st.floats(0, 6.3)))
    size_a = draw(st.floats(0.2, 5)) * limit_ma(frequency_hz) / 1e3
    return size_a * carrier * signal.windows.tukey(len(ticks), draw(st.sampled_from([0, 0.3, 1])))


trains = st.lists(st.tuples(pulses(), st.floats(1e-4, 0.012)), min_size=2, max_size=4)


def played(train, kept):
    return np.concatenate(
        [np.append(pulse * on, silence(gap_s)) for (pulse, gap_s), on in zip(train, kept, strict=False)]
    )


@given(trains, st.lists(st.booleans(), min_size=4, max_size=4))
def test_no_subset_of_a_passing_waveform_s_pulses_fails_alone_by_more_than_1_db(train, kept):
    assert judged(played(train, kept)).margin_db > judged(played(train, [True] * 4)).margin_db - 1


@given(trains, st.floats(0, 0.5), st.floats(0, 1), st.floats(0.001, 0.02))
def test_no_stretch_of_a_passing_waveform_is_over_an_rms_limit_by_more_than_3_db(train, hum, place, seconds):
    samples = played(train, [True] * 4)
    samples += hum * tone(4e5, 1, len(samples) / RATE_HZ)
    samples *= 10 ** (judged(samples).margin_db / 20)
    padded = np.pad(samples, 20_000)
    weighted = np.fft.irfft(np.fft.rfft(padded) / limit_ma(np.fft.rfftfreq(len(padded), 1 / RATE_HZ)), len(padded))
    start = 20_000 + round(place * len(samples))
    stretch = slice(start, start + round(seconds * RATE_HZ))
    for share in (padded[stretch] / 10, weighted[stretch]):
        assert 10 * np.log10(np.mean((1e3 * share) ** 2) + 1e-30) < 3.1
