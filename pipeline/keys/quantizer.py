"""IOMBA's quantizer, for features that are standard normal over the population.

Thresholds are mirrored about zero. A feature is usable when the person's mean lies at least a margin from
every threshold; what is left of a cell after its margins is its zone.
"""

import numpy as np
import scipy

from ..ecg import Array

MOST_BITS = 3
_THRESHOLDS = 2**MOST_BITS - 1


def margins(spreads: Array, beta: float) -> Array:
    """The distance at which a share `beta` of a person's own Gaussian lies across a threshold."""
    return -scipy.special.ndtri(beta) * spreads


def thresholds(margin: Array, bits: int, alpha: float) -> Array:
    """As (feature, threshold): the inner zones hold equal shares of people, and each outer one `alpha` times that."""
    margin = np.minimum(margin, 5)  # by then no one is inside a zone

    def lay_out(share: Array) -> tuple[list[Array], Array]:
        found = [np.zeros_like(margin)]
        for _ in range(2 ** (bits - 1) - 1):
            beyond = np.maximum(scipy.special.ndtr(-found[-1] - margin) - share, 1e-300)
            found.append(margin - scipy.special.ndtri(beyond))
        return found, scipy.special.ndtr(-found[-1] - margin)

    low, high = np.full_like(margin, -200), np.zeros_like(margin)  # the logarithm of an inner zone's share
    for _ in range(40 if bits > 1 else 0):
        middle = (low + high) / 2
        too_small = lay_out(np.exp(middle))[1] > alpha * np.exp(middle)
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    positive = np.transpose(lay_out(np.exp(high))[0])
    return np.hstack([-positive[:, :0:-1], positive])


def allocate(means: Array, margin: Array, alpha: float) -> tuple[Array, Array]:
    """The most bits that each feature gives with its mean inside a zone, and its thresholds padded with infinity."""
    counts, chosen = np.zeros(len(means), np.int64), np.full((len(means), _THRESHOLDS), np.inf)
    for bits in range(1, MOST_BITS + 1):
        candidate = thresholds(margin, bits, alpha)
        usable = np.abs(means[:, None] - candidate).min(axis=1) >= margin
        counts[usable] = bits
        chosen[usable, : candidate.shape[1]] = candidate[usable]
    return counts, chosen


def quantize(values: Array, counts: Array, limits: Array) -> Array:
    """The Gray code of each value's cell, so that a slip into the next cell costs one bit. Gives (vector, bit)."""
    cells = np.zeros(values.shape, np.uint8)
    for limit in limits.T:
        cells += values > limit
    feature = np.repeat(np.arange(len(counts)), counts)
    bit = (np.arange(len(feature)) - np.repeat(np.cumsum(counts) - counts, counts)).astype(np.uint8)
    return ((cells ^ (cells >> 1))[:, feature] >> bit) & 1
