"""The numbers in a table's rows. Each block is read in the fastest of three ways that it allows."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....pipeline.ecg import Array
from ..text import Warn
from .cells import PADDING, clock_seconds, is_number, number
from .dialect import split
from .plain_numbers import plain_columns
from .structure import Column, Layout

_NO_READING = 1e30  # instruments write 9.9e37 for a value that they do not have


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array
    stamps: Array  # empty without an axis; NaN where only each packet of rows has one
    lines: Array  # the line number of each row


def read_rows(
    path: Path, blocks: Iterable[str], layout: Layout, signal: Column, axis: Column | None, warn: Warn
) -> Rows:
    """The rows of `blocks`, which begin at the table's first.

    An unreadable value is a gap, except at the very end, where it may be a footer. A row without its stamp is
    left out, and the stamps around it show the gap.
    """
    parts: list[tuple[Array, Array, Array]] = []
    faults: Counter[str] = Counter()
    examples: dict[str, str] = {}
    first_line, count, end = layout.first_row + 1, 0, 0
    for block in blocks:
        text = layout.dialect.plain(block)
        plain = _plain(text, layout, signal, axis)
        values, stamps, places, flawed = (
            plain or _at_once(text, layout, signal, axis) or _by_line(text, layout, signal, axis)
        )
        readable = (
            np.flatnonzero(~np.isin(places, flawed["unreadable"])) if flawed["unreadable"] else range(len(places))
        )
        if not (is_known := np.abs(values) < _NO_READING).all():
            values[~is_known] = np.nan
            flawed["missing"] = np.setdiff1d(places[~is_known], flawed["unreadable"]).tolist()
        for fault, found in flawed.items():
            faults[fault] += len(found)
            if found and fault not in examples:
                example = block.split("\n")[found[0]].strip()[:40]
                examples[fault] = f"line {first_line + found[0]}: {example!r}"
        if len(readable):
            end = count + readable[-1] + 1
        count += len(values)
        if faults["unreadable"] > max(5, count / 20):
            raise ValueError(
                f"{path} has many rows that cannot be read, from {examples['unreadable']}. Export it again with "
                "one plain number in each cell, or pass --decimal if its decimal mark was mistaken."
            )
        parts.append((values.astype(np.float32), stamps, places.astype(np.uint32) + first_line))
        first_line += len(places) if plain else text.count("\n")
    outcomes = {
        "unreadable": "that cannot be read and give no sample",
        "missing": "without a value, kept as gaps",
        "lead off": "that mark a lead as off and give no time",
        "empty": "of bare delimiters, left out",
    }
    for fault, example in examples.items():
        warn(f"{path} has {faults[fault]:,} row(s) {outcomes[fault]}, from {example}.")
    return Rows(*(np.concatenate(part)[:end] for part in zip(*parts, strict=True)))


_Block = tuple[Array, Array, Array, dict[str, list[int]]]  # values, stamps, their places, and the places of faults


def _plain(text: str, layout: Layout, signal: Column, axis: Column | None) -> _Block | None:
    if axis and (axis.clock or axis.sparse):
        return None
    wanted = [column.index for column in (signal, axis) if column]
    columns = plain_columns(text, layout.dialect.plain_delimiter, layout.width, wanted)
    if not columns or (axis and not (np.abs(columns[1]) < _NO_READING).all()):
        return None
    return columns[0], columns[1] if axis else np.empty(0), np.arange(len(columns[0])), {"unreadable": []}


def _at_once(text: str, layout: Layout, signal: Column, axis: Column | None) -> _Block | None:
    lines = text.removesuffix("\n").split("\n")
    # Naming a type for every cell makes numpy check the width of each row, which `usecols` would not.
    types = ["U1"] * layout.width
    types[signal.index] = "f8"
    converters: dict[int | str, Any] = {}
    if axis:
        types[axis.index] = "f8"
        converters = {axis.index: clock_seconds} if axis.clock else {}
    delimiter = layout.dialect.plain_delimiter
    try:
        table = np.loadtxt(
            lines,
            np.dtype([(f"f{index}", kind) for index, kind in enumerate(types)]),
            comments=None,
            delimiter=None if delimiter == " " else delimiter,
            converters=converters,
            quotechar='"',
            ndmin=1,
        )
    except ValueError:
        return None
    places = np.arange(len(lines)) if len(table) == len(lines) else np.flatnonzero(list(map(bool, lines)))
    stamps = table[f"f{axis.index}"].copy() if axis else np.empty(0)
    if len(table) != len(places) or not (np.abs(stamps) < _NO_READING).all():
        return None
    return table[f"f{signal.index}"], stamps, places, {"unreadable": []}


def _by_line(text: str, layout: Layout, signal: Column, axis: Column | None) -> _Block:
    lines = text.removesuffix("\n").split("\n")
    delimiter = layout.dialect.plain_delimiter
    blank = PADDING + layout.dialect.plain(",;|")
    read_stamp = clock_seconds if axis and axis.clock else number
    rows: list[tuple[float, float, int]] = []
    flawed: dict[str, list[int]] = {"unreadable": [], "lead off": [], "empty": []}
    narrowed = _narrowed(lines, layout)
    for place, line in enumerate(lines):
        if not line.strip(blank) and line != '""':  # pandas writes "" for a lone missing value
            if not axis and line.strip(PADDING):
                flawed["empty"].append(place)
            continue
        cells = split(line, delimiter)
        is_full = len(cells) >= layout.filled or place in narrowed
        whole = is_full and not any(map(is_number, cells[layout.widest :]))
        lead_off = not whole and bool(cells[-1].strip()) and math.isnan(number(cells[-1]) or 0)
        value = number(cells[signal.index]) if whole and signal.index < len(cells) else math.nan if lead_off else None
        stamp = 0.0 if not axis else read_stamp(cells[axis.index]) if axis.index < len(cells) else None
        if axis and not (whole or axis.clock):
            stamp = None
        in_packet = axis and axis.sparse and whole and not "".join(cells[axis.index : axis.index + 1]).strip(PADDING)
        if in_packet:
            stamp = math.nan
        if stamp is not None and (in_packet or abs(stamp) < _NO_READING):
            rows.append((math.nan if value is None else value, stamp, place))
            if value is None:
                flawed["unreadable"].append(place)
        else:
            flawed["lead off" if lead_off else "unreadable"].append(place)
    values, stamps, places = np.array(rows).reshape(-1, 3).T
    return values, stamps.copy() if axis else np.empty(0), places.astype(int), flawed


def _narrowed(lines: list[str], layout: Layout) -> range:
    """The closing lines, if they lack columns that have ended. A line that was cut short stands alone."""
    widths: list[int] = []
    for line in reversed(lines):
        width = len(split(line, layout.dialect.plain_delimiter)) if line else widths[-1] if widths else 0
        if width >= layout.filled or (widths and width < widths[-1]):
            break
        widths.append(width)
    return range(len(lines) - len(widths), len(lines)) if sum(map(bool, widths)) >= 3 else range(0)
