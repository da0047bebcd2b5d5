import sys
import types
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import DENOISERS
from galvanic.testbed import example_file, list_plugins, load_run, plan, run
from galvanic.testbed.point import cache
from galvanic.testbed.runs import tasks

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {"data": {"people": 3, "probes": 1}, "receiver": {"denoiser": "scaled", "identifier": "ecoil", "keys": "none"}}
SCALED = """
import pathlib

pathlib.Path("imported").touch()

def scaled(Gain=1.0, flip=False):
    return lambda ecg: ecg.with_samples(ecg.samples * Gain * FACTOR * (-1 if flip else 1))

FACTOR = 1
DENOISERS = {"Scaled": scaled}
"""


def snr_db(gain):
    """Of a signal that is only scaled."""
    return pytest.approx(-20 * np.log10(abs(1 - gain)), abs=0.2)


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(SCALED)
    return tmp_path / "mine.py"


def test_a_method_is_named_given_options_swept_and_resumed(galvanic, mine, monkeypatch):
    first = run(FEW, {"sweep.options.scaled.gain": [0.5, 0.9], "options.scaled.flip": False}, out="out", plugins=mine)
    assert first.table.ecg_snr_db.tolist() == [snr_db(0.5), snr_db(0.9)]
    Path("out/points/00001.json").unlink()
    evaluate, evaluated = tasks.evaluate, []
    monkeypatch.setattr(tasks, "evaluate", lambda *arguments: (evaluated.append(1), evaluate(*arguments))[1])
    assert galvanic("run", "out/experiment.toml", "--plugin", "mine.py", "--out", "out").status == 0
    assert (len(evaluated), load_run("out").table.equals(first.table)) == (1, True)


def test_an_option_can_be_searched(mine):
    changes = {"search.options.scaled.gain": {"from": 0.1, "to": 0.99}, "expect.ecg_snr_db.min": 6.02}
    assert run(FEW, changes, out="out", plugins=[mine]).table["options.scaled.gain"][0] == pytest.approx(0.51, abs=0.02)


@pytest.mark.parametrize("edited", ["source", "neighbour", "declared file", "option's file"])
def test_an_edit_makes_it_another_method(mine, edited):
    factor = {
        "source": "0.9",
        "neighbour": "beside.FACTOR",
        "declared file": "float(pathlib.Path('factor.txt').read_text()); FILES = ['factor.txt']",
        "option's file": "1; scaled = lambda file, own=scaled: own(float(pathlib.Path(file).read_text()))",
    }[edited]
    source = SCALED.replace("FACTOR = 1", f"FACTOR = {factor}").replace("import pathlib", "import pathlib, beside")
    changes = {"options.scaled.file": "factor.txt"} if edited == "option's file" else {}
    files = {"mine.py": source, "beside.py": "FACTOR = 0.9", "factor.txt": "0.9"}
    for name, text in files.items():
        Path(name).write_text(text)
    assert run(FEW, changes, out="out", plugins=mine).table.ecg_snr_db[0] == snr_db(0.9)
    before = run(FEW, changes, plugins=mine).folder

    name = {"source": "mine.py", "neighbour": "beside.py"}.get(edited, "factor.txt")
    Path(name).write_text(files[name].replace("0.9", "0.5"))
    with pytest.raises(ValueError, match="holds"):
        run(FEW, changes, out="out", plugins=mine)
    enrolled = set(cache._recent)
    after = run(FEW, changes, plugins=mine)
    assert (after.table.ecg_snr_db[0], after.folder != before) == (snr_db(0.5), True)
    assert any(name.startswith("beats") for name in set(cache._recent) - enrolled)


def test_no_data_file_imports_it_and_none_but_a_new_run_needs_it(galvanic, mine):
    run(FEW, out="out", plugins="mine.py")
    Path("imported").unlink()
    mine.write_text(SCALED + "\n")
    status, _, err = galvanic("run", "out/experiment.toml", "--out", "again")
    assert (status, "came from the plug-in mine.py" in err) == (2, True)
    assert galvanic("run", "--set", "plugins=['mine.py']").status == 2
    assert load_run("out").is_complete
    assert not Path("imported").exists()


def test_the_environment_and_a_module_load_it_too(mine, monkeypatch):
    module = types.ModuleType("in_memory")
    module.DENOISERS = {"scaled": lambda: DENOISERS["none"]}
    assert plan(FEW, plugins=module) == [{}]
    with pytest.raises(ValueError, match="is not known"):
        plan(FEW)
    monkeypatch.setenv("GALVANIC_PLUGINS", "mine.py")
    assert plan(FEW) == [{}]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"sweep.seed": [1, 2, 3, 4]}, {"data": {"people": 12, "probes": 6}}])
def test_it_gives_the_same_file_on_two_cores(mine, changes):
    two, one = (run(FEW, changes, out=str(jobs), jobs=jobs, plugins=mine) for jobs in (2, 1))
    assert two.is_complete
    assert two.table.equals(one.table)


def test_a_shipped_method_takes_options_in_the_same_way(tmp_path):
    wide = {
        "link": {"carrier_hz": 100e3, "symbol_rate_hz": 100e3, "design_body": "matched"},
        "receiver.denoiser": "none",
    }
    table = run(FEW, wide | {"sweep.options.zf.max_boost_db": [0, 20]}, out=tmp_path).table
    assert table.evm_pct[0] > 5 * table.evm_pct[1]


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        (SCALED, {"options.scaled.gian": 1}, "not an option of the denoiser scaled. It takes Gain, flip"),
        (SCALED.replace("Gain=1.0", "Gain"), {}, "needs options.scaled.Gain"),
        (SCALED, {"options.zf.max_boost_db": "much"}, "takes a value such as 20.0"),
        (SCALED.replace("Scaled", "unet"), {"receiver.denoiser": "unet"}, "has unet in DENOISERS, and so has galvanic"),
        (
            "DENOISERS = {'scaled': lambda: 1 / 0}",
            {},
            r"factory of the denoiser scaled raised ZeroDiv.*mine.py, line 1",
        ),
        ("DENOISERS = {'scaled': lambda: 3}", {}, "cannot be called"),
        ("DENOISERS = {'scaled': 3}", {}, "no table of factories"),
        ("from galvanic.pipeline import DENOISERS", {}, "has none of the tables"),
        ("\nimport absent_library", {}, r"could not be loaded: ModuleNotFoundError.*line 2"),
        ("def (", {}, "could not be loaded: SyntaxError"),
        (SCALED + "FILES = ['absent.pt']", {}, "declares .*absent.pt"),
    ],
)
def test_a_bad_plugin_is_refused_before_any_work(mine, text, changes, words):
    mine.write_text(text)
    with pytest.raises(ValueError, match=words):
        plan(FEW, changes, plugins=mine)


FAULTY = """
import numpy as np
from galvanic.pipeline import IDENTIFIERS as SHIPPED
from galvanic.channel import MODEMS as SHIPPED_MODEMS

class Identifier:
    features, fit, scorer = (staticmethod(getattr(SHIPPED["ecoil"], name)) for name in ("features", "fit", "scorer"))

class Modem(type(SHIPPED_MODEMS["analog"])):
    pass

def changed(kind, **parts):
    return type("Changed", (kind,), {name: staticmethod(part) for name, part in parts.items()})

%s = {"faulty": lambda: %s}
"""


@pytest.mark.parametrize(
    ("table", "method", "words"),
    [
        ("DENOISERS", "lambda ecg: ecg.samples", "the denoiser faulty returned a value of type ndarray, and an Ecg"),
        ("DENOISERS", "lambda ecg: ecg.between(0, 1)", "returned 360 samples at 360 Hz, and the length"),
        ("DENOISERS", "lambda ecg: ecg.with_samples(ecg.samples * np.nan)", "faulty returned NaN"),
        ("DENOISERS", "lambda ecg: ecg.nothing", "faulty raised AttributeError"),
        ("DETECTORS", "lambda ecg: np.arange(100, 3000, 300)", "the detector faulty returned times up to 2800"),
        ("IDENTIFIERS", "changed(Identifier, features=lambda beats: np.ones((1, 3)))()", "a row for each beat"),
        ("IDENTIFIERS", "changed(Identifier, fit=lambda people, rng: {'net': object()})()", "dict of numpy arrays"),
        ("IDENTIFIERS", "changed(Identifier, scorer=lambda m: lambda p: np.ones((len(p), 9)))()", ", 9), and a score"),
        ("MODEMS", "changed(Modem, encode=lambda frames, tag: frames[:, 1:])()", "encode of the modem faulty"),
        ("EQUALIZERS", "lambda gain: gain[1:]", "a weight for each frequency"),
    ],
)
def test_a_faulty_method_is_named_by_a_run_and_by_the_check(mine, table, method, words):
    mine.write_text(FAULTY % (table, method))
    key = f"{'link' if table in ('MODEMS', 'EQUALIZERS') else 'receiver'}.{table[:-1].lower()}"
    assert words in run(FEW, {"receiver.denoiser": "none", key: "faulty"}, out="out", plugins=mine).table.error[0]
    (entry,) = [entry for entry in list_plugins(mine, check=True) if entry.name == "faulty"]
    assert words.partition(" up to")[0] in entry.problem


def test_the_check_finds_a_method_that_is_not_repeatable(galvanic, mine):
    mine.write_text(FAULTY % ("DENOISERS", "lambda ecg: ecg.with_samples(ecg.samples * np.random.rand())"))
    status, out, err = galvanic("plugins", "--plugin", mine, "--check")
    assert (status, "FAILED" in out, "cannot be repeated" in err) == (1, True, True)


def test_the_example_passes_its_check_and_is_listed_beside_the_shipped_methods(galvanic):
    example = example_file("demo").with_name("plugin") / "galvanic_example"
    assert galvanic("plugins", "--plugin", example, "--check").out.count(" ok") == 2
    lines = [line.split() for line in galvanic("plugins", "--plugin", example).out.splitlines()]
    assert ["equalizer", "zf", "galvanic", "max_boost_db=20"] in lines
    assert ["denoiser", "small-cnn", str(example), "strength=1"] in lines


def test_two_objects_of_one_class_have_a_label_each(tmp_path):
    class Scale:
        def __init__(self, gain):
            self.gain = gain

        def __call__(self, ecg):
            return ecg.with_samples(ecg.samples * self.gain)

    table = run(FEW, {"sweep.receiver.denoiser": [Scale(0.5), Scale(0.9)]}, out=tmp_path).table
    assert table["receiver.denoiser"].tolist() == ["own:Scale", "own:Scale #2"]
    assert table.ecg_snr_db.tolist() == [snr_db(0.5), snr_db(0.9)]
    with pytest.raises(ValueError, match="an object that Python code passed in"):
        plan(tmp_path / "experiment.toml")
