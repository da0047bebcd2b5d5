"""The `multipath` model: the lumped circuit that FERST uses, after Swaminathan (2016) and Tomlinson (2019).

Only the abstracts of those papers were available, so the shape factors are ours. Every path in a layer is as
wide as a pad and as thick as the layer, and every path between layers has a pad's area. The gain rests on
the small difference between the longitudinal and the cross path, so treat it as a rough figure.

Between unlike pairs, the side and the spacing change linearly along the path.
"""

import math

import numpy as np

from ..anatomy.body import MATERIALS, MUSCLE, MUSCLE_ALONG, SKIN, Body, Segment
from ..terminals import Electrodes
from ..waveform import Array
from .circuit import GROUND, Circuit

_LEVELS = 7  # the middle of each of the four layers, and the three interfaces between them


def check_multipath(body: Body, electrodes: Electrodes) -> None:
    if not electrodes.is_in_line or 10 * body.path_cm <= min(pair.side_mm for pair in electrodes.pairs):
        raise ValueError(
            "the multipath model has only pairs that face each other across the limb, so it cannot follow "
            f"these electrodes ({electrodes}). Use the network model"
        )


def multipath_circuit(body: Body, electrodes: Electrodes) -> Circuit:
    segments = [segment for segment in body.modelled_segments if segment.length_cm > 0]
    planes_cm = np.cumsum([0, *(segment.length_cm for segment in segments)])
    sizes = zip(*((pair.side_mm, pair.spacing_mm) for pair in electrodes.pairs), strict=True)
    sides, spacings = (np.interp(planes_cm, planes_cm[[0, -1]], ends).tolist() for ends in sizes)
    branches: list[tuple[int, int, int, float]] = []
    for plane, segment in enumerate(segments):
        length = 10 * segment.length_cm
        side, spacing = (sum(size[plane : plane + 2]) / 2 for size in (sides, spacings))
        diagonal = math.hypot(length, spacing)
        for layer, thickness in enumerate(_layers_mm(body, segment)):
            level, area = 2 * layer, side * thickness
            along = MUSCLE_ALONG if layer == MUSCLE else layer
            slanted = {along: (length / diagonal) ** 2}  # the shares of each direction's admittivity
            slanted[layer] = slanted.get(layer, 0) + (spacing / diagonal) ** 2
            branches += [  # direct
                (_node(end, level, 0), _node(end, level, 1), layer, sides[end] * thickness / spacings[end])
                for end in (plane, plane + 1)
            ]
            for pad in (0, 1):
                here = _node(plane, level, pad)
                branches.append((here, _node(plane + 1, level, pad), along, area / length))  # longitudinal
                branches += [  # cross
                    (here, _node(plane + 1, level, 1 - pad), material, share * area / diagonal)
                    for material, share in slanted.items()
                ]
                branches += [  # transverse: half of this layer, towards each neighbouring one
                    (_node(end, level, pad), _node(end, interface, pad), layer, sides[end] ** 2 / (thickness / 2))
                    for end in (plane, plane + 1)
                    for interface in (level - 1, level + 1)
                    if 0 <= interface < _LEVELS
                ]
    ports = np.zeros((_node(len(segments), _LEVELS - 1, 1) + 1, 2))
    for port, plane in enumerate([0, len(segments)]):
        ports[[_node(plane, 2 * SKIN, 0), _node(plane, 2 * SKIN, 1)], port] = 1, -1
    one, other, tissue, shape_mm = map(np.array, zip(*branches, strict=True))
    return Circuit(MATERIALS, np.array([one, other]), tissue, shape_mm * 1e-3, ports, body.admittivities)


def _layers_mm(body: Body, segment: Segment) -> Array:
    """A phantom is cut into four equal layers, and a very thin one stands in for a layer that is absent."""
    if body.is_phantom:
        return np.full(4, sum(segment.layers_mm) / 4)
    return np.maximum(segment.layers_mm, 1e-3)


def _node(plane: int, level: int, pad: int) -> int:
    """Nodes are numbered along the limb. The first, deep in the bone, is the reference."""
    return GROUND + (plane * _LEVELS + level) * 2 + pad
