"""A second receiver of the wearable's signal, through the body's common-mode voltage and the tissue's field."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..anatomy.tissues import EPSILON_0
from ..description import Description
from ..response import Response
from ..terminals import Electrodes
from ..waveform import Array
from .earth import BODY_PF, HAND_PF, WRIST_HEIGHT_M, axial_ohm, trunk_ohm
from .leakage import air_ohm, skin_ohm
from .models import Channel

_CALCULATED = (
    "The eavesdropper's figures are calculated, and none was measured. They leave out shielding, interference and "
    "nearby earth other than the floor, so they favour the eavesdropper."
)
_SIGN_MATTERS = (
    "A pair along the limb drives the trunk against earth too. The sign of front_end.transmit_imbalance decides "
    "whether the two add or partly cancel there, so try both."
)
_RADIATES = (
    "The eavesdropper is beyond the near field, which ends at a wavelength over 2 pi. The model leaves out radiation, "
    "so it may receive much more."
)
_TOO_NEAR = (
    "The plate is nearer than its own diameter, but is taken as a small probe in free space, so its gain is rough."
)
_LIGHT_M_PER_S = 299_792_458
_RADIUS_M, _HEIGHT_M = 0.15, 1.7  # a person is assumed to be an upright cylinder on an earthed floor
_POINTS_PER_DECADE = 10  # at which the tissue's field is solved


class Eavesdropper(Description):
    """A plate in the `air`, or a probe on the wearer's `skin` or on a second `person`. Every default is assumed.

    A plate of diameter `plate_cm`, or a person, is `distance_cm` from the skin: 0 for a person who touches. A probe on
    the skin lies `along_cm` from the wearable towards the hand, or up the arm if that is negative. The instrument is
    earthed, unless it floats with `earth_pf` to earth: a battery-powered one has about 1.5.
    """

    kind: Literal["air", "skin", "person"] = "air"
    distance_cm: float = Field(default=30.0, ge=0, le=10_000)
    along_cm: float = Field(default=-30.0, ge=-100, le=100)
    plate_cm: float = Field(default=10.0, ge=0.1, le=100)
    earth_pf: float | None = Field(default=None, ge=0.01)
    load_ohm: float = Field(default=1e6, gt=0)
    load_pf: float = Field(default=5.0, ge=0)
    noise_v_per_rthz: float = Field(default=5e-9, ge=0)

    def response(self, channel: Channel, frequency_hz: ArrayLike) -> Response:
        """From the wearable's source to this load. Its `z21_ohm` is the tissue's field alone at the eavesdropper."""
        if channel.model == "ideal":
            raise ValueError("the ideal model is a wire, with no body to leak from. Choose network or multipath.")
        f, input_ohm = _input_ohm(channel, tuple(np.ravel(frequency_hz).tolist()))
        axial = axial_ohm(channel.body, channel.electrodes, f)[:, 0]
        common_mode = trunk_ohm(input_ohm, axial, channel.front_end.transmit_imbalance)
        field = self._field_ohm(channel, f)
        of_common_mode, of_field, source_pf = self._coupling()
        transfer = of_common_mode * common_mode + of_field * field
        output_ohm = (1 / source_pf + 1 / (self.earth_pf or math.inf)) / (2j * np.pi * f * 1e-12)
        if self.kind != "air":
            output_ohm += Electrodes().contact_ohm(f)  # a gel pad of 1 cm2
        z = np.array([[input_ohm, transfer], [transfer, output_ohm]]).T
        own = {name: getattr(self, name) for name in ("load_ohm", "load_pf", "noise_v_per_rthz")}
        response = Response.from_impedance(f, z, channel.front_end.changed(own), field)
        return replace(response, assumptions=self._assumptions(channel, f[-1]))

    def _field_ohm(self, channel: Channel, frequency_hz: Array) -> Array:
        body, pair = channel.body, channel.electrodes.pairs[0]
        low_hz, high_hz = frequency_hz[[0, -1]]
        count = 2 + round(_POINTS_PER_DECADE * math.log10(high_hz / low_hz))
        knots_hz = frequency_hz if len(frequency_hz) <= count else np.geomspace(low_hz, high_hz, count)
        if self.kind == "skin":
            field = skin_ohm(body, pair, knots_hz, 10 * self.along_cm)
        else:
            field = air_ohm(body, pair, knots_hz, 10 * self.distance_cm)
        if pair.layout == "across":  # of its two opposite lobes, the eavesdropper takes the one that adds
            field *= math.copysign(1, channel.front_end.transmit_imbalance)
        return np.interp(np.log(frequency_hz), np.log(knots_hz), field)

    def _coupling(self) -> tuple[float, float, float]:
        """A Thevenin source: its shares of the common-mode voltage and of the tissue's field, and its capacitance."""
        gap_m = self.distance_cm / 100
        if self.kind == "skin":
            return 1, 1, BODY_PF
        if self.kind == "air":
            disc_pf = 8e12 * EPSILON_0 * self.plate_cm / 200
            return _line_potential(_RADIUS_M + gap_m) / _line_potential(_RADIUS_M), 1, disc_pf
        # A second person divides the common-mode voltage, and holds one hand in the tissue's field.
        divider = 1 / (1 + BODY_PF / mutual_pf(gap_m))
        return divider / (1 + divider), HAND_PF / BODY_PF * (1 - divider) / (1 + divider), BODY_PF * (1 + divider)

    def _assumptions(self, channel: Channel, highest_hz: float) -> tuple[str, ...]:
        way = "towards the hand" if self.along_cm > 0 else "up the arm"
        places = {
            "air": f"a plate of {self.plate_cm:g} cm, at the highest potential {self.distance_cm:g} cm from the skin",
            "skin": f"a probe on the skin, {abs(self.along_cm):g} cm {way} from the wearable",
            "person": f"a probe on a person who stands {self.distance_cm:g} cm from the wearer",
        }
        earth = f"{self.earth_pf:g} pF to earth" if self.earth_pf else "an earth"
        set_up = (
            f"The eavesdropper is {places[self.kind]}, with {earth}, a load of {self.load_ohm:,.7g} ohm beside "
            f"{self.load_pf:g} pF, and {1e9 * self.noise_v_per_rthz:g} nV per root hertz of noise. The wearable has "
            f"front_end.transmit_imbalance = {channel.front_end.transmit_imbalance:g}."
        )
        applies = {
            _SIGN_MATTERS: channel.electrodes.pairs[0].layout == "along",
            _RADIATES: self.kind != "skin" and self.distance_cm / 100 > _LIGHT_M_PER_S / (2 * math.pi * highest_hz),
            _TOO_NEAR: self.kind == "air" and self.distance_cm < self.plate_cm,
        }
        return _CALCULATED, set_up, *(sentence for sentence, holds in applies.items() if holds)


def mutual_pf(gap_m: float) -> float:
    """Between two people, from the potential coefficients of two line charges, corrected for the proximity effect."""
    apart = 2 + gap_m / _RADIUS_M  # of their axes, in radii
    if apart == 2:
        return math.inf
    own, other = _line_potential(_RADIUS_M), _line_potential(apart * _RADIUS_M)
    proximity = math.log(apart) / math.acosh(apart / 2)
    return 4e12 * math.pi * EPSILON_0 * _HEIGHT_M * other / (own**2 - other**2) * proximity


def _line_potential(from_axis_m: float) -> float:
    """At the wrist's height, of an upright line charge and its image in the floor, per charge over 4 pi epsilon."""
    ends_m = np.array([_HEIGHT_M - WRIST_HEIGHT_M, WRIST_HEIGHT_M, _HEIGHT_M + WRIST_HEIGHT_M])
    return float(np.arcsinh(ends_m / from_axis_m) @ [1, 2, -1])


@lru_cache(maxsize=256)
def _input_ohm(channel: Channel, frequency_hz: tuple[float, ...]) -> tuple[Array, Array]:
    """The frequencies in order, and the transmitting pair's impedance. A search over the distance asks at each step."""
    response = channel.response(frequency_hz)
    return response.frequency_hz, 1 / response.drive_admittance_s - channel.front_end.source_ohm
