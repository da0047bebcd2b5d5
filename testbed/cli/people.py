"""Commands on single recordings."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ... import testbed
from .common import AsJson, log, new_group, reads_files

key_app = new_group("Derive a key from a recording, and get it back from another.")
File = Annotated[Path, typer.Argument(metavar="FILE", help="An ECG recording.")]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The person.")]
Gallery = Annotated[Path, typer.Option(metavar="FILE", help="The gallery of enrolled people.")]
Threshold = Annotated[float | None, typer.Option(help="The score to exceed, in place of the gallery's.")]
Replace = Annotated[bool, typer.Option("--replace", help="Replace what is there.")]
Helper = Annotated[Path, typer.Option(metavar="FILE", help="The public helper file.")]
Pin = Annotated[
    str, typer.Option(envvar="GALVANIC_PIN", show_default=False, help="A PIN to mix in; - asks for it unseen.")
]
SecretFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A device's secret to mix in.")]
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


@key_app.command("enroll")
@reads_files
def enroll_key(
    file: File,
    helper: Helper,
    pin: Pin = "",
    secret_file: SecretFile = None,
    population: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Other people on this device, from key population.")
    ] = None,
    impostor_pct: Annotated[
        float, typer.Option(help="The share of others to let in. Less is stronger, and comes back less often.")
    ] = 0.05,
    replace: Replace = False,
    options: Any = None,
) -> None:
    """Print a new key, and write the helper file that brings it back."""
    secret = _secret(pin, secret_file, confirm=True)
    key = testbed.enroll_key(
        file, helper, secret=secret, options=options, replace=replace, population=population, impostor_pct=impostor_pct
    )
    print(key.hex())
    guesses = testbed.load_key_population(population).guesses(impostor_pct)
    whose = "that population's keys" if population else "such keys, on the worst public database,"
    strength = f"half of {whose} fell within about {guesses:,} guesses"
    if secret:
        log.info("the key is as strong as its secret, and little more: with no secret, %s", strength)
    else:
        log.warning("anyone with the helper file can guess this key: %s. Add --pin or --secret-file", strength)


@key_app.command("population")
@reads_files
def key_population(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="ECG of 20 or more people who will not enrol.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="For key enroll --population.")],
    options: Any = None,
) -> None:
    """Fit keys to a device, on other people whom it recorded, and say how many guesses they withstand."""
    fitted = testbed.fit_key_population(folder, out, options=options)
    print(f"Wrote {out}, from {fitted.people} people. With no secret, and an attacker who knows only those:")
    print("--impostor-pct  median guesses")
    for pct in fitted.guesses_bits:
        print(f"{pct:14g}  {fitted.guesses(pct):14,}")


@key_app.command("recover")
@reads_files
def recover_key(file: File, helper: Helper, pin: Pin = "", secret_file: SecretFile = None, options: Any = None) -> None:
    """Print exactly the enrolled key, or exit 1."""
    key = testbed.recover_key(file, helper, secret=_secret(pin, secret_file), options=options)
    if key is None:
        raise RuntimeError("no key: this recording, or the PIN, does not match the helper file. Try another recording.")
    print(key.hex())


def _secret(pin: str, file: Path | None, *, confirm: bool = False) -> bytes:
    if pin == "-":
        pin = typer.prompt("PIN", hide_input=True, confirmation_prompt=confirm, err=True)
    return pin.encode() + (file.read_bytes() if file else b"")


COMMANDS = (enroll, verify, identify, calibrate, forget_updates, inspect)
