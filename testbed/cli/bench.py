"""Commands for a bench."""

import contextlib
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ... import testbed
from .common import Changes, ConfirmPerson, SettingsFile, SettingsOption, changes_from, log, new_group, reads_files

app = new_group("Check, use or emulate a lab bench. Read docs/bench.md before wiring anything.")
Bench = Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")]
Seconds = Annotated[float, typer.Option(help="How long to record.")]
Dialogue = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the commands and replies, for a bug report.")]


def _output(kind: str) -> Any:
    return typer.Option(metavar=f"FILE.{kind}", help="The file to write.")


@app.command()
def emulate(
    write: Annotated[Path, typer.Option(metavar="FILE.toml", help="The bench file to write once it is up.")],
    file: SettingsFile = None,
    changes: Changes = None,
    subjects: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="The true bodies of the people whom a study connects.")
    ] = None,
    generator: Annotated[
        Literal["keysight", "rigol", "siglent"], typer.Option(help="The generator to emulate.")
    ] = "keysight",
    scope: Annotated[
        Literal["keysight", "rigol", "siglent", "keysight-small", "rigol-dho"],
        typer.Option(help="The scope to emulate."),
    ] = "rigol",
    device: Annotated[
        Literal["red-pitaya", "red-pitaya-gen2"] | None, typer.Option(help="In place of the generator and the scope.")
    ] = None,
    vna: Annotated[Literal["v2", "text", "old-text"], typer.Option(help="The NanoVNA's protocol.")] = "v2",
    transport: Annotated[
        Literal["socket", "vxi11"], typer.Option(help="Serve ::SOCKET addresses, or ::INSTR ones.")
    ] = "socket",
    current_sensor: Annotated[
        Literal["probe", "series-resistor", "none"], typer.Option(help="What measures the drive current.")
    ] = "probe",
) -> None:
    """Serve an emulated bench on this computer until stopped."""
    from ...pipeline.storage import check_replaceable, write_atomically
    from ..experiment.documents import settings_text

    check_replaceable(write, "[emulator]")
    instruments = {"generator": generator, "scope": scope, "device": device, "vna": vna, "transport": transport}
    sensor = None if current_sensor == "none" else current_sensor
    changed = changes_from(changes) | ({"data.subjects": subjects} if subjects else {})
    with testbed.emulate_bench(file, changed, current_sensor=sensor, **instruments) as bench:
        write_atomically(
            write,
            "# An emulated bench. It works while galvanic bench emulate runs.\n" + settings_text(bench.bench_file()),
        )
        log.info("the emulated bench is up: use --bench %s. Ctrl-C stops it", write)
        with contextlib.suppress(KeyboardInterrupt, SystemExit):  # being stopped is how it is meant to end
            while True:
                time.sleep(3600)


@app.command()
def check(bench: Bench, dialogue: Dialogue = None, confirm_person: ConfirmPerson = False) -> None:
    """Identify each instrument, send a small tone, and say what is wrong."""
    _show_findings(partial(testbed.check_bench, bench, person_confirmed=confirm_person), dialogue)


@app.command()
def contract(bench: Bench, dialogue: Dialogue = None) -> None:
    """Run the checks that every shipped device passes, through a phantom or an attenuator."""
    _show_findings(partial(testbed.check_device, bench), dialogue)


def _show_findings(find: Callable[..., list[Any]], dialogue: Path | None) -> None:
    from ...pipeline.storage import check_replaceable, write_atomically

    lines = ["# The dialogue of galvanic bench check"]
    if dialogue:
        check_replaceable(dialogue, lines[0])
    try:
        findings = find(record=lines.append)
    finally:
        if dialogue:
            write_atomically(dialogue, "\n".join(lines) + "\n")
    for finding in findings:
        print(f"{'ok' if finding.ok else 'FAILED':8}{finding.subject:11}{finding.message}")
    raise typer.Exit(not all(finding.ok for finding in findings))


@app.command()
def measure(
    bench: Bench,
    out: Annotated[Path, _output("s2p")] = Path("channel.s2p"),
    method: Annotated[
        Literal["auto", "vna", "sounding"], typer.Option(help="auto takes the VNA if there is one.")
    ] = "auto",
    low: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            help="The lowest frequency in Hz. By default 50e3 with a VNA, or else 10e3, or 1e3 on a slow device.",
        ),
    ] = None,
    high: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The highest frequency in Hz. By default 1e6, or the device's limit."),
    ] = None,
    swap: Annotated[bool, typer.Option(help="Ask for the two pairs' leads to be swapped, and measure both.")] = True,
    settings: SettingsOption = None,
    changes: Changes = None,
    confirm_person: ConfirmPerson = False,
) -> None:
    """Measure the channel into a Touchstone file, for link.model or link.design_body."""
    from ..tools.channel import response_table

    _keep(out)
    response = testbed.measure_channel(
        bench,
        settings,
        changes_from(changes),
        out=out,
        method=method,
        low_hz=low,
        high_hz=high,
        swap=swap,
        person_confirmed=confirm_person,
    )
    print(response_table(response, f"Measured into {out}", max(1, len(response.gain) // 10)).text(), end="")
    for assumption in response.assumptions:
        print(f"Assumed: {assumption}")


@app.command()
def devices() -> None:
    """List the sound devices that a bench file can name."""
    from ...instruments import sound_devices
    from ..results.tables import Table

    found = sound_devices()
    if not found:
        raise RuntimeError("there is no sound device. Plug one in, or start the sound server.")
    rows = [[str(each.number), each.name, each.system, str(each.outputs), str(each.inputs)] for each in found]
    print(Table("devices", "", ["number", "name", "system", "outputs", "inputs"], rows, labels=3).text(), end="")


@app.command()
def calibrate(bench: Bench, out: Annotated[Path, _output("toml")], confirm_person: ConfirmPerson = False) -> None:
    """Measure a sound card through a cable, and write a bench file that corrects for its response."""
    _keep(out)
    card = testbed.calibrate_card(bench, out, person_confirmed=confirm_person).sound_card
    for each in card.loop_back if card else []:
        band = f"{each.frequency_hz[0]:g} to {each.frequency_hz[-1]:g} Hz"
        print(f"input {each.channel}: {min(each.gain_db):+.2f} to {max(each.gain_db):+.2f} dB from {band}")
    print(f"Use {out} as the bench file, and leave the card's gains as they are.")


@app.command()
def listen(
    bench: Bench,
    out: Annotated[Path, _output("csv")],
    seconds: Seconds = 0.1,
    settings: SettingsOption = None,
    changes: Changes = None,
) -> None:
    """Record what reaches the receiving pads while nothing is sent."""
    _keep(out)
    volts = testbed.record_interference(bench, seconds, settings, changes_from(changes), out=out)
    print(f"{out}: {volts.duration_s:.3g} s at {volts.sample_rate_hz:.0f} Sa/s, {1e6 * volts.samples.std():.3g} uV rms")


@app.command()
def record(bench: Bench, out: Annotated[Path, _output("csv")], seconds: Seconds = 30.0) -> None:
    """Record ECG from a serial board."""
    _keep(out)
    log.info("recording for %g s", seconds)
    ecg = testbed.record_ecg(bench, seconds, out)
    print(f"{out}: {len(ecg.samples)} samples at {ecg.sample_rate_hz:.5g} Hz, {ecg.gaps.sum()} of them missing")


@app.command()
@reads_files
def export(
    bench: Bench,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An ECG recording.")],
    out: Annotated[Path, _output("csv")],
    start: Annotated[float, typer.Option(min=0, help="Seconds into the recording.")] = 0.0,
    seconds: Annotated[float, typer.Option(min=0, help="How much of the recording to send.")] = 10.0,
    output_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The generator's sample rate. By default, one that suits.")
    ] = None,
    max_samples: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The size of the generator's memory, in samples.")
    ] = None,
    settings: SettingsOption = None,
    changes: Changes = None,
    confirm_person: ConfirmPerson = False,
    options: Any = None,
) -> None:
    """Write a burst to play by hand, on instruments that have no driver."""
    _keep(out, out.with_suffix(".sent"))
    ecg = testbed.read_ecg(file, options).between(start, start + seconds)
    how: dict[str, Any] = {
        "sample_rate_hz": output_rate,
        "max_samples": max_samples,
        "person_confirmed": confirm_person,
    }
    sent = testbed.export_burst(ecg, bench, out, settings, changes_from(changes), **how)
    print(out, sent, sep="\n")


@app.command()
@reads_files
def demodulate(
    capture: Annotated[Path, typer.Argument(metavar="CAPTURE", help="The scope's export.")],
    sent: Annotated[Path, typer.Option(metavar="FILE.sent", help="What bench export wrote beside the burst.")],
    out: Annotated[Path, _output("csv")],
    options: Any = None,
) -> None:
    """Get the ECG back from the capture of an exported burst."""
    from ..tools.bench import write_series

    _keep(out)
    ecg, delivery = testbed.demodulate_capture(capture, sent, options)
    write_series(out, "ecg", ecg.samples, ecg.sample_rate_hz)
    quality = delivery.quality
    figures = f"gain {quality.gain_db:.1f} dB, link SNR {quality.snr_db:.1f} dB, EVM {quality.evm_pct:.2f} %"
    print(f"{out}: {figures}, {quality.lost_frames} of {quality.frames} frames lost")


def _keep(*paths: Path) -> None:
    """A measurement cannot be made again from anything, so one is never written over."""
    for path in paths:
        if path.exists():
            raise ValueError(f"{path} exists. Choose another --out, or delete it.")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()  # so that a folder that cannot be written shows beforehand
