"""Commands that run experiments and report on them."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ... import testbed
from .common import AsJson, Changes, ConfirmPerson, Out, SettingsFile, SettingsOption, changes_from, log
from .messages import encodable

if TYPE_CHECKING:
    from ..results.run import Run
    from ..results.tables import Table

AllTables = Annotated[bool, typer.Option("--all-tables", help="Print the report's other tables too.")]
Figures = Annotated[list[str] | None, typer.Option("--figure", metavar="COLUMN", help="A result column. Repeatable.")]


def run(
    file: SettingsFile = None,
    changes: Changes = None,
    out: Out = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Local cores to use. By default, all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = None,
    bench: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Send through these instruments.")] = None,
    confirm_person: ConfirmPerson = False,
    replay: Annotated[Path | None, typer.Option(metavar="DIR", help="Use that bench run's captures.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the settings and show the points.")] = False,
    all_tables: AllTables = False,
) -> None:
    """Send ECG through a body and score what arrives.

    It runs one point, or the sweep that the settings hold. The same command resumes an interrupted run.
    """
    if dry_run:
        from ..experiment.checking import label
        from ..experiment.names import capitalized, name_of
        from ..results.figure_texts import setting_text
        from ..results.tables import Table

        if bench:
            log.warning("--dry-run does not look at the bench. A run checks every burst before it sends the first")
        points = testbed.plan(file, changes_from(changes))
        rows = [
            [str(number), *map(setting_text, point, label(point).values())] for number, point in enumerate(points, 1)
        ]
        title = f"{len(points)} point{'s' * (len(points) > 1)}"
        headings = [capitalized(name_of(key)) for key in ["point", *points[0]]]
        print(_text_of(Table("points", title, headings, rows, len(headings))), end="")
        return
    where: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "bench": bench, "replay": replay}
    _show(testbed.run(file, changes_from(changes), out=out, person_confirmed=confirm_person, **where), all_tables)


def demo(out: Out = None, all_tables: AllTables = False) -> None:
    """The least current that three bodies need, on synthetic ECG and offline."""
    _show(testbed.demo(out), all_tables)


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default the run folder, or one beside it.")
    ] = None,
    figure: Figures = None,
    columns: Annotated[list[str] | None, typer.Option(metavar="A,B", help="The first table's result columns.")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Of the page and of its first table.")] = None,
    width: Annotated[
        str, typer.Option(metavar="SIZE", help="Of plots and LaTeX tables: an IEEE column or page, or such as 8.5cm.")
    ] = "page",
    all_tables: AllTables = False,
) -> None:
    """Rebuild a run's report, or lay several runs side by side.

    --figure chooses what is plotted.
    """
    page = testbed.build_report(*folders, out=out, figure=figure, columns=columns, title=title, width=width)
    _print_results([testbed.load_run(folder) for folder in folders], page, all_tables, figure, columns, title)


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR [DIR]", help="One run folder, or two.")],
    figure: Figures = None,
    baseline: Annotated[int | None, typer.Option(metavar="N", help="Compare with this point alone, from 1.")] = None,
    as_json: AsJson = False,
) -> None:
    """Test the differences between a run's points, or between two runs.

    Each has a 95 % interval and a p-value, paired over people and corrected for the number of pairs.
    """
    from ..results.comparison import comparisons
    from ..results.summary import difference_table

    if not as_json:
        print(_text_of(difference_table(comparisons(folders, figure, baseline))), end="")
        return
    rows = testbed.compare(*folders, figures=figure, baseline=baseline).to_dict("records")
    for row in rows:
        row |= {name: None for name, value in row.items() if isinstance(value, float) and not math.isfinite(value)}
    print(json.dumps(rows, indent=1))


def examples(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("examples")) -> None:
    """Copy the example experiments and the example plug-in into a folder."""
    print(*testbed.copy_examples(folder), folder / "plugin", sep="\n")


def plugins(
    check: Annotated[bool, typer.Option("--check", help="Try each plug-in's methods on synthetic ECG.")] = False,
    settings: SettingsOption = None,
    changes: Changes = None,
) -> None:
    """List the methods, devices and readers that can be named, with their options."""
    from ..results.tables import Table, cell_text

    found = testbed.list_plugins(check=check, settings=settings, changes=changes_from(changes))
    if check and not (found := [entry for entry in found if entry.problem is not None]):
        raise ValueError("no plug-in with a method is loaded, so there is nothing to check. Pass --plugin FILE.py.")
    rows = [
        [entry.kind, entry.name, entry.origin, cell_text(entry.options), *["FAILED" if entry.problem else "ok"] * check]
        for entry in found
    ]
    headings = ["Kind", "Name", "From", "Options", *["Check"] * check]
    print(Table("plugins", "", headings, rows, len(headings)).text(), end="")
    for entry in found:
        if entry.problem:
            log.error("%s: %s", entry.name, entry.problem)
    raise typer.Exit(any(entry.problem for entry in found))


def _show(finished: "Run", all_tables: bool) -> None:
    _print_results([finished], finished.folder / "report.html", all_tables)
    for sentence in finished.unmet[:20]:
        log.error("%s", sentence)
    if finished.unmet or not finished.is_complete:
        raise typer.Exit(1)


def _print_results(
    runs: list["Run"],
    page: Path,
    all_tables: bool,
    figure: list[str] | None = None,
    columns: list[str] | None = None,
    title: str | None = None,
) -> None:
    from ..experiment.columns import chosen_columns
    from ..results.answer import answer
    from ..results.summary import summary_tables
    from ..results.tables import wrap

    for note in (note for each in runs for note in each.notes):
        log.warning("%s", note)
    tables = summary_tables(runs, chosen_columns(columns), title)
    print(*map(_text_of, tables if all_tables else tables[:1]), sep="\n")
    sentences = answer(runs[0], *chosen_columns(figure)[:1]) if len(runs) == 1 else []
    lines = [line for sentence in sentences for line in wrap(encodable(sentence, sys.stdout))]
    print(*lines, f"Report: {page}", sep="\n", flush=True)


def _text_of(table: "Table") -> str:
    """Symbols are spelled out before the columns are aligned."""
    headings, *rows = ([encodable(cell, sys.stdout) for cell in row] for row in (table.headings, *table.rows))
    return encodable(replace(table, headings=headings, rows=rows).text(narrow=True), sys.stdout)


COMMANDS = (run, demo, report, compare, examples, plugins)
