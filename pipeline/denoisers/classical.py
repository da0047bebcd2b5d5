"""The classical denoisers: linear filters and wavelet shrinkage."""

import math
from functools import lru_cache

import numpy as np
import scipy

from ..ecg import Array, Ecg
from ..filters import band_pass

_LOW_HZ, _HIGH_HZ = 0.67, 150.0  # of the DeepFilter benchmark's two filters


def unchanged(ecg: Ecg) -> Ecg:
    return ecg


def bandpass(ecg: Ecg) -> Ecg:
    """The monitoring band, 0.5 to 40 Hz: fourth-order Butterworth, forwards and backwards."""
    return ecg.keeping_gaps(band_pass(ecg.bridged(), ecg.sample_rate_hz, 0.5, 40))


def iir(ecg: Ecg) -> Ecg:
    """The IIR baseline of FERST and DeepFilter: 0.67 to 150 Hz, fourth-order Butterworth, forwards and backwards."""
    return ecg.keeping_gaps(iir_samples(ecg.bridged(), ecg.sample_rate_hz))


def fir(ecg: Ecg) -> Ecg:
    """The FIR baseline of FERST and DeepFilter: the same band by rectangular windows of 5.6 s, run both ways."""
    return ecg.keeping_gaps(fir_samples(ecg.bridged(), ecg.sample_rate_hz))


def iir_samples(samples: Array, sample_rate_hz: float) -> Array:
    for cutoff_hz, kind in _edges(sample_rate_hz):
        b, a = scipy.signal.butter(4, cutoff_hz, kind, fs=sample_rate_hz)
        samples = scipy.signal.filtfilt(b, a, samples, padlen=min(15, samples.shape[-1] - 1))
    return samples


def fir_samples(samples: Array, sample_rate_hz: float) -> Array:
    # As in the benchmark, the signal is led in by its own mirror image and led out by its last value.
    kernel, count = _fir_kernel(sample_rate_hz), samples.shape[-1]
    reach, others = len(kernel) // 2, [(0, 0)] * (samples.ndim - 1)
    mirrored = min(count, reach)
    led_in = np.pad(samples, [*others, (mirrored, 0)], mode="symmetric")
    extended = np.pad(led_in, [*others, (reach - mirrored, reach)], mode="edge")
    return scipy.signal.fftconvolve(extended, kernel.reshape([1] * (samples.ndim - 1) + [-1]), mode="valid", axes=-1)


def wavelet(ecg: Ecg) -> Ecg:
    """Wavelet shrinkage: sym8, the garrote at the universal threshold above 11 Hz, and nothing kept under 0.5 Hz."""
    import pywt

    samples, rate_hz = ecg.bridged().astype(float), ecg.sample_rate_hz
    levels = max(1, math.ceil(math.log2(rate_hz)))
    padded = np.pad(samples, (0, max(0, 15 * 2**levels - len(samples))), mode="symmetric")
    wander, *details = pywt.wavedec(padded, "sym8", level=levels)
    for level, detail in enumerate(reversed(details), 1):
        spread = np.median(np.abs(detail)) / 0.6745  # waves are sparse, so the median sees the noise alone
        if rate_hz / 2 ** (level + 1) >= 11 and spread > 0:
            threshold = spread * math.sqrt(2 * math.log(len(detail)))
            detail *= np.maximum(0, 1 - threshold**2 / np.maximum(detail**2, 1e-300))
    return ecg.keeping_gaps(pywt.waverec([0 * wander, *details], "sym8")[: len(samples)])


def _edges(sample_rate_hz: float) -> list[tuple[float, str]]:
    return [(hz, kind) for hz, kind in ((_LOW_HZ, "highpass"), (_HIGH_HZ, "lowpass")) if hz < sample_rate_hz / 2]


@lru_cache(maxsize=4)
def _fir_kernel(sample_rate_hz: float) -> Array:
    """Both filters in both directions, as one symmetric kernel. At 360 Hz each has the benchmark's 2,009 taps."""
    taps, kernel = round(2009 * sample_rate_hz / 360) | 1, np.ones(1)
    for cutoff_hz, kind in _edges(sample_rate_hz):
        one_way = scipy.signal.firwin(taps, cutoff_hz, window="boxcar", pass_zero=kind, fs=sample_rate_hz)
        kernel = scipy.signal.fftconvolve(kernel, scipy.signal.fftconvolve(one_way, one_way))
    return kernel
