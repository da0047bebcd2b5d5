import numpy as np
import pytest
import tomli_w

from galvanic.channel import Channel, Eavesdropper, to_touchstone
from galvanic.testbed import emulate_bench, load_bench, plan, run
from galvanic.testbed.experiment.sweeps import load_experiment

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {
    "data": {"people": 6, "probes": 1},
    "receiver": {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "iomba"},
    "eavesdropper": {},
}


def test_a_near_plate_gets_what_the_device_does_and_a_far_one_nothing(tmp_path):
    finished = run(FEW, {"sweep.eavesdropper.distance_cm": [5, 5000]}, out=tmp_path)
    near, far = finished.table.itertuples()
    assert (near.eavesdropper_rank1_pct, near.eavesdropper_key_match_pct) == (near.rank1_pct, near.key_match_pct)
    assert near.replay_attack_pct == 100 - near.false_reject_pct > 50
    assert (far.eavesdropper_rank1_pct, far.eavesdropper_key_match_pct, far.replay_attack_pct) == (0, 0, 0)
    assert "leave out shielding" in " ".join(finished.notes)


def test_its_snr_differs_from_the_devices_by_the_two_gains_and_its_own_noise(tmp_path):
    changes = {"link.current_ma": 0.1, "eavesdropper": {"kind": "person", "noise_v_per_rthz": 50e-9}}
    row = run(FEW, changes, out=tmp_path).table.iloc[0]
    expected_db = row.link_snr_db + row.eavesdropper_gain_db - row.channel_gain_db - 20
    assert row.eavesdropper_link_snr_db == pytest.approx(expected_db, abs=0.5)


def test_a_secured_link_leaves_it_a_strong_signal_and_nothing_else(tmp_path):
    changes = {"link.modem": "qpsk", "eavesdropper.distance_cm": 5, "sweep.link.security": ["none", "challenge"]}
    plain, secured = run(FEW, changes, out=tmp_path).table.itertuples()
    assert secured.eavesdropper_link_snr_db > 30
    assert (plain.eavesdropper_rank1_pct, plain.replay_attack_pct > 50) == (100, True)
    assert (secured.eavesdropper_rank1_pct, secured.eavesdropper_key_match_pct, secured.replay_attack_pct) == (0, 0, 0)
    assert (secured.rank1_pct, secured.false_reject_pct) == (plain.rank1_pct, plain.false_reject_pct)


def test_a_measured_response_takes_the_models_place(tmp_path):
    response = Eavesdropper(kind="skin").response(Channel(), np.geomspace(1e5, 1e6, 21))
    (tmp_path / "skin.s2p").write_text(to_touchstone(response))
    finished = run(FEW, {"eavesdropper.file": tmp_path / "skin.s2p", "data.people": 2}, out=tmp_path / "out")
    assert finished.table.eavesdropper_gain_db[0] == pytest.approx(20 * np.log10(abs(response.gain_at(4e5))), abs=0.05)
    assert str(tmp_path / "skin.s2p") in finished.manifest["data"]
    with pytest.raises(ValueError, match="is no file"):
        plan(None, {"eavesdropper.file": "absent.s2p"})


def test_on_a_bench_it_is_calculated_from_what_was_played_and_can_join_a_replay(tmp_path):
    settings = FEW | {"data": {"people": 2, "probes": 1}, "noise.kind": "white", "link.current_ma": 0.3}
    settings["touch.duration_s"] = 4
    with emulate_bench() as emulator:
        (tmp_path / "bench.toml").write_text(tomli_w.dumps(emulator.bench_file()))
        measured = run(settings, out=tmp_path / "bench", bench=tmp_path / "bench.toml")
    source_ohm = load_bench(tmp_path / "bench.toml").source_ohm
    simulated = run(settings, {"front_end.source_ohm": source_ohm}, out=tmp_path / "simulated").table
    replayed = run(None, {"sweep.eavesdropper.distance_cm": [30, 300]}, replay=measured.folder, out=tmp_path / "replay")
    for column in ("eavesdropper_link_snr_db", "eavesdropper_ecg_snr_db"):
        assert replayed.table[column][0] == pytest.approx(measured.table[column][0], abs=0.01)
        assert measured.table[column][0] == pytest.approx(simulated[column][0], abs=0.7)
    assert "was not on the bench" in " ".join(replayed.notes)


def test_a_key_of_another_kind_of_eavesdropper_is_said_to_have_no_effect():
    (sentence,) = load_experiment({"eavesdropper": {"kind": "skin", "distance_cm": 3}}).unused
    assert sentence.startswith("eavesdropper.distance_cm has no effect")
