"""The guided session: with a device that stands in for a bench, and on the emulated cohort."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import Channel
from galvanic.channel.anatomy.sizes import Subject
from galvanic.instruments import BenchFile, InstrumentError, UnsafeError
from galvanic.pipeline import Ecg
from galvanic.testbed import channel_response, emulate_bench, fit_study, load_bench, read_ecg, study
from galvanic.testbed.studies import guide

pytestmark = pytest.mark.usefixtures("here")
LOW = {"link.current_ma": 0.2}


class Attenuator:
    sample_rate_hz, max_samples, full_scale_v, triggered = 2.5e6, 65536, 1.0, True
    gain, fails_at = 1e-3, None

    def __init__(self):
        self.events, self.rng = [], np.random.default_rng(0)

    def play(self, volts):
        if self.fails_at is not None and self.events.count("play") >= self.fails_at:
            raise OSError("unplugged")
        self.events.append("play")
        return self.gain * volts + self.rng.normal(0, 1e-7, len(volts))

    def off(self): ...


@pytest.fixture
def device(write_ecg, monkeypatch):
    monkeypatch.setattr("galvanic.testbed.studies.results._draw", lambda *arguments: None)
    write_ecg("ann.csv", 0)
    Path("s.csv").write_text("person,session,ecg\nann,1,ann.csv\nbo,1,\nann,2,\n")
    return Attenuator()


def led(device, *answers, changes=LOW, wiring=None, **how):
    """A study on a person's bench. The prompts take these answers in turn, and none may be left or lacking."""
    left = list(answers)

    def ask(question):
        device.events.append(question)
        return left.pop(0)

    person = {"connected": "person", "isolated": True, "series_nf": 5, "vna": {"port": "no-such-port"}}
    bench = BenchFile(series_ohm=270, preamplifier_gain=1, device=device, **(wiring or person))
    found = study(
        "s.csv", None, changes, out="study", bench=bench, seconds=2, ask=ask, **{"person_confirmed": True} | how
    )
    assert not left
    return found.table


WHOLE = ("yes", "", "")  # confirm, connect, and take the electrodes off


def test_each_person_is_confirmed_before_each_connection_and_before_anything_plays(device):
    rows = led(device, "", "y", *WHOLE, *WHOLE, *WHOLE)
    steps = "".join({"Next": "?", "Conn": "c", "play": ".", "Take": "t"}[event[:4]] for event in device.events)
    assert (
        "".join(step for step, before in zip(steps, f" {steps}", strict=False) if step + before != "..")
        == "???c.t?c.t?c.t"
    )
    np.testing.assert_allclose(rows.measured_gain_db, -60, atol=0.05)
    assert (rows.link_gain_db[0], rows.ecg_snr_db[0] > 25) == (pytest.approx(-60, abs=0.1), True)
    assert read_ecg("study/people/ann/session-1/received.csv").duration_s == pytest.approx(2)
    assert list(rows.medium) == ["real"] * 3


@pytest.mark.parametrize(
    ("how", "complaint"),
    [
        ({"person_confirmed": False}, "--confirm-person"),
        ({"wiring": {"connected": "phantom"}, "person_confirmed": False}, "declares a phantom, and ann is a person"),
        ({"changes": {"link.current_ma": 1}}, r"for ann \(session 1\), link.current_ma = 1 takes"),
    ],
)
def test_what_would_be_refused_is_refused_before_anyone_is_connected(device, how, complaint):
    with pytest.raises(UnsafeError, match=complaint):
        led(device, **how)
    assert not device.events


def test_a_broken_study_keeps_its_steps_and_asks_for_the_person_again(device, caplog):
    device.fails_at = 3  # the check and the two soundings pass
    with pytest.raises(InstrumentError, match="unplugged"):
        led(device, "yes", "")
    assert "Take the electrodes off ann" in caplog.text
    measured = Path("study/people/ann/session-1/channel.s2p").read_bytes()
    device.fails_at = None
    rows = led(device, *WHOLE, "quit")
    assert Path("study/people/ann/session-1/channel.s2p").read_bytes() == measured
    assert (list(rows.medium), rows.link_gain_db.notna()[0]) == (["real", "not measured", "not measured"], True)
    with pytest.raises(ValueError, match=r"another link\.carrier_hz"):
        led(device, changes=LOW | {"link.carrier_hz": 3e5})
    assert list(led(device, *WHOLE, session=2).medium) == ["real", "not measured", "real"]


def test_a_person_is_skipped_repeated_or_withdrawn_at_a_prompt_or_by_name(device):
    assert list(led(device, "skip", "yes", "", "repeat", *WHOLE, session=1).medium[:2]) == ["not measured", "real"]
    device.gain = 1e-3 / 2
    rows = led(device, *WHOLE, skip=["ann"], repeat=["bo"])
    assert rows.measured_gain_db[1] == pytest.approx(-66, abs=0.1)
    assert len(list(Path("study/people/bo").glob("*.replaced-*/channel.s2p"))) == 2
    rows = led(device, "withdraw", "no", "yes", "", "withdraw", "yes")  # her second session is then not offered
    assert (list(rows.person), Path("study/people/ann").exists()) == (["bo"], False)
    assert list(led(device).person) == ["bo"]


def test_nothing_is_measured_until_the_check_passes(device):
    device.gain = 0.5
    rows = led(device, "yes", "", "", "quit")
    assert ["shared ground" in event for event in device.events[2:]] == [False, True, False, True]
    assert rows.measured_gain_db.isna().all()


@pytest.mark.pty
def test_a_recording_that_is_interrupted_stops_the_session_before_the_link_plays(device, monkeypatch):
    monkeypatch.setattr(guide, "record_ecg", lambda file, seconds: Ecg(np.zeros(100), 360))
    Path("s.csv").write_text("person\nann")
    with emulate_bench() as emulator:
        wiring = {
            "connected": "person",
            "isolated": True,
            "series_nf": 5,
            "ecg_board": emulator.bench_file()["ecg_board"],
        }
        with pytest.raises(RuntimeError, match="cut short"):
            led(device, "yes", "", wiring=wiring)
    assert device.events.count("play") == 3


def test_an_emulator_section_does_not_excuse_a_real_bench_from_its_prompts(device):
    with pytest.raises(ValueError, match="instruments are real"):
        led(device, wiring={"connected": "person", "isolated": True, "series_nf": 5, "emulator": {"port": 9}})
    assert not device.events


@pytest.mark.slow
@pytest.mark.pty
def test_an_emulator_without_a_table_plants_its_error_in_whoever_is_connected():
    Path("s.csv").write_text("person,body.preset\nann,child")
    with emulate_bench(changes={"electrodes.spacing_mm": 20}, device="red-pitaya") as emulator:
        found = study("s.csv", LOW, out="study", bench=emulator.bench_file(), seconds=3, swap=True)
    true = channel_response(None, {"body.preset": "child", "electrodes.spacing_mm": 20}, [4e5])
    assert found.table.measured_gain_db[0] == pytest.approx(true.gain_db[0], abs=0.5)
    assert abs(found.table.difference_db[0]) > 1.5


@pytest.mark.slow
@pytest.mark.pty
def test_fat_twice_as_thick_as_assumed_shows_in_the_differences_and_the_fit_finds_it(galvanic):
    girths_cm = {"ana": 14.5, "ben": 17.8, "cho": 15.2, "dev": 16.9, "eli": 18.6}
    rows = [f"{person},{session},{girth_cm}" for session in (1, 2) for person, girth_cm in girths_cm.items()]
    Path("s.csv").write_text("\n".join(["person,session,body.wrist_girth_cm", *rows]))
    command = [sys.executable, "-c", "from galvanic.testbed.cli import main; main()", "bench", "emulate"]
    with subprocess.Popen(
        [*command, "--write", "b.toml", "--subjects", "s.csv", "--set", "body.fat_scale=2"]
    ) as served:
        try:
            while not Path("b.toml").exists():
                assert served.poll() is None
                time.sleep(0.05)
            # At 50 kHz the fat makes a difference that is well beyond the tolerance, as it does not at 400.
            link = "link={carrier_hz=50e3, symbol_rate_hz=20e3, current_ma=0.3}"
            status, _, _ = galvanic(
                "study", "s.csv", "--bench", "b.toml", "--out", "study", "--seconds", 12, "--set", link
            )
        finally:
            served.terminate()
    table, front_end = pd.read_csv("study/study.csv"), {"source_ohm": load_bench("b.toml").source_ohm}
    assert (status, len(table), set(table.medium), table.warning.isna().all()) == (0, 10, {"emulated"}, True)
    for row in table.itertuples():
        assumed = Subject(wrist_girth_cm=girths_cm[row.person]).body()
        true = assumed.changed(
            {f"{part}.fat_mm": 2 * getattr(assumed, part).fat_mm for part in ("arm", "wrist", "palm")}
        )
        model_db, true_db = (
            Channel(body=own, front_end=front_end).response([5e4]).gain_db[0] for own in (assumed, true)
        )
        assert abs(true_db - model_db) > 1.5
        assert row.difference_db == pytest.approx(true_db - model_db, abs=0.5)
        assert row.link_gain_db == pytest.approx(true_db, abs=0.5)

    fitted = fit_study("study")
    assert (fitted.causes, fitted.factors.factor["body.fat_scale"]) == (["body.fat_scale"], pytest.approx(2, rel=0.05))
    first, second = (read_ecg(f"study/people/ana/session-{session}/ecg.csv").samples for session in (1, 2))
    assert not np.array_equal(first, second)
    status, _, err = galvanic("run", "--set", "data={source='study', protocol='other-day'}", "--out", "run")
    assert (status, pd.read_csv("run/results.csv").rank1_pct[0] >= 80, "one calendar day" in err) == (0, True, True)
