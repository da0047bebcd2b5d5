"""Excel workbooks. A sheet is turned into lines of text, so that it is read as its CSV export would be."""

import datetime
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from ....pipeline.data.limits import UnpackingBudget, parsing
from ..errors import NoTable
from ..reading import MAX_COLUMNS, Reading, Source

WORKBOOK = "Excel workbook"
_EXCELS_ROWS, _ROWS_AT_ONCE = 1_048_576, 5000


def read_workbook(source: Source, read_table: Callable[[Source, Iterator[str]], Reading]) -> Reading:
    """The first sheet that holds a table. A formula gives the value that was last saved for it."""
    openpyxl, _ = source.libraries("openpyxl", "defusedxml")  # with the second, it refuses XML entity expansion
    errors: list[ValueError] = []
    with source.path.open("rb") as file:
        with parsing(source.path, "Excel"):
            # zipfile gives no more of a member than its stated size.
            UnpackingBudget(source.path).spend(sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        for sheet in sheets:
            try:
                reading = read_table(source, _blocks(source, sheet))
            except ValueError as error:  # the sheet may hold notes
                errors.append(error)
                source.warnings.clear()
                continue
            if len(sheets) > 1:
                source.warn(f"has {len(sheets)} sheets, and {sheet.title[:40]!r} is read: the first that can be")
            return replace(reading, format=WORKBOOK)
    raise min(errors, key=lambda one: isinstance(one, NoTable), default=source.error("has no sheet", "save it again"))


def _blocks(source: Source, sheet: Any) -> Iterator[str]:
    with parsing(source.path, "Excel"):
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
