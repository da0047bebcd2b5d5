"""A file to be read with the user's options for it, and what was found in it."""

import datetime
import importlib
import logging
import math
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ...channel.description import Description
from ...pipeline.ecg import Array
from .errors import FLAGS, NoTable, ReadError, Wording

if TYPE_CHECKING:
    import skrf

log = logging.getLogger("galvanic")
SLOWEST_ECG_HZ, FASTEST_ECG_HZ = 40, 50e3  # the fastest is above a sound card, and below any capture of the link
MAX_COLUMNS = 300
Kind = Literal["ecg", "capture", "touchstone", "response"]


class FileOptions(Description):
    """The read options that a run's settings hold under `[data]`."""

    lead: str | None = Field(default=None, coerce_numbers_to_str=True)  # a name, or a number from 1
    sample_rate_hz: float | None = Field(default=None, gt=0)
    time_unit: Literal["s", "ms", "us"] | None = None
    unit: Literal["V", "mV", "uV", "counts"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    first_line: int | None = Field(default=None, ge=1)  # of a table's rows, counted from 1
    last_line: int | None = Field(default=None, ge=1)
    time_column: str | None = Field(default=None, min_length=1, coerce_numbers_to_str=True)  # or "none"
    signal_column: str | None = Field(default=None, min_length=1, coerce_numbers_to_str=True)  # or a range, "2-33"
    reader: Annotated[str, StringConstraints(min_length=1, to_lower=True)] | None = None

    @model_validator(mode="after")
    def _do_not_conflict(self) -> Self:
        if (self.first_line or 1) > (self.last_line or math.inf):
            raise ValueError("the last line lies above the first. Exchange them")
        if self.signal_range and (self.lead or (self.time_column or "none").lower() != "none"):
            raise ValueError("a range of signal columns is one signal without times. Drop the lead and the time column")
        return self

    @property
    def signal_range(self) -> slice | None:
        """The columns, counted from 0, along which one signal runs from each row to the next."""
        found = re.fullmatch(r"([1-9]\d{0,8})-([1-9]\d{0,8})?", self.signal_column or "")
        return slice(int(found[1]) - 1, int(found[2]) if found[2] else None) if found else None

    @property
    def layout(self) -> list[str]:
        """The options, of those that are given, that say where a table's rows, time and signal are."""
        return [name for name in ("first_line", "last_line", "time_column", "signal_column") if getattr(self, name)]

    def check_suit_a_stream(self, name: str) -> None:
        """Refuse the options that only a file can use."""
        if given := [f"--{option.replace('_', '-')}" for option in self.layout + ["reader"] * bool(self.reader)]:
            raise ValueError(f"{name} is a stream, which cannot use {' and '.join(given)}. Name a file, or drop that.")


class ReadOptions(FileOptions):
    """How to read a file, where the file itself leaves that open. docs/files.md describes each option."""

    reader_options: dict[str, Any] = Field(default_factory=dict)  # for the factory of a plug-in's reader

    @model_validator(mode="after")
    def _name_their_reader(self) -> Self:
        if self.reader_options and not self.reader:
            raise ValueError("a reader's options are given, but no reader. Name it with --reader")
        return self

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, name) for name in FileOptions.model_fields))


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

    def no_table(self, problem: str, remedy: str) -> NoTable:
        return NoTable(f"{self.path} {problem}", remedy, self.wording)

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

    def warn_of_unused_layout(self, form: str) -> None:
        if unused := [name.replace("_", " ") for name in self.options.layout]:
            self.warn(f"is read as {form}, on which the options for a table ({', '.join(unused)}) have no effect")

    def start(self, size: int = 4096) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)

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
