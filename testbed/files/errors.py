"""Errors of reading, with a remedy that each caller words as its own flag or setting."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from string import Template

Wording = Mapping[str, str]  # for each field of ReadOptions, what the user does to give it
NO_FLAGS = {
    "lead": "save the signal alone",
    "sample_rate_hz": "give it a time column in seconds",
    "time_unit": "name the unit in its heading",
    "encoding": "save it as UTF-8",
    "decimal": "save it with decimal points and no mark for thousands",
    "lines": "delete the other lines",
    "last_line": "delete the later lines",
    "time_column": "put the time in the first column",
    "signal_column": "save the signal alone",
    "reader": "convert it to CSV",
}
FLAGS = {option: f"pass --{option.removesuffix('_hz').replace('_', '-')}" for option in NO_FLAGS}
DATA_SETTINGS = {option: f"set data.{option}" for option in NO_FLAGS}
_OWN_READER = "write a reader for it in a plug-in (docs/plugins.md) and"
FLAGS |= {"lines": "pass --first-line and --last-line", "reader": f"{_OWN_READER} pass --reader"}
DATA_SETTINGS |= {"lines": "set data.first_line and data.last_line", "reader": f"{_OWN_READER} set data.reader"}


class ReadError(ValueError):
    """A file cannot be read for a `cause`. In its `remedy`, `$lead` and the like stand for fields of ReadOptions."""

    def __init__(self, cause: str, remedy: str = "", wording: Wording = FLAGS) -> None:
        self.cause, self.remedy = " ".join(cause.splitlines()), remedy
        super().__init__(self.worded(wording))

    def worded(self, wording: Wording) -> str:
        """The message for a caller who gives the options in this way, as in `{"lead": "set data.lead"}`."""
        remedy = Template(self.remedy).safe_substitute({**NO_FLAGS, **wording})
        return f"{self.cause}. {remedy[0].upper()}{remedy[1:]}." if remedy else self.cause


class NoTable(ReadError):
    """The file has no rows of numbers, so in a folder it may be someone's notes."""


class Declined(ReadError):
    """A plug-in's reader returned None, by which it leaves a folder's file to the shipped readers."""


@contextmanager
def read_errors(path: Path) -> Iterator[None]:
    """Turn any failure to read into a ReadError, and silence the libraries' own warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileNotFoundError as error:
        raise ReadError(f"{error.filename or path} does not exist", "check the path") from None
    except OSError as error:
        cause = f"{error.filename or path} cannot be read ({error.strerror})"
        raise ReadError(cause, "check the path and its permissions") from None
    except MemoryError:
        raise ReadError(f"{path} does not fit in this computer's memory", "split it") from None
    except ReadError:
        raise
    except ValueError as error:
        raise ReadError(str(error)) from None
