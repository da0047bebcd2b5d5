import re
from pathlib import Path

import pytest

from galvanic.testbed import copy_examples, load_bench, plan
from galvanic.testbed.experiment.checking import setting_keys
from galvanic.testbed.experiment.columns import CONTEXT, HEADINGS
from galvanic.testbed.experiment.documents import parse_changes
from galvanic.testbed.experiment.settings import Settings
from galvanic.testbed.experiment.sweeps import load_experiment


def test_lists_ranges_and_axes_that_move_together_multiply():
    sweep = {
        "link.current_ma": {"from": 0.01, "to": 1, "points": 3, "scale": "log"},
        "seed": {"from": 1, "to": 2},
        "body.arm.length_cm, body.palm.length_cm": [[1, 2.5], [4.5, 9]],
        "noise": {"snr_db": {"from": 0.3, "to": 0, "step": 0.1}},
    }
    points = plan({"sweep": sweep})
    assert len(points) == 3 * 2 * 2 * 4
    assert list(points[0].values()) == [0.01, 1, 1, 2.5, 0.3]
    assert sorted({point["link.current_ma"] for point in points}) == [0.01, 0.1, 1]
    assert {(point["body.arm.length_cm"], point["body.palm.length_cm"]) for point in points} == {(1, 2.5), (4.5, 9)}
    assert [point["noise.snr_db"] for point in points[:4]] == pytest.approx([0.3, 0.2, 0.1, 0])


def test_setting_a_swept_key_pins_it():
    sweep = {"body.preset": ["child", "adult"], "seed, noise.snr_db": [[1, 0], [2, 6]]}
    assert plan({"sweep": sweep}, {"body.preset": "adult", "seed": 7}) == [{"noise.snr_db": 0}, {"noise.snr_db": 6}]


def test_a_value_on_the_command_line_is_toml_or_a_bare_word():
    given = [
        "seed=3",
        "data.source=mitdb",
        'noise.kind=["bw","ma"]',
        'sweep."link.modem"=[ook,bpsk]',
        "body.arm={fat_mm=2}",
    ]
    expected = [3, "mitdb", ["bw", "ma"], ["ook", "bpsk"], {"fat_mm": 2}]
    assert list(parse_changes(given).values()) == expected
    assert len(plan(None, parse_changes(given))) == 2


def test_a_change_overrides_a_preset_in_that_value_alone():
    settings = load_experiment({"body": {"preset": "adult", "arm": {"fat_mm": 7}}}).points[0].settings
    assert (settings.channel().body.arm.fat_mm, settings.channel().body.path_cm) == (7, 15)


def test_a_population_gives_each_person_and_each_sample_a_body_of_its_own():
    personal = load_experiment({"body": {"preset": "population"}}).points[0].settings
    assert personal.channel("a") == personal.channel("a") != personal.channel("b")
    sampled = load_experiment({"sweep": {"body.sample": {"from": 1, "to": 9}}}).points
    assert len({point.settings.channel().body.path_cm for point in sampled}) == 9


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_settings_file_may_come_from_any_editor_and_its_paths_start_beside_it(tmp_path, encoding):
    (tmp_path / "caf\u00e9").mkdir()
    (tmp_path / "a.toml").write_bytes('seed = 4\r\n[data]\r\nsource = "caf\u00e9"\r\n'.encode(encoding))
    settings = load_experiment(tmp_path / "a.toml").points[0].settings
    assert (settings.seed, settings.data.source) == (4, (str(tmp_path / "caf\u00e9"),))


def test_keys_and_names_may_be_in_any_letter_case(tmp_path):
    text = '[Data]\nsource = "MITDB"\nunit = "uV"\n[Link]\nModem = "QPSK"\n[electrodes]\ncontact = "Dry"\n'
    (tmp_path / "a.toml").write_text(text.replace("uV", "\u00b5V"), "utf-8")
    (tmp_path / "b.toml").write_text(text.lower())
    typed, plain = (load_experiment(tmp_path / name).points[0].settings for name in ("a.toml", "b.toml"))
    assert typed == plain
    assert (typed.data.source, typed.data.unit, typed.link.modem) == (("mitdb",), "uV", "qpsk")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("body.wrist.lenght_cm=2", "body.wrist.lenght_cm is not a setting. Did you mean body.wrist.length_cm?"),
        ("current_ma=2", "Did you mean link.current_ma?"),
        ("lnik.modem=ook", "Did you mean link.modem?"),
        ("body.arm.bone_radius_mm=50", "body.arm: bone_radius_mm = 50"),
        ("body.palm.length_cm=-1", "body.palm.length_cm = -1"),
        ("link.current_ma=0", "link.current_ma = 0"),
        ("link.current_ma=nan", "link.current_ma"),
        ("link.current_ma=true", "link.current_ma"),
        ("link.current_ma=1,5", "link.current_ma"),
        ("link=3", "link is a group of settings"),
        ("link.modem=fm", "Choose from analog, ook, bpsk, qpsk"),
        ("link.symbol_rate_hz=1e6", "reaches DC"),
        ("link.model=netwrok", "link.model takes network"),
        ("data.source=mitbd", "Did you mean mitdb?"),
        ("data.source=nstdb", "nstdb"),
        ("data.people=1", "data.people = 1"),
        ("data.strangers_pct=99", "too few are left"),
        ("noise.kind=hum", "Choose from none"),
        ("seed", "KEY=VALUE"),
        ("sweep.sede=[1]", "Did you mean seed?"),
        ("sweep.seed=[]", "has no values"),
        ("sweep.seed={from=1,to=1e12}", "over the limit of 10,000"),
        ("sweep.body.arm.fat_mm=[3,90]", "no room for muscle"),
        ("expect.rank_1={min=1}", "not a result column"),
        ("expect.rank1_pct=95", "min = 95"),
    ],
)
def test_a_bad_setting_is_one_line_and_status_2_before_any_work(galvanic, change, complaint):
    status, out, err = galvanic("run", "--set", change, "--out", "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ")
    assert complaint in err
    assert not Path("out").exists()


def test_a_database_that_cannot_be_had_says_where_to_put_it(galvanic, monkeypatch):
    monkeypatch.setenv("GALVANIC_DATA", "somewhere")
    status, _, err = galvanic("run", "--set", "data.source=mitdb")
    assert (status, err.count("\n")) == (2, 1)
    assert str(Path("somewhere/mitdb")) in err


def test_a_dry_run_shows_the_points_and_writes_nothing(galvanic):
    status, out, _ = galvanic("run", "--dry-run", "--set", "sweep.body.preset=[child,adult]")
    assert (status, out.split()[-4:]) == (0, ["1", "child", "2", "adult"])
    assert not list(Path().iterdir())


def test_every_example_is_valid_and_a_users_copy_is_left_alone(tmp_path):
    (tmp_path / "bodies.toml").write_text("seed = 9")
    examples = {path.stem: path for path in copy_examples(tmp_path)}
    assert load_bench(examples.pop("bench")).connected == "phantom"
    assert load_bench(examples.pop("sound-card")).sound_card
    assert len(examples) >= 5
    assert all(plan(path) for path in examples.values())
    assert examples["bodies"].read_text() == "seed = 9"


def test_the_manual_names_every_setting_and_column(fixtures):
    settings, results = ((fixtures.parent / "docs" / name).read_text() for name in ("settings.md", "runs.md"))
    for key in setting_keys(Settings):
        key = re.sub("^electrodes.(transmit|receive)[.](?!turn)", "electrodes.", key)  # each end takes the shared keys
        assert f"`{re.sub('^body.(arm|wrist|palm)[.]', 'body.PART.', key)}`" in settings
    assert [column for column in (*HEADINGS, *CONTEXT) if f"`{column}`" not in results] == []
