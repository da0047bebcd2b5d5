"""The guessing attack on a lattice key: try the shifted lattice's points in order of the population's density."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...ecg import Array
from ...identifiers.embedding.encoders import unit
from .. import e8
from ..lattice import JITTER, Lattice
from ..population import directions
from ..protocol import Arrays
from .sampling import resampled

_BEAMS, _ENOUGH_AHEAD = (1000, 12_000), 12
_STEPS = np.arange(-3, 4)
_PRIOR_PEOPLE = 8  # the weight of an isotropic prior
_KERNEL_SHARES = (1.0, 0.7, 0.5, 0.35, 0.2)  # of the covariance. The first is one Gaussian, the last the narrowest
_MOST_KERNELS = 1000
_BLOCK = 2**15  # pairs of point and kernel at a time, which stay in the CPU's cache


class Density(NamedTuple):
    """A Gaussian fitted to other people's points, and kernel density estimates about them."""

    points: Array
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, points: Array, mean: Array, spread: float) -> "Density":
        """Fit the points, with `mean` and `spread` as the attacker's prior."""
        mean = (points.sum(axis=0) + mean) / (len(points) + 1)
        scatter = (points - mean).T @ (points - mean)
        variance = (np.trace(scatter) + spread**2) / (len(points) + 1) / len(mean)
        covariance = (scatter + _PRIOR_PEOPLE * variance * np.eye(len(mean))) / (len(points) + _PRIOR_PEOPLE)
        return cls(points[:_MOST_KERNELS] if len(points) else mean[None], mean, covariance)

    def whitened(self, points: Array) -> Array:
        return (points - self.mean) @ np.linalg.inv(np.linalg.cholesky(self.covariance)).T

    def log_densities(self, points: Array) -> Array:
        """The log density under each kernel width, as (width, point). Each row is known up to a constant."""
        at, centres = self.whitened(points).astype(np.float32), self.whitened(self.points).astype(np.float32)
        squares, found = np.sum(centres**2, axis=1), np.empty((len(_KERNEL_SHARES), len(at)), np.float32)
        for start in range(0, len(at), step := _BLOCK // len(centres)):
            products = at[start : start + step] @ centres.T
            for row, share in zip(found, _KERNEL_SHARES, strict=True):
                exponents = ((1 - share) ** 0.5 * products - (1 - share) / 2 * squares) / share
                top = exponents.max(axis=1)
                row[start : start + step] = top + np.log(np.exp(np.maximum(exponents - top[:, None], -60)).sum(axis=1))
        return found - np.sum(at**2, axis=1) / (2 * np.array(_KERNEL_SHARES, np.float32)[:, None])


def guess_lattice(
    scheme: Lattice, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """The key's rank in each order. The attacker knows that keys lie in a thin spherical shell."""
    size, offset = 1 / float(helper["cell"]), e8.points_at(helper["offset"])
    density = Density.of(size * directions(helper, others), np.zeros_like(offset), size)

    def log_odds(points: Array) -> Array:
        odds = np.tile(log_shell(helper, points), (len(_KERNEL_SHARES), 1))
        in_shell = np.isfinite(odds[0])  # most points are not, and need no density
        odds[:, in_shell] += density.log_densities(size * unit(points[in_shell]))
        return odds

    return count_guesses(density, log_odds, offset, size * directions(helper, victim), rng)


def log_shell(helper: Arrays, points: Array) -> Array:
    """The log density of the key's distance from the centre at each point, per unit area of that sphere."""
    lengths = np.linalg.norm(points, axis=1)
    off, log_area = lengths - 1 / helper["cell"], (points.shape[1] - 1) * np.log(lengths + 1e-9)
    if "halves" not in helper:
        return np.where(np.abs(off) <= JITTER + 1e-4, -log_area, -np.inf)
    rounding = e8.SECOND_MOMENT / 4
    off -= (points.shape[1] - 1) * rounding * helper["cell"] / 2
    return -(off**2) / (2 * (JITTER**2 / 3 + rounding)) - log_area


def likely_points(
    mean: Array, covariance: Array, offset: Array, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Sample the shifted lattice under a Gaussian by beam search. Returns the points and how many each stands for."""
    to_basis = e8.coordinates_of(np.eye(len(mean)))[:, ::-1]  # from the last, which alone sets the last axis
    factor = np.linalg.cholesky(to_basis.T @ covariance @ to_basis)
    # Up to the axis in hand these are whole numbers, and past it what is expected given those.
    coordinates, counts, log_odds = ((mean - offset) @ to_basis)[None], np.ones(1), np.zeros(1)
    for axis, spread in enumerate(np.diag(factor)):
        steps, stride = _STEPS[2:-2] if spread < 0.45 else _STEPS, max(1, round(spread))
        expected = coordinates[:, [axis]]
        # A wide spread is sampled at every so many points, from a random one of them.
        first = np.rint(expected) + rng.integers(stride, size=expected.shape) - stride // 2
        z_scores = (first + stride * steps - expected) / spread
        odds = (log_odds[:, None] - z_scores**2 / 2).ravel()
        kept, counts = resampled(np.repeat(stride * counts, len(steps)), odds, most, rng)
        coordinates = coordinates.take(kept // len(steps), axis=0)
        coordinates += np.einsum("i,j->ij", z_scores.take(kept), factor[:, axis])
        log_odds = odds[kept]
    return e8.points_at(np.rint(coordinates[:, ::-1])) + offset, counts


def count_guesses(
    density: Density, log_odds: Callable[[Array], Array], offset: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """The order is the attacker's alone. The victim's key only sets where counting stops, and the sample's width."""
    key = e8.nearest(victim - offset) + offset
    widening = max(1, np.mean(density.whitened(key) ** 2))
    for most in _BEAMS:
        points, counts = likely_points(density.mean, widening * density.covariance, offset, most, rng)
        odds = log_odds(np.vstack([key, points]))
        is_ahead = (odds[:, 1:] > odds[:, :1]) & (np.abs(points - key).max(axis=1) > 0.1)
        is_exact = counts[np.argsort(-odds[1, 1:])[:_ENOUGH_AHEAD]].max() < 1.5
        if is_exact or np.median(is_ahead.sum(axis=1)) >= _ENOUGH_AHEAD:
            break
    return 1 + is_ahead @ counts
