"""Monte Carlo estimates of a key's rank, where the keys are too many to enumerate."""

import math

import numpy as np

from ...ecg import Array
from ..protocol import Arrays, KeyScheme

_SIMULATED = 20_000
_KERNEL_SHARE = 0.6  # of the covariance


def guess_by_sampling(
    scheme: KeyScheme, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """Attack an unknown scheme: draw people from a kernel density estimate, and try their commonest keys first.

    The rank is infinite if none of them has the victim's key.
    """
    mean = others.mean(axis=0)
    _, sizes, axes = np.linalg.svd((others - mean) / math.sqrt(len(others)), full_matrices=False)
    scatter = rng.standard_normal((_SIMULATED, len(sizes))) * sizes @ axes
    centres = others[rng.integers(len(others), size=_SIMULATED)] - mean
    simulated = mean + math.sqrt(1 - _KERNEL_SHARE) * centres + math.sqrt(_KERNEL_SHARE) * scatter
    packed = np.packbits(np.asarray(scheme.bits(helper, np.vstack([victim, simulated])), bool), axis=1)
    keys, firsts, counts = np.unique(packed[1:], axis=0, return_index=True, return_counts=True)
    found = np.flatnonzero(np.all(keys[np.lexsort([firsts, -counts])] == packed[0], axis=1))
    return np.array([found[0] + 1 if len(found) else math.inf])


def resampled(counts: Array, log_odds: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """One step of a stochastic beam search: the indices of about `most` partial keys, and how many each stands for.

    This is optimal resampling (Knuth 1975; Fearnhead and Clifford 2003). The likeliest are always kept, so a small
    count is exact. A large one is unbiased, but more often too low than too high.
    """
    if len(counts) <= most:
        return np.arange(len(counts)), counts
    weights = counts * np.exp(np.maximum(log_odds - log_odds.max(), -500))
    rising = np.sort(weights)
    # With the best few kept for sure, the rest share the slots that are left.
    scales = np.arange(1, most + 1) / np.cumsum(rising)[-most:]
    probabilities = np.minimum(weights * scales[np.flatnonzero(scales * rising[-most:] <= 1)[-1]], 1)
    shuffled = rng.permutation(len(probabilities))  # or else every parent would keep the same child
    ticks = np.floor(np.concatenate([[0], np.cumsum(probabilities[shuffled])]) + rng.random())
    kept = shuffled[ticks[1:] > ticks[:-1]]
    return kept, counts[kept] / probabilities[kept]
