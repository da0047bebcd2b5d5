"""Identification and verification figures from a score matrix: rank-1, CMC, EER, DET and error rates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..ecg import Array
from .intervals import UNKNOWN, Rate, Shares, pair_rate, pair_shares, rate, shares
from .paired import Contributions

UNENROLLED = -1
STRICT_FALSE_ACCEPT_PCT = 0.1
_MOST_THRESHOLDS = 500
_STAIRCASE_ERRORS = 2  # the least that keeps false differences under 5 % in simulations with one probe a person


class _Errors(NamedTuple):
    """The false accept and false reject rates at each of a rising series of thresholds."""

    accepts: Shares
    rejects: Shares
    bins: Array  # for each score, the last of the thresholds at which it is accepted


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

    @property
    def genuine(self) -> Array:
        """The owner's score for each enrolled person's probe."""
        return self.values[self.is_genuine]

    def against(self, strangers: Array) -> "Scores":
        """The same genuine scores, with the open-set scores `strangers` in place of all the impostor scores."""
        return Scores(np.where(self.is_genuine, self.values, strangers), self.truth, self.owners)

    def ranks(self) -> Array:
        """The owner's rank for each enrolled person's probe. Ties count against it, and a failed probe has no rank."""
        own = self.genuine
        ranks = np.sum(self.values[self.truth != UNENROLLED] >= own[:, None], axis=1)
        return np.where(np.isfinite(own), ranks, np.inf)

    def rank1(self) -> Rate:
        return rate(self.ranks() == 1, 1, self.owners[self.truth != UNENROLLED])

    def contributions(self, hits: Array) -> Contributions:
        """Each person's part in a rate over the enrolled people's probes, from a hit or a miss for each of those."""
        return Contributions.of(hits, 1, self.owners[self.truth != UNENROLLED])

    def cmc(self, depth: int = 20) -> Array:
        """The share of probes whose owner is among the best 1, 2, ... matches."""
        return np.mean(self.ranks()[:, None] <= np.arange(1, min(depth, self.values.shape[1]) + 1), axis=0)

    def eer(self) -> Rate:
        """Where false accepts equal false rejects, with one threshold for everyone.

        Each end of the interval is where the same ends of the two rates' intervals cross.
        """
        if not (self.is_genuine.any() and self.is_impostor.any()):
            return UNKNOWN
        curves = zip(self._errors.accepts, self._errors.rejects, strict=True)
        return Rate(*(100 * _at(rejects, _crossing(accepts, rejects)) for accepts, rejects in curves))

    def eer_contributions(self, enrolled: Array) -> Contributions:
        """The EER linearized at its threshold (the delta method). `enrolled` names the columns.

        The threshold moves to keep the two error rates equal, so each counts by how steep the other is there.
        """
        accepts, rejects = self.det()
        threshold, genuine = _crossing(accepts, rejects), self.is_genuine.sum()
        errors = genuine * _at(rejects, threshold)
        standard_error = np.sqrt(errors + 1) / genuine
        start, end = (_crossing(accepts + shift, rejects) for shift in (-standard_error, standard_error))
        slopes = np.array([abs(_at(curve, end) - _at(curve, start)) for curve in (accepts, rejects)])
        blend = np.clip(slopes / slopes.sum(), 0.01, 0.99)
        # With few errors the curve is a staircase, along each step of which one of the rates counts in full.
        leverage = (errors * blend + _STAIRCASE_ERRORS) / (errors + _STAIRCASE_ERRORS)

        accepted = np.clip(self._errors.bins + 1 - threshold, 0, 1)
        frr = self.contributions(1 - accepted[self.is_genuine])
        far = self._pair_contributions(accepted, self.is_impostor, enrolled)
        weights = np.append(blend[0] * frr.weights, blend[1] * far.weights)
        residuals = np.append(leverage[0] * frr.residuals, leverage[1] * far.residuals)
        return Contributions.of(frr.value * weights + residuals, weights, np.append(frr.people, far.people))

    def det(self) -> tuple[Array, Array]:
        """The shares of false accepts and of false rejects as the threshold rises."""
        return self._errors.accepts.share, self._errors.rejects.share

    def strict_accepts(self) -> Rate:
        """The true accept rate at a false accept rate of 0.1 %. Its interval takes the threshold as given."""
        impostors = self.values[self.is_impostor]
        if not len(impostors):
            return UNKNOWN
        threshold = np.percentile(impostors, 100 - STRICT_FALSE_ACCEPT_PCT, method="inverted_cdf")
        return rate(self.genuine > threshold, 1, self.owners[self.truth != UNENROLLED])

    def false_rejects(self, threshold: float) -> Rate:
        return rate(self.genuine <= threshold, 1, self.owners[self.truth != UNENROLLED])

    def false_accepts(self, threshold: float) -> Rate:
        """The false accept rate of open-set impostors, each of whom claims to be every enrolled person."""
        theirs = self.truth == UNENROLLED
        return pair_rate(np.sum(self.values[theirs] > threshold, axis=1), self.values.shape[1], self.owners[theirs])

    def false_accept_contributions(self, threshold: float, enrolled: Array) -> Contributions:
        claims = np.broadcast_to((self.truth == UNENROLLED)[:, None], self.values.shape)
        return self._pair_contributions(self.values > threshold, claims, enrolled)

    def _pair_contributions(self, accepted: Array, claims: Array, enrolled: Array) -> Contributions:
        """A person moves a rate over pairs in full both as a claimant and as a victim (Hoeffding's projection)."""
        hits, trials = (np.append(each.sum(axis=1), each.sum(axis=0)) for each in (accepted * claims, claims))
        halves = Contributions.of(hits, trials, np.append(self.owners, enrolled))
        return halves._replace(parts=halves.parts + halves.residuals)

    @cached_property
    def _errors(self) -> _Errors:
        own = np.unique(self.genuine)
        if len(own) > _MOST_THRESHOLDS:  # errors happen among the lowest scores, so keep those the most finely
            own = own[np.unique(np.geomspace(1, len(own), 2 * _MOST_THRESHOLDS).astype(int) - 1)]
        # False rejects change only at a genuine score, so just at and just above each traces the whole curve.
        bins = np.searchsorted(own, self.values, "left") + np.searchsorted(own, self.values, "right")
        owner = np.unique(self.owners, return_inverse=True)[1]
        people, width = owner.max() + 1, 2 * len(own) + 1
        cells = bins + width * owner[:, None]

        def below(chosen: Array) -> Array:
            counts = np.bincount(cells[chosen], minlength=people * width).reshape(people, width)
            return np.cumsum(np.pad(counts, [(0, 0), (1, 0)]), axis=1)

        rejected, impostors_below = below(self.is_genuine), below(self.is_impostor)
        claims, claimed = impostors_below[:, -1], self.is_impostor.sum(axis=1).max()
        accepts = pair_shares(claims[:, None] - impostors_below, claims, claimed)
        return _Errors(accepts, shares(rejected, rejected[:, -1]), bins)


def _crossing(falling: Array, rising: Array) -> float:
    """The fractional index at which two curves cross, with straight lines between their points."""
    lead = rising - falling
    if lead[0] >= 0 or lead[-1] < 0:
        return 0 if lead[0] >= 0 else len(lead) - 1
    after = int(np.argmax(lead >= 0))
    return after - float(lead[after] / (lead[after] - lead[after - 1]))


def _at(curve: Array, index: float) -> float:
    return float(np.interp(index, np.arange(len(curve)), curve))
