"""Our QRS detector: peak picking on the QRS band's envelope, with a non-causal adaptive threshold.

It has no learning phase and a bounded search-back, so no lead-in can mislead it and no record can stall it.
"""

import numpy as np
import scipy

from ...ecg import Array, Ecg
from ...filters import apply_to_rows, band_pass, quantile, running_median

_BAND_HZ, _SHARP_BAND_HZ = (8.0, 25.0), (20.0, 45.0)
_REFRACTORY_S, _T_WAVE_S = 0.22, 0.38
_BLUNT = 0.35  # of the sharpness of the beat before
_ACCEPT, _SEARCH_BACK = 0.42, 0.17  # shares of the typical height of the beats nearby


def qrs_envelope(samples: Array, rate_hz: float, band_hz: tuple[float, float] = _BAND_HZ) -> Array:
    """The moving rms of the QRS band over about one complex, along the last axis."""
    power = band_pass(samples, rate_hz, *band_hz, order=2) ** 2
    width = 2 * round(0.035 * rate_hz) + 1
    for _ in range(2):
        scipy.ndimage.uniform_filter1d(power, width, output=power)
    return np.sqrt(np.maximum(power, 0))


def envelope(ecg: Ecg) -> Array:
    return _beats_s(ecg, qrs_envelope(ecg.samples, ecg.sample_rate_hz))


envelope.many = lambda ecgs: list(map(_beats_s, ecgs, apply_to_rows(qrs_envelope, ecgs)))  # type: ignore[attr-defined]


def _beats_s(ecg: Ecg, strength: Array) -> Array:
    rate_hz = ecg.sample_rate_hz
    peaks = tallest_peaks(strength, max(1, round(_REFRACTORY_S * rate_hz)))
    if not len(peaks):
        return np.empty(0)
    times_s, heights = peaks / rate_hz, strength[peaks]

    # Any two seconds hold a beat, so the median of their maxima is a beat's height whatever artifacts come.
    half_seconds = (2 * times_s).astype(int)
    tallest = np.zeros(half_seconds[-1] + 1)
    np.maximum.at(tallest, half_seconds, heights)
    typical = running_median(scipy.ndimage.maximum_filter1d(tallest, 3, output=float, mode="mirror"), 17)[half_seconds]
    shares = heights / np.maximum(typical, 0.05 * quantile(tallest, 0.9))

    close = np.diff(times_s) < _T_WAVE_S
    shares[1:][close & (heights[1:] < 0.55 * heights[:-1])] = 0  # a T wave
    shares[:-1][close & (heights[:-1] < 0.35 * heights[1:])] = 0  # a P wave
    if (close & (shares[1:] > _ACCEPT) & (shares[:-1] > _ACCEPT)).any():  # a T wave may be the taller, but it is blunt
        sharpness = qrs_envelope(ecg.samples, rate_hz, _SHARP_BAND_HZ)[peaks] / heights
        shares[1:][close & (shares[:-1] > _ACCEPT) & (sharpness[1:] < _BLUNT * sharpness[:-1])] = 0
    return times_s[_searched_back(times_s, shares, shares > _ACCEPT)]


def tallest_peaks(values: Array, distance: int) -> Array:
    """The same as scipy.signal.find_peaks with zeros beyond the ends, without that module's 0.6 s of import."""
    padded = np.concatenate([[0], values, [0]])
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    firsts = np.searchsorted(peaks, peaks - distance, side="right").tolist()
    ends = np.searchsorted(peaks, peaks + distance).tolist()
    kept = [True] * len(peaks)
    for peak in np.argsort(values[peaks])[::-1].tolist():
        if kept[peak]:
            kept[firsts[peak] : ends[peak]] = [False] * (ends[peak] - firsts[peak])
            kept[peak] = True
    return peaks[kept]


def _searched_back(times_s: Array, shares: Array, chosen: Array) -> Array:
    """Search-back: where an RR interval is too long for the rhythm around it, accept the best weaker peak in it."""
    for _ in range(3):
        beats = np.flatnonzero(chosen)
        if len(beats) < 3:
            break
        pauses_s = np.diff(times_s[beats])
        typical_s = running_median(pauses_s, 9)
        for pause in np.flatnonzero(pauses_s > 1.5 * typical_s):
            first, last = beats[pause], beats[pause + 1]
            inside_s = times_s[first:last]
            apart = np.minimum(inside_s - times_s[first], times_s[last] - inside_s) > 0.45 * typical_s[pause]
            best = first + np.argmax(shares[first:last] * apart)
            chosen[best] |= shares[best] > _SEARCH_BACK
        if np.count_nonzero(chosen) == len(beats):
            break
    return chosen
