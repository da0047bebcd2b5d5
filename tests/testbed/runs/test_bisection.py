"""The search itself, on figures that are plain functions of the value."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from galvanic.testbed.experiment.expectations import read_expectations
from galvanic.testbed.experiment.search import read_search
from galvanic.testbed.runs.bisection import Bisection, Step

DECADES = {"link.current_ma": {"from": 1e-5, "to": 1}}


def searched(figure, span=DECADES, spread=3, **bounds):
    search, steps = read_search(span), []
    expect = read_expectations({"rank1_pct": bounds or {"min": 90}})
    while (value := Bisection(search, expect, steps).next_value()) is not None:
        pct = figure(value)
        steps.append(Step(value, {"rank1_pct": pct, "rank1_low_pct": pct - spread, "rank1_high_pct": pct + spread}))
    columns = Bisection(search, expect, steps).columns()
    return columns | {"value": columns[search.key]}


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-4.99, -0.01), st.sampled_from([1, -1]), st.booleans())
def test_five_decades_take_twelve_steps_and_end_within_the_tolerance_on_the_side_that_passes(decade, sign, backwards):
    span = {"link.current_ma": {"from": 1, "to": 1e-5}} if backwards else DECADES
    found = searched(lambda value: 90 + 10 * sign * (math.log10(value) - decade), span)
    assert found["search_steps"] <= 12
    assert 0 <= sign * math.log(found["value"] / 10**decade) + 1e-12 <= math.log(1.05)
    assert (found["search"], found["search_monotonic"]) == ("holds above" if sign > 0 else "holds below", True)


def test_the_interval_is_where_the_ends_of_the_rates_interval_cross():
    found = searched(lambda value: 90 + 10 * math.log10(value / 0.003))
    assert (found["search_low"], found["search_high"]) == pytest.approx((0.003 / 10**0.3, 0.003 * 10**0.3), rel=0.01)


def test_too_few_people_to_be_sure_leave_the_interval_open():
    assert searched(lambda value: 100 * (value > 0.01), spread=17)["search_high"] == math.inf


@pytest.mark.parametrize(("pct", "outcome", "value"), [(100, "holds throughout", 1e-5), (50, "fails throughout", None)])
def test_a_range_with_no_boundary_says_so(pct, outcome, value):
    found = searched(lambda _: pct)
    assert (found["search"], found["value"], found["search_steps"]) == (outcome, value, 5)


def test_a_window_between_two_ends_that_fail_is_found_and_called_not_monotonic():
    found = searched(lambda value: 100 * (0.02 < value < 0.2))
    assert (found["search_monotonic"], found["search_steps"] <= 12) == (False, True)
    assert found["value"] in (pytest.approx(0.02, rel=0.05), pytest.approx(0.2, rel=0.05))


def test_a_figure_that_turns_back_while_it_passes_is_not_monotonic():
    assert not searched(lambda value: 60 if value > 0.5 else 100 * (value > 1e-3), min=50)["search_monotonic"]


def test_a_range_through_zero_and_a_count_both_end():
    through_zero = searched(lambda value: 90 + value, {"noise.snr_db": {"from": -20, "to": 25}})
    assert 0 <= through_zero["value"] < 0.05 * 0.05 * 45
    assert searched(lambda people: 97 - people, {"data.people": {"from": 2, "to": 40}})["value"] == 7


def test_a_finer_tolerance_is_met():
    span = {"link.current_ma": {"from": 1e-5, "to": 1, "tolerance_pct": 0.1}}
    assert 0.0123 <= searched(lambda value: 100 * (value >= 0.0123), span)["value"] <= 0.0123 * 1.001


@pytest.mark.parametrize(("listener_from", "outcome"), [(0.0015, "holds"), (0.0011, "fails throughout")])
def test_a_narrow_window_between_two_expectations_is_found_if_there_is_one(listener_from, outcome):
    search, steps = read_search(DECADES), []
    expect = read_expectations({"link_snr_db": {"min": 1}, "eavesdropper_link_snr_db": {"max": 0}})
    while (value := Bisection(search, expect, steps).next_value()) is not None:
        steps.append(Step(value, {"link_snr_db": value > 0.0012, "eavesdropper_link_snr_db": value > listener_from}))
    assert Bisection(search, expect, steps).columns()["search"].startswith(outcome)
    assert len(steps) < 16
