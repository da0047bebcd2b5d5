"""What a report says first, and how it lies in a browser."""

import json
import os
import re
import shutil
import subprocess

import pytest

from galvanic.testbed import load_run, run
from galvanic.testbed.results.answer import answer
from galvanic.testbed.results.summary import summary_tables

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MEASURE = """<iframe src="report.html" style="border: 0; width: {width}px; height: {height}px"></iframe><pre></pre>
<script>onload = () => {{
  const page = frames[0].document, box = selector => page.querySelector(selector).getBoundingClientRect();
  document.querySelector("pre").textContent = JSON.stringify({{
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    drawn: [...page.images].every(image => image.naturalWidth > 0),
    answer: box(".answer").bottom, plot: box("img").top, plotEnd: box("img").bottom, table: box("table").top,
  }});
}}</script>"""


def test_points_that_tie_are_said_to_and_no_constant_is_drawn(small, tmp_path):
    finished = run(small, {"sweep.body.preset": ["child", "adult"], "receiver.keys": "none"}, out=tmp_path)
    everywhere, verdict = answer(finished)
    assert everywhere == "Rank-1 accuracy is 100 % [40, 100] at every point."  # Clopper and Pearson's, for 4 of 4
    assert verdict.endswith("is not significant (p = 1, paired over 4 people).")
    trend = (tmp_path / "figures" / "axis-1.svg").read_text()
    assert ("Channel gain (dB)" in trend, "Rank-1" in trend) == (True, False)


def test_a_search_that_holds_throughout_on_the_earth_floor_says_so_everywhere(galvanic, few, no_report):
    asked = ["electrodes.contact=dry", "expect.link_snr_db.min=5", "search.body.arm.length_cm={from=5,to=60}"]
    status, out, err = galvanic("run", "--out", "out", *few(*asked, "data.people=2"))
    assert (status, "holds throughout" in out) == (0, True)
    assert "This rests on an assumed leak" in out
    assert "front_end.transmit_imbalance" in err
    assert "rest on an assumed leak" in summary_tables([load_run("out")])[0].latex()
    assert "leak" not in "".join(galvanic("run", "--out", "wet", *few("data.people=2"))[1:])


@pytest.mark.parametrize(
    ("distance_cm", "start"), [(400, "Window of drive current for"), (10, "No drive current from")]
)
def test_a_search_between_the_owner_and_an_eavesdropper_is_answered_as_a_window(
    galvanic, few, no_report, distance_cm, start
):
    asked = ["expect.rank1_pct.min=90", "expect.eavesdropper_rank1_pct.max=10", "data.people=2"]
    asked += ["search.link.current_ma={from=1e-5,to=3,tolerance_pct=100}", f"eavesdropper.distance_cm={distance_cm}"]
    status, _, err = galvanic("run", "--out", "out", *few(*asked))
    first, limits = answer(finished := load_run("out"))
    assert (status, first.startswith(start), "monotonic" in err) == (int(distance_cm == 10), True, False)
    assert re.search("rank-1 accuracy misses its bound up to .* calculated eavesdropper .* misses .* from", limits)
    assert summary_tables([finished])[0].headings[-1] == "Calculated eavesdropper gain (dB)"


def test_the_one_printed_table_takes_in_an_eavesdropper_and_clipping(galvanic, few, no_report):
    asked = few("eavesdropper.kind=air", "wearable.range_mv=1")
    _, out, err = galvanic("run", "--out", "out", *asked)
    headings = summary_tables([load_run("out")])[0].headings
    assert {"Calculated eavesdropper rank-1 accuracy (%)", "Clipped samples (%)"} <= set(headings)
    assert (out.count("through a simulated body"), "ADC clips" in err) == (1, True)
    assert galvanic("run", "--out", "out", "--all-tables", *asked).out.count("through a simulated body") == 5


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    settings = {
        "data": {"people": 4, "probes": 1},
        "receiver": {"denoiser": "bandpass", "identifier": "wavelet-distance", "keys": "none"},
        "sweep": {"body.preset": ["child", "adult"]},
        "expect": {"rank1_pct": {"min": 75}},
        "search": {"link.current_ma": {"from": 1e-4, "to": 1, "tolerance_pct": 50}},
    }
    return run(settings, out=tmp_path_factory.mktemp("searched"))


def test_a_search_is_answered_with_its_boundaries_and_every_step_is_kept(searched):
    pattern = r"Minimum drive current for 75 % rank-1 accuracy: from (.+) µA .body: child. to (.+) µA .body: adult.\."
    shown_ua = re.fullmatch(pattern, answer(searched)[0]).groups()
    for shown, found_ma in zip(shown_ua, searched.table["link.current_ma"], strict=True):
        assert 1000 * found_ma <= float(shown) <= 1100 * found_ma
    lines = (searched.folder / "tables" / "steps.csv").read_text().splitlines()
    assert len(lines) - 1 == searched.table.search_steps.sum()


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.parametrize(("width", "height"), [(1280, 720), (375, 667)])
def test_the_answer_and_its_plot_fill_the_first_screen_of_a_laptop_and_a_phone(searched, tmp_path, width, height):
    (searched.folder / "measure.html").write_text(MEASURE.format(width=width, height=height))
    command = [CHROMIUM, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    command += [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command += [f"--user-data-dir={tmp_path}", "--allow-file-access-from-files", "--dump-dom"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run([*command, (searched.folder / "measure.html").as_uri()], capture_output=True, timeout=100)
    layout = json.loads(re.search(r"<pre>(.*?)</pre>", shown.stdout.decode())[1])
    assert (layout["overflow"], layout["drawn"]) == (0, True)
    assert layout["answer"] < layout["plot"] < layout["plotEnd"] < min(layout["table"], height)
