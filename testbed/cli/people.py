"""Commands on single recordings."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ... import testbed
from .common import AsJson, Changes, ConfirmPerson, File, Replace, SettingsOption, changes_from, log, reads_files

if TYPE_CHECKING:
    from ...pipeline.scoring.thresholds import Calibration

Name = Annotated[str, typer.Argument(metavar="NAME", help="The person.")]
Gallery = Annotated[Path, typer.Option(metavar="FILE", help="The gallery of enrolled people.")]
Threshold = Annotated[
    float | None,
    typer.Option(help="Decide by this cosine between whole recordings, in place of the gallery's own score."),
]
Bench = Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Send through these instruments.")]
GALLERY = Path("people.gallery")


@reads_files
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")], as_json: AsJson = False, options: Any = None
) -> None:
    """Show how a recording, a capture, a Touchstone file or a frequency response is read."""
    metadata = testbed.inspect_file(file, options)
    if as_json:
        print(json.dumps(metadata))
        return
    for name in ("warnings", "frequency_hz", "gain_db", "phase_deg"):  # logged already, or too long to show
        metadata.pop(name, None)
    for name, value in metadata.items():
        text = ", ".join(value) if isinstance(value, list) else f"{value:.7g}" if isinstance(value, float) else value
        print(f"{name:16}{text}")


@reads_files
def enroll(
    name: Name,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Their ECG: 20 s or more is best.")],
    gallery: Gallery = GALLERY,
    replace: Replace = False,
    add: Annotated[bool, typer.Option("--add", help="Add to their recordings, as from another day.")] = False,
    settings: SettingsOption = None,
    changes: Changes = None,
    options: Any = None,
) -> None:
    """Add a person to a gallery. Settings choose the [receiver] of a new one."""
    how: dict[str, Any] = {"settings": settings, "changes": changes_from(changes), "options": options}
    people = testbed.enroll(gallery, name, *files, replace=replace, add=add, **how)
    print(f"Enrolled {name}. {gallery} holds {len(people)}.")


@reads_files
def verify(
    name: Name,
    file: File,
    gallery: Gallery = GALLERY,
    threshold: Threshold = None,
    update: Annotated[bool, typer.Option("--update", help="After a confident match, add it to the template.")] = False,
    settings: SettingsOption = None,
    changes: Changes = None,
    bench: Bench = None,
    confirm_person: ConfirmPerson = False,
    options: Any = None,
) -> None:
    """Check that a recording is of that person. It exits 1 if not. With settings, it passes through the body."""
    route = route_from(settings, changes, bench, confirm_person)
    match = testbed.verify(gallery, name, file, options=options, threshold=threshold, update=update, **route)
    print(f"{'accepted' if match.accepted else 'rejected'}: score {match.score:.3f}, threshold {match.threshold:.3f}")
    if update:
        log.info("the template was updated" if match.updated else "no update: that takes a new, confident match")
    raise typer.Exit(not match.accepted)


@reads_files
def identify(
    file: File,
    gallery: Gallery = GALLERY,
    threshold: Threshold = None,
    settings: SettingsOption = None,
    changes: Changes = None,
    bench: Bench = None,
    confirm_person: ConfirmPerson = False,
    options: Any = None,
) -> None:
    """Name the person in a recording. It exits 1 for a stranger. With settings, it passes through the body."""
    route = route_from(settings, changes, bench, confirm_person)
    best, *others = testbed.identify(gallery, file, options=options, threshold=threshold, **route)
    print(best.name if best.accepted else "stranger")
    scores = ", ".join(f"{match.name} {match.score:.3f}" for match in [best, *others[:4]])
    log.info("best scores: %s; threshold %.3f", scores, best.threshold)
    raise typer.Exit(not best.accepted)


@reads_files
def calibrate(
    gallery: Gallery = GALLERY,
    others: Annotated[
        Path | None, typer.Option(metavar="DIR", help="More people, recorded with the same kind of device.")
    ] = None,
    false_accept_pct: Annotated[
        float | None, typer.Option(help="The share of strangers to let in. At first it is 1.")
    ] = None,
    options: Any = None,
) -> None:
    """Set a gallery's threshold for a share of false accepts."""
    found = testbed.calibrate(gallery, others, false_accept_pct=false_accept_pct, options=options)
    _print_calibration(found)


def migrate(
    gallery: Gallery = GALLERY,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here, and leave the gallery as it is.")
    ] = None,
    settings: SettingsOption = None,
    changes: Changes = None,
) -> None:
    """Move a gallery to a run's receiver, to another one, or to new weights, from the ECG that it holds."""
    _print_calibration(testbed.migrate(gallery, out=out, settings=settings, changes=changes_from(changes)))


def forget_updates(name: Name, gallery: Gallery = GALLERY) -> None:
    """Undo what verify --update added to a person's template."""
    print(f"Dropped {testbed.forget_updates(gallery, name)} of {name}'s recordings. The enrolled ones stay.")


def route_from(settings: Path | None, changes: list[str] | None, bench: Path | None, confirmed: bool) -> dict[str, Any]:
    return {"settings": settings, "changes": changes_from(changes), "bench": bench, "person_confirmed": confirmed}


def _print_calibration(found: "Calibration") -> None:
    rate = found.on_background if math.isnan(found.measured.pct) else found.measured
    where = " among synthetic people" if rate is found.on_background else ""
    interval = "" if math.isnan(rate.pct) else f" (95 % interval {rate.low_pct:.2g} to {rate.high_pct:.3g} %{where})"
    people = "1 person" if found.people == 1 else f"{found.people} people"
    print(f"threshold {found.threshold:.3f}: for {found.false_accept_pct:g} % of false accepts{interval}, by {people}")


COMMANDS = (enroll, verify, identify, calibrate, migrate, forget_updates, inspect)
