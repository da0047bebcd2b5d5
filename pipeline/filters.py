"""Zero-phase filtering, resampling and interpolation.

Filters and resampling use the discrete cosine transform, which mirrors a signal at its ends. That equals
forward-backward filtering with endless padding, so a short probe has no start-up transient.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
import scipy

from .ecg import Array, Ecg

_CHUNK = 2**14
_NEIGHBOURS = np.arange(-1, 3)


def band_pass(samples: Array, sample_rate_hz: float, low_hz: float, high_hz: float, order: int = 4) -> Array:
    """A Butterworth high-pass and low-pass of `order`, each run in both directions, along the last axis.

    A `low_hz` of 0 or a `high_hz` of infinity leaves that side open.
    """
    count = samples.shape[-1]
    if count == 0:
        return samples
    padded_count = scipy.fft.next_fast_len(count, real=True)
    if padded_count > count:
        padding = [(0, 0)] * (samples.ndim - 1) + [(0, padded_count - count)]
        samples = np.pad(samples, padding, mode="symmetric")
    # Long records would fill the cache with arrays as large as themselves.
    design = _cached_gain if count < 1e6 else _gain
    spectrum = scipy.fft.dct(samples)
    spectrum *= design(padded_count, sample_rate_hz, low_hz, high_hz, order)
    return scipy.fft.idct(spectrum, overwrite_x=True)[..., :count]


def high_pass(samples: Array, sample_rate_hz: float, low_hz: float) -> Array:
    return band_pass(samples, sample_rate_hz, low_hz, np.inf)


def apply_to_rows(work: Callable[[Array, float], Array], signals: Sequence[Ecg]) -> list[Array]:
    """Apply `work` to each ECG's bridged samples and rate, stacking neighbours of one length and rate for speed."""
    results: list[Array] = []
    for (_, rate_hz), group in groupby(signals, length_and_rate):
        results.extend(work(as_rows(list(group)), rate_hz))
    return results


def length_and_rate(ecg: Ecg) -> tuple[int, float]:
    return len(ecg.samples), ecg.sample_rate_hz


def as_rows(signals: Sequence[Ecg]) -> Array:
    """Stack the bridged samples. A single signal is not copied, since it may be a day long."""
    return signals[0].bridged()[None] if len(signals) == 1 else np.array([ecg.bridged() for ecg in signals])


def fft_band_pass(samples: Array, sample_rate_hz: float, low_hz: float, high_hz: float) -> Array:
    """Tan and Perkowski's filter: every bin outside the band is set to zero."""
    spectrum = scipy.fft.dct(samples)
    bins_per_hz = 2 * len(samples) / sample_rate_hz
    spectrum[: math.ceil(low_hz * bins_per_hz)] = spectrum[math.floor(high_hz * bins_per_hz) + 1 :] = 0
    return scipy.fft.idct(spectrum, overwrite_x=True)


def interpolate(samples: Array, positions: Array, rows: Array | None = None) -> Array:
    """Catmull-Rom interpolation at fractional `positions`, which holds the end values beyond the ends.

    If `samples` holds several signals, `rows` gives the signal for each row of `positions`.
    """
    if positions.size > _CHUNK and len(positions) > 1:  # chunks stay in the CPU's cache
        step = max(1, _CHUNK * len(positions) // positions.size)
        parts = [slice(start, start + step) for start in range(0, len(positions), step)]
        return np.concatenate([interpolate(samples, positions[p], None if rows is None else rows[p]) for p in parts])
    count = samples.shape[-1]
    positions = np.minimum(np.maximum(positions, 0), count - 1)
    index = positions.astype(np.intp)
    u = (positions - index).astype(np.float32)
    neighbours = np.add.outer(_NEIGHBOURS, index)
    if rows is not None:
        neighbours.clip(0, count - 1, out=neighbours)
        neighbours += count * rows[:, None]
    a, b, c, d = samples.take(neighbours, mode="clip")
    return b + u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a))) / 2


def resample(samples: Array, count: int) -> Array:
    """Band-limited resampling to `count` samples, along the last axis."""
    if count == samples.shape[-1]:
        return samples
    spectrum = scipy.fft.dct(samples, norm="forward")
    return scipy.fft.idct(spectrum, n=count, norm="forward")


def to_rate(samples: Array, sample_rate_hz: float, new_rate_hz: float) -> Array:
    return resample(samples, max(1, round(samples.shape[-1] * new_rate_hz / sample_rate_hz)))


def _gain(count: int, sample_rate_hz: float, low_hz: float, high_hz: float, order: int) -> Array:
    gain = np.empty(count, np.float32)
    for start in range(0, count, _CHUNK):  # in chunks, or a day's record would take a gigabyte here
        frequency_hz = np.maximum(np.arange(start, min(start + _CHUNK, count)) * (sample_rate_hz / 2 / count), 1e-9)
        below = math.prod([(low_hz / frequency_hz) ** 2] * order)  # several times as fast as a higher power
        above = math.prod([(frequency_hz / high_hz) ** 2] * order)
        gain[start : start + _CHUNK] = 1 / ((1 + below) * (1 + above))
    return gain


_cached_gain = lru_cache(maxsize=32)(_gain)


def quantile(values: Array, share: float) -> float:
    """The same as np.quantile on a short row without NaN. A probe needs five, and numpy's takes 30 times as long."""
    ordered = np.sort(values)
    below, fraction = divmod(share * (len(ordered) - 1), 1)
    low = float(ordered[int(below)])
    return low + fraction * (float(ordered[int(below) + 1]) - low) if fraction else low


def running_median(values: Array, width: int) -> Array:
    """A median filter of odd `width` along the last axis, mirrored at its ends. Sorting is faster on a probe's rows."""
    if values.shape[-1] > 100:
        return scipy.ndimage.median_filter(values, (1,) * (values.ndim - 1) + (width,), mode="mirror")
    return np.sort(values.take(_mirrored_windows(values.shape[-1], width), axis=-1))[..., width // 2]


@lru_cache(maxsize=256)
def _mirrored_windows(count: int, width: int) -> Array:
    return np.pad(np.arange(count), width // 2, mode="reflect")[np.arange(count)[:, None] + np.arange(width)]
