"""The command that keeps checking a stream, and what it shows."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ... import testbed
from .common import AsJson, Changes, ConfirmPerson, SettingsOption, reads_files
from .people import GALLERY, Bench, Gallery, Name, route_from

if TYPE_CHECKING:
    from ...pipeline.continuous import Status

_COLOURS = {"waiting": "yellow", "accepted": "green", "locked": "red"}
_TRACE_LINES, _WIDEST = 8, 120
_BLANK = 0x2800  # of the Braille block, whose characters are cells of 4 by 2 dots
_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


@reads_files
def live(
    name: Name,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A recording. By default, the bench's board or standard input."),
    ] = None,
    gallery: Gallery = GALLERY,
    settings: SettingsOption = None,
    changes: Changes = None,
    bench: Bench = None,
    confirm_person: ConfirmPerson = False,
    fast: Annotated[bool, typer.Option("--fast", help="Play the recording at once.")] = False,
    as_json: AsJson = False,
    options: Any = None,
) -> None:
    """Keep checking that a stream is that person's. It exits 0 only if it ends accepted.

    The stream may be sampled at 40 to 50,000 Hz, whatever the rate of the enrolment was. Under about 100 Hz, people are
    hard to match.
    """
    route = route_from(settings, changes, bench, confirm_person)
    statuses = testbed.live(gallery, name, file, fast=fast, options=options, **route)
    show = _as_json if as_json else _on_screen if sys.stdout.isatty() else _as_changes
    state = "waiting"
    for status in show(statuses, name):
        state = status.state
    raise typer.Exit(state != "accepted")


def _as_json(statuses: Iterable["Status"], name: str) -> Iterator["Status"]:
    for status in statuses:
        fields = {"time_s": round(status.time_s, 2), "state": status.state, "score": round(status.score, 3)}
        rate_bpm = status.heart_rate_bpm and round(status.heart_rate_bpm)
        print(json.dumps(fields | {"heart_rate_bpm": rate_bpm}), flush=True)
        yield status


def _as_changes(statuses: Iterable["Status"], name: str) -> Iterator["Status"]:
    last = None
    for status in statuses:
        if last is None or status.state != last.state:
            print(f"{status.time_s:7.0f} s  {status.state}", flush=True)
        yield (last := status)
    if last:
        print(f"{last.time_s:7.0f} s  ended {last.state}")


def _on_screen(statuses: Iterable["Status"], name: str) -> Iterator["Status"]:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as screen:
        for status in statuses:
            rate = f"{status.heart_rate_bpm:.0f} bpm" if status.heart_rate_bpm else "no heartbeat"
            heading = Text.assemble(
                (f" {status.state.upper():8} ", f"bold reverse {_COLOURS[status.state]}"),
                f"  {name}   {rate}   score {status.score:.2f}   {status.time_s:.0f} s\n",
            )
            trace = _trace(status, min(screen.console.width, _WIDEST))
            screen.update(heading + Text(trace, no_wrap=True), refresh=True)
            yield status


def _trace(status: "Status", columns: int) -> str:
    """The last seconds, with the newest at the right. Each column of dots spans its samples' least to most."""
    import numpy as np

    from ...pipeline.continuous import WINDOW_S

    shown = np.full(round(WINDOW_S * status.trace.sample_rate_hz), np.nan)
    shown[len(shown) - len(status.trace.samples) :] = status.trace.samples
    dots = np.zeros((4 * _TRACE_LINES, 2 * columns), bool)
    if np.isfinite(shown).any():
        span = np.nanmax(shown) - np.nanmin(shown) or 1
        heights = np.rint((np.nanmax(shown) - shown) / span * (len(dots) - 1))
        starts = np.linspace(0, len(shown), dots.shape[1], endpoint=False).astype(int)
        following = heights[np.append(starts[1:], -1)]
        tops = np.fmin(np.fmin.reduceat(heights, starts), following)
        bottoms = np.fmax(np.fmax.reduceat(heights, starts), following)
        lines = np.arange(len(dots))[:, None]
        dots = (lines >= tops) & (lines <= bottoms)
    cells = np.einsum("ldcs,ds->lc", dots.reshape(_TRACE_LINES, 4, columns, 2).astype(int), np.array(_DOTS))
    return "\n".join("".join(chr(_BLANK + cell) for cell in line) for line in cells)
