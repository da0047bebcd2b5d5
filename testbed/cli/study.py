"""The command for a study on people."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ... import testbed
from .common import Changes, ConfirmPerson, SettingsOption, changes_from, log


def _people(help: str) -> Any:
    return typer.Option(metavar="NAME", help=f"{help} Repeatable.")


def study(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")],
    subjects: Annotated[
        Path | None, typer.Argument(metavar="SUBJECTS.csv", help="A row for each person and session.")
    ] = None,
    bench: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Measure with these instruments.")] = None,
    settings: SettingsOption = None,
    changes: Changes = None,
    session: Annotated[str | None, typer.Option(metavar="NAME", help="Take only the rows of this session.")] = None,
    skip: Annotated[list[str] | None, _people("Leave this person for another time.")] = None,
    repeat: Annotated[list[str] | None, _people("Measure this person again.")] = None,
    withdraw: Annotated[list[str] | None, _people("Delete this person with all their files, and then stop.")] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the channels there, without ECG or names.")
    ] = None,
    seconds: Annotated[float, typer.Option(help="The seconds of ECG to record and send in each session.")] = 30.0,
    swap: Annotated[bool, typer.Option(help="Ask for the two pairs' leads to be swapped, and measure both.")] = False,
    confirm_person: ConfirmPerson = False,
) -> None:
    """Compare each person's measured channel with the model of their body.

    With --bench it leads the operator through each person, and the same command resumes. Without, it takes the files
    that the table names. Read docs/guides/study.md first.
    """
    if not (subjects or withdraw or export):
        raise ValueError("name a subjects file, or a person to --withdraw, or a folder to --export to.")
    result = None
    for person in withdraw or ():
        result = testbed.withdraw_subject(out, person)
    if subjects and not withdraw:
        how: dict[str, Any] = {"bench": bench, "seconds": seconds, "swap": swap, "person_confirmed": confirm_person}
        how |= {"session": session, "skip": skip or (), "repeat": repeat or ()}
        result = testbed.study(subjects, settings, changes_from(changes), out=out, **how)
    elif bench or settings or changes or session or skip or repeat:
        log.warning("nothing is measured now, so only --out, --withdraw and --export count")
    if result:
        for note in result.notes:
            log.warning("%s", note)
        print(f"{result.text()}\nResults: {out / 'study.csv'}")
    if export:
        testbed.export_study(out, export)
        log.warning("the export keeps each person's sizes, and any sex and age. See that those identify nobody")
        print(f"Export: {export}")
