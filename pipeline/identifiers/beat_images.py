"""Beats as FERST's networks see them: the P wave and QRS complex, plotted as a white line on black."""

import numpy as np

from ..ecg import Array
from ..filters import to_rate
from ..noise.artifacts import NOISE_RATE_HZ, NoiseBank
from .augment import read_rows
from .cnn import RATE_HZ

_LINE_WIDTH = 1 / 20  # of the image's height
# The typical level of each kind of noise in training, in dB below the beat. The paper states none.
_SNRS_DB = {"bw": 6.0, "ma": 24.0, "em": 24.0, "white": 27.0}
_SNR_SPREAD_DB = 7.0


def drawn(rows: Array, height: int, width: int) -> Array:
    """Plot each row as an anti-aliased line from 0 to 1, as (row, y, x).

    The y axis runs from a row's lowest sample to its highest, which normalizes its amplitude.
    """
    count, length = rows.shape
    steps = -(-length // width)  # points to a column, so that a narrow image misses no peak
    positions = np.broadcast_to(np.linspace(0, length - 1, width * steps + 1), (count, width * steps + 1))
    curves = read_rows(np.pad(rows, [(0, 0), (1, 2)], mode="edge"), positions + 1)
    lowest, highest = curves.min(axis=1, keepdims=True), curves.max(axis=1, keepdims=True)
    line = max(1.0, _LINE_WIDTH * height)
    tops = (highest - curves) / np.maximum(highest - lowest, 1e-30) * (height - line)
    columns = np.lib.stride_tricks.sliding_window_view(tops, steps + 1, axis=1)[:, None, ::steps]
    y = np.arange(height, dtype=np.float32)[:, None]
    return np.clip(np.minimum(columns.max(axis=3) + line, y + 1) - np.maximum(columns.min(axis=3), y), 0, 1)


class TrainingNoise:
    """Adds baseline wander, muscle artifact, electrode motion and white noise to beats, each at a random level."""

    def __init__(self, bank: NoiseBank) -> None:
        tracks = {kind: to_rate(channels, NOISE_RATE_HZ, RATE_HZ).ravel() for kind, channels in bank.items()}
        self._tracks = {kind: track / track.std() for kind, track in tracks.items()}

    def __call__(self, rows: Array, rng: np.random.Generator) -> Array:
        noise = np.zeros(rows.shape, np.float32)
        for kind, snr_db in _SNRS_DB.items():
            gains = 10 ** (-rng.normal(snr_db, _SNR_SPREAD_DB, (len(rows), 1)) / 20)
            noise += gains * self._windows(kind, len(rows), rows.shape[1], rng)
        return rows + rows.std(axis=1, keepdims=True) * noise

    def _windows(self, kind: str, count: int, length: int, rng: np.random.Generator) -> Array:
        if kind == "white":
            return rng.standard_normal((count, length))
        track = self._tracks[kind]
        return track[rng.integers(len(track) - length, size=(count, 1)) + np.arange(length)]
