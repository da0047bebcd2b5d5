"""The earth floor: the common-mode path from the transmitter to the receiver, after Modak et al. (2022).

Unequal capacitances from the two transmitting pads to earth drive the whole body against earth. Unequal ones at the
receiver convert that common-mode voltage back into a differential one. The formula is of first order in them.
"""

import numpy as np

from ..waveform import Array

IMBALANCES = (0.001, 0.1)
"""From a transmitter that is balanced to a tenth, to one in an instrument's case."""
LEAST_FLOOR_MARGIN_DB = 10.0
FLOOR_CAUTION = (
    "The tissue's path is less than 10 dB above the earth floor, so the figure rests on an assumed leak: "
    "front_end.transmit_imbalance and front_end.receive_imbalance_pf."
)


def floor_ohm(frequency_hz: Array, z: Array, imbalance: float, receive_imbalance_pf: float) -> Array:
    """The floor's transfer impedance. `z` is the two-port's matrix, contacts included."""
    common_mode = imbalance / 2 * z[:, 0, 0]
    return common_mode * 2j * np.pi * frequency_hz * receive_imbalance_pf * 1e-12 * z[:, 1, 1] / 2
