"""The circuits and the contact impedance that go with each set of tissues."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..anatomy.body import Body, Segment
from ..anatomy.tissues import TissueTable, admittivity
from ..legacy import gabriel
from ..terminals import Electrodes, PadPair
from ..waveform import Array
from .circuit import Circuit
from .multipath import check_multipath, multipath_circuit
from .network import Network, network

_CORNEUM_M = (14e-6, 140e-6)  # the thickness of the stratum corneum on the forearm and on the palm


class Physics(NamedTuple):
    circuits: Mapping[str, Callable[[Body, Electrodes], Circuit | Network]]  # by the model's name
    checks: Mapping[str, Callable[[Body, Electrodes], None]]  # refuse the pads that a model cannot follow
    contact_ohm: Callable[[Body, PadPair, int, Array], Array]  # of one pad, at the first or the second port
    face_mm: Callable[[Segment], float]  # the width of a flat segment on which pads can lie


def physics_of(body: Body) -> Physics:
    return _RELEASED.get(body.tissue_set, _CURRENT)


def _contact_ohm(body: Body, pair: PadPair, port: int, frequency_hz: Array) -> Array:
    """A wet contact is the stratum corneum alone, which a phantom lacks.

    The impedance measured under gel includes the tissue under the pad, which the circuit already counts.
    """
    tissues = body.tissue_set
    if pair.contact != "wet":
        return pair.contact_ohm(frequency_hz)
    if body.is_phantom:
        return np.zeros(len(frequency_hz), complex)
    if isinstance(tissues, TissueTable) and "stratum_corneum" in tissues.layers:
        corneum = tissues.admittivity("stratum_corneum", frequency_hz)
    else:
        corneum = admittivity("stratum_corneum", frequency_hz)
    return pair.contact_scale * _CORNEUM_M[port] / corneum / (pair.side_mm / 1000) ** 2


_CURRENT = Physics(
    {"network": network, "multipath": multipath_circuit},
    {"multipath": check_multipath},
    _contact_ohm,
    attrgetter("width_mm"),
)
_RELEASED: Mapping[object, Physics] = {
    "gabriel": Physics(gabriel.CIRCUITS, gabriel.CHECKS, gabriel.contact_ohm, gabriel.face_mm)
}
