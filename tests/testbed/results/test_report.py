import csv
import io
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import synthetic_cohort
from galvanic.testbed import build_report, run
from galvanic.testbed.results.summary import combined
from galvanic.testbed.results.tables import Table, csv_text

NASTY = "=1+1 <b>$x^$ & 50%_#{\\}"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.skipif(sys.platform == "win32", reason="needs file names that Windows forbids")
@pytest.mark.slow
def test_a_report_stands_alone_leads_with_the_answer_and_keeps_names_as_text(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(NASTY).mkdir()
    for index, recording in enumerate(synthetic_cohort(3, 8)[::3]):
        np.save(Path(NASTY, f"<i>{index}"), recording.ecg.samples[: 40 * 360])
    sweep = {"data.source": [NASTY, "synthetic"], "link.current_ma": [1e-9, 20]}
    folder = run(small | {"sweep": sweep}, {"data.sample_rate_hz": 360}, out="out").folder
    page = Page(folder / "report.html")
    assert not page.tags & {"b", "i", "script", "link"}
    assert all(source.startswith("data:") for source in page.sources)
    assert page.text.index("Rank-1 accuracy runs from") < page.text.index(NASTY) < page.text.index("Channel response")
    # 20 mA is twice the limit, and more would flow if the pads were shorted.
    assert float(re.search(r"([\d.]+) dB over the limit", page.text)[1]) > 6
    figures = {"gain", "response", "ecg", "axis-1", "axis-2", "heat-map", "errors", "current-margin"}
    figures |= {"key-guesses", "key-distances"}
    assert {path.name for path in (folder / "figures").iterdir()} == {
        f"{n}.{k}" for n in figures for k in ("svg", "pdf")
    }
    assert len(page.sources) == len(figures)
    for name in ("results.csv", "tables/accuracy.csv"):
        assert list(csv.reader((folder / name).read_text().splitlines()))[1][0] == "'" + NASTY
    assert (
        r"=1+1 \textless{}b\textgreater{}\$x\textasciicircum{}\$ \& 50\%\_\#\{\textbackslash{}\}"
        in (folder / "tables/accuracy.tex").read_text()
    )


@pytest.mark.slow
def test_two_runs_lie_side_by_side(galvanic, small, no_report, monkeypatch):
    run(small, {"sweep.seed": [1, 2]}, out="a")
    run(small, {"link.modem": "qpsk", "receiver.keys": "none"}, out="b")
    monkeypatch.setattr("galvanic.testbed.runs.runner.build_report", build_report)
    status, out, _ = galvanic("report", "a", "b", "--all-tables")
    out = out.partition("Results:")[2]
    assert status == 0
    assert [line.split()[:4] for line in out.partition("-\n")[2].splitlines()[:3]] == [
        ["1", "analog", "iomba", "a"],
        ["1", "qpsk", "none", "b"],
        ["2", "analog", "iomba", "a"],
    ]
    assert "Over seeds" in Page(Path("a-vs-b/report.html")).text
    assert galvanic("report", "a", "b", "--out", "a").status == galvanic("report", "nowhere").status == 2


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1", "\t=A1", " =A1", "x;=A1"])
def test_no_formula_reaches_a_spreadsheet(text):
    assert not re.search(r'(^|[;"])\s*[=+\-@]', csv_text([[text]]))


def test_numbers_stay_numbers_and_markdown_cells_stay_cells():
    assert csv_text([[-63.98765432, "-5.0", np.nan, 4230]]) == "-63.9877,-5.0,,4230\n"
    assert r"| a\|b \<i\> |" in Table("t", "t", ["x"], [["a|b\n<i>"]]).markdown()


def test_runs_side_by_side_show_a_setting_that_only_one_of_them_stores(small, tmp_path, no_report):
    small["data"] = {"people": 2, "probes": 1}
    changes = {"electrodes.layout": "along", "electrodes.receive.side_mm": 12, "eavesdropper.kind": "skin"}
    rows, labels = combined([run(small, out=tmp_path / "a"), run(small, changes, out=tmp_path / "b")])
    assert rows[labels].to_dict("list") == {
        "electrodes.layout": ["across", "along"],
        "electrodes.receive.side_mm": ["default", 12],
        "eavesdropper.kind": ["none", "skin"],
        "run": ["a", "b"],
    }


@pytest.fixture(scope="module")
def for_a_paper(tmp_path_factory):
    """A run's report, made again for one column over files that an earlier report and the user left."""
    settings = {
        "data": {"people": 4, "probes": 1},
        "receiver": {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"},
        "link.model": "ideal",
        "sweep": {"link.current_ma, front_end.load_ohm": [[1e-4, 50], [1, 1e6]]},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("galvanic.testbed.runs.runner.build_report", lambda folder: None)
        folder = run(settings, out=tmp_path_factory.mktemp("paper") / "my_run").folder
    for name in ("figures/heat-map.pdf", "tables/keys.tex", "figures/mine.pdf"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    build_report(folder, figure="link_snr_db", columns="evm_pct,rank1_pct", title=f"Ours {NASTY}", width="column")
    return folder


def test_the_user_chooses_the_figure_the_columns_the_title_and_the_width(for_a_paper):
    plot = (for_a_paper / "figures/axis-1.svg").read_text("utf-8")
    assert ('width="252pt"' in plot, "Link SNR (dB)" in plot, "0.1 µA, 50 Ω" in plot) == (True, True, True)
    headings = (for_a_paper / "tables/summary.csv").read_text("utf-8").splitlines()[0]
    assert headings == "Drive current,Load resistance,EVM (%),Rank-1 accuracy (%)"
    assert f"galvanic: Ours {NASTY}" in Page(for_a_paper / "report.html").text


def test_an_earlier_reports_files_go_and_the_users_own_stay(for_a_paper):
    names = ("figures/heat-map.pdf", "tables/keys.tex", "figures/mine.pdf", "tables/people.csv", "tables/outcomes.csv")
    assert [(for_a_paper / name).exists() for name in names] == [False, False, True, True, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--figure", "rank_1_pct"], "Did you mean rank1_pct"),
        (["--figure", "ber"], "no point gives ber"),
        (["--columns", "evm_pct,key_match_pct"], "no point gives key_match_pct"),
        (["--width", "8.5"], "such as 8.5cm"),
    ],
)
def test_a_bad_choice_is_refused_and_the_report_stays(galvanic, for_a_paper, options, words):
    before = (for_a_paper / "report.html").read_bytes()
    status, _, err = galvanic("report", for_a_paper, *options)
    assert (status, words in err, (for_a_paper / "report.html").read_bytes()) == (2, True, before)


def test_a_console_without_unicode_gets_its_units_spelled_out(galvanic, monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    galvanic("run", "--dry-run", "--set", "sweep.link.current_ma=[2e-3]", "--set", "sweep.front_end.load_ohm=[1e6]")
    assert console.buffer.getvalue().split()[-4:] == [b"2", b"uA", b"1", b"Mohm"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with the booktabs package")
def test_the_tables_compile_and_fit_one_column(for_a_paper, tmp_path):
    cells = [[f"*[{n}] café ą 心 {NASTY}", *["-12.5 µA [-20, 1.5]", "3 ± 1 kΩ", "<45° √"] * 3] for n in range(30)]
    wide = Table("wide", NASTY, ["Name", *["Calculated eavesdropper gain (dB)"] * 9], cells, caption=NASTY)
    tables = [wide.latex(3.5), *(path.read_text("utf-8") for path in for_a_paper.glob("tables/*.tex"))]
    start = r"\documentclass{article}\usepackage{booktabs}\textwidth=3.5in\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([start, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=100).stdout.decode(errors="replace")
    assert ("Output written" in log, "Overfull" in log) == (True, False), log
    assert r"\newlabel{tab:my-run-summary}" in (tmp_path / "paper.aux").read_text("utf-8")
