"""The physics of release 0.1.0, which the `gabriel` tissues keep. Stored runs and captures depend on its every figure.

Around a round limb the potential is a sum of sines, and each of these harmonics obeys a circuit of its own
in (depth, length). A flat segment is the same circuit unrolled: going over its face, round its edge and
back along its other face is one turn. So its slowest harmonic is half a wave across its width, and the
signal decays by the width and not by the area. Each harmonic crosses a joint to its like alone, so what
the change of shape scatters is left out.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..anatomy.body import MUSCLE, MUSCLE_ALONG, Body, Segment
from ..solver.circuit import GROUND, Circuit
from ..solver.interpolation import LogAxis, hermite, solve_each
from ..solver.multipath import check_multipath, multipath_circuit
from ..terminals import Electrodes, PadPair
from ..waveform import Array

# Where each layer is cut into rings, from the middle outwards: finest just under the electrodes.
_RING_SHARES = ([1.0], [0.3, 0.27, 0.22, 0.14, 0.07], [0.55, 0.45], [1.0])
_RING_LAYER = np.concatenate([[layer] * len(shares) for layer, shares in enumerate(_RING_SHARES)])
_RING_SHARE = np.concatenate(_RING_SHARES)
_THINNEST_MM = 1e-3  # stands in for an absent layer
_SPREAD = np.linspace(0, 1, 65)


def contact_ohm(body: Body, pair: PadPair, port: int, frequency_hz: Array) -> Array:
    """The impedance as it was measured on skin, which counts the tissue under the pad a second time."""
    return pair.contact_ohm(frequency_hz)


def face_mm(segment: Segment) -> float:
    """This circuit leaves out a slab's edges."""
    return segment.inner_width_mm


class _Circuit(Circuit):
    def impedance_ohm(self, frequency_hz: Array) -> Array:
        """Interpolated from the knots that the release used."""
        axis = LogAxis(frequency_hz)
        count = 2 + math.ceil(1.3 * axis.half)
        if len(frequency_hz) <= count or not axis.decades:
            return solve_each(self.solve, self.admittivities(frequency_hz)).impedance_ohm
        knots, step = chebyshev.chebpts1(count)[::-1], 1e-4
        known, above, below = (self.admittivities(axis.hertz(knots) * math.exp(shift)) for shift in (0, step, -step))
        dispersion = axis.half * (above - below) / (2 * step) / known
        residuals = np.zeros((len(frequency_hz), 1))
        return hermite(solve_each(self.solve, known), knots, dispersion, axis.positions, residuals).impedance_ohm


def _multipath(body: Body, electrodes: Electrodes) -> Circuit:
    """Muscle is one material, whose anisotropy is a plain factor on a branch's shape."""
    circuit = multipath_circuit(body, electrodes)
    is_along = circuit.tissue == MUSCLE_ALONG
    shape_m = circuit.shape_m * np.where(is_along, body.muscle_anisotropy, 1)
    return _Circuit(body.tissues, circuit.nodes, np.where(is_along, MUSCLE, circuit.tissue), shape_m, circuit.ports)


def _check_network(body: Body, electrodes: Electrodes) -> None:
    if not electrodes.is_in_line or len({(pair.side_mm, pair.spacing_mm) for pair in electrodes.pairs}) > 1:
        raise ValueError(
            "the network of the gabriel tissues has only like pairs that face each other across the limb, so it cannot "
            f"follow these electrodes ({electrodes}). Set body.tissues to in-vivo, or to a table of Gabriel's values"
        )


def _network(body: Body, electrodes: Electrodes) -> Circuit:
    pair = electrodes.pairs[0]
    rings = np.array([_rings_mm(segment) for segment in body.segments])  # (segment, thickness or girth, ring)
    skin_girth = rings[:, 1, -1]
    # Harmonics finer than a pad average to nothing under it.
    harmonics = np.arange(1, min(max(math.ceil(0.8 * skin_girth.max() / pair.side_mm), 8), 60) + 1)
    grids = [_planes_mm(body, pair, harmonic, skin_girth.min()) for harmonic in harmonics]
    plane = np.concatenate(grids)
    first = np.flatnonzero(np.diff(plane) > 0)  # the plane on which each slice starts; harmonics do not join
    start, length = plane[first], np.diff(plane)[first]
    harmonic = np.repeat(harmonics, [len(grid) for grid in grids])[first]
    joints = 10 * np.cumsum([body.arm.length_cm, body.wrist.length_cm])
    segment = np.searchsorted(joints, start + length / 2)

    # Each cell of (slice, ring) has a node at each corner, and gives each corner a quarter of itself.
    inner, outer = rings[segment, 1, :-1], rings[segment, 1, 1:]
    thickness, half_length = rings[segment, 0, 1:], length[:, None] / 2
    along = np.where(_RING_LAYER == MUSCLE, body.muscle_anisotropy, 1)
    per_plane = len(_RING_LAYER) + 1
    corner = first[:, None] * per_plane + np.arange(len(_RING_LAYER))
    flat = np.array([s.shape == "flat" for s in body.segments])[segment]
    branches = [
        (corner + end, corner + end + 1, (inner + outer) / 2 * half_length / thickness) for end in (0, per_plane)
    ]
    for side, girth in enumerate([(3 * inner + outer) / 4, (inner + 3 * outer) / 4]):
        branches.append((corner + side, corner + side + per_plane, along * girth * thickness / 4 / half_length))
        around = (2 * np.pi * harmonic[:, None]) ** 2 / girth * thickness / 2 * half_length
        if side == 0:  # a slab's even harmonics change sign between its faces, which grounds its middle
            around[flat & (harmonic % 2 == 0), 0] *= 1e6
        branches += [(corner + side + end, np.full_like(corner, GROUND), around) for end in (0, per_plane)]

    ports = np.zeros((len(plane) * per_plane, 2))
    wavenumber = 2 * np.pi * harmonic / skin_girth[segment]
    under_pads = 2 * np.sin(wavenumber * pair.spacing_mm / 2) * np.sinc(wavenumber * pair.side_mm / 2 / np.pi)
    for port, centre in enumerate([0, 10 * body.path_cm]):
        covered = np.abs(start + length / 2 - centre) < pair.side_mm / 2
        for end in (per_plane - 1, 2 * per_plane - 1):
            ports[first * per_plane + end, port] += covered * under_pads * length / 2 / pair.side_mm

    one, other, shape_mm = (np.ravel(part) for part in zip(*branches, strict=True))
    tissue = np.resize(_RING_LAYER, len(one))
    # The mean square of a sine is one half.
    return _Circuit(body.tissues, np.array([one, other]), tissue, shape_mm / 2 * 1e-3, ports)


def _rings_mm(segment: Segment) -> Array:
    """Each ring's thickness after a leading zero, and the girth at each ring's edge."""
    thickness = np.append(0, np.maximum(segment.layers_mm, _THINNEST_MM)[_RING_LAYER] * _RING_SHARE)
    if segment.shape == "round":
        return np.array([thickness, 2 * np.pi * np.cumsum(thickness)])
    # The muscle sets the decay: the fat at the edges insulates it.
    return np.array([thickness, np.full_like(thickness, 2 * segment.inner_width_mm)])


def _planes_mm(body: Body, pair: PadPair, harmonic: int, girth_mm: float) -> Array:
    """Where the limb is sliced for one harmonic: finely at the pads, and between them as its decay needs."""
    path, half, overhang = 10 * body.path_cm, pair.side_mm / 2, 10 * body.overhang_cm
    joints = 10 * np.cumsum([body.arm.length_cm, body.wrist.length_cm])
    # The first harmonics carry the signal. The rest die away near the pads, so coarse slices do for them.
    longest = girth_mm / 50 * max(1, harmonic - 1) ** 1.5
    marks = np.unique(
        np.round([-half - overhang, -half, half, *joints, path - half, path + half, path + half + overhang], 6)
    )
    planes = [marks[:1]]
    for start, end in pairwise(marks):
        z = start + (end - start) * _SPREAD
        from_pad = np.maximum(np.minimum(np.abs(z), np.abs(z - path)) - half, 0)
        step = half / 2 + 0.6 * from_pad
        if 0 < z[len(z) // 2] < path:
            step = np.minimum(step, longest)
        slices = np.append(0, np.cumsum(np.diff(z) * 2 / (step[1:] + step[:-1])))
        count = math.ceil(slices[-1] - 1e-6) or 1
        planes.append(np.interp(np.arange(1, count + 1) * slices[-1] / count, slices, z))
    return np.concatenate(planes)


CIRCUITS = {"network": _network, "multipath": _multipath}
CHECKS = {"network": _check_network, "multipath": check_multipath}
