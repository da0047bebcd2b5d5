"""The `network` model: the limb as a distributed circuit.

The limb is cut into slices, and the potential over each is a sum of harmonics. Where the cross-section changes,
current crosses only the face that both sides share, at each point by the difference between their two potentials.
This is mode matching: a change of shape scatters each harmonic into the others.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..anatomy.body import MATERIALS, Body
from ..terminals import Electrodes
from ..waveform import Array
from .circuit import Circuit
from .interpolation import Admittivities, Solution, sweep
from .ladder import Joint, Ladder, Line, circuit_of
from .sections import Section, overlap

_METRES = 1e-3
_MOST_HARMONICS, _FEWEST_COUPLED, _MOST_COUPLED = 160, 4, 14
_HARMONICS_PER_PAD = 1.0  # for each pad's side that fits round the limb: finer ones average to nothing under it


class _Span(NamedTuple):
    section: Section
    start_mm: float
    end_mm: float


class _Grading(NamedTuple):
    """Slices are short at the pads and the joints, and grow away from them."""

    growth: float  # mm for each mm of distance
    longest: float  # as a share of the first harmonic's wavelength


# The first harmonic carries the signal over the whole path. The others matter only near a pad or a joint.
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
    spans = _spans(body, electrodes)
    coupled = _coupled(spans, body, electrodes)
    odd = np.arange(1, 2 * coupled, 2)
    even = np.arange(2, odd[-1] - 2, 2)  # these die sooner, since they change sign through the limb's depth
    pads_round = max(span.section.turn_mm for span in spans) / electrodes.side_mm
    highest = min(max(math.ceil(_HARMONICS_PER_PAD * pads_round), odd[-1] + 3), _MOST_HARMONICS)
    uncoupled = np.setdiff1d(np.arange(1, highest + 1), [*odd, *even])
    groups = [(odd[None], _FINE), (even[None], _COARSE), (uncoupled[:, None], _COARSE)]
    ladders = []
    for harmonics, grading in groups:
        planes = [_planes_mm(span, spans, body, electrodes, grading) for span in spans]
        lines = [_line(span, cuts, body, electrodes, harmonics) for span, cuts in zip(spans, planes, strict=True)]
        sides = zip(pairwise(spans), pairwise(lines), strict=True)
        joints = [_joint(one.section, other.section, *beside, harmonics) for (one, other), beside in sides]
        ladders.append(Ladder(lines, joints))
    return Network(ladders, body.admittivities)


def _spans(body: Body, electrodes: Electrodes) -> list[_Span]:
    """Where each cross-section begins and ends, from the middle of the transmitting pads. Like neighbours are one."""
    beyond = electrodes.side_mm / 2 + 10 * body.overhang_cm
    ends = 10 * np.cumsum([0, *(segment.length_cm for segment in body.segments)]) + [-beyond, 0, 0, beyond]
    spans: list[_Span] = []
    for segment, (start, end) in zip(body.modelled_segments, pairwise(ends.round(6)), strict=True):
        section = Section.of(segment)
        if spans and spans[-1].section == section:
            start = spans.pop().start_mm
        if end > start:
            spans.append(_Span(section, start, end))
    return spans


def _coupled(spans: list[_Span], body: Body, electrodes: Electrodes) -> int:
    """How many odd harmonics it takes to draw the narrowest face, and the field of a pad that is near a joint."""
    turns = [span.section.turn_mm for span in spans]
    pads = (0, 10 * body.path_cm)
    nearest = min((abs(span.start_mm - pad) for span in spans[1:] for pad in pads), default=math.inf)
    needed = max(3 * max(turns) / min(turns), 0.6 * max(turns) / (nearest + electrodes.side_mm))
    return min(max(round(needed), _FEWEST_COUPLED), _MOST_COUPLED)


def _planes_mm(span: _Span, spans: list[_Span], body: Body, electrodes: Electrodes, grading: _Grading) -> Array:
    """Where a span is cut into slices."""
    path, half = 10 * body.path_cm, electrodes.side_mm / 2
    joints = np.array([each.start_mm for each in spans[1:]])
    at_joints = min(each.section.turn_mm for each in spans) * _FINE.longest
    at_pads = min(half / 2, at_joints)
    pad_edges = np.clip([-half, half, path - half, path + half], span.start_mm, span.end_mm)
    marks = np.unique(np.round([span.start_mm, *pad_edges, span.end_mm], 6))
    planes = [marks[:1]]
    for start, end in pairwise(marks):
        z = start + (end - start) * (1 - np.cos(np.pi * _SPREAD)) / 2
        from_pad = np.maximum(np.minimum(np.abs(z), np.abs(z - path)) - half, 0)
        from_joint = np.abs(z[:, None] - joints).min(axis=1, initial=np.inf)
        step = np.minimum(at_pads + grading.growth * from_pad, at_joints + grading.growth * from_joint)
        if 0 < (start + end) / 2 < path:
            step = np.minimum(step, grading.longest * span.section.turn_mm)
        slices = np.append(0, np.cumsum(np.diff(z) * 2 / (step[1:] + step[:-1])))
        count = math.ceil(slices[-1] - 1e-6) or 1
        planes.append(np.interp(np.arange(1, count + 1) * slices[-1] / count, slices, z))
    return np.concatenate(planes)


def _line(span: _Span, planes_mm: Array, body: Body, electrodes: Electrodes, harmonics: Array) -> Line:
    lengths, middles = np.diff(planes_mm), (planes_mm[1:] + planes_mm[:-1]) / 2
    covered = np.abs(middles[:, None] - [0, 10 * body.path_cm]) < electrodes.side_mm / 2
    along_pads = covered * lengths[:, None] / electrodes.side_mm
    under_pads = span.section.under_pads(harmonics, electrodes.spacing_mm, electrodes.side_mm)
    conduction = span.section.conduction(harmonics)
    blocks = 1 if span.section.is_flat else harmonics.shape[1]  # only a slab's edges couple its harmonics
    return Line(lengths * _METRES, conduction.across, conduction.along * _METRES**2, along_pads, under_pads, blocks)


def _joint(one: Section, other: Section, before: Line, after: Line, harmonics: Array) -> Joint:
    x, y, area_mm2 = overlap(one, other, harmonics.max())
    halves_m = np.array([before.lengths_m[-1], after.lengths_m[0]]) / 2
    shape_m = area_mm2 * _METRES**2 / halves_m.sum()
    drop = np.concatenate([one.potentials(harmonics, x, y), -other.potentials(harmonics, x, y)], axis=-1)
    drop *= np.sqrt(shape_m)[:, None]
    pairs, patch = np.unique(
        one.material_along(x, y) * len(MATERIALS) + other.material_along(x, y), return_inverse=True
    )
    drops = (drop[:, patch == index] for index in range(len(pairs)))
    matrices = np.array([each.swapaxes(1, 2) @ each for each in drops])
    return Joint(np.transpose(np.divmod(pairs, len(MATERIALS))), halves_m / halves_m.sum(), matrices)
