import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import norm

from galvanic.pipeline import DENOISERS, IDENTIFIERS, KEY_SCHEMES, find_beats, synthetic_cohort, train_weights, weights
from galvanic.pipeline.filters import to_rate
from galvanic.pipeline.identifiers import current_embedder
from galvanic.pipeline.networks import orthogonalized
from galvanic.pipeline.scoring.scores import Scores
from galvanic.pipeline.training.comparison import Comparison, identification_changes
from galvanic.pipeline.training.corpus import Source, frontal_weights
from galvanic.testbed.point.cache import code_version

ECG = synthetic_cohort(1, 0)[0].ecg.between(0, 10)


@pytest.fixture(scope="module")
def sources():
    leads = [to_rate(recording.ecg.between(0, 12).samples, 360, 250) for recording in synthetic_cohort(24, 0)[1::3]]
    return [Source(f"synthetic/{number}", np.array([lead, 0.7 * lead])) for number, lead in enumerate(leads)]


def embedded():
    embedder = current_embedder()
    return embedder.embed([embedder.beat_rows(find_beats(ECG))])


@pytest.mark.parametrize(
    ("name", "output"), [("unet", lambda: DENOISERS["unet"](ECG).samples), ("embedding", embedded)]
)
@pytest.mark.slow
def test_weights_retrained_into_one_folder_take_effect_at_once_and_follow_their_seed(
    name, output, sources, tmp_path, monkeypatch
):
    from galvanic.pipeline import modelled_noise
    from galvanic.pipeline.training import denoisers, embedding

    for module in (denoisers, embedding):
        monkeypatch.setattr(module, "training_sources", lambda *arguments: sources)
    monkeypatch.setattr(denoisers, "recorded_noise", lambda half: modelled_noise(0))
    monkeypatch.setattr(embedding, "_PEOPLE_PER_STEP", 16)
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path))
    outputs, versions = [output()], [code_version()]
    for seed in (1, 2, 1):
        train_weights(name, tmp_path, seed=seed, steps=2)
        outputs.append(output())
        versions.append(code_version())
    shipped, first, second, again = outputs
    assert not np.allclose(shipped, first, atol=1e-4)
    assert not np.allclose(first, second, atol=1e-4)
    np.testing.assert_array_equal(first, again)
    assert len(set(versions[:3])) == 3


def test_a_users_weights_of_the_first_version_still_get_that_versions_method(tmp_path, monkeypatch):
    shutil.copy(Path(weights.__file__).parent / "version-1/embedding.safetensors", tmp_path)
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path))
    found = []
    for identifier in (IDENTIFIERS["embedding-fixed"], IDENTIFIERS["embedding-fixed-1"]):
        rows = identifier.features(find_beats(ECG))
        found.append(identifier.scorer(identifier.fit([rows[:5], -rows], np.random.default_rng(0)))([rows[5:]]))
    np.testing.assert_array_equal(*found)
    old = KEY_SCHEMES["lattice-1"]
    for method in (KEY_SCHEMES["lattice"], IDENTIFIERS["cosine"]):
        np.testing.assert_array_equal(method.embedder.embed([method.features(find_beats(ECG))]), old.vectors([rows]))
    assert KEY_SCHEMES["lattice"].population([])["radius"] > 0


def test_a_methods_name_gives_the_people_in_its_weights():
    assert weights.trained_on("cosine") == weights.trained_on("lattice") == weights.trained_on("embedding")
    assert weights.trained_on("lattice-1") == weights.trained_on("embedding-1") != weights.trained_on("embedding")
    assert weights.trained_on("bandpass") == set()


def test_two_leads_give_the_others_of_einthovens_triangle():
    np.testing.assert_allclose(frontal_weights(np.radians([0, 60, 120])), [[1, 0], [0, 1], [-1, 1]], atol=1e-12)


def test_muon_keeps_a_matrixs_singular_vectors_and_evens_out_its_values():
    matrix = torch.tensor(np.random.default_rng(0).normal(size=(64, 16)) * np.geomspace(1, 0.1, 16))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    np.testing.assert_allclose(left.T @ orthogonalized(matrix) @ right.T, np.eye(16), atol=0.35)


def test_the_held_out_eer_is_that_of_two_gaussians_and_its_interval_covers_the_change():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(40), 50)
    noise, is_genuine = rng.normal(0, 0.1, (len(truth), 40)), truth[:, None] == np.arange(40)
    before, after = ([Scores(noise + distance * is_genuine, truth, truth)] for distance in (0.2, 0.3))
    eer, rank1 = identification_changes(before, after)
    expected = 100 * norm.sf([1, 1.5])
    np.testing.assert_allclose([eer.before, eer.after], expected, atol=1)
    assert eer.low - 0.5 < expected[1] - expected[0] < eer.high + 0.5 < 0 < rank1.low
    assert Comparison([eer], [], "").has_gain
    assert not Comparison(identification_changes(after, before), [], "").has_gain
