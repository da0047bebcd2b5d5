"""Continuous authentication of a stream against one enrolled person."""

import logging
import os
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....pipeline.continuous import Status, detections, statuses
from ....pipeline.ecg import Ecg
from ....pipeline.weights import using_weights
from ...experiment.sweeps import Source
from ...files import ReadOptions, read_ecg
from ...plugins.loading import Plugins, using_plugins
from ..gallery.commands import templates_of
from ..gallery.files import load_gallery
from ..gallery.sending import route_for
from ..recordings import PathLike
from .body import through_body
from .lines import pieces_of, text_rows
from .seconds import in_real_time, seconds_of, with_stalls_as_gaps

if TYPE_CHECKING:
    from ....instruments import BenchFile
    from ...transport.devices import BenchSource

log = logging.getLogger("galvanic")
Stream = Ecg | PathLike | Iterable[Ecg] | None


def live(
    gallery: PathLike,
    name: str,
    stream: Stream = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    bench: "BenchSource | None" = None,
    person_confirmed: bool = False,
    fast: bool = False,
    options: ReadOptions | None = None,
    plugins: Plugins = None,
) -> Iterator[Status]:
    """A status for each second of `stream`, which rests on nothing later than that second.

    A recording or its file is played in real time, or at once with `fast`. Segments from an iterable are taken as they
    come. With no stream it is the bench's ECG board if there is one, and otherwise standard input, as it is with "-".
    With settings, changes, or a bench that can play a burst, the stream passes through the body first. Its sample rate
    may be 40 to 50,000 Hz.
    """
    with using_plugins(plugins):
        file, known = _bench_file(bench), load_gallery(Path(gallery))
        templates_of(known, name, Path(gallery))
        rig = file if file and file.plays else None
        route = route_for(known, settings, changes, rig, person_confirmed, is_stream=True)
        if route and route.contradiction:  # it is no error, since the releases took a run's settings here
            log.warning("the gallery's own receiver is used: %s", route.contradiction)
        with using_weights(known.weights):
            receiver, decide = known.receiver, known.decision_on(name)
            log.info("%s", known.promise)
        seconds = _seconds(stream, file, options or ReadOptions(), fast)
    if route:
        seconds = through_body(seconds, route)
    return _each_with(plugins, known.weights, statuses(detections(seconds, receiver), decide))


def _each_with(plugins: Plugins, weights: Path, found: Generator[Status, None, None]) -> Iterator[Status]:
    """Work out each status with those plug-ins and weights, which the caller's own code in between does not get."""
    with closing(found):
        while True:
            with using_plugins(plugins), using_weights(weights):
                status = next(found, None)
            if status is None:
                return
            yield status


def _bench_file(bench: "BenchSource | None") -> "BenchFile | None":
    if bench is None or bench == "":
        return None
    from ...transport.devices import load_bench

    return load_bench(bench)


def _seconds(stream: Stream, file: "BenchFile | None", options: ReadOptions, fast: bool) -> Iterator[Ecg]:
    if stream is None and file and (board := file.ecg_board):
        from ....instruments.drivers.ecg_board import board_rows

        options.check_suit_a_stream("the ECG board")
        options = ReadOptions(sample_rate_hz=board.sample_rate_hz, time_unit=board.time_unit)
        return with_stalls_as_gaps(seconds_of(pieces_of(board_rows(file), options, "the ECG board")))
    if stream is None or str(stream if isinstance(stream, str | os.PathLike) else "") == "-":
        if sys.stdin.isatty():
            raise ValueError(
                "there is no stream to check. Name a recording, pipe one in, or give a --bench with a board."
            )
        # Not sys.stdin's own buffer, whose lock a reader that waits would still hold when Python exits.
        rows = text_rows(open(sys.stdin.fileno(), "rb", closefd=False), options.decimal)  # noqa: SIM115
        return with_stalls_as_gaps(seconds_of(pieces_of(rows, options, "standard input")))
    if isinstance(stream, str | os.PathLike):
        stream = read_ecg(Path(stream), options)
    if isinstance(stream, Ecg):
        return seconds_of([stream]) if fast else in_real_time(seconds_of([stream]))
    return seconds_of(stream)
