"""Continuous authentication of a stream against one enrolled person."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....channel.link.impairments import Contact
from ....pipeline.continuous import Authenticator, Status
from ....pipeline.ecg import Ecg
from ....pipeline.identifiers import current_embedder
from ....pipeline.receiver import Receiver
from ....pipeline.weights import GENERATION
from ...experiment.settings import SENDING
from ...experiment.sweeps import Source, one_point
from ...files import ReadOptions, read_ecg
from ..gallery.commands import enrolled_ecg
from ..recordings import PathLike, received_beats
from .lines import pieces_of, text_rows
from .seconds import in_real_time, seconds_of, with_stalls_as_gaps

if TYPE_CHECKING:
    from ....instruments import BenchFile

Stream = Ecg | PathLike | Iterable[Ecg] | None
# A stream is one endless touch, so touch.duration_s has nothing to cut.
_USED_SETTINGS = (
    *(group for group in SENDING if group != "touch"),
    *(f"touch.{name}" for name in Contact.model_fields),
    *("seed", "receiver.tracking", "data.base_url"),
)


def live(
    gallery: PathLike,
    name: str,
    stream: Stream = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    bench: "PathLike | BenchFile | None" = None,
    person_confirmed: bool = False,
    fast: bool = False,
    options: ReadOptions | None = None,
) -> Iterator[Status]:
    """A status for each second of `stream`, which rests on nothing later than that second.

    A recording or its file is played in real time, or at once with `fast`. Segments from an iterable are taken as they
    come. With no stream it is the bench's ECG board if there is one, and otherwise standard input, as it is with "-".
    With settings, changes, or a bench that has a generator, the stream passes through the body first.
    """
    file = _bench_file(bench, person_confirmed) if bench else None
    rig = file if file and (file.generator or file.sound_card) else None
    point = None
    if settings or changes or rig:
        of_bench = {"front_end.source_ohm": rig.source_ohm} if rig else {}
        point = one_point(settings, {**(changes or {}), **of_bench}, uses=_USED_SETTINGS)
    if current_embedder().generation != GENERATION:  # the sequential test is set for today's scale of scores
        raise ValueError("a stream cannot be checked with weights of the first version. Unset GALVANIC_WEIGHTS.")
    receiver = Receiver()
    authenticator = Authenticator(receiver, [received_beats(ecg, receiver) for ecg in enrolled_ecg(gallery, name)])
    seconds = _seconds(stream, file, options or ReadOptions(), fast)
    if point:
        from .body import through_body

        seconds = through_body(seconds, point, rig, person_confirmed)
    return (authenticator.update(second) for second in seconds)


def _bench_file(bench: "PathLike | BenchFile", person_confirmed: bool) -> "BenchFile":
    from ....instruments.safety.interlock import check_confirmed
    from ...transport.bench import load_bench

    file = load_bench(bench)
    if file.generator or file.sound_card:
        check_confirmed(file, person_confirmed)
    return file


def _seconds(stream: Stream, file: "BenchFile | None", options: ReadOptions, fast: bool) -> Iterator[Ecg]:
    if stream is None and file and (board := file.ecg_board):
        from ....instruments.drivers.ecg_board import board_rows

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
