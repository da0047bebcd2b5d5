"""The figures of docs/papers.md, and the full tables in docs/papers/.

A finished table is kept in the cache until the code changes, so that a repeat goes on where this one stopped.
"""

import re
import tempfile
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from galvanic.pipeline import IDENTIFIERS, find_beats, load_database
from galvanic.pipeline.data.protocols import split_recordings
from galvanic.testbed import reproduce
from galvanic.testbed.papers.reproduction import parts_of
from galvanic.testbed.point.cache import cached
from galvanic.testbed.results.tables import Table

DOCS = Path(__file__).parents[1]
# These plots show real ECG, so they stay out of the repository. The table of the second is part of full-images.
LEFT_OUT = {("ferst", "figure-7"), ("ferst", "images")}


def made(paper, part):
    with tempfile.TemporaryDirectory() as folder:
        tables = [asdict(table) for table in reproduce(paper, folder, table=part, jobs=1)]
        plots = [path.read_text("utf-8") for path in Path(folder).glob("*.svg")]
    return {}, {"tables": tables, "plots": plots}


def reproduced(paper):
    """The paper's tables by name. They and its plots are written to the paper's own page too."""
    sections = [f"# The tables of `galvanic reproduce {paper}`\n\nGenerated. See [Papers](../papers.md).\n"]
    tables = {}
    for part in (name for name in parts_of(paper) if (paper, name) not in LEFT_OUT):
        _, found = cached("page", [paper, part], partial(made, paper, part))
        for table in found["tables"]:
            tables[part] = Table(**table)
            sections.append(tables[part].markdown())
        for plot in found["plots"]:
            (DOCS / "plots" / f"{paper}.{part}.svg").write_text(plot, "utf-8")
            sections.append(f"![{paper}, {part}](../plots/{paper}.{part}.svg)\n")
    (DOCS / "papers" / f"{paper}.md").write_text("\n".join(sections), "utf-8")
    return tables


def frame(table):
    """Indexed by its labels. A column headed "Ours" is named for the paper's column before it."""
    before = ["", *table.headings]
    headings = [
        f"Ours: {b.removeprefix('Paper: ')}" if h == "Ours" else h for b, h in zip(before, table.headings, strict=False)
    ]
    return pd.DataFrame(table.rows, columns=headings).set_index(headings[: table.labels])


def number(cell, digits=1):
    """A cell's figure without its interval."""
    return f"{float(cell.split()[0]):.{digits}f}"


def captioned(table, pattern):
    return re.search(pattern, table.caption)[1]


def deepfilter():
    records = frame(reproduced("deepfilter")["records"])
    ours = records["Ours: Published"]
    return {
        "unet": ours["unet"],
        "kernels": f"{number(ours['ferst-k3'])} against {number(ours['ferst'])}",
        "recipe": records["Change %"]["ferst"].removeprefix("-"),
    }


def ferst():
    tables = reproduced("ferst")
    readings, records, times = (frame(tables[name]).sort_index() for name in ("readings", "test-records", "table-1"))
    cases = readings.xs("normalized, as in the paper", level="Amplitude")
    networks = frame(tables["full-images"]).map(lambda cell: cell and number(cell)).reset_index()
    networks["Networks"] = networks["Networks"].str.replace(r"ferst-2d, |, \d+ epochs", "", regex=True)
    seconds = times["Ours: test s"].map(lambda cell: number(cell, 0))
    return {
        "ours": number(cases["Every beat"]["wander"]),
        "noisy": number(frame(tables["cohort-size"])["Every beat"].iloc[-1]),
        "records": number(records["Every beat"]["wander"]),
        "records_seen": captioned(tables["test-records"], r"trained on (\d+)"),
        "usual": number(records["Usual beats"]["wander"]),
        "body": f"{np.ptp([float(number(cell, 2)) for cell in cases['Every beat']]):.1f}",
        "kept": number(readings["Every beat"]["wander", "kept"]),
        "seen": captioned(tables["table-3"], r"trained on (\d+)"),
        "speed": f"{seconds['ferst']} s and the filter {seconds['iir']} s",
        "networks": networks.drop(columns="Cohort").set_axis(
            ["networks", "`random-beats`", "usual beats†", "`later`"], axis=1
        ),
    }


def enrolment_time():
    """Processor seconds in which `ferst-2d` enrols ten people of mitdb under `later`, from their samples on."""
    identifier, rng = IDENTIFIERS["ferst-2d"], np.random.default_rng(1)
    split = split_recordings(load_database("mitdb", people=10), "later", rng)
    started = time.process_time()
    identifier.fit([identifier.features(find_beats(segment.recording.ecg)) for segment in split.enrolment], rng)
    return f"{time.process_time() - started:.0f}"


def tan():
    tables = reproduced("tan")
    forest, distance, both = (frame(tables[f"table-{n}"]).xs("ecgiddb", level="Data") for n in (5, 6, 7))
    rows = pd.concat([forest.loc[["RF-3"]], distance.loc[["WDIST1-5"]], both]).map(number).reset_index()
    return rows.set_axis(["ecgiddb", "paper", "separate means", "sliding means", "next record"], axis=1)


def ecoil():
    runs, every_cycle, unit_range = frame(reproduced("ecoil")["readings"]).iloc[1:].map(number).to_dict("records")
    return {
        "healthy": runs["Healthy (ptbdb)"],
        "patients": runs["Patients (qtdb)"],
        "every_cycle": every_cycle["Patients (qtdb)"],
        "unit_range": unit_range["Patients (qtdb)"],
    }


def na_iomba():
    tables = reproduced("na-iomba")
    mixed = frame(tables["paper-noise"]).sort_index().loc["morphology"].xs("mixed", level="Noise")["1 dB"]
    thinned = frame(tables["paper-keys"]).sort_index().loc["morphology", "na-iomba", "0.98", "beats"]
    rows = frame(tables["readings"]).reset_index()
    rows["Reading"] = pd.factorize(rows["Reading"])[0] + 1
    headings = {
        "Reading": "reading",
        "Scheme": "scheme",
        "Ours: bits": "bits",
        "Ours: reliability %": "reliability, %",
        "Whole key %": "whole keys, %",
        "On real ECG %": "from real ECG, %",
    }
    return {
        "noise": f"{number(mixed['iomba'])} to {number(mixed['na-iomba'])}",
        "guessed": f"{thinned['Ours: bits']} bits in a median of {2 ** float(thinned['Guesses, bits']):.0f}",
        "readings": rows[list(headings)].rename(columns=headings),
    }
