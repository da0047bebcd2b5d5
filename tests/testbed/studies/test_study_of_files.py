"""A study without a bench: its tables, its warnings, withdrawal, export and the fit."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import PRESETS, Channel, to_touchstone
from galvanic.testbed import export_study, fit_study, run, study, withdraw_subject
from galvanic.testbed.experiment.subjects import load_subjects, own_settings
from galvanic.testbed.experiment.sweeps import one_point

pytestmark = pytest.mark.usefixtures("here", "no_report")
QUICK = {"receiver": {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"}}
DIFFERENCES_DB = {"annabel": (1, 2), "bob": (3, 5), "cynthia": (-1, 0)}


@pytest.fixture(scope="module")
def model_db():
    return Channel().response([4e5]).gain_db[0]


@pytest.fixture
def no_plot(monkeypatch):
    """Drawing takes longer than all the rest."""
    monkeypatch.setattr("galvanic.testbed.studies.results._draw", lambda *arguments: None)


@pytest.fixture
def table(write_gain, write_ecg, model_db):
    lines = ["person,session,date,ecg,link.model,notes"]
    for number, (person, differences_db) in enumerate(DIFFERENCES_DB.items()):
        for session, difference_db in enumerate(differences_db, 1):
            write_gain(
                f"{person}{session}.s2p", model_db + difference_db, f"{person}'s arm\nAssumed: {person} sat still."
            )
            write_ecg(f"{person}{session}.csv", number, session)
            lines.append(f"{person},{session},2025-03-1{session},{person}{session}.csv,{person}{session}.s2p,tall")
    Path("s.csv").write_text("\n".join(lines))
    return "s.csv"


def everything_in(folder):
    """The names and the contents of its files."""
    return b" ".join(bytes(path) + (path.read_bytes() if path.is_file() else b"") for path in Path(folder).rglob("*"))


def test_the_command_gives_the_differences_their_bias_spread_and_repeatability(galvanic, table, model_db):
    status, out, _ = galvanic("study", table, "--out", "study")
    rows = pd.read_csv("study/study.csv")
    assert (status, list(rows.columns[:5])) == (
        0,
        ["person", "session", "model_gain_db", "measured_gain_db", "difference_db"],
    )
    np.testing.assert_allclose(rows.model_gain_db, model_db, atol=1e-3)
    np.testing.assert_allclose(rows.difference_db, [1, 2, 3, 5, -1, 0], atol=1e-3)
    # The means are 1.5, 4 and -0.5. From tables: t is 4.303 at 2 degrees of freedom, and chi-square runs from 0.0506
    # to 7.378 at 2, and from 0.2158 to 9.348 at 3.
    expected = [[1.667, -3.934, 7.267, 3], [2.255, 1.174, 14.17, 3], [1.0, 0.5665, 3.729, 3]]
    np.testing.assert_allclose(pd.read_csv("study/summary.csv", index_col=0), expected, rtol=2e-3)
    assert "Repeatability" in out
    assert Path("study/gain.png").read_bytes()[1:4] == b"PNG"


def test_a_shared_ground_and_the_noise_floor_are_warned_of(write_gain, model_db, no_plot):
    noise = np.random.default_rng(0).rayleigh(size=41)
    gains_db = {
        "fine": model_db + 6,
        "ground": -6,
        "far": model_db + 30,
        "noise": model_db + 20 * np.log10(noise),
        "low": -130,
    }
    for name, gain_db in gains_db.items():
        write_gain(f"{name}.s2p", gain_db)
    Path("s.csv").write_text("\n".join(["person,link.model", *(f"{name},{name}.s2p" for name in gains_db), "absent,"]))
    found = study("s.csv", out="study")
    kinds = [[kind for kind in ("shared ground", "noise floor") if kind in text] for text in found.table.warning]
    assert kinds == [[], ["shared ground"], ["shared ground"], ["noise floor"], ["noise floor"], []]
    assert found.summary.value_db["bias_without_warnings"] == pytest.approx(6, abs=0.01)
    assert (found.table.medium.iloc[-1], "incomplete: 1 of 6" in " ".join(found.notes)) == ("not measured", True)


def test_a_gain_that_was_measured_into_another_load_is_taken_as_stated(model_db, no_plot, caplog):
    frequency_hz = np.geomspace(1e4, 1e6, 41)
    loaded = Channel(front_end={"load_ohm": 50}).response(frequency_hz)
    pd.DataFrame({"Frequency (Hz)": frequency_hz, "Gain (dB)": loaded.gain_db}).to_csv("arm.csv", index=False)
    Path("s.csv").write_text("person,link.model\nann,arm.csv")
    found = study("s.csv", {"measured.load_ohm": 50}, out="study")
    assert (found.table.difference_db[0], "no effect" in caplog.text) == (pytest.approx(0, abs=0.1), False)


def test_the_study_follows_a_table_that_was_corrected(table, write_gain, no_plot, model_db):
    study(table, out="study")
    write_gain("bob1.s2p", model_db + 9)
    Path(table).write_text(Path(table).read_text().replace("cynthia,", "cindy,").replace(",bob2.s2p", ","))
    rows = study(table, out="study").table
    assert (list(rows.person[2:]), rows.difference_db[2]) == (
        ["bob", "bob", "cindy", "cindy"],
        pytest.approx(9, abs=0.01),
    )
    assert np.isnan(rows.difference_db[3])
    assert sorted(path.name for path in Path("study/people").iterdir()) == ["annabel", "bob", "cindy"]


def test_names_stay_text_in_paths_tables_and_plots(write_gain, write_ecg, model_db):
    names = ["=1+1", "../../out", "$\\alpha$ <b>", "CON", "李", "a;-b"]
    write_gain("arm.s2p", model_db)
    write_ecg("ecg.csv", 0)
    with Path("s.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [["person", "session", "link.model", "ecg"], *([own, own, "arm.s2p", "ecg.csv"] for own in names)]
        )
    found = study("s.csv", out="deep/study")
    assert list(found.table.person) == [visit.person for visit in load_subjects("deep/study/sessions.csv")] == names
    assert [path.name for path in Path("deep").iterdir()] == ["study"]
    assert len(list(Path("deep/study/people").glob("*/*/channel.s2p"))) == len(names)
    assert not Path("deep/study/people/con").exists()
    assert pd.read_csv("deep/study/study.csv").person[0] == "'=1+1"
    assert "<b>" not in Path("deep/study/gain.svg").read_text("utf-8").replace("<!-- $\\alpha$ <b> -->", "")


@pytest.mark.slow
def test_the_folder_serves_a_run_and_withdrawal_leaves_nothing_of_a_person(galvanic, table, monkeypatch, caplog):
    monkeypatch.setenv("GALVANIC_CACHE", os.fspath(Path("cache").resolve()))
    study(table, out="study")
    other_day = QUICK | {"data": {"source": "study", "protocol": "other-day"}}
    finished = run(other_day, out="run")
    assert (finished.table.probes[0], finished.table.rank1_pct[0], "calendar day" in caplog.text) == (3, 100, False)
    own_channels = run("study/experiment.toml", QUICK, out="own").table.channel_gain_db[0]
    assert own_channels == pytest.approx(pd.read_csv("study/study.csv").query("session == 1").measured_gain_db.mean())
    Path("study/fitted.csv").write_text("person\nannabel")
    assert b"annabel" in everything_in("cache")

    assert galvanic("study", table, "--out", "study", "--withdraw", "anabel").status == 2
    assert galvanic("study", table, "--out", "study", "--withdraw", "Annabel").status == 0
    assert b"annabel" not in everything_in("study") + everything_in("cache")
    assert not list(Path("cache").rglob("*.safetensors"))
    assert list(pd.read_csv("study/summary.csv").people) == [2, 2, 2]
    assert set(study(table, out="study").table.person) == {"bob", "cynthia"}  # though her rows are still in the table
    assert run(other_day, out="after").table.people[0] == 2


def test_everyone_can_withdraw(table, no_plot):
    study(table, out="study")
    for person in DIFFERENCES_DB:
        left = withdraw_subject("study", person)
    assert (len(left.table), left.text(), list(Path("study/people").iterdir())) == (0, "The study holds nobody.\n", [])


def test_an_export_has_the_channels_and_no_ecg_name_date_or_note(table, no_plot):
    original, shared = study(table, out="study"), export_study("study", "shared")
    assert not any(
        word in everything_in("shared") for word in (b"annabel", b"cynthia", b"2025-03", b"tall", b"ecg.csv")
    )
    np.testing.assert_allclose(sorted(shared.table.difference_db), sorted(original.table.difference_db), atol=1e-6)
    np.testing.assert_allclose(shared.summary, original.summary, atol=1e-6)
    with pytest.raises(ValueError, match="exists"):
        export_study("study", "shared")


def test_a_study_writes_over_nothing_that_is_not_its_own(galvanic, table):
    Path("study.csv").write_text("mine")
    assert (galvanic("study", table, "--out", ".").status, Path("study.csv").read_text()) == (2, "mine")


def test_a_stored_study_still_opens_whole(fixtures, no_plot):
    folder = shutil.copytree(fixtures / "stored/version-3/study", "study")
    written, shared = pd.read_csv("study/study.csv"), export_study(folder, "shared").table
    for column in ("measured_gain_db", "link_gain_db"):
        np.testing.assert_allclose(sorted(shared[column]), sorted(written[column]), atol=1e-3)
    finished = run(QUICK, {"data": {"source": "study", "protocol": "other-day"}}, out="run")
    assert finished.table.probes[0] == 2
    assert all(word in " ".join(finished.notes) for word in ("one calendar day", "emulated bench"))


def plant(truths):
    """A study whose files come from these true channels, and whose table assumes the presets of those names."""
    for name, channel in truths.items():
        Path(f"{name}.s2p").write_text(to_touchstone(channel.response(np.geomspace(1e4, 1e6, 21))))
    Path("s.csv").write_text(
        "\n".join(["person,body.preset,link.model", *(f"{own},{own},{own}.s2p" for own in truths)])
    )
    study("s.csv", out="study")


@pytest.mark.slow
def test_the_fit_gives_each_person_their_own_size_and_writes_settings_that_reproduce_them(galvanic, no_plot):
    truths = {
        name: Channel(body=PRESETS[name].changed({"arm.fat_mm": mm})) for name, mm in (("child", 2), ("adult", 7))
    }
    plant(truths)
    vary = ["--vary", "body.arm.fat_mm", "--vary", "tissues.muscle"]
    assert galvanic("fit", "study", *vary, "--plot", "fit.png").status == 0
    fitted = one_point("study/fitted.toml", None)
    for visit in fitted.visits:
        channel = own_settings(fitted, visit).channel()
        assert channel.body.arm.fat_mm == pytest.approx(truths[visit.person].body.arm.fat_mm, rel=0.03)
        assert channel.response([5e4]).gain_db == pytest.approx(truths[visit.person].response([5e4]).gain_db, abs=0.05)
    assert len(fitted.visits) == 2


@pytest.mark.slow
@pytest.mark.parametrize("cause", [None, "tissues.fat", "tissues.muscle", "electrodes.contact_scale"])
def test_the_fit_does_not_blame_the_fats_thickness_for_anything_else(cause, no_plot):
    truths = {}
    for name in ("average", "adult"):
        body, frequency_hz = PRESETS[name], np.geomspace(1e3, 1e7, 25)
        rows = [
            (layer, hz, scale * value.real, scale * value.imag / (2 * np.pi * hz * 8.854e-12))
            for hz, values in zip(frequency_hz, body.admittivities(frequency_hz), strict=True)
            for layer, value in zip(["bone", "muscle", "fat", "skin", "muscle_along"], values, strict=True)
            for scale in [0.6 if f"tissues.{layer.removesuffix('_along')}" == cause else 1]
        ]
        contact_scale = 0.6 if cause == "electrodes.contact_scale" else 1
        truths[name] = Channel(
            body=body.changed({"tissues": {"rows": rows}}), electrodes={"contact_scale": contact_scale}
        )
    plant(truths)
    fitted = fit_study("study")
    assert fitted.causes == [cause] * bool(cause)
    np.testing.assert_allclose(fitted.factors.factor, np.where(fitted.factors.index == cause, 0.6, 1), rtol=0.03)
