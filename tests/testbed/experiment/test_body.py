"""The body that settings describe, and what each version of them means."""

import json
import math
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import PRESETS
from galvanic.testbed import channel_response, plan, run
from galvanic.testbed.experiment.documents import settings_text
from galvanic.testbed.experiment.sweeps import load_experiment
from galvanic.testbed.files import read_tissues
from galvanic.testbed.transport.captures import stored_settings


def body_of(**body):
    return load_experiment({"body": body}).points[0].settings.channel().body


@pytest.fixture
def table(fixtures, tmp_path):
    return shutil.copyfile(fixtures / "files" / "tissues.csv", tmp_path / "tissues.csv")


@pytest.mark.parametrize(
    ("settings", "changes", "tissues"),
    [
        ({}, {}, "in-vivo"),
        ({"version": 2}, {}, "in-vivo"),
        ({"version": 1}, {}, "gabriel"),
        ({}, {"version": 1}, "gabriel"),
        ({"version": 1}, {"body.tissues": "In-Vivo"}, "in-vivo"),
        ({"version": 1, "sweep": {"body.tissues": [0.5]}}, {}, 0.5),
        ({"body": {"skin_tissue": "skin_wet"}}, {}, "gabriel"),
        ({"sweep": {"body.muscle_anisotropy": [2]}}, {}, "gabriel"),
        ({"body": {"muscle_anisotropy": 2}}, {"body.tissues": "in-vivo"}, "in-vivo"),
    ],
)
def test_the_tissues_follow_the_version_and_the_keys_that_are_named(settings, changes, tissues):
    experiment = load_experiment(settings, changes)
    point = experiment.points[0].settings
    assert point.channel().body.tissue_set == point.design_channel().body.tissue_set == tissues
    assert load_experiment(tomllib.loads(settings_text(experiment.document()))).points[0].settings == point
    assert stored_settings({"settings": json.loads(point.model_dump_json())}) == point


def test_an_unfinished_run_of_version_1_resumes_with_the_tissues_that_it_began_with(fixtures, tmp_path, no_report):
    folder = shutil.copytree(fixtures / "stored" / "version-1" / "unfinished", tmp_path / "run")
    finished = pd.read_csv(folder / "results.csv")
    settings = tomllib.loads((folder / "experiment.toml").read_text())
    del settings["version"]  # as its user gave them
    for _ in range(2):
        table = run(settings, out=folder).table
        np.testing.assert_allclose(table.channel_gain_db, finished.channel_gain_db, atol=1e-3)
        np.testing.assert_allclose(table.link_snr_db, finished.link_snr_db, atol=1)
    with pytest.raises(ValueError, match="another experiment"):
        run(settings, {"body.tissues": "in-vivo"}, out=folder)


def test_settings_that_were_stored_with_version_1_captures_mean_gabriel(fixtures):
    setup = json.loads((fixtures / "stored" / "version-1" / "run" / "captures" / "0000" / "setup.json").read_text())
    assert stored_settings(setup).channel().body.tissue_set == "gabriel"


def test_tape_measurements_become_the_bodys_own():
    body = body_of(wrist_girth_cm=17, forearm_girth_cm=28, hand_breadth_cm=8.5, distance_cm=20, arm={"fat_mm": 6})
    assert 2 * math.pi * body.wrist.radius_cm == pytest.approx(17, abs=0.01)
    assert (body.palm.width_mm, body.path_cm, body.arm.fat_mm) == pytest.approx((85, 20, 6), abs=0.05)


def test_a_distance_alone_keeps_the_presets_section():
    assert body_of(preset="adult", distance_cm=25) == PRESETS["adult"].changed({"arm.length_cm": 14.5})


def test_a_population_is_drawn_from_the_people_who_are_described():
    girths_mm = [20 * math.pi * body_of(sample=n, sex="female", age_years=30).wrist.radius_cm for n in range(40)]
    assert np.mean(girths_mm) == pytest.approx(155, abs=4)  # ANSUR II: 155 mm, with a deviation of 8
    assert np.std(girths_mm) == pytest.approx(8, abs=3)


def test_a_phantoms_layers_have_no_effect_even_where_they_would_not_fit():
    plain, fat = ({"body.tissues": 0.5, "body.arm.fat_mm": fat_mm} for fat_mm in (1, 100))
    assert channel_response(None, plain, [1e5]).gain_db == channel_response(None, fat, [1e5]).gain_db


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"body.tissues": "invivo"}, "is not known, and is no file. Choose in-vivo"),
        ({"body.tissues": -1}, "body.tissues = -1 is no phantom's conductivity"),
        ({"body.tissues": [1, 2]}, "body.tissues = .* is not known"),
        ({"body.preset": "child", "body.sex": "male"}, "set age_years"),
        ({"body.preset": "adult", "body.age_years": 9}, "describes a child"),
        ({"body.distance_cm": 20, "body.arm.length_cm": 3}, "Keep one"),
        ({"body.percentile": 50, "body.wrist_girth_cm": 16}, "Keep one"),
        ({"body.wrist_girth_cm": 165}, "body.wrist_girth_cm = 165 is not possible"),
        ({"version": 99}, "Upgrade"),
    ],
)
def test_an_impossible_body_is_refused_in_the_words_of_the_settings(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        plan(None, changes)


def test_a_table_is_found_beside_its_settings_file(table):
    table.with_name("mine.toml").write_text('[sweep]\n"body.tissues" = ["tissues.csv", "gabriel", 1]')
    points = load_experiment(table.with_name("mine.toml")).points
    assert [point.settings.body.tissues for point in points] == [read_tissues(table), "gabriel", 1]


def test_a_table_counts_by_its_content_and_a_run_keeps_its_own_copy(table, small, tmp_path, no_report):
    changes = {"body.tissues": table, "data.enrolment": "link"}
    first = run(small, changes, out=tmp_path / "first").table
    table.write_text(table.read_text().replace("muscle,", "was muscle,").replace("fat,", "muscle,"))
    table.write_text(table.read_text().replace("was muscle,", "fat,"))
    with pytest.raises(ValueError, match="another experiment"):
        run(small, changes, out=tmp_path / "first")
    second = run(tmp_path / "first" / "experiment.toml", changes, out=tmp_path / "second").table
    assert abs(second.channel_gain_db[0] - first.channel_gain_db[0]) > 3
    table.unlink()
    again = run(tmp_path / "first" / "experiment.toml", out=tmp_path / "again").table
    assert again.channel_gain_db[0] == first.channel_gain_db[0]


@pytest.mark.parametrize("command", [plan, run])
def test_a_link_beyond_a_table_is_refused_before_any_point_is_started(table, command, monkeypatch):
    monkeypatch.chdir(table.parent)
    with pytest.raises(ValueError, match="covers 1 kHz to 5 MHz"):
        command(None, {"body.tissues": table, "sweep.link.carrier_hz": [4e5, 6e6], "data.people": 2})
    assert list(table.parent.iterdir()) == [table]
