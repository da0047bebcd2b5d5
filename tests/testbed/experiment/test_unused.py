"""No setting is silently ignored."""

import pytest

from galvanic.channel import to_touchstone
from galvanic.testbed import channel_response, plan, run
from galvanic.testbed.experiment.checking import setting_keys
from galvanic.testbed.experiment.settings import Settings
from galvanic.testbed.experiment.sweeps import load_experiment, one_point

pytestmark = pytest.mark.usefixtures("no_report")
BASE = {
    "data": {"people": 3, "probes": 1},
    "receiver": {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"},
    "touch.wander_db": 3,  # so that tracking has something to follow
}
# A value for each setting that is not a plain number, or whose default cannot be halved.
OTHER = {
    "seed": 2,
    "data": {"protocol": "next-record", "people": 2, "probes": 2, "enrolment": "link", "base_url": "http://127.0.0.1:9"}
    | {"lead": "2", "sample_rate_hz": 250, "time_unit": "ms", "unit": "uV", "encoding": "cp1252", "decimal": ","}
    | {"first_line": 2, "last_line": 9, "time_column": "1", "signal_column": "2", "reader": "text"},
    "noise": {"kind": "white", "origin": "model"},
    "body": {"preset": "child", "sample": 1, "sex": "male", "age_years": 9, "percentile": 5, "distance_cm": 20}
    | {"wrist_girth_cm": 15, "forearm_girth_cm": 24, "hand_breadth_cm": 7.5, "tissues": "gabriel"}
    | {"skin_tissue": "skin_dry", "muscle_anisotropy": 2, "overhang_cm": 1, "fat_scale": 1.5},
    "electrodes": {"contact": "dry", "layout": "along"},
    "wearable": {"sample_rate_hz": 125, "adc_bits": 6, "range_mv": 1},
    "link": {"model": "multipath", "modem": "qpsk", "drive": "voltage", "equalizer": "none", "design_body": "child"},
    "measured": {"source_ohm": 50, "load_ohm": 50, "load_pf": 1, "trace": "1"},
    "touch": {"duration_s": 4, "settle_db": 6, "wander_db": 6},
    "interference": {"tone_hz": 41e4, "gain_db": 6, "lead": "1", "sample_rate_hz": 2e6},
    "receiver": {
        "tracking": False,
        "denoiser": "none",
        "detector": "pan-tompkins",
        "identifier": "ecoil",
        "keys": "iomba",
    },
    "key": {"tries": 2, "feature": "ncn", "alpha": 2, "assess_noise": "white", "assess_link": True},
}
SIZES = {"length_cm": 4, "radius_cm": 3.1, "skin_mm": 1, "fat_mm": 1.2, "bone_radius_mm": 5, "aspect": 2}
TESTED_WITH_FILES = {"data.source", "data.strangers_pct", "interference.file", "options", "link.security"}
TESTED_WITH_FILES |= {"data.subjects"}
TESTED_IN_NOISE = {"receiver.detector"}  # on clean ECG, every detector finds the same beats


def other_value(key):
    *groups, name = key.split(".")
    if key.startswith("electrodes.") and len(groups) == 2:
        return {"turn_deg": 30}.get(name) or other_value(f"electrodes.{name}")
    if key.startswith("body.") and len(groups) == 2:
        return {"shape": "round" if groups[1] == "palm" else "flat", **SIZES}[name]
    named = OTHER.get(groups[0], {}) if groups else OTHER
    return named[name] if name in named else Settings().value(key) / 2


@pytest.mark.slow
def test_every_setting_changes_the_results_or_is_said_to_have_no_effect(tmp_path):
    def figures(name, changes):
        finished = run(BASE, changes, out=tmp_path / name)
        numbers = finished.table.select_dtypes("number"), finished.scores()
        return [frame.fillna(0).values.tolist() for frame in numbers], finished.notes

    usual, _ = figures("usual", {})
    silent = []
    for key in set(setting_keys(Settings)) - TESTED_WITH_FILES - TESTED_IN_NOISE:
        if key.startswith("eavesdropper."):
            continue
        changed, notes = figures(key, {key: other_value(key)})
        if (changed == usual) != any(note.startswith(f"{key} has no effect") for note in notes):
            silent.append(key)
    assert not silent
    noise = {"noise.kind": "ma", "noise.snr_db": -3}
    for key in TESTED_IN_NOISE:
        assert figures(key, noise | {key: other_value(key)}) != figures("noisy", noise)


@pytest.mark.parametrize(
    "changes",
    [
        {"data.source": "mitdb", "data.sample_rate_hz": 250},
        {"sweep.noise.snr_db": [0, 10]},
        {"link.model": "arm.s2p", "sweep.body.arm.length_cm": [4, 8]},
        {"receiver.keys": "iomba", "key.tries": 4},
    ],
)
def test_a_setting_that_counts_at_no_point_is_named(changes):
    (sentence,) = load_experiment(None, changes).unused
    assert sentence.startswith(list(changes)[-1].removeprefix("sweep.") + " has no effect unless")


def test_a_setting_that_counts_at_some_points_is_not():
    assert not load_experiment({"sweep": {"noise.kind": ["none", "white"], "noise.snr_db": [0, 6]}}).unused


def test_the_warning_stands_in_the_terminal_once_and_stays_with_the_run(galvanic, tmp_path):
    (tmp_path / "arm.s2p").write_text(to_touchstone(channel_response()))
    quick = "receiver={denoiser='none', identifier='ecoil', keys='none'}"
    changes = ["link.model=arm.s2p", "body.arm.fat_mm=9", "data={people=2, probes=1}", quick]
    status, _, err = galvanic("run", "--out", "out", *(word for change in changes for word in ("--set", change)))
    assert (status, err.count("body.arm.fat_mm has no effect")) == (0, 1)
    assert "body.arm.fat_mm has no effect" in run("out/experiment.toml", out="out").notes[0]


def test_a_run_beyond_the_measured_tissues_says_that_it_extrapolates(small, tmp_path):
    changes = {"data": {"people": 2, "probes": 1}, "sweep.link.carrier_hz": [4e5, 1e7], "link.design_body": "matched"}
    rows = run(small, changes, out=tmp_path).rows.values()
    assert ["extrapolat" in " ".join(row["assumed"]) for row in rows] == [False, True]


def test_a_command_names_the_settings_that_it_does_not_read(caplog):
    one_point(None, {"receiver.denoiser": "none", "body.preset": "child"}, uses=["body"])
    assert caplog.messages == ["this command does not use receiver.denoiser"]


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("body.sweat", "In body there are .*preset"),
        ("body.wrist.lenght_cm", "Did you mean body.wrist.length_cm"),
        ("current_ma", "Did you mean link.current_ma"),
        ("links.modem", "Did you mean link.modem"),
        ("colour", "At the top there are seed, data"),
    ],
)
def test_an_unknown_setting_gets_a_near_one_or_else_the_list(key, hint):
    with pytest.raises(ValueError, match=hint):
        plan(None, {key: 1})
