"""Rates with 95 % intervals over people, since one person's probes are far from independent.

Resampling people gives no width where nobody failed, and too little where few did. So each end is worked out with one
more person than were seen, who lies as far that way as anyone can (Gaffke's bound). The mean under random weights
on the people is then taken as a beta distribution of the same mean and variance. Where each person is wholly right or
wholly wrong, that is exactly Clopper and Pearson's interval.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..ecg import Array

_TAIL = 0.025
# In a rate over pairs everyone stands on both sides, which makes its variance up to four times that of the claimants.
_PAIR_VARIANCE = 4.0


class Rate(NamedTuple):
    """A percentage and its 95 % interval."""

    pct: float
    low_pct: float
    high_pct: float


class Shares(NamedTuple):
    """Shares from 0 to 1 and the ends of their intervals, with a value for each column of the counts."""

    share: Array
    low: Array
    high: Array

    def rate(self) -> Rate:
        return Rate(*(100 * float(values[0]) for values in self))


UNKNOWN = Rate(math.nan, math.nan, math.nan)


def rate(hits: Array, trials: Array | float, owners: Array) -> Rate:
    """Hits over trials, given for each probe along with who owns it."""
    hits, trials = by_person(hits, owners), by_person(trials, owners)
    return shares(hits[:, None], trials).rate() if trials.any() else UNKNOWN


def pair_rate(hits: Array, claims: Array | float, owners: Array) -> Rate:
    """Likewise where each probe claims to be several other people, as in a rate of false accepts."""
    hits, trials = by_person(hits, owners), by_person(claims, owners)
    return pair_shares(hits[:, None], trials, float(np.max(claims))).rate() if trials.any() else UNKNOWN


def by_person(values: Array | float, owners: Array) -> Array:
    """The sum over each person's probes."""
    owner = np.unique(owners, return_inverse=True)[1]
    return np.bincount(owner, np.broadcast_to(values, owner.shape))


def shares(hits: Array, trials: Array) -> Shares:
    """From each person's hits, as (person, column), and trials. The unseen person hits never, or always."""
    hits, trials = hits[trials > 0], trials[trials > 0]
    return _between(hits, trials, np.zeros(hits.shape[1]), np.ones(hits.shape[1]), 1.0)


def pair_shares(hits: Array, trials: Array, claimed: float) -> Shares:
    """Likewise for claims to be each of `claimed` people.

    The unseen person passes for twice as many as the worst who was seen, and one more. This is an assumption, without
    which no small cohort could show a low rate.
    """
    hits, trials = hits[trials > 0], trials[trials > 0]
    own = hits / trials[:, None]
    lowest = np.maximum(1 - 2 * (1 - own.min(axis=0)) - 1 / claimed, 0)
    highest = np.minimum(2 * own.max(axis=0) + 1 / claimed, 1)
    return _between(hits, trials, lowest, highest, _PAIR_VARIANCE)


def _between(hits: Array, trials: Array, lowest: Array, highest: Array, spread: float) -> Shares:
    share = hits.sum(axis=0) / trials.sum()
    low = gaffke_bound(hits, trials, lowest, spread, _TAIL)
    high = gaffke_bound(hits, trials, highest, spread, 1 - _TAIL)
    return Shares(share, np.minimum(low, share), np.maximum(high, share))


def gaffke_bound(hits: Array, trials: Array, unseen: Array, spread: float, level: float | Array) -> Array:
    """A quantile of the share, with one more person who has the usual trials and hits in the share `unseen` of them."""
    usual, people = trials.mean(), len(trials) + 1
    share = hits.sum(axis=0) / trials.sum()
    mean = share + (unseen - share) / people
    among_seen = np.sum((hits - trials[:, None] * share) ** 2, axis=0) / usual**2
    from_unseen = (unseen - share) ** 2 * (people - 1) / people
    variance = (spread * among_seen + from_unseen) / (people * (people + 1))
    is_certain = variance < 1e-20
    size = np.maximum(mean * (1 - mean) / np.where(is_certain, 1, variance) - 1, 0.01)
    return np.where(is_certain, mean, scipy.special.betaincinv(mean * size, (1 - mean) * size, level))
