"""A user's tissues, from a CSV file of conductivity and permittivity against frequency for each layer."""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from pydantic import TypeAdapter, ValidationError

from ....channel.anatomy.tissues import TissueRow, TissueTable
from ..tables.cells import PADDING, number
from ..tables.dialect import Dialect, split
from ..text import read_text

_COLUMNS = "layer, frequency_hz, conductivity_s_per_m and permittivity"
_MOST_ROWS = 5_000  # a table is stored with each point of a run
_LAYERS = get_args(TissueRow.__annotations__["layer"])
# For each field of a row: how its heading may begin, and the units that may follow, with their factors.
_HEADINGS = {
    "layer": ("layer|tissue", {"": 1.0, "name": 1.0}),
    "frequency_hz": ("frequency|freq|f", {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}),
    "conductivity_s_per_m": ("conductivity|sigma", {"": 1.0, "sm": 1.0, "msm": 1e-3, "mscm": 0.1, "scm": 100.0}),
    "permittivity": ("(?:relative|rel)?permittivity|epsilon|eps", {"": 1.0, "r": 1.0, "relative": 1.0}),
}
_ROW = TypeAdapter(TissueRow)
Columns = dict[str, tuple[int, float]]  # for each field, the index of its column and the factor of its unit


def read_tissues(path: str | Path) -> TissueTable:
    """A row for each layer and frequency, under a heading that names the four columns in any order."""
    lines = [(index, line) for index, line in enumerate(read_text(path).split("\n"), 1) if not line.startswith("#")]
    start, delimiter, columns = _heading(path, [line for _, line in lines])
    rows = {index: cells for index, line in lines[start + 1 :] if any(cells := _cells(line, delimiter))}
    if len(rows) > _MOST_ROWS:
        raise ValueError(f"{path} has {len(rows):,} rows, over the limit of {_MOST_ROWS:,}. Thin its frequencies.")
    width = len(_cells(lines[start][1], delimiter))
    for index, cells in rows.items():
        if len(cells) <= max(index for index, _ in columns.values()) or any(cells[width:]):
            raise ValueError(f"{path}, line {index}: the cells do not match the heading. Give {_COLUMNS}.")
    numbers = [cells[index] for cells in rows.values() for key, (index, _) in columns.items() if key != "layer"]
    dialect = Dialect(delimiter, _decimal_mark(path, numbers))
    parsed = tuple(_row(f"{path}, line {index}", cells, columns, dialect) for index, cells in rows.items())
    try:
        return TissueTable(rows=parsed)
    except ValidationError as error:
        raise ValueError(f"in {path}, {error.errors()[0]['ctx']['error']}.") from None


def _cells(line: str, delimiter: str) -> list[str]:
    return [unicodedata.normalize("NFKC", cell).strip(PADDING) for cell in split(line, delimiter)]


def _heading(path: str | Path, lines: list[str]) -> tuple[int, str, Columns]:
    """The index of the line that names the columns, its delimiter, and the columns. A title may stand above it."""
    best: Columns = {}
    for start, line in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            found = list(_columns(_cells(line, delimiter)))
            if len(dict(found)) == len(_HEADINGS):
                if len(found) > len(_HEADINGS):
                    raise ValueError(f"{path} has two columns for one of {_COLUMNS}. Keep one.")
                return start, delimiter, dict(found)
            best = max(best, dict(found), key=len)
    missing = " or ".join(key for key in _HEADINGS if key not in best)
    raise ValueError(f"{path} has no column for {missing}. Head a table of tissues with {_COLUMNS}.")


def _columns(headings: list[str]) -> Iterator[tuple[str, tuple[int, float]]]:
    for index, heading in enumerate(headings):
        spelt = heading.lower().replace("\N{GREEK SMALL LETTER SIGMA}", "sigma")
        spelt = re.sub(r"(?<![a-z])(per|in)(?![a-z])|[\W_]", "", spelt.replace("\N{GREEK SMALL LETTER EPSILON}", "eps"))
        for key, (names, units) in _HEADINGS.items():
            if found := re.fullmatch(f"(?:{names})({'|'.join(units)})", spelt):
                yield key, (index, units[found[1]])


def _decimal_mark(path: str | Path, numbers: list[str]) -> str:
    """The mark that is used in a way that no grouping of thousands explains."""
    marked = [cell for cell in numbers if re.search("[.,]", cell)]
    doubtful = [cell for cell in marked if re.fullmatch(r"\+?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell)]
    marks = {re.findall("[.,]", cell)[-1] for cell in set(marked) - set(doubtful)}
    if len(marks) > 1:
        raise ValueError(f"{path} has both decimal points and decimal commas. Write every number with a point.")
    if not marks and (commas := [cell for cell in doubtful if "," in cell]):
        raise ValueError(f"{path} holds {commas[0]!r}, which may be a fraction or thousands. Write it without a comma.")
    return marks.pop() if marks else "."


def _row(where: str, cells: list[str], columns: Columns, dialect: Dialect) -> TissueRow:
    written = {key: cells[index][:40] for key, (index, _) in columns.items()}
    layer = "_".join(re.findall(r"[^\W_]+", written["layer"].lower()))
    if (layer := "muscle" if layer == "muscle_across" else layer) not in _LAYERS:
        raise ValueError(f"{where}: {written['layer']!r} is no layer. Choose from {', '.join(_LAYERS)}.")
    values = []
    for key in TissueRow._fields[1:]:
        value = number(dialect.plain(written[key]))
        if value is None or not math.isfinite(value):
            raise ValueError(f"{where}: {key} is {written[key]!r}. Give a plain number.")
        values.append(value * columns[key][1])
    try:
        return _ROW.validate_python((layer, *values))
    except ValidationError as error:
        problem = error.errors()[0]
        key = TissueRow._fields[int(problem["loc"][0])]
        raise ValueError(f"{where}: {key} is {written[key]}. {problem['msg'].replace('Input', 'It')}.") from None
