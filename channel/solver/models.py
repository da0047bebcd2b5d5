"""A body with its electrodes and front end, and the models that turn it into a response."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from ..anatomy.body import PRESETS, Body
from ..anatomy.placement import check_placement
from ..anatomy.tissues import LIVING_BAND, TissueTable
from ..description import Description, merged
from ..response import Response, hertz
from ..terminals import Electrodes, FrontEnd
from ..waveform import Array, Band
from .circuit import Circuit
from .earth import FLOOR_CAUTION, LEAST_FLOOR_MARGIN_DB, axial_ohm, floor_ohm
from .network import Network
from .physics import physics_of
from .uncertainty import GainRange, gain_range

MODELS = ("network", "multipath", "ideal")
LOWEST_HZ, HIGHEST_HZ = 10.0, 100e6
_USUAL_BAND, _SHOWN_POINTS = Band(10e3, 1e6), 201
_EXTRAPOLATED = "The living tissues were measured from 1 kHz to 1 MHz, and are extrapolated beyond."
_AT_A_NULL = (
    "One pair lies along the limb and the other across it, in line, so the tissue's path cancels exactly in the "
    "model's symmetric limb. A real limb passes an unknown amount."
)


class Channel(Description):
    """Everything that a modelled response depends on. The `ideal` model is a wire in place of the body."""

    body: Body = PRESETS["average"]
    electrodes: Electrodes = Electrodes()
    front_end: FrontEnd = FrontEnd()
    model: Literal["network", "multipath", "ideal"] = "network"

    @model_validator(mode="after")
    def _electrodes_fit(self) -> Self:
        physics = physics_of(self.body)
        check_placement(self.body, self.electrodes, physics.face_mm)
        if self.model in physics.checks:
            physics.checks[self.model](self.body, self.electrodes)
        return self

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with some values replaced. The body's are replaced as `Body.changed` does it."""
        changes, kept = merged({}, changes), self.model_dump()
        if isinstance(changes.get("body"), Mapping):
            kept["body"] = self.body.settings_after(changes.pop("body"))
        return self.model_validate(merged(kept, changes))

    def value(self, key: str) -> Any:
        return self.body.tissue_set if key == "body.tissues" else super().value(key)

    @property
    def band(self) -> Band:
        """The frequencies that are modelled, which a user's table of tissues narrows to its own."""
        table = self.body.tissue_set
        if self.model == "ideal" or not isinstance(table, TissueTable):
            return Band(LOWEST_HZ, HIGHEST_HZ)
        return Band(max(table.band.low_hz, LOWEST_HZ), min(table.band.high_hz, HIGHEST_HZ))

    def check_covers(self, wanted: Band) -> None:
        if not LOWEST_HZ <= wanted.low_hz <= wanted.high_hz <= HIGHEST_HZ:
            raise ValueError("a body is modelled from 10 Hz to 100 MHz. Ask for frequencies in that range.")
        low_hz, high_hz = self.band
        if wanted.low_hz < low_hz * (1 - 1e-9) or wanted.high_hz > high_hz * (1 + 1e-9):
            needed = " to ".join(dict.fromkeys(map(hertz, wanted)))
            raise ValueError(
                f"the table of body.tissues covers {hertz(low_hz)} to {hertz(high_hz)}, but {needed} is needed. "
                "Add rows there for every layer, or stay within the table."
            )

    def contacts_ohm(self, frequency_hz: ArrayLike) -> Array:
        """Between one pad and the tissue under it, as (frequency, 2): on the arm, and on the palm."""
        f = np.atleast_1d(np.asarray(frequency_hz, float))
        contact_ohm = physics_of(self.body).contact_ohm
        return np.transpose([contact_ohm(self.body, pair, port, f) for port, pair in enumerate(self.electrodes.pairs)])

    def circuit(self) -> Circuit:
        """The tissue between the pads."""
        solver = self._solver()
        return solver if isinstance(solver, Circuit) else solver.circuit()

    def response(self, frequency_hz: ArrayLike) -> Response:
        """The response at the given frequencies, which it holds in rising order."""
        f = self._checked(frequency_hz)
        if self.model == "ideal":
            return Response(f, np.tile([[0j, 1], [1, 0]], (len(f), 1, 1)), self.front_end, np.full(len(f), np.nan + 0j))
        return self._terminated(f, self._solver().impedance_ohm(f))

    def gain_range(self, frequency_hz: ArrayLike) -> GainRange:
        """The response, and its lowest and highest gain with fat and muscle anywhere in their 95 % intervals.

        The range also takes in transmit imbalances from 0.001 to 0.1.
        Only the `in-vivo` tissues state intervals. With any others the range has no width.
        """
        f = self._checked(frequency_hz)
        if self.model == "ideal" or self.body.tissue_set != "in-vivo":
            return GainRange.unstated(self.response(f))
        return gain_range(self.body, self._solver().solve, f, partial(self._terminated, f))

    def floor_margin_db(self, frequency_hz: float) -> float:
        """The tissue path's gain over the earth floor's. Below 0 the floor carries the signal."""
        return float(self.response([frequency_hz]).floor_margin_db[0])

    def cautions(self, frequency_hz: ArrayLike) -> list[str]:
        """A sentence for each reason to doubt the response at these frequencies, which may be the ends of a band."""
        response = self.response(frequency_hz)
        low_hz, high_hz = response.frequency_hz[[0, -1]].round(6)
        is_living = self.model != "ideal" and self.body.tissue_set == "in-vivo"
        transmitting, receiving = self.electrodes.pairs
        is_crossed = transmitting.layout != receiving.layout and transmitting.turn_deg % 180 == 0
        applies = {
            _EXTRAPOLATED: is_living and (low_hz < LIVING_BAND.low_hz or high_hz > LIVING_BAND.high_hz),
            _AT_A_NULL: is_crossed and self.model != "ideal",
            FLOOR_CAUTION: np.any(response.floor_margin_db < LEAST_FLOOR_MARGIN_DB),
        }
        return [sentence for sentence, holds in applies.items() if holds]

    def _checked(self, frequency_hz: ArrayLike) -> Array:
        f = np.unique(np.asarray(frequency_hz, float))
        self.check_covers(Band(f[0], f[-1]) if len(f) else Band(0, 0))
        return f

    def _solver(self) -> Circuit | Network:
        if self.model == "ideal":
            raise ValueError("the ideal model has no circuit. Choose network or multipath.")
        return physics_of(self.body).circuits[self.model](self.body, self.electrodes)

    def _terminated(self, f: Array, tissue_ohm: Array, imbalance: float | None = None) -> Response:
        """The response of a tissue with this Z matrix, behind its contacts and over the earth floor."""
        front_end = self.front_end
        z = tissue_ohm + 2 * self.contacts_ohm(f)[:, None] * np.eye(2)
        imbalance = front_end.transmit_imbalance if imbalance is None else imbalance
        floor = floor_ohm(f, z, axial_ohm(self.body, self.electrodes, f), imbalance, front_end.receive_imbalance_pf)
        z += floor[:, None, None] * (1 - np.eye(2))
        return replace(Response.from_impedance(f, z, front_end, tissue_ohm[:, 1, 0]), floor_ohm=floor)


def shown_hz(channel: Channel, link_band: Band) -> Array:
    """Where a response is shown: from 10 kHz to 1 MHz and over the link's band, as far as the tissues are known."""
    low_hz = max(min(link_band.low_hz, _USUAL_BAND.low_hz), channel.band.low_hz)
    high_hz = min(max(link_band.high_hz, _USUAL_BAND.high_hz), channel.band.high_hz)
    return np.geomspace(*((low_hz, high_hz) if low_hz < high_hz else channel.band), _SHOWN_POINTS)
