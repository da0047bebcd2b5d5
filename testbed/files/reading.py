"""A file to be read with the user's options for it, and what was found in it."""

import datetime
import importlib
import logging
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from ...channel.description import Description
from ...pipeline.ecg import Array
from .errors import FLAGS, ReadError, Wording

if TYPE_CHECKING:
    import skrf

log = logging.getLogger("galvanic")
SLOWEST_ECG_HZ, FASTEST_ECG_HZ = 40, 50e3  # the fastest is above a sound card, and below any capture of the link
MAX_COLUMNS = 300
Kind = Literal["ecg", "capture", "touchstone", "response"]


class ReadOptions(Description):
    """Answers to what a file leaves open."""

    lead: str | None = Field(default=None, coerce_numbers_to_str=True)  # a name, or a number from 1
    sample_rate_hz: float | None = Field(default=None, gt=0)
    time_unit: Literal["s", "ms", "us"] | None = None
    unit: Literal["V", "mV", "uV", "counts"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Source:
    """What every reader takes: a file, its options, and the list that collects its warnings."""

    path: Path
    options: ReadOptions = NO_OPTIONS
    wording: Wording = field(default_factory=lambda: FLAGS)
    warnings: list[str] = field(default_factory=list)

    def error(self, problem: str, remedy: str) -> ReadError:
        return ReadError(f"{self.path} {problem}", remedy, self.wording)

    def warn(self, problem: str, remedy: str = "") -> None:
        self.warnings.append(str(self.error(problem, remedy)) if remedy else f"{self.path} {problem}.")

    def log_warnings(self) -> None:
        for warning in self.warnings:
            log.warning("%s", warning)

    def check_size(self, max_bytes: int) -> None:
        status = self.path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise self.error("is a folder", "give one file in it")
        if not stat.S_ISREG(status.st_mode):
            raise self.error("is a pipe or a device, which may never end", "save its output to a file")
        if status.st_size > max_bytes:
            raise self.error(f"has {status.st_size:,} bytes, over the limit of {max_bytes:,}", "split it")

    def start(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(4096)

    def libraries(self, *names: str) -> list[Any]:
        """Import the optional libraries that this file needs."""
        try:
            return list(map(importlib.import_module, names))
        except ImportError:
            raise ReadError(f"{self.path} needs a library. Install it with: pip install {' '.join(names)}") from None


@dataclass(frozen=True, eq=False)
class Reading:
    """One channel of a file, in the file's own `unit`. NaN marks a gap.

    Of a Touchstone file, `values` is the complex S-parameter called `channel`, and `network` holds them all.
    Of a response, `values` is the gain at `frequency_hz` as a ratio of volts: complex where the file gives a phase.
    """

    kind: Kind
    format: str
    values: Array
    sample_rate_hz: float | None
    channels: tuple[str, ...]
    channel: str
    unit: str | None = None
    date: datetime.date | None = None
    warnings: tuple[str, ...] = ()
    network: "skrf.Network | None" = None
    frequency_hz: Array | None = None
    assumptions: tuple[str, ...] = ()  # of a response: a sentence for each unit that it leaves open

    @property
    def samples(self) -> int:
        """How many there are, gaps included."""
        return len(self.values)


def kind_at(sample_rate_hz: float | None) -> Kind:
    """What a file holds where only its rate can tell."""
    return "capture" if (sample_rate_hz or 0) > FASTEST_ECG_HZ else "ecg"
