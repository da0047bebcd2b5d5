"""What touches the body: the electrodes, and the electronics behind them."""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from .description import Description
from .waveform import Array


class _Contact(NamedTuple):
    """Rs + 1 / (1 / Rd + Y0 (j omega)^n), for one square centimetre."""

    series_ohm: float
    leak_ohm: float
    y0: float
    n: float


_CONTACTS = {
    # Rs and Y0 are solved so that |Z| is the 220 ohm at 100 kHz and 120 ohm at 1 MHz that Rosell et al. (1988)
    # measured under gel. n and Rd are assumptions from the middle of their usual ranges.
    "wet": _Contact(109.73, 100e3, 1.4392e-7, 0.8),
    # Maity et al. (2019), Table I: 100 ohm, then 10 kohm beside 500 pF, for a 4 cm2 metal band.
    "dry": _Contact(400.0, 40e3, 125e-12, 1.0),
}


class Electrodes(Description):
    """Two square pads at each end of the path, `spacing_mm` from centre to centre across the limb."""

    side_mm: float = Field(default=10.0, ge=2, le=100)
    spacing_mm: float = Field(default=30.0, gt=0)
    contact: Literal["wet", "dry", "none"] = "wet"
    contact_scale: float = Field(default=1.0, gt=0)

    @model_validator(mode="after")
    def _pads_are_apart(self) -> Self:
        if self.spacing_mm <= self.side_mm:
            raise ValueError(
                f"pads of side_mm = {self.side_mm:g} touch at spacing_mm = {self.spacing_mm:g}. Space them wider"
            )
        return self

    def contact_ohm(self, frequency_hz: Array) -> Array:
        """One pad as it was measured on skin. `Channel.contacts_ohm` gives what a model puts in its place."""
        if self.contact == "none":
            return np.zeros(np.shape(frequency_hz), complex)
        c = _CONTACTS[self.contact]
        per_cm2 = c.series_ohm + 1 / (1 / c.leak_ohm + c.y0 * (2j * np.pi * frequency_hz) ** c.n)
        return self.contact_scale * per_cm2 / (self.side_mm / 10) ** 2


class FrontEnd(Description):
    """The transmitter's source and the receiver's input. docs/channel.md gives the reason for each default.

    Both imbalances are assumed. Each is the difference between two pads' capacitances to earth, and the transmitter's
    is given as a share of all the capacitance to earth, most of which is the body's own 150 pF.
    """

    source_ohm: float = Field(default=270.0, gt=0)
    load_ohm: float = Field(default=1e6, gt=0)
    load_pf: float = Field(default=5.0, ge=0)
    noise_v_per_rthz: float = Field(default=5e-9, ge=0)
    transmit_imbalance: float = Field(default=0.01, ge=-1, le=1)
    receive_imbalance_pf: float = Field(default=0.15, ge=0)
    clock_offset_ppm: float = Field(default=20.0, ge=-100, le=100)

    def load_impedance_ohm(self, frequency_hz: Array) -> Array:
        return 1 / (1 / self.load_ohm + 2j * np.pi * frequency_hz * self.load_pf * 1e-12)
