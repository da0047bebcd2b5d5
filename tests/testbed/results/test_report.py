import csv
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import synthetic_cohort
from galvanic.testbed import build_report, run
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
    assert page.text.index("Rank-1 runs from") < page.text.index(NASTY) < page.text.index("Channel response")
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


def test_two_runs_lie_side_by_side(galvanic, small, no_report, monkeypatch):
    run(small, {"sweep.seed": [1, 2]}, out="a")
    run(small, {"link.modem": "qpsk", "receiver.keys": "none"}, out="b")
    monkeypatch.setattr("galvanic.testbed.runs.runner.build_report", build_report)
    status, out, _ = galvanic("report", "a", "b")
    assert status == 0
    assert [line.split()[:4] for line in out.splitlines()[3:6]] == [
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
