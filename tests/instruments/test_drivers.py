import contextlib
import io
import os
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from galvanic.channel.waveform import Band
from galvanic.instruments import BenchFile, InstrumentError, check_bench, check_device
from galvanic.instruments.drivers import GENERATORS, SCOPES, driver_for, keysight_infiniivision, rigol_ds1000z
from galvanic.instruments.drivers.common import parse_preamble
from galvanic.instruments.drivers.ecg_board import record_ecg
from galvanic.instruments.drivers.nanovna import open_nanovna
from galvanic.instruments.scpi.session import Answer, block_header, parse_number


def volts(driver, preamble, codes):
    return driver.to_record(np.array(codes), parse_preamble(preamble)).volts().samples


def test_rigols_published_preambles_give_their_volts():
    ds1000z = "0,0,1200,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127"
    dho804 = "2,0,1000,1,2.000000E-6,-1.000000E-3,0.000000,1.3333E-04,-22459,32768"
    assert volts(rigol_ds1000z, ds1000z, [52, 127]) == pytest.approx([0, 3], abs=1e-6)
    assert volts(rigol_ds1000z, dho804, [32768]) == pytest.approx([2.994], abs=1e-3)


def test_keysight_gives_its_origin_in_volts():
    assert volts(keysight_infiniivision, "+0,+0,+100,+1,+1E-6,+0,+0,+0.02,+1.5,+128", [128, 178]) == pytest.approx(
        [1.5, 2.5]
    )


@pytest.mark.parametrize("text", ["+0", "0,0,0,1,0,0,0,0.04,0,127", ""])
def test_the_empty_preambles_seen_in_the_field_are_refused(text):
    with pytest.raises(ValueError, match=r"preamble|no number"):
        parse_preamble(text)


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("Agilent Technologies,33511B,MY52301259,3.03-1.19-2.00-52-00", "Keysight33500"),
        ("Rigol Technologies,DG1062Z,DG1ZA1,03.01.12", "RigolDg1000z"),
        ("Siglent Technologies,SDG2122X,SDG2X1,2.01.01.39R7", "SiglentSdg2000x"),
        ("RIGOL TECHNOLOGIES,DS1104Z Plus,DS1ZA1,00.04.04", "RigolDs1000z"),
        ("KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY1,07.20.2017102614", "KeysightInfiniiVision"),
        ("KEYSIGHT TECHNOLOGIES,DSOX1204G,CN1,02.12", "KeysightInfiniiVision"),
        ("Siglent Technologies,SDS1202X-E,SDS1E1,7.1.1.3.23", "SiglentSds1000xe"),
    ],
)
def test_a_driver_is_chosen_from_the_identity(identity, name):
    assert driver_for(identity, GENERATORS | SCOPES, "it").__name__ == name


@pytest.mark.parametrize(
    "model", ["Siglent Technologies,SDS1104X HD", "Siglent Technologies,SDG1032X", "Agilent Technologies,33509B"]
)
def test_a_model_that_only_resembles_a_known_one_is_refused(model):
    with pytest.raises(ValueError, match="there are drivers for"):
        driver_for(f"{model},1,1", GENERATORS | SCOPES, "it")


def answer(data, piece=7):
    """It arrives in pieces of its own choosing."""
    stream = io.BytesIO(data)

    def receive(expected):
        if not (chunk := stream.read(piece)):
            raise ValueError("it ended")
        return chunk

    return Answer(receive)


@given(st.binary(), st.sampled_from([b"", b"\n", b"C1:WF DAT2,"]), st.integers(1, 2), st.integers(1, 99))
def test_any_payload_comes_out_of_its_block(payload, prefix, newlines, piece):
    data = prefix + block_header(payload).encode() + payload + b"\n" * newlines
    assert answer(data, piece).block(newlines) == payload


def test_an_answer_without_end_is_cut_off():
    with pytest.raises(ValueError, match="goes on"):
        Answer(lambda expected: b"1" * 100).line()


@given(st.binary() | st.from_regex(rb"#[0-9]{0,12}.{0,20}", fullmatch=True))
def test_any_bytes_give_a_block_or_a_clear_error(data):
    with contextlib.suppress(ValueError):
        assert answer(data).block() in data


@pytest.mark.parametrize(
    ("text", "value"), [("SARA 1.00GSa/s", 1e9), ("+9.9E+37", 9.9e37), ("C1:VDIV 5.00E-03V", 5e-3), ("700kpts", 7e5)]
)
def test_numbers_are_read_behind_echoes_and_before_units(text, value):
    assert parse_number(text) == pytest.approx(value)


@pytest.mark.parametrize("vna", ["text", "old-text"])
@pytest.mark.pty
def test_a_text_nanovna_is_read_past_its_greeting_with_or_without_an_output_mask(emulate, vna):
    _, file = emulate(vna=vna)
    with open_nanovna(emulate(vna="v2")[1]) as other, open_nanovna(file) as analyzer:
        assert analyzer.identity == "NanoVNA, firmware 0.8.0"
        sweep, expected = analyzer.sweep(Band(5e4, 1e6)), other.sweep(Band(5e4, 1e6))
        with pytest.raises(ValueError, match="50 kHz"):
            analyzer.sweep(Band(1e4, 1e6))
    np.testing.assert_allclose([sweep.s11, sweep.s21], [expected.s11, expected.s21], atol=2e-6)


@pytest.mark.parametrize("timestamps", [True, False])
@pytest.mark.pty
def test_an_ecg_board_is_read_through_its_reset(emulate, timestamps):
    _, file = emulate(ecg=np.arange(1000.0), ecg_rate_hz=360, ecg_timestamps=timestamps)
    samples, rate_hz = record_ecg(file, 0.5)
    assert rate_hz == pytest.approx(360, rel=0.005)
    assert np.diff(samples).tolist() == [1] * 179


@pytest.mark.pty
def test_dropped_lines_become_gaps_in_their_place(emulate, caplog):
    emulator, file = emulate(ecg=np.arange(1000.0))
    emulator.inject("dropped-line", times=3, after=60)
    samples, _ = record_ecg(file, 0.6)
    known = np.flatnonzero(np.isfinite(samples))
    assert len(samples) - len(known) == 3
    assert np.ptp(samples[known] - known) == 0
    assert "3 of 150 lines" in caplog.text


def raw_terminal():
    tty = pytest.importorskip("tty", reason="needs a pseudo-terminal")
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    return ours, theirs


@contextlib.contextmanager
def board_that_prints(text):
    ours, theirs = raw_terminal()
    writer = threading.Thread(target=lambda: (time.sleep(0.2), os.write(ours, text)))
    writer.start()
    try:
        yield BenchFile(
            connected="phantom",
            series_ohm=0,
            preamplifier_gain=1,
            timeout_s=0.6,
            ecg_board={"port": os.ttyname(theirs)},
        )
    finally:
        writer.join()
        os.close(ours)
        os.close(theirs)


def test_what_came_before_a_restart_is_kept(caplog):
    lines = b"".join(b"%d,%d\r\n" % (4 * index, index) for index in [*range(100), *range(30)])
    with board_that_prints(lines) as file:
        assert record_ecg(file, 10)[0].tolist() == list(range(1, 100))
    assert "restarted" in caplog.text


def test_a_board_without_times_needs_a_rate_and_garbage_names_the_baud():
    with board_that_prints(b"512\n" * 50) as file, pytest.raises(ValueError, match="sample_rate_hz"):
        record_ecg(file, 1)
    with board_that_prints(b"\xf8\x80" * 500) as file, pytest.raises(InstrumentError, match="baud"):
        record_ecg(file, 1)


@pytest.mark.parametrize("babble", [b"\r\n", b"1", b"\x00"])
def test_a_serial_device_that_babbles_for_ever_is_given_up(babble, within):
    ours, theirs = raw_terminal()
    done = threading.Event()

    def talk():
        while not done.wait(0.02):
            os.write(ours, babble)

    port = {"port": os.ttyname(theirs)}
    file = BenchFile(connected="phantom", series_ohm=0, preamplifier_gain=1, timeout_s=0.15, ecg_board=port, vna=port)
    talker = threading.Thread(target=talk, daemon=True)
    talker.start()
    findings = within(2, lambda: check_bench(file))
    done.set()
    talker.join()
    os.close(ours)
    os.close(theirs)
    assert [finding.ok for finding in findings] == [False, False]


@pytest.mark.hardware
@pytest.mark.skipif(
    not os.environ.get("GALVANIC_BENCH"), reason="needs a bench: set GALVANIC_BENCH to a phantom's bench file"
)
def test_a_real_bench_passes_its_check_and_the_contract():
    from galvanic.testbed import load_bench

    file = load_bench(os.environ["GALVANIC_BENCH"])
    assert [finding for finding in check_bench(file) + check_device(file) if not finding.ok] == []
