"""What a report shows, and in which order."""

import base64
import contextlib
import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import jinja2
import pandas as pd

from ...experiment.columns import COMPARED
from ...experiment.documents import settings_text
from ...parallel import shared_map
from ..answer import answer
from ..comparison import Comparison, cautions, compared, pairs_of
from ..run import Run, run_names, windows
from ..summary import combined, difference_table, provenance, summary_tables
from ..tables import csv_text, write_output
from . import Choices
from .plots import plots
from .style import drawn

_MOST_ROWS, _MOST_PAIRS, _FEW_PAIRS = 300, 15, 3  # on the page
_MOST_PROBES = {"outcomes": 20_000, "people": 500_000}  # of a run whose report has these tables


def write_report(runs: Sequence[Run], folder: Path, choices: Choices) -> list[str]:
    """Write report.html, figures/ and tables/ for one run, or for several side by side, and list the files."""
    for run in runs:
        if not run.rows:
            raise ValueError(f"{run.folder} has no finished point yet. Run the command that started it again.")
    rows, labels = combined(runs)
    names, first_figure = run_names(runs), next(iter(choices.figures), None)
    prefixes = [f"{name}: " * (len(runs) > 1) for name in names]
    notes = [prefix + note for prefix, run in zip(prefixes, runs, strict=True) for note in run.notes]
    tables = summary_tables(runs, choices.columns, choices.title)
    with contextlib.suppress(ValueError):  # there is nothing to compare
        if differences := _differences(runs, choices):
            tables.insert(1, difference_table(differences))
            notes += cautions(differences)

    files: dict[str, str | bytes] = {}
    for table in tables:
        own = table.files(choices.width_in, f"{folder.resolve().name}-{table.name}")
        files |= {f"tables/{name}": text for name, text in own.items()}
    long_tables = dict(_long_tables(runs))
    files |= long_tables

    chosen = list(plots(runs, rows[rows.error == ""], labels, choices))
    figures = []
    drawings = shared_map(partial(drawn, width_in=choices.width_in), [plot.draw for plot in chosen], "drawing plots")
    for plot, drawing in zip(chosen, drawings, strict=True):
        files |= {f"figures/{plot.name}.{kind}": content for kind, content in drawing.items()}
        figures.append({**plot._asdict(), "svg": base64.b64encode(drawing["svg"]).decode()})

    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    files["report.html"] = templates.get_template("report.html.jinja").render(
        title=choices.title or (" and ".join(names) if len(runs) > 1 else runs[0].manifest["name"]),
        answers=[prefix + " ".join(answer(run, first_figure)) for prefix, run in zip(prefixes, runs, strict=True)],
        provenance=provenance(rows),
        media=list(rows.medium.unique()),
        synthetic=any("synthetic" in data for data in rows.data),
        notes=notes,
        unmet=[sentence for run in runs for sentence in run.unmet][:20],
        tables=tables,
        long_tables=list(long_tables),
        most_rows=_MOST_ROWS,
        figures=figures,
        width_in=choices.width_in,
        runs=[
            {**run.manifest, "name": name, "command": _command(run), "file": settings_text(run.manifest["experiment"])}
            for name, run in zip(names, runs, strict=True)
        ],
    )
    for name, content in files.items():
        write_output(folder / name, content)
    return list(files)


def _differences(runs: Sequence[Run], choices: Choices) -> list[Comparison]:
    """Every figure's for a few pairs of points. For more, only those of the figures that were chosen or expected."""
    pairs = pairs_of(runs)
    if len(pairs) > _MOST_PAIRS or any(map(windows, runs)):  # a window has no one value to subtract
        return []
    if len(pairs) <= _FEW_PAIRS or runs[0].search:
        return compared(pairs)
    wanted = [column for column in choices.figures or runs[0].expect if column in COMPARED]
    return compared(pairs, wanted or "rank1_pct")


def _long_tables(runs: Sequence[Run]) -> Iterator[tuple[str, str]]:
    """Those that are for a spreadsheet, and too long for the page."""
    for number, run in enumerate(runs, 1):
        frames: dict[str, pd.DataFrame] = {"steps": run.steps}
        for name, attribute in (("people", "by_person"), ("outcomes", "outcomes")):
            if run.table.probes.sum() <= _MOST_PROBES[name]:
                frames[name] = getattr(run, attribute)
        for name, frame in frames.items():
            if len(frame):
                cells = frame.to_numpy(object, na_value="").tolist()
                yield f"tables/{name}{f'-{number}' * (len(runs) > 1)}.csv", csv_text([frame.columns, *cells])


def _command(run: Run) -> str:
    words = ["galvanic", "run", str(run.folder / "experiment.toml")]
    for origin in dict.fromkeys(run.manifest["experiment"].get("plugins", {}).values()):
        words += ["--plugin", origin]
    if "replay_of" in run.manifest:
        words += ["--replay", run.manifest["replay_of"]]
    elif "bench" in run.manifest:
        words += ["--bench", "BENCH.toml"]
    return shlex.join([*words, "--out", "NEW_FOLDER"])
