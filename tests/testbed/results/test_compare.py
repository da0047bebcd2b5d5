"""Each probe's outcome, and the comparisons that rest on them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

from galvanic.pipeline import synthetic_cohort
from galvanic.testbed import compare, load_run, run
from galvanic.testbed.results.answer import answer

pytestmark = pytest.mark.usefixtures("no_report")
RECEIVER = {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"}
PEOPLE = 12


def quietly(settings, out):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("galvanic.testbed.runs.runner.build_report", lambda folder: None)
        return run(settings, out=out)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Settings whose people are the same under every seed."""
    folder = tmp_path_factory.mktemp("cohort")
    for recording in synthetic_cohort(PEOPLE, 1)[::3]:
        np.save(folder / recording.person[-3:], recording.ecg.samples[: 24 * 360])
    return {"data": {"source": folder, "sample_rate_hz": 360}, "receiver": RECEIVER}


@pytest.fixture(scope="module")
def swept(cohort, tmp_path_factory):
    """Nothing arrives at the first current."""
    sweep = {"link.current_ma": [1e-9, 0.5, 1], "seed": [1, 2]}
    return quietly(cohort | {"sweep": sweep}, tmp_path_factory.mktemp("swept"))


def test_the_outcomes_give_back_the_runs_figures(small, tmp_path):
    changes = {"data": {"people": 8, "strangers_pct": 25}, "sweep.link.current_ma": [1e-9, 0.01]}
    finished = run(small, changes, out=tmp_path)
    probes, people, table = finished.outcomes, finished.by_person, finished.table
    for figure, column in (("rank1_pct", "correct"), ("key_match_pct", "key_recovered")):
        assert (100 * probes.groupby("point")[column].mean()).tolist() == pytest.approx(table[figure].tolist())
        assert people.groupby("point")[figure].mean().tolist() == pytest.approx(table[figure].tolist())
    assert people.groupby("point").failed_probes.sum().tolist() == table.failed_probes.tolist() == [16, 0]
    assert probes[probes.point == 0].failure.str.len().min() > 10
    assert probes.correct.isna().sum() == 2 * 2 * 2  # points, open-set impostors, and the probes of each

    scores, own = finished.scores(1), probes[probes.point == 1]
    assert scores.index.tolist() == own.record.tolist()
    assert scores.max(axis=1).tolist() == own[["own_score", "best_other_score"]].max(axis=1).tolist()


def test_a_matrix_over_the_budget_is_left_out_and_the_rest_kept(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("galvanic.testbed.results.outcomes._MATRIX_BYTES_A_RUN", 4 * PEOPLE**2)
    finished = run(cohort, {"sweep.seed": [1, 2]}, out=tmp_path)
    assert finished.outcomes.own_score.count() == 2 * PEOPLE
    with pytest.raises(ValueError, match="too large"):
        finished.scores(0)


def test_a_point_with_damaged_outcomes_is_computed_again(cohort, tmp_path):
    whole = run(cohort, out=tmp_path).outcomes
    (tmp_path / "outcomes/00000.safetensors").write_bytes(b"half")
    assert run(cohort, out=tmp_path).outcomes.equals(whole)


def test_stored_outcomes_of_version_1_still_open(fixtures):
    stored = load_run(fixtures / "stored/version-3/compared")
    assert stored.by_person.groupby("point").rank1_pct.mean().tolist() == stored.table.rank1_pct.tolist() == [0, 100]
    assert compare(stored).p[0] == binomtest(6, 6).pvalue


def test_seeds_are_repeats_and_each_figure_is_corrected_for_its_pairs(galvanic, swept):
    status, out, err = galvanic("compare", swept.folder, "--json")
    rows = [row for row in json.loads(out) if row["figure"] == "rank1_pct"]
    assert (status, err) == (0, "")
    assert [(row["a"][16:], row["b"][16:]) for row in rows] == [("1e-09", "0.5"), ("1e-09", "1"), ("0.5", "1")]
    right = swept.table.rank1_pct[4] * PEOPLE / 100
    assert rows[1]["difference"] == pytest.approx(swept.table.rank1_pct[4])
    assert rows[1]["p_uncorrected"] == pytest.approx(binomtest(round(right), round(right)).pvalue)
    assert rows[1]["p"] == pytest.approx(3 * rows[1]["p_uncorrected"])
    assert 0 < rows[1]["low"] < rows[1]["difference"] <= rows[1]["high"]
    assert (rows[2]["p"], rows[2]["low"] < 0 < rows[2]["high"], rows[2]["people"]) == (1, True, PEOPLE)
    assert f"is significant (p = {rows[1]['p']:.1g}, paired over 12 people and corrected for 3" in answer(swept)[1]
    assert "Holm" in galvanic("compare", swept.folder).out


def test_a_baseline_and_a_figure_can_be_chosen(swept):
    found = compare(swept.folder, figures="eer_pct", baseline=5)
    assert (set(found.figure), set(found.a), len(found)) == ({"eer_pct"}, {"link.current_ma=1"}, 2)


def test_two_runs_are_compared_at_their_like_points(swept, cohort, tmp_path):
    other = run(cohort, {"link.current_ma": 0.5, "link.modem": "qpsk"}, out=tmp_path / "other")
    (row,) = compare(swept, other, figures="ecg_snr_db").itertuples()
    assert (row.a.endswith("current_ma=0.5"), row.b, row.paired) == (True, "other", True)
    assert row.difference == pytest.approx(other.table.ecg_snr_db[0] - swept.table.ecg_snr_db[[2, 3]].mean())


def test_a_synthetic_cohort_under_another_seed_is_compared_unpaired(galvanic, few):
    for seed in (1, 2):
        galvanic("run", "--out", seed, *few(f"seed={seed}"))
    status, out, err = galvanic("compare", 1, 2)
    assert (status, "unpaired, over 8 people" in out.replace("\n", " "), "different people" in err) == (0, True, True)


def test_an_older_run_opens_without_outcomes_and_says_so_when_compared(galvanic, fixtures, swept):
    older = fixtures / "stored/version-2/run"
    assert (load_run(older).outcomes.empty, load_run(older).by_person.empty) == (True, True)
    status, out, err = galvanic("compare", older, swept.folder, "--json")
    assert (status, {row["p"] for row in json.loads(out)}, "without per-probe outcomes" in err) == (0, {None}, True)


def test_two_searches_are_tested_where_they_part_and_corrected_for_the_steps_before(cohort, tmp_path):
    search = {"link.current_ma": {"from": 1e-6, "to": 1, "tolerance_pct": 100}}
    asked = {"search": search, "expect.rank1_pct.min": 70, "sweep.front_end.noise_v_per_rthz": [5e-11, 5e-8]}
    finished = run(cohort, asked, out=tmp_path)
    (row,) = compare(finished).itertuples()
    quiet, noisy = (finished.steps.loc[point].iloc[2] for point in (0, 1))  # both ends, and then the middle
    assert (quiet.passes, noisy.rank1_pct) == (True, 0)
    assert row.p == pytest.approx(3 * 2 * 0.5 ** (quiet.rank1_pct * PEOPLE / 100))
    assert 0 <= row.low < row.difference == np.diff(finished.table["link.current_ma"])[0]
    assert not list(tmp_path.glob("steps/*.safetensors"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["one"], "only one point"),
        (["swept", "one", "swept"], "one run folder or two"),
        (["swept", "--figure", "evm_pct"], "Choose from rank1_pct"),
        (["swept", "--figure", "key_match_pct"], "both give key_match_pct"),
        (["swept", "--baseline", "7"], "no finished point 7"),
        (["nowhere"], "no run folder"),
    ],
)
def test_what_cannot_be_compared_is_refused(galvanic, swept, arguments, words):
    shutil.copytree(swept.folder, "swept")
    shutil.copytree(swept.folder, "one")
    for point in range(2, 6):
        Path(f"one/points/0000{point}.json").unlink()
    status, out, err = galvanic("compare", *arguments)
    assert (status, out, words in err) == (2, "", True)
