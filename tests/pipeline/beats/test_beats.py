import numpy as np
import pytest
from scipy import signal

from galvanic.pipeline import DENOISERS, DETECTORS, Ecg, Heart, find_beats, load_database, synthesize
from galvanic.pipeline.beats.finding import find_beats_in_batch
from galvanic.pipeline.beats.overloads import without_overloads
from galvanic.pipeline.data.physionet import read_annotations
from galvanic.pipeline.filters import band_pass, resample
from galvanic.pipeline.identifiers.embedding.preprocessing import beat_rows
from galvanic.pipeline.scoring.metrics import matched_beats


def known(beats=25, rate_hz=360.0, t_wave_mv=0.3):
    """An ECG, and the true times of its R peaks."""
    heart = Heart(
        np.array([-1.3, -0.22, 0, 0.22, 2.0]),
        np.array([0.19, 0.07, 0.085, 0.08, 0.36]),
        np.array([0.12, -0.1, 1, -0.25, t_wave_mv]),
        0.8,
    )
    periods_s = np.random.default_rng(0).normal(0.8, 0.03, beats)
    ecg = synthesize(heart, periods_s, rate_hz)
    noisy = ecg.samples + np.random.default_rng(1).normal(0, 0.005, len(ecg.samples))
    return ecg.with_samples(noisy), np.cumsum(periods_s) - periods_s / 2


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("rate_hz", [128, 360, 513.625, 1000])
def test_every_detector_finds_the_r_peaks_to_two_milliseconds(detector, rate_hz):
    ecg, truth_s = known(rate_hz=rate_hz)
    np.testing.assert_allclose(find_beats(ecg, DETECTORS[detector]).times_s, truth_s, atol=0.002)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("scale", [-1, 1e-3, -4096])
def test_beats_do_not_depend_on_polarity_unit_or_offset(detector, scale):
    ecg, _ = known()
    changed = ecg.with_samples(scale * (ecg.samples + 3))
    np.testing.assert_allclose(*(find_beats(e, DETECTORS[detector]).times_s for e in (changed, ecg)), atol=1e-4)


def test_records_that_are_taken_together_keep_their_own_beats():
    ecg, truth_s = known()
    count = len(ecg.samples)
    noise = ecg.with_samples(np.random.default_rng(0).normal(size=count))
    flat, inverted = ecg.with_samples(np.zeros(count)), ecg.with_samples(-1e3 * ecg.samples)
    late = ecg.with_samples(np.where(np.arange(count) < 8 * 360, np.nan, ecg.samples))
    ecgs = [ecg, noise, flat, inverted, late, ecg.between(0, 4), ecg]
    expected = [truth_s, [], [], truth_s, truth_s[truth_s > 8], truth_s[truth_s < 4], truth_s]
    found = find_beats_in_batch(ecgs, DETECTORS["envelope"], ecgs)
    for beats, own_s in zip(found, expected, strict=True):
        np.testing.assert_allclose(beats.times_s, own_s, atol=0.002)
    assert ["flat" in beats.reason for beats in found[1:3]] == [False, True]
    upright, upside_down, _ = beat_rows.many([found[0], found[3], found[4]])
    np.testing.assert_allclose(upside_down / -1e3, upright, atol=1e-3)


def test_a_rate_of_50_hz_gives_the_right_beats():
    ecg, truth_s = known(rate_hz=500)
    np.testing.assert_allclose(
        find_beats(Ecg(signal.decimate(ecg.samples, 10, ftype="fir"), 50)).times_s, truth_s, atol=0.01
    )


def test_a_t_wave_taller_than_r_is_no_beat():
    ecg, truth_s = known(t_wave_mv=1.6)
    np.testing.assert_allclose(find_beats(ecg).times_s, truth_s, atol=0.003)


def test_clipped_peaks_are_still_beats():
    ecg, truth_s = known()
    np.testing.assert_allclose(find_beats(ecg.with_samples(ecg.samples.clip(-0.2, 0.35))).times_s, truth_s, atol=0.015)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("filler", [np.nan, 0.0, 5.0])
def test_no_beat_is_found_in_a_lead_in_or_a_gap(detector, filler):
    ecg, truth_s = known()
    samples = np.append(np.full(45 * 360, filler), ecg.samples)
    samples[53 * 360 : 57 * 360] = filler
    expected_s = 45 + truth_s[(truth_s < 8) | (truth_s > 12)]
    np.testing.assert_allclose(find_beats(Ecg(samples, 360), DETECTORS[detector]).times_s, expected_s, atol=0.003)


def test_single_missing_samples_cost_no_beat():
    ecg, truth_s = known()
    ecg.samples[::97] = np.nan
    np.testing.assert_allclose(find_beats(ecg).times_s, truth_s, atol=0.003)


@pytest.mark.parametrize("beats", [1, 2, 3])
def test_a_few_beats_are_found(beats):
    ecg, truth_s = known(beats)
    np.testing.assert_allclose(find_beats(ecg).times_s, truth_s, atol=0.003)


def test_a_long_stretch_of_noise_between_beats_holds_none():
    ecg, truth_s = known()
    noise = np.random.default_rng(2).normal(0, 0.3, 60 * 360)
    found_s = find_beats(Ecg(np.concatenate([ecg.samples, noise, ecg.samples]), 360)).times_s
    assert not np.any((found_s > ecg.duration_s + 2) & (found_s < ecg.duration_s + 58))
    assert matched_beats(truth_s, found_s) >= len(truth_s) - 1


@pytest.mark.parametrize("t_wave_mv", [2, 3])
def test_a_narrow_t_wave_far_taller_than_the_r_is_no_beat(t_wave_mv):
    ecg, times_s = known(t_wave_mv=0)
    apart_s = np.arange(len(ecg.samples))[:, None] / 360 - times_s - 0.27
    tall = ecg.with_samples(ecg.samples + t_wave_mv * np.exp(-0.5 * (apart_s / 0.038) ** 2).sum(axis=1))
    np.testing.assert_allclose(find_beats(tall).times_s, times_s, atol=0.01)


def test_an_overload_becomes_a_gap_and_costs_only_the_beats_in_it():
    ecg, times_s = known()
    samples = ecg.samples.copy()
    samples[1800:3600] = 150 * np.random.default_rng(0).integers(2, size=300).repeat(6)
    mended = without_overloads(ecg.with_samples(samples))
    found_s, outside_s = find_beats(mended).times_s, times_s[(times_s < 4.2) | (times_s > 10.8)]
    assert mended.gaps[1800:3600].all()
    assert matched_beats(outside_s, found_s) == len(outside_s)
    assert matched_beats(times_s, found_s) == len(found_s)


def test_heartbeats_are_no_overload_beside_a_loose_lead_or_a_weak_stretch():
    ecg, _ = known()
    for quiet in (np.random.default_rng(0).normal(0, 0.005, 20_000), 0.05 * ecg.samples):
        assert not without_overloads(ecg.with_samples(np.append(quiet, ecg.samples))).gaps.any()


def not_ecg():
    rng, time_s = np.random.default_rng(3), np.arange(7200) / 360
    yield from (rng.normal(size=count) for count in [0, 1, 100, 400, 720, 1500, *[3600] * 20, 20_000])
    yield from (
        np.zeros(3600),
        np.full(3600, np.nan),
        np.cumsum(rng.normal(size=7200)),
        rng.uniform(0, 1023, 3600).round(),
    )
    yield from (
        np.sin(2 * np.pi * hz * time_s) + rng.normal(0, noise, 7200) for hz in (1, 12, 50, 60) for noise in (0, 0.05)
    )
    yield from (np.sign(np.sin(2 * np.pi * hz * time_s)) + rng.normal(0, 0.01, 7200) for hz in (0.5, 1))  # calibration
    yield 500 + 30 * np.sin(2 * np.pi * 50 * time_s) - 450 * (rng.random(7200) < 0.003)  # hum with lost digits


@pytest.mark.parametrize("denoiser", ["none", "unet"])
def test_noise_hum_and_flat_lines_have_no_beats_and_a_reason(denoiser):
    for index, samples in enumerate(not_ecg()):
        beats = find_beats(DENOISERS[denoiser](Ecg(samples, 360)), raw=Ecg(samples, 360))
        assert (len(beats), bool(beats.reason)) == (0, True), index


def test_a_beat_with_bounds_sees_nothing_outside_them():
    ecg, _ = known()
    beats = find_beats(ecg)
    stretches_s = beats.stretches_s[::2]
    time_s = np.arange(len(ecg.samples)) / 360
    is_own = ((time_s >= stretches_s[:, :1]) & (time_s < stretches_s[:, 1:])).any(axis=0)
    spoilt = type(beats)(ecg.with_samples(np.where(is_own, ecg.samples, 1e6)), beats.times_s)
    assert np.abs(spoilt.within(stretches_s)[0].windows(0.6, 0.8, 250)).max() < 2


def test_filters_and_resampling_agree_with_scipy():
    samples = np.random.default_rng(0).normal(size=30_000)
    sections = [signal.butter(4, hz, kind, fs=5000, output="sos") for hz, kind in ((5, "high"), (40, "low"))]
    expected = signal.sosfiltfilt(np.vstack(sections), samples)
    np.testing.assert_allclose(band_pass(samples, 5000, 5, 40)[8000:-8000], expected[8000:-8000], atol=1e-3)
    tone = [np.cos(2 * np.pi * 7 * (np.arange(count) + 0.5) / count) for count in (360, 250)]
    np.testing.assert_allclose(resample(tone[0], 250), tone[1], atol=1e-9)


@pytest.mark.slow
def test_the_default_detector_reaches_an_f1_of_99_on_mitdb(real_ecg):
    hits = total = 0
    for recording in load_database("mitdb"):
        marks, symbols = read_annotations(real_ecg / f"{recording.name}.hea", "atr")
        reference_s, found_s = (
            marks[np.isin(symbols, list("NLRBAaJSVrFejnE/fQ?"))] / 360,
            find_beats(recording.ecg).times_s,
        )
        hits, total = hits + matched_beats(reference_s, found_s), total + len(reference_s) + len(found_s)
    assert 200 * hits / total >= 99.0


@pytest.mark.parametrize("band_hz", [(4, 8), (8, 12), (13, 25), (3, 15)])
def test_rhythmic_noise_such_as_eeg_has_no_beats(band_hz):
    rng, sections = np.random.default_rng(0), signal.butter(3, band_hz, "bandpass", fs=250, output="sos")
    for seconds in (10, 10, 10, 20, 100):
        assert not len(find_beats(Ecg(signal.sosfilt(sections, rng.normal(size=250 * seconds)), 250)))
