import datetime
import shutil

import numpy as np
import pytest

from galvanic.pipeline.data.databases import load_database
from galvanic.testbed.files import ReadOptions, read_folder
from galvanic.testbed.files.folder import files_read


@pytest.fixture
def table(wave):
    return ["time (ms),ECG (mV)", *(f"{4 * i},{value}" for i, value in enumerate(wave))]


def who(recordings):
    return [(recording.person, recording.name) for recording in recordings]


def test_subfolders_and_files_in_natural_order(tmp_path, write, table):
    for name in ("p10.csv", "p2/rec_10.csv", "p2/rec_2.TXT", "p2/z/later.csv", "P2.csv", "p3.csv"):
        write(table, name)
    assert who(read_folder(tmp_path)) == [
        ("P2", "P2.csv"), ("P2", "p2/rec_2.TXT"), ("P2", "p2/rec_10.csv"), ("P2", "p2/z/later.csv"),
        ("p3", "p3.csv"), ("p10", "p10.csv"),
    ]  # fmt: skip
    assert {recording.person for recording in read_folder(tmp_path, people=2)} == {"P2", "p3"}


def test_companions_are_passed_over_and_strangers_are_named(tmp_path, write, write_record, wave, caplog):
    write_record("ana/part", {"I": wave})
    write("rec/2 1 250 1000\npart 500\npart 500\n# ECG date: 05.03.2024\n", "ana/rec.hea")
    for name in ("RECORDS", "LICENSE.txt", "SHA256SUMS.txt", "README.md", ".DS_Store", "ana/rec.atr", "ana/photo.jpg"):
        write("1 2 3", name)
    write("She moved at the start.", "a note.txt")
    (recording,) = read_folder(tmp_path, people=1)
    assert (recording.name, recording.ecg.duration_s, recording.date) == ("ana/rec.hea", 4, datetime.date(2024, 3, 5))
    assert [("photo.jpg" in message, "a note.txt" in message) for message in caplog.messages] == [(1, 0), (0, 1)]


def test_settings_fill_in_only_what_a_file_leaves_open(tmp_path, write, table, wave):
    write(table, "ana.csv")
    np.save(tmp_path / "bo.npy", 1000 * wave)
    with pytest.raises(ValueError, match=r"bo\.npy names no sample rate\. Set data\.sample_rate_hz\.$"):
        read_folder(tmp_path)
    ana, bo = read_folder(tmp_path, ReadOptions(sample_rate_hz=500, unit="uV"))
    assert (ana.ecg.sample_rate_hz, bo.ecg.sample_rate_hz) == (250, 500)
    assert ana.ecg.samples == pytest.approx(bo.ecg.samples)


def test_an_unreadable_recording_or_none_at_all_is_an_error(tmp_path, write, table, refused):
    refused(read_folder, tmp_path, "no ECG recording")
    refused(read_folder, write(table, "ana.csv"), "is no folder")
    refused(read_folder, tmp_path / "absent", "does not exist")
    write("time,ecg\n", "bo.csv")
    refused(read_folder, tmp_path, r"bo\.csv has no rows")


def test_a_link_does_not_make_one_person_two(tmp_path, write, table, symlink):
    write(table, "ana/rec.csv")
    symlink(tmp_path / "bo", tmp_path / "ana")
    symlink(tmp_path / "ana/loop", tmp_path)
    assert who(read_folder(tmp_path)) == [("ana", "ana/rec.csv")]
    assert files_read(tmp_path) == [tmp_path / "ana/rec.csv"]


def test_the_files_behind_links_are_listed_as_they_are_read(tmp_path, write, write_record, table, wave, symlink):
    write_record("store/ana/rec", {"I": wave})
    write(table, "cohort/cy/.raw/rec.csv")
    cohort = tmp_path / "cohort"
    symlink(cohort / "ana", tmp_path / "store/ana")
    symlink(cohort / "bo.csv", write(table, "store/other.csv"))
    symlink(cohort / "di", cohort / "cy/.raw")
    assert [recording.name for recording in read_folder(cohort)] == ["ana/rec.hea", "bo.csv", "di/rec.csv"]
    names = ["ana/rec.dat", "ana/rec.hea", "bo.csv", "cy/.raw/rec.csv", "di/rec.csv"]
    assert files_read(cohort) == [cohort / name for name in names]


def test_a_plain_folder_lists_the_files_that_stored_runs_have_hashed(tmp_path, write):
    names = ["README", "__MACOSX/a/x", "a-b.csv", "a/.DS_Store", "a/.old/x", "a/r10.csv", "a/r2.csv", "~$b.xlsx"]
    for name in [*names, ".DS_Store", ".git/config"]:
        write("1", name)
    assert files_read(tmp_path) == [tmp_path / name for name in names]


def test_copies_keep_their_databases_people_and_lead(tmp_path, write, write_record, table, wave):
    for name in ("201", "202", "x_mitdb/x_114"):
        write_record(name, {"V5": -wave, "MLII": wave}, 360)
    write_record("ana/sel100", {"MLII": wave}, 250).rename(tmp_path / "ana/first.hea")
    write(table, "ana/second.csv")
    write_record("203", {"I": wave}, 500)  # only its name is like mitdb's
    recordings = read_folder(tmp_path)
    assert [r.person for r in recordings] == ["mitdb/201", "mitdb/201", "203", "mitdb/100", "mitdb/100", "mitdb/114"]
    assert all(recording.ecg.samples == pytest.approx(wave) for recording in recordings)


def test_a_converted_copy_is_known_by_its_folder(tmp_path, write, table):
    write(table, "MIT-BIH Arrhythmia Database/202.csv")
    assert who(read_folder(tmp_path / "MIT-BIH Arrhythmia Database")) == [("mitdb/201", "202.csv")]


@pytest.mark.parametrize("name", ["mitdb", "ecgiddb", "qtdb", "ptbdb", "ludb", "nsrdb-excerpts"])
def test_a_renamed_copy_of_a_real_database_reads_as_the_database(real_ecg, tmp_path, name, caplog):
    (expected, *_) = load_database(name, people=1)
    source = real_ecg / expected.name
    target = tmp_path / source.parent.relative_to(real_ecg / name)
    target.mkdir(exist_ok=True)
    for file in source.parent.glob(f"{source.name}.*"):
        shutil.copyfile(file, target / file.name)
    (found,) = read_folder(tmp_path)
    assert (found.person, found.date, caplog.messages) == (expected.person, expected.date, [])
    assert np.array_equal(found.ecg.samples, expected.ecg.samples)
