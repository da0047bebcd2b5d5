"""The figures of docs/papers.md, and the full tables in docs/papers/.

A finished table is kept in the cache until the code changes, so that a repeat goes on where this one stopped.
"""

import re
import tempfile
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd

from galvanic.testbed import reproduce
from galvanic.testbed.papers.reproduction import parts_of
from galvanic.testbed.point.cache import cached
from galvanic.testbed.results.tables import Table

DOCS = Path(__file__).parents[1]
SHOW_REAL_ECG = {("ferst", "figure-7"), ("ferst", "images")}  # so these plots stay out of the repository


def made(paper, part):
    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        tables = [asdict(table) for table in reproduce(paper, folder, table=part, jobs=1)]
        plots = [path.read_text("utf-8") for path in Path(folder).glob("*.svg")]
    return {}, {"tables": tables, "plots": plots, "minutes": (time.process_time() - started) / 60}


def reproduced(paper, first=()):
    """The paper's tables by name, and the minutes of one core that each took. Those in `first` are timed alone."""
    parts = parts_of(paper)
    facts = {part: cached("page", [paper, part], partial(made, paper, part))[1] for part in (*first, *parts)}
    minutes = {part: own["minutes"] for part, own in facts.items()}
    times = [[part, f"{own:.1f}"] for part, own in minutes.items()]
    title = "Minutes of one core, in this order. Each reuses the work of those above it"
    sections = [f"# The tables of `galvanic reproduce {paper}`\n\nGenerated. See [Papers](../papers.md).\n"]
    tables = {}
    for part in parts:
        for table in facts[part]["tables"]:
            tables[part] = Table(**table)
            sections.append(tables[part].markdown())
        for plot in facts[part]["plots"] if (paper, part) not in SHOW_REAL_ECG else ():
            (DOCS / "plots" / f"{paper}.{part}.svg").write_text(plot, "utf-8")
            sections.append(f"![{paper}, {part}](../plots/{paper}.{part}.svg)\n")
    sections.append(Table("times", title, ["--table", "Minutes"], times).markdown())
    (DOCS / "papers" / f"{paper}.md").write_text("\n".join(sections), "utf-8")
    return tables, minutes


def frame(table):
    """Indexed by its labels. A column headed "Ours" is named for the paper's column before it."""
    before = ["", *table.headings]
    headings = [
        f"Ours: {b.removeprefix('Paper: ')}" if h == "Ours" else h for b, h in zip(before, table.headings, strict=False)
    ]
    return pd.DataFrame(table.rows, columns=headings).set_index(headings[: table.labels])


def shown(rows, headings):
    """The columns that `headings` names, under the names that it gives them."""
    return rows.reset_index()[list(headings)].rename(columns=headings)


def number(cell, digits=1):
    """A cell's figure without its interval."""
    return f"{float(cell.split()[0]):.{digits}f}"


def deepfilter():
    tables, minutes = reproduced("deepfilter")
    main, records = frame(tables["deepfilter"]), frame(tables["records"])
    ssd = {"Method": "method", "Published": "published SSD", "Ours: Published": "ours"}
    return {
        "minutes": f"{minutes:.0f}",
        "unet": number(records["Ours: Published"]["unet"], 2),
        "unseen": records["Unseen people only"]["unet"],
        "best": main["SSD"]["published: MECG-E, the best"],
        "recipe": records["Change %"]["ferst"].removeprefix("-"),
        "speed": f"{float(main['Test s']['ours: lanld']) / float(main['Test s']['ours: unet']):.0f}",
        "ssd": shown(
            records, ssd | {"Unseen people only": "unseen people only", "Ours, less unet's": "above `unet` by"}
        ),
        "recipes": frame(tables["recipes"]).reset_index().rename(columns=str.lower),
    }


def ferst():
    tables, minutes = reproduced("ferst")
    readings = frame(tables["readings"])
    papers, kept = (readings.loc["wander", amplitude] for amplitude in ("normalized, as in the paper", "kept"))
    cases = readings.xs("normalized, as in the paper", level="Amplitude")["Every beat"].map(
        lambda c: float(number(c, 2))
    )
    headings = {"Amplitude": "amplitude", "Every beat": "every beat", "Usual beats": "usual beats", "Later": "`later`"}
    return {
        "minutes": f"{minutes:.0f}",
        "paper": papers["Paper"],
        "ours": number(papers["Every beat"]),
        "kindest": number(kept["Usual beats"]),
        "later": number(papers["Later"]),
        "body": f"{cases.max() - cases.min():.2f}",
        "people": re.search(r"(\d+) people", tables["table-3"].title)[1],
        "seen": re.search(r"trained on (\d+)", tables["table-3"].caption)[1],
        "unusual": re.search(r"leaves out ([\d.]+)", tables["readings"].caption)[1],
        "readings": shown(readings.loc["wander"], headings),
    }


def tan():
    tables, minutes = reproduced("tan")
    both, detectors = frame(tables["table-7"]).loc["both stages"], frame(tables["table-2"])
    headings = {
        "Data": "data",
        "Paper": "paper",
        "Ours, its protocol": "separate means",
        "Ours, sliding means": "sliding means",
        "Ours, apart in time": "apart in time",
    }
    return {
        "minutes": f"{minutes:.0f}",
        "paper": number(both["Paper"]["ecgiddb"]),
        "separate": number(both["Ours, its protocol"]["ecgiddb"]),
        "sliding": number(both["Ours, sliding means"]["ecgiddb"]),
        "apart": number(both["Ours, apart in time"]["ecgiddb"]),
        "found": detectors["Ours: sensitivity %"]["local-maximum"],
        "found_paper": detectors["Paper: sensitivity %"]["local-maximum"],
        "both": shown(both, headings),
    }


def ecoil():
    tables, minutes = reproduced("ecoil")
    rows = frame(tables["ecoil"])
    healthy, patients = rows.loc["healthy (ptbdb)"], rows.loc["patients (qtdb)"]
    headings = {
        "Cohort": "people",
        "Paper": "paper",
        "Ours, its protocol": "ours",
        "Worst to best seed": "worst to best seed",
        "Ours, later": "`later`",
    }
    return {
        "minutes": f"{minutes:.0f}",
        "healthy": number(healthy["Ours, its protocol"]),
        "healthy_paper": healthy["Paper"],
        "patients": number(patients["Ours, its protocol"]),
        "patients_paper": number(patients["Paper"]),
        "people": healthy["Ours: people"],
        "people_paper": healthy["Paper: people"],
        "accuracy": shown(rows[:3], headings),
    }


def na_iomba():
    tables, minutes = reproduced("na-iomba")
    papers, real = (frame(tables[f"{way}-keys"]).sort_index().loc["morphology"] for way in ("paper", "real"))
    noise = frame(tables["paper-noise"]).sort_index().loc["morphology"]
    rows = papers.xs("none", level="Correlation limit").assign(
        real=real.xs("none", level="Correlation limit")["Whole key %"]
    )
    plain, aware = (noise.loc[scheme, "mixed"] for scheme in ("iomba", "na-iomba"))
    headings = {
        "Scheme": "scheme",
        "Own spread": "own spread",
        "Paper: bits": "paper's bits",
        "Ours: bits": "ours",
        "Effective": "effective",
        "Paper: reliability %": "paper's reliability, %",
        "Ours: reliability %": "our reliability, %",
        "Whole key %": "whole key, %",
        "real": "on real ECG, %",
        "Impostor gets key %": "impostors, %",
    }
    return {
        "minutes": f"{minutes:.0f}",
        "plain": number(plain["1 dB"]),
        "aware": number(aware["1 dB"]),
        "plain_paper": number(plain["Paper, 1 dB"]),
        "aware_paper": aware["Paper, 1 dB"],
        "thinned": papers["Ours: bits"]["na-iomba", "0.98", "beats"],
        "guesses": f"{2 ** float(papers['Guesses, bits']['na-iomba', '0.98', 'beats']):.0f}",
        "most": re.search(r"at most ([\d.]+) effective", tables["paper-keys"].caption)[1],
        "misfit": re.search(r"by (\d+)% rms", tables["paper-keys"].caption)[1],
        "keys": shown(rows, headings),
    }
