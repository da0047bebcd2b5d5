import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import Channel, to_touchstone
from galvanic.pipeline import DENOISERS, IDENTIFIERS, synthetic_cohort
from galvanic.testbed import channel_response, example_file, load_run, run

pytestmark = pytest.mark.usefixtures("no_report")


def test_the_demo_prints_a_table_for_three_bodies(galvanic):
    status, out, _ = galvanic("demo", "--out", "demo")
    table = pd.read_csv("demo/results.csv")
    assert status == 0
    assert "synthetic ECG, protocol later, through a simulated body" in out
    assert table["body.preset"].tolist() == ["child", "average", "adult"]
    assert table.channel_gain_db.is_monotonic_decreasing
    assert max(map(len, out.splitlines())) <= 100
    assert table["link.current_ma"].is_monotonic_increasing
    assert table.link_snr_db.max() - table.link_snr_db.min() < 2  # what reaches the receiver decides, whatever the body
    at_1_ma = load_run("demo").steps.query("`link.current_ma` == 1")
    assert (len(at_1_ma), at_1_ma.rank1_pct.min() > 95) == (3, True)
    manifest = json.loads(Path("demo/manifest.json").read_text())
    assert (manifest["version"], manifest["settings"]["body"]["palm"]["length_cm"]) == (1, 2.5)
    assert "torch" in manifest["packages"]


def test_help_imports_no_numerical_library():
    code = "import sys, galvanic.testbed.cli; print([m for m in ('numpy', 'pydantic', 'torch') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_lowering_the_current_brings_rank_1_down_to_chance(small, tmp_path):
    table = run(small, {"sweep.link.current_ma": [1, 1e-3, 1e-7]}, out=tmp_path).table
    assert np.diff(table.link_snr_db[:2]) == pytest.approx(-60, abs=1)
    assert table.rank1_pct[0] == 100
    last = table.iloc[-1]
    assert (last.rank1_pct, last.eer_pct, last.key_match_pct, last.failed_probes, last.error) == (0, 50, 0, 8, "")


def test_without_noise_and_with_a_matched_equalizer_the_ecg_arrives_at_50_db(small, tmp_path):
    changes = {"front_end.noise_v_per_rthz": 0, "link.design_body": "matched", "receiver.denoiser": "none"}
    table = run(small, changes | {"sweep.link.modem": ["analog", "qpsk"]}, out=tmp_path).table
    assert (table.ecg_snr_db > 50).all()
    assert table.ber.tolist() == pytest.approx([np.nan, 0], nan_ok=True)


def test_the_margin_is_that_of_the_source_s_volts_across_its_own_resistance(small, tmp_path):
    row = run(small, {"link.modem": "qpsk", "link.equalizer": "none"}, out=tmp_path).table.iloc[0]
    short_circuit_ma = 1 / abs(channel_response(frequency_hz=[4e5]).drive_admittance_s[0]) / 270
    assert row.current_margin_db == pytest.approx(20 * np.log10(10 / short_circuit_ma), abs=0.2)


def test_artifacts_reach_the_receiver_at_their_snr(small, tmp_path):
    row = run(small, {"noise": {"kind": "white", "snr_db": 10}, "receiver.denoiser": "none"}, out=tmp_path).table.iloc[
        0
    ]
    assert row.ecg_snr_db == pytest.approx(10, abs=0.3)


def test_the_same_seed_gives_the_same_file_and_another_seed_does_not(small, tmp_path, monkeypatch):
    monkeypatch.setattr("galvanic.testbed.point.cache._MEMORY_ENTRIES", 1)
    files = []
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        monkeypatch.setenv("GALVANIC_CACHE", str(tmp_path / f"cache-{name}"))
        changes = {"seed": seed, "noise.kind": "mixed", "receiver.identifier": "embedding", "receiver.keys": "lattice"}
        files.append((run(small, changes, out=tmp_path / name).folder / "results.csv").read_bytes())
    assert files[0] == files[1] != files[2]


@pytest.mark.slow
def test_every_protocol_works_with_enrolment_through_the_link_and_personal_bodies(small, tmp_path):
    sweep = {"data.protocol": ["later", "random-beats", "next-record", "other-day"]}
    table = run(small | {"sweep": sweep}, {"data.enrolment": "link", "body.preset": "population"}, out=tmp_path).table
    assert table.probes.tolist() == [8, 8, 4, 4]
    assert (table.rank1_pct >= 75).all()


def test_a_run_in_which_no_one_can_enrol_still_gives_numbers(small, tmp_path):
    finished = run(small, {"data.enrolment": "link", "link.current_ma": 1e-9, "receiver.keys": "lattice"}, out=tmp_path)
    row = finished.table.iloc[0]
    assert (row.failed_enrolments, row.rank1_pct, row.eer_pct, row.key_match_pct, row.key_bits) == (4, 0, 50, 0, 0)
    assert finished.is_complete


def test_strangers_are_rejected_at_a_threshold_that_no_probe_set(small, tmp_path):
    changes = {"data": {"people": 12, "strangers_pct": 25}, "receiver.identifier": "embedding-fixed"}
    table = run(small, changes | {"sweep.link.current_ma": [1, 1e-3]}, out=tmp_path).table
    assert (table.people[0], table.strangers[0]) == (9, 3)
    assert table.threshold[0] == table.threshold[1]
    assert table.false_accept_pct[0] < 10
    assert table.false_reject_pct[0] < 10


def test_na_iomba_can_take_the_body_into_its_assessment(small, tmp_path):
    changes = {"receiver.keys": "na-iomba", "key.assess_snr_db": 40, "link.current_ma": 0.005}
    blind, aware = run(small, changes | {"sweep.key.assess_link": [False, True]}, out=tmp_path).table.itertuples()
    assert aware.key_bits < blind.key_bits


def test_a_touchstone_file_stands_in_for_the_model_and_for_the_design(small, tmp_path):
    (path := tmp_path / "body.s2p").write_text(to_touchstone(Channel().response(np.geomspace(1e4, 1e6, 101))))
    sweep = {"link.model, link.design_body": [["network", "average"], [path, path]]}
    modelled, measured = run(small | {"sweep": sweep}, out=tmp_path / "run").table.itertuples()
    assert (measured.channel_gain_db, measured.link_snr_db) == pytest.approx(
        (modelled.channel_gain_db, modelled.link_snr_db), abs=0.05
    )
    with pytest.raises(ValueError, match=r"body\.s2p covers"):
        run(small, {"link.model": path, "link.carrier_hz": 2e6}, out=tmp_path / "other")


def test_zero_forcing_helps_a_wide_band_alone_and_a_wrong_body_costs(small, tmp_path):
    narrow, wide = run(example_file("equalizers"), small, out=tmp_path).table.evm_pct.to_numpy().reshape(2, 4)
    assert narrow.max() < 0.1
    none, for_an_adult, for_the_average, matched = wide
    assert min(none, for_an_adult) > for_the_average > 10 * matched


def test_a_users_own_methods_take_part_and_are_never_taken_from_a_cache(small, tmp_path):
    class Reversed:
        features, fit = IDENTIFIERS["ecoil"].features, IDENTIFIERS["ecoil"].fit

        def scorer(self, model):
            return lambda probes: -IDENTIFIERS["ecoil"].scorer(model)(probes)

    def late(ecg):
        return ecg.with_samples(np.roll(DENOISERS["bandpass"](ecg).samples, 5))

    sweep = {"receiver.identifier": ["ecoil", Reversed()]}
    table = run(small | {"sweep": sweep}, {"receiver.denoiser": late}, out=tmp_path).table
    assert table["receiver.identifier"].tolist() == ["ecoil", "own:Reversed"]
    assert table.rank1_pct.tolist() == [100, 0]
    assert (table.ecg_snr_db > 20).all()
    with pytest.raises(ValueError, match="another experiment"):
        run(small | {"sweep": sweep}, {"receiver.denoiser": late}, out=tmp_path)


def test_a_folder_of_recordings_is_a_source_and_noise_in_it_enrols_no_one(small, tmp_path):
    recordings = {r.person[-3:]: r.ecg.samples[: 40 * 360] for r in synthetic_cohort(3, 8)[::3]}
    for name, samples in (recordings | {"hiss": np.random.default_rng(0).normal(size=40 * 360)}).items():
        np.save(tmp_path / name, samples)
    finished = run(small, {"data.source": tmp_path, "data.sample_rate_hz": 360}, out=tmp_path.with_name("folder-run"))
    row = finished.table.iloc[0]
    assert (row.people, row.failed_enrolments, row.failed_probes, row.rank1_pct) == (4, 1, 2, 75)
    assert "to enrol hiss." in finished.notes[0]


@pytest.mark.slow
def test_a_run_says_when_the_weights_have_seen_its_people_and_pools_no_one_twice(real_ecg, small, tmp_path):
    changes = {
        "data": {"source": ["nsrdb-excerpts", "qtdb"], "people": 40, "probes": 1},
        "receiver.identifier": "embedding-fixed",
    }
    finished = run(small, changes, out=tmp_path)
    assert finished.table.probes[0] == 40
    assert 0 < finished.table.people_seen_in_training[0] <= 22
    assert "were trained on" in finished.notes[0]


def test_the_default_receiver_holds_on_unseen_people_at_128_hz(real_ecg, tmp_path):
    row = run({"data": {"source": "nsrdb-excerpts"}}, out=tmp_path).table.iloc[0]
    assert (row.people, row.failed_enrolments, row.people_seen_in_training) == (18, 0, 0)
    assert row.rank1_pct > 95


@pytest.mark.slow
def test_the_default_receiver_identifies_and_keys_on_ecgiddb(real_ecg, tmp_path):
    row = run({"data": {"source": "ecgiddb", "protocol": "next-record"}}, out=tmp_path).table.iloc[0]
    assert (row.people, row.probes, row.people_seen_in_training) == (90, 89, 0)
    assert row.rank1_pct > 97
    assert row.eer_pct < 2
    assert row.key_match_pct > 85
    assert row.key_impostor_match_pct < 0.15


@pytest.mark.parametrize(
    ("denoiser", "identifier", "least_pct"),
    [("unet", "embedding", 97), pytest.param("bandpass", "cnn", 95, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_mitdbs_people_are_identified_through_the_average_body(real_ecg, tmp_path, denoiser, identifier, least_pct):
    receiver = {"denoiser": denoiser, "identifier": identifier, "keys": "none"}
    row = run({"data": {"source": "mitdb", "probes": 10}, "receiver": receiver}, out=tmp_path).table.iloc[0]
    assert (row.people, row.probes, row.people_seen_in_training) == (47, 470, 0)
    assert row.rank1_pct >= least_pct
