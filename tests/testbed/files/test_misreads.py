"""Layouts that a plain reading of a table gets wrong, and those that must be refused by name."""

import json
import struct

import numpy as np
import pytest
import soundfile

from galvanic.testbed import inspect_file
from galvanic.testbed.files import ReadOptions, read_file, read_folder

AT_250_HZ = ReadOptions(sample_rate_hz=250)


@pytest.mark.parametrize(
    ("name", "options", "expected", "warning"),
    [
        ("two_streams.csv", None, (1200, 100, 13, "ECG", None), "Heart Rate"),
        ("labchart_titles.txt", None, (2000, 100, 22, "ECG", "mV"), None),
        ("labchart_blocks.txt", None, (2400, 100, 26, "ECG", "mV"), "2 blocks"),
        ("labchart_blocks.txt", ReadOptions(first_line=1213), (1200, 100, 13, "ECG", "mV"), None),
        ("labchart_blocks.txt", ReadOptions(last_line=1206, lead="ECG"), (1200, 100, 13, "ECG", "mV"), None),
        ("openbci_bursts.txt", None, (2000, 250, 9, "signal 1", None), None),
        ("openbci_bursts.txt", AT_250_HZ, (2000, 250, 9, "signal 1", None), None),
        ("wrapped_rows.txt", AT_250_HZ.changed({"signal_column": "1-32"}), (2000, 250, 9, "signal 1", None), None),
        ("physiozoo.txt", None, (2000, 250, 9, "ECG", "mV"), None),
        ("names_in_comment.txt", None, (2000, 250, 9, "voltage", "V"), None),
        ("one_line.txt", AT_250_HZ, (2000, 250, 9, "signal 1", None), None),
        ("one_line_with_rate.csv", AT_250_HZ, (2000, 250, 9, "signal 1", None), "line 2"),
        ("withings_signal.csv", None, (3000, 300, 11, "2024-03-05T10:00:00+01:00", "uV"), None),
        ("zeros_then_commas.csv", AT_250_HZ, (3500, 250, 9, "signal 1", None), None),
        ("unfinished.wav", None, (8000, 1000, 9, "signal 1", "full scale"), "as its header says"),
        ("opensignals.h5", None, (8000, 1000, 9, "A2", "counts"), None),
        ("kardia.atc", None, (3000, 300, 11, "I", "mV"), None),
    ],
)
def test_each_layout_gives_what_it_was_written_from(layouts, name, options, expected, warning):
    found = inspect_file(layouts / name, options)
    assert tuple(found.get(key) for key in ("samples", "sample_rate_hz", "beats", "channel", "unit")) == expected
    assert found["missing_samples"] == 0
    assert warning in found["warnings"][0] if warning else not found["warnings"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("reflection_hfss.csv", "reflection.*S21"),
        ("reflection_return_loss.csv", "reflection.*S21"),
        ("wrapped_rows.txt", "--signal-column 1-32"),
        ("unix_seconds_slow.csv", "33.3+ Hz, too slow"),
        ("hl7_aecg.xml", "is XML.*--reader"),
        ("packets.json", "is JSON.*--reader"),
    ],
)
def test_a_refusal_names_the_cause_and_the_way_out(layouts, refused, name, words):
    refused(inspect_file, layouts / name, words)


@pytest.mark.parametrize("other", ["HR;68", "RR;"])
@pytest.mark.parametrize("from_row", [0, 30_000])
def test_rows_of_another_stream_are_no_samples_wherever_they_begin(write, wave, other, from_row):
    signal, rows = np.resize(wave, from_row + 500), ["time (s);type;value"]
    for i, value in enumerate(signal):
        rows += [f"{i / 250:.3f};ecg;{value}", *[f"{i / 250:.3f};{other}"] * (2 * (i >= from_row))]
    reading = read_file(write(rows))
    assert np.allclose(reading.values, signal)
    assert (reading.sample_rate_hz, other[:2] in reading.warnings[0]) == (250, True)


@pytest.mark.parametrize(("lead", "sign"), [(None, 1), ("ii", -1), ("2", -1)])
def test_leads_in_long_format_are_chosen_by_name_or_number(write, wave, lead, sign):
    rows = [f"{name},{4 * i},{gain * mv}" for i, mv in enumerate(wave) for name, gain in (("I", 1), ("II", -1))]
    reading = read_file(write(["lead,time (ms),value (mV)", *rows]), ReadOptions(lead=lead))
    assert (reading.values, reading.channels, reading.unit) == (pytest.approx(sign * wave), ("I", "II"), "mV")


@pytest.mark.parametrize(("heading", "labels"), [("label", ["N", "V"]), ("lead", ["on", "off"])])
def test_an_annotation_is_no_stream(write, wave, heading, labels):
    rows = [f"{value},{labels[i // 50 % 2]}" for i, value in enumerate(wave)]
    assert read_file(write([f"ecg,{heading}", *rows]), AT_250_HZ).values == pytest.approx(wave)


def labchart(wave, interval="4 ms", titles="Trigger\tCO2\tChest", time=lambda i: f"{4 * i}\t"):
    head = [f"Interval=\t{interval}", "ExcelDateTime=\t4.3749464322749809e+004\t10/11/19 11:08:37.48"]
    head += ["TimeFormat=\tStartOfBlock", "DateFormat=", f"ChannelTitle=\t{titles}"]
    head += ["Range=\t2.000 V\t50.0 mmHg\t500.0 mV", "UnitName=\t*\tmmHg\t*", "TopValue=\t*\t56.44\t*"]
    return head + [f"{time(i)}{i % 2}\t0.76\t{mv}" + "\t#* Baseline" * (i % 300 == 0) for i, mv in enumerate(wave)]


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize(
    "form", [{}, {"time": lambda i: ""}, {"interval": "0.004 s", "time": lambda i: f"{i / 250}\t"}]
)
def test_labchart_gives_titles_units_and_rate_and_its_trigger_is_passed_over(write, wave, form, decimal):
    reading = read_file(write([line.replace(".", decimal) for line in labchart(wave, **form)]))
    assert (reading.channel, reading.unit, reading.sample_rate_hz, reading.warnings) == ("Chest", "mV", 250, ())
    assert (reading.values, str(reading.date)) == (pytest.approx(wave), "2019-10-11")


def test_labchart_blocks_that_differ_are_read_one_at_a_time(write, wave, refused):
    path = write(labchart(wave) + labchart(-wave, "2 ms", "Trigger\tCO2\tECG", lambda i: f"{2 * i}\t"))
    refused(read_file, path, "line 509.*--first-line")
    reading = read_file(path, ReadOptions(first_line=517))
    assert (reading.channel, reading.sample_rate_hz, reading.values) == ("ECG", 500, pytest.approx(-wave))


@pytest.mark.parametrize(("width", "stamp"), [(4, ""), (10, ""), (25, "10:00:{:02}.000 ")])
def test_wrapped_rows_are_refused_until_their_columns_are_given(write, wave, refused, width, stamp):
    rows = [stamp.format(i) + " ".join(map(str, row)) for i, row in enumerate(wave.reshape(-1, width))]
    path, columns = write(["Sample rate: 250 Hz", *rows]), f"{1 + bool(stamp)}-{width + bool(stamp)}"
    refused(read_file, path, f"--signal-column {columns}")
    reading = read_file(path, ReadOptions(signal_column=columns))
    assert (reading.values, reading.sample_rate_hz) == (pytest.approx(wave), 250)


@pytest.mark.parametrize("gains", [[1, 1], [1, 0.99, 0.98], np.linspace(1, -1, 12), np.linspace(1, 0.9, 12)])
def test_leads_that_are_alike_are_no_wrapped_rows(write, wave, gains):
    rows = [",".join(f"{gain * value:.4f}" for gain in gains) for value in wave]
    assert read_file(write(rows), AT_250_HZ).values == pytest.approx(wave)


@pytest.mark.parametrize(
    ("mark", "decimal", "label"), [(",", ".", ""), (", ", ".", "ECG, "), (";", ",", ""), (" ", ".", "")]
)
def test_one_line_of_any_length_is_a_signal(write, wave, mark, decimal, label):
    signal = np.tile(wave, 50)
    line = label + mark.join(f"{value:.2f}".replace(".", decimal) for value in signal) + mark
    reading = read_file(write(["Sampling rate: 250 Hz", "Unit: mV", line]))
    assert np.allclose(reading.values, signal)
    assert (reading.sample_rate_hz, reading.unit, reading.warnings) == (250, "mV", ())


def test_of_several_long_lines_one_must_be_chosen(write, wave, refused):
    path = write([",".join(map(str, signal)) for signal in (wave, -wave, wave)])
    refused(read_file, path, "--first-line", AT_250_HZ)
    assert read_file(path, AT_250_HZ.changed({"first_line": 2, "last_line": 2})).values == pytest.approx(-wave)


@pytest.mark.parametrize("cell", ['"{}"', '"[{}]"'])
def test_each_row_of_a_withings_export_is_a_recording(write, wave, cell, refused):
    heading, counts = "date,type,frequency,duration,wearposition,signal,doctor_assessment", np.tile(1000 * wave, 80)
    cells = {day: cell.format(",".join(f"{day * count:.0f}" for count in counts)) for day in (1, 2)}
    rows = [f'"2024-03-0{day} 10:00",Electrocardiogram,{hz},30,1,{cells[day]},' for day, hz in ((1, 300), (2, 500))]
    path = write([heading, *rows])
    assert "2 recordings" in read_file(path).warnings[0]
    reading = read_file(path, ReadOptions(lead="2"))
    assert (reading.sample_rate_hz, str(reading.date), np.allclose(reading.values, 2 * counts)) == (
        500,
        "2024-03-02",
        True,
    )
    refused(read_file, write([heading]), "without an ECG")


def test_a_yaml_header_names_each_channel(write, wave):
    head = ["---", "Mammal:   dog", "Fs:    250", "", "Channels:", ""]
    for kind, name, unit in (("time", "time", "sec"), ("electrography", "I", "volt"), ("electrography", "II", "mV")):
        head += [f"    - type:   {kind}", f"      name:   {name}", f"      unit:   {unit}", "      enable: yes", ""]
    path = write([*head, "---", "", *(f"{i / 250} 0.5 {value}" for i, value in enumerate(wave))])
    reading = read_file(path, ReadOptions(lead="II"))
    assert (reading.channels, reading.unit, reading.values) == (("I", "II"), "mV", pytest.approx(wave))


@pytest.mark.parametrize("comment", ["% time (ms)\tresp\tECG (uV)", "# Columns: time (ms), resp, ECG (uV)"])
def test_names_may_stand_in_an_earlier_comment(write, wave, comment):
    reading = read_file(write([comment, "# by Ana", "#", *(f"{4 * i}\t0.5\t{value}" for i, value in enumerate(wave))]))
    assert (reading.channel, reading.unit, reading.sample_rate_hz) == ("ECG", "uV", 250)


def test_decimal_commas_may_first_show_after_many_rows(write, wave):
    rows = [f"{4 * i};{value:g}".replace(".", ",") for i, value in enumerate([*[0] * 3000, *wave])]
    assert read_file(write(["time (ms);ecg", *rows])).values[3000:] == pytest.approx(wave)


def bursts(size, within_s, lost=()):
    """Lines of 250 Hz that a computer stamps when each burst arrives, a little late."""
    rows = np.delete(np.arange(5000), list(lost))
    late = np.random.default_rng(1).uniform(0, 0.02, 5000 // size + 1)
    stamps = (rows // size + 1) * size / 250 + late[rows // size] + rows % size * within_s
    return rows, [f"{1.7e9 + stamp:.6f},{row % 7}.5" for row, stamp in zip(rows, stamps, strict=True)]


@pytest.mark.parametrize(("size", "within_s"), [(12, 1e-5), (120, 4e-4), (250, 1e-3)])
@pytest.mark.parametrize("by_user", [False, True])
def test_a_stated_rate_wins_over_stamps_in_bursts(write, size, within_s, by_user):
    path = write(["# Sample rate: 250 Hz"][by_user:] + ["time,ecg"] + bursts(size, within_s)[1])
    reading = read_file(path, AT_250_HZ if by_user else ReadOptions(), overrule=False)
    assert (reading.samples, reading.sample_rate_hz, reading.warnings) == (5000, 250, ())


def test_a_dropout_among_bursts_is_a_gap_and_a_counter_shows_single_losses(write):
    reading = read_file(write(["time,ecg", *bursts(100, 4e-4, range(2000, 3000))[1]]), AT_250_HZ)
    assert np.isnan(reading.values).sum() == pytest.approx(1000, abs=10)
    rows, lines = bursts(100, 4e-4, [300, 301, 4000])
    path = write(["index,time,ecg", *(f"{row % 256},{line}" for row, line in zip(rows, lines, strict=True))])
    assert np.flatnonzero(np.isnan(read_file(path, AT_250_HZ).values)).tolist() == [300, 301, 4000]


def test_without_a_rate_bursts_may_be_real_pauses(write, refused):
    path = write(["time (s),ecg", *(f"{i // 100 + i % 100 / 1000:.3f},{i % 7}" for i in range(1000))])
    refused(read_file, path, "in bursts.*--sample-rate")
    assert read_file(path, ReadOptions(sample_rate_hz=1000)).samples == 9100


def test_arduinos_microseconds_are_no_unix_seconds(write, refused):
    refused(read_file, write(["time,ecg", *(f"{1_500_000_000 + 4000 * i},{i % 7}" for i in range(99))]), "--time-unit")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (json.dumps({"fs": 250, "ecg": list(range(500))}, indent=1), "JSON"),
        (json.dumps([{"t": i, "mv": 0.5} for i in range(9000)]), "JSON"),
        (json.dumps([0.5, 1.5] * 500, indent=1), "JSON"),
        ("[1, 2, 3]\n" * 50, "JSON"),
        ("\ufeff<RestingECG>\n <Data>1,2,3</Data>\n" + "1,2\n" * 50, "XML"),
        ("<!DOCTYPE html>\n<p>404</p>", "HTML"),
        (bytes(128) + b"DICM" + bytes(99), "DICOM"),
        (b"TDSm" + bytes(99), "TDMS"),
    ],
    ids=range(8),
)
def test_an_unread_format_is_named_whatever_its_suffix(write, refused, content, kind):
    refused(read_file, write(content), f"is .*{kind}, which is not read.*--reader", AT_250_HZ)


@pytest.mark.parametrize("head", ['{"device": "one"}', "<start>", "[ECG]"])
def test_a_first_line_in_brackets_is_no_markup(write, wave, head):
    assert read_file(write([head, *map(str, wave)]), AT_250_HZ).samples == 500


def sweep(heading, *columns, above=()):
    return [*above, heading, *(",".join(map(str, [1e4 * 2**i, *columns])) for i in range(8))]


@pytest.mark.parametrize(
    ("heading", "above"),
    [('"dB(St(T1,T1))"', []), ('"dB(S(2,2))"', []), ("S33 (dB)", []), ("ReturnLoss (dB)", []), ("RL (dB)", []),
     ("Mag (dB)", ["Parameter: S11"]), ("Formatted Data", ["Meas Type,S11", "Format,Log Mag"])],
)  # fmt: skip
def test_a_reflection_is_no_gain(write, refused, heading, above):
    refused(read_file, write(sweep(f"Frequency (Hz),{heading}", -2.5, above=above)), "reflection")


def test_a_reflection_beside_the_gain_lends_it_nothing(write):
    reading = read_file(write(sweep('Freq (Hz),Return Loss (dB),Phase (deg),"dB(S(Port2,Port1))"', 2.5, 90, -40)))
    assert reading.values == pytest.approx([0.01] * 8)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [("DB(V(2)),P(V(2))", (-40, 90)), ("VDB(OUT),VP(OUT)", (-40, 90)), ("R(V(OUT)),IMG(V(OUT))", (0, 0.01))],
)
def test_a_simulators_functions_give_the_phase(write, heading, columns):
    assert read_file(write(sweep(f"Frequency,{heading}", *columns))).values == pytest.approx([0.01j] * 8)


def test_a_column_that_may_be_the_phase_is_not_dropped_in_silence(write):
    assert "Winkel is left out" in read_file(write(sweep("Frequency (Hz),Gain (dB),Winkel", -40, 90))).warnings[0]


@pytest.mark.parametrize(
    ("name", "phase_deg", "warns"),
    [("pspice_db_p.csv", -108.8, False), ("siglent_sva.csv", 71.2, False), ("keysight_ena.csv", 0, True)],
)
def test_an_analyzers_trace_gives_the_gain_that_was_written(layouts, name, phase_deg, warns):
    reading = read_file(layouts / name)
    assert (reading.samples, reading.frequency_hz[0], bool(reading.warnings)) == (41, 1e4, warns)
    assert 20 * np.log10(abs(reading.values[0])) == pytest.approx(-63.980, abs=1e-3)
    assert np.angle(reading.values[0], deg=True) == pytest.approx(phase_deg, abs=0.05)


def test_formatted_data_is_named_by_its_settings_or_refused(write, refused):
    traces = [
        sweep("Frequency,Formatted Data", value, above=["Meas Type,S21", f"Format,{form}"])
        for form, value in (("Phase", 90), ("Lin Mag", 0.01))
    ]
    assert read_file(write(traces[0] + traces[1])).values == pytest.approx([0.01j] * 8)
    refused(read_file, write(traces[0]), "no gain")
    refused(read_file, write(sweep("Frequency, Formatted Data, Formatted Data", 0.2, -92)), "does not say which")


@pytest.mark.parametrize("claimed", [0, 400, 2000])
def test_a_wav_file_is_read_to_the_end_of_its_samples_and_no_further(tmp_path, wave, claimed):
    soundfile.write(path := tmp_path / "ecg.wav", np.column_stack([wave, -wave]) / 2, 250, "PCM_16")
    data, tag = path.read_bytes(), b"LIST" + struct.pack("<I", 600) + bytes(600)
    path.write_bytes(data[:40] + struct.pack("<I", claimed) + data[44:] + tag * (claimed == 2000))
    reading = read_file(path, ReadOptions(lead="right"))
    assert (reading.values, bool(reading.warnings)) == (pytest.approx(-wave / 2, abs=1e-4), claimed < 2000)


def atc(**blocks):
    packed = (name.ljust(4).encode() + struct.pack("<I", len(data)) + data for name, data in blocks.items())
    return b"ALIVE\0\0\0\4\0\0\0" + b"".join(block + struct.pack("<I", sum(block)) for block in packed)


def test_a_kardia_file_has_its_leads_in_millivolts_and_its_checksums_count(write, wave, refused):
    counts = np.rint(2000 * wave).astype("<i2")
    data = atc(fmt=struct.pack("<BHHBH", 1, 300, 500, 0, 0), ecg=bytes(1000), ecg4=counts.tobytes(), avg=bytes(90))
    reading = read_file(write(data, "ecg.bin"), ReadOptions(lead="avr"))
    assert (reading.channels, reading.values) == (("I", "aVR"), pytest.approx(wave))
    for damaged in (data[:1500], data[:1500] + b"\7" + data[1501:], data[:12]):
        refused(read_file, write(damaged, "ecg.atc"), "no whole Kardia")


@pytest.fixture
def opensignals(tmp_path, wave):
    import h5py

    (tmp_path / "ana").mkdir()
    with h5py.File(tmp_path / "ana/rest.h5", "w") as file:
        for mac, rate_hz, sensors in (("00:01", 100, {1: "EDA"}), ("00:02", 250, {2: "RAW", 10: "ECG"})):
            file.create_group(mac).attrs["sampling rate"] = rate_hz
            file[f"{mac}/raw/nSeq"] = np.delete(np.arange(501) % 16, 99)[:, None]
            for number, sensor in sensors.items():
                file[f"{mac}/raw/channel_{number}"] = np.rint(500 + 10 * number * wave).astype("u2")[:, None]
                file[f"{mac}/raw/channel_{number}"].attrs.update(label=np.bytes_(f"A{number}"), sensor=sensor)
        file["00:02/raw/channel_3"] = h5py.ExternalLink("other.h5", "/secret")
    with h5py.File(tmp_path / "ana/model.h5", "w") as file:
        file["weights"] = wave
    return tmp_path / "ana/rest.h5"


def test_opensignals_hdf5_gives_the_ecg_of_any_device_with_its_lost_samples(opensignals, wave, refused):
    reading = read_file(opensignals)
    assert (reading.channels, reading.channel, reading.sample_rate_hz) == (("A1", "A2", "A10"), "A10", 250)
    assert reading.values == pytest.approx(np.insert(500 + 100 * wave, 99, np.nan), nan_ok=True)
    assert read_file(opensignals, ReadOptions(lead="eda")).sample_rate_hz == 100
    refused(read_file, opensignals.with_name("model.h5"), "is HDF5 in a layout other.*--reader")


def test_a_folder_skips_other_hdf5_a_second_copy_and_a_slow_log_with_warnings(opensignals, write, wave, caplog):
    write(["time (s),temperature", *(f"{i / 4},{33 + mv}" for i, mv in enumerate(wave))], "ana/skin.csv")
    assert [each.name for each in read_folder(opensignals.parents[1])] == ["ana/rest.h5"]
    write(["time (ms),ecg", *(f"{4 * i},{mv}" for i, mv in enumerate(wave))], "ana/rest.txt")
    assert [each.name for each in read_folder(opensignals.parents[1])] == ["ana/rest.txt"]
    assert all(words in caplog.text for words in ("model.h5 is HDF5", "rest.h5 is skipped", "4 Hz, too slow"))
