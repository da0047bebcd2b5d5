"""The wearable's converter, and the secured link, in runs."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from galvanic.channel import MODEMS, Channel, Link
from galvanic.channel.link import security
from galvanic.pipeline import Ecg
from galvanic.testbed import emulate_bench, plan, run
from galvanic.testbed.experiment.settings import Wearable
from galvanic.testbed.point.converter import converted, converted_stream

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {"data": {"people": 3, "probes": 1}, "receiver": {"denoiser": "none", "identifier": "ecoil", "keys": "none"}}
SECURED = {"link": {"modem": "qpsk", "security": "challenge"}}


def sine(hz, mv=1.0, rate_hz=360, seconds=10):
    return Ecg(mv * np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz), rate_hz)


@pytest.mark.parametrize("bits", [6, 10])
def test_a_full_scale_sine_has_the_textbooks_quantization_noise(bits):
    error = converted(sine(7.31), Wearable(adc_bits=bits, range_mv=2)).samples - sine(7.31).samples
    assert 10 * np.log10(0.5 / np.mean(error**2)) == pytest.approx(6.02 * bits + 1.76, abs=0.6)


def test_it_clips_at_its_range_keeps_gaps_and_lets_nothing_alias():
    assert np.ptp(converted(sine(7, mv=9), Wearable(range_mv=5)).samples) == 5
    slow = Wearable(sample_rate_hz=125)
    np.testing.assert_allclose(
        converted(sine(20), slow).samples[20:-20], sine(20, rate_hz=125).samples[20:-20], atol=0.01
    )
    assert converted(sine(100), slow).samples[20:-20].std() < 0.01
    with_gap = sine(20).with_samples(np.where(np.arange(3600) // 360 == 2, np.nan, sine(20).samples))
    assert converted(with_gap, slow).gaps.sum() == 125


def test_a_stream_is_sampled_at_the_same_instants():
    wearable = Wearable(sample_rate_hz=100.5)
    parts = converted_stream((sine(3).between(start, start + 1) for start in range(10)), wearable)
    streamed = np.concatenate([part.samples for part in parts])
    np.testing.assert_allclose(streamed, converted(sine(3), wearable).samples, atol=0.03)


def test_a_digital_modem_carries_the_converters_codes_exactly():
    samples = converted(sine(7, mv=0.7), Wearable(adc_bits=5, range_mv=3)).samples
    link = Link(Channel().response([1e5, 1e6]), replace(MODEMS["qpsk"], sample_bits=5, converter_range=3))
    np.testing.assert_allclose(link.carry(samples, lambda sent: sent).samples, samples, atol=1e-6)


def test_fewer_bits_and_a_lower_rate_save_airtime_and_energy(tmp_path):
    sweep = {"wearable.adc_bits, wearable.sample_rate_hz": [[12, 360], [6, 360], [12, 120]]}
    finished = run(FEW, {"link.modem": "bpsk", "sweep": sweep}, out=tmp_path)
    table = finished.table
    for column in ("airtime_pct", "energy_uj"):  # a frame has 64 words and a CRC of 32 bits
        assert (table[column] / table[column][0]).tolist() == pytest.approx([1, 416 / 800, 1 / 3], rel=0.08)
    assert table.ecg_snr_db[0] - table.ecg_snr_db[1] > 20
    assert (table.rank1_pct == 100).all()
    assert "range is assumed to be 10 mV" in " ".join(finished.notes)


def test_a_secured_link_keeps_the_owners_figures_uses_no_nonce_twice_and_costs_its_tags(tmp_path, monkeypatch):
    seen, protect = {}, security.Seal.protect

    def noted(seal, payload, number, tag):
        assert seen.setdefault((seal.key, seal._nonce(number)), (payload, tag)) == (payload, tag)
        return protect(seal, payload, number, tag)

    monkeypatch.setattr(security.Seal, "protect", noted)
    sweep = {"link.security": ["none", "challenge"], "noise.snr_db": [20, 30]}
    table = run(FEW | SECURED | {"sweep": sweep, "noise.kind": "white", "data.probes": 2}, out=tmp_path).table
    assert len(seen) == 2 * 6 * 57
    assert table.ecg_snr_db[:2].tolist() == pytest.approx(table.ecg_snr_db[2:].tolist(), abs=0.05)
    assert 896 / 800 < table.airtime_pct[2] / table.airtime_pct[0] < 1.25


def test_a_lost_challenge_fails_the_probe_and_says_so(tmp_path):
    finished = run(FEW | SECURED, {"link.current_ma": 1e-4}, out=tmp_path)
    assert (finished.table.frame_loss_pct[0], finished.curves(0)["no_beats"]) == (100, "the challenge was lost")
    with pytest.raises(ValueError, match="modem to ook"):
        plan(None, {"link.security": "challenge"})


def test_both_work_on_a_bench_and_in_its_replay_and_no_key_is_shown(tmp_path, caplog):
    caplog.set_level("DEBUG", "galvanic")
    settings = FEW | SECURED | {"wearable": {"adc_bits": 8, "sample_rate_hz": 125, "range_mv": 5}, "data.people": 2}
    settings["touch.duration_s"] = 3
    with emulate_bench() as emulator:
        (tmp_path / "bench.toml").write_text(tomli_w.dumps(emulator.bench_file()))
        measured = run(settings, out=tmp_path / "bench", bench=tmp_path / "bench.toml")
    replayed, simulated = (
        run(replay=measured.folder, out=tmp_path / "replay"),
        run(settings, out=tmp_path / "simulated"),
    )
    assert measured.table.ecg_snr_db[0] == replayed.table.ecg_snr_db[0] == simulated.table.ecg_snr_db[0]
    assert "handed over in software" in " ".join(replayed.notes)
    (pairing,) = measured.folder.glob("captures/*/pairing.json")
    shown = [path.read_text("utf-8") for path in measured.folder.rglob("*.json") if path != pairing]
    assert json.loads(pairing.read_text())["secret"] not in "".join([*shown, caplog.text])
    pairing.write_text(json.dumps(json.loads(pairing.read_text()) | {"secret": "00"}))
    assert "pairing.json is missing or damaged" in run(replay=measured.folder, out=tmp_path / "damaged").table.error[0]
