"""How far the gain can move within the 95 % intervals of living fat and muscle (Kangasmaa et al. 2025)."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..anatomy.body import Body
from ..anatomy.tissues import Cole, admittivity, living_coles
from ..response import Response
from ..waveform import Array
from .interpolation import COARSE, Admittivities, Solver, sweep

WHAT_IT_COVERS = (
    "The range is over the 95 % intervals of living fat and muscle. It leaves out sizes, skin, contacts and the earth "
    "floor, and no gain along a real forearm was found to check the model against."
)
_STATED_HZ = np.array([10e3, 1e6])
# The low and the high end of each tissue's conductivity in S/m, at those two frequencies.
_INTERVALS = {
    "subcutaneous_fat": ([0.12, 0.12], [0.31, 0.31]),
    "muscle_across": ([0.10, 0.48], [0.16, 1.00]),
    "muscle_along": ([0.52, 0.72], [0.60, 0.85]),
}
_TOLERANCE_DB = 0.05  # a range of many decibels needs no hundredths


class GainRange(NamedTuple):
    """A response, and the least and most gain that the tissues' stated uncertainty allows."""

    response: Response
    low_db: Array
    high_db: Array

    @classmethod
    def unstated(cls, response: Response) -> "GainRange":
        """Of a response whose uncertainty is not known. The range has no width, which does not make it exact."""
        return cls(response, response.gain_db, response.gain_db)

    @property
    def is_stated(self) -> bool:
        return bool(np.any(self.low_db < self.high_db))


def gain_range(body: Body, solve: Solver, frequency_hz: Array, terminated: Callable[[Array], Response]) -> GainRange:
    """Corner analysis: the extremes with each tissue at either end of its interval.

    The sensitivities of the nominal solution predict the worst corners, so that only they need solving.
    """
    nominal = sweep(solve, body.admittivities, frequency_hz)
    response = terminated(nominal.impedance_ohm)
    corners = [partial(body.admittivities, published=published) for published in corner_tissues()]

    def predicted_db(corner: Admittivities) -> Array:
        nepers = np.log(corner(frequency_hz) / body.admittivities(frequency_hz))
        change = np.einsum("fm,fmab->fab", nepers, nominal.relative_sensitivities)
        return terminated(nominal.impedance_ohm * np.exp(change)).gain_db

    predicted = np.array([predicted_db(corner) for corner in corners])
    # Fat both feeds the muscle and shunts it, so its slope cannot rank its two ends. Each half of the corners has one.
    halves = np.split(np.arange(len(corners)), 2)
    chosen = [half[row] for half in halves for sign in (1, -1) for row in _highest(sign * predicted[half])]
    solved = [sweep(solve, corners[index], frequency_hz, COARSE).impedance_ohm for index in set(chosen)]
    gains_db = np.array([response.gain_db, *(terminated(z).gain_db for z in solved)])
    return GainRange(response, gains_db.min(axis=0), gains_db.max(axis=0))


@cache
def corner_tissues() -> list[Callable[[str, Array], Array]]:
    """Like `admittivity`, for each way to put the uncertain tissues at the ends of their intervals."""
    ends = [[_through(living_coles()[name], end) for end in interval] for name, interval in _INTERVALS.items()]
    return [partial(_admittivity, dict(zip(_INTERVALS, corner, strict=True))) for corner in product(*ends)]


def _admittivity(moved: Mapping[str, Cole], tissue: str, frequency_hz: Array) -> Array:
    return moved[tissue].at(frequency_hz) if tissue in moved else admittivity(tissue, frequency_hz)


def _through(cole: Cole, conductivities: list[float]) -> Cole:
    """The same dispersion with its two plateaus moved to meet these values, so that it stays causal."""
    relaxed = cole._replace(sigma_dc=1, sigma_inf=0).at(_STATED_HZ).real
    sigma_dc, sigma_inf = np.linalg.solve(np.transpose([relaxed, 1 - relaxed]), conductivities)
    return cole._replace(sigma_dc=sigma_dc, sigma_inf=sigma_inf)


def _highest(gains_db: Array) -> set[int]:
    """A few rows of (corner, frequency) that between them hold the highest gain at each frequency: a greedy cover."""
    is_highest = gains_db >= gains_db.max(axis=0) - _TOLERANCE_DB
    chosen = set()
    while is_highest.size:
        best = int(is_highest.sum(axis=1).argmax())
        chosen.add(best)
        is_highest = is_highest[:, ~is_highest[best]]
    return chosen
