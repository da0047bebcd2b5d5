import copy
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from galvanic.testbed import inspect_file
from galvanic.testbed.files import ReadError, ReadOptions, read_capture, read_ecg, read_file, read_folder, read_text
from galvanic.testbed.files.errors import FLAGS
from galvanic.testbed.point.recorded_interference import recorded_envelope

AT_250 = ReadOptions(sample_rate_hz=250)


@pytest.fixture
def lines(wave):
    return ["time (s),ECG (mV)", *(f"{i / 250:.3f},{value:.2f}" for i, value in enumerate(wave))]


FORMS = {
    "title": lambda lines: ["Recording 3 of 2024", "Filter: 50 Hz", "", *lines],
    "excel separator line": lambda lines: ["sep=,", *lines],
    "empty rows": lambda lines: [*lines[:9], "", "  ", ",", *lines[9:], ",", ""],
    "row of units": lambda lines: ["Time,Signal", "s,mV", *lines[1:]],
    "commented heading": lambda lines: ["# " + line if line[0] == "t" else line for line in lines],
    "other language": lambda lines: ["Durée [S] , Dérivation I [MV]", *lines[1:]],
    "reversed": lambda lines: [",".join(line.split(",")[::-1]) for line in lines],
    "quoted": lambda lines: ['"' + line.replace(",", '","') + '"' for line in lines],
    "quoted decimal commas": lambda lines: ['"' + line.replace(",", '","').replace(".", ",") + '"' for line in lines],
    "blanks": lambda lines: ["  " + line.replace(",", "   ") for line in lines],
    "trailing delimiter": lambda lines: [line + "," for line in lines],
    "index and labels": lambda lines: [f",id,{lines[0]},note", *(f"{i},7,{x},ok" for i, x in enumerate(lines[1:]))],
    "typographic minus": lambda lines: [line.replace("-", "\u2212") for line in lines],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, lines, wave, form):
    reading = read_file(write(FORMS[form](lines), "Zoë's first.CSV"))
    assert (reading.sample_rate_hz, reading.unit, reading.warnings) == (250, "mV", ())
    assert reading.values == pytest.approx(wave)


@given(
    counts=st.lists(st.integers(-99999, 99999), min_size=20, max_size=60),
    rate_hz=st.sampled_from([50, 128, 250, 360, 513.625, 1000]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    time_unit=st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6)]),
    unit=st.sampled_from([("V", 1e3), ("mV", 1), ("µV", 1e-3)]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
)
def test_any_dialect_gives_back_what_was_written(
    tmp_path_factory, counts, rate_hz, marks, time_unit, unit, encoding, end
):
    rows = [f"{i * time_unit[1] / rate_hz:.9f}_{count / 100:.2f}" for i, count in enumerate(counts)]
    text = end.join([f"time ({time_unit[0]})_lead ({unit[0]})", *rows]).replace(".", marks[1]).replace("_", marks[0])
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(text.encode(encoding))
    ecg = read_ecg(path)
    assert ecg.sample_rate_hz == pytest.approx(rate_hz, rel=1e-6)
    assert ecg.samples == pytest.approx(np.array(counts) / 100 * unit[1], rel=1e-6)


PIECES = [*'0123456789,;.\t \n\n"-!#:\0é', "time", "ECG", "(ms)", "e9", "12:00:01.5", " -> ", "nan", "1,2\n3,4\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=80).map("".join).map(str.encode) | st.binary())
def test_any_bytes_give_a_reading_or_one_line_of_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes(content)
    try:
        assert read_file(path, AT_250).samples > 1
    except ValueError as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)


@given(st.sets(st.integers(0, 498), max_size=8), st.sampled_from(["!", "NaN", '""', "#N/A", "inf", "Leads off"]))
def test_no_missing_value_moves_the_others(tmp_path_factory, wave, places, mark):
    path = tmp_path_factory.getbasetemp() / "marks.csv"
    path.write_text("\n".join(["ECG", *(mark if i in places else str(value) for i, value in enumerate(wave))]))
    reading = read_file(path, AT_250)
    expected = np.where(np.isin(np.arange(500), list(places)), np.nan, wave)
    assert reading.values == pytest.approx(expected, nan_ok=True)
    assert bool(reading.warnings) == bool(places)


@pytest.mark.parametrize("row", ["0.396,oops", "oops,0.5", "0.396", "0.396,0.5,0.400,0.6"])
def test_a_damaged_row_is_a_gap_with_its_line_number(write, lines, row, caplog):
    lines[100] = row
    with caplog.at_level(logging.WARNING, "galvanic"):
        reading = read_file(write(lines))
    assert np.flatnonzero(np.isnan(reading.values)).tolist() == [99]
    assert "line 101" in reading.warnings[0]
    assert tuple(caplog.messages) == reading.warnings


@pytest.mark.parametrize("start", [["time (s),ECG (mV)", "about 0.000,0.00"], ["", "about 0.000,0.00"]])
def test_a_damaged_first_row_is_not_dropped_unsaid(write, lines, start):
    assert "line 2" in read_file(write(start + lines[2:])).warnings[0]


def test_lead_off_marks_without_a_time_are_gaps(write, lines):
    lines[1] = lines[100] = lines[101] = "!"
    reading = read_file(write(lines))
    assert np.flatnonzero(np.isnan(reading.values)).tolist() == [98, 99]
    assert "3 row(s) that mark a lead as off" in reading.warnings[0]


def test_a_comma_in_a_name_does_not_split_decimal_commas(write, wave, refused):
    path = write(["ECG, lead I", *(f"{value:.2f}".replace(".", ",") for value in wave)])
    refused(read_file, path, "Pass --decimal", AT_250)
    assert read_file(path, AT_250.changed({"decimal": ","})).values == pytest.approx(wave)


def test_a_footer_is_no_sample(write, wave):
    reading = read_file(write([*map(str, wave), "End of recording"]), AT_250)
    assert (reading.samples, "line 501" in reading.warnings[0]) == (500, True)


@pytest.mark.parametrize(("mark", "count"), [("lead off", 240), ("20000,oops", 101)])
def test_a_long_stretch_without_samples_at_the_end_is_a_gap(write, mark, count):
    reading = read_file(write(["time (ms),ecg", *(f"{4 * i},{i % 7}" for i in range(5000)), *[mark] * count]))
    assert np.flatnonzero(np.isnan(reading.values)).tolist() == list(range(5000, 5000 + count))


@pytest.mark.parametrize("given", [True, False])
def test_a_rate_that_no_ecg_has_is_refused_given_or_found(write, wave, refused, given):
    rows = ["ecg", *map(str, wave)] if given else ["time (s),ecg", *(f"{2 * i},{mv}" for i, mv in enumerate(wave))]
    path, options = write(rows, "cohort/ana.csv"), ReadOptions(sample_rate_hz=0.5 if given else None)
    for read in (read_ecg, inspect_file):
        refused(read, path, "0.5 Hz, too slow.*--sample-rate", options)
    in_folder = "0.5 Hz, too slow.*data.sample_rate_hz" if given else "holds no ECG"  # a slow log is skipped
    refused(read_folder, path.parent, in_folder, options)
    assert read_capture(path, options).sample_rate_hz == 0.5


def test_each_caller_words_the_remedy_and_leaves_the_files_name_alone(write, wave):
    path = write(list(map(str, wave)), "cohort/a --lead $lead.csv")
    cause = f"{path} has no time column and names no sample rate"
    for read, remedy in (
        (lambda: read_folder(path.parent), "Set data.sample_rate_hz"),
        (lambda: read_folder(path.parent, wording=FLAGS), "Pass --sample-rate"),
        (lambda: recorded_envelope(str(path), ReadOptions(), 4e5, 5e4), "Set interference.sample_rate_hz"),
    ):
        with pytest.raises(ReadError) as caught:
            read()
        assert str(caught.value) == f"{cause}. {remedy}."
    from_worker = copy.copy(caught.value)  # rebuilt as between processes
    assert str(from_worker) == str(caught.value)
    assert from_worker.worded({"sample_rate_hz": "fill in the rate"}) == f"{cause}. Fill in the rate."


def test_line_numbers_and_values_hold_across_blocks(write):
    rows = [f"{4 * i},{i % 1000}" for i in range(60_000)]
    rows[50_000] = "200000,oops"
    reading = read_file(write(["millis,adc", "", *rows]))
    assert "line 50003" in reading.warnings[0]
    assert np.delete(reading.values, 50_000).tolist() == np.delete(np.arange(60_000) % 1000, 50_000).tolist()


def test_many_unreadable_rows_are_an_error(write, lines, refused):
    refused(read_file, write([line + "-" * (i % 3 == 2) for i, line in enumerate(lines)]), "from line 3")


def test_a_sample_rate_is_never_guessed(write, wave):
    path = write(list(map(str, wave)), "wrist_03.csv")
    with pytest.raises(ValueError) as caught:
        read_file(path)
    assert str(caught.value) == f"{path} has no time column and names no sample rate. Pass --sample-rate."


@pytest.mark.parametrize(
    "line", ["# Sample rate: 500 Hz", "fs=500", "Sampling frequency (kHz),0.5", "Sample interval: 2 ms"]
)
def test_a_rate_above_the_table_is_used(write, wave, line):
    reading = read_file(write([line, "ECG", *map(str, wave)]))
    assert (reading.sample_rate_hz, reading.samples, reading.warnings) == (500, 500, ())


@pytest.mark.parametrize("line", ["Sample rate: 1,000 Hz", "Notch: 50 Hz", "Sample interval: 2"])
def test_an_unclear_rate_is_not_used(write, wave, refused, line):
    refused(read_file, write([line, "ECG", *map(str, wave)]), "--sample-rate")


@pytest.mark.parametrize(
    ("rows", "decimal", "first"),
    [(["57,992", "12,414", "66,502"], ",", 57.992), (["57,992", "12,414", "66,502"], ".", 57),
     (['"1,002"', "998", '"1,010"', '"1,020"'], ".", 1002), (["1.002", "998", "1.010"], ",", 1002)],
)  # fmt: skip
def test_an_ambiguous_mark_needs_the_option(write, refused, rows, decimal, first):
    path = write(rows * 10)
    refused(read_file, path, "Pass --decimal", AT_250)
    assert read_file(path, AT_250.changed({"decimal": decimal})).values[0] == pytest.approx(first)


def test_decimal_commas_between_commas_are_refused(write, lines, refused):
    refused(read_file, write([line.replace(".", ",") for line in lines]), "names 2 columns")


@pytest.mark.parametrize(("lead", "value"), [(None, 2), ("resp", 1), ("DERIVATION_II", 3), ("3", 3), ("ECG (mV)", 2)])
def test_a_lead_is_chosen_by_name_or_number(write, lead, value):
    path = write(["t (ms),Resp,ECG (mV),Dérivation II", *(f"{4 * i},1,2,3" for i in range(20))])
    assert read_file(path, ReadOptions(lead=lead)).values[0] == value


def test_an_unknown_lead_lists_those_that_exist(write, lines, refused):
    refused(read_file, write(lines), "Choose from ECG", ReadOptions(lead="II"))


def test_options_overrule_the_file_with_a_warning(write, lines, wave):
    path, options = write(lines), ReadOptions(sample_rate_hz=500, unit="V")
    ecg = read_ecg(path, options)
    assert (ecg.sample_rate_hz, len(read_file(path, options).warnings)) == (500, 2)
    assert ecg.samples == pytest.approx(1000 * wave)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_settings_text_is_decoded(write, encoding):
    assert read_text(write('a = "Zoë"\r\nb = 1\rc = 2\n', "run.toml", encoding)) == 'a = "Zoë"\nb = 1\nc = 2\n'


def test_a_legacy_code_page_is_warned_of_or_named(write, lines, refused):
    path = write(["Время (s),ЭКГ (mV)", *lines[1:]], encoding="cp1251")
    assert "Windows-1252" in read_file(path).warnings[0]
    assert read_file(path, ReadOptions(encoding="cp1251")).channel == "ЭКГ"
    for encoding in ("utf-8", "klingon", "hex"):
        refused(read_file, path, "--encoding", ReadOptions(encoding=encoding))
