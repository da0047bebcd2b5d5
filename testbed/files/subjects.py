"""A subjects file as text: a row for each person and session, in delimited text or a workbook."""

import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .errors import NoTable, read_errors
from .reading import Source
from .tables.cells import date_in
from .tables.dialect import split
from .tables.sheets import read_workbook
from .text import all_text

STUDY_INDEX, STUDY_TABLE = "study.json", "sessions.csv"  # a study's folder lists its files in a subjects file
_MOST_ROWS, _LONGEST_NAME = 5000, 200
_NOTES = re.compile(r"notes?|comments?|remarks?|#.*")
_ESCAPED = re.compile(r"(^|;)'(?=\s*[=+\-@])")  # as we write text that a spreadsheet would take for a formula
_BLANKS = ("", "-", "n/a", "#n/a")


@dataclass(frozen=True, eq=False)
class Visit:
    """One row: a person in one session."""

    person: str
    session: str
    settings: Mapping[str, Any]  # by dotted key, without the blank cells
    ecg: Path | None = None
    date: datetime.date | None = None
    number: int = 1  # of the session among the person's own
    where: str = ""  # the file and line, for errors

    @property
    def key(self) -> tuple[str, str]:
        return folded_name(self.person), folded_name(self.session)

    def __str__(self) -> str:
        return f"{self.person} (session {self.session})"


@dataclass(frozen=True)
class _Table:
    headings: list[str]
    rows: dict[int, list[str]]  # by line
    format: str = ""


def folded_name(name: str) -> str:
    """Names that differ only in letter case are one name, as in a folder of recordings."""
    return unicodedata.normalize("NFC", name).casefold().strip()


def path_in(cell: str, table: Path) -> Path:
    """Paths start from the table's folder, and may have been written on Windows."""
    path = table.parent / cell
    return path if "\\" not in cell or path.exists() else table.parent / cell.replace("\\", "/")


def read_visits(path: Path) -> tuple[list[str], list[Visit]]:
    """The headings that name settings, and the rows in their own order. Every setting is still text."""
    source = Source(path, wording={})
    with read_errors(path):
        source.check_size(50_000_000)
        table: Any
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            table = read_workbook(source, _table_in_sheet)
        else:
            table = _table(source, all_text(source))
    source.log_warnings()
    visits = [_visit(path, line, table.headings, cells) for line, cells in table.rows.items()]
    if not 0 < len(visits) <= _MOST_ROWS:
        raise ValueError(f"{path} has {len(visits):,} rows. Give one for each person and session, up to 5,000.")
    return list(filter(_names_a_setting, table.headings)), _numbered(visits)


def _table_in_sheet(source: Source, blocks: Iterator[str]) -> Any:
    return _table(source, "".join(blocks), delimiters="\t")


def _table(source: Source, text: str, delimiters: str = ",;\t| ") -> _Table:
    """The heading is the first line with a cell that says person. A title may stand above it."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:50]):
        for delimiter in delimiters:
            headings = ["_".join(_plain(cell).lower().split()) for cell in split(line, delimiter)]
            is_prose = delimiter == " " and not all("." in name or not _names_a_setting(name) for name in headings)
            if "person" in headings and not is_prose and not line.startswith("# "):
                if twice := [name for name in headings if name and headings.count(name) > 1]:
                    raise source.error(f"has the heading {twice[0]} twice, in line {start + 1}", "keep one")
                return _Table(headings, dict(_rows(source, lines[start + 1 :], delimiter, start + 1)))
    raise NoTable(f"{source.path} has no column headed person", "head its first column person", {})


def _rows(source: Source, lines: list[str], delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    text = "\n".join("" if line.startswith(("# ", "```")) else line.strip(" \0\x1a") for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    first = above + 1
    try:
        for cells in reader:
            if any(cells := [*map(_plain, cells)]):
                yield first, cells
            first = above + reader.line_num + 1
    except csv.Error:
        raise source.error(f"cannot be read from line {first}", "check its quotation marks") from None


def _plain(cell: str) -> str:
    return _ESCAPED.sub(r"\1", cell.replace("\N{NO-BREAK SPACE}", " ").strip())


def _names_a_setting(heading: str) -> bool:
    return heading not in ("", "person", "session", "ecg", "date") and not _NOTES.fullmatch(heading)


def _visit(path: Path, line: int, headings: list[str], cells: list[str]) -> Visit:
    where = f"{path}, line {line}"
    for index, cell in enumerate(cells):
        if cell and not "".join(headings[index : index + 1]):
            raise ValueError(
                f"{where}: {cell[:40]!r} stands under no heading. Head that column, or quote a cell that holds a comma."
            )
    row = dict(zip(headings, cells, strict=False))
    for heading in ("person", "session"):
        if len(name := row.get(heading, "")) > _LONGEST_NAME or re.search(r"[\x00-\x1f\x7f]", name):
            raise ValueError(f"{where}: {heading} is {name[:40]!r}. Give a short name on one line.")
    if not row.get("person"):
        raise ValueError(f"{where}: person is blank. Name the person in each of their rows.")
    if row["person"].lower() in ("total", "sum"):
        raise ValueError(f"{where} looks like a row of totals, and no person. Delete it.")
    given = {heading: cell for heading, cell in row.items() if cell.lower() not in _BLANKS}
    if "date" in given and not date_in(given["date"]):
        raise ValueError(f"{where}: date is {given['date'][:40]!r}, which names no one day. Write it as 2025-03-14.")
    return Visit(
        person=row["person"],
        session=re.sub(r"(?<=\d)(T00:00:00)?\.0+$", "", row.get("session", "")),  # as programs write a date or a 1
        settings={heading: cell for heading, cell in given.items() if _names_a_setting(heading)},
        ecg=path_in(given["ecg"], path) if "ecg" in given else None,
        date=date_in(given.get("date", "")),
        where=where,
    )


def _numbered(visits: list[Visit]) -> list[Visit]:
    """A person's sessions follow in the order of their numbers or dates, or else in that of their rows."""
    by_person: dict[str, list[Visit]] = {}
    for visit in visits:
        by_person.setdefault(folded_name(visit.person), []).append(visit)
    numbered = {}
    for own in by_person.values():
        name, seen = own[0].person, set()
        if all(re.fullmatch(r"[0-9]+|[0-9]{4}-[0-9]{2}-[0-9]{2}", visit.session) for visit in own):
            own.sort(key=lambda visit: int(visit.session.replace("-", "")))
        for number, visit in enumerate(own, 1):
            if len(own) > 1 and (not visit.session or visit.key in seen):
                raise ValueError(f"{visit.where}: {name} has several rows. Give each a session of its own.")
            seen.add(visit.key)
            numbered[visit] = replace(visit, person=name, session=visit.session or "1", number=number)
    return [numbered[visit] for visit in visits]
