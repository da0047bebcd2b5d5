import datetime
from pathlib import Path
from unittest.mock import Mock

import edfio
import numpy as np
import pytest
from scipy.io import savemat

from galvanic.pipeline.data import physionet
from galvanic.testbed.files import ReadOptions, read_capture, read_ecg, read_file

DAY = datetime.date(2024, 3, 5)
INFO = """Source: record lab/7  Start: [08:04:00.000 05/03/2024]
Sampling frequency: 250 Hz  Sampling interval: 0.004 sec
Row\tSignal\tGain\tBase\tUnits
1\tI\t100\t10\tmV
2\tII\t200\t0\tmV
"""


@pytest.mark.parametrize("name", ["rec.hea", "rec.dat", "rec"])
def test_a_record_is_found_by_any_of_its_names(write_record, wave, name):
    header = write_record("Zoë [1]/rec", {"I": wave, "II": -wave}, base_datetime=datetime.datetime(2024, 3, 5, 8))
    reading = read_file(header.with_name(name), ReadOptions(lead="ii"))
    assert (reading.format, reading.sample_rate_hz, reading.channels, reading.date) == ("WFDB", 250, ("I", "II"), DAY)
    assert reading.values == pytest.approx(-wave)


@pytest.mark.parametrize("form", ["16", "24", "212", "516"])
def test_a_long_record_is_joined_from_stretches(write_record, wave, monkeypatch, form):
    monkeypatch.setattr(physionet, "_SAMPLES_AT_ONCE", 333)
    header = write_record("rec", {"I": wave[:499], "II": -wave[:499], "III": 0 * wave[:499]}, form=form)
    assert read_ecg(header, ReadOptions(lead=2)).samples == pytest.approx(-wave[:499])


def test_a_real_record_matches_wfdb(real_ecg, wfdb):
    expected = wfdb.rdrecord(str(real_ecg / "mitdb/100")).p_signal[:, 0]
    np.testing.assert_allclose(read_ecg(real_ecg / "mitdb/100").samples, expected, atol=1e-6)


def test_segments_keep_their_own_gains_units_and_order(write_record, write, wave):
    write_record("a", {"I": -wave, "II": wave}, gain=200)
    write_record("b", {"II": 1000 * wave}, gain=1, unit="uV")
    write_record("c", {"I": wave})
    write("layout 2 250 0\n~ 0 200/mV 16 0 0 0 0 I\n~ 0 200/mV 16 0 0 0 0 II\n", "layout.hea")
    header = write("all/5 2 250 1600\nlayout 0\na 500\n~ 100\nb 500\nc 500\n", "all.hea")
    expected = np.concatenate([wave, np.full(100, np.nan), wave, np.full(500, np.nan)])
    assert read_ecg(header, ReadOptions(lead="II")).samples == pytest.approx(expected, nan_ok=True)


def test_a_fast_signal_keeps_its_rate_across_segments(write, wave):
    frames = np.column_stack([np.zeros(250), np.rint(100 * wave).reshape(250, 2)])
    write(frames.astype("<i2").tobytes(), "a.dat")
    write("a 2 125 250\na.dat 16 100/NU 16 0 0 0 0 Resp\na.dat 16x2 100/mV 16 0 0 0 0 II\n", "a.hea")
    ecg = read_ecg(write("all/2 2 125 500\na 250\na 250\n", "all.hea"))
    assert ecg.sample_rate_hz == 250
    assert ecg.samples == pytest.approx(np.tile(wave, 2))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1"])
def test_a_micro_sign_in_a_header_is_not_lost(write_record, wave, encoding):
    header = write_record("rec", {"I": 1000 * wave}, gain=1, unit="uV")
    header.write_text(header.read_text().replace("uV", "µV"), encoding)
    assert read_ecg(header).samples == pytest.approx(wave)


def test_a_header_without_a_rate_is_not_taken_for_250_hz(write_record, wave, refused):
    header = write_record("rec", {"I": wave})
    header.write_text(header.read_text().replace("rec 1 250 500", "rec 1"))
    refused(read_file, header, "Pass --sample-rate")
    assert read_ecg(header, ReadOptions(sample_rate_hz=100)).duration_s == 5


def test_a_broken_record_names_what_is_wrong(write_record, wave, refused):
    header = write_record("rec", {"I": wave})
    signal = header.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[:600])
    refused(read_file, header, "holds 300 of its 500")
    header.rename(header.with_name("other.hea"))
    refused(read_file, signal, "needs its WFDB header")
    signal.unlink()
    refused(read_file, header.with_name("other.hea"), "needs rec.dat")


@pytest.mark.parametrize("how", [{"format": "4"}, {"format": "5"}, {"do_compression": True}])
def test_mat_is_scaled_by_its_info(write, wave, refused, tmp_path, how):
    counts = np.rint([100 * wave + 10, 200 * wave]).astype(np.int16)
    counts[0, 3] = -32768
    before = {} if how.get("format") == "4" else {"note": "first"}
    savemat(path := tmp_path / "7m.mat", {**before, "val": counts}, **how)
    refused(read_file, path, "needs 7m.info")
    reading = read_file(write(INFO.replace("\n", "\r\n"), "7m.info", "utf-16"))
    assert (reading.sample_rate_hz, reading.date, len(reading.warnings)) == (250, DAY, 1)
    assert reading.values == pytest.approx(np.where(np.arange(500) == 3, np.nan, wave), nan_ok=True)
    assert read_ecg(path, ReadOptions(lead="II")).samples == pytest.approx(wave)


def test_mat_beside_a_header_is_a_wfdb_record(write, wave, tmp_path):
    savemat(tmp_path / "A1.mat", {"val": np.rint([100 * wave]).astype(np.int16)}, format="4")
    write("A1 1 300 500\nA1.mat 16+24 100/mV 16 0 0 0 0 ECG\n", "A1.hea")
    assert read_ecg(tmp_path / "A1.mat").samples == pytest.approx(wave)


@pytest.fixture
def edf(tmp_path, wave):
    signals = [
        edfio.EdfSignal(np.arange(200.0), 100, label="EEG Fpz", physical_dimension="uV"),
        edfio.EdfSignal(1000 * wave + 500, 250, label="EKG", physical_dimension="uV"),
    ]
    notes = [edfio.EdfAnnotation(0.5, None, "start")]
    edfio.Edf(signals, recording=edfio.Recording(startdate=DAY), annotations=notes).write(tmp_path / "night.EDF")
    return tmp_path / "night.EDF"


def test_edf_gives_its_ecg_at_its_own_rate(edf, wave):
    reading = read_file(edf)
    assert (reading.format, reading.channel, reading.sample_rate_hz, reading.date) == ("EDF+", "EKG", 250, DAY)
    assert read_ecg(edf).samples == pytest.approx(wave + 0.5, abs=1e-4)


def test_edf_cut_short_is_warned_of(edf):
    edf.write_bytes(edf.read_bytes()[:-10])
    reading = read_file(edf)
    assert (reading.samples, len(reading.warnings)) == (250, 1)


def test_edf_with_breaks_in_time_is_refused(edf, refused):
    edf.write_bytes(edf.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert read_file(edf).samples == 500
    edf.write_bytes(edf.read_bytes().replace(b"+1\x14\x14", b"+7\x14\x14"))
    refused(read_file, edf, "breaks in time")


def test_npy_needs_a_rate_or_a_column_of_times(tmp_path, wave, refused):
    np.save(path := tmp_path / "lead.npy", np.stack([wave, -wave]))
    refused(read_file, path, "Pass --sample-rate")
    assert read_ecg(path, ReadOptions(sample_rate_hz=250, lead=2, unit="V")).samples == pytest.approx(-1000 * wave)
    np.save(path, np.column_stack([np.arange(500) / 2e6, wave]))
    capture = read_capture(path)
    assert capture.sample_rate_hz == 2e6
    assert capture.samples == pytest.approx(wave)


@pytest.mark.parametrize("array", [np.array([{}, {}]), np.ones(9, complex), np.ones((3, 3, 3)), np.ones(0)])
def test_npy_of_anything_but_real_signals_is_refused(tmp_path, refused, array):
    np.save(tmp_path / "odd.npy", array)
    refused(read_file, tmp_path / "odd.npy", "Save", ReadOptions(sample_rate_hz=250))


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("iso_date", datetime.date(2014, 5, 8)),
        ("month_name", datetime.date(2020, 5, 5)),
        ("year_only", None),
        ("year_no_time", None),
        ("folder_in_name", None),
    ],
)
def test_a_header_may_have_an_unusual_date_or_name(layouts, name, date):
    path = layouts / "wfdb_headers" / f"{name}.hea"
    reading = read_file(path)
    data = next(other for other in path.parent.glob(f"{name}.*") if other != path).read_bytes()
    assert reading.values == pytest.approx(np.frombuffer(data[-6000:], "<i2") / 1000)
    assert (reading.sample_rate_hz, reading.date) == (250, date)


@pytest.mark.parametrize("form", ["16", "212", "24"])
@pytest.mark.parametrize("may_link", [True, False])
def test_each_packing_is_read_below_such_a_header(write_record, wave, monkeypatch, form, may_link):
    if not may_link:
        monkeypatch.setattr(Path, "symlink_to", Mock(side_effect=OSError("A required privilege is not held")))
    odd = np.append(wave, np.nan)
    path = write_record("a", {"I": -odd, "ECG": odd, "III": odd / 2}, form=form)
    path.write_text(
        path.read_text().replace("a 3 250 501", "old/a 3 250 501 05-May-2020").replace("a.dat", "old/a.dat")
    )
    assert read_file(path).values == pytest.approx(odd, nan_ok=True)
