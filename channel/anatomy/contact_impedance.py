"""What lies between a pad and the tissue under it."""

import numpy as np

from ..terminals import Electrodes
from ..waveform import Array
from .body import Body
from .tissues import TissueTable, admittivity

_CORNEUM_M = np.array([14e-6, 140e-6])  # the dead outer skin of the forearm and of the palm


def contacts_ohm(body: Body, electrodes: Electrodes, frequency_hz: Array) -> Array:
    """A wet contact is the stratum corneum alone, which a phantom lacks.

    The impedance measured under gel holds the tissue under the pad too, and the circuit counts that already.
    """
    tissues = body.tissue_set
    if electrodes.contact != "wet" or tissues == "gabriel":
        return np.outer(electrodes.contact_ohm(frequency_hz), [1, 1])
    if body.is_phantom:
        return np.zeros((len(frequency_hz), 2), complex)
    if isinstance(tissues, TissueTable) and "stratum_corneum" in tissues.layers:
        corneum = tissues.admittivity("stratum_corneum", frequency_hz)
    else:
        corneum = admittivity("stratum_corneum", frequency_hz)
    ohm_m2 = np.outer(1 / corneum, _CORNEUM_M)
    return electrodes.contact_scale * ohm_m2 / (electrodes.side_mm / 1000) ** 2
