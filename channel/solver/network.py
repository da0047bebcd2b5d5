"""The `network` model: the limb as a distributed circuit.

The limb is cut into slices, and the potential over each is a sum of harmonics. Where the cross-section changes,
current crosses only the face that both sides share, at each point by the difference between their two potentials.
This is mode matching: a change of shape scatters each harmonic into the others.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..anatomy.body import MATERIALS, Body
from ..terminals import Electrodes, PadPair
from ..waveform import Array
from .circuit import Circuit
from .interpolation import Admittivities, Solution, sweep
from .ladder import Joint, Ladder, Line, circuit_of
from .sections import Harmonics, Section, overlap

_METRES = 1e-3
_MOST_HARMONICS, _FEWEST_COUPLED, _MOST_COUPLED = 160, 4, 14
_HARMONICS_PER_PAD = 1.0  # for each pad's side that fits round the limb: finer ones average to nothing under it
_ON_ONE_RING = 6  # times as many, since between pairs side by side the fine harmonics do not die away


class _Span(NamedTuple):
    section: Section
    start_mm: float
    end_mm: float


class _Pads(NamedTuple):
    """Where the four pads lie along the limb, from the middle of the transmitting pair."""

    centres_mm: Array  # (port, pad)
    sides_mm: Array  # (port, 1)

    @property
    def edges_mm(self) -> Array:
        return self.centres_mm + np.multiply.outer([-0.5, 0.5], self.sides_mm)

    def distances_mm(self, along_mm: Array) -> Array:
        """From places along the limb to each pad's nearer edge, as (place, port, pad). Negative under a pad."""
        return np.abs(along_mm[:, None, None] - self.centres_mm) - self.sides_mm / 2


class _Grading(NamedTuple):
    """Slices are short at the pads and the joints, and grow away from them."""

    growth: float  # mm for each mm of distance
    longest: float  # as a share of the first harmonic's wavelength


# Between pairs in line, the first harmonic carries the signal, and the others matter only near a pad or a joint.
_FINE, _COARSE = _Grading(0.25, 1 / 60), _Grading(0.3, 1 / 10)
_SPREAD = np.linspace(0, 1, 65)


@dataclass(frozen=True, eq=False)
class Network:
    ladders: list[Ladder]
    admittivities: Admittivities

    def impedance_ohm(self, frequency_hz: Array) -> Array:
        return sweep(self.solve, self.admittivities, frequency_hz).impedance_ohm

    def circuit(self) -> Circuit:
        return circuit_of(self.ladders, self.admittivities)

    def solve(self, admittivities: Array) -> Solution:
        solutions = [ladder.solve(admittivities) for ladder in self.ladders]
        return Solution(*(np.sum(parts, axis=0) for parts in zip(*solutions, strict=True)))


def network(body: Body, electrodes: Electrodes) -> Network:
    pairs = electrodes.pairs
    sides_mm = np.array([[pair.side_mm] for pair in pairs])
    pads = _Pads(electrodes.centres_mm(body.path_cm)[..., 0], sides_mm)
    spans = _spans(body, pads)
    planes = {grading: [_planes_mm(span, spans, pads, grading) for span in spans] for grading in (_FINE, _COARSE)}
    ladders = []
    for harmonics, grading in _groups(spans, pads, electrodes):
        lines = [_line(span, cuts, pads, pairs, harmonics) for span, cuts in zip(spans, planes[grading], strict=True)]
        sides = zip(pairwise(spans), pairwise(lines), strict=True)
        joints = [_joint(one.section, other.section, *beside, harmonics) for (one, other), beside in sides]
        ladders.append(Ladder(lines, joints, 0 in harmonics.orders))
    return Network(ladders, body.admittivities)


def _groups(spans: list[_Span], pads: _Pads, electrodes: Electrodes) -> Iterator[tuple[Harmonics, _Grading]]:
    """The harmonics that the pads drive: the first odd ones, the first even ones, and the fine ones, each alone."""
    odd = np.arange(1, 2 * _coupled(spans, pads), 2)
    pads_round = max(span.section.turn_mm for span in spans) / pads.sides_mm.min()
    on_one_ring = np.abs(np.subtract.outer(*pads.centres_mm)).min() < pads.sides_mm.mean()
    pads_round *= _ON_ONE_RING if on_one_ring else 1
    highest = min(max(math.ceil(_HARMONICS_PER_PAD * pads_round), odd[-1] + 3), _MOST_HARMONICS)
    is_driven = {pair.layout == "along" for pair in electrodes.pairs}
    for is_cosine in (False, True) if electrodes.transmit.turn_deg else sorted(is_driven):
        even = np.arange(0 if is_cosine else 2, odd[-1] - 2 * electrodes.is_in_line, 2)
        yield Harmonics(odd[None], is_cosine), _FINE
        yield Harmonics(even[None], is_cosine), _COARSE if electrodes.is_in_line else _FINE
        fine = np.setdiff1d(np.arange(1, highest + 1), [*odd, *even])[:, None]
        yield Harmonics(fine, is_cosine), _FINE if on_one_ring else _COARSE


def _spans(body: Body, pads: _Pads) -> list[_Span]:
    """Where each cross-section begins and ends. Like neighbours are one."""
    ends = 10 * np.cumsum([0, *(segment.length_cm for segment in body.segments)])
    ends[[0, -1]] = pads.edges_mm.min() - 10 * body.overhang_cm, pads.edges_mm.max() + 10 * body.overhang_cm
    spans: list[_Span] = []
    for segment, (start, end) in zip(body.modelled_segments, pairwise(ends.round(6)), strict=True):
        section = Section.of(segment)
        if spans and spans[-1].section == section:
            start = spans.pop().start_mm
        if end > start:
            spans.append(_Span(section, start, end))
    return spans


def _coupled(spans: list[_Span], pads: _Pads) -> int:
    """How many odd harmonics it takes to draw the narrowest face, and the field of a pad that is near a joint."""
    turns = [span.section.turn_mm for span in spans]
    joints = np.array([span.start_mm for span in spans[1:]])
    nearest = (pads.distances_mm(joints) + 1.5 * pads.sides_mm).min(initial=np.inf)
    needed = max(3 * max(turns) / min(turns), 0.6 * max(turns) / nearest)
    return min(max(round(needed), _FEWEST_COUPLED), _MOST_COUPLED)


def _planes_mm(span: _Span, spans: list[_Span], pads: _Pads, grading: _Grading) -> Array:
    """Where a span is cut into slices."""
    joints = np.array([each.start_mm for each in spans[1:]])
    at_joints = min(each.section.turn_mm for each in spans) * _FINE.longest
    at_pads = np.minimum(pads.sides_mm / 4, at_joints)
    pad_edges = pads.edges_mm.ravel().clip(span.start_mm, span.end_mm)
    marks = np.unique(np.round([span.start_mm, *pad_edges, span.end_mm], 6))
    planes = [marks[:1]]
    for start, end in pairwise(marks):
        z = start + (end - start) * (1 - np.cos(np.pi * _SPREAD)) / 2
        near_pads = (at_pads + grading.growth * np.maximum(pads.distances_mm(z), 0)).min(axis=(1, 2))
        from_joint = np.abs(z[:, None] - joints).min(axis=1, initial=np.inf)
        step = np.minimum(near_pads, at_joints + grading.growth * from_joint)
        if 0 < (start + end) / 2 < pads.centres_mm[1].mean():
            step = np.minimum(step, grading.longest * span.section.turn_mm)
        slices = np.append(0, np.cumsum(np.diff(z) * 2 / (step[1:] + step[:-1])))
        count = math.ceil(slices[-1] - 1e-6) or 1
        planes.append(np.interp(np.arange(1, count + 1) * slices[-1] / count, slices, z))
    return np.concatenate(planes)


def _line(span: _Span, planes_mm: Array, pads: _Pads, pairs: Sequence[PadPair], harmonics: Harmonics) -> Line:
    lengths, middles = np.diff(planes_mm), (planes_mm[1:] + planes_mm[:-1]) / 2
    # The two pads of a pair differ in sign either round the limb or along it.
    weights = np.array([[1, -1] if pair.layout == "along" else [1, 0] for pair in pairs]) / pads.sides_mm
    along_pads = ((pads.distances_mm(middles) < 0) * weights).sum(axis=-1) * lengths[:, None]
    under_pads = np.stack([span.section.under_pads(harmonics, pair) for pair in pairs], axis=-1)
    conduction = span.section.conduction(harmonics)
    blocks = 1 if span.section.is_flat else harmonics.orders.shape[1]  # only a slab's edges couple its harmonics
    return Line(lengths * _METRES, conduction.across, conduction.along * _METRES**2, along_pads, under_pads, blocks)


def _joint(one: Section, other: Section, before: Line, after: Line, harmonics: Harmonics) -> Joint:
    x, y, area_mm2 = overlap(one, other, harmonics.orders.max())
    halves_m = np.array([before.lengths_m[-1], after.lengths_m[0]]) / 2
    shape_m = area_mm2 * _METRES**2 / halves_m.sum()
    drop = np.concatenate([one.potentials(harmonics, x, y), -other.potentials(harmonics, x, y)], axis=-1)
    drop *= np.sqrt(shape_m)[:, None]
    pairs, patch = np.unique(
        one.material_along(x, y) * len(MATERIALS) + other.material_along(x, y), return_inverse=True
    )
    drops = (drop.compress(patch == index, axis=1) for index in range(len(pairs)))
    matrices = np.array([each.swapaxes(1, 2) @ each for each in drops])
    return Joint(np.transpose(np.divmod(pairs, len(MATERIALS))), halves_m / halves_m.sum(), matrices)
