"""Commands on single recordings."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ... import testbed
from .common import AsJson, File, Replace, log, reads_files

Name = Annotated[str, typer.Argument(metavar="NAME", help="The person.")]
Gallery = Annotated[Path, typer.Option(metavar="FILE", help="The gallery of enrolled people.")]
Threshold = Annotated[float | None, typer.Option(help="The score to exceed, in place of the gallery's.")]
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
    options: Any = None,
) -> None:
    """Add a person to a gallery."""
    people = testbed.enroll(gallery, name, *files, options=options, replace=replace, add=add)
    print(f"Enrolled {name}. {gallery} holds {len(people)}.")


@reads_files
def verify(
    name: Name,
    file: File,
    gallery: Gallery = GALLERY,
    threshold: Threshold = None,
    update: Annotated[bool, typer.Option("--update", help="After a confident match, add it to the template.")] = False,
    options: Any = None,
) -> None:
    """Check that a recording is of that person. It exits 1 if not."""
    match = testbed.verify(gallery, name, file, options=options, threshold=threshold, update=update)
    print(f"{'accepted' if match.accepted else 'rejected'}: score {match.score:.3f}, threshold {match.threshold:.3f}")
    if update:
        log.info("the template was updated" if match.updated else "no update: that takes a new, confident match")
    raise typer.Exit(not match.accepted)


@reads_files
def identify(file: File, gallery: Gallery = GALLERY, threshold: Threshold = None, options: Any = None) -> None:
    """Name the person in a recording. It exits 1 for a stranger."""
    best, *others = testbed.identify(gallery, file, options=options, threshold=threshold)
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
    false_accept_pct: Annotated[float, typer.Option(help="The most strangers to let in.")] = 1.0,
    options: Any = None,
) -> None:
    """Set a gallery's threshold for a share of false accepts."""
    found = testbed.calibrate(gallery, others, false_accept_pct=false_accept_pct, options=options)
    print(f"threshold {found.threshold:.3f}: at most {false_accept_pct:g} % of strangers, by {found.people} people")


def forget_updates(name: Name, gallery: Gallery = GALLERY) -> None:
    """Undo what verify --update added to a person's template."""
    print(f"Dropped {testbed.forget_updates(gallery, name)} of {name}'s recordings. The enrolled ones stay.")


COMMANDS = (enroll, verify, identify, calibrate, forget_updates, inspect)
