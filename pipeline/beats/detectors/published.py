"""The detectors that the papers use."""

import numpy as np
import scipy

from ...ecg import Array, Ecg
from ...filters import band_pass, fft_band_pass, to_rate

_RATE_HZ = 250.0
_REFRACTORY_S = 0.2


def pan_tompkins(ecg: Ecg) -> Array:
    """Pan and Tompkins (1985), as SleepECG implements it.

    It needs two seconds to learn its levels and a rate above 60 Hz, so short or slow records are stretched first.
    """
    from sleepecg import detect_heartbeats

    samples, rate_hz = ecg.samples, ecg.sample_rate_hz
    if rate_hz < 100:
        samples = to_rate(samples, rate_hz, _RATE_HZ)
        rate_hz = len(samples) / ecg.duration_s
    samples = np.pad(samples, (0, max(0, round(3 * rate_hz) - len(samples))), mode="edge")
    times_s = detect_heartbeats(samples.astype(float), rate_hz) / rate_hz
    return times_s[times_s < ecg.duration_s]


def so_chan(ecg: Ecg) -> Array:
    """So and Chan (1997), from a second-hand description, after the 0.5 to 45 Hz filter that Yang et al. use.

    Departures: it runs at 250 Hz, for which its slope is made. It rests for 200 ms after a beat. Its level
    follows each beat's steepest slope, and halves after two seconds without one, or an artifact would end it.
    """
    samples = band_pass(to_rate(ecg.samples, ecg.sample_rate_hz, _RATE_HZ), _RATE_HZ, 0.5, 45)
    slope = np.convolve(samples, [2, 1, 0, -1, -2], mode="same")
    sustained = np.minimum(slope[:-1], slope[1:])  # an onset is two samples in a row above the threshold
    second, rest = round(_RATE_HZ), round(_REFRACTORY_S * _RATE_HZ)
    level, at, peaks = slope[:second].max(), 0, []
    while at < len(sustained):
        above = np.flatnonzero(sustained[at : at + 2 * second] > level * 8 / 16)
        if not len(above):
            level, at = level / 2, at + 2 * second
            continue
        rise = slope[at + above[0] :][:rest]
        peaks.append(at + above[0] + np.argmax(rise <= 0))
        level += (rise.max() - level) / 16
        at = peaks[-1] + rest
    return np.array(peaks) * ecg.duration_s / len(samples)


def local_maximum(ecg: Ecg) -> Array:
    """Tan and Perkowski (2016): the maxima of a moving window, sifted by an adaptive threshold.

    The paper gives no constants. The window is 200 ms each way. The threshold lies 40 % of the way from the
    level of the rejected peaks to that of the beats, and both levels adapt as in Pan and Tompkins.
    """
    rate_hz = ecg.sample_rate_hz
    samples = fft_band_pass(ecg.samples, rate_hz, 2, 50)
    maxima = np.flatnonzero(samples == scipy.ndimage.maximum_filter1d(samples, 2 * round(_REFRACTORY_S * rate_hz) + 1))
    beat_level, other_level = float(samples[: round(2 * rate_hz)].max()), 0.0
    peaks = [0]
    for index, height in zip(maxima.tolist(), samples[maxima].tolist(), strict=True):
        if height > other_level + 0.4 * (beat_level - other_level):
            peaks.append(index)
            beat_level += (height - beat_level) / 8
        else:
            other_level += (height - other_level) / 8
            if index - peaks[-1] > 2 * rate_hz and height > beat_level / 10:  # the beats have shrunk
                beat_level *= 0.75
    return np.array(peaks[1:]) / rate_hz
