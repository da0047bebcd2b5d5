"""The three features of Karimian et al. The paper leaves their windows and scaling open, so those are ours."""

from collections.abc import Callable

import numpy as np
import scipy

from ..beats.finding import Beats
from ..beats.marks import standardized
from ..ecg import Array
from ..filters import to_rate

_AUTOCORRELATED_S, _LONGEST_LAG_S = 5.0, 0.2


def morphology(beats: Beats, rate_hz: float) -> Array:
    """The whole beat, from 0.24 s before R to 0.40 s after, at unit power."""
    return standardized(beats.windows(0.24, 0.40, rate_hz))


def autocorrelation(beats: Beats, rate_hz: float) -> Array:
    """The normalized autocorrelation of about 5 s, at lags up to 0.2 s: well past a QRS complex.

    The windows tile the ECG wherever its beats lie, and each beat's row is that of its window. A beat that may see
    nothing outside its own stretch is a window by itself.
    """
    longest_lag = round(_LONGEST_LAG_S * rate_hz)
    if beats.bounds_s is not None:
        return _autocorrelations(morphology(beats, rate_hz), longest_lag)
    ecg = beats.ecg
    count = max(1, round(ecg.duration_s / _AUTOCORRELATED_S))
    samples = to_rate(ecg.bridged(), ecg.sample_rate_hz, rate_hz)
    windows = standardized(samples[: len(samples) // count * count].reshape(count, -1))
    return _autocorrelations(windows, longest_lag)[(beats.times_s / ecg.duration_s * count).astype(np.intp)]


def cycle_autocorrelation(beats: Beats, rate_hz: float) -> Array:
    """The normalized autocorrelation of each whole beat, at every lag.

    The paper's section II describes `autocorrelation`, but its section IV says that the experiments took one cycle.
    """
    cycles = morphology(beats, rate_hz)
    return _autocorrelations(cycles, cycles.shape[1] - 1)


def _autocorrelations(windows: Array, longest_lag: int) -> Array:
    lags = scipy.fft.irfft(np.abs(scipy.fft.rfft(windows, 2 * windows.shape[1])) ** 2)
    return lags[:, 1 : longest_lag + 1] / np.maximum(lags[:, :1], 1e-20)


def ncn(beats: Beats, rate_hz: float) -> Array:
    """Normalize the 100 ms around R, convolve that with itself, and normalize again.

    The paper gives no formula, so this is a reading of the name.
    """
    qrs = standardized(beats.windows(0.05, 0.05, rate_hz))
    size = 2 * qrs.shape[1]
    return standardized(scipy.fft.irfft(scipy.fft.rfft(qrs, size) ** 2)[:, :-1])


KEY_FEATURES: dict[str, Callable[[Beats, float], Array]] = {
    "morphology": morphology,
    "autocorrelation": autocorrelation,
    "cycle-autocorrelation": cycle_autocorrelation,
    "ncn": ncn,
}
