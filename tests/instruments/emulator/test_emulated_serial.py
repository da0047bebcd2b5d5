import time

import numpy as np
import pytest
import serial

pytestmark = pytest.mark.pty


def opened(rig, device):
    return serial.Serial(rig.file[device]["port"], timeout=5)


def shell(port, line):
    port.write(line.encode() + b"\r\n")
    assert port.read_until(line[:47].encode() + b"\r\n").endswith(b"\r\n")
    *rows, prompt = port.read_until(b"ch> ").decode().split("\r\n")
    assert prompt == "ch> "
    return rows


def scan(port):
    rows = np.loadtxt(shell(port, "scan 100000 1000000 10 7"))
    return rows[:, 0], rows[:, 1] + 1j * rows[:, 2], rows[:, 3] + 1j * rows[:, 4]


def lines(port, count):
    return [port.readline().decode().removesuffix("\r\n") for _ in range(count)]


@pytest.mark.parametrize(("vna", "reply"), [("text", b"\r\nch> \r\nNanoVNA Shell\r\nch> \r\nch> "), ("v2", b"2")])
def test_a_carriage_return_tells_the_two_nanovnas_apart(rig, vna, reply):
    with opened(rig(vna=vna), "vna") as port:
        port.write(b"\r")
        assert port.read(len(reply)) == reply


def test_a_nanovna_is_far_from_ideal_until_it_is_calibrated(rig):
    rig = rig(vna="text")
    with opened(rig, "vna") as port:
        rig.bench.rewire("load-standard")
        _, directivity, leak = scan(port)
        rig.bench.rewire("through")
        through = scan(port)[2]
    assert abs(directivity).min() > 0.02
    assert abs(leak).min() > 3e-5
    assert abs(through).max() < 0.8


def test_the_text_nanovna_complains_in_sentences_and_clamps_in_silence(rig):
    with opened(rig(vna="text"), "vna") as port:
        assert shell(port, "scan 100000 200000 102 7") == ["sweep points exceeds range 101"]
        assert shell(port, "x" * 60) == ["x" * 47 + "?"]
        assert shell(port, "sweep 1000 150000") == []
        assert shell(port, "frequencies")[:2] == ["50000", "51000"]
        assert len(shell(port, "data 1")) == 101


def test_the_ecg_board_restarts_each_time_it_is_opened_and_loops_its_samples(rig):
    rig = rig(ecg=np.array([0.5, -1.25, 3]))
    for _ in range(2):
        with opened(rig, "ecg_board") as port:
            broken, banner, _, *data = lines(port, 7)
        assert (broken, banner) == ("380,0.5", "ECG board EMULATED")
        assert data == ["0,0.5", "4,-1.25", "8,3", "12,0.5"]
        time.sleep(0.2)


def test_the_ecg_board_keeps_its_rate_and_can_drop_lines(rig):
    rig = rig(ecg=np.arange(1000), ecg_rate_hz=1000, ecg_timestamps=False)
    rig.bench.inject("dropped-line", times=2, after=3)
    start = time.monotonic()
    with opened(rig, "ecg_board") as port:
        values = [int(line) for line in lines(port, 203)[3:]]
    assert values == [0, 1, 2, *range(5, 202)]
    assert 0.2 < time.monotonic() - start < 2


def test_an_unread_ecg_board_neither_blocks_nor_spins(rig):
    rig = rig(ecg=np.arange(1000), ecg_rate_hz=5000)
    with opened(rig, "ecg_board"):
        start = time.process_time()
        time.sleep(0.5)
        assert time.process_time() - start < 0.2
        rig.bench.__exit__()
