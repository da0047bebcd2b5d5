"""From beats to the few quiet shapes that stand for them."""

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
USUAL_INTERVAL_S = 0.8
NEAR_QRS_S = (np.arange(-37, 38) / 250).astype(np.float32)
_QRS_END_S = 0.05
# Fridericia's cube root and Bazett's square root count from the QRS complex's onset. From its end, this lies between.
_RATE_POWER = 0.6
_OWN_BEFORE, _OWN_AFTER = 0.4, 0.66  # of the interval between beats. Beyond lie the neighbours' waves
_BEATS_PER_RUN = 12
_ALIKE_WITHIN, _SAME_ABOVE = 0.05, 0.97  # as correlations
_MOST_SHAPES = 6  # of a run


def _offsets_s() -> Array:
    """From P to T, and about twice as close together over the QRS complex."""
    times_s = np.linspace(-0.28, 0.44, 2000)
    place = np.cumsum(1 + 1.3 * np.exp(-0.5 * (times_s / 0.06) ** 2))
    return np.interp(np.linspace(place[0], place[-1], 128), place, times_s).astype(np.float32)


OFFSETS_S = _offsets_s()


class Shapes(NamedTuple):
    """Mean beats, one for each kind of beat in each run, and how much each counts."""

    rows: Array
    weights: Array


def beat_rows(beats: Beats) -> Array:
    """Each beat at `OFFSETS_S`, as it would be at the usual heart rate. It keeps its amplitude."""
    return _rows_in_batch([beats])[0]


def _rows_in_batch(found: Sequence[Beats]) -> list[Array]:
    """Neighbours of one length and rate are taken together, which is faster."""
    groups = groupby(found, lambda beats: length_and_rate(beats.ecg))
    return [rows for _, alike in groups for rows in _rows_together(list(alike))]


beat_rows.many = _rows_in_batch  # type: ignore[attr-defined]


def _rows_together(found: Sequence[Beats]) -> list[Array]:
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
    """The time between beats around each, as a column. The T wave follows it, and not a single interval."""
    before_s, after_s = beats.intervals_s
    intervals_s = ((before_s + after_s) / 2).clip(0.35, 1.6)
    return scipy.ndimage.uniform_filter1d(intervals_s, 15, mode="reflect")[:, None]


def at_rate(offsets_s: Array, interval_s: Array) -> Array:
    """Where the points at `offsets_s` in a beat at the usual rate lie in one at another."""
    stretch = (interval_s / USUAL_INTERVAL_S) ** _RATE_POWER
    return offsets_s + np.maximum(offsets_s - _QRS_END_S, 0) * (stretch - 1)


def at_usual_rate(offsets_s: Array, interval_s: Array) -> Array:
    """The inverse of `at_rate`."""
    return at_rate(offsets_s, USUAL_INTERVAL_S**2 / interval_s)


def own_span_s(interval_s: Array) -> tuple[Array, Array]:
    return -_OWN_BEFORE * interval_s, _OWN_AFTER * interval_s


def qrs_centres_s(near: Array) -> Array:
    """The centre of each complex's slope energy as a column, from its values at `NEAR_QRS_S`.

    Which of R and S is taller can change from one day to the next, and the peak then jumps. The centre does not.
    """
    slopes = near[:, 2:] - near[:, :-2]
    energy = (slopes / (np.abs(slopes).max(axis=1, keepdims=True) + 1e-30)) ** 2 + 1e-12
    times_s = NEAR_QRS_S[1:-1]
    centres_s = np.zeros((len(near), 1), np.float32)
    for _ in range(3):
        weights = energy * np.exp(-0.5 * ((times_s - centres_s) / 0.05) ** 2)
        centres_s = (weights @ times_s / weights.sum(axis=1))[:, None]
    return centres_s


def runs(rows: Array) -> list[Array]:
    """Neighbouring beats, about as many at a time as a probe has."""
    count = round(len(rows) / _BEATS_PER_RUN)
    return np.array_split(rows, count) if count > 1 else [rows]


def quiet_shapes(rows: Array) -> Shapes:
    """The shapes of all the runs in `rows`. Most runs have one, and an ectopic beat or an artifact adds another."""
    shapes, weights = zip(*(_remembered(run.tobytes()) for run in runs(rows.astype(np.float32))), strict=True)
    return Shapes(np.concatenate(shapes), np.concatenate(weights))


@lru_cache(maxsize=4096)
def _remembered(run: bytes) -> Shapes:
    """The identifier, its refits without some people and the key scheme all ask for the same runs."""
    return shapes_of_run(np.frombuffer(run, np.float32).reshape(-1, len(OFFSETS_S)))


def shapes_of_run(run: Array) -> Shapes:
    """Each beat is averaged with those like it, and of the means that come out the same, one is kept.

    The commonest comes first. A beat counts for more the more are like it, so that a spoilt one counts for little.
    """
    alike = np.exp((_correlations(run) - 1) / _ALIKE_WITHIN)
    np.fill_diagonal(alike, 1)  # even for a flat row
    support = alike.sum(axis=1)
    shares = alike * support
    means = shares @ run / shares.sum(axis=1, keepdims=True)
    stand_in = np.argmax((_correlations(means) > _SAME_ABOVE) * support, axis=1)
    weights = np.bincount(stand_in, np.sqrt(support - 0.9))
    kept = np.argsort(-weights, kind="stable")[: min(_MOST_SHAPES, np.count_nonzero(weights))]
    return Shapes(means[kept], weights[kept].astype(np.float32))


def _correlations(rows: Array) -> Array:
    rows = standardized(rows)
    return rows @ rows.T / rows.shape[1]
