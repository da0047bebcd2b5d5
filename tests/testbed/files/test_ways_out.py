"""The two ways to read what is not recognised: options that say where things are, and a reader of one's own."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline.data.synthesis import synthetic_cohort
from galvanic.testbed import list_plugins, load_run, plan, run, using_plugins
from galvanic.testbed.experiment.sweeps import load_experiment
from galvanic.testbed.files import ReadOptions, read_capture, read_ecg, read_file, read_folder
from galvanic.testbed.tools.live.lines import pieces_of

pytestmark = pytest.mark.usefixtures("no_report")
QUICK = {"receiver": {"denoiser": "none", "identifier": "ecoil", "keys": "none"}, "data.probes": 1}
MINE = """
import json, pathlib
from galvanic.pipeline import Ecg

pathlib.Path("imported").touch()

def packets(per_mv=1000):
    def read(path):
        if path.suffix == ".json":
            found = json.loads(path.read_text())
            return Ecg([count / per_mv for count in found["ecg"]], found["hz"])
    return read

READERS = {"packets": packets}
"""


@pytest.fixture
def odd(write, wave):
    """Numbers above and below the rows, a decoy of a clock, and headings that say nothing."""
    rows = [f"{7 * i},{i % 3},{2 * i},{value}" for i, value in enumerate(wave)]
    return write(["a,b,c,d", "1,500,2,99", *rows, "0,0,0,77"])


@pytest.mark.parametrize(("time", "signal"), [("3", "4"), ("C", "d")])
def test_options_say_where_the_rows_the_time_and_the_signal_are(galvanic, odd, wave, time, signal):
    options = ReadOptions(first_line=3, last_line=502, time_column=time, signal_column=signal, time_unit="ms")
    reading = read_file(odd, options)
    assert (reading.values, reading.sample_rate_hz, reading.channel, reading.warnings) == (
        pytest.approx(wave),
        500,
        "d",
        (),
    )
    flags = ["--first-line", "3", "--last-line", "502", "--time-column", time, "--signal-column", signal]
    found = json.loads(galvanic("inspect", str(odd), *flags, "--time-unit", "ms", "--json").out)
    assert (found["samples"], found["sample_rate_hz"]) == (500, 500)


def test_lines_far_into_a_file_keep_its_header_and_their_numbers(write):
    rows = [f"{i}.5,{'x' if i == 50_100 else i % 9}" for i in range(60_000)]
    options = ReadOptions(first_line=50_003, last_line=51_002, time_column="none", signal_column="ecg")
    reading = read_file(write(["Sample rate: 360 Hz", "time,ECG (uV)", *rows]), options)
    assert (reading.samples, reading.values[0], reading.sample_rate_hz, reading.unit) == (1000, 50_000 % 9, 360, "uV")
    assert "line 50103" in reading.warnings[0]


def test_they_serve_a_workbook_too(tmp_path, odd, wave):
    import openpyxl

    book = openpyxl.Workbook()
    for number, line in enumerate(odd.read_text().splitlines()):
        book.active.append([float(cell) if number else cell for cell in line.split(",")])
    book.save(tmp_path / "odd.xlsx")
    options = ReadOptions(first_line=3, last_line=502, time_column="c", signal_column="d", time_unit="ms")
    assert read_file(tmp_path / "odd.xlsx", options).values == pytest.approx(wave)


def test_a_signal_may_climb_or_bear_the_name_of_a_label(write):
    path = write(["marker,ramp", *(f"{i % 5},{i}" for i in range(99))])
    for column, last in (("marker", 98 % 5), ("ramp", 98)):
        assert read_file(path, ReadOptions(signal_column=column, sample_rate_hz=250)).values[-1] == last


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"first_line": 900}, "has 503 lines"),
        ({"signal_column": "5"}, "no column called '5'. Choose from a, b, c, d"),
        ({"time_column": "t"}, "no column called 't'"),
        ({"time_column": "3", "signal_column": "c"}, "has times in column 3"),
        ({"signal_column": "d", "lead": "b"}, "both a lead and a signal column"),
        ({"signal_column": "7-9"}, "no row of numbers in those columns"),
        ({"time_column": "none"}, "names no sample rate"),
    ],
)
def test_options_that_do_not_fit_the_file_are_refused(odd, refused, given, words):
    refused(read_file, odd, words, ReadOptions(**given))


def test_options_are_never_ignored_in_silence(galvanic, layouts):
    assert "(first line) have no effect" in read_file(layouts / "kardia.atc", ReadOptions(first_line=2)).warnings[0]
    for flags, words in [
        ("--first-line 9 --last-line 2", "last line lies above"),
        ("--signal-column 1-4 --time-column 1", "one signal without times"),
        ("--reader-option gain=2", "no reader"),
        ("--reader atc --reader-option gain=2", "takes no options"),
        ("--reader nothing", "Choose from text, .*--plugin"),
    ]:
        status, _, err = galvanic("inspect", str(layouts / "kardia.atc"), *flags.split())
        assert (status, bool(re.search(words, err))) == (2, True)


def test_a_shipped_reader_can_be_named_in_spite_of_the_suffix(write, wave):
    path = write(["time (ms),ecg", *(f"{4 * i},{mv}" for i, mv in enumerate(wave))], "ecg.edf")
    assert read_ecg(path, ReadOptions(reader="Text")).samples == pytest.approx(wave)


@pytest.fixture(scope="module")
def people():
    return list({each.person: each.ecg for each in reversed(synthetic_cohort(2, seed=1))}.values())


@pytest.fixture
def mine(tmp_path, monkeypatch, write, people):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, ecg in zip(("ana", "bo"), people, strict=True):
        counts = np.rint(1000 * ecg.samples).tolist()
        write(json.dumps({"hz": ecg.sample_rate_hz, "ecg": counts}), f"cohort/{name}/rest.json")
    return write(MINE + f"# {tmp_path.name}\n", "mine.py")


def test_a_reader_gets_its_options_and_is_listed_and_no_file_imports_it(galvanic, mine, people):
    assert galvanic("inspect", "cohort/ana/rest.json", "--reader", "packets").status == 2
    assert not Path("imported").exists()
    with using_plugins(mine):
        ecg = read_ecg("cohort/ana/rest.json", ReadOptions(reader="packets", reader_options={"per_mv": 500}))
        with pytest.raises(ValueError, match="It takes per_mv"):
            read_ecg("cohort/ana/rest.json", ReadOptions(reader="packets", reader_options={"gain": 500}))
    assert np.allclose(ecg.samples, 2 * people[0].samples, atol=2e-3)
    listed = {entry.name: entry for entry in list_plugins(mine, check=True) if entry.kind == "reader"}
    assert (listed["packets"].options, listed["packets"].problem, listed["edf"].origin) == (
        {"per_mv": 1000},
        "",
        "galvanic",
    )


@pytest.mark.slow
def test_a_reader_serves_the_commands_on_recordings(galvanic, mine):
    flags = ["cohort/ana/rest.json", "--plugin", "mine.py", "--reader", "packets", "--reader-option", "per_mv=900"]
    for command in (
        "inspect",
        "enroll ana",
        "verify ana",
        "key enroll --helper ana.helper",
        "key recover --helper ana.helper",
    ):
        assert galvanic(*command.split(), *flags).status == 0


def test_a_stream_refuses_options_that_only_a_file_can_use():
    with pytest.raises(ValueError, match="--first-line and --reader"):
        next(pieces_of([], ReadOptions(first_line=2, reader="text"), "standard input"))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("1 / 0", r"the reader bad raised ZeroDivisionError.*bad.py, line 4"),
        ("None", "returned None"),
        ("[1, 2], 250", "returned a value of type tuple.*Ecg"),
        ("{'I': [1, 2]}", "returned a value of type list"),
        ("Ecg([], 250)", "no signal"),
        ("Ecg([[1, 2]], 250)", "one lead"),
        ("Reading('ecg', '', ['a'], 250, ('I',), 'I')", "no signal"),
        ("Reading('ecg', '', [1, 2], -1, ('I',), 'I')", "sample rate of -1"),
    ],
)
def test_a_readers_fault_is_named(write, refused, body, words):
    imports = "from galvanic.pipeline import Ecg\nfrom galvanic.testbed.files import Reading"
    with using_plugins(
        write(f"{imports}\ndef read(path):\n    return {body}\nREADERS = {{'bad': lambda: read}}", "bad.py")
    ):
        refused(read_file, write("1"), words, ReadOptions(reader="bad"))


def test_a_reader_may_return_several_leads_or_a_capture(write):
    source = "from galvanic.pipeline import Ecg\nfrom galvanic.channel import Waveform\nimport numpy\n"
    source += "READERS = {'two': lambda: lambda _: {'I': Ecg([1, 2], 250), 'scope': Waveform(numpy.ones(2), 1e6)}}"
    with using_plugins(write(source, "two.py")):
        assert read_ecg(write("1"), ReadOptions(reader="two", unit="V")).samples.tolist() == [1000, 2000]
        assert read_capture(write("1"), ReadOptions(reader="two", lead="scope")).sample_rate_hz == 1e6


def test_in_a_folder_what_a_reader_declines_goes_to_the_shipped_ones(mine, write, wave, caplog):
    write(["time (ms),ecg", *(f"{4 * i},{mv}" for i, mv in enumerate(wave))], "cohort/bo/walk.csv")
    write(b"\xff\xd8\xff", "cohort/bo/photo.jpg")
    with using_plugins(mine):
        names = [each.name for each in read_folder("cohort", ReadOptions(reader="packets"))]
    assert names == ["ana/rest.json", "bo/rest.json", "bo/walk.csv"]
    assert "photo.jpg is skipped" in caplog.text


def test_a_readers_code_and_options_are_part_of_a_run(mine):
    changes = {
        **QUICK,
        "data.source": "cohort",
        "data.reader": "packets",
        "wearable.range_mv": 10,
        "wearable.adc_bits": 12,
    }
    swept = run(None, changes | {"sweep.options.packets.per_mv": [1000, 10_000]}, out="out", plugins=mine)
    fine, coarse = swept.table.ecg_snr_db  # a tenth of the amplitude meets the same quantization noise
    assert (fine - coarse > 10, swept.notes) == (True, [])
    with pytest.raises(ValueError, match=r"came from the plug-in .*mine.py"):
        plan("out/experiment.toml")
    mine.write_text(MINE.replace("count / per_mv", "count / per_mv / 10"))
    with pytest.raises(ValueError, match="holds"):
        run("out/experiment.toml", out="out", plugins=mine)
    assert run(None, changes, out="edited", plugins=mine).table.ecg_snr_db[0] == pytest.approx(coarse, abs=0.1)
    assert len(load_run("out").table) == 2


@pytest.mark.slow
def test_worker_processes_give_the_same_figures(mine):
    changes = {**QUICK, "data.source": "cohort", "data.reader": "packets", "sweep.seed": [1, 2, 3, 4]}
    one, two = (run(None, changes, out=f"{jobs}", plugins=mine, jobs=jobs).table.ecg_snr_db for jobs in (1, 2))
    assert two.tolist() == pytest.approx(one.tolist())


def test_the_options_for_tables_are_part_of_a_run(tmp_path, write, people):
    for name, ecg in zip(("ana", "bo"), people, strict=True):
        write([f"0,{mv:.3f}" for mv in ecg.samples], f"cohort/{name}.csv")
    data = {"source": tmp_path / "cohort", "sample_rate_hz": people[0].sample_rate_hz, "signal_column": 2}
    assert run(QUICK, {"data": data}, out=tmp_path / "out").table.rank1_pct[0] == 100
    with pytest.raises(ValueError, match="another experiment"):
        run(QUICK, {"data": data | {"first_line": 100}}, out=tmp_path / "out")
    assert "data.first_line has no effect" in load_experiment(None, {"data.first_line": 2}).unused[0]


@pytest.mark.slow
def test_a_study_reads_with_them_and_its_own_copies_need_none(galvanic, mine, write, layouts):
    rows = [f"{name},cohort/{name}/rest.json,{layouts / 'freq_gain.csv'}" for name in ("ana", "bo")]
    write(["person,ecg,link.model", *rows], "subjects.csv")
    flags = ["--set", "data.reader=packets", "--set", "options.packets.per_mv=100", "--plugin", "mine.py"]
    assert galvanic("study", "subjects.csv", "--out", "study", *flags).status == 0
    copy = read_folder("study", ReadOptions(first_line=999, lead="V5"))[0].ecg.samples
    assert np.allclose(copy, np.array(json.loads(Path("cohort/ana/rest.json").read_text())["ecg"]) / 100, atol=1e-3)
    assert run("study/experiment.toml", QUICK, out="out", plugins=mine).table.rank1_pct[0] == 100
