"""Linkage attacks on several helper files, each opened with a guess at its secret: are they one person's?

A positive test confirms the guess and links the files, without computing a check value.
"""

from collections.abc import Sequence

import numpy as np

from galvanic.pipeline.ecg import Array
from galvanic.pipeline.keys import Lattice, e8
from galvanic.pipeline.keys.attacks.lattices import key_density, likely_points, log_terms_in_shell
from galvanic.pipeline.keys.attacks.mixtures import posterior
from galvanic.pipeline.keys.lattice import ROUNDING
from galvanic.pipeline.keys.protocol import Arrays
from galvanic.pipeline.legacy.lattice import OFFSET_STEPS

_LISTED, _CANDIDATES = 5000, 1000
_ADDED_VARIANCES = np.array([0, 0.01, 0.03])  # in cells: for one recording used twice, and for two


def offsets_apart(one: Arrays, other: Arrays) -> float:
    """The mean square distance between two offsets, modulo the lattice. By chance it is `e8.SECOND_MOMENT`."""
    first, second = (x / OFFSET_STEPS if x.dtype == np.uint16 else x for x in (one["offset"], other["offset"]))
    apart = e8.points_at(first - second)
    return float(np.mean((apart - e8.nearest(apart)) ** 2))


def linkage_evidence_bits(
    one: Arrays, groups: Sequence[Sequence[Arrays]], others: Array, rng: np.random.Generator
) -> Array:
    """The log2 likelihood ratio that each group of further files fits the likeliest embeddings that `one` leaves."""
    density = key_density(Lattice(), one, others)
    points, components, counts = likely_points(density, e8.points_at(one["offset"]), _LISTED, rng)
    responsibilities, log_odds = posterior(log_terms_in_shell(density, one, points)[1])
    shares = counts * responsibilities[np.arange(len(points)), components] * np.exp(log_odds - log_odds.max())
    _, firsts = np.unique(points.round(3), axis=0, return_index=True)
    likeliest = firsts[np.argsort(-log_odds[firsts])[:_CANDIDATES]]
    odds = np.exp(log_odds[likeliest] - log_odds.max())
    shares = odds / max(shares.sum(), odds.sum())
    points, unproject = points[likeliest], np.linalg.pinv(one["projection"])
    variances = (2 * ROUNDING + _ADDED_VARIANCES)[:, None]  # each helper rounds to half a cell

    def fits(other: Arrays) -> Array:
        errors = points @ (unproject @ other["projection"]) - e8.points_at(other["offset"])
        squares = np.sum((errors - e8.nearest(errors)) ** 2, axis=1)
        return np.mean(np.exp(-squares / (2 * variances)) / (2 * np.pi * variances) ** (points.shape[1] / 2), axis=0)

    unlisted = max(1 - shares.sum(), 1e-3)
    return np.log2([np.prod([fits(other) for other in group], axis=0) @ shares + unlisted for group in groups])
