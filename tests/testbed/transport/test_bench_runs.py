import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Waveform
from galvanic.instruments import Bench, BenchFile, InstrumentError, UnsafeError
from galvanic.pipeline import find_beats, synthetic_cohort
from galvanic.testbed import channel_response, load_bench, measure_channel, read_ecg, run

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {"data.people": 2, "data.probes": 1}


def wired_as(bench, **parts):
    return Channel(front_end={"source_ohm": load_bench(bench).source_ohm}, **parts)


def test_real_ecg_goes_through_the_bench_to_the_simulations_table(real_ecg, small, bench, tmp_path, caplog):
    caplog.set_level("INFO", "galvanic")
    changes = {"data": {"source": "mitdb", "people": 3, "probes": 1}, "sweep.body.preset": ["child", "adult"]}
    measured = run(small, changes, out=tmp_path / "a", bench=bench)
    simulated = run(small, changes | {"front_end.source_ohm": load_bench(bench).source_ohm}, out=tmp_path / "b")
    assert "6 captures to make: about" in caplog.text
    np.testing.assert_allclose(measured.table.channel_gain_db, simulated.table.channel_gain_db, atol=0.5)
    assert measured.table.rank1_pct.tolist() == simulated.table.rank1_pct.tolist() == [100, 100]
    assert set(measured.table.medium) == {"emulated"}
    assert "DS1054Z" in measured.manifest["instruments"]["scope"]


@pytest.mark.slow
def test_a_broken_run_keeps_its_captures_resumes_and_replays_with_no_instruments(small, emulator, bench, tmp_path):
    out, changes = tmp_path / "run", {"data.people": 3, "data.probes": 1}
    emulator.inject("empty-block", times=None, after=8)
    with pytest.raises(InstrumentError):
        run(small, changes, out=out, bench=bench)
    kept = {path: path.read_bytes() for path in out.glob("captures/*/*.safetensors")}
    assert 0 < len(kept) < 3
    assert not emulator.output_on
    emulator.inject("empty-block", times=0)
    first = run(small, changes, out=out, bench=bench).table
    assert all(path.read_bytes() == content for path, content in kept.items())

    played = emulator.played.count
    again = run(None, {"sweep.receiver.denoiser": ["bandpass", "none"]}, out=tmp_path / "replay", replay=out).table
    assert emulator.played.count == played
    assert again.ecg_snr_db[0] == first.ecg_snr_db[0] != again.ecg_snr_db[1]
    with pytest.raises(ValueError, match="only the receiver"):
        run(None, {"link.current_ma": 0.5}, out=tmp_path / "other", replay=out)


def test_one_unsafe_point_stops_a_sweep_before_anything_is_sent(galvanic, emulator, bench):
    status, _, err = galvanic(
        "run", "--bench", bench, "--set", "data.people=2", "--set", "sweep.link.current_ma=[1,12]"
    )
    assert (status, emulator.played.count) == (2, 0)
    assert "link.current_ma = 12 at 400 kHz could drive" in err
    assert "Nothing was sent" in err


def test_the_margin_that_a_simulation_reports_is_where_the_bench_begins_to_refuse(small, bench, tmp_path):
    link = FEW | {
        "link": {"carrier_hz": 50e3, "symbol_rate_hz": 10e3},
        "front_end.source_ohm": load_bench(bench).source_ohm,
    }
    margin_db = run(small, link | {"link.current_ma": 1}, out=tmp_path / "simulated").table.current_margin_db[0]
    most_ma = 10 ** (margin_db / 20)
    with pytest.raises(UnsafeError):
        run(small, link | {"link.current_ma": 1.02 * most_ma}, out=tmp_path / "over", bench=bench)
    assert run(small, link | {"link.current_ma": 0.97 * most_ma}, out=tmp_path / "under", bench=bench).is_complete


def test_pulses_that_a_long_silence_would_dilute_never_reach_a_person(emulator, bench):
    person = load_bench(bench).changed({"connected": "person", "isolated": True})
    pulse = np.sqrt(2) * 0.014 * person.source_ohm * np.sin(2 * np.pi * np.arange(2000) / 10)
    volts = Waveform(np.concatenate([pulse, np.zeros(200_000), pulse]), 1e6)
    with Bench(person, person_confirmed=True) as hands, pytest.raises(UnsafeError, match="Nothing was sent"):
        hands.play(volts, 4e5)
    assert emulator.played.count == 0


def test_a_person_must_be_confirmed_and_is_never_put_on_a_vna(small, emulator, bench, tmp_path):
    person = load_bench(bench).changed({"connected": "person", "isolated": True})
    with pytest.raises(UnsafeError, match="--confirm-person"):
        run(small, FEW, out=tmp_path / "run", bench=person)
    with pytest.raises(UnsafeError, match="phantoms"):
        measure_channel(person, method="vna", person_confirmed=True)
    assert emulator.played.count == 0
    assert run(small, FEW, out=tmp_path / "run", bench=person, person_confirmed=True).is_complete


def test_an_operator_is_asked_once_for_each_body_with_the_output_off(small, emulator, bench, tmp_path):
    by_hand, asked = BenchFile(**load_bench(bench).model_dump(exclude={"emulator"})), []
    sweep = {"body.preset": ["child", "adult"], "receiver.denoiser": ["none", "iir"]}
    run(
        small | {"sweep": sweep},
        FEW,
        out=tmp_path / "run",
        bench=by_hand,
        ask=lambda text: asked.append((text, emulator.output_on)),
    )
    assert [(text.split(" cm")[0][-2:], on) for text, on in asked] == [(" 5", False), ("15", False)]
    assert len(list((tmp_path / "run").glob("captures/*/*.safetensors"))) == 2 * 2


@pytest.mark.parametrize("method", [pytest.param("vna", marks=pytest.mark.pty), "sounding"])
@pytest.mark.slow
def test_a_measurement_serves_as_the_channel(galvanic, bench, method):
    assert galvanic("bench", "measure", bench, "--method", method).status == 0
    frequency_hz = [1e5, 4e5, 9e5]
    measured = channel_response(None, {"link.model": "channel.s2p"}, frequency_hz)
    np.testing.assert_allclose(measured.gain_db, Channel().response(frequency_hz).gain_db, atol=0.5)
    assert galvanic("bench", "measure", bench).status == 2  # it would replace the first


@pytest.mark.pty
@pytest.mark.slow
def test_check_and_record(galvanic, emulator, bench):
    status, out, _ = galvanic("bench", "check", bench, "--dialogue", "said.txt")
    assert (status, out.count("ok ")) == (0, 7)
    assert "scope > :WAV:DATA?" in Path("said.txt").read_text()
    assert galvanic("bench", "record", bench, "--seconds", 2, "--out", "me.csv").status == 0
    recorded = read_ecg(Path("me.csv"))
    assert (recorded.sample_rate_hz, len(find_beats(recorded))) == pytest.approx((360, 2), abs=1)
    emulator.rewire("open")
    assert galvanic("bench", "check", bench).status == 1


def test_a_burst_played_by_hand_comes_back_as_the_ecg(galvanic, bench):
    from galvanic.testbed.files import read_capture
    from galvanic.testbed.tools.bench import write_series

    ecg = synthetic_cohort(1, 1)[0].ecg.between(0, 2)
    write_series(Path("me.csv"), "ecg", ecg.samples, 360)
    assert galvanic("bench", "export", bench, "me.csv", "--out", "burst.csv", "--set", "link.current_ma=9").status == 2
    assert galvanic("bench", "export", bench, "me.csv", "--out", "burst.sent").status == 2
    assert galvanic("bench", "export", bench, "me.csv", "--out", "burst.csv").status == 0
    with Bench(load_bench(bench)) as hands:
        volts = hands.play(read_capture(Path("burst.csv")), 1.8e6).volts()
    write_series(Path("scope.csv"), "volts", 100 * volts.samples, volts.sample_rate_hz)
    status, out, _ = galvanic("bench", "demodulate", "scope.csv", "--sent", "burst.sent", "--out", "back.csv")
    assert (status, float(out.split("gain ")[1].split()[0])) == pytest.approx(
        (0, wired_as(bench).response([4e5]).gain_db[0]), abs=0.5
    )
    np.testing.assert_allclose(read_ecg(Path("back.csv")).samples, ecg.samples - ecg.samples.mean(), atol=0.03)


@pytest.mark.slow
def test_the_emulator_writes_its_bench_file_once_it_is_up(galvanic):
    command = [sys.executable, "-c", "from galvanic.testbed.cli import main; main()", "bench", "emulate"]
    with subprocess.Popen(
        [*command, "--write", "b.toml", "--scope", "keysight", "--set", "body.preset=child"]
    ) as served:
        try:
            while not Path("b.toml").exists():
                assert served.poll() is None
                time.sleep(0.02)
            status, out, _ = galvanic("bench", "check", "b.toml")
        finally:
            served.terminate()
    file = load_bench("b.toml")
    assert (status, file.connected, file.current_limit_ma) == (0, "phantom", 10)
    assert served.returncode == 0 or sys.platform == "win32"  # where terminate() is no signal that can be caught
    assert float(out.split("gain ")[1].split()[0]) == pytest.approx(
        wired_as(file, body=PRESETS["child"]).response([4e5]).gain_db[0], abs=0.5
    )


def test_channel_prints_plots_and_exports_and_fit_recovers_the_body(galvanic):
    files = ["--plot", "a.png", "--touchstone", "a.s2p", "--spice", "a.cir"]
    status, out, _ = galvanic("channel", "--set", "body.arm.fat_mm=6", *files)
    assert (status, Path("a.png").read_bytes()[1:4]) == (0, b"PNG")
    assert "100 kHz" in out
    assert "print gain_db" in Path("a.cir").read_text()
    assert galvanic("fit", "a.s2p", "--vary", "body.arm.fat_mm", "--plot", "fit.svg").status == 0
    asked = ["--freq", 4e5, "--freq", 5e4, "--json"]
    fitted, measured = (
        json.loads(galvanic("channel", *source, *asked).out)
        for source in (["fitted.toml"], ["--set", "link.model=a.s2p"])
    )
    assert list(fitted) == [
        "frequency_hz",
        "gain_db",
        "z21_db_ohm",
        "z21_phase_deg",
        "input_ohm",
        "gain_low_db",
        "gain_high_db",
        "floor_margin_db",
    ]
    assert fitted["frequency_hz"] == [4e5, 5e4]
    assert fitted["gain_db"] == pytest.approx(measured["gain_db"], abs=0.02)


@pytest.mark.parametrize("change", [{"preamplifier_gain": 10}, {"connected": "person", "isolated": True}])
def test_a_run_is_not_resumed_on_a_bench_that_is_wired_otherwise(small, bench, tmp_path, change):
    run(small, FEW, out=tmp_path / "run", bench=bench)
    with pytest.raises(ValueError, match="wired otherwise"):
        run(small, FEW, out=tmp_path / "run", bench=load_bench(bench).changed(change), person_confirmed=True)


@pytest.mark.slow
def test_a_run_gives_the_emulator_its_body_back_and_says_when_nothing_arrives(small, emulator, bench, tmp_path):
    emulator.rewire("open")
    finished = run(small, FEW | {"body.preset": "adult"}, out=tmp_path / "run", bench=bench)
    assert "bench check" in finished.notes[-1]
    emulator.rewire("body")
    measured = measure_channel(bench, method="sounding")
    assert abs(measured.gain_at(4e5)) == pytest.approx(abs(wired_as(bench).response([4e5]).gain[0]), rel=0.06)


@pytest.mark.slow
def test_no_command_writes_over_a_file_that_is_not_its_own(galvanic, bench):
    before = bench.read_bytes()
    assert galvanic("bench", "check", bench, "--dialogue", bench).status == 2
    assert galvanic("channel", "--touchstone", bench).status == 2
    assert bench.read_bytes() == before
    assert [galvanic("channel", "--touchstone", "a.s2p", "--spice", "a.cir").status for _ in range(2)] == [0, 0]
