"""The corpus of real ensemble-averaged beats on which the embedding is trained."""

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
    block_averages,
    local_intervals_s,
    qrs_centres_s,
)
from ..progress import track
from ..receiver import Receiver
from .corpus import Source

RATE_HZ = 250.0
TIMES_S = (np.arange(-88, 137) / RATE_HZ).astype(np.float32)  # wider than the networks see, to leave room to stretch
_FEWEST_BEATS, _BEATS_PER_BLOCK, _MOST_BLOCKS = 6, 10, 12
_DOMINANT_ABOVE = 0.85  # as a correlation
_NEIGHBOURS = 20


def between(start_s: float, end_s: float) -> slice:
    return slice(*np.searchsorted(TIMES_S, [start_s, end_s]))


_P_TO_T, _LEVEL, _QRS, _T_WAVE = between(-0.25, 0.41), between(-0.08, -0.05), between(-0.05, 0.07), between(0.15, 0.36)


class _Record(NamedTuple):
    source: Source
    blocks: Array  # (block, lead, time)


@dataclass(frozen=True, eq=False)
class BeatCorpus:
    """The averaged beat of each block of beats, one recording after another, at the reference heart rate."""

    along: Array  # (block, time) in lead I, or in the only lead
    across: Array  # at right angles to lead I in the frontal plane, where there are two leads
    first_blocks: Array
    block_counts: Array
    people: Array
    has_two_leads: Array
    is_holter: Array
    is_ordinary: Array  # with an upright T wave, as most people have between their hands
    mean_along: Array  # (recording, time)
    mean_across: Array
    neighbours: Array  # for each recording, some with two leads that look like it in lead I


def beat_corpus(sources: Sequence[Source]) -> BeatCorpus:
    """Build it from sources at `RATE_HZ`. Those without two blocks of their dominant morphology are left out."""
    records = list(_records(sources))
    if len(records) < 2:
        raise ValueError("under two recordings have enough regular beats to train on. Record for 20 s or more.")
    counts = np.array([len(record.blocks) for record in records])
    firsts = np.cumsum(counts) - counts
    blocks = np.concatenate([record.blocks[:, [0, -1]] for record in records])
    along, across = blocks[:, 0], (2 * blocks[:, 1] - blocks[:, 0]) / 3**0.5
    mean_along, mean_across = (np.add.reduceat(x, firsts) / counts[:, None].astype(np.float32) for x in (along, across))
    has_two_leads = np.array([len(record.source.leads) == 2 for record in records])
    is_holter = np.array([record.source.person.startswith("qtdb/") for record in records])
    may_be_healthy = np.array([record.source.healthy is not False for record in records])
    return BeatCorpus(
        along=along,
        across=across,
        first_blocks=firsts,
        block_counts=counts,
        people=np.array([record.source.person for record in records]),
        has_two_leads=has_two_leads,
        is_holter=is_holter,
        is_ordinary=has_upright_t_wave(mean_along) & may_be_healthy & ~is_holter,
        mean_along=mean_along,
        mean_across=mean_across,
        neighbours=_neighbours(mean_along, has_two_leads),
    )


def mean_beats(sources: Sequence[Source]) -> dict[str, Array]:
    """Each person's dominant beat in their first lead, at `TIMES_S`."""
    return {record.source.person: record.blocks[:, 0].mean(axis=0) for record in _records(sources)}


def has_upright_t_wave(beats: Array) -> Array:
    top, bottom = beats[:, _T_WAVE].max(axis=1), beats[:, _T_WAVE].min(axis=1)
    return (top > 0.12 * np.ptp(beats[:, _QRS], axis=1)) & (top > -2 * bottom)


def _records(sources: Sequence[Source]) -> Iterator[_Record]:
    for source in track(sources, "finding the beats to train on", len(sources)):
        blocks = _dominant_beats(source)
        if len(blocks) >= 2:
            yield _Record(source, _upright(blocks) if source.person.startswith("challenge-2017/") else blocks)


def _dominant_beats(source: Source) -> Array:
    """Each block's dominant morphology, as (block, lead, time). An ectopic beat would only teach noise."""
    leads = [Ecg(lead, RATE_HZ) for lead in source.leads]
    strongest = int(np.argmax(np.percentile(np.abs(np.diff(source.leads)), 99, axis=1)))
    times_s = Receiver(unchanged, blanks_overloads=False).beats([leads[strongest]])[0].times_s
    times_s = times_s[(times_s > 0.25) & (times_s < leads[0].duration_s - 0.4)]
    if len(times_s) < _FEWEST_BEATS:
        return np.empty(0)
    beats = [Beats(lead, times_s).filtered(*BAND_HZ) for lead in leads]
    offsets_s = qrs_centres_s(beats[strongest].at(NEAR_QRS_S)) + at_rate(TIMES_S, local_intervals_s(beats[0]))
    rows = np.hstack([own.at(offsets_s) for own in beats])
    parts = np.array_split(rows, max(2, len(rows) // _BEATS_PER_BLOCK))
    means = [block_averages(parts[index]).rows[0] for index in spread_out(np.arange(len(parts)), _MOST_BLOCKS)]
    blocks = np.reshape(means, (len(means), len(leads), -1))
    blocks -= blocks[..., _LEVEL].mean(axis=-1, keepdims=True)
    shapes = standardized(blocks[..., _P_TO_T].reshape(len(blocks), -1))
    return blocks[shapes @ standardized(np.median(shapes, axis=0)) / shapes.shape[1] > _DOMINANT_ABOVE]


def _upright(blocks: Array) -> Array:
    """Many people held their recorder the wrong way round, which inverts both the QRS complex and the T wave."""
    mean = blocks.mean(axis=(0, 1))
    is_inverted = mean[_QRS].max() + mean[_QRS].min() < 0 and mean[_T_WAVE].mean() < 0
    return -blocks if is_inverted else blocks


def _neighbours(mean_along: Array, has_two_leads: Array) -> Array:
    """Where no one has a second lead, a similar person's beat stands in for it."""
    shapes, donors = unit(mean_along[:, _P_TO_T]), np.flatnonzero(has_two_leads | ~has_two_leads.any())
    count = min(_NEIGHBOURS, len(donors) - 1)
    similarity = shapes @ shapes[donors].T
    similarity[donors, np.arange(len(donors))] = -1
    return donors[np.argpartition(-similarity, count, axis=1)[:, :count]]
