"""Identification and verification figures from a score matrix: rank-1, CMC, EER, DET and error rates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..ecg import Array
from .intervals import UNKNOWN, Rate, Shares, pair_rate, pair_shares, rate, shares

UNENROLLED = -1
STRICT_FALSE_ACCEPT_PCT = 0.1
_MOST_THRESHOLDS = 500


class _Errors(NamedTuple):
    """The false accept and false reject rates at each of a rising series of thresholds."""

    accepts: Shares
    rejects: Shares


@dataclass(frozen=True, eq=False)
class Scores:
    """Every probe against every enrolled person.

    A probe that failed has minus infinity throughout. NaN stands for a claim that was not made.
    """

    values: Array  # (probe, person)
    truth: Array  # each probe's own column, or UNENROLLED
    owners: Array  # the person behind each probe, including open-set impostors

    @cached_property
    def is_genuine(self) -> Array:
        return self.truth[:, None] == np.arange(self.values.shape[1])

    @cached_property
    def is_impostor(self) -> Array:
        return ~self.is_genuine & ~np.isnan(self.values)

    def against(self, strangers: Array) -> "Scores":
        """The same genuine scores, with the open-set scores `strangers` in place of all the impostor scores."""
        return Scores(np.where(self.is_genuine, self.values, strangers), self.truth, self.owners)

    def ranks(self) -> Array:
        """The owner's rank for each enrolled person's probe. Ties count against it, and a failed probe has no rank."""
        own = self.values[self.is_genuine]
        ranks = np.sum(self.values[self.truth != UNENROLLED] >= own[:, None], axis=1)
        return np.where(np.isfinite(own), ranks, np.inf)

    def rank1(self) -> Rate:
        return rate(self.ranks() == 1, 1, self.owners[self.truth != UNENROLLED])

    def cmc(self, depth: int = 20) -> Array:
        """The share of probes whose owner is among the best 1, 2, ... matches."""
        return np.mean(self.ranks()[:, None] <= np.arange(1, min(depth, self.values.shape[1]) + 1), axis=0)

    def eer(self) -> Rate:
        """Where false accepts equal false rejects, with one threshold for everyone.

        Each end of the interval is where the same ends of the two rates' intervals cross.
        """
        if not (self.is_genuine.any() and self.is_impostor.any()):
            return UNKNOWN
        return Rate(*(100 * _crossing(accepts, rejects) for accepts, rejects in zip(*self._errors, strict=True)))

    def det(self) -> tuple[Array, Array]:
        """The shares of false accepts and of false rejects as the threshold rises."""
        return self._errors.accepts.share, self._errors.rejects.share

    def strict_accepts(self) -> Rate:
        """The true accept rate at a false accept rate of 0.1 %. Its interval takes the threshold as given."""
        impostors = self.values[self.is_impostor]
        if not len(impostors):
            return UNKNOWN
        threshold = np.percentile(impostors, 100 - STRICT_FALSE_ACCEPT_PCT, method="inverted_cdf")
        return rate(self.values[self.is_genuine] > threshold, 1, self.owners[self.truth != UNENROLLED])

    def false_rejects(self, threshold: float) -> Rate:
        own = self.values[self.is_genuine]
        return rate(own <= threshold, 1, self.owners[self.truth != UNENROLLED])

    def false_accepts(self, threshold: float) -> Rate:
        """The false accept rate of open-set impostors, each of whom claims to be every enrolled person."""
        theirs = self.truth == UNENROLLED
        return pair_rate(np.sum(self.values[theirs] > threshold, axis=1), self.values.shape[1], self.owners[theirs])

    @cached_property
    def _errors(self) -> _Errors:
        own = np.unique(self.values[self.is_genuine])
        if len(own) > _MOST_THRESHOLDS:  # errors happen among the lowest scores, so keep those the most finely
            own = own[np.unique(np.geomspace(1, len(own), 2 * _MOST_THRESHOLDS).astype(int) - 1)]
        # False rejects change only at a genuine score, so just at and just above each traces the whole curve.
        bins = np.searchsorted(own, self.values, "left") + np.searchsorted(own, self.values, "right")
        owner = np.unique(self.owners, return_inverse=True)[1]
        people, width = owner.max() + 1, 2 * len(own) + 1
        bins += width * owner[:, None]

        def below(chosen: Array) -> Array:
            counts = np.bincount(bins[chosen], minlength=people * width).reshape(people, width)
            return np.cumsum(np.pad(counts, [(0, 0), (1, 0)]), axis=1)

        rejected, impostors_below = below(self.is_genuine), below(self.is_impostor)
        claims, claimed = impostors_below[:, -1], self.is_impostor.sum(axis=1).max()
        return _Errors(
            pair_shares(claims[:, None] - impostors_below, claims, claimed), shares(rejected, rejected[:, -1])
        )


def _crossing(falling: Array, rising: Array) -> float:
    """The height at which two curves cross, with straight lines between their points."""
    lead = rising - falling
    after = int(np.argmax(lead >= 0))
    if not after:
        return float(falling[0])
    part = lead[after - 1] / (lead[after - 1] - lead[after])
    return float(rising[after - 1] + part * (rising[after] - rising[after - 1]))
