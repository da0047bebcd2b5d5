"""Tables in long format, where a column of text says which stream each row belongs to: the ECG, or a heart rate."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, groupby

from ....pipeline.data.leads import folded
from ..reading import Source
from .cells import PADDING, number
from .structure import Table

_MOST_STREAMS, _SAMPLE_ROWS = 16, 5000
_HEADING = re.compile(
    r"(source|stream|sensor|channel|lead|signal|measurement|metric|variable|parameter)(name|type|id)?"
)
_ECG = re.compile(r"(raw)?e[ck]g(raw|data|sample|signal|\d*)")
_STATE = re.compile(r"on|off|ok|true|false|yes|no|(dis)?connected|good|bad|nan|null|none")


def find_streams(lines: list[str], table: Table) -> tuple[int, tuple[str, ...]] | None:
    """The column that names each row's stream, and the names in it."""
    numeric = {column.index for column in table.columns if len(column.start)}
    if not (candidates := [index for index in range(table.filled + 1) if index < table.width and index not in numeric]):
        return None
    rows = [table.dialect.plain_cells(line) for line in lines[table.first_row :][:_SAMPLE_ROWS] if line]
    for index in candidates:
        labels = [label for row in rows if (label := _label(row, index))]
        names = tuple({_key(label): label for label in labels}.values())
        is_named = _HEADING.fullmatch(folded("".join(table.headings[index : index + 1])))
        alternate = len(list(groupby(labels, _key))) > len(names) and not any(
            _STATE.fullmatch(folded(n)) for n in names
        )
        is_stream = (is_named and alternate) or any(_ECG.fullmatch(_key(name)) for name in names)
        if is_stream and len(names) <= _MOST_STREAMS and 2 * len(labels) > len(rows):
            return index, names
    return None


def one_stream(
    source: Source, lines: list[str], blocks: Iterator[str], table: Table, column: int, name: str
) -> tuple[list[str], Iterator[str]]:
    """The lines and the further blocks, with the rows of all other streams blanked."""
    others: set[str] = set()

    def kept(line: str) -> str:
        if (label := _label(table.dialect.plain_cells(line), column)) and _key(label) != _key(name):
            others.update([label][: _MOST_STREAMS - len(others)])
            return ""
        return line

    def more() -> Iterator[str]:
        yield from ("\n".join(map(kept, block.split("\n"))) for block in blocks)
        if others and folded(source.options.lead or "") != folded(name):
            source.warn(f"has rows of {', '.join(sorted(others))[:200]} among those of {name}, which alone are read")

    return list(chain(lines[: table.first_row], map(kept, lines[table.first_row :]))), more()


def _label(cells: list[str], column: int) -> str:
    cell = cells[column].strip(PADDING)[:80] if column < len(cells) else ""
    return cell if number(cell) is None else ""


@lru_cache(maxsize=256)
def _key(label: str) -> str:
    return "".join(filter(str.isalnum, folded(label)))
