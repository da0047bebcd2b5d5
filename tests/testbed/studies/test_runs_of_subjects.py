"""With data.subjects, each person's ECG goes through their own body."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Eavesdropper
from galvanic.channel.response import decibels
from galvanic.testbed import load_bench, run
from galvanic.testbed.experiment.sweeps import load_experiment
from galvanic.testbed.point.evaluation import evaluate
from galvanic.testbed.point.inputs import Loader
from galvanic.testbed.transport.simulated import SimulatedTransport

pytestmark = pytest.mark.usefixtures("here", "no_report")
QUICK = {
    "data": {"subjects": "s.csv", "probes": 1},
    "receiver": {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"},
}
DEAD_DB = -160


def row_of(changes=None, out="run"):
    finished = run(QUICK, changes, out=out)
    return finished.table.iloc[0], " ".join(finished.notes)


@pytest.fixture
def cohort(write_ecg, write_gain):
    """Three people in two sessions. Nothing gets through cy in her second."""
    lines = ["person,session,ecg,link.model"]
    for number, person in enumerate(["ann", "bo", "cy"]):
        for session in (1, 2):
            write_ecg(f"{person}{session}.csv", number, session)
            write_gain(f"{person}{session}.s2p", DEAD_DB if (person, session) == ("cy", 2) else -50 - 5 * session)
            lines.append(f"{person},{session},{person}{session}.csv,{person}{session}.s2p")
    Path("s.csv").write_text("\n".join(lines))


def test_each_person_has_their_own_body_and_so_has_their_eavesdropper():
    Path("s.csv").write_text("person,body.preset,electrodes.side_mm\n1,child,\nsynthetic/002,adult,14\n")
    channels = [Channel(body=PRESETS["child"]), Channel(body=PRESETS["adult"], electrodes={"side_mm": 14})]
    row, _ = row_of({"data.people": 2, "eavesdropper.kind": "air"})
    assert row.channel_gain_db == pytest.approx(np.mean([own.response([4e5]).gain_db for own in channels]), abs=0.01)
    leaks_db = [decibels(Eavesdropper().response(own, np.array([4e5])).gain) for own in channels]
    assert row.eavesdropper_gain_db == pytest.approx(np.mean(leaks_db), abs=0.01)


def test_each_session_has_its_own_recording_and_channel_in_enrolment_too(cohort, write_gain):
    row, _ = row_of(out="first")
    assert (row.channel_gain_db, row.failed_probes, row.data) == (pytest.approx(-55), 0, "s.csv")
    other_day = {"data.protocol": "other-day", "data.enrolment": "link"}
    row, _ = row_of(other_day, "second")
    assert (row.failed_probes, row.failed_enrolments, row.rank1_pct) == (1, 0, pytest.approx(200 / 3))
    assert row.channel_gain_db == pytest.approx((-60 - 60 + DEAD_DB) / 3)
    write_gain("ann1.s2p", DEAD_DB)  # under the same name, so that a stale cache would show
    with pytest.raises(ValueError, match="other data"):
        row_of(other_day, "second")
    assert row_of(other_day, "third")[0].failed_enrolments == 1


def test_a_run_knows_its_table_by_content_wherever_it_lies(cohort, write_ecg, caplog):
    caplog.set_level("INFO", "galvanic")
    row_of()
    Path("moved").mkdir()
    for path in [*Path().glob("*.csv"), *Path().glob("*.s2p")]:
        shutil.copy(path, "moved")
    row_of({"data.subjects": "moved/s.csv"})
    assert "0 of 1 points to run" in caplog.text
    write_ecg("moved/bo2.csv", 0, 3)
    with pytest.raises(ValueError, match="other data"):
        row_of({"data.subjects": "moved/s.csv"})


def test_other_people_under_the_same_file_name_are_enrolled_afresh():
    for out, people in (("a", "1\n2"), ("b", "3\n4")):
        Path("s.csv").write_text(f"person\n{people}")
        assert row_of({"data.people": 4}, out)[0].rank1_pct == 100


def test_a_worker_needs_none_of_the_files(cohort):
    settings = load_experiment(QUICK, {"data.protocol": "other-day"}).points[0].settings
    task = pickle.dumps((settings, Loader().inputs(settings)))
    for path in [*Path().glob("*.csv"), *Path().glob("*.s2p")]:
        path.unlink()
    settings, inputs = pickle.loads(task)
    assert evaluate(settings, inputs, SimulatedTransport(settings, inputs), "")["row"]["failed_probes"] == 1


def test_sessions_without_recordings_are_the_days_of_the_data(write_gain):
    write_gain("first.s2p", -50)
    write_gain("second.s2p", -70)
    rows = [f"{person},{session},{name}.s2p" for person in "12" for session, name in ((1, "first"), (2, "second"))]
    Path("s.csv").write_text("\n".join(["person,session,link.model", *rows]))
    gains_db = [
        row_of({"data": {"people": 2, "protocol": own}}, own)[0].channel_gain_db for own in ("next-record", "other-day")
    ]
    assert gains_db == pytest.approx([-50, -70])


def test_whoever_is_missing_on_either_side_is_named():
    Path("s.csv").write_text("person\n1\n2\nzed")
    row, notes = row_of({"data.people": 3})
    assert (row.people, "no row for synthetic/003" in notes, "for zed (session 1)" in notes) == (2, True, True)
    Path("s.csv").write_text("person\nann\nbo")
    with pytest.raises(ValueError, match=r"names ann, bo, and the data holds synthetic/001.*ecg column"):
        row_of(out="other")


def test_one_recording_cannot_both_enrol_and_probe(cohort):
    Path("s.csv").write_text(Path("s.csv").read_text().replace("bo2.csv", "bo1.csv"))
    with pytest.raises(ValueError, match=r"line 5: .* both enrol and probe"):
        row_of({"data.protocol": "other-day"})


@pytest.mark.parametrize(
    ("table", "sweep", "has_effect"),
    [
        ("person,body.arm.fat_mm\n1,2\n2,3", {"body.arm.fat_mm": [2, 5]}, False),
        ("person,body.arm.fat_mm\n1,2\n2,", {"body.arm.fat_mm": [2, 5]}, True),
        ("person,body.arm.fat_mm\n1,2\n2,3", {"body.fat_scale": [1, 2]}, True),
        ("person,body.wrist_girth_cm\n1,15\n2,16", {"body.preset": ["average", "adult"]}, False),
        ("person,link.model\n1,a.s2p\n2,a.s2p", {"electrodes.side_mm": [8, 10]}, False),
        ("person,link.model\n1,a.s2p\n2,a.s2p", {"measured.load_ohm": [50, 100]}, True),
        ("person,link.model\n1,a.s2p\n2,a.s2p", {"link.model": ["network", "multipath"]}, False),
    ],
)
def test_a_sweep_that_the_table_overrides_for_everyone_has_no_effect(write_gain, table, sweep, has_effect):
    write_gain("a.s2p", -50)
    Path("s.csv").write_text(table)
    unused = load_experiment({"data.subjects": "s.csv", "sweep": sweep}).unused
    assert [sentence.split(" has no effect")[0] for sentence in unused] == ([] if has_effect else list(sweep))


def test_a_bench_has_one_body_and_takes_no_table():
    Path("s.csv").write_text("person\n1\n2")
    bench = load_bench({"connected": "phantom", "series_ohm": 220, "preamplifier_gain": 1})
    with pytest.raises(ValueError, match="galvanic study"):
        run(QUICK, out="run", bench=bench)


@pytest.mark.slow
def test_a_databases_people_take_their_own_bodies_and_its_records_can_be_named(real_ecg):
    Path("s.csv").write_text("person,body.preset\n100,child\nmitdb/103,adult")
    by_source, _ = row_of({"data": {"source": "mitdb", "people": 4}}, "a")
    folder = real_ecg / "mitdb"
    Path("s.csv").write_text(f"person,body.preset,ecg\nann,child,{folder / '100.hea'}\nbo,adult,{folder / '103'}")
    by_table, _ = row_of(out="b")
    assert (by_source.people, by_source.rank1_pct, by_table.rank1_pct) == (2, 100, 100)
    assert by_table.channel_gain_db == by_source.channel_gain_db
