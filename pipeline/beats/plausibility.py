"""A signal quality check that rejects false detections, since any detector also marks peaks in hum and noise.

Heartbeats stand out from the signal between them, which hum does not, and correlate with each other, which noise does
not. Each mark is judged together with its neighbours, so that an ectopic beat among normal ones is kept.
"""

import numpy as np
import scipy

from ..ecg import Array, Ecg
from ..filters import band_pass, interpolate, running_median
from .detectors.envelope import qrs_envelope
from .marks import QRS_S, Marks, standardized

_PROMINENCE, _SIMILARITY, _NEIGHBOURS = 2.0, 0.7, 6
_SQUARENESS = 0.62  # nsrdb's calibration waves reach 0.73 and more, and qtdb's wide ectopic beats 0.51
_GLITCH_RATE_HZ, _GLITCH_SHARE = 95.0, 0.3  # at lower rates, one sample can be a whole R wave

_MARKS_PER_BLOCK = 24
_CERTAIN_PROMINENCE = 6.0  # the crests of Gaussian noise reach about 3, and those of its bursts 5
_EVIDENCE = 40.0  # as prominence times coherence. Set on qtdb under artifacts, against noise of many bands
_STEADY, _FEWEST_STEADY = 0.04, 6  # the median change between successive RR intervals, as a share of them
_OFFSETS_S = np.arange(-25, 39) / 100
_TAPER = np.sqrt(np.hanning(len(_OFFSETS_S) + 2)[1:-1])
_BAND_HZ, _BINS = (2.0, 40.0), slice(2, 26)


def plausible(signals: Array, marks: Marks) -> Array:
    """Whether each mark on the rows of `signals`, which have no gaps, is a heartbeat."""
    measures = np.transpose([_prominence(signals, marks), _similarity(signals, marks), _steps(signals, marks)])
    each = zip(signals, marks.by_signal(marks.times_s), marks.by_signal(measures), strict=True)
    return np.concatenate([_accepted(Ecg(samples, marks.rate_hz), times_s, *own.T) for samples, times_s, own in each])


def _accepted(ecg: Ecg, times_s: Array, prominence: Array, similarity: Array, steps: Array) -> Array:
    if len(times_s) < 3:  # too few to compare
        return prominence > 2.5 * _PROMINENCE
    # Near 1 where marks are steps up and down in turn, as a calibration wave's are.
    squareness = -steps * np.concatenate([steps[1:], steps[-2:-1]])
    prominent, similar, square = running_median(
        np.array([prominence, similarity, squareness]), min(15, len(times_s)) | 1
    )
    needed = _SIMILARITY if len(times_s) > 8 else 0.8  # among a few marks, chance alone finds closer pairs
    kept = (prominent > _PROMINENCE) & (similar > needed) & (square < _SQUARENESS)
    kept[kept] = ~_is_rhythmic_noise(ecg, times_s[kept], prominence[kept])
    return kept


def _prominence(signals: Array, marks: Marks) -> Array:
    """The QRS envelope at each mark, relative to its lower quartile nearby."""
    strength = qrs_envelope(signals, marks.rate_hz)
    around = marks.windows(strength, 1.2, 20)
    swing = np.ptp(marks.windows(signals, 0.5, 20), axis=1)  # of which a little leaks into the QRS band
    floor = np.maximum(np.sort(around, axis=1)[:, around.shape[1] // 4], 0.005 * swing)
    prominence = around[:, around.shape[1] // 2] / np.maximum(floor, 1e-30)
    return np.where(_glitches(signals, marks, strength), 0, prominence)


def _glitches(signals: Array, marks: Marks, strength: Array) -> Array:
    """Which marks rest on one outlying sample, such as a serial line's lost digit. A paced beat outlasts its spike."""
    is_glitch = np.zeros(len(marks), bool)
    if marks.rate_hz < _GLITCH_RATE_HZ:
        return is_glitch
    around = marks.samples_around(signals, round(QRS_S * marks.rate_hz))
    is_abrupt = np.abs(np.diff(around)).max(axis=1) > 0.5 * np.ptp(around, axis=1)
    for row in np.unique(marks.rows[is_abrupt]):
        own = marks.rows == row
        indices = marks[own].nearest_samples
        despiked = qrs_envelope(scipy.ndimage.median_filter(signals[row], 3), marks.rate_hz)
        left = despiked[indices]
        is_glitch[own] = (left < _GLITCH_SHARE * strength[row, indices]) & (
            left < 2 * _PROMINENCE * np.median(despiked)
        )
    return is_glitch


def _similarity(signals: Array, marks: Marks) -> Array:
    """Each mark's second best correlation with a neighbour, or its best where it has few."""
    shapes = standardized(marks.windows(band_pass(signals, marks.rate_hz, 5, 30), 0.15, 100))
    similarity = np.full((len(marks), 2 * _NEIGHBOURS), -1.0)
    for apart in range(1, min(_NEIGHBOURS + 1, len(marks))):
        correlation = np.einsum("ij,ij->i", shapes[apart:], shapes[:-apart]) / shapes.shape[1]
        correlation[marks.rows[apart:] != marks.rows[:-apart]] = -1
        similarity[apart:, apart - 1] = similarity[:-apart, -apart] = correlation
    similarity.sort(axis=1)
    return np.where(marks.counts[marks.rows] > 4, similarity[:, -2], similarity[:, -1])


def _steps(signals: Array, marks: Marks) -> Array:
    """The net change across each mark, as a share of its swing. A QRS complex returns to the baseline."""
    around = marks.windows(signals, 0.1, 60)
    return (around[:, -1] - around[:, 0]) / np.maximum(np.ptp(around, axis=1), 1e-30)


def _is_rhythmic_noise(ecg: Ecg, times_s: Array, prominence: Array) -> Array:
    """Which marks are the crests of narrow-band noise, such as EEG or a tremor, and not weak heartbeats.

    Such crests stand out a little and look alike, but they come at irregular times and cohere only in their own band.
    """
    is_noise = np.zeros(len(times_s), bool)
    if not np.any(prominence < _CERTAIN_PROMINENCE):
        return is_noise
    for block in np.array_split(np.arange(len(times_s)), max(1, len(times_s) // _MARKS_PER_BLOCK)):
        typical = np.median(prominence[block])
        if typical < _CERTAIN_PROMINENCE and not _is_steady(times_s[block]):
            is_noise[block] = typical * _coherence(ecg, times_s[block]) < _EVIDENCE
    return is_noise


def _is_steady(times_s: Array) -> bool:
    if len(times_s) < _FEWEST_STEADY:
        return False
    intervals_s = np.diff(times_s)
    return bool(np.median(np.abs(np.diff(intervals_s))) < _STEADY * np.median(intervals_s))


def _coherence(ecg: Ecg, times_s: Array) -> float:
    """The sum over frequencies of log(1 + SNR), where the signal is the ensemble average of the marks."""
    if len(times_s) < 3:
        return 0.0
    start_s, rate_hz = max(times_s[0] - 1, 0), ecg.sample_rate_hz
    samples = band_pass(ecg.between(start_s, times_s[-1] + 1).samples, rate_hz, *_BAND_HZ)
    shapes = interpolate(samples, (times_s[:, None] - start_s + _OFFSETS_S) * rate_hz).astype(float)
    spectra = scipy.fft.rfft(_TAPER * shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30))[:, _BINS]
    snr = np.abs(spectra.mean(axis=0)) ** 2 / (spectra.var(axis=0, ddof=1) + 1e-30) - 1 / len(times_s)
    return float(np.log1p(np.maximum(snr, 0)).sum())
