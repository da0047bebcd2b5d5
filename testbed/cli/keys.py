"""Commands for keys."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ... import testbed
from .common import File, Replace, log, new_group, reads_files

app = new_group("Derive a key from ECG, and get it back from a later recording.")
Helper = Annotated[Path, typer.Option(metavar="FILE", help="The public helper file.")]
Pin = Annotated[
    str, typer.Option(envvar="GALVANIC_PIN", show_default=False, help="A PIN to mix in; - asks for it unseen.")
]
SecretFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A device's secret to mix in.")]


@app.command("enroll")
@reads_files
def enroll_key(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One person's ECG. Several days are best.")],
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
    if secret_file and not secret[1]:
        raise ValueError(f"{secret_file} is empty, so it would protect nothing. Put 16 or more random bytes in it.")
    key = testbed.enroll_key(
        files, helper, secret=secret, options=options, replace=replace, population=population, impostor_pct=impostor_pct
    )
    print(key.hex())
    strength = _strength(population, impostor_pct)
    if any(secret):
        log.info("the key is as strong as its secret, and little more: with no secret, %s", strength)
    else:
        log.warning("anyone with the helper file can guess this key: %s. Add --pin or --secret-file", strength)


@app.command("population")
@reads_files
def key_population(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="ECG of 20 or more people who will not enrol.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="For key enroll --population.")],
    options: Any = None,
) -> None:
    """Fit keys to a device, on other people whom it recorded, and say how many guesses they withstand."""
    fitted = testbed.fit_key_population(folder, out, options=options)
    print(f"Wrote {out}, from {fitted.people} people.")
    print("Guesses that find half of their keys with no secret, as the median over three seeds:")
    print("--impostor-pct         guesses")
    for pct in fitted.guesses_bits:
        print(f"{pct:14g}  {fitted.guesses(pct):14,}")
    print(f"{fitted.caveat or 'The attacker knows those people and public ECG. One who knows more needs fewer'}.")


@app.command("recover")
@reads_files
def recover_key(file: File, helper: Helper, pin: Pin = "", secret_file: SecretFile = None, options: Any = None) -> None:
    """Print exactly the enrolled key, or exit 1."""
    key = testbed.recover_key(file, helper, secret=_secret(pin, secret_file), options=options)
    if key is None:
        raise RuntimeError("no key: this recording, or the PIN, does not match the helper file. Try another recording.")
    print(key.hex())


def _strength(population: Path | None, impostor_pct: float) -> str:
    others = testbed.load_key_population(population)
    whose = "that population's keys" if population else "such keys, on the worst public database,"
    guesses, lowest_pct = others.guesses(impostor_pct), min(others.guesses_bits)
    fell = f"within about {guesses:,} guesses" if guesses > 1 else "to the first guess"
    if impostor_pct < lowest_pct:
        fell += f" at --impostor-pct {lowest_pct:g}, the lowest that was measured"
    return f"half of {whose} fell {fell}" + (f". {others.caveat}" if others.caveat else " (the median over seeds)")


def _secret(pin: str, file: Path | None, *, confirm: bool = False) -> tuple[str, bytes]:
    if pin == "-":
        pin = typer.prompt("PIN", hide_input=True, confirmation_prompt=confirm, err=True)
    return pin, file.read_bytes() if file else b""
