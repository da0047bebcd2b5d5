"""The wearable's analog-to-digital converter: it resamples, clips and quantizes the ECG before it is sent."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from ...pipeline.ecg import Array, Ecg
from ..experiment.settings import Wearable

_FILTER_PERIODS = 10  # of the new rate, on each side of a sample


def converted(ecg: Ecg, wearable: Wearable) -> Ecg:
    return next(converted_stream([ecg], wearable))


def converted_stream(parts: Iterable[Ecg], wearable: Wearable) -> Iterator[Ecg]:
    """Each of the consecutive parts of one ECG, from nothing later than that part."""
    before, start_s = np.empty(0, np.float32), 0.0
    for part in parts:
        ecg = part
        if rate_hz := wearable.sample_rate_hz:
            first, end = (math.ceil(time_s * rate_hz - 1e-6) for time_s in (start_s, start_s + part.duration_s))
            times_s = np.arange(first, end) / rate_hz - start_s + len(before) / part.sample_rate_hz
            ecg = sampled(part.with_samples(np.concatenate([before, part.samples])), times_s, rate_hz)
            before, start_s = part.samples, start_s + part.duration_s
        yield ecg.with_samples(_quantized(ecg.samples, wearable))


def clipped_share(ecg: Ecg, wearable: Wearable) -> float:
    """Of a converted ECG's samples, those that lie at an end of the range."""
    return float(np.mean(np.abs(ecg.samples) >= np.float32(wearable.span_mv / 2))) if wearable.span_mv else math.nan


def sampled(ecg: Ecg, times_s: Array, rate_hz: float) -> Ecg:
    """At those times, behind an anti-aliasing filter at half of `rate_hz` that is sharp and of linear phase."""
    samples, positions = ecg.bridged(), times_s * ecg.sample_rate_hz
    is_gap = ecg.gaps[np.minimum(np.rint(positions).astype(int), len(samples) - 1)]
    if (ratio := ecg.sample_rate_hz / rate_hz) > 1:
        taps = scipy.signal.firwin(2 * math.ceil(_FILTER_PERIODS * ratio) + 1, 1 / ratio, window=("kaiser", 5.0))
        samples = scipy.ndimage.convolve1d(samples, taps, mode="nearest")
    values = scipy.ndimage.map_coordinates(samples, [positions], order=5, mode="nearest")
    return Ecg(np.where(is_gap, np.nan, values), rate_hz)


def _quantized(samples: Array, wearable: Wearable) -> Array:
    if (span_mv := wearable.span_mv) is None:
        return samples
    shares = np.clip(samples.astype(float) / span_mv + 0.5, 0, 1)
    if wearable.adc_bits:
        steps = 2**wearable.adc_bits - 1
        shares = np.rint(shares * steps) / steps
    return (shares - 0.5) * span_mv
