"""What a report shows, and in which order."""

import base64
import shlex
from collections.abc import Sequence
from pathlib import Path

import jinja2

from ...experiment.documents import settings_text
from ..answer import answer
from ..run import Run
from ..summary import combined, provenance, run_names, summary_tables
from ..tables import csv_text, write_output
from .plots import plots
from .style import rendered, styled

_MOST_ROWS = 300


def write_report(runs: Sequence[Run], folder: Path) -> Path:
    """Write report.html, figures/ and tables/ for one run, or for several side by side."""
    for run in runs:
        if not run.rows:
            raise ValueError(f"{run.folder} has no finished point yet. Run the command that started it again.")
    rows, labels = combined(runs)
    tables = summary_tables(runs)
    figures = []
    for table in tables:
        for name, text in table.files().items():
            write_output(folder / "tables" / name, text)
    for number, run in enumerate(runs, 1):
        if run.search:
            name = f"steps-{number}.csv" if len(runs) > 1 else "steps.csv"
            write_output(folder / "tables" / name, csv_text([run.steps.columns, *run.steps.itertuples(index=False)]))
    with styled():
        for plot in plots(runs, rows[rows.error == ""], labels):
            files = {kind: rendered(plot.figure, kind) for kind in ("svg", "pdf")}
            for kind, content in files.items():
                write_output(folder / "figures" / f"{plot.name}.{kind}", content)
            figures.append({**plot._asdict(), "svg": base64.b64encode(files["svg"]).decode()})
    names = run_names(runs)
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    page = templates.get_template("report.html.jinja").render(
        title=" and ".join(names) if len(runs) > 1 else runs[0].manifest["name"],
        answers=[f"{name}: " * (len(runs) > 1) + " ".join(answer(run)) for name, run in zip(names, runs, strict=True)],
        provenance=provenance(rows),
        media=list(rows.medium.unique()),
        synthetic=any("synthetic" in data for data in rows.data),
        notes=[
            f"{name}: " * (len(runs) > 1) + note for name, run in zip(names, runs, strict=True) for note in run.notes
        ],
        unmet=[sentence for run in runs for sentence in run.unmet][:20],
        tables=tables,
        most_rows=_MOST_ROWS,
        figures=figures,
        runs=[
            {**run.manifest, "name": name, "command": _command(run), "file": settings_text(run.manifest["experiment"])}
            for name, run in zip(names, runs, strict=True)
        ],
    )
    write_output(folder / "report.html", page)
    return folder / "report.html"


def _command(run: Run) -> str:
    words = ["galvanic", "run", str(run.folder / "experiment.toml")]
    for origin in dict.fromkeys(run.manifest["experiment"].get("plugins", {}).values()):
        words += ["--plugin", origin]
    if "replay_of" in run.manifest:
        words += ["--replay", run.manifest["replay_of"]]
    elif "bench" in run.manifest:
        words += ["--bench", "BENCH.toml"]
    return shlex.join([*words, "--out", "NEW_FOLDER"])
