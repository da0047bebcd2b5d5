"""A user's own tissues: conductivity and permittivity against frequency, for each layer."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..description import Description
from ..response import hertz
from ..waveform import Array, Band
from .tissues import dielectric

NEEDED_LAYERS = ("skin", "fat", "muscle", "bone")


class TissueRow(NamedTuple):
    layer: Literal["skin", "fat", "muscle", "bone", "muscle_along", "stratum_corneum"]
    frequency_hz: Annotated[float, Field(gt=0)]
    conductivity_s_per_m: Annotated[float, Field(ge=1e-9, le=1e3)]
    permittivity: Annotated[float, Field(ge=0, le=1e10)]  # relative to a vacuum


class TissueTable(Description):
    """Held by its content, so that it travels with a body and two tables with the same rows are equal.

    `muscle` is across the fibres, and along them too unless there are `muscle_along` rows.
    `stratum_corneum` rows replace the living ones in a wet contact.
    """

    rows: tuple[TissueRow, ...]

    @field_validator("rows")
    @classmethod
    def _in_order(cls, rows: tuple[TissueRow, ...]) -> tuple[TissueRow, ...]:
        return tuple(sorted(set(rows)))

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if missing := [layer for layer in NEEDED_LAYERS if layer not in self.layers]:
            raise ValueError(f"the table has no rows for {' or '.join(missing)}. Give {', '.join(NEEDED_LAYERS)}")
        for row, following in zip(self.rows, self.rows[1:], strict=False):
            if (row.layer, row.frequency_hz) == (following.layer, following.frequency_hz):
                raise ValueError(f"the table has two values for {row.layer} at {hertz(row.frequency_hz)}. Keep one")
        if self.band.low_hz >= self.band.high_hz:
            raise ValueError("the table's layers share no band. Give each two frequencies or more, over the same range")
        return self

    @property
    def layers(self) -> set[str]:
        return {row.layer for row in self.rows}

    @property
    def band(self) -> Band:
        """The frequencies that every layer covers."""
        grids = [[row.frequency_hz for row in self.rows if row.layer == layer] for layer in self.layers]
        return Band(max(grid[0] for grid in grids), min(grid[-1] for grid in grids))

    def admittivity(self, layer: str, frequency_hz: Array) -> Array:
        """Between rows, conductivity and permittivity are straight lines on logarithmic axes."""
        rows = [row for row in self.rows if row.layer == layer]

        def between(values: list[float]) -> Array:
            logs = np.log(np.maximum(values, 1e-9))  # a permittivity of 0 stands for a plain resistor
            return np.exp(np.interp(np.log(frequency_hz), np.log([row.frequency_hz for row in rows]), logs))

        conductivity = between([row.conductivity_s_per_m for row in rows])
        return dielectric(conductivity, between([row.permittivity for row in rows]), frequency_hz)
