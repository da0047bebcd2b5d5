"""A fast frequency sweep: a circuit's impedances over a band, interpolated from solutions at a few frequencies."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..waveform import Array

Admittivities = Callable[[Array], Array]
"""From frequencies to each material's admittivity at them, as (frequency, material)."""

_BATCH = 8  # frequencies that are solved at once, which bounds the memory
_SMALLEST_OHM = 1e-280  # the Z21 of a very long, thin limb would underflow


class Tolerance(NamedTuple):
    knots_per_decade: float
    residual_nepers: float  # how far a material's admittivity may lie from the polynomial fitted to it


FINE, COARSE = Tolerance(1.3, 0.02), Tolerance(0.5, 0.15)


class Solution(NamedTuple):
    impedance_ohm: Array  # (frequency, 2, 2)
    sensitivities_ohm: Array  # (frequency, material, 2, 2): dZ / d ln(admittivity)

    @property
    def relative_sensitivities(self) -> Array:
        return self.sensitivities_ohm / _nonzero(self.impedance_ohm)[:, None]


Solver = Callable[[Array], Solution]
"""From admittivities, as (frequency, material), to the solution with each row of them."""


def sweep(solve: Solver, admittivities: Admittivities, frequency_hz: Array, tolerance: Tolerance = FINE) -> Solution:
    """Solve at a few Chebyshev nodes in log frequency, and interpolate log Z with a Hermite polynomial.

    Z is interpolated for materials that follow a polynomial, and then corrected to first order for each material's
    residual. A table has corners, and so has living skin where its measurements end: the band is split at a sharp
    one. The result is within about 0.01 dB of solving each frequency.
    """
    axis, wanted = LogAxis(frequency_hz), admittivities(frequency_hz)
    fewest = 2 + round(tolerance.knots_per_decade * axis.decades)
    if len(frequency_hz) <= fewest or not axis.decades:
        return solve_each(solve, wanted)
    for count in (fewest, fewest + 1):
        knots, samples = chebyshev.chebpts1(count)[::-1], chebyshev.chebpts1(4 * count)
        series = chebyshev.chebfit(samples, np.log(admittivities(axis.hertz(samples))), count)
        residuals = np.log(wanted) - chebyshev.chebval(axis.positions, series).T
        if np.abs(residuals).max() < tolerance.residual_nepers:
            known = solve_each(solve, np.exp(chebyshev.chebval(knots, series).T))
            dispersion = chebyshev.chebval(knots, chebyshev.chebder(series)).T
            return hermite(known, knots, dispersion, axis.positions, residuals)
    corner = 1 + np.abs(np.diff(residuals, 2, axis=0)).max(axis=1).argmax()
    return _joined([sweep(solve, admittivities, part, tolerance) for part in np.split(frequency_hz, [corner])])


class LogAxis:
    """Log frequency, scaled to run from -1 to 1."""

    def __init__(self, frequency_hz: Array) -> None:
        self._logs = np.log(frequency_hz)
        self._middle, self.half = (self._logs.max() + self._logs.min()) / 2, float(np.ptp(self._logs) / 2)
        self.decades = 2 * self.half / math.log(10)

    @property
    def positions(self) -> Array:
        return (self._logs - self._middle) / self.half

    def hertz(self, positions: Array) -> Array:
        return np.exp(self._middle + self.half * positions)


def solve_each(solve: Solver, admittivities: Array) -> Solution:
    return _joined([solve(admittivities[start : start + _BATCH]) for start in range(0, len(admittivities), _BATCH)])


def hermite(known: Solution, knots: Array, dispersion: Array, positions: Array, residuals: Array) -> Solution:
    """`dispersion` is the slope of each log admittivity at the knots, and `residuals` its offset at `positions`."""
    count, degree = len(knots), 2 * len(knots) - 1
    slopes = np.einsum("km,kmab->kab", dispersion, known.relative_sensitivities)
    conditions = [
        chebyshev.chebvander(knots, degree),
        chebyshev.chebvander(knots, degree - 1) @ chebyshev.chebder(np.eye(degree + 1)),
    ]
    targets = np.vstack([_unwrapped_log(known.impedance_ohm, knots, slopes), slopes])
    log_z = chebyshev.chebvander(positions, degree) @ np.linalg.solve(np.vstack(conditions), targets.reshape(-1, 4))
    lagrange = chebyshev.chebvander(positions, count - 1) @ np.linalg.inv(chebyshev.chebvander(knots, count - 1))
    sensitivities = np.tensordot(lagrange, known.relative_sensitivities, 1)
    impedance = np.exp(log_z.reshape(-1, 2, 2) + np.einsum("fm,fmab->fab", residuals, sensitivities))
    return Solution(impedance, sensitivities * impedance[:, None])


def _joined(parts: list[Solution]) -> Solution:
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


def _unwrapped_log(z: Array, knots: Array, slopes: Array) -> Array:
    """Along a long limb the phase may turn more than once between knots, and the slopes say how often."""
    expected = np.zeros(z.shape)
    expected[1:] = np.cumsum(np.diff(knots)[:, None, None] * (slopes[1:] + slopes[:-1]).imag / 2, axis=0)
    return np.log(np.abs(_nonzero(z))) + 1j * (expected + np.unwrap(np.angle(z) - expected, axis=0))


def _nonzero(impedance_ohm: Array) -> Array:
    return np.where(np.abs(impedance_ohm) < _SMALLEST_OHM, _SMALLEST_OHM, impedance_ohm)
