"""The earth floor: the common-mode path from the transmitter to the receiver, after Modak et al. (2022).

Unequal capacitances from the two transmitting pads to earth drive the whole body against earth. Unequal ones at the
receiver convert that common-mode voltage back into a differential one. The formula is of first order in them.

A pair along the limb also sets the hand against the trunk, however well it is balanced. By reciprocity, one that
receives sees the current which flows along the limb to the hand's capacitance.
"""

import numpy as np

from ..anatomy.body import ALONG, Body
from ..terminals import Electrodes
from ..waveform import Array

BODY_PF, DEVICE_PF = 150.0, 1.5  # to earth, of a whole body and of a floating device (Maity et al. 2019)
HAND_PF = 6.0  # of the hand, assumed to be that of a 4 cm sphere, with the device that it touches
WRIST_HEIGHT_M = 1.0  # above an earthed floor, assumed
HAND_SHARE = (HAND_PF + DEVICE_PF / 2) / BODY_PF
"""The share of the capacitance to earth that goes with the hand. The transmitter is halfway."""
IMBALANCES = (0.001, 0.1)
"""From a transmitter that is balanced to a tenth, to one in an instrument's case."""
LEAST_FLOOR_MARGIN_DB = 10.0
FLOOR_CAUTION = (
    "The tissue's path is less than 10 dB above the earth floor, so the figure rests on an assumed leak: "
    "front_end.transmit_imbalance and front_end.receive_imbalance_pf."
)


def axial_ohm(body: Body, electrodes: Electrodes, frequency_hz: Array) -> Array:
    """The impedance of the length of limb between each pair's pads, as (frequency, port). A pair across has none."""
    along_mm = np.sort(electrodes.centres_mm(body.path_cm)[..., 0])
    if np.all(along_mm[:, 0] == along_mm[:, 1]):
        return np.zeros((len(frequency_hz), 2), complex)
    areas_m2 = 1e-6 * np.transpose([segment.areas_mm2 for segment in body.modelled_segments])
    ohm_per_m = 1 / (body.admittivities(frequency_hz)[:, ALONG] @ areas_m2)
    return ohm_per_m @ np.transpose([body.lengths_within_mm(*ends) for ends in along_mm]) / 1000


def trunk_ohm(input_ohm: Array, transmitter_axial_ohm: Array, imbalance: float) -> Array:
    """The common-mode voltage of the trunk against earth, for each ampere that is sent."""
    return imbalance / 2 * input_ohm - HAND_SHARE * transmitter_axial_ohm


def floor_ohm(frequency_hz: Array, z: Array, axial: Array, imbalance: float, receive_imbalance_pf: float) -> Array:
    """The floor's transfer impedance. `z` is the two-port's matrix with its contacts, and `axial` is `axial_ohm`."""
    hand_ohm = trunk_ohm(z[:, 0, 0], axial[:, 0], imbalance) + axial[:, 0]
    conversion_s = 1e-12 * (receive_imbalance_pf * z[:, 1, 1] + HAND_PF * axial[:, 1]) / 2
    return hand_ohm * 2j * np.pi * frequency_hz * conversion_s
