"""Time-varying autoregressive noise (Karimian et al., after Sameni), which needs no recording to run.

A Kalman filter follows the AR coefficients through a real noise record, and synthesis drives that changing
filter with white noise. Departure: one model at 360 Hz cannot resolve wander far below 1 Hz, so the record is
split at 3 Hz, and the slow part has a model of its own at a lower rate.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ..ecg import Array
from ..filters import high_pass, resample
from ..storage import load_arrays
from ..weights import WeightsFile, current_weights
from .artifacts import NOISE_RATE_HZ, RECORDED_KINDS, NoiseBank


class _Part(NamedTuple):
    decimation: int
    order: int
    block: int  # samples for which one set of coefficients is kept
    memory: int  # blocks, for how far back the Kalman filter's coefficients reach


_PARTS = {"slow": _Part(60, 24, 12, 100), "fast": _Part(1, 12, 720, 10)}  # both blocks last two seconds
_LARGEST_POLE = 0.995
_RECORDER_HZ = 0.06  # nstdb has next to nothing below this, which a model of poles alone cannot show


def fit_noise_models(bank: NoiseBank) -> dict[str, Array]:
    """For each kind and part, (channel, block, coefficients and then the rms of the driving noise)."""
    models = {}
    for kind, channels in bank.items():
        channels = channels[:, : channels.shape[1] // 720 * 720].astype(float)
        slow = resample(channels - channels.mean(axis=1, keepdims=True), channels.shape[1] // 60)
        fast = channels - channels.mean(axis=1, keepdims=True) - resample(slow, channels.shape[1])
        for (name, part), tracks in zip(_PARTS.items(), (slow, fast), strict=True):
            models[f"{kind}.{name}"] = np.array([track_ar(track, *part[1:]) for track in tracks], np.float32)
    return models


def track_ar(samples: Array, order: int, block: int, memory: int) -> Array:
    """A Kalman filter whose state is the AR coefficients, taking a random walk. It gives a row for each block.

    A block's samples are taken in together, which for a state that holds still over the block is the same as
    taking them one by one.
    """
    history = np.lib.stride_tricks.sliding_window_view(np.pad(samples, (order, 0))[:-1], order)[:, ::-1]
    state = np.linalg.lstsq(history, samples)[0]
    variance = np.mean((samples - history @ state) ** 2)
    covariance = np.linalg.inv(history.T @ history / variance * (memory * block / len(samples)))
    walk = covariance / memory
    rows = []
    for past, present in zip(history.reshape(-1, block, order), samples.reshape(-1, block), strict=True):
        noise = np.mean((present - past @ state) ** 2) + 1e-12 * variance
        covariance = np.linalg.inv(np.linalg.inv(covariance + walk) + past.T @ past / noise)
        state = state + covariance @ past.T @ (present - past @ state) / noise
        poles = np.roots(np.append(1, -state))
        stable = -np.poly(poles * np.minimum(1, _LARGEST_POLE / np.abs(poles)))[1:].real
        # The drive is sized to give the block's own power. Its prediction errors would make every transient ring on.
        ringing = scipy.signal.lfilter([1], np.append(1, -stable), np.eye(1, 1000)[0])
        rows.append(np.append(stable, np.sqrt(np.mean(present**2) / np.sum(ringing**2))))
    return np.array(rows)


def synthesize_noise(models: Mapping[str, Array], rng: np.random.Generator) -> NoiseBank:
    bank = {}
    for kind in RECORDED_KINDS:
        slow, fast = (_synthesized(models[f"{kind}.{name}"], part, rng) for name, part in _PARTS.items())
        bank[kind] = (fast + resample(slow, fast.shape[1])).astype(np.float32)
    return bank


def modelled_noise(seed: int) -> NoiseBank:
    """Fifteen minutes of each kind from the shipped models, which were fitted to the first half of nstdb."""
    return _modelled_noise(current_weights("noise"), seed)


@lru_cache(maxsize=2)
def _modelled_noise(file: WeightsFile, seed: int) -> NoiseBank:
    return synthesize_noise(load_arrays(file.path, "weights")[0], np.random.default_rng([seed, 360]))


def _synthesized(tracks: Array, part: _Part, rng: np.random.Generator) -> Array:
    channels = np.array([_run(track, part.block, rng) for track in tracks])
    return high_pass(channels, NOISE_RATE_HZ / part.decimation, _RECORDER_HZ)


def _run(track: Array, block: int, rng: np.random.Generator) -> Array:
    order = track.shape[1] - 1
    output = np.zeros(order + len(track) * block)
    for start, row in zip(range(order, len(output), block), track.astype(float), strict=True):
        # The filter's state is rebuilt from the last outputs, so that new coefficients cause no step.
        state = np.convolve(row[:-1], output[start - order : start])[order - 1 :]
        drive = row[-1] * rng.standard_normal(block)
        output[start : start + block] = scipy.signal.lfilter([1], np.append(1, -row[:-1]), drive, zi=state)[0]
    return output[order:]
