"""Data augmentation that imitates how a person's beats vary within and between sessions."""

from functools import lru_cache

import numpy as np

from ..beats.marks import standardized
from ..ecg import Array
from ..filters import interpolate, resample


def read_rows(rows: Array, positions: Array) -> Array:
    """Interpolate each row at its own fractional positions."""
    width = rows.shape[1]
    return interpolate(rows.ravel(), np.clip(positions, 1, width - 2) + width * np.arange(len(rows))[:, None])


def smooth_curves(count: int, length: int, knots: int, rng: np.random.Generator) -> Array:
    """Random curves of unit power that turn about `knots` / 2 times."""
    return rng.standard_normal((count, knots), np.float32) @ _basis(knots, length)


def varied_times(offsets_s: Array, count: int, rng: np.random.Generator, strength: float = 1.0) -> Array:
    """Random time warps for `count` beats. The QRS complex keeps its width, while P and T move with the rate."""
    rate, p_wave, t_wave, width, shift = strength * rng.standard_normal((5, count, 1))
    before_s, after_s = np.minimum(offsets_s + 0.05, 0), np.maximum(offsets_s - 0.05, 0)
    moved_s = before_s * np.expm1(0.04 * rate + 0.04 * p_wave) + after_s * np.expm1(0.06 * rate + 0.03 * t_wave)
    return offsets_s * (1 + 0.012 * width) + moved_s + 0.002 * shift


def varied_shapes(beats: Array, offsets_s: Array, rng: np.random.Generator, strength: float = 1.0) -> Array:
    """Standardized beats with random gains on their waves, and with noise of a random level."""
    count, length = beats.shape
    beats = standardized(beats)
    baseline = np.median(beats, axis=1, keepdims=True)
    t_wave = np.clip((offsets_s - 0.05) / 0.08, 0, 1).astype(np.float32)
    gain = 0.1 * smooth_curves(count, length, 10, rng) + 0.04 * smooth_curves(count, length, length // 3, rng)
    gain += 0.15 * rng.standard_normal((count, 1), np.float32) * t_wave
    beats = (beats - baseline) * np.exp(strength * gain)
    for knots, typical in ((4, 0.08), (12, 0.04), (length // 2, 0.025)):
        level = typical * np.exp(0.8 * rng.standard_normal((count, 1), np.float32))
        beats += strength * level * smooth_curves(count, length, knots, rng)
    return standardized(beats)


@lru_cache(maxsize=16)
def _basis(knots: int, length: int) -> Array:
    return resample(np.eye(knots, dtype=np.float32), length)
