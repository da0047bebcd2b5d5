import shutil
from dataclasses import replace

import numpy as np
import pytest

from galvanic.pipeline import DENOISERS, Ecg, synthetic_cohort
from galvanic.pipeline.identifiers import current_embedder
from galvanic.pipeline.keys.attacks.background import background_file
from galvanic.pipeline.storage import load_arrays
from galvanic.pipeline.training import fine_tuning, statistics
from galvanic.pipeline.weights import current_weights, shipped_weights, trained_on, using_weights
from galvanic.testbed import enroll, enroll_key, recover_key, run, train, verify

COHORT = [replace(r, ecg=r.ecg.between(0, 12)) for r in synthetic_cohort(6, 3)]
PEOPLE = {recording.person for recording in COHORT}
ECG = COHORT[0].ecg


@pytest.fixture
def without_statistics(monkeypatch):
    monkeypatch.setattr(statistics, "carry_statistics_over", lambda folder: None)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statistics, "_PEOPLE", 150)
        return train("embedding", tmp_path_factory.mktemp("tuned"), data=COHORT, start="shipped", steps=5).path.parent


def write_lab(folder, files):
    for number, person in enumerate(sorted(PEOPLE)[:4]):
        for name, recording in zip(files, (r for r in COHORT if r.person == person), strict=False):
            (path := folder / f"p{number}" / name).parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(path, recording.ecg.samples, "%.4f")
    return ["--data", folder, "--sample-rate", 360, "--from", "shipped", "--steps", 1]


def test_the_folder_is_complete_and_records_whom_its_weights_saw(tuned):
    shipped_people = trained_on("embedding")
    with using_weights(tuned):
        assert trained_on("embedding") == shipped_people | PEOPLE
        assert current_weights("population") != shipped_weights("population")
        assert background_file(current_embedder()).path.parent == tuned
        assert 0.7 < current_embedder().population()["threshold"] < 1


@pytest.mark.slow
def test_a_run_on_people_that_the_weights_saw_says_so(tuned, tmp_path, monkeypatch):
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tuned))
    found = run(None, {"seed": 3, "data.people": 4, "data.probes": 1}, out=tmp_path / "run", jobs=1)
    assert found.table.people_seen_in_training[0] == 4


@pytest.mark.usefixtures("without_statistics")
def test_galleries_and_keys_outlive_new_weights_in_the_same_folder(tuned, tmp_path, monkeypatch):
    shutil.copytree(tuned, folder := tmp_path / "weights")
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(folder))
    enroll(gallery := tmp_path / "people.gallery", "ann", ECG)
    match, key = verify(gallery, "ann", COHORT[1].ecg), enroll_key(ECG, tmp_path / "ann.helper")
    earlier = current_weights("embedding")
    train("embedding", folder, data=COHORT, start=folder, steps=2)
    assert load_arrays(folder / "embedding.safetensors", "weights")[1]["start"] == earlier.sha256
    assert current_weights("embedding") != earlier
    assert verify(gallery, "ann", COHORT[1].ecg) == match
    assert recover_key(ECG, tmp_path / "ann.helper") == key


@pytest.mark.usefixtures("without_statistics")
@pytest.mark.parametrize(
    ("files", "warning"),
    [
        (["mon/1.csv", "tue/1.csv"], None),
        (["mon/1.csv", "mon/2.csv"], "no one has two days"),
        (["1.csv", "2.csv"], "Each file is taken as a day"),
    ],
)
def test_the_command_prints_the_held_out_figures_and_says_what_the_data_lacks(galvanic, tmp_path, files, warning):
    status, out, err = galvanic("train", "embedding", *write_lab(tmp_path / "lab", files))
    assert status == 0
    assert all(words in out for words in ("before", "after", "EER", "rank-1", "4 people were held out"))
    assert "There is no gain" in out  # since no one is mistaken beforehand
    assert warning in " ".join(err.split()) if warning else "two days" not in err


@pytest.mark.usefixtures("without_statistics")
def test_no_one_is_scored_by_weights_that_saw_them(tmp_path, monkeypatch):
    trained, scored = [], []
    tune, score = fine_tuning.fine_tune_encoders, fine_tuning.identification_scores
    monkeypatch.setattr(fine_tuning, "fine_tune_encoders", lambda own, *rest: trained.append(own) or tune(own, *rest))
    monkeypatch.setattr(fine_tuning, "identification_scores", lambda own: scored.append(own) or score(own))
    train("embedding", tmp_path, data=COHORT, start="shipped", steps=1)
    assert [len(people) for people in trained] == [4, 4, 4, 6]
    for taught, tested in zip(trained, scored[1::2], strict=False):
        assert len({*map(id, taught), *map(id, tested)}) == 6


@pytest.mark.usefixtures("without_statistics")
@pytest.mark.parametrize("name", ["embedding", "unet"])
def test_weights_from_scratch_saw_only_those_who_were_not_held_out(name, tmp_path):
    found = train(name, tmp_path, data=COHORT, steps=1)
    with using_weights(tmp_path):
        assert trained_on(name) == PEOPLE - set(found.comparison.held_out) != PEOPLE


@pytest.mark.usefixtures("without_statistics")
@pytest.mark.parametrize("hum", [0, 1])
def test_targets_that_are_not_clean_are_named_as_such(hum, tmp_path):
    mains = hum * ECG.samples.std() * np.sin(2 * np.pi * 50 * np.arange(len(ECG.samples)) / 360)
    data = [replace(r, ecg=r.ecg.with_samples(r.ecg.samples + mains)) for r in COHORT[::9]]
    assert ("not clean" in train("unet", tmp_path, data=data, start="shipped", steps=1).text()) == bool(hum)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("embedding --from shipped", "need --data"),
        ("embedding population --data synthetic", "population takes no --data"),
        ("embedding --data synthetic --noise hum.csv", "--noise is for a denoiser"),
        ("unet --data nowhere", "neither a database nor a folder"),
        ("unet --data synthetic --from nowhere", "no folder of weights"),
        ("unet --data synthetic --sample-rate 100", "states its own rate"),
        ("unet --data synthetic --noise flat.csv --sample-rate 100", "flat.csv"),
        ("embedding --data synthetic --people 1 --from shipped", "takes 4 people"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_weights(galvanic, tmp_path, arguments, words):
    np.savetxt("flat.csv", np.ones(2000))
    status, _, err = galvanic("train", *arguments.split())
    assert (status, words in " ".join(err.split())) == (2, True)
    assert not list(tmp_path.rglob("*.safetensors"))


@pytest.mark.slow
def test_a_denoiser_learns_a_labs_own_noise(tmp_path):
    def whine(seconds):
        times_s = np.arange(360 * seconds) / 360
        return np.sin(2 * np.pi * 17 * times_s) * (np.sin(2 * np.pi * 0.9 * times_s) > 0.8)

    unseen = synthetic_cohort(1, 99)[0].ecg.between(0, 10)
    noisy = unseen.with_samples(unseen.samples + unseen.samples.std() * whine(10) / whine(10).std())
    clean, before = (DENOISERS["unet"](ecg).samples for ecg in (unseen, noisy))
    found = train("unet", tmp_path, data=COHORT, start="shipped", noise=Ecg(whine(60), 360), steps=100)
    with using_weights(tmp_path):
        after = DENOISERS["unet"](noisy).samples
    assert found.comparison.has_gain
    assert np.std(after - clean) < 0.7 * np.std(before - clean)
    assert (tmp_path / "population.safetensors").is_file()


@pytest.mark.slow
def test_statistics_that_are_carried_over_hold_for_real_people(tmp_path, real_ecg):
    """The population aims at 0.05 % of pairs and the threshold at 0.1 %, as a direct fit to challenge-2017 does."""
    from galvanic.pipeline.training.population import train_population

    train("embedding", tmp_path, data="ecgiddb", start="shipped")
    with using_weights(tmp_path):
        carried, fitted = current_embedder().population(), train_population()[0]
    assert carried["radius"] == pytest.approx(fitted["radius"], rel=0.05)
    assert carried["threshold"] == pytest.approx(fitted["threshold"], abs=0.02)
    assert np.linalg.norm(carried["mean"] - fitted["mean"]) < 0.1
