import itertools

import numpy as np
import pytest

from galvanic.pipeline.identifiers.embedding.encoders import unit
from galvanic.pipeline.keys import Lattice, e8
from galvanic.pipeline.keys.population import directions, fit_population, radius_for
from galvanic.pipeline.keys.sealing import seal, secret_transform, unseal_any
from galvanic.pipeline.legacy.lattice import fit_cells, narrowest_cell

TRANSFORM = secret_transform(b"1234", b"salt")


def people(count, seed):
    return np.random.default_rng(seed).normal(size=(count, 40)) / np.arange(1, 41) ** 0.7


def test_the_e8_decoder_agrees_with_a_search_of_its_240_neighbours():
    roots = [v for v in itertools.product([-1, 0, 1], repeat=8) if np.abs(v).sum() == 2]
    roots = np.array(roots + [v for v in itertools.product([-0.5, 0.5], repeat=8) if sum(v) % 2 == 0])
    points = np.random.default_rng(0).normal(0, 3, (5000, 8))
    nearest = e8.nearest(points)
    assert len(roots) == 240
    assert np.all(nearest.sum(axis=1) % 2 == 0)
    assert np.all((points - nearest) @ roots.T <= 1 + 1e-9)  # no neighbour is nearer
    assert np.mean((points - nearest) ** 2) == pytest.approx(e8.SECOND_MOMENT, rel=0.01)
    np.testing.assert_allclose(narrowest_cell(points), (points @ roots.T).max(axis=1))


def test_the_points_within_a_radius_are_those_of_the_theta_series():
    assert [len(e8.within(np.zeros(8), norm**0.5 + 0.01)) for norm in (0, 2, 4)] == [1, 241, 2401]
    assert len(e8.within(np.zeros(16), 1.42)) == 481


def test_the_decoder_of_fixed_work_finds_the_points_that_the_sphere_decoder_finds():
    deep_hole = np.eye(24)[0] + 1e-3 * np.sin(np.arange(24))
    for centre in [deep_hole, *np.random.default_rng(0).normal(0, 3, (20, 24))]:
        expected = e8.within(centre, 1.6)[:64]
        found = e8.closest(centre, 64)[: len(expected)]
        np.testing.assert_allclose(*(np.linalg.norm(points - centre, axis=1) for points in (found, expected)))
        np.testing.assert_array_equal(e8.nearest(found), found)


def test_a_recording_tries_as_many_keys_as_was_asked_on_average():
    scheme, population = Lattice(tries=8), fit_population(people(100, 0))
    helper = scheme.helper_for(population, people(1, 1)[0], np.random.default_rng(0))
    assert np.mean([len(scheme.candidates(helper, each)) for each in people(200, 2)]) == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("transform", [None, TRANSFORM], ids=["open", "transformed"])
def test_a_run_counts_just_the_recordings_whose_tries_hold_the_key(transform):
    scheme, population, rng = Lattice(), fit_population(people(100, 0)), np.random.default_rng(0)
    reached = []
    for own in people(12, 1):
        helper, later = scheme.helper_for(population, own, rng, transform), own + rng.normal(0, 0.15, (8, 40))
        key = scheme.bits(helper, own[None])[0].tolist()
        reached += [key in scheme.candidates(helper, each).tolist() for each in later]
        assert scheme.reaches(helper, own, later).tolist() == reached[-8:]
        assert scheme.candidates(helper, own)[0].tolist() == key
    assert 0.1 < np.mean(reached) < 0.9  # both outcomes were met


def test_the_radius_and_the_first_versions_cells_let_in_the_share_of_new_people_that_they_are_sized_for():
    known, one, other = people(150, 0), people(40_000, 1), people(40_000, 2)
    population, cells = fit_population(known), fit_cells(known, 0.5, {})
    apart = np.linalg.norm(directions(population, one) - directions(population, other), axis=1)
    assert 0.25 < 100 * np.mean(apart < radius_for(population, 0.5)) < 1
    assert 0.25 < 100 * np.mean(narrowest_cell((one - other) @ cells["projection"]) < cells["cell"]) < 1


def test_a_keys_distance_from_the_centre_does_not_single_it_out():
    population, rng = fit_population(people(100, 0)), np.random.default_rng(0)
    errors = []
    for own in unit(people(50, 1)):
        helper = Lattice().helper_for(population, own, rng)
        offset = e8.points_at(helper["offset"])
        key = e8.nearest(directions(helper, own) / helper["cell"] - offset) + offset
        errors.append(np.linalg.norm(key) - 1 / helper["cell"])
    assert np.std(errors) > 0.15


def test_a_sealed_key_comes_back_exactly_or_not_at_all():
    bits = np.random.default_rng(0).integers(2, size=64, dtype=np.uint8)
    (key, sealed), (again, _) = seal(bits, b"1234", b"one"), seal(bits, b"1234", b"two")
    assert unseal_any([1 - bits, bits], b"1234", sealed) == key != again
    assert unseal_any([1 - bits, bits], b"1235", sealed) is None
    assert unseal_any([bits ^ (np.arange(64) == 9)], b"1234", sealed) is None
