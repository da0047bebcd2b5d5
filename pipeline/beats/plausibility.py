"""Which marks lie in a run of heartbeats. Any detector marks something in hum or noise as well.

Heartbeats stand out from what lies between them, which hum does not, and repeat their shape, which noise does not.
Each mark is judged with its neighbours, so that an ectopic beat among normal ones stays.
"""

import numpy as np
import scipy

from ..ecg import Array, Ecg
from ..filters import band_pass, interpolate, running_median
from .detectors.envelope import qrs_envelope
from .marks import QRS_S, Marks, standardized

_PROMINENCE, _LIKENESS, _NEIGHBOURS = 2.0, 0.7, 6
_SQUARENESS = 0.62  # nsrdb's calibration waves reach 0.73 and more, and qtdb's wide ectopic beats 0.51
_GLITCH_RATE_HZ, _GLITCH_SHARE = 95.0, 0.3  # at lower rates, one sample can be a whole R wave


def plausible(signals: Array, marks: Marks) -> Array:
    """For each of the marks on the rows of `signals`, which have no gaps."""
    measures = np.transpose([_prominence(signals, marks), _likeness(signals, marks), _steps(signals, marks)])
    each = zip(signals, marks.by_signal(marks.times_s), marks.by_signal(measures), strict=True)
    return np.concatenate([_judged(Ecg(samples, marks.rate_hz), times_s, *own.T) for samples, times_s, own in each])


def _judged(ecg: Ecg, times_s: Array, prominence: Array, likeness: Array, steps: Array) -> Array:
    if len(times_s) < 3:  # too few to compare
        return prominence > 2.5 * _PROMINENCE
    # Near 1 where marks are steps up and down in turn, as a calibration wave's are.
    squareness = -steps * np.concatenate([steps[1:], steps[-2:-1]])
    prominent, alike, square = running_median(np.array([prominence, likeness, squareness]), min(15, len(times_s)) | 1)
    needed = _LIKENESS if len(times_s) > 8 else 0.8  # among a few marks, chance alone finds closer pairs
    kept = (prominent > _PROMINENCE) & (alike > needed) & (square < _SQUARENESS)
    kept[kept] = ~is_rhythmic_noise(ecg, times_s[kept], prominence[kept])
    return kept


def _prominence(signals: Array, marks: Marks) -> Array:
    """The QRS band's strength at each mark, over that of the quiet around it."""
    strength = qrs_envelope(signals, marks.rate_hz)
    around = marks.windows(strength, 1.2, 20)
    swing = np.ptp(marks.windows(signals, 0.5, 20), axis=1)  # of which a little leaks into the QRS band
    floor = np.maximum(np.sort(around, axis=1)[:, around.shape[1] // 4], 0.005 * swing)
    prominence = around[:, around.shape[1] // 2] / np.maximum(floor, 1e-30)
    return np.where(_glitches(signals, marks, strength), 0, prominence)


def _glitches(signals: Array, marks: Marks, strength: Array) -> Array:
    """Which marks rest on one stray sample, such as a serial line's lost digit. A paced beat outlasts its spike."""
    is_glitch = np.zeros(len(marks), bool)
    if marks.rate_hz < _GLITCH_RATE_HZ:
        return is_glitch
    around = marks.samples_around(signals, round(QRS_S * marks.rate_hz))
    is_abrupt = np.abs(np.diff(around)).max(axis=1) > 0.5 * np.ptp(around, axis=1)
    for row in np.unique(marks.rows[is_abrupt]):
        own = marks.rows == row
        places = marks[own].nearest_samples
        mended = qrs_envelope(scipy.ndimage.median_filter(signals[row], 3), marks.rate_hz)
        left = mended[places]
        is_glitch[own] = (left < _GLITCH_SHARE * strength[row, places]) & (left < 2 * _PROMINENCE * np.median(mended))
    return is_glitch


def _likeness(signals: Array, marks: Marks) -> Array:
    """Each mark's second best correlation with a neighbour, or its best where it has few."""
    shapes = standardized(marks.windows(band_pass(signals, marks.rate_hz, 5, 30), 0.15, 100))
    likeness = np.full((len(marks), 2 * _NEIGHBOURS), -1.0)
    for apart in range(1, min(_NEIGHBOURS + 1, len(marks))):
        correlation = np.einsum("ij,ij->i", shapes[apart:], shapes[:-apart]) / shapes.shape[1]
        correlation[marks.rows[apart:] != marks.rows[:-apart]] = -1
        likeness[apart:, apart - 1] = likeness[:-apart, -apart] = correlation
    likeness.sort(axis=1)
    return np.where(marks.counts[marks.rows] > 4, likeness[:, -2], likeness[:, -1])


def _steps(signals: Array, marks: Marks) -> Array:
    """How far the signal ends from where it began, as a share of its swing. A QRS complex comes back."""
    around = marks.windows(signals, 0.1, 60)
    return (around[:, -1] - around[:, 0]) / np.maximum(np.ptp(around, axis=1), 1e-30)


_MARKS_PER_RUN = 24
_BEYOND_DOUBT = 6.0  # as a prominence. The crests of Gaussian noise reach about 3, and those of its bursts 5
_EVIDENCE = 40.0  # as prominence times agreement. Set on qtdb under artifacts, against noise of many bands
_STEADY, _FEWEST_STEADY = 0.04, 6  # the usual change from one interval to the next, as a share of it
_OFFSETS_S = np.arange(-25, 39) / 100
_TAPER = np.sqrt(np.hanning(len(_OFFSETS_S) + 2)[1:-1])
_BAND_HZ, _BINS = (2.0, 40.0), slice(2, 26)


def is_rhythmic_noise(ecg: Ecg, times_s: Array, prominence: Array) -> Array:
    """For each mark, as judged with its neighbours. `prominence` is how far each stands out from what is around it."""
    is_noise = np.zeros(len(times_s), bool)
    if not np.any(prominence < _BEYOND_DOUBT):
        return is_noise
    for run in np.array_split(np.arange(len(times_s)), max(1, len(times_s) // _MARKS_PER_RUN)):
        usual = np.median(prominence[run])
        if usual < _BEYOND_DOUBT and not _is_steady(times_s[run]):
            is_noise[run] = usual * _agreement(ecg, times_s[run]) < _EVIDENCE
    return is_noise


def _is_steady(times_s: Array) -> bool:
    if len(times_s) < _FEWEST_STEADY:
        return False
    intervals_s = np.diff(times_s)
    return bool(np.median(np.abs(np.diff(intervals_s))) < _STEADY * np.median(intervals_s))


def _agreement(ecg: Ecg, times_s: Array) -> float:
    """The sum over frequencies of log(1 + SNR), where the signal is what all the marks have in common."""
    if len(times_s) < 3:
        return 0.0
    start_s, rate_hz = max(times_s[0] - 1, 0), ecg.sample_rate_hz
    samples = band_pass(ecg.between(start_s, times_s[-1] + 1).samples, rate_hz, *_BAND_HZ)
    shapes = interpolate(samples, (times_s[:, None] - start_s + _OFFSETS_S) * rate_hz).astype(float)
    spectra = scipy.fft.rfft(_TAPER * shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30))[:, _BINS]
    snr = np.abs(spectra.mean(axis=0)) ** 2 / (spectra.var(axis=0, ddof=1) + 1e-30) - 1 / len(times_s)
    return float(np.log1p(np.maximum(snr, 0)).sum())
