"""A limb as a ladder: slices of nodes, each joined only to the next.

A run of slices with one cross-section is a multiconductor transmission line. Modal decomposition splits it into
ladders of single nodes, so only the slices beside a joint ever meet in one matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..anatomy.body import MATERIALS, MUSCLE
from ..waveform import Array
from .circuit import GROUND, Circuit
from .interpolation import Admittivities, Solution

_FIRST, _LAST, _PORTS = 0, 1, slice(2, 4)  # where current enters a line
_RESOLUTION = 1e-11
_PADS_FIRST = ["einsum_path", (0, 1), (0, 1)]


class Line(NamedTuple):
    """A multiconductor line: slices of one cross-section. The matrices are (material, group, node, node), in metres."""

    lengths_m: Array
    across: Array  # for each metre of a slice's length
    along: Array  # for one over the distance between the middles of two slices
    along_pads: Array  # (slice, port): each slice's share of a port's current
    under_pads: Array  # (group, node, port): each node's share of that
    blocks: int  # how many equal runs of nodes there are that do not touch each other

    @property
    def ports(self) -> Array:
        """As (slice, group, node, port)."""
        return np.einsum("sp,gnp->sgnp", self.along_pads, self.under_pads)

    @property
    def gaps_m(self) -> Array:
        return (self.lengths_m[1:] + self.lengths_m[:-1]) / 2


class Joint(NamedTuple):
    """From one line's last slice to the next one's first. In each patch, two materials are in series."""

    materials: Array  # (patch, 2)
    shares: Array  # of the way that lies in each of the two
    shape_m: Array  # (patch, group, node, node), over the nodes of both slices

    def admittivities(self, materials: Array) -> Array:
        return 1 / (self.shares / materials[:, self.materials]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Several groups of harmonics, which have the same slices and do not touch each other."""

    lines: list[Line]
    joints: list[Joint]
    is_floating: bool  # it holds the harmonic of order 0, which has no path to ground

    def solve(self, admittivities: Array) -> Solution:
        opened = [_OpenLine(line, admittivities, self.is_floating) for line in self.lines]
        joints = [_weighted(joint.shape_m, joint.admittivities(admittivities)) for joint in self.joints]
        if self.is_floating:  # the joints cancel each line's ground but the last, through which no current flows
            for joint, ground in zip(joints, (line.ground() for line in opened), strict=False):
                joint[..., : ground.shape[-1], : ground.shape[-1]] -= ground
        volts = [each.volts(*ends) for each, ends in zip(opened, _end_currents(opened, joints), strict=True)]
        impedance = sum(
            np.einsum("gna,fbgns,sa->fba", line.under_pads, part, line.along_pads, optimize=_PADS_FIRST)
            for line, part in zip(self.lines, volts, strict=True)
        )
        impedance = np.asarray(impedance)
        if self.is_floating:  # beside the constant mode a smaller Z21 is rounding noise, which cannot be interpolated
            impedance += _RESOLUTION * np.sqrt(impedance[:, :1, :1] * impedance[:, 1:, 1:])
        return Solution(impedance, -admittivities[..., None, None] * self._products(admittivities, volts))

    def _products(self, admittivities: Array, volts: list[Array]) -> Array:
        """-dZ / d admittivity by the adjoint method: the product of the two ports' fields over each material."""
        products = np.zeros((*admittivities.shape, 2, 2), complex)
        for line, part in zip(self.lines, volts, strict=True):
            products += _quadratic_form(line.across, part, line.lengths_m)
            products += _quadratic_form(line.along, np.diff(part), 1 / line.gaps_m)
        for joint, (before, after) in zip(self.joints, pairwise(volts), strict=True):
            beside = np.concatenate([before[..., -1:], after[..., :1]], axis=-2)
            patches = _quadratic_form(joint.shape_m, beside, np.ones(1))
            ratio = joint.admittivities(admittivities)[..., None] / admittivities[:, joint.materials]
            made_of = joint.materials[..., None] == np.arange(len(MATERIALS))
            products += np.einsum("fps,psm,fpab->fmab", joint.shares * ratio**2, made_of, patches)
        return products


class _OpenLine:
    """A line with both ends open. Its arrays begin with (frequency, group).

    A floating line has no impedance matrix, so its constant mode is grounded at the last slice.
    """

    def __init__(self, line: Line, admittivities: Array, is_floating: bool) -> None:
        across, along = _weighted(line.across, admittivities), _weighted(line.along, admittivities)
        decays, self._from_modes, self._to_modes = modes_of(across, along, line.blocks, is_floating)
        self._along, self._grounds = along, (decays == 0) / line.lengths_m.sum()
        sources = np.zeros((len(line.lengths_m), 4))
        sources[0, _FIRST], sources[-1, _LAST], sources[:, _PORTS] = 1, 1, line.along_pads
        self._profiles = _profiles(line, decays, self._grounds, sources)  # (frequency, group, mode, source, slice)
        self._pads = self._to_modes @ line.under_pads

    def ground(self) -> Array:
        """The nodal admittance of what grounds the last slice."""
        return self._along @ self._from_modes @ (self._grounds[..., None] * self._to_modes) @ self._along

    def impedance(self, to: int, source: int) -> Array:
        """From the currents into one end's nodes to the volts of one end's nodes."""
        return self._from_modes @ (self._profiles[..., source, -to, None] * self._to_modes)

    def driven(self, end: int) -> Array:
        """The volts of an end's nodes, for one ampere into each port."""
        return self._from_modes @ (self._profiles[..., _PORTS, -end] * self._pads)

    def volts(self, into_first: Array, into_last: Array) -> Array:
        """As (frequency, port, group, node, slice), for one ampere into each port and these currents at the ends."""
        drives = np.zeros((*self._profiles.shape[:3], 2, 4), complex)
        drives[..., _FIRST], drives[..., _LAST] = self._to_modes @ into_first, self._to_modes @ into_last
        drives[..., _PORTS] = self._pads[..., None] * np.eye(2)
        return self._from_modes[:, None] @ np.moveaxis(drives @ self._profiles, 3, 1)


def _weighted(matrices: Array, admittivities: Array) -> Array:
    return (admittivities @ matrices.reshape(len(matrices), -1)).reshape(len(admittivities), *matrices.shape[1:])


def modes_of(across: Array, along: Array, blocks: int, is_floating: bool) -> tuple[Array, Array, Array]:
    """Each mode's squared rate of decay, and the matrices from modes to nodal volts and from currents to modes.

    The first group of a floating line has one mode that is constant, whose rate is given as exactly 0.
    """
    size, shape = across.shape[-1] // blocks, across.shape
    split = (*shape[:2], blocks, size, blocks, size)
    across, along = (np.einsum("fgbibj->fgbij", matrix.reshape(split)) for matrix in (across, along))
    decays, from_modes = np.linalg.eig(np.linalg.solve(along, across))
    to_modes = np.linalg.inv(along @ from_modes)
    whole = np.zeros((2, *split), complex)
    np.einsum("hfgbibj->hfgbij", whole)[:] = from_modes, to_modes
    decays = decays.reshape(shape[:-1])
    if is_floating:
        np.put_along_axis(decays[:, 0], np.abs(decays[:, 0]).argmin(axis=-1, keepdims=True), 0, axis=-1)
    return decays, whole[0].reshape(shape), whole[1].reshape(shape)


def _profiles(line: Line, decays: Array, grounds: Array, sources: Array) -> Array:
    """Each mode's volts along the line for each column of `sources`.

    This is the Thomas algorithm in a form without subtraction, which keeps the digits of a signal however far it falls.
    """
    links = np.append(1 / line.gaps_m, 0)
    shunts = np.multiply.outer(line.lengths_m, decays.ravel())
    shunts[-1] += grounds.ravel()
    volts = np.empty((*sources.shape, decays.size), complex)
    passed = np.empty_like(shunts)  # the share of a slice's current that its link takes on to the next
    behind, arriving = 0, 0
    for index, link in enumerate(links):
        seen = shunts[index] + behind
        ohms = 1 / (seen + link)
        volts[index] = (sources[index, :, None] + arriving) * ohms
        passed[index] = link * ohms
        behind, arriving = seen * passed[index], volts[index] * link
    for index in reversed(range(len(links) - 1)):
        volts[index] += passed[index] * volts[index + 1]
    return np.ascontiguousarray(volts.T).reshape(*decays.shape, *sources.shape[::-1])


def _end_currents(lines: list[_OpenLine], joints: list[Array]) -> list[tuple[Array, Array]]:
    """What the joints feed into the first and the last slice of each line, for one ampere into each port.

    All that lies behind a joint is one Thevenin source, which is carried forward from joint to joint.
    """
    volts, ohms = lines[0].driven(_LAST), lines[0].impedance(_LAST, _LAST)
    size, nothing = ohms.shape[-1], np.zeros_like(volts)
    fed = []  # the joint's currents for each port, then for each ampere into the next line's far end
    for joint, line in zip(joints, lines[1:], strict=True):
        loaded = [ohms @ joint[..., :size, :], line.impedance(_FIRST, _FIRST) @ joint[..., size:, :]]
        unloaded = np.block([[volts, np.zeros_like(ohms)], [line.driven(_FIRST), line.impedance(_FIRST, _LAST)]])
        fed.append(-joint @ np.linalg.solve(np.eye(2 * size) + np.concatenate(loaded, axis=-2), unloaded))
        onward = line.impedance(_LAST, _FIRST) @ fed[-1][..., size:, :]
        volts, ohms = line.driven(_LAST) + onward[..., :2], line.impedance(_LAST, _LAST) + onward[..., 2:]
    ends, into_last = [], nothing
    for joint_currents in reversed(fed):
        currents = joint_currents[..., :2] + joint_currents[..., 2:] @ into_last
        ends.append((currents[..., size:, :], into_last))
        into_last = currents[..., :size, :]
    return [(nothing, into_last), *reversed(ends)]


def _quadratic_form(matrices: Array, volts: Array, weights: Array) -> Array:
    """The weighted sum over slices of v' M v, as (frequency, material, port, port)."""
    outer = (volts * weights)[:, :, None] @ volts[:, None].swapaxes(-1, -2)
    sums = matrices.reshape(len(matrices), -1) @ outer.reshape(4 * len(volts), -1).T
    return sums.reshape(-1, len(volts), 2, 2).swapaxes(0, 1)


def circuit_of(ladders: list[Ladder], admittivities: Admittivities) -> Circuit:
    """The same ladders branch by branch. Where harmonics or the nodes of a shell are coupled, some are negative."""
    joints = [joint for ladder in ladders for joint in ladder.joints]
    patches = [" to ".join(MATERIALS[material] for material in pair) for joint in joints for pair in joint.materials]

    def with_joints(frequency_hz: Array) -> Array:
        materials = admittivities(frequency_hz)
        return np.hstack([materials, *(joint.admittivities(materials) for joint in joints)])

    branches: list[_Branches] = []
    ports = []
    first_node, first_patch = 0, len(MATERIALS)
    for ladder in ladders:
        ladder_ports = np.concatenate([line.ports for line in ladder.lines]).swapaxes(0, 1)
        nodes = first_node + np.arange(ladder_ports[..., 0].size).reshape(ladder_ports.shape[:-1])
        branches += _ladder_branches(ladder, nodes.swapaxes(0, 1), first_patch)
        if ladder.is_floating:  # a simulator needs a ground, through which no current flows
            branches.append(_Branches(*map(np.atleast_1d, (first_node, GROUND, MUSCLE, 1.0))))
        ports.append(ladder_ports.reshape(-1, 2))
        first_node += nodes.size
        first_patch += sum(len(joint.materials) for joint in ladder.joints)
    one, other, tissue, shape_m = (np.concatenate(column) for column in zip(*branches, strict=True))
    return Circuit((*MATERIALS, *patches), np.array([one, other]), tissue, shape_m, np.vstack(ports), with_joints)


class _Branches(NamedTuple):
    one: Array
    other: Array
    tissue: Array
    shape_m: Array


def _ladder_branches(ladder: Ladder, nodes: Array, first_patch: int) -> Iterator[_Branches]:
    """`nodes` numbers the ladder's nodes, as (slice, group, node)."""
    parts = np.split(nodes, np.cumsum([len(line.lengths_m) for line in ladder.lines])[:-1])
    for line, part in zip(ladder.lines, parts, strict=True):
        yield _branches(line.across, part, line.lengths_m)
        link = np.block([[line.along, -line.along], [-line.along, line.along]])
        yield _branches(link, np.concatenate([part[:-1], part[1:]], axis=-1), 1 / line.gaps_m)
    for joint, (before, after) in zip(ladder.joints, pairwise(parts), strict=True):
        found = _branches(joint.shape_m, np.concatenate([before[-1:], after[:1]], axis=-1), np.ones(1))
        yield found._replace(tissue=found.tissue + first_patch)
        first_patch += len(joint.materials)


def _branches(matrices: Array, nodes: Array, weights: Array) -> _Branches:
    """The branches that have these symmetric nodal matrices, once for each slice of `nodes` with its weight."""
    to_ground = matrices.sum(axis=-1)[..., None] * np.eye(matrices.shape[-1])
    shapes = to_ground - np.triu(matrices, 1)
    # Orthogonal harmonics leave only rounding errors between them.
    tissue, group, row, column = np.nonzero(np.abs(shapes) > 1e-13 * np.abs(matrices).max(axis=-1, keepdims=True))
    other = np.where(row == column, GROUND, nodes[:, group, column])
    shape_m = np.outer(weights, shapes[tissue, group, row, column])
    return _Branches(nodes[:, group, row].ravel(), other.ravel(), np.tile(tissue, len(nodes)), shape_m.ravel())
