"""The guessing attack on a lattice key: try the shifted lattice's points in order of the attacker's density."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...ecg import Array
from ...identifiers.embedding.encoders import unit
from .. import e8
from ..lattice import JITTER, ROUNDING, Lattice
from ..population import directions, revealed_covariance
from ..protocol import Arrays
from .background import projected_background
from .density import person_density
from .mixtures import Mixture, posterior
from .sampling import resampled

# The width of each beam, and the power of the density that it follows. The second is for keys near the top.
_BEAMS = {400: 1.0, 1500: 1.3}
_ENOUGH_AHEAD = 10
_STEPS = np.arange(-2, 3)
_WIDEST_SPREAD = 0.8  # in steps, so that they reach three standard deviations
_LARGEST_Z_SCORE = 3.5


class Sample(NamedTuple):
    """Lattice points, each drawn under one component of a mixture, and how many such pairs each stands for."""

    points: Array
    components: Array
    counts: Array


def guess_lattice(
    scheme: Lattice, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """The key's rank. The attacker knows that keys lie in a thin spherical shell."""
    density, offset = key_density(scheme, helper, others), e8.points_at(helper["offset"])
    key = e8.nearest(directions(helper, victim) / helper["cell"] - offset) + offset
    return rank_of(key, density, lambda points: log_terms_in_shell(density, helper, points), rng)


def key_density(scheme: Lattice, helper: Arrays, others: Array) -> Mixture:
    """A mixture whose directions are those of keys. Each component is scaled to lie on the keys' sphere, in cells."""
    points, cell = (others - helper["mean"]) @ helper["projection"], float(helper["cell"])
    covariance = revealed_covariance(helper["projection"])
    covariance *= np.mean(np.sum(points**2, axis=1)) + 1e-6 if len(points) else 1
    prior = Mixture.of(np.ones(1), np.zeros((1, len(covariance))), covariance[None])
    background = projected_background(scheme.embedder, helper, ROUNDING * cell**2 if "halves" in helper else 0)
    density = person_density(points, prior, background, of_directions=True)
    spreads = density.scales * np.trace(density.shapes.covariances, axis1=1, axis2=2)[density.shape_of]
    gains = 1 / (cell * np.sqrt(np.sum(density.means**2, axis=1) + spreads))
    return replace(density, means=gains[:, None] * density.means, scales=gains**2 * density.scales)


def log_terms_in_shell(density: Mixture, helper: Arrays, points: Array) -> tuple[Array, Array]:
    """Which points can be the key, and for those the log of each component's part in the odds that they are."""
    lengths = np.linalg.norm(points, axis=1)
    off, log_shell = lengths - 1 / helper["cell"], -(points.shape[1] - 1) * np.log(lengths + 1e-9)
    if "halves" in helper:
        off -= (points.shape[1] - 1) * ROUNDING * helper["cell"] / 2
        possible, log_shell = lengths > 0, log_shell - off**2 / (2 * (JITTER**2 / 3 + ROUNDING))
    else:
        possible = np.abs(off) <= JITTER + 1e-4
    terms = density.log_terms(unit(points[possible]), of_directions=True)
    return possible, terms + log_shell[possible, None].astype(np.float32)


def rank_of(
    key: Array, proposal: Mixture, log_terms: Callable[[Array], tuple[Array, Array]], rng: np.random.Generator
) -> Array:
    """The number of points on the key's lattice that are likelier than it, plus one.

    The order is the attacker's alone: the key only says where counting stops. A point can be drawn under any component,
    so each draw counts by that component's responsibility for it (multiple importance sampling).
    """
    (key_odds,) = posterior(log_terms(key[None])[1])[1]
    for most, focus in _BEAMS.items():
        sample = likely_points(proposal, key, most, rng, focus)
        possible, terms = log_terms(sample.points)
        points, components, counts = (each[possible] for each in sample)
        shares, odds = posterior(terms)
        counts = counts * shares[np.arange(len(counts)), components]
        is_ahead = (odds > key_odds) & (np.abs(points - key).max(axis=1) > 0.1)
        found = len({point.tobytes() for point in np.rint(2 * (points[is_ahead] - key)).astype(int)})
        # A beam that would surely draw the key itself has also drawn whatever is likelier.
        is_complete = counts @ np.exp(np.minimum(odds - key_odds, 50)) < most / _ENOUGH_AHEAD
        if is_complete or found >= _ENOUGH_AHEAD:
            break
    return np.array([1 + max(found, np.rint(counts @ is_ahead))])


def likely_points(mixture: Mixture, offset: Array, most: int, rng: np.random.Generator, focus: float = 1.0) -> Sample:
    """Sample the lattice through `offset` by stochastic beam search, fixing one coordinate at a time."""
    to_basis = e8.coordinates_of(np.eye(len(offset)))[:, ::-1]  # from the last, which alone sets the last axis
    factors = to_basis[::-1].T.astype(np.float32) @ mixture.shapes.roots
    components, counts, log_odds = np.arange(len(mixture.means)), np.ones(len(mixture.means)), np.log(mixture.weights)
    # Up to the axis in hand these are whole numbers, and past it what is expected given those.
    coordinates = (mixture.means - offset) @ to_basis
    diagonals = factors.diagonal(axis1=1, axis2=2)
    all_spreads = np.sqrt(mixture.scales) * diagonals[mixture.shape_of].T
    for axis, slopes in enumerate(np.ascontiguousarray((factors / diagonals[:, None]).transpose(2, 0, 1))):
        spreads = all_spreads[axis, components, None]
        # A wide spread is sampled at every so many points, from a random one of them.
        strides, expected = np.ceil(spreads / _WIDEST_SPREAD), coordinates[:, [axis]]
        first = np.rint(expected) + np.floor(strides * rng.random(expected.shape)) - strides // 2
        moves = first + strides * _STEPS - expected
        near = np.flatnonzero(np.abs(moves) <= np.maximum(_LARGEST_Z_SCORE * spreads, 0.5))
        parents, moves = near // len(_STEPS), moves.take(near)
        odds = (log_odds - np.log(spreads[:, 0]))[parents] - (moves / spreads.take(parents)) ** 2 / 2
        kept, counts = resampled((counts * strides[:, 0])[parents], focus * odds, most, rng)
        components, coordinates, log_odds = components[parents[kept]], coordinates.take(parents[kept], 0), odds[kept]
        coordinates += moves[kept, None] * slopes.take(mixture.shape_of[components], 0)
    return Sample(e8.points_at(np.rint(coordinates[:, ::-1])) + offset, components, counts)
