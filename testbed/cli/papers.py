"""The command that reproduces a paper."""

from pathlib import Path
from typing import Annotated

import typer

from ... import testbed
from .common import Changes, Out, SettingsOption, changes_from


def reproduce(
    name: Annotated[str, typer.Argument(help="ferst, na-iomba, tan, ecoil or deepfilter.")],
    table: Annotated[
        list[str] | None,
        typer.Option(metavar="N", help="Only this table or plot, such as 4 or figure-7. Repeatable."),
    ] = None,
    people: Annotated[
        int | None, typer.Option(metavar="N", help="Only the first N people of each database, which is quicker.")
    ] = None,
    settings: SettingsOption = None,
    changes: Changes = None,
    out: Out = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Local cores to use. By default, all, up to 8.")] = None,
    weights: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The DeepFilter benchmark's weights. Missing ones are trained.")
    ] = None,
) -> None:
    """A paper's tables and plots beside ours.

    Settings are laid over the paper's own. The same command resumes an interrupted reproduction from its last
    finished stage.
    """
    tables = testbed.reproduce(
        name,
        out,
        weights=weights,
        table=table,
        people=people,
        settings=settings,
        changes=changes_from(changes),
        jobs=jobs,
    )
    print(*(one.text() for one in tables), sep="\n", end="")


COMMANDS = (reproduce,)
