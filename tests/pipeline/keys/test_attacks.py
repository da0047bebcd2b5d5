import itertools

import numpy as np
import pytest
from scipy.stats import chi2

from galvanic.pipeline import find_beats, synthetic_cohort
from galvanic.pipeline.keys import Iomba, Lattice, e8
from galvanic.pipeline.keys.attacks import guesses_needed, under_best_order
from galvanic.pipeline.keys.attacks.lattices import likely_points
from galvanic.pipeline.keys.attacks.sampling import guess_by_sampling
from galvanic.pipeline.keys.population import fit_population
from galvanic.pipeline.keys.quantizer import allocate
from galvanic.pipeline.keys.sealing import secret_transform
from galvanic.pipeline.scoring.keys import enrol_keys, guessed_within, guesses_bits


@pytest.mark.parametrize("radius", [1.2, 1.8])
def test_the_beam_counts_as_many_points_as_a_full_search_finds(radius):
    rng, centre = np.random.default_rng(0), np.random.default_rng(1).normal(size=16)
    points, counts = likely_points(centre, radius**2 / 16 * np.eye(16), np.zeros(16), 2000, rng)
    counted = counts @ (np.linalg.norm(points - centre, axis=1) <= radius)
    assert counted == pytest.approx(len(e8.within(centre, radius)), rel=0.15)


@pytest.mark.parametrize("spread", [1, 5])
def test_the_beam_counts_an_ellipsoids_volume_where_no_search_could(spread):
    rng, spreads = np.random.default_rng(0), spread * np.geomspace(0.5, 2, 16)
    points, counts = likely_points(np.zeros(16), np.diag(spreads**2), rng.random(16), 4000, rng)
    size = chi2.median(16)
    volume = (np.pi * size) ** 8 / 40320 * spreads.prod()
    assert counts @ (np.sum((points / spreads) ** 2, axis=1) <= size) == pytest.approx(volume, rel=0.3)


class Signs:
    def bits(self, helper, vectors):
        return np.tile(vectors > 0, 10)


def test_a_scheme_of_ones_own_falls_in_half_as_many_guesses_as_it_has_keys():
    rng = np.random.default_rng(0)
    others, victims = rng.normal(size=(300, 4)), np.array(list(itertools.product([-1, 1], repeat=4)))
    guesses = [guesses_needed(Signs(), {}, {}, others, each, np.random.default_rng(1))[0] for each in victims]
    assert sorted(guesses) == list(range(1, 17))


def test_an_attack_that_gives_up_states_no_strength():
    rng = np.random.default_rng(0)
    guesses = guesses_needed(Signs(), {}, {}, rng.normal(size=(100, 40)), rng.normal(size=40), rng)
    assert np.isnan(guesses_bits(guesses))
    assert guessed_within(guesses, 10_000).pct == 0


@pytest.mark.parametrize(("independent", "copies"), [(2, 15), (12, 1), (12, 3)])
def test_an_iomba_key_is_as_strong_as_its_independent_signs(independent, copies):
    rng, features = np.random.default_rng(0), independent * copies
    everyone = np.tile(rng.choice([-1, 1], (220, independent)) * rng.uniform(1.05, 1.3, (220, independent)), copies)
    population = {"features": np.arange(features), "mean": np.zeros(features), "scale": np.ones(features)}
    counts, limits = allocate(everyone[0], np.ones(features), 1.5)
    assert counts.tolist() == [1] * features
    helper = population | {"bits": counts, "thresholds": limits}
    guesses = under_best_order(
        [guesses_needed(Iomba(), population, helper, everyone[9:], x, rng) for x in everyone[:9]]
    )
    assert guesses_bits(guesses) == pytest.approx(independent - 1, abs=1.2)


def test_the_lattices_attack_counts_about_the_guesses_that_trying_invented_people_takes():
    rng, scheme = np.random.default_rng(0), Lattice(impostor_pct=2, tries=4)
    everyone = rng.normal(size=(160, 24)) / np.arange(1, 25) ** 0.7
    population, others, ours, blind = fit_population(everyone[12:]), everyone[12:], [], []
    for victim in everyone[:12]:
        helper = scheme.helper_for(population, victim, rng)
        ours.append(guesses_needed(scheme, population, helper, others, victim, rng))
        blind.append(guess_by_sampling(scheme, population, helper, others, victim, rng))
    assert guesses_bits(under_best_order(ours)) == pytest.approx(guesses_bits(under_best_order(blind)), abs=1)


def test_in_a_large_cohort_a_sample_is_attacked_by_someone_who_knows_everyone_else(monkeypatch):
    def attack(scheme, population, helper, others, victim, rng):
        attacked[victim[0]] = len(others)
        return np.ones(1)

    attacked, rows = {}, list(np.arange(1000.0).reshape(-1, 1, 1))
    monkeypatch.setattr("galvanic.pipeline.scoring.keys.guesses_needed", attack)
    scheme = Signs()
    scheme.vectors, scheme.guess = np.concatenate, lambda *_: np.ones(1)
    scheme.population = scheme.enrol = lambda *_: {}
    keys = enrol_keys(scheme, [[[]]] * 1000, np.random.default_rng(0), rows=rows)
    assert (len(keys.helpers), len(keys.guesses), set(attacked.values())) == (1000, 200, {999})
    assert np.histogram(list(attacked), 4, (0, 1000))[0].tolist() == [50] * 4


def test_the_guesser_cannot_choose_an_order_for_each_victim():
    assert under_best_order([np.array([1, 50]), np.array([90, 1])]).tolist() == [1, 50]


def test_fewer_impostors_or_more_tries_make_a_stronger_key():
    people = [[find_beats(each.ecg.between(0, 10))] for each in synthetic_cohort(8, 3)[::3]]
    loose, usual, patient = (
        guesses_bits(enrol_keys(scheme, people, np.random.default_rng(0)).guesses)
        for scheme in (Lattice(impostor_pct=1), Lattice(), Lattice(tries=256))
    )
    assert loose + 3 < usual
    assert patient - usual == pytest.approx(np.log2(256 / 16), abs=1.5)


def test_a_search_of_hearts_ties_two_disguised_helpers_together_only_where_the_heart_is_easy_to_guess(
    monkeypatch, fixtures
):
    monkeypatch.syspath_prepend(fixtures.parent / "docs/figures")
    import linkage

    monkeypatch.setattr(linkage, "_LISTED", 2000)
    rng = np.random.default_rng(0)
    everyone = rng.normal(size=(108, 24)) / np.arange(1, 25) ** 0.7
    population, transforms = (
        fit_population(everyone[8:]),
        [secret_transform(b"1234", salt) for salt in (b"one", b"two")],
    )

    def evidence(scheme, own):
        one, *seconds = (scheme.helper_for(population, own, rng, transform) for transform in transforms)
        return linkage.linkage_evidence_bits(one, seconds, everyone[8:], rng)

    weak, usual = (np.mean([evidence(scheme, own) for own in everyone[:8]]) for scheme in (Lattice(15, 4), Lattice()))
    assert weak > 1
    assert usual < 0.5
