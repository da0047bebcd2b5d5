import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binomtest
from sklearn.metrics import roc_curve

from galvanic.pipeline.scoring.intervals import pair_rate, rate
from galvanic.pipeline.scoring.open_set import OpenSetScorer, open_set_models, people_needed, safe_threshold
from galvanic.pipeline.scoring.scores import UNENROLLED, Scores


def gaussian_scores(people, probes, separation, seed=0):
    truth = np.repeat(np.arange(people), probes)
    values = np.random.default_rng(seed).normal(size=(len(truth), people)) + separation * (
        truth[:, None] == np.arange(people)
    )
    return Scores(values, truth, truth)


def test_the_eer_of_two_gaussians_is_that_of_theory():
    eer = gaussian_scores(40, 200, 2).eer()
    assert eer.low_pct < 100 * ndtr(-1) < eer.high_pct < eer.low_pct + 8
    assert eer.pct == pytest.approx(100 * ndtr(-1), abs=0.7)


def test_the_eer_agrees_with_scikit_learns_curve():
    scores = gaussian_scores(12, 9, 2.5)
    accepts, hits, _ = roc_curve(scores.is_genuine.ravel(), scores.values.ravel(), drop_intermediate=False)
    assert scores.eer().pct == pytest.approx(100 * np.maximum(accepts, 1 - hits).min(), abs=0.1)


def test_a_failed_probe_or_a_tie_is_wrong():
    values = np.array([[2, 1], [1, 1], [-np.inf, -np.inf], [0, 3.0]])
    assert Scores(values, np.array([0, 0, 1, 1]), np.array([0, 0, 1, 1])).rank1().pct == 50
    nothing = Scores(np.full((4, 2), -np.inf), np.array([0, 0, 1, 1]), np.array([0, 0, 1, 1]))
    assert (nothing.rank1().pct, nothing.eer().pct) == (0, 50)


def test_false_accepts_are_the_strangers_and_false_rejects_the_owners():
    scores = Scores(
        np.array([[0.9, 0.8], [0.1, 0.4], [0.7, 0.2], [0.1, 0.2]]),
        np.array([0, 1, UNENROLLED, UNENROLLED]),
        np.arange(4),
    )
    assert (scores.false_rejects(0.5).pct, scores.false_accepts(0.5).pct, scores.rank1().pct) == (50, 25, 100)


def test_an_interval_is_as_wide_as_the_people_make_it_however_many_probes_they_have():
    owners = np.repeat(np.arange(100), 50)
    found = rate(owners < 50, 1, owners)
    assert (found.low_pct, found.high_pct) == pytest.approx((50 - 9.8, 50 + 9.8), abs=1.5)


@pytest.mark.parametrize(("right", "people"), [(20, 20), (0, 20), (19, 20), (3, 7), (2, 2)])
def test_where_people_are_wholly_right_or_wrong_the_interval_is_clopper_and_pearsons(right, people):
    owners, exact = np.repeat(np.arange(people), 4), binomtest(right, people).proportion_ci()
    found = rate(owners < right, 1, owners)
    assert (found.low_pct, found.high_pct) == pytest.approx((100 * exact.low, 100 * exact.high))


def test_no_interval_has_zero_width_when_nobody_fails():
    scores = gaussian_scores(20, 4, 100)
    for found in (scores.rank1(), scores.eer(), scores.strict_accepts(), pair_rate(np.zeros(80), 19, scores.owners)):
        assert found.high_pct - found.low_pct > 0.5


def coverage(rates, true_share):
    return np.mean([found.low_pct <= 100 * true_share <= found.high_pct for found in rates])


@pytest.mark.parametrize("people", [5, 20, 90])
@pytest.mark.parametrize(("good", "bad"), [(0.99, 0.01), (1.9, 0.1), (0.8, 0.2), (20, 20)])
def test_a_rates_interval_covers_the_truth_however_unlike_people_are(people, good, bad):
    rng = np.random.default_rng(0)

    def cohort():
        probes = rng.integers(1, 13, people)
        return rate(rng.binomial(probes, rng.beta(good, bad, people)), probes, np.arange(people))

    assert coverage([cohort() for _ in range(300)], good / (good + bad)) >= 0.94


@pytest.mark.parametrize("people", [10, 60])
def test_the_interval_of_false_accepts_covers_the_truth_when_plain_people_pass_for_each_other(people):
    rng, true_share = np.random.default_rng(0), 0.02

    def cohort():
        plainness, chance = rng.normal(size=people), np.triu(rng.normal(size=(people, people)), 1)
        passes = (plainness + plainness[:, None] + chance + chance.T) / 3**0.5 > -ndtri(true_share)
        np.fill_diagonal(passes, False)
        return pair_rate(passes.sum(axis=1), people - 1, np.arange(people))

    assert coverage([cohort() for _ in range(300)], true_share) >= 0.94


@pytest.mark.parametrize("separation", [2, 5])
def test_the_eers_interval_covers_the_truth_when_some_people_are_hard_to_match(separation):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(20), 4)

    def cohort():
        values = rng.normal(size=(80, 20))
        values[np.arange(80), truth] = separation + 0.8 * rng.normal(size=20)[truth] + 0.6 * rng.normal(size=80)
        return Scores(values, truth, truth).eer()

    assert coverage([cohort() for _ in range(100)], ndtr(-separation / 2)) >= 0.94


def test_the_share_accepted_at_a_thousandth_of_false_accepts_is_that_of_theory():
    assert gaussian_scores(40, 200, 3).strict_accepts().pct == pytest.approx(100 * ndtr(3 + ndtri(0.001)), abs=2)


@pytest.mark.parametrize("people", [39, 100])
def test_a_safe_threshold_keeps_its_rate_on_people_whom_it_never_saw(people):
    rng = np.random.default_rng(0)

    def true_pct():
        plainness, chance = 0.5 * rng.normal(size=people), np.triu(rng.normal(size=(people, people)), 1)
        scores = (plainness + plainness[:, None] + chance + chance.T) / 1.5**0.5
        np.fill_diagonal(scores, np.nan)
        return 100 * ndtr(-safe_threshold(scores, np.arange(people), 1))

    found = np.array([true_pct() for _ in range(200)])
    assert np.mean(found <= 1) >= 0.94
    assert np.median(found) > 0.05


def test_too_few_people_give_no_threshold():
    for people in (people_needed(1) - 1, people_needed(1)):
        scores = np.where(np.eye(people), np.nan, np.random.default_rng(0).normal(size=(people, people)))
        assert (safe_threshold(scores, np.arange(people), 1) is None) == (people < people_needed(1))


@pytest.mark.parametrize("people", [3, 12])
def test_a_stranger_is_scored_only_by_models_that_never_saw_them(people):
    class Remembers:
        """It scores 100 for anyone whom it was fitted on, plus the number of the person claimed."""

        def fit(self, rows, rng):
            return {"known": np.concatenate(rows)}

        def scorer(self, model):
            return lambda probes: np.array([100 * (probe[0] in model["known"]) + model["known"] for probe in probes])

    rows = list(np.arange(people)[:, None])
    values = OpenSetScorer(Remembers(), open_set_models(Remembers(), rows, None), people)(rows, np.arange(people))
    assert np.isnan(values.diagonal()).all()
    assert np.isfinite(values).mean() > 0.6
    assert np.all((values == np.arange(people)) | np.isnan(values))
