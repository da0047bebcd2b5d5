"""The simulation behind `galvanic compare`: the figures in docs/runs.md, and the table in docs/tables/comparison.md."""

import runpy

import pandas as pd
from pages import DOCS, as_markdown, fill

COHORTS = runpy.run_path(str(DOCS.parent / "tests/pipeline/scoring/cohorts.py"))
PEOPLE, REPEATS = (10, 30, 100), 400


def simulation():
    rows, coverages, false_differences = [], [], []
    for name, (cohort, (a, b)) in COHORTS["CASES"].items():
        found = [COHORTS["trial"](cohort, people, (a, b), REPEATS) for people in PEOPLE]
        coverages += [covered for covered, _ in found]
        false_differences += [different for _, different in found if a == b]
        cells = [f"{100 * covered:.1f} / {100 * different:.1f}" for covered, different in found]
        rows.append([name, f"{100 * a:g} and {100 * b:g}", *cells])
    table = pd.DataFrame(rows, columns=["figure", "true values, %", *(f"{people} people" for people in PEOPLE)])
    page = DOCS / "tables" / "comparison.md"
    fill(page, "cases", as_markdown(table, "cases", page))
    return {"coverage": f"{100 * min(coverages):.1f}", "false": f"{100 * max(false_differences):.1f}"}
