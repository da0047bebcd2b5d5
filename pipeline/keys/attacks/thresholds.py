"""The guessing attack on an IOMBA key: a beam search over its features, under a full-covariance Gaussian.

The helper data leaks much. A feature is left out when it lies near zero, its number of bits says which thresholds it is
clear of, and those thresholds give its margin.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...ecg import Array
from ..iomba import Iomba
from ..protocol import Arrays
from ..quantizer import allocate, thresholds
from .sampling import resampled

_VALUES = np.linspace(-4.975, 4.975, 200)
_MARGINS = np.geomspace(0.02, 4, 60)
_MARGIN_SPREAD = 0.6  # of the logarithm, between one person's features
_RIDGES = (0.01, 0.08)  # regularize a covariance that is estimated from few people
_LEAST_ODDS = 1e-3  # of a value that the helper data seems to rule out
_BEAM, _TEMPER = 600, 0.8


class _Feature(NamedTuple):
    fits: Array  # (cell, value): how well each value fits the helper data, in each cell
    cell: int  # the victim's


def guess_iomba(
    scheme: Iomba, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """The key's rank in each order."""
    others, victim = (
        (x[..., population["features"]] - population["mean"]) / population["scale"] for x in (others, victim)
    )
    features = _features(scheme.alpha, np.isin(population["features"], helper["features"]), helper, victim)
    order = np.argsort([len(feature.fits) > 1 for feature in features], kind="stable")
    others = np.clip(others[:, order], -4, 4)
    covariance = others.T @ others / max(len(others), 1)
    ridges = np.add(_RIDGES, 1 / (1 + len(others)) ** 1.5)
    features = [features[index] for index in order]
    return np.array([_guesses(features, covariance + ridge * np.eye(len(order)), rng) for ridge in ridges])


def _features(alpha: float, is_used: Array, helper: Arrays, victim: Array) -> list[_Feature]:
    bits, limits = np.zeros(len(victim), int), np.full((len(victim), helper["thresholds"].shape[1]), np.inf)
    bits[is_used], limits[is_used] = helper["bits"], helper["thresholds"]
    allotted, outermost = _allotments(alpha)
    shown = {
        index: np.abs(outermost[count] - limits[index, 2**count - 2]).argmin()
        for index, count in enumerate(bits)
        if count > 1
    }
    typical = np.median(_MARGINS[list(shown.values())]) * 1.5 if shown else 1.0
    unknown = np.exp(-0.5 * (np.log(_MARGINS / typical) / _MARGIN_SPREAD) ** 2)
    features = []
    for index, count in enumerate(bits):
        margins = np.abs(np.arange(len(_MARGINS)) - shown[index]) <= 1 if index in shown else unknown
        fits = margins @ (allotted == count) / margins.sum() + _LEAST_ODDS
        in_cell = np.searchsorted(limits[index], _VALUES) == np.arange(2**count)[:, None]
        features.append(_Feature(in_cell * fits, int(np.searchsorted(limits[index], victim[index]))))
    return features


@lru_cache(maxsize=4)
def _allotments(alpha: float) -> tuple[Array, dict[int, Array]]:
    """The bits given to each (margin, value), and the last threshold at each margin, by the number of bits."""
    margins, values = np.meshgrid(_MARGINS, _VALUES[len(_VALUES) // 2 :], indexing="ij")
    positive = allocate(values.ravel(), margins.ravel(), alpha)[0].reshape(margins.shape)
    return np.hstack([positive[:, ::-1], positive]), {bits: thresholds(_MARGINS, bits, alpha)[:, -1] for bits in (2, 3)}


def _guesses(features: list[_Feature], covariance: Array, rng: np.random.Generator) -> float:
    """A Kalman filter follows each partial key. The first row is the victim's, which only says where to stop."""
    means, log_odds = np.zeros((2, len(features)), np.float32), np.zeros(2)
    counts, is_victims = np.ones(1), np.ones(1, bool)
    for fits, own_cell in features:
        variance, cells = covariance[0, 0], len(fits)
        steps = np.rint((means[:, 0] - _VALUES[0]) / (_VALUES[1] - _VALUES[0]))
        grid = np.clip(steps, 0, len(_VALUES) - 1).astype(int)
        mass, mean, spread = (table[grid] for table in _given_cell(fits, variance))
        odds = log_odds[:, None] + np.log(mass)
        kept, counts = resampled(np.repeat(counts, cells), _TEMPER * odds[1:].ravel(), _BEAM, rng)
        is_victims = is_victims[kept // cells] & (kept % cells == own_cell)
        rows, gain = np.append(own_cell, kept + cells), covariance[0, 1:] / variance
        moves = mean.ravel()[rows] - _VALUES[grid][rows // cells]
        means = means[rows // cells, 1:] + np.outer(moves, gain).astype(np.float32)
        log_odds = odds.ravel()[rows]
        left = np.average(spread.ravel()[rows[1:]], weights=counts * np.exp(log_odds[1:] - log_odds[1:].max()))
        covariance = covariance[1:, 1:] - np.outer(gain, gain) * (variance - min(left, variance))
    return 1 + float(counts @ ((log_odds[1:] > log_odds[0]) & ~is_victims))


def _given_cell(fits: Array, variance: float) -> tuple[Array, Array, Array]:
    """As (expected value, cell): the odds of the cell, and the feature's mean and variance if it lies there."""
    steps = np.arange(len(_VALUES))
    # Student's tails, since a real person often lies far from what a few others suggest.
    kernel = ((1 + (_VALUES - _VALUES[0]) ** 2 / (8 * variance)) ** -5.5)[np.abs(steps[:, None] - steps)]
    mass, first, second = (kernel @ (fits * _VALUES**power).T for power in range(3))
    mass = np.maximum(mass, 1e-300)
    return mass, first / mass, np.maximum(second / mass - (first / mass) ** 2, 0)
