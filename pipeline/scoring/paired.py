"""The difference between two figures, with a p-value and an interval over people.

Where both figures come from the same people, the p-value is that of Fisher's sign-flip test on each person's
difference. If everyone who differs does so by the same amount, that is the sign test. Otherwise the figures' own
intervals are combined by Newcombe's square-and-add method.

Inverting a sign-flip test gives no width where nobody differs, and too little where few do. So a paired interval has
the ends of Gaffke's bound, which allows for one more person who differs as much as anyone can. Only a significant
difference takes the end that faces zero from the test, which makes the two agree.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import scipy

from ..ecg import Array
from .intervals import by_person, gaffke_bound

ALPHA = 0.05
_BLOCK = 14  # people whose signs are flipped in every possible way
_ROUNDING = 1e-12
_TAIL_FACTOR = 3.18  # no sum of random signs has a heavier tail than this times the normal's (Bentkus and Dzindzalieva)


class Contributions(NamedTuple):
    """A figure as a weighted mean over people: the `parts` add up to it, and the `weights` to 1."""

    people: Array  # their names, sorted
    parts: Array
    weights: Array

    @classmethod
    def of(cls, hits: Array, trials: Array | float, owners: Array) -> Self:
        """Hits over trials, given for each probe along with who owns it."""
        hits, trials = by_person(hits, owners), by_person(trials, owners)
        counted = trials > 0
        return cls(np.unique(owners)[counted], hits[counted] / trials.sum(), trials[counted] / trials.sum())

    @classmethod
    def pooled(cls, repeats: Sequence[Self]) -> Self:
        """The mean of several repeats. A person who is in several of them still counts once."""
        people, parts, weights = map(np.concatenate, zip(*repeats, strict=True))
        return cls.of(parts, weights, people)

    @property
    def value(self) -> float:
        return float(self.parts.sum())

    @property
    def residuals(self) -> Array:
        return self.parts - self.value * self.weights

    def margins(self, alpha: float, limits: tuple[float, float] | None) -> Array:
        """How far its interval reaches below and above it: Gaffke's within `limits`, or without them Student's."""
        if limits is None:
            people = max(len(self.people), 2)
            error = math.sqrt(np.sum(self.residuals**2) * people / (people - 1))
            return np.full(2, -error * scipy.special.stdtrit(people - 1, alpha / 2))
        least, span = limits[0], limits[1] - limits[0]
        hits = (self.parts - least * self.weights)[:, None] / span
        ends = least + span * gaffke_bound(
            hits, self.weights, np.array([0, 1]), 1, np.array([alpha / 2, 1 - alpha / 2])
        )
        return np.maximum([self.value - ends[0], ends[1] - self.value], 0)


class Difference(Protocol):
    """One figure less another."""

    @property
    def value(self) -> float: ...

    @property
    def p(self) -> float:
        """The two-sided p-value of no difference."""

    def interval(self, alpha: float = ALPHA) -> tuple[float, float]:
        """It leaves out zero exactly when `p` is under `alpha`."""


def difference(a: Contributions, b: Contributions, *, is_share: bool = True) -> Difference:
    """`b` less `a`, paired if they have the same people. A share lies between 0 and 1, and other figures anywhere."""
    if not np.array_equal(a.people, b.people):
        return Unpaired(a, b, (0, 1) if is_share else None)
    weights = (a.weights + b.weights) / 2
    parts = b.residuals - a.residuals + (b.value - a.value) * weights
    parts[abs(parts) < _ROUNDING] = 0
    return Paired(Contributions(a.people, parts, weights), (-1, 1) if is_share else None)


@dataclass(frozen=True, eq=False)
class Paired:
    changes: Contributions
    limits: tuple[float, float] | None

    @property
    def value(self) -> float:
        return self.changes.value

    @cached_property
    def p(self) -> float:
        return self._test()(0)

    def interval(self, alpha: float = ALPHA) -> tuple[float, float]:
        below, above = self.changes.margins(alpha, self.limits)
        if self.p >= alpha:
            return min(self.value - below, 0), max(self.value + above, 0)
        p_of = self._test()
        near = math.copysign(_crossing(lambda size: p_of(size) < alpha, 0, abs(self.value)), self.value)
        return (near, self.value + above) if self.value > 0 else (self.value - below, near)

    def _test(self) -> Callable[[float], float]:
        """The p-value of a true difference of some size, between none and the one that was seen.

        Flipping the signs of a subset of people lowers the total unless the subset's own sum is negative, so one array
        of subset sums tests every size (Hartigan 1969). One more person who does not differ gives a width to the
        interval of people who all differ alike, and leaves the p-value of no difference as it is.
        """
        parts = np.append(self.changes.parts * np.sign(self.value), 0)
        weights = np.append(self.changes.weights, self.changes.weights.mean())
        order = np.argsort(-abs(parts).round(12), kind="stable")
        part_sums, weight_sums = _subset_sums(np.stack([parts[order], weights[order]]))

        def p_of(size: float) -> float:
            counted = np.count_nonzero(part_sums - size * weight_sums <= _ROUNDING) / len(part_sums)
            # The flips are too few to show the very small p-values that many comparisons call for.
            shifted = parts - size * weights
            bound = _TAIL_FACTOR * scipy.special.ndtr(-shifted.sum() / (np.linalg.norm(shifted) or 1))
            return min(2 * counted, 2 * float(bound), 1.0)

        return p_of


@dataclass(frozen=True, eq=False)
class Unpaired:
    a: Contributions
    b: Contributions
    limits: tuple[float, float] | None

    @property
    def value(self) -> float:
        return self.b.value - self.a.value

    @cached_property
    def p(self) -> float:
        def includes_zero(log_alpha: float) -> bool:
            low, high = self.interval(math.exp(log_alpha))
            return low <= 0 <= high

        return math.exp(_crossing(includes_zero, math.log(_ROUNDING), 0))

    def interval(self, alpha: float = ALPHA) -> tuple[float, float]:
        below, above = np.hypot(self.b.margins(alpha, self.limits), self.a.margins(alpha, self.limits)[::-1])
        return self.value - below, self.value + above


def holm(p_values: Sequence[float]) -> tuple[Array, Array]:
    """Holm's adjusted p-values, and the alpha at which his procedure tests each, for an interval that agrees."""
    order = np.argsort(p_values, kind="stable")
    remaining = np.arange(len(order), 0, -1)
    adjusted = np.minimum(np.maximum.accumulate(np.take(p_values, order) * remaining), 1)
    alphas = ALPHA / np.maximum(remaining, np.sum(adjusted >= ALPHA))
    return adjusted[order.argsort()], alphas[order.argsort()]


def _subset_sums(values: Array) -> Array:
    """The sums of (quantity, person) over many subsets of the people, of which the first is empty.

    Each block of people goes through all of its subsets, in a random order of its own. So the test is exact if those
    who differ fit in the first block, and otherwise a valid Monte Carlo test whose result always repeats.
    """
    rng, total = np.random.default_rng(0), np.zeros((len(values), 2**_BLOCK))
    for block in np.split(values, range(_BLOCK, values.shape[1], _BLOCK), axis=1):
        sums = np.zeros_like(total)
        for bit, person in enumerate(block.T):
            sums[:, 2**bit : 2 ** (bit + 1)] = sums[:, : 2**bit] + person[:, None]
        total[:, 1:] += sums.take((1 + rng.permutation(2**_BLOCK - 1)) % 2 ** block.shape[1], axis=1)
    return total


def _crossing(holds: Callable[[float], bool], start: float, end: float) -> float:
    """Where a condition that holds at `start` stops holding, by bisection."""
    for _ in range(24):
        middle = (start + end) / 2
        start, end = (middle, end) if holds(middle) else (start, middle)
    return end
