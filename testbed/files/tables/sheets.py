"""Excel workbooks. A sheet is turned into lines of text, so that it is read as its CSV export would be."""

import datetime
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import MAX_COLUMNS, NoTable, allowance, check_unpacked, library, whole
from ..reading import Reading, ReadOptions
from ..text import Warn
from .delimited import read_table

WORKBOOK = "Excel workbook"
_EXCELS_ROWS = 1_048_576
_ROWS_AT_ONCE = 5000


def read_workbook(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    """The first sheet that holds a table. A formula gives the value that was last saved for it."""
    library("defusedxml", path)  # with it, openpyxl refuses XML entities that multiply
    openpyxl = library("openpyxl", path)
    with path.open("rb") as file:
        with whole(path, "Excel"):
            # zipfile gives no more of a member than its stated size.
            check_unpacked(path, sum(member.file_size for member in zipfile.ZipFile(file).infolist()), allowance(path))
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        errors: list[ValueError] = []
        for sheet in sheets:
            warnings: list[str] = []
            try:
                reading = read_table(path, _blocks(path, sheet), options, warnings.append)
            except ValueError as error:  # the sheet may hold notes
                errors.append(error)
                continue
            for warning in warnings:
                warn(warning)
            if len(sheets) > 1:
                warn(f"{path} has {len(sheets)} sheets, and {sheet.title[:40]!r} is read: the first that can be.")
            return replace(reading, format=WORKBOOK)
    errors.sort(key=lambda error: isinstance(error, NoTable))
    raise errors[0] if errors else ValueError(f"{path} has no sheet. Save it again.")


def _blocks(path: Path, sheet: Any) -> Iterator[str]:
    with whole(path, "Excel"):
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = islice(sheet.iter_rows(values_only=True), _EXCELS_ROWS)
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            yield "".join("\t".join(map(_text, row[: MAX_COLUMNS + 1])) + "\n" for row in block)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        return f"{int(value.total_seconds() // 60)}:{value.total_seconds() % 60:06.3f}"
    if isinstance(value, str):
        return " ".join(value[:300].replace('"', "").split())
    return "" if value is None else f"{value:.16e}" if isinstance(value, float) and value % 1 else str(value)
