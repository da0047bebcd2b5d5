"""What a command writes to standard error: notices, warnings and errors, and one bar of progress."""

import logging
import shutil
import sys
import time
from typing import TextIO

_BAR_COLUMNS = 24
_LOGGED_EVERY_S = 30.0  # where there is no terminal to draw a bar on
_IN_ASCII = {"µ": "u", "Ω": "ohm", "±": "+-", "√": "rt", "°": " deg"}


def encodable(text: str, stream: TextIO) -> str:
    """With the symbols spelled out that the stream's encoding lacks, since a lost prefix would change a figure."""
    encoding = stream.encoding or "utf-8"
    lacking = {ord(symbol): plain for symbol, plain in _IN_ASCII.items() if not symbol.encode(encoding, "ignore")}
    return text.translate(lacking)


class Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()
        self._logged_at = time.monotonic()
        self._has_bar = False

    def emit(self, record: logging.LogRecord) -> None:
        label = {logging.WARNING: "warning: ", logging.ERROR: "error: "}.get(record.levelno, "")
        text = label + (self.format(record) if record.exc_info else " ".join(record.getMessage().split()))
        if record.name.endswith(".progress"):
            share = getattr(record, "share", None)
            self._show_progress("" if share == 1 else text, share)
        elif text not in self._warned:
            # A run repeats its warnings beside its table, for Python callers. An operator's prompt is always shown.
            if record.levelno == logging.WARNING and not getattr(record, "is_prompt", False):
                self._warned.add(text)
            self._show_progress("", None)
            print(encodable(text, sys.stderr), file=sys.stderr, flush=True)

    def _show_progress(self, text: str, share: float | None) -> None:
        """An empty `text` clears the bar."""
        if sys.stderr.isatty():
            bar = "" if share is None else f"[{'#' * round(share * _BAR_COLUMNS):{_BAR_COLUMNS}}] "
            width = shutil.get_terminal_size().columns - 1
            if text or self._has_bar:
                print(f"{(bar + text)[:width]:{width}}", end="\r", file=sys.stderr, flush=True)
            self._has_bar = bool(text)
        elif text and time.monotonic() - self._logged_at >= _LOGGED_EVERY_S:
            self._logged_at = time.monotonic()
            print(text, file=sys.stderr, flush=True)
