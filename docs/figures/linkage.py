"""Linkage attacks on two helper files, each opened with a guess at its secret: are they one person's?

A positive test confirms the guess and links the files, without computing a check value.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from galvanic.pipeline.ecg import Array
from galvanic.pipeline.identifiers.embedding.encoders import unit
from galvanic.pipeline.keys import e8
from galvanic.pipeline.keys.attacks.lattices import Density, likely_points, log_shell
from galvanic.pipeline.keys.population import directions
from galvanic.pipeline.keys.protocol import Arrays
from galvanic.pipeline.legacy.lattice import OFFSET_STEPS

_LISTED, _CANDIDATES = 20_000, 2000
_ADDED_VARIANCES = np.array([0, 0.01, 0.03])  # in cells: for one recording used twice, and for two


def offsets_apart(one: Arrays, other: Arrays) -> float:
    """The mean square distance between two offsets, modulo the lattice. By chance it is `e8.SECOND_MOMENT`."""
    first, second = (x / OFFSET_STEPS if x.dtype == np.uint16 else x for x in (one["offset"], other["offset"]))
    apart = e8.points_at(first - second)
    return float(np.mean((apart - e8.nearest(apart)) ** 2))


def linkage_evidence_bits(one: Arrays, seconds: Sequence[Arrays], others: Array, rng: np.random.Generator) -> Array:
    """The log2 likelihood ratio that each of `seconds` fits the likeliest embeddings that `one` leaves possible."""
    size = 1 / float(one["cell"])
    density = Density.of(size * directions(one, others), np.zeros_like(one["offset"]), size)
    points, counts = likely_points(density.mean, density.covariance, e8.points_at(one["offset"]), _LISTED, rng)
    log_odds = density.log_densities(size * unit(points))[1] + log_shell(one, points)
    likeliest = np.argsort(-log_odds)[:_CANDIDATES]
    candidates, shares = points[likeliest], np.exp(log_odds[likeliest] - scipy.special.logsumexp(log_odds, b=counts))
    vectors = candidates @ np.linalg.pinv(one["projection"])
    variances = (e8.SECOND_MOMENT / 2 + _ADDED_VARIANCES)[:, None]  # each helper rounds to half a cell

    def odds(second: Arrays) -> float:
        errors = vectors @ second["projection"] - e8.points_at(second["offset"])
        squares = np.sum((errors - e8.nearest(errors)) ** 2, axis=1)
        fits = np.exp(-squares / (2 * variances)) / (2 * np.pi * variances) ** (candidates.shape[1] / 2)
        return float(fits.mean(axis=0) @ shares + 1 - shares.sum())

    return np.log2([odds(second) for second in seconds])
