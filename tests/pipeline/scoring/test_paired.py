import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from galvanic.pipeline.scoring.paired import Contributions, difference, holm
from galvanic.pipeline.scoring.scores import UNENROLLED, Scores

COHORTS = runpy.run_path(str(Path(__file__).with_name("cohorts.py")))
rank1, eer, of_other_people, trial = (COHORTS[name] for name in ("rank1", "eer", "of_other_people", "trial"))


def one_each(values, first=0):
    return Contributions.of(np.asarray(values, float), 1, first + np.arange(len(values)))


@pytest.mark.parametrize(("better", "worse", "alike"), [(11, 0, 9), (11, 0, 500), (9, 3, 35), (5, 0, 0), (2, 2, 10)])
def test_where_people_are_wholly_right_or_wrong_it_is_the_sign_test(better, worse, alike):
    a, b = (one_each(np.repeat(values, [alike, better, worse])) for values in ([1, 0, 1], [1, 1, 0]))
    assert difference(a, b).p == difference(b, a).p == pytest.approx(stats.binomtest(better, better + worse).pvalue)
    assert difference(a, b).value == pytest.approx((better - worse) / (better + worse + alike))


@pytest.mark.parametrize(("people", "tolerance"), [(12, 1e-9), (60, 0.015)])
def test_it_agrees_with_scipys_permutation_test(people, tolerance):
    a, b = np.random.default_rng(3).normal(size=(2, people)) + np.array([[0], [0.3]])
    theirs = stats.permutation_test([b - a], np.mean, permutation_type="samples", n_resamples=20_000, random_state=0)
    assert difference(one_each(a), one_each(b), is_share=False).p == pytest.approx(theirs.pvalue, abs=tolerance)


def test_a_p_value_beyond_the_flips_reach_is_bounded_and_never_too_small():
    assert 2**-39 <= difference(one_each([0] * 40), one_each([1] * 40)).p < 1e-9


def test_no_interval_has_zero_width_when_all_people_differ_alike_or_not_at_all():
    low, high = difference(one_each([1] * 20), one_each([1] * 20)).interval()
    assert -low == pytest.approx(high) == pytest.approx(1 - 0.05 ** (1 / 20), abs=0.02)  # about the rule of three
    low, high = difference(one_each([0] * 20), one_each([1] * 20)).interval()
    assert (low, high) == pytest.approx((stats.binomtest(20, 20).proportion_ci().low, 1), abs=0.03)


def test_other_people_get_newcombes_interval_from_clopper_and_pearsons():
    (low_a, high_a), (low_b, high_b) = (stats.binomtest(*counts).proportion_ci() for counts in ((7, 10), (27, 30)))
    found = difference(one_each(np.arange(10) < 7), one_each(np.arange(30) < 27, first=10))
    expected = (0.2 - np.hypot(0.9 - low_b, high_a - 0.7), 0.2 + np.hypot(high_b - 0.9, 0.7 - low_a))
    assert found.interval() == pytest.approx(expected)


def test_repeats_of_the_same_people_add_no_evidence():
    a, b = one_each([0] * 4 + [1] * 6), one_each([1] * 10)
    assert difference(Contributions.pooled([a] * 5), Contributions.pooled([b] * 5)).p == 2 / 2**4


def test_holms_p_values_are_those_worked_by_hand():
    assert holm([0.01, 0.04, 0.03, 0.005])[0] == pytest.approx([0.03, 0.06, 0.06, 0.02])


@pytest.mark.parametrize("cohort", [rank1, of_other_people(rank1)])
def test_an_interval_leaves_out_zero_exactly_when_the_corrected_p_value_is_under_5_pct(cohort):
    rng = np.random.default_rng(0)
    found = [difference(*cohort(rng, 25, (0.7, share))) for share in np.linspace(0.3, 0.99, 30)]
    adjusted, alphas = holm([each.p for each in found])
    ends = [each.interval(alpha) for each, alpha in zip(found, alphas, strict=True)]
    assert [not low <= 0 <= high for low, high in ends] == list(adjusted < 0.05)
    assert 0 < np.sum(adjusted < 0.05) < sum(each.p < 0.05 for each in found)


def test_contributions_add_up_to_the_figures_and_count_a_victim_who_has_no_probe():
    rng, owners = np.random.default_rng(0), np.repeat(np.arange(1, 12), 5)
    truth = np.where(owners < 9, owners, UNENROLLED)
    values = rng.normal(size=(55, 9)) + 2 * (truth[:, None] == np.arange(9)) + 3 * (np.arange(9) == 0)
    values[::7] = -np.inf
    scores = Scores(values, truth, owners)
    for found, rate in (
        (scores.eer_contributions(np.arange(9)), scores.eer()),
        (scores.false_accept_contributions(1.5, np.arange(9)), scores.false_accepts(1.5)),
    ):
        assert 100 * found.value == pytest.approx(rate.pct)
        assert found.people[found.residuals.argmax()] == 0


def at_most_5_pct(share, repeats):
    """Allowing for the simulation's own chance."""
    return share * repeats <= stats.binom.ppf(0.99, repeats, 0.05)


@pytest.mark.parametrize(("cohort", "shares"), [(rank1, (0.8, 0.8)), (eer, (0.1, 0.1))])
def test_few_ties_are_called_different(cohort, shares):
    assert at_most_5_pct(trial(cohort, 20, shares, 100)[1], 100)


@pytest.mark.slow
@pytest.mark.parametrize("people", [10, 30, 100])
@pytest.mark.parametrize(("cohort", "shares"), COHORTS["CASES"].values(), ids=list(COHORTS["CASES"]))
def test_the_interval_covers_and_no_more_than_5_pct_of_ties_are_called_different(cohort, shares, people):
    covered, different = trial(cohort, people, shares, 400)
    assert at_most_5_pct(1 - covered, 400)
    if shares[0] == shares[1]:
        assert at_most_5_pct(different, 400)
    elif people >= 30:
        assert different > 0.8
