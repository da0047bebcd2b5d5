"""Simulated cohorts under two methods, whose true figures are known. The manual's table comes from these too."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from galvanic.pipeline.scoring.paired import ALPHA, Contributions, difference
from galvanic.pipeline.scoring.scores import Scores


def owners_of(rng, people, most_probes):
    return np.repeat(np.arange(people), rng.integers(1, most_probes + 1, people))


def rank1(rng, people, shares, correlation=0.7, most_probes=12):
    """Whether each probe is right under each method. Most of the errors are those of a few hard people."""
    owners = owners_of(rng, people, most_probes)

    def ease():
        return 0.8 * rng.normal(size=people)[owners] + 0.6 * rng.normal(size=len(owners))

    common = correlation**0.5 * ease()
    return [Contributions.of(common + (1 - correlation) ** 0.5 * ease() < ndtri(share), 1, owners) for share in shares]


def eer(rng, people, shares, correlation=0.7, most_probes=12):
    """Scores of unit variance under each method, with people who are hard to match, easy to imitate, or alike."""
    owners = owners_of(rng, people, most_probes)
    is_genuine = owners[:, None] == np.arange(people)

    def spread():
        typical, alike = rng.normal(size=people), rng.normal(size=(people, people))
        pairs = 0.4 * (typical + typical[:, None]) + 0.4 * (alike + alike.T)
        np.fill_diagonal(pairs, 0.8 * rng.normal(size=people))
        return pairs[owners] + 0.6 * rng.normal(size=is_genuine.shape)

    common = correlation**0.5 * spread()
    values = [common + (1 - correlation) ** 0.5 * spread() - 2 * ndtri(share) * is_genuine for share in shares]
    return [Scores(own, owners, owners).eer_contributions(np.arange(people)) for own in values]


def of_other_people(cohort):
    """The second method is tried on twice as many people, who are not those of the first."""
    return lambda rng, people, shares: [cohort(rng, n * people, [share])[0] for n, share in enumerate(shares, 1)]


CASES = {  # each with its cohort, and the true figure under either method
    "rank-1": (rank1, (0.9, 0.9)),
    "rank-1, unequal": (rank1, (0.7, 0.95)),
    "rank-1, unpaired": (of_other_people(rank1), (0.9, 0.9)),
    "EER": (eer, (0.1, 0.1)),
    "EER, few errors": (eer, (0.01, 0.01)),
    "EER, unequal": (eer, (0.1, 0.03)),
    "EER, one probe each, near-identical methods": (partial(eer, correlation=0.98, most_probes=1), (0.03, 0.03)),
}


def trial(cohort, people, shares, repeats):
    """How often the interval covers the true difference, and how often the two are called different."""
    rng, truth = np.random.default_rng(people), shares[1] - shares[0]
    found = [difference(*cohort(rng, people, shares)) for _ in range(repeats)]
    covered = [low <= truth <= high for low, high in (each.interval() for each in found)]
    return np.mean(covered), np.mean([each.p < ALPHA for each in found])
