"""Commands that run experiments and report on them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ... import testbed
from .common import Changes, ConfirmPerson, Out, SettingsFile, SettingsOption, changes_from, log

if TYPE_CHECKING:
    from ..results.run import Run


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
) -> None:
    """Send ECG through a body and score what arrives.

    It runs one point, or the sweep that the settings hold. The same command resumes an interrupted run.
    """
    if dry_run:
        from ..experiment.checking import label
        from ..results.tables import Table, cell_text

        if bench:
            log.warning("--dry-run does not look at the bench. A run checks every burst before it sends the first")
        points = testbed.plan(file, changes_from(changes))
        rows = [[str(number), *map(cell_text, label(point).values())] for number, point in enumerate(points, 1)]
        title = f"{len(points)} point{'s' * (len(points) > 1)}"
        print(Table("points", title, ["point", *points[0]], rows, len(rows[0])).text(), end="")
        return
    where: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "bench": bench, "replay": replay}
    _show(testbed.run(file, changes_from(changes), out=out, person_confirmed=confirm_person, **where))


def demo(out: Out = None) -> None:
    """The least current that three bodies need, on synthetic ECG and offline."""
    _show(testbed.demo(out))


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run folders.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default the run folder, or one beside it.")
    ] = None,
) -> None:
    """Rebuild a run's report, or compare runs."""
    page = testbed.build_report(*folders, out=out)
    _print_tables([testbed.load_run(folder) for folder in folders], page)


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


def _show(finished: "Run") -> None:
    _print_tables([finished], finished.folder / "report.html")
    for sentence in finished.unmet[:20]:
        log.error("%s", sentence)
    if finished.unmet or not finished.is_complete:
        raise typer.Exit(1)


def _print_tables(runs: list["Run"], page: Path) -> None:
    from ..results.summary import search_tables, summary_tables

    for note in (note for each in runs for note in each.notes):
        log.warning("%s", note)
    tables = search_tables(runs) if all(each.search for each in runs) else summary_tables(runs)
    print(*(table.text() for table in tables), f"Report: {page}", sep="\n", flush=True)


COMMANDS = (run, demo, report, examples, plugins)
