"""MATLAB, BDF, WAV, BIOPAC and Excel files, written by other programs' libraries where there is one."""

import datetime
import shutil
import struct
import sys
import wave as wav
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from galvanic.testbed import inspect_file
from galvanic.testbed.files import ReadOptions, read_capture, read_ecg, read_file, read_folder
from galvanic.testbed.point.recorded_interference import recorded_envelope

SECONDS = np.arange(500) / 250


@pytest.mark.parametrize("name", ["plain_v5.mat", "ecg.bdf", "ecg_no_nul.bdf", "ecg.wav"])
def test_a_recording_is_read_in_each_format(layouts, name):
    facts = inspect_file(layouts / name)
    assert (facts["samples"], facts["sample_rate_hz"], facts["beats"], facts["warnings"]) == (2000, 250, 9, [])


def test_a_folder_may_mix_them(layouts, tmp_path):
    for name in ("plain_v5.mat", "ecg_no_nul.bdf", "ecg.wav", "labview_no_x.lvm"):
        shutil.copy(layouts / name, tmp_path)
    assert [len(recording.ecg.samples) for recording in read_folder(tmp_path)] == [2000] * 4


@pytest.mark.parametrize("how", [{}, {"do_compression": True}])
def test_matlab_variables_are_known_by_their_names(tmp_path, wave, how):
    two, labels = np.column_stack([-wave, wave]), np.array(["RSP", "ECG100C"])
    for variables in (
        {"beats": np.arange(20.0), "signal": wave, "Fs": 250},
        {"t_ms": 1000 * SECONDS, "ecg": wave, "noise": -wave},
        {"both": np.column_stack([SECONDS, wave])},
        {"ppg": {"fs": 50, "values": -wave}, "ecg": {"fs": 250, "values": wave}},
        {"data": two, "labels": labels, "units": np.array(["Volts", "mV"]), "isi": 4, "isi_units": "ms"},
        {"data": two.T, "labels": labels.astype(object), "srate": np.uint8(250)},
    ):
        savemat(tmp_path / "a.mat", variables, **how)
        ecg = read_ecg(tmp_path / "a.mat")
        assert (ecg.samples, ecg.sample_rate_hz) == (pytest.approx(wave), 250)


def matlab_73(path):
    return h5py.File(path, "w", userblock_size=512)


def test_matlab_7_3(tmp_path, wave):
    with matlab_73(tmp_path / "a.mat") as file:
        file["rec/data"], file["rec/fs"] = np.array([-wave, wave]), [[250.0]]
        for name in ("RSP", "ECG"):
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["rec/labels"] = np.array([[file[f"#refs#/{name}"].ref for name in ("RSP", "ECG")]], h5py.ref_dtype)
    reading = read_file(tmp_path / "a.mat")
    assert (reading.values, reading.sample_rate_hz, reading.channel) == (pytest.approx(wave), 250, "ECG")


def test_matlab_7_3_reads_no_other_file(tmp_path, refused, wave):
    wave.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["ecg"] = wave
    with matlab_73(tmp_path / "a.mat") as file:
        file["fs"], file["linked"] = [[250.0]], h5py.ExternalLink(tmp_path / "other.h5", "ecg")
        file.create_dataset("stored", (500,), "f8", external=[(tmp_path / "raw", 0, 4000)])
    refused(read_file, tmp_path / "a.mat", "holds no signal, only fs")


def test_a_damaged_matlab_file_is_refused_and_crashes_nothing(tmp_path, write, refused, wave):
    savemat(tmp_path / "a.mat", {"ecg": wave, "fs": 250})
    data = (tmp_path / "a.mat").read_bytes()
    refused(read_file, write(data[:1000], "cut.mat"), "cut short")
    refused(
        read_file, write(data.replace(struct.pack("<2I", 9, 4000), struct.pack("<2I", 99, 4000)), "b.mat"), "damaged"
    )


def test_small_files_that_unpack_to_much_are_refused(tmp_path, refused):
    savemat(tmp_path / "a.mat", {"ecg": np.zeros(7_000_000)}, do_compression=True)
    with matlab_73(tmp_path / "b.mat") as file:
        file.create_dataset("ecg", (10**11,), "f8", chunks=(1000,))
    with zipfile.ZipFile(tmp_path / "c.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(51_000_000))
    (tmp_path / "d.acq").write_bytes(acq(np.zeros(500), zlib.compress(bytes(51_000_000), 1)))
    for name in ("a.mat", "b.mat", "c.xlsx", "d.acq"):
        refused(read_file, tmp_path / name, "unpacks to over 50,000,000 bytes")


def write_wav(path, channels, rate_hz):
    with wav.open(str(path), "wb") as file:
        file.setparams((len(channels), 2, rate_hz, 0, "NONE", ""))
        file.writeframes(np.rint(32768 * np.column_stack(channels)).astype("<i2").tobytes())
    return path


def test_a_wav_is_in_parts_of_full_scale(tmp_path, write, refused, wave):
    path = write_wav(tmp_path / "a.wav", [wave / 2, wave / 4], 48_000)
    assert read_file(path, ReadOptions(lead="right")).values == pytest.approx(wave / 4, abs=2e-5)
    refused(read_capture, path, "--unit V")
    assert read_capture(path, ReadOptions(unit="V")).samples == pytest.approx(wave / 2, abs=2e-5)
    assert "not as long" in read_file(write(path.read_bytes()[:1000], "cut.wav")).warnings[0]


def test_a_fast_sound_card_serves_for_an_ecg(tmp_path):
    write_wav(tmp_path / "a.wav", [np.arange(9600) // 2 / 32768], 96_000)
    ecg = read_folder(tmp_path)[0].ecg
    assert (ecg.samples, ecg.sample_rate_hz) == (pytest.approx(np.arange(4800) / 32768), 48_000)


def test_a_wav_serves_as_interference(tmp_path, caplog):
    path = write_wav(tmp_path / "a.wav", [0.5 * np.cos(2 * np.pi * 10e3 * np.arange(48_000) / 48e3)], 48_000)
    envelope = recorded_envelope(str(path), ReadOptions(), 10e3, 2e3)
    assert np.median(abs(envelope)) == pytest.approx(0.5 / np.sqrt(2), rel=0.01)  # rms
    assert "full scale, taken as volts" in caplog.text


def acq(millivolts, packed=None):
    """One channel at 250 Hz in AcqKnowledge 3.8's layout."""
    graph, channel = bytearray(1940), bytearray(252)
    struct.pack_into("<2xiih4xd", graph, 0, 41, len(graph), 1, 4.0)
    struct.pack_into("<i", graph, 1936, packed is not None)
    struct.pack_into("<ih40s22x20sidd", channel, 0, len(channel), 1, b"ECG100C", b"mV", len(millivolts), 0.01, 0.0)
    struct.pack_into("<h", channel, 250, 1)
    headers = graph + channel + struct.pack("<4h", 4, 0, 2, 2)
    marks_and_journal = struct.pack("<2i", 0, 0) + struct.pack("<4shi", b"\x44\x33\x22\x11", 0, 0)
    if packed is None:
        return bytes(headers + np.rint(100 * millivolts).astype("<i2").tobytes() + marks_and_journal)
    return bytes(headers + marks_and_journal + bytes(38) + struct.pack("<44x4i", 0, 0, 1000, len(packed)) + packed)


def test_biopac_acq(write, refused, wave):
    for data in (acq(wave), acq(wave, zlib.compress(np.rint(100 * wave).astype("<i2").tobytes()))):
        reading = read_file(write(data, "a.acq"))
        assert (reading.channel, reading.unit, reading.sample_rate_hz) == ("ECG100C", "mV", 250)
        assert reading.values == pytest.approx(wave)
    refused(read_file, write(acq(wave)[:2500], "cut.acq"), "no whole BIOPAC file")


def workbook(path, *sheets):
    book = openpyxl.Workbook(write_only=True)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"sheet {number}")
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_as_its_csv_would_be(tmp_path, wave):
    start = datetime.datetime(2024, 3, 5, 12)
    for times in ([start + datetime.timedelta(seconds=t) for t in SECONDS], SECONDS):
        rows = [["Left arm"], [], ["time (s)", "ECG (mV)"], *zip(times, wave, strict=True)]
        reading = read_file(workbook(tmp_path / "a.xlsx", [["Notes"], ["none"]], rows))
        assert (reading.values, reading.sample_rate_hz, reading.unit) == (pytest.approx(wave), 250, "mV")
        assert "'sheet 1' is read" in reading.warnings[0]
    gains = [["Frequency (kHz)", "Gain (dB)"], [1, -20], [2.125, -40]]
    reading = read_file(workbook(tmp_path / "b.xlsx", gains))
    assert (reading.frequency_hz, reading.values) == (pytest.approx([1000, 2125]), pytest.approx([0.1, 0.01]))


def test_a_missing_library_is_named(write, refused, monkeypatch, wave):
    monkeypatch.setitem(sys.modules, "bioread", None)
    refused(read_file, write(acq(wave), "a.acq"), "pip install bioread$")
