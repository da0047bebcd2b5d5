"""A 3-D finite-volume solve of a limb, which shares nothing with the network model but sizes and tissue data.

The cells are squares across the limb, averaged over sample points so that curved and thin layers need not fall on
their faces. Each segment is solved exactly, by the eigenvectors of its slicing, and the currents through the joints
are found by iteration. The parts of the potential that are even and odd about each of the section's two planes of
symmetry are solved apart, so a quarter of the section is enough.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

SAMPLES = 8  # along each side of a cell
OUTSIDE = 4


class Grid(NamedTuple):
    cell_mm: float
    size: int  # cells along each side

    def samples(self):
        """Their x and y, as (cell in x, sample in x, cell in y, sample in y)."""
        line = ((np.arange(self.size * SAMPLES) + 0.5) * self.cell_mm / SAMPLES).reshape(self.size, SAMPLES)
        return np.broadcast_arrays(line[:, :, None, None], line[None, None])


class Pad(NamedTuple):
    port: int
    sign: int
    side_mm: float
    along_mm: float
    across_mm: float
    turn_rad: float


def pads_of(channel):
    """Of a pair along the limb, the positive pad is the one nearer to the other pair."""
    for (port, pair), sign in product(enumerate(channel.electrodes.pairs), (1, -1)):
        offset_mm, middle_mm = sign * pair.spacing_mm / 2, 10 * channel.body.path_cm * port
        place = (middle_mm + offset_mm * (-1) ** port, 0) if pair.layout == "along" else (middle_mm, offset_mm)
        yield Pad(port, sign, pair.side_mm, *place, np.radians(pair.turn_deg))


def field_z(channel, frequency_hz, cell_mm):
    """The tissue's Z11 and Z21, in ohms."""
    body, pads = channel.body, list(pads_of(channel))
    grid = Grid(cell_mm, int(max(segment.width_mm for segment in body.segments) / 2 / cell_mm) + 2)
    ends = 10 * np.cumsum([0.0, *(segment.length_cm for segment in body.segments)])
    ends[[0, -1]] = min(edges_mm(pads)) - 10 * body.overhang_cm, max(edges_mm(pads)) + 10 * body.overhang_cm
    spans = [(segment, span) for segment, span in zip(body.segments, pairwise(ends), strict=True) if span[1] > span[0]]
    total = 0
    for is_odd in product((False, True), repeat=2):  # in x, and in y
        if not pads[0].turn_rad and is_odd[0] != bool(pads[0].across_mm):
            continue  # the transmitter does not drive this part
        blocks = [Block(channel, frequency_hz, grid, *span, ends[1:3], is_odd) for span in spans]
        # With all the pads folded into it, a quarter holds four times that part's potential.
        total += joined(blocks, grid, is_floating=not any(is_odd)) / 4
        del blocks  # gigabytes, on a fine grid
    return total


def edges_mm(pads):
    return [pad.along_mm + side * pad.side_mm / 2 for pad in pads for side in (-1, 1)]


def layers_at(segment, x, y):
    """0 in bone, 1 in muscle, 2 in fat and 3 in skin. The last two wrap a slab's edges."""
    bone, muscle, fat, skin = segment.layers_mm
    if segment.shape == "round":
        depth, in_bone = segment.width_mm / 2 - np.hypot(x, y), np.hypot(x, y) < bone
    else:
        depth, in_bone = np.minimum(segment.width_mm / 2 - x, bone + muscle + fat + skin - y), y < bone
    return np.select([depth <= 0, depth < skin, depth < skin + fat, in_bone], [OUTSIDE, 3, 2, 0], 1)


def face_conductances(admittivity):
    """From each cell to the next in x: the samples in series along each line, and the lines that cross in parallel."""
    size = len(admittivity)
    lines = admittivity.reshape(size * SAMPLES, size, SAMPLES)
    # The first face is the plane of symmetry, whose other half mirrors this one.
    lines = np.concatenate([lines[: SAMPLES // 2][::-1], lines[: -SAMPLES // 2]]).reshape(size, SAMPLES, size, SAMPLES)
    inside = lines != 0
    resistance = np.divide(1, lines, out=np.zeros_like(lines), where=inside).sum(axis=1)
    crosses = inside[:, SAMPLES // 2 - 1] & inside[:, SAMPLES // 2]
    return np.divide(inside.sum(axis=1), resistance, out=np.zeros_like(resistance), where=crosses).mean(axis=-1)


class Block:
    """One segment, with no current through its ends but what is injected."""

    def __init__(self, channel, frequency_hz, grid, segment, span, joints_mm, is_odd):
        bone, muscle, fat, skin, muscle_along = channel.body.admittivities(np.array([frequency_hz]))[0] * 1e-3
        layers = layers_at(segment, *grid.samples())
        across = np.array([bone, muscle, fat, skin, 0])[layers]
        self.along = np.array([bone, muscle_along, fat, skin, 0])[layers]
        to_left, to_below = face_conductances(across), face_conductances(across.transpose(2, 3, 0, 1)).T
        inside = (to_left != 0) | (to_below != 0)
        self.node = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
        stiffness = self._stiffness(to_left, to_below, is_odd)
        mass = sparse.diags_array(self.along.mean(axis=(1, 3))[inside] * grid.cell_mm**2)

        planes = planes_mm(channel, grid, span, joints_mm)
        self.lengths = np.diff(planes)
        middles = planes[:-1] + self.lengths / 2
        steps = np.diff(np.eye(len(middles)), axis=0)
        decays, self.modes = linalg.eigh(steps.T / np.diff(middles) @ steps, np.diag(self.lengths))
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        matrices = [sparse.csc_array(stiffness + decay * mass) for decay in decays]
        if not any(is_odd):  # the block floats, so one cell of its level mode is grounded
            matrices[0][0, 0] *= 2
        self.factors = [splu(matrix, **options) for matrix in matrices]

        self.pads = np.zeros((2, len(middles), inside.sum()))
        for pad in pads_of(channel):
            if np.any(covered := np.abs(middles - pad.along_mm) < pad.side_mm / 2):
                under_pad = self._under_pad(segment, pad, grid, is_odd)
                self.pads[pad.port] += pad.sign * np.outer(covered * self.lengths / pad.side_mm, under_pad)

    def potentials(self, currents):
        """From the amperes into each cell, as (slice, cell)."""
        by_mode = self.modes.T @ currents
        return self.modes @ np.array([factor.solve(part) for factor, part in zip(self.factors, by_mode, strict=True)])

    def _stiffness(self, to_left, to_below, is_odd):
        node, count = self.node, self.node.max() + 1
        grounded = np.zeros(count, complex)
        grounded[node[0][node[0] >= 0]] += is_odd[0] * 2 * to_left[0][node[0] >= 0]
        grounded[node[:, 0][node[:, 0] >= 0]] += is_odd[1] * 2 * to_below[:, 0][node[:, 0] >= 0]
        one, other = np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])
        conductance = np.append(to_left[1:], to_below[:, 1:])
        kept = (one >= 0) & (other >= 0)
        cells = sparse.eye_array(count, format="csr")
        drops = cells[one[kept]] - cells[other[kept]]
        return drops.T @ sparse.diags_array(conductance[kept]) @ drops + sparse.diags_array(grounded)

    def _under_pad(self, segment, pad, grid, is_odd):
        arc = pad.across_mm + pad.side_mm * np.linspace(-0.5, 0.5, 2001)[1::2]
        depth = sum(segment.layers_mm)
        height = depth - grid.cell_mm / 2
        if segment.shape == "flat":
            x, y = arc, np.full_like(arc, height)
        else:
            x, y = (height * part(arc / depth + pad.turn_rad) for part in (np.sin, np.cos))
        cells = self.node[(abs(x) / grid.cell_mm).astype(int), (abs(y) / grid.cell_mm).astype(int)]
        signs = np.sign(x) ** is_odd[0] * np.sign(y) ** is_odd[1]
        return np.bincount(cells, signs, minlength=self.node.max() + 1) / len(arc)


def planes_mm(channel, grid, span, joints_mm):
    """Slices are one cell long at the joints, two at the pads, and up to four between the pads."""
    pads, path_mm = list(pads_of(channel)), 10 * channel.body.path_cm
    marks = np.unique(np.clip([*span, *edges_mm(pads)], *span).round(6))
    planes = [marks[:1]]
    for start, end in pairwise(marks):
        z = np.linspace(start, end, 2001)
        from_pad = np.maximum(np.min([abs(z - pad.along_mm) - pad.side_mm / 2 for pad in pads], axis=0), 0)
        cells = np.minimum(2 + 0.6 * from_pad, 1 + 0.6 * abs(z[:, None] - joints_mm).min(axis=1))
        cells = np.minimum(cells, 4) if 0 < z[1000] < path_mm else cells
        slices = np.append(0, np.cumsum(np.diff(z) / (grid.cell_mm * cells[1:])))
        planes.append(np.interp(np.linspace(0, slices[-1], int(np.ceil(slices[-1])) + 1)[1:], slices, z))
    return np.concatenate(planes)


class Face(NamedTuple):
    """The cells of two blocks that touch, and the ohms from the middle of each to that of the other."""

    before: np.ndarray
    after: np.ndarray
    ohms: np.ndarray


def face_between(before, after, grid):
    touching = (before.along != 0) & (after.along != 0)
    series = np.zeros_like(before.along)
    series[touching] = 2 / (before.lengths[-1] / before.along[touching] + after.lengths[0] / after.along[touching])
    siemens = series.mean(axis=(1, 3)) * grid.cell_mm**2
    shared = (siemens != 0) & (before.node >= 0) & (after.node >= 0)
    return Face(before.node[shared], after.node[shared], 1 / siemens[shared])


def joined(blocks, grid, is_floating):
    """The volts of each pair, for one ampere into the first.

    Blocks that float are each lifted so far that the face before them passes the current injected behind it.
    """
    faces = [face_between(before, after, grid) for before, after in pairwise(blocks)]
    ohms = np.concatenate([face.ohms for face in faces])

    def potentials(crossing, amperes):
        currents = [amperes * block.pads[0].astype(complex) for block in blocks]
        for index, part in enumerate(np.split(crossing, np.cumsum([len(face.ohms) for face in faces])[:-1])):
            currents[index][-1, faces[index].before] -= part
            currents[index + 1][0, faces[index].after] += part
        volts = [block.potentials(current) for block, current in zip(blocks, currents, strict=True)]
        for index, face in enumerate(faces if is_floating else []):
            passing = np.sum((volts[index][-1, face.before] - volts[index + 1][0, face.after]) / face.ohms)
            injected = amperes * sum(block.pads[0].sum() for block in blocks[: index + 1])
            volts[index + 1] += (passing - injected) / np.sum(1 / face.ohms)
        return volts

    def driven(volts):
        sides = zip(faces, pairwise(volts), strict=True)
        return np.concatenate([one[-1, face.before] - other[0, face.after] for face, (one, other) in sides]) / ohms

    system = LinearOperator(
        (len(ohms),) * 2, lambda crossing: crossing - driven(potentials(crossing, 0)), dtype=complex
    )
    crossing, failed = gmres(system, driven(potentials(np.zeros(len(ohms)), 1)), rtol=1e-6, restart=300, maxiter=2)
    assert not failed
    volts = potentials(crossing, 1)
    return np.array(
        [sum(np.sum(block.pads[pad] * v) for block, v in zip(blocks, volts, strict=True)) for pad in (0, 1)]
    )
