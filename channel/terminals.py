"""What touches the body: the electrodes, and the electronics behind them."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from .description import Description
from .waveform import Array

ENDS = ("transmit", "receive")
_Side = Annotated[float, Field(ge=2, le=100)]
_Positive = Annotated[float, Field(gt=0)]
_ContactName = Literal["wet", "dry", "none"]
_Layout = Literal["across", "along"]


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


class PadPair(NamedTuple):
    """The two pads of one end, with every key filled in."""

    side_mm: float
    spacing_mm: float
    contact: str
    contact_scale: float
    layout: str
    turn_deg: float = 0.0

    def contact_ohm(self, frequency_hz: Array) -> Array:
        """One pad as it was measured on skin."""
        if self.contact == "none":
            return np.zeros(np.shape(frequency_hz), complex)
        c = _CONTACTS[self.contact]
        per_cm2 = c.series_ohm + 1 / (1 / c.leak_ohm + c.y0 * (2j * np.pi * frequency_hz) ** c.n)
        return self.contact_scale * per_cm2 / (self.side_mm / 10) ** 2

    def __str__(self) -> str:
        contact = "" if self.contact == "none" else f"{self.contact} "
        turn = f", turned {self.turn_deg:g} degrees round it" if self.turn_deg else ""
        return f"{contact}{self.side_mm:g} mm pads {self.spacing_mm:g} mm apart {self.layout} the limb{turn}"


class _End(Description):
    """The keys of `Electrodes` that one end has for itself."""

    side_mm: _Side | None = None
    spacing_mm: _Positive | None = None
    contact: _ContactName | None = None
    contact_scale: _Positive | None = None
    layout: _Layout | None = None


class _TransmittingEnd(_End):
    turn_deg: float = Field(default=0.0, ge=-360, le=360)


class Electrodes(Description):
    """Two square pads at each end of the path, `spacing_mm` from centre to centre, `across` or `along` the limb.

    `transmit` and `receive` take any of the other keys for that end alone. `transmit` also takes `turn_deg`, which
    moves its pair round the limb. `str()` describes both ends in words.
    """

    side_mm: _Side = 10.0
    spacing_mm: _Positive = 30.0
    contact: _ContactName = "wet"
    contact_scale: _Positive = 1.0
    layout: _Layout = "across"
    transmit: _TransmittingEnd = _TransmittingEnd()
    receive: _End = _End()

    @model_validator(mode="after")
    def _pads_are_apart(self) -> Self:
        for end, pair in zip(ENDS, self.pairs, strict=True):
            if pair.spacing_mm <= pair.side_mm:
                side, spacing = (self.key(end, name).partition(".")[2] for name in ("side_mm", "spacing_mm"))
                raise ValueError(
                    f"pads of {side} = {pair.side_mm:g} touch at {spacing} = {pair.spacing_mm:g}. Space them wider"
                )
        return self

    @model_serializer(mode="wrap")
    def _as_settings(self, fields: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Like pairs across the limb are written as earlier releases wrote them, since stored runs are known by it."""
        given = fields(self)
        for end in set(ENDS) & set(given):
            given[end] = {key: value for key, value in given[end].items() if value}
        return {key: value for key, value in given.items() if value not in ("across", {})}

    @property
    def pairs(self) -> tuple[PadPair, PadPair]:
        """The transmitting pair and the receiving pair."""
        transmitting, receiving = (
            self._shared._replace(**{key: value for key, value in vars(end).items() if value is not None})
            for end in (self.transmit, self.receive)
        )
        return transmitting, receiving

    @property
    def is_in_line(self) -> bool:
        """Both pairs lie across the limb, and neither is turned."""
        return all(pair.layout == "across" and not pair.turn_deg for pair in self.pairs)

    def key(self, end: str, name: str) -> str:
        """The setting that gives one end its value of `name`."""
        return f"electrodes.{name}" if self.value(f"{end}.{name}") is None else f"electrodes.{end}.{name}"

    def centres_mm(self, path_cm: float) -> Array:
        """The pads' centres before any turn, as (end, pad, along or across the limb).

        The first pad is the positive one. Of a pair along the limb, that is the one nearer to the other pair.
        """
        centres = np.zeros((2, 2, 2))
        centres[1, :, 0] = 10 * path_cm
        for end, (pair, onward) in enumerate(zip(self.pairs, (1, -1), strict=True)):
            direction = [onward, 0] if pair.layout == "along" else [0, 1]
            centres[end] += np.outer([0.5, -0.5], direction) * pair.spacing_mm
        return centres

    def contact_ohm(self, frequency_hz: Array) -> Array:
        """One pad of the shared keys as it was measured on skin. `Channel.contacts_ohm` gives each end's in a model."""
        return self._shared.contact_ohm(frequency_hz)

    def __str__(self) -> str:
        transmitting, receiving = self.pairs
        if transmitting == receiving:
            return str(transmitting)
        return f"{transmitting} to transmit, and {receiving} to receive"

    @property
    def _shared(self) -> PadPair:
        return PadPair(self.side_mm, self.spacing_mm, self.contact, self.contact_scale, self.layout)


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
