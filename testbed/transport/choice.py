"""The one place where a run's medium is chosen."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from .backend import Media
from .simulated import Simulation

if TYPE_CHECKING:
    from ...instruments import BenchFile
    from ...instruments.measure.prompts import Ask

log = logging.getLogger("galvanic")


def wait_for_enter(instruction: str) -> None:
    from ...instruments import UnsafeError

    log.warning("%s Then press Enter.", instruction)
    try:
        input()
    except (EOFError, OSError):
        raise UnsafeError("no one is there to confirm that. Run this in a terminal; what is done is kept.") from None


def choose_media(
    bench: "str | os.PathLike[str] | BenchFile | None",
    replay: str | os.PathLike[str] | None,
    person_confirmed: bool,
    ask: "Ask",
) -> Media:
    # Imported here, so that a simulation does not wait for the instruments' libraries.
    if bench and replay:
        raise ValueError("of --bench and --replay, choose one.")
    if bench:
        from .bench import BenchMedia, load_bench

        return BenchMedia(load_bench(bench), person_confirmed, ask)
    if replay:
        from .replay import Replay

        return Replay(Path(replay))
    return Simulation()
