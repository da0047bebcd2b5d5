"""Progress of long work, as log records: the command line shows them, and a library user may."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

T = TypeVar("T")
log = logging.getLogger("galvanic.progress")
_FIRST_S, _INTERVAL_S = 1.0, 0.25
_under_way: list["Progress"] = []


class Progress:
    """Use it in a `with` block, and `advance` it. Work inside other work is reported as a detail of that.

    Each record has the `share` that is done, from 0 to 1. Quick work reports nothing.
    """

    def __init__(self, label: str, total: float) -> None:
        self.label, self.total, self.done = label, total, 0.0
        self._started = time.monotonic()
        self._next_report = self._started + _FIRST_S
        self._has_reported = False

    def __enter__(self) -> Self:
        if self.total > 1:
            _under_way.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        if self in _under_way:
            _under_way.remove(self)
            if not _under_way and self._has_reported:
                log.info("%s: done", self.label, extra={"share": 1.0})

    def advance(self, amount: float = 1.0) -> None:
        self.done += amount
        if _under_way:
            _under_way[0]._report(_under_way[-1])

    def _report(self, inner: "Progress") -> None:
        if (now := time.monotonic()) < self._next_report or self.done >= self.total:
            return
        self._next_report, self._has_reported = now + _INTERVAL_S, True
        share = self.done / self.total
        left = f", about {spoken_time((now - self._started) * (1 / share - 1))} left" if share else ""
        detail = "" if inner is self else f" ({inner.label}: {100 * inner.done / inner.total:.0f} %)"
        log.info("%s: %d %%%s%s", self.label, 100 * share, left, detail, extra={"share": share})


def track(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    """Yield `items`, and report how many are done."""
    with Progress(label, total) as progress:
        for item in items:
            yield item
            progress.advance()


def spoken_time(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
