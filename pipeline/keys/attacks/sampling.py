"""Guess the key of a scheme of which nothing is known: invent people, and try their commonest keys first."""

import math
from typing import NamedTuple

import numpy as np

from ...ecg import Array
from ..protocol import Arrays, KeyScheme

_INVENTED = 20_000
_KERNEL_SHARE = 0.6  # of the covariance


def guess_by_sampling(
    scheme: KeyScheme, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """The guesses that it takes, or infinity if no invented person has the key."""
    mean = others.mean(axis=0)
    _, sizes, axes = np.linalg.svd((others - mean) / math.sqrt(len(others)), full_matrices=False)
    scatter = rng.standard_normal((_INVENTED, len(sizes))) * sizes @ axes
    centres = others[rng.integers(len(others), size=_INVENTED)] - mean
    invented = mean + math.sqrt(1 - _KERNEL_SHARE) * centres + math.sqrt(_KERNEL_SHARE) * scatter
    packed = np.packbits(np.asarray(scheme.bits(helper, np.vstack([victim, invented])), bool), axis=1)
    keys, firsts, counts = np.unique(packed[1:], axis=0, return_index=True, return_counts=True)
    found = np.flatnonzero(np.all(keys[np.lexsort([firsts, -counts])] == packed[0], axis=1))
    return np.array([found[0] + 1 if len(found) else math.inf])


class Kept(NamedTuple):
    places: Array
    counts: Array  # of the keys that each stands for


def thinned(counts: Array, log_odds: Array, most: int, rng: np.random.Generator) -> Kept:
    """About `most` of them, each with a chance that follows its odds and how many it stands for."""
    if len(counts) <= most:
        return Kept(np.arange(len(counts)), counts)
    merit = counts * np.exp(np.maximum(log_odds - log_odds.max(), -500))
    rising = np.sort(merit)
    # With the best few kept for sure, the rest share the places that are left.
    scales = np.arange(1, most + 1) / np.cumsum(rising)[-most:]
    chances = np.minimum(merit * scales[np.flatnonzero(scales * rising[-most:] <= 1)[-1]], 1)
    shuffled = rng.permutation(len(chances))  # or else every parent would keep the same child
    places = shuffled[np.diff(np.floor(np.cumsum(chances[shuffled]) + rng.random()), prepend=0) > 0]
    return Kept(places, counts[places] / chances[places])
