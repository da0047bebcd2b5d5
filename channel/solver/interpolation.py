"""A circuit's impedances over a band, from solutions at a few frequencies."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..waveform import Array

Admittivities = Callable[[Array], Array]
"""From frequencies to each material's admittivity at them, as (frequency, material)."""

_AT_ONCE = 8  # frequencies, which bounds the memory
_NOTHING_OHM = 1e-280  # a very long, thin limb passes less than a float can hold


class Care(NamedTuple):
    knots_a_decade: float
    stray_nepers: float  # how far a material may lie from its polynomial


CAREFUL, ROUGH = Care(1.3, 0.02), Care(0.5, 0.15)


class Solution(NamedTuple):
    impedance_ohm: Array  # (frequency, 2, 2)
    slopes_ohm: Array  # (frequency, material, 2, 2): the change for each neper of a material's admittivity

    @property
    def relative_slopes(self) -> Array:
        return self.slopes_ohm / _above_nothing(self.impedance_ohm)[:, None]


Solver = Callable[[Array], Solution]
"""From admittivities, as (frequency, material), to the solution with each row of them."""


def swept(solve: Solver, admittivities: Admittivities, frequency_hz: Array, care: Care = CAREFUL) -> Solution:
    """Solve at a few Chebyshev points in log frequency, and interpolate the logarithm of Z with its slopes.

    Z is interpolated for materials that follow a polynomial, and then corrected by its slopes for how far each strays
    from that. A table has corners, and so has living skin where its measurements end: the band is split at a sharp
    one. The result is within about 0.01 dB of solving each frequency.
    """
    axis, wanted = _Axis(frequency_hz), admittivities(frequency_hz)
    fewest = 2 + round(care.knots_a_decade * axis.decades)
    if len(frequency_hz) <= fewest or not axis.decades:
        return _solved(solve, wanted)
    for count in (fewest, fewest + 1):
        knots, samples = _knots(count), _knots(4 * count)
        series = chebyshev.chebfit(samples, np.log(admittivities(axis.hertz(samples))), count)
        strays = np.log(wanted) - chebyshev.chebval(axis.places, series).T
        if np.abs(strays).max() < care.stray_nepers:
            known = _solved(solve, np.exp(chebyshev.chebval(knots, series).T))
            trends = chebyshev.chebval(knots, chebyshev.chebder(series)).T
            return _interpolated(known, knots, trends, axis.places, strays)
    corner = 1 + np.abs(np.diff(strays, 2, axis=0)).max(axis=1).argmax()
    return _joined([swept(solve, admittivities, part, care) for part in np.split(frequency_hz, [corner])])


def swept_smoothly(solve: Solver, admittivities: Admittivities, frequency_hz: Array) -> Solution:
    """As `swept`, for materials that have no corners. The figures of the `gabriel` tissues rest on these knots."""
    axis = _Axis(frequency_hz)
    count = 2 + math.ceil(1.3 * axis.half)
    if len(frequency_hz) <= count or not axis.decades:
        return _solved(solve, admittivities(frequency_hz))
    knots, step = _knots(count), 1e-4
    knots_hz = axis.hertz(knots)
    known = admittivities(knots_hz)
    change = admittivities(knots_hz * math.exp(step)) - admittivities(knots_hz / math.exp(step))
    trends = axis.half * change / (2 * step) / known
    return _interpolated(_solved(solve, known), knots, trends, axis.places, np.zeros((len(frequency_hz), 1)))


class _Axis:
    """Log frequency, scaled to run from -1 to 1."""

    def __init__(self, frequency_hz: Array) -> None:
        self._logs = np.log(frequency_hz)
        self._middle, self.half = (self._logs.max() + self._logs.min()) / 2, float(np.ptp(self._logs) / 2)
        self.decades = 2 * self.half / math.log(10)

    @property
    def places(self) -> Array:
        return (self._logs - self._middle) / self.half

    def hertz(self, places: Array) -> Array:
        return np.exp(self._middle + self.half * places)


def _knots(count: int) -> Array:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _solved(solve: Solver, admittivities: Array) -> Solution:
    return _joined([solve(admittivities[start : start + _AT_ONCE]) for start in range(0, len(admittivities), _AT_ONCE)])


def _joined(parts: list[Solution]) -> Solution:
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


def _interpolated(known: Solution, knots: Array, trends: Array, places: Array, strays: Array) -> Solution:
    """Hermite's polynomial. `trends` are the materials' slopes at the knots, and `strays` their offsets at `places`."""
    count, degree = len(knots), 2 * len(knots) - 1
    slopes = np.einsum("km,kmab->kab", trends, known.relative_slopes)
    conditions = [
        chebyshev.chebvander(knots, degree),
        chebyshev.chebvander(knots, degree - 1) @ chebyshev.chebder(np.eye(degree + 1)),
    ]
    targets = np.vstack([_continuous_log(known.impedance_ohm, knots, slopes), slopes])
    log_z = chebyshev.chebvander(places, degree) @ np.linalg.solve(np.vstack(conditions), targets.reshape(-1, 4))
    spread = chebyshev.chebvander(places, count - 1) @ np.linalg.inv(chebyshev.chebvander(knots, count - 1))
    relative_slopes = np.tensordot(spread, known.relative_slopes, 1)
    impedance = np.exp(log_z.reshape(-1, 2, 2) + np.einsum("fm,fmab->fab", strays, relative_slopes))
    return Solution(impedance, relative_slopes * impedance[:, None])


def _continuous_log(z: Array, knots: Array, slopes: Array) -> Array:
    """Along a long limb the phase may turn more than once between knots, and the slopes say how often."""
    expected = np.zeros(z.shape)
    expected[1:] = np.cumsum(np.diff(knots)[:, None, None] * (slopes[1:] + slopes[:-1]).imag / 2, axis=0)
    return np.log(np.abs(_above_nothing(z))) + 1j * (expected + np.unwrap(np.angle(z) - expected, axis=0))


def _above_nothing(impedance_ohm: Array) -> Array:
    return np.where(np.abs(impedance_ohm) < _NOTHING_OHM, _NOTHING_OHM, impedance_ohm)
