"""The embedding's input: beats that are aligned, corrected for heart rate and ensemble-averaged."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy

from ...beats.finding import Beats
from ...beats.marks import Marks, standardized
from ...ecg import Array
from ...filters import as_rows, band_pass, interpolate, length_and_rate

BAND_HZ = (0.7, 70.0)
REFERENCE_RR_S = 0.8
NEAR_QRS_S = (np.arange(-37, 38) / 250).astype(np.float32)
_QRS_END_S = 0.05
# Fridericia's cube root and Bazett's square root count from the QRS complex's onset. From its end, this lies between.
_RATE_POWER = 0.6
_OWN_BEFORE, _OWN_AFTER = 0.4, 0.66  # of the RR interval. Beyond lie the neighbours' waves
_BEATS_PER_BLOCK = 12
_CORRELATION_SCALE, _MERGE_ABOVE = 0.05, 0.97  # as correlations
_MOST_AVERAGES = 6  # of a block


def _offsets_s() -> Array:
    """The sampling grid from P to T, which is about twice as dense over the QRS complex."""
    times_s = np.linspace(-0.28, 0.44, 2000)
    index = np.cumsum(1 + 1.3 * np.exp(-0.5 * (times_s / 0.06) ** 2))
    return np.interp(np.linspace(index[0], index[-1], 128), index, times_s).astype(np.float32)


OFFSETS_S = _offsets_s()


class Averages(NamedTuple):
    """Ensemble-averaged beats, one for each morphology in each block of beats, or their embeddings, with weights."""

    rows: Array
    weights: Array


def beat_rows(beats: Beats) -> Array:
    """Each beat sampled at `OFFSETS_S`, with its QT interval corrected to 75 beats a minute. It keeps its amplitude."""
    return _rows_in_batch([beats])[0]


def _rows_in_batch(found: Sequence[Beats]) -> list[Array]:
    groups = groupby(found, lambda beats: length_and_rate(beats.ecg))
    return [rows for _, group in groups for rows in _rows_of_group(list(group))]


beat_rows.many = _rows_in_batch  # type: ignore[attr-defined]


def _rows_of_group(found: Sequence[Beats]) -> list[Array]:
    rate_hz = found[0].ecg.sample_rate_hz
    signals = band_pass(as_rows([beats.ecg for beats in found]), rate_hz, *BAND_HZ)
    marks = Marks.of([beats.times_s for beats in found], rate_hz)
    limits = np.concatenate([beats.limits for beats in found])

    def at(offsets_s: Array) -> Array:
        positions = (marks.times_s[:, None] + offsets_s) * rate_hz
        return interpolate(signals, positions.clip(limits[:, :1], limits[:, 1:]), marks.rows)

    interval_s = np.concatenate([local_intervals_s(beats) for beats in found])
    offsets_s = np.clip(at_rate(OFFSETS_S, interval_s), *own_span_s(interval_s))
    rows = at(qrs_centres_s(at(NEAR_QRS_S)) + offsets_s)
    return marks.by_signal(rows - rows.mean(axis=1, keepdims=True))


def local_intervals_s(beats: Beats) -> Array:
    """The moving average of the RR interval at each beat, as a column. The QT interval follows this average."""
    before_s, after_s = beats.intervals_s
    intervals_s = ((before_s + after_s) / 2).clip(0.35, 1.6)
    return scipy.ndimage.uniform_filter1d(intervals_s, 15, mode="reflect")[:, None]


def at_rate(offsets_s: Array, interval_s: Array) -> Array:
    """Map offsets in a beat at the reference heart rate to those in a beat with the RR interval `interval_s`."""
    stretch = (interval_s / REFERENCE_RR_S) ** _RATE_POWER
    return offsets_s + np.maximum(offsets_s - _QRS_END_S, 0) * (stretch - 1)


def at_reference_rate(offsets_s: Array, interval_s: Array) -> Array:
    """The inverse of `at_rate`."""
    return at_rate(offsets_s, REFERENCE_RR_S**2 / interval_s)


def own_span_s(interval_s: Array) -> tuple[Array, Array]:
    return -_OWN_BEFORE * interval_s, _OWN_AFTER * interval_s


def qrs_centres_s(near: Array) -> Array:
    """The centroid of each complex's slope energy, as a column, from its samples at `NEAR_QRS_S`.

    Which of R and S is taller can change between sessions. The peak then jumps, but the centroid does not.
    """
    slopes = near[:, 2:] - near[:, :-2]
    energy = (slopes / (np.abs(slopes).max(axis=1, keepdims=True) + 1e-30)) ** 2 + 1e-12
    times_s = NEAR_QRS_S[1:-1]
    centres_s = np.zeros((len(near), 1), np.float32)
    for _ in range(3):
        weights = energy * np.exp(-0.5 * ((times_s - centres_s) / 0.05) ** 2)
        centres_s = (weights @ times_s / weights.sum(axis=1))[:, None]
    return centres_s


def beat_blocks(rows: Array) -> list[Array]:
    """Split consecutive beats into blocks of about as many as a probe has."""
    count = round(len(rows) / _BEATS_PER_BLOCK)
    return np.array_split(rows, count) if count > 1 else [rows]


def ensemble_averages(rows: Array) -> Averages:
    """The averages of every block of `rows`. Most blocks give one, and an ectopic beat or an artifact adds another."""
    averages, weights = zip(
        *(_cached_averages(block.tobytes()) for block in beat_blocks(rows.astype(np.float32))), strict=True
    )
    return Averages(np.concatenate(averages), np.concatenate(weights))


@lru_cache(maxsize=4096)
def _cached_averages(block: bytes) -> Averages:
    """The identifier, its open-set refits and the key scheme all ask for the same blocks."""
    return block_averages(np.frombuffer(block, np.float32).reshape(-1, len(OFFSETS_S)))


def block_averages(block: Array) -> Averages:
    """Correlation-weighted ensemble averaging: each beat is averaged with those like it, and equal averages merge.

    The dominant morphology comes first. A beat's weight grows with the number like it, so a corrupted one counts
    little.
    """
    similarity = np.exp((_correlations(block) - 1) / _CORRELATION_SCALE)
    np.fill_diagonal(similarity, 1)  # even for a flat row
    support = similarity.sum(axis=1)
    shares = similarity * support
    means = shares @ block / shares.sum(axis=1, keepdims=True)
    representative = np.argmax((_correlations(means) > _MERGE_ABOVE) * support, axis=1)
    weights = np.bincount(representative, np.sqrt(support - 0.9))
    kept = np.argsort(-weights, kind="stable")[: min(_MOST_AVERAGES, np.count_nonzero(weights))]
    return Averages(means[kept], weights[kept].astype(np.float32))


def _correlations(rows: Array) -> Array:
    rows = standardized(rows)
    return rows @ rows.T / rows.shape[1]
