import os
import struct
import tracemalloc
import zlib

import numpy as np
import pytest

from galvanic.pipeline.data import limits
from galvanic.testbed.files import ReadOptions, read_file, read_text, text

SIGNAL = "rec.dat 16 200/mV 16 0 0 0 0 I"


@pytest.fixture
def refused_cheaply(refused, wfdb):
    def check(path, words, megabytes=20):
        tracemalloc.start()
        try:
            refused(read_file, path, words)
            assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
        finally:
            tracemalloc.stop()

    return check


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("time,ecg\n", "no rows of numbers"),
        ("1" * 2_000_000, "limit for a line"),
        (("1.5," * 500 + "\n") * 3, "501 columns"),
        ("ms,ecg\n" + "".join(f"{4 * i},{i % 3}\n" for i in range(99)) + "400000000,1\n", "jumps .* line 101"),
        (b"PK\3\4" + bytes(99), "spreadsheet"),
        (bytes(range(256)), "neither text"),
    ],
    ids=range(7),
)
def test_text_past_a_limit(write, refused_cheaply, content, words):
    refused_cheaply(write(content), words)


def test_a_huge_file(write, refused, refused_cheaply):
    os.truncate(path := write("1\n"), limits.MAX_FILE_BYTES + 1)
    refused_cheaply(path, "over the limit")
    refused(read_text, path, "over the limit")


def test_too_many_lines(write, refused, monkeypatch):
    monkeypatch.setattr(text, "MAX_SAMPLES", 100)
    refused(read_file, write("1\r" * 101), "over 100 lines", ReadOptions(sample_rate_hz=250))


@pytest.mark.parametrize(
    ("header", "words"),
    [
        (["rec 1 250 999999999999", SIGNAL], "over the limit"),
        (["rec 1 250 100000000", SIGNAL], "holds 50 of"),
        (["rec 999999999 250 50", SIGNAL], "disagree"),
        (["rec 1 250 50", SIGNAL.replace("16", "16:999999999", 1)], "do not fit"),
        (["rec/2 1 250 100000050", "part 50", "~ 100000000"], "has gaps"),
        (["rec/1 1 250 50", "rec 50"], "segments of its own"),
    ],
)
def test_a_header_that_claims_too_much(write, refused_cheaply, header, words):
    write(bytes(100), "rec.dat")
    write(["part 1 250 50", SIGNAL], "part.hea")
    refused_cheaply(write(header, "rec.hea"), words)


def test_an_array_that_claims_too_much(tmp_path, refused_cheaply):
    with (tmp_path / "big.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)})
    refused_cheaply(tmp_path / "big.npy", "no whole .npy")


def test_a_compressed_bomb(write, refused_cheaply):
    packer = zlib.compressobj(9)
    packed = b"".join(packer.compress(bytes(10**7)) for _ in range(15)) + packer.flush()
    write("Sampling frequency: 250 Hz\n1\tI\t100\t0\tmV\n", "bomb.info")
    path = write(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed, "bomb.mat")
    refused_cheaply(path, "unpacks to over", megabytes=140)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_never_opened(tmp_path, write, refused):
    os.mkfifo(tmp_path / "rec.dat")
    refused(read_file, tmp_path / "rec.dat", "pipe")
    refused(read_text, tmp_path / "rec.dat", "pipe")
    refused(read_file, write(["rec 1 250 50", SIGNAL], "rec.hea"), "no plain file")


def test_a_path_that_is_no_file(tmp_path, refused):
    refused(read_file, tmp_path / "absent.csv", "does not exist")
    refused(read_file, tmp_path, "is a folder")
    refused(read_file, tmp_path / ("long" * 100), "does not exist" if os.name == "nt" else "cannot be read")
