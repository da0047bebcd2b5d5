"""Ladders spelt out branch by branch, for SPICE and for whoever wants the circuit itself."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..anatomy.body import MATERIALS
from ..waveform import Array
from .circuit import GROUND, Circuit
from .interpolation import Admittivities
from .ladder import Ladder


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
        ladder_ports = np.concatenate([stretch.ports for stretch in ladder.stretches]).swapaxes(0, 1)
        nodes = first_node + np.arange(ladder_ports[..., 0].size).reshape(ladder_ports.shape[:-1])
        branches += _ladder_branches(ladder, nodes.swapaxes(0, 1), first_patch)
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
    parts = np.split(nodes, np.cumsum([len(stretch.lengths_m) for stretch in ladder.stretches])[:-1])
    for stretch, part in zip(ladder.stretches, parts, strict=True):
        yield _branches(stretch.across, part, stretch.lengths_m)
        link = np.block([[stretch.along, -stretch.along], [-stretch.along, stretch.along]])
        yield _branches(link, np.concatenate([part[:-1], part[1:]], axis=-1), 1 / stretch.gaps_m)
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
