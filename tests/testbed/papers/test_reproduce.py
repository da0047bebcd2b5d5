"""Choosing a paper's tables, reducing them, changing their settings, and resuming."""

import csv
import os
import sys
import time
from collections import OrderedDict

import pytest

from galvanic.pipeline import IDENTIFIERS
from galvanic.testbed import reproduce
from galvanic.testbed.papers import ferst_trials
from galvanic.testbed.papers.reproduction import PAPERS, chosen_parts, make_parts, parts_of
from galvanic.testbed.papers.workspace import Part, Workspace

# FERST's tables on synthetic people, with methods that need no training.
QUICK = {"data.source": "synthetic", "receiver.denoiser": "bandpass", "receiver.identifier": "ecoil", "data.probes": 9}
FLAGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]


def accuracies(table):
    return [float(cell.split()[0]) for row in table.rows for cell in row[2:]]


@pytest.mark.parametrize(
    ("paper", "wanted", "names"),
    [
        ("ferst", [4, "IV", "Table-4"], ["table-4"]),
        ("tan", ["7", "figure-7"], ["table-7", "figure-7"]),
        ("ecoil", [2], ["readings"]),
    ],
)
def test_a_table_is_chosen_by_its_number_or_name(paper, wanted, names):
    assert list(chosen_parts(paper, wanted)) == names


def test_the_slowest_table_is_made_only_when_it_is_named():
    assert set(parts_of("ferst")) - set(chosen_parts("ferst", [])) == {"full-images"}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["tan", "--table", 3], "Choose from table-2, table-5"),
        (["ferst", "--people", 1], "data.people"),
        (["ecoil", "--jobs", 0], "--jobs takes 1 or more"),
        (["ferst", "--set", "sweep.seed=[1, 2]"], "one value of each setting"),
        (["ferst", "--table", "images", *FLAGS, "--set", "options.ferst-2d.height=4"], "8 to 512"),
    ],
)
def test_bad_input_is_refused_before_any_work(galvanic, tmp_path, arguments, complaint):
    outcome = galvanic("reproduce", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_reduced_table_says_so_in_every_file_and_unused_settings_are_named(galvanic, tmp_path):
    unused = ["--set", "body.preset=child", "--set", "key.alpha=2", "--set", "link.voltage_v=0.1"]
    outcome = galvanic("reproduce", "ferst", "--table", 4, "--people", 3, *FLAGS, *unused, "--jobs", 1, "--out", "t")
    assert outcome.status == 0
    assert "these tables do not use body.preset, key.alpha, link.voltage_v" in outcome.err
    files = {path.name: path.read_text() for path in (tmp_path / "t").iterdir()}
    assert set(files) == {"table-4.csv", "table-4.md", "table-4.tex"}
    for text in (outcome.out, *files.values()):
        assert "reduced to at most 3 people" in text
        assert "receiver.identifier" in text
        assert "key.alpha" not in text
    assert [row["Case"] for row in csv.DictReader(files["table-4.csv"].splitlines())] == ["adult", "child"]


def test_a_setting_reaches_the_probes(tmp_path):
    changes = {**QUICK, "data.enrolment": "direct"}
    (usual,), (drowned,) = (
        reproduce("ferst", tmp_path, table=4, people=2, changes=changes | {"link.current_ma": current_ma}, jobs=1)
        for current_ma in (1, 1e-9)
    )
    assert min(accuracies(usual)) > 75
    assert max(accuracies(drowned)) == 0  # nothing but the receiver's noise arrives


def test_an_interrupted_reproduction_sends_only_what_is_left(tmp_path, monkeypatch):
    send, calls = ferst_trials.send, []

    def failing_once(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return send(*arguments)

    monkeypatch.setattr(ferst_trials, "send", failing_once)
    arguments = {"table": 3, "people": 2, "changes": QUICK | {"seed": 3}, "jobs": 1}
    with pytest.raises(KeyboardInterrupt):
        reproduce("ferst", tmp_path, **arguments)
    monkeypatch.setattr("galvanic.testbed.point.cache._recent", OrderedDict())
    reproduce("ferst", tmp_path, **arguments)
    assert len(calls) == 2 * 2 + 1  # a batch for each case and protocol, and the one that was interrupted


@pytest.mark.slow
def test_a_callers_own_identifier_is_not_taken_for_another(tmp_path):
    class Signed:
        def __init__(self, sign):
            self.features, self.fit, self.sign = IDENTIFIERS["ecoil"].features, IDENTIFIERS["ecoil"].fit, sign

        def scorer(self, model):
            return lambda probes: self.sign * IDENTIFIERS["ecoil"].scorer(model)(probes)

    (right,), (wrong,) = (
        reproduce("ferst", tmp_path, table=4, people=2, changes=QUICK | {"receiver.identifier": Signed(sign)})
        for sign in (1, -1)
    )
    assert min(accuracies(right)) > 75 > 25 > max(accuracies(wrong))


@pytest.mark.slow
def test_the_cores_change_no_figure(tmp_path, monkeypatch):
    tables = []
    for jobs in (1, 2):
        monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path / f"cache-{jobs}"))
        monkeypatch.setattr("galvanic.testbed.point.cache._recent", OrderedDict())
        tables.append(reproduce("ferst", tmp_path, table=4, people=12, changes=QUICK, jobs=jobs))
    assert tables[0] == tables[1]


@pytest.mark.slow
def test_a_worker_that_grows_as_under_a_network_finishes_its_share(tmp_path):
    parent, done = os.getpid(), []

    def growing(item):
        if os.getpid() != parent:
            sys.ballast = b"x" * 400_000_000  # loky takes 300 MB for a leak, and looks once a second
        time.sleep(1.1)
        return [item]

    def make(workspace):
        done.extend(int(item) for (item,) in workspace.kept_each("growing", growing, range(4)))
        return []

    workspace = Workspace(changes={"data.source": "synthetic", "data.people": 2})
    make_parts({"part": Part(make, (), {})}, {"part": workspace}, tmp_path, jobs=2)
    assert done == [0, 1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_every_table_and_plot_is_made_for_two_people(real_ecg, tmp_path, paper):
    changes = {"options.ferst-2d.epochs": 1} if paper == "ferst" else {}
    tables = reproduce(paper, tmp_path, people=2, changes=changes, jobs=1)
    assert {path.stem for path in tmp_path.iterdir()} == set(chosen_parts(paper, []))
    assert all(len(row) == len(table.headings) for table in tables for row in table.rows)
    plots = {"ferst": {"figure-7", "cohort-size", "images"}, "tan": {"figure-6", "figure-7"}}
    plots["na-iomba"] = {"figure-4", "figure-5"}
    assert {path.stem for path in tmp_path.glob("*.svg")} == plots.get(paper, set())
