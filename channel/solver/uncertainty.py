"""How far the gain can move within the 95 % intervals of living fat and muscle (Kangasmaa et al. 2025), and with the
transmitter's imbalance.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..anatomy.body import Body
from ..anatomy.tissues import Cole, admittivity, living_coles
from ..response import Response, decibels
from ..waveform import Array
from .earth import IMBALANCES
from .interpolation import COARSE, Admittivities, Solver, sweep

WHAT_IT_COVERS = (
    "The range is over the 95 % intervals of living fat and muscle, and transmit imbalances from 0.001 to 0.1. It "
    "leaves out sizes, skin, contacts and the receiver's imbalance, and no gain along a real forearm was found to "
    "check the model against."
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
    """A response, and the least and most gain that the tissues' uncertainty and the earth floor's allow."""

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


def gain_range(body: Body, solve: Solver, frequency_hz: Array, terminated: Callable[..., Response]) -> GainRange:
    """Corner analysis: the extremes with each tissue at either end of its interval.

    The sensitivities of the nominal solution predict the worst corners, so that only they need solving.
    `terminated` takes the tissue's Z matrix, and optionally another transmit imbalance.
    """
    nominal = sweep(solve, body.admittivities, frequency_hz)
    response = terminated(nominal.impedance_ohm)
    corners = [partial(body.admittivities, published=published) for published in corner_tissues()]

    own = response.front_end.transmit_imbalance
    imbalances = np.copysign([min(IMBALANCES[0], abs(own)), max(IMBALANCES[1], abs(own))], own)

    def extremes_db(tissue_ohm: Array) -> Array:
        return _extremes_db(*(terminated(tissue_ohm, imbalance).gain for imbalance in imbalances))

    def predicted_db(corner: Admittivities) -> Array:
        nepers = np.log(corner(frequency_hz) / body.admittivities(frequency_hz))
        change = np.einsum("fm,fmab->fab", nepers, nominal.relative_sensitivities)
        return extremes_db(nominal.impedance_ohm * np.exp(change))

    lows, highs = np.stack([predicted_db(corner) for corner in corners], axis=1)
    # Fat both feeds the muscle and shunts it, so its slope cannot rank its two ends. Each half of the corners has one.
    halves = np.split(np.arange(len(corners)), 2)
    chosen = {half[row] for half in halves for predicted in (highs, -lows) for row in _highest(predicted[half])}
    solved = [sweep(solve, corners[index], frequency_hz, COARSE).impedance_ohm for index in chosen]
    gains_db = np.vstack([response.gain_db, *map(extremes_db, [nominal.impedance_ohm, *solved])])
    return GainRange(response, gains_db.min(axis=0), gains_db.max(axis=0))


def _extremes_db(one: Array, other: Array) -> Array:
    """The least and the greatest gain on the line between two complex gains. The floor may cancel the tissue's path."""
    step = other - one
    nearest = np.clip(-np.divide(one, step, out=np.zeros_like(one), where=step != 0).real, 0, 1)
    return decibels([one + nearest * step, np.maximum(abs(one), abs(other))])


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
