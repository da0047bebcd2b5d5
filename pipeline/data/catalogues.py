"""Which records a database holds, and whose each is. Every database says so in a way of its own.

A catalogue is made from the names of files and from the database's index alone, so that it can choose what to download.
"""

import contextlib
import csv
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath

from .limits import parsing

# Records of one person under two numbers. PhysioNet's pages on mitdb and the European ST-T database name them.
_SAME_PERSON = {
    "mitdb/202": "mitdb/201",
    "qtdb/e0122": "qtdb/e0121",
    "qtdb/e0126": "qtdb/e0124",
    "qtdb/e0133": "qtdb/e0129",
}
_REPEATS = ("A01176", "A03123")  # of A00227 and A02656
_BROKEN_HEADERS = ("JS01052", "JS23074")
_TOO_NOISY = "~"


@dataclass(frozen=True)
class Entry:
    """One record. Its `file` is given from the database's folder."""

    file: PurePosixPath
    person: str
    date: datetime.date | None = None
    healthy: bool | None = None
    session: int | None = None


def catalogue(name: str, files: Sequence[PurePosixPath], index: Path) -> list[Entry]:
    """The usable records among `files`, with each person's in the order in which they were made."""
    files = sorted(files, key=natural_order)
    if name == "heartprint":
        return _heartprint(files)
    headers = [file for file in files if file.suffix == ".hea"]
    if name == "challenge-2017":
        return _challenge(headers, index)
    if name == "ptb-xl":
        return _ptb_xl(headers, index)
    if name == "nsrdb-excerpts":
        headers = [file for file in files if file.suffix in (".hea", ".mat")]
    return [Entry(file, person_of(name, file)) for file in headers if file.stem not in _BROKEN_HEADERS]


def of_first_people(entries: Sequence[Entry], people: int | None) -> list[Entry]:
    chosen = set(list(dict.fromkeys(entry.person for entry in entries))[:people])
    return [entry for entry in entries if entry.person in chosen]


def natural_order(path: PurePath) -> list[str | int]:
    """A key that sorts rec_2 before rec_10."""
    return [int(part) if i % 2 else part.casefold() for i, part in enumerate(re.split(r"(\d+)", path.as_posix()))]


def person_of(name: str, file: PurePath) -> str:
    """Who a record is of. The QT Database was cut from others, so its records take their source's names."""
    if name in ("ecgiddb", "ptbdb", "heartprint"):
        return f"{name}/{file.parent.name}"
    number = file.stem.removeprefix("sel").removesuffix("m")
    if name == "nsrdb-excerpts" or (name == "qtdb" and re.fullmatch(r"16\d{3}|17453", number)):
        name = "nsrdb"
    elif name == "qtdb" and re.fullmatch(r"[12]\d\d", number):
        name = "mitdb"
    return _SAME_PERSON.get(f"{name}/{number}", f"{name}/{number}")


def _heartprint(files: Sequence[PurePosixPath]) -> list[Entry]:
    """The third session is filed twice: as 3R, while reading, and as 3L, after a long time."""
    sessions = {file: int(file.parent.parent.name.removeprefix("Session-")[0]) for file in files}
    entries = [Entry(file, person_of("heartprint", file), _named_day(file), None, sessions[file]) for file in files]
    return sorted(entries, key=lambda entry: (entry.person, entry.session != 1, entry.date or datetime.date.max))


def _named_day(file: PurePath) -> datetime.date | None:
    """Most names open with the year, and some with the day. No date of this century reads both ways."""
    digits = file.name[:8]
    for text in (digits, digits[4:] + digits[2:4] + digits[:2]):
        with contextlib.suppress(ValueError):
            if 2000 <= (date := datetime.date.fromisoformat(text)).year < 2100:
                return date
    return None


def _challenge(headers: Sequence[PurePosixPath], index: Path) -> list[Entry]:
    """It names no people, so each record counts as one."""
    rows = _rows(index, ("record", "rhythm"), has_header=False)
    rhythms = {PurePosixPath(row["record"]).name: row["rhythm"] for row in rows}
    usable = [file for file in headers if rhythms.get(file.stem) != _TOO_NOISY and file.stem not in _REPEATS]
    return [Entry(file, person_of("challenge-2017", file)) for file in usable]


def _ptb_xl(headers: Sequence[PurePosixPath], index: Path) -> list[Entry]:
    rows = _rows(index, ("patient_id", "recording_date", "scp_codes", "filename_lr"), has_header=True)
    present = set(headers)
    by_person: dict[str, list[Entry]] = {}
    for row in rows:
        file = PurePosixPath(f"{row['filename_lr']}.hea")
        if file not in present:
            continue
        try:
            person = f"ptb-xl/{float(row['patient_id']):.0f}"
            date = datetime.date.fromisoformat(row["recording_date"][:10])
        except ValueError:
            raise ValueError(f"{index} gives no patient or no date for {file}. Copy or download it again.") from None
        by_person.setdefault(person, []).append(Entry(file, person, date, healthy="'NORM'" in row["scp_codes"]))
    return [entry for own in by_person.values() for entry in sorted(own, key=lambda entry: str(entry.date))]


def _rows(index: Path, columns: Sequence[str], *, has_header: bool) -> list[dict[str, str]]:
    if not index.is_file():
        raise ValueError(f"{index} is missing, and the records cannot be told apart without it. Put it there.")
    with parsing(index, "CSV"), index.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = list(csv.DictReader(file, None if has_header else columns))
    if not rows or any(row.get(column) is None for row in rows for column in columns):
        raise ValueError(f"{index} is no table of {', '.join(columns)}. Copy or download it again.")
    return [{column: row[column].strip() for column in columns} for row in rows]
