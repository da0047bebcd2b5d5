"""Published dielectric properties of tissues, by name.

Gabriel, Lau and Gabriel (1996) give four-term Cole-Cole models, which below 1 MHz rest on excised tissue.
Kangasmaa, Laakso and Schmid (2025) measured muscle and fat, and Tsai et al. (2018) skin, on living forearms.
The parameters of those two were taken from another project's transcription, and not from the papers.
"""

import csv
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from ..description import Description
from ..response import hertz
from ..waveform import Array, Band

EPSILON_0 = 8.8541878128e-12
LIVING_BAND = Band(1e3, 1e6)
"""Where all the living tissues were measured. Tsai's polynomials diverge outside it."""


class Cole(NamedTuple):
    """One dispersion of conductivity. Its real part was fitted, and its imaginary part is what causality then asks."""

    sigma_dc: float
    sigma_inf: float
    tau_s: float
    alpha: float

    def at(self, frequency_hz: Array) -> Array:
        dispersion = 1 + (2j * np.pi * frequency_hz * self.tau_s) ** (1 - self.alpha)
        return self.sigma_inf + (self.sigma_dc - self.sigma_inf) / dispersion


def admittivity(tissue: str, frequency_hz: ArrayLike) -> Array:
    """sigma + j omega epsilon, in siemens per metre, for the time convention exp(+j omega t)."""
    if tissue not in _tissues():
        raise ValueError(f"there is no tissue called {tissue!r}. Choose from {', '.join(_tissues())}.")
    return _tissues()[tissue](np.asarray(frequency_hz, float))


def dielectric(conductivity_s_per_m: Array, permittivity: Array, frequency_hz: Array) -> Array:
    """The admittivity of a material with this conductivity and relative permittivity."""
    return conductivity_s_per_m + 2j * np.pi * frequency_hz * EPSILON_0 * permittivity


@cache
def living_coles() -> dict[str, Cole]:
    return {row.pop("tissue"): Cole(*map(float, row.values())) for row in _rows("living_cole.csv")}


@cache
def _tissues() -> dict[str, Callable[[Array], Array]]:
    tissues: dict[str, Callable[[Array], Array]] = {}
    for row in _rows("cole_cole.csv"):
        name = row.pop("tissue")
        tissues[name] = partial(_cole_cole, {key: float(value) for key, value in row.items()})
    polynomials: dict[str, dict[str, list[float]]] = {}
    for row in _rows("living_skin.csv"):
        layer, quantity = row.pop("layer"), row.pop("log10_of")
        polynomials.setdefault(layer, {})[quantity] = [float(value) for value in row.values()]
    skins = {layer: partial(_living_skin, pair) for layer, pair in polynomials.items()}
    return {**tissues, **{name: cole.at for name, cole in living_coles().items()}, **skins}


def _rows(name: str) -> list[dict[str, str]]:
    with Path(__file__).with_name(name).open(newline="") as file:
        return list(csv.DictReader(file))


def _cole_cole(p: dict[str, float], frequency_hz: Array) -> Array:
    j_omega = 2j * np.pi * frequency_hz
    dispersions = sum(
        p[f"delta_eps{n}"] / (1 + (j_omega * p[f"tau{n}_s"]) ** (1 - p[f"alpha{n}"])) for n in range(1, 5)
    )
    return p["sigma_ionic_S_per_m"] + j_omega * EPSILON_0 * (p["eps_inf"] + dispersions)


def _living_skin(polynomials: dict[str, list[float]], frequency_hz: Array) -> Array:
    """Conductivity and permittivity are held at their last measured values beyond the measured band."""
    decades = np.log10(np.clip(frequency_hz, *LIVING_BAND))
    conductivity = 10 ** np.polyval(polynomials["sigma_S_per_m"], decades)
    permittivity = 10 ** np.polyval(polynomials["eps_r"], decades)
    return dielectric(conductivity, permittivity, frequency_hz)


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
