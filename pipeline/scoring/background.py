"""The shipped background cohort: synthetic people, drawn from a Gaussian model of hand-to-hand beats.

It is ECG and not features, so it serves any denoiser, detector and identifier.
"""

import numpy as np

from ..data.synthesis import beat_periods
from ..ecg import Array, Ecg
from ..identifiers.embedding.preprocessing import at_rate
from ..storage import load_arrays
from ..weights import current_weights

# One lab's people on one device are far more alike than the model's, who used thousands of recorders. At this share of
# the model's spread, the development databases get at most about twice the false accept rate that is asked for.
LAB_SPREAD = 0.42
_DURATION_S, _PERIODS_S = 10.0, (0.68, 1.0)
_BEAT_GAIN, _NOISE = 0.04, 0.05  # standard deviations, as shares of a beat's rms
_SPAN_S, _TAPER_S = (-0.3, 0.52), 0.06


def background_cohort(people: int, sample_rate_hz: float, spread: float = LAB_SPREAD) -> list[Ecg]:
    """A recording of each person, with beats of about unit rms. They are the same people at every call."""
    model, rng = load_arrays(current_weights("cohort").path, "weights")[0], np.random.default_rng(round(100 * spread))
    beats = model["mean"] + spread * rng.standard_normal((people, len(model["axes"]))) @ model["axes"]
    gains = np.exp(spread * model["gain_spread"] * rng.standard_normal((people, 1))) / beats.std(axis=1, keepdims=True)
    return [_recording(beat, model["times_s"], sample_rate_hz, rng) for beat in gains * beats]


def _recording(beat: Array, offsets_s: Array, sample_rate_hz: float, rng: np.random.Generator) -> Ecg:
    periods_s = beat_periods(rng.uniform(*_PERIODS_S), _DURATION_S, rng)
    tapered = beat * np.clip(np.minimum(offsets_s - _SPAN_S[0], _SPAN_S[1] - offsets_s) / _TAPER_S, 0, 1)
    offsets_s = at_rate(offsets_s, periods_s.mean())
    times_s = np.arange(round(_DURATION_S * sample_rate_hz)) / sample_rate_hz
    samples = np.random.default_rng(rng.integers(2**32)).normal(0, _NOISE * beat.std(), len(times_s))
    for peak_s in np.cumsum(periods_s) - periods_s[0] / 2:
        samples += rng.lognormal(0, _BEAT_GAIN) * np.interp(times_s - peak_s, offsets_s, tapered)
    return Ecg(samples, sample_rate_hz)
