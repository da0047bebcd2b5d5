"""The real mean beats that the embedding's training starts from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..beats.finding import Beats
from ..beats.marks import standardized
from ..denoisers.classical import unchanged
from ..ecg import Array, Ecg, spread_out
from ..identifiers.embedding.encoders import unit
from ..identifiers.embedding.preprocessing import (
    BAND_HZ,
    NEAR_QRS_S,
    at_rate,
    local_intervals_s,
    qrs_centres_s,
    shapes_of_run,
)
from ..progress import track
from ..receiver import Receiver
from .corpus import Source

RATE_HZ = 250.0
TIMES_S = (np.arange(-88, 137) / RATE_HZ).astype(np.float32)  # wider than the networks see, to leave room to stretch
_FEWEST_BEATS, _BEATS_PER_RUN, _MOST_RUNS = 6, 10, 12
_USUAL_ABOVE = 0.85  # as a correlation
_NEIGHBOURS = 20


def between(start_s: float, end_s: float) -> slice:
    return slice(*np.searchsorted(TIMES_S, [start_s, end_s]))


_P_TO_T, _LEVEL, _QRS, _T_WAVE = between(-0.25, 0.41), between(-0.08, -0.05), between(-0.05, 0.07), between(0.15, 0.36)


class _Heart(NamedTuple):
    source: Source
    runs: Array  # (run, lead, time)


@dataclass(frozen=True, eq=False)
class Hearts:
    """The mean beat of each run, one recording's after another's, at the usual heart rate."""

    along: Array  # (run, time) in lead I, or in the only lead
    across: Array  # at right angles to lead I in the frontal plane, where there are two leads
    first_runs: Array
    run_counts: Array
    people: Array
    has_two_leads: Array
    is_holter: Array
    is_ordinary: Array  # with an upright T wave, as most people have between their hands
    usual_along: Array  # (recording, time)
    usual_across: Array
    neighbours: Array  # for each recording, some with two leads that look like it in lead I


def hearts_of(sources: Sequence[Source]) -> Hearts:
    """From sources at `RATE_HZ`. Those without two runs of usual beats are left out."""
    hearts = list(_hearts(sources))
    counts = np.array([len(heart.runs) for heart in hearts])
    firsts = np.cumsum(counts) - counts
    runs = np.concatenate([heart.runs[:, [0, -1]] for heart in hearts])
    along, across = runs[:, 0], (2 * runs[:, 1] - runs[:, 0]) / 3**0.5
    usual_along, usual_across = (
        np.add.reduceat(x, firsts) / counts[:, None].astype(np.float32) for x in (along, across)
    )
    has_two_leads = np.array([len(heart.source.leads) == 2 for heart in hearts])
    is_holter = np.array([heart.source.person.startswith("qtdb/") for heart in hearts])
    may_be_healthy = np.array([heart.source.healthy is not False for heart in hearts])
    return Hearts(
        along=along,
        across=across,
        first_runs=firsts,
        run_counts=counts,
        people=np.array([heart.source.person for heart in hearts]),
        has_two_leads=has_two_leads,
        is_holter=is_holter,
        is_ordinary=has_upright_t_wave(usual_along) & may_be_healthy & ~is_holter,
        usual_along=usual_along,
        usual_across=usual_across,
        neighbours=_neighbours(usual_along, has_two_leads),
    )


def has_upright_t_wave(beats: Array) -> Array:
    top, bottom = beats[:, _T_WAVE].max(axis=1), beats[:, _T_WAVE].min(axis=1)
    return (top > 0.12 * np.ptp(beats[:, _QRS], axis=1)) & (top > -2 * bottom)


def _hearts(sources: Sequence[Source]) -> Iterator[_Heart]:
    for source in track(sources, "finding the beats to train on", len(sources)):
        runs = _usual_runs(source)
        if len(runs) >= 2:
            yield _Heart(source, _upright(runs) if source.person.startswith("challenge-2017/") else runs)


def _usual_runs(source: Source) -> Array:
    """Each run's commonest beat, as (run, lead, time). An ectopic beat would only teach noise."""
    leads = [Ecg(lead, RATE_HZ) for lead in source.leads]
    strongest = int(np.argmax(np.percentile(np.abs(np.diff(source.leads)), 99, axis=1)))
    times_s = Receiver(unchanged, blanks_overloads=False).beats([leads[strongest]])[0].times_s
    times_s = times_s[(times_s > 0.25) & (times_s < leads[0].duration_s - 0.4)]
    if len(times_s) < _FEWEST_BEATS:
        return np.empty(0)
    beats = [Beats(lead, times_s).filtered(*BAND_HZ) for lead in leads]
    offsets_s = qrs_centres_s(beats[strongest].at(NEAR_QRS_S)) + at_rate(TIMES_S, local_intervals_s(beats[0]))
    rows = np.hstack([own.at(offsets_s) for own in beats])
    parts = np.array_split(rows, max(2, len(rows) // _BEATS_PER_RUN))
    means = [shapes_of_run(parts[index]).rows[0] for index in spread_out(np.arange(len(parts)), _MOST_RUNS)]
    runs = np.reshape(means, (len(means), len(leads), -1))
    runs -= runs[..., _LEVEL].mean(axis=-1, keepdims=True)
    shapes = standardized(runs[..., _P_TO_T].reshape(len(runs), -1))
    return runs[shapes @ standardized(np.median(shapes, axis=0)) / shapes.shape[1] > _USUAL_ABOVE]


def _upright(runs: Array) -> Array:
    """Many people held their recorder the wrong way round, which turns both the QRS complex and the T wave."""
    usual = runs.mean(axis=(0, 1))
    is_turned = usual[_QRS].max() + usual[_QRS].min() < 0 and usual[_T_WAVE].mean() < 0
    return -runs if is_turned else runs


def _neighbours(usual_along: Array, has_two_leads: Array) -> Array:
    shapes, lenders = unit(usual_along[:, _P_TO_T]), np.flatnonzero(has_two_leads)
    likeness = shapes @ shapes[lenders].T
    likeness[lenders, np.arange(len(lenders))] = -1
    return lenders[np.argpartition(-likeness, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]]
