import numpy as np
import pytest
from scipy.special import ndtr

from galvanic.pipeline.scoring.thresholds import Impostors, impostor_trials, missing_pairs, pooled, threshold_for


def gaussian(people, rng, mean=0.0, spread=1.0):
    """Every pair of people, both ways round."""
    scores = np.triu(rng.normal(mean, spread, (people, people)), 1)
    claimants, claimed = np.nonzero(1 - np.eye(people))
    return Impostors((scores + scores.T)[claimants, claimed], claimants, np.ones(len(claimants)))


@pytest.mark.parametrize("people", [33, 50, 100])
def test_the_threshold_aims_at_its_rate_and_the_interval_covers_the_true_one(people):
    rng, true_pct, covered = np.random.default_rng(0), [], []
    for _ in range(200):
        impostors = gaussian(people, rng)
        threshold = threshold_for(1, impostors)
        found = impostors.false_accepts(threshold)
        true_pct.append(100 * ndtr(-threshold))
        covered.append(found.low_pct <= true_pct[-1] <= found.high_pct)
    assert 0.85 < np.mean(true_pct) < 1.05
    assert np.mean(covered) >= 0.95


def test_a_background_on_another_scale_still_helps_a_small_cohort():
    rng = np.random.default_rng(0)
    background, true_pct = gaussian(70, rng, mean=1, spread=1.5), []
    for _ in range(100):
        real = gaussian(24, rng)
        true_pct.append(100 * ndtr(-threshold_for(1, pooled(real, background, missing_pairs(real, 1)))))
    assert 0.5 < np.mean(true_pct) < 1.1


def test_each_pair_of_people_counts_once_however_long_their_recordings():
    people = [np.zeros((beats, 1)) for beats in (5, 120, 1200)]
    tests = [(lambda probes: np.ones((len(probes), 2)), np.array([index])) for index in range(3)]
    found = impostor_trials(people, tests, single_beats=False)
    assert np.bincount(found.claimants, found.weights) == pytest.approx([2, 2, 2])


def test_without_impostors_no_one_passes():
    assert threshold_for(1, pooled(Impostors(), Impostors(), 1000)) == np.inf
