"""The circuits and the contact impedance that go with each set of tissues."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..anatomy.body import Body, Segment
from ..anatomy.tissues import TissueTable, admittivity
from ..legacy import gabriel
from ..terminals import Electrodes
from ..waveform import Array
from .circuit import Circuit
from .multipath import multipath_circuit
from .network import Network, network

_CORNEUM_M = np.array([14e-6, 140e-6])  # the thickness of the stratum corneum on the forearm and on the palm


class Physics(NamedTuple):
    circuits: Mapping[str, Callable[[Body, Electrodes], Circuit | Network]]  # by the model's name
    contacts_ohm: Callable[[Body, Electrodes, Array], Array]
    face_mm: Callable[[Segment], float]  # the width of a flat segment on which pads can lie


def physics_of(body: Body) -> Physics:
    return _RELEASED.get(body.tissue_set, _CURRENT)


def _contacts_ohm(body: Body, electrodes: Electrodes, frequency_hz: Array) -> Array:
    """A wet contact is the stratum corneum alone, which a phantom lacks.

    The impedance measured under gel includes the tissue under the pad, which the circuit already counts.
    """
    tissues = body.tissue_set
    if electrodes.contact != "wet":
        return np.outer(electrodes.contact_ohm(frequency_hz), [1, 1])
    if body.is_phantom:
        return np.zeros((len(frequency_hz), 2), complex)
    if isinstance(tissues, TissueTable) and "stratum_corneum" in tissues.layers:
        corneum = tissues.admittivity("stratum_corneum", frequency_hz)
    else:
        corneum = admittivity("stratum_corneum", frequency_hz)
    ohm_m2 = np.outer(1 / corneum, _CORNEUM_M)
    return electrodes.contact_scale * ohm_m2 / (electrodes.side_mm / 1000) ** 2


_CURRENT = Physics({"network": network, "multipath": multipath_circuit}, _contacts_ohm, attrgetter("width_mm"))
_RELEASED: Mapping[object, Physics] = {"gabriel": Physics(gabriel.CIRCUITS, gabriel.contacts_ohm, gabriel.face_mm)}
