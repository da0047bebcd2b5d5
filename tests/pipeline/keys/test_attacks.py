import itertools

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import chi2, multivariate_normal

from galvanic.pipeline import find_beats, load_database, synthetic_cohort
from galvanic.pipeline.data.databases import find_database
from galvanic.pipeline.identifiers.embedding import Embedder
from galvanic.pipeline.identifiers.embedding.encoders import unit
from galvanic.pipeline.keys import Iomba, Lattice, e8
from galvanic.pipeline.keys.attacks import background, guesses_needed, under_best_order
from galvanic.pipeline.keys.attacks.density import person_density
from galvanic.pipeline.keys.attacks.lattices import likely_points, rank_of
from galvanic.pipeline.keys.attacks.mixtures import Mixture, posterior
from galvanic.pipeline.keys.attacks.sampling import guess_by_sampling
from galvanic.pipeline.keys.population import fit_population, revealed_covariance
from galvanic.pipeline.keys.quantizer import allocate
from galvanic.pipeline.keys.sealing import secret_transform
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.keys import enrol_keys, guessed_within, guesses_bits
from galvanic.pipeline.storage import load_arrays, save_arrays
from galvanic.pipeline.weights import shipped_weights


def gaussian(mean, covariance):
    return Mixture.of(np.ones(1), mean[None], covariance[None])


@pytest.mark.parametrize("radius", [1.2, 1.8])
def test_the_beam_counts_as_many_points_as_a_full_search_finds(radius):
    rng, centre = np.random.default_rng(0), np.random.default_rng(1).normal(size=16)
    points, _, counts = likely_points(gaussian(centre, radius**2 / 16 * np.eye(16)), np.zeros(16), 2000, rng)
    counted = counts @ (np.linalg.norm(points - centre, axis=1) <= radius)
    assert counted == pytest.approx(len(e8.within(centre, radius)), rel=0.15)


@pytest.mark.parametrize("spread", [1, 5])
def test_the_beam_counts_an_ellipsoids_volume_where_no_search_could(spread):
    rng, spreads = np.random.default_rng(0), spread * np.geomspace(0.5, 2, 16)
    points, _, counts = likely_points(gaussian(np.zeros(16), np.diag(spreads**2)), rng.random(16), 4000, rng)
    size = chi2.median(16)
    volume = (np.pi * size) ** 8 / 40320 * spreads.prod()
    assert counts @ (np.sum((points / spreads) ** 2, axis=1) <= size) == pytest.approx(volume, rel=0.3)


def random_mixture(dimensions, spread, rng):
    factors = spread * rng.normal(size=(5, dimensions, 2 * dimensions)) / np.sqrt(2 * dimensions)
    return Mixture.of(
        rng.dirichlet(np.ones(5)), rng.normal(0, spread, (5, dimensions)), factors @ factors.swapaxes(1, 2)
    )


def test_a_mixtures_densities_of_points_and_of_directions_agree_with_scipys_and_its_integral():
    rng = np.random.default_rng(0)
    mixture, rays, lengths = random_mixture(24, 1, rng), unit(rng.normal(size=(6, 24))), np.linspace(0.01, 20, 500)
    mixture = mixture.kernels(mixture.means[:3], np.array([4, 0, 4]), 0.7)
    normals = map(multivariate_normal, mixture.means, 0.7 * mixture.shapes.covariances[[4, 0, 4]])
    along = np.array([normal.logpdf(lengths[:, None, None] * rays) for normal in normals]).T  # (ray, length, component)
    assert np.ptp(mixture.log_terms(lengths[100] * rays) - along[:, 100]) < 1e-3
    integrals = logsumexp(along, axis=1, b=lengths[:, None] ** 23)
    assert np.ptp(mixture.log_terms(rays, of_directions=True) - integrals) < 0.02


@pytest.mark.parametrize("rank", [1, 3, 30, 1000])
def test_a_keys_rank_under_a_mixture_is_that_in_a_full_list(rank):
    rng = np.random.default_rng(0)
    mixture, everything = random_mixture(8, 0.5, rng), e8.within(np.zeros(8), 3.9)
    parts = zip(mixture.weights, mixture.means, mixture.shapes.covariances, strict=True)
    density = sum(weight * multivariate_normal.pdf(everything, mean, covariance) for weight, mean, covariance in parts)
    key = everything[np.argsort(-density)[rank - 1]]
    ranks = [rank_of(key, mixture, lambda x: (np.ones(len(x), bool), mixture.log_terms(x)), rng) for _ in range(5)]
    assert np.median(ranks) == pytest.approx(rank, rel=0.2)


def test_stacking_trusts_the_background_only_where_it_fits_the_other_people():
    rng, prior = np.random.default_rng(0), gaussian(np.zeros(24), 2 * np.eye(24))
    right, wrong = random_mixture(24, 1, rng), random_mixture(24, 1, rng)
    drawn = rng.choice(5, 230, p=right.weights)
    people = np.array([rng.multivariate_normal(right.means[k], right.shapes.covariances[k]) for k in drawn])

    def likelihood(mixture):
        return posterior(mixture.log_terms(people[30:]))[1].mean()

    informed, misled, alone = (
        likelihood(person_density(people[:30], prior, each, of_directions=False)) for each in (right, wrong, None)
    )
    assert informed == pytest.approx(likelihood(right), abs=0.5)  # no density beats the true one
    assert informed > alone + 3
    assert misled > alone - 0.5


def test_statistics_serve_only_the_embedding_that_they_were_fitted_to(tmp_path, monkeypatch, caplog):
    shipped, rng = background.background_file(Embedder()), np.random.default_rng(0)
    assert shipped == shipped_weights("background")
    arrays, metadata = load_arrays(shipped_weights("embedding").path, "weights")
    save_arrays(tmp_path / "embedding.safetensors", "weights", arrays, metadata | {"seed": 99})
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path))
    assert background.background_file(Embedder()) is None
    assert "no statistics of public ECG" in caplog.text

    monkeypatch.setattr(background, "_COMPONENTS", 2)
    vectors = rng.normal(0, 0.1, (2000, 40)) + rng.choice([-1, 1], (2000, 1), p=[0.25, 0.75])
    save_arrays(tmp_path / "background.safetensors", "weights", background.fit_background(vectors, Embedder(), rng), {})
    fitted = background.projected_background(Embedder(), {"mean": np.zeros(40), "projection": np.eye(40, 24)}, 0)
    np.testing.assert_allclose(np.sort(fitted.weights), [0.25, 0.75], atol=0.03)
    np.testing.assert_allclose(np.abs(fitted.means), 1, atol=0.02)
    np.testing.assert_allclose(fitted.shapes.covariances, [0.01 * np.eye(24)] * 2, atol=0.003)


def test_a_projection_reveals_the_variances_along_its_axes():
    people = np.random.default_rng(0).normal(size=(200, 40)) / np.arange(1, 41)
    projection = fit_population(people)["projection"] @ secret_transform(b"1234", b"salt").rotation
    covariance = np.cov((people @ projection).T)
    np.testing.assert_allclose(revealed_covariance(projection), covariance / np.trace(covariance), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "independent"), [("ecgiddb", 7700), ("heartprint", 10_000)])
def test_the_attack_needs_no_more_guesses_than_an_independent_estimate(name, independent, real_ecg):
    if not find_database(name):
        pytest.skip(f"needs real ECG: {name}")
    firsts = {each.person: each.ecg for each in reversed(load_database(name))}
    people = [[beats] for beats in Receiver().beats(list(firsts.values())) if len(beats) > 1]
    assert 2 ** guesses_bits(enrol_keys(Lattice(), people, np.random.default_rng(1)).guesses) < independent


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
    assert np.log2(ours).mean() == pytest.approx(np.log2(blind).mean(), abs=1)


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
        return linkage.linkage_evidence_bits(one, [seconds], everyone[8:], rng)

    weak, usual = (np.mean([evidence(scheme, own) for own in everyone[:8]]) for scheme in (Lattice(15, 4), Lattice()))
    assert weak > 1
    assert usual < 0.5
