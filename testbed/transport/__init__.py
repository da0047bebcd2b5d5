"""What lies between transmitter and receiver: a simulated body, a bench, or a bench's captures."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from .backend import Backend

if TYPE_CHECKING:
    from ...instruments.measure.prompts import Ask
    from .devices import BenchSource

log = logging.getLogger("galvanic")


def wait_for_enter(instruction: str) -> None:
    prompt(f"{instruction} Then press Enter.")


def prompt(question: str) -> str:
    """What the operator types at the terminal."""
    from ...instruments import UnsafeError

    log.warning("%s", question, extra={"is_prompt": True})
    try:
        return input()
    except (EOFError, OSError):
        raise UnsafeError("no one is there to confirm that. Run this in a terminal; what is done is kept.") from None


def choose_backend(
    bench: "BenchSource | None" = None,
    replay: str | os.PathLike[str] | None = None,
    person_confirmed: bool = False,
    ask: "Ask" = wait_for_enter,
) -> Backend:
    # Imported here, so that a simulation does not wait for the instruments' libraries.
    bench = None if bench == "" else bench  # a device object may well be falsy
    if bench is not None and replay:
        raise ValueError("of --bench and --replay, choose one.")
    if bench is not None:
        from .bench import BenchBackend
        from .devices import load_bench

        return BenchBackend(load_bench(bench), person_confirmed, ask)
    if replay:
        from .replay import Replay

        return Replay(Path(replay))
    return Backend()
