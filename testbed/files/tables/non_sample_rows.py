"""Rows that hold numbers and yet are no samples of their own: a count, an appendix, or half of a pair."""

from pathlib import Path

import numpy as np

from ..text import Warn
from .rows import Rows

_FEWEST_ROWS = 20


def samples_alone(path: Path, rows: Rows, warn: Warn) -> Rows:
    if len(rows.values) < _FEWEST_ROWS:
        return rows
    for tidied in (_without_count, _without_appendix, _without_pairs):
        rows = tidied(path, rows, warn)
    return rows


def _without_count(path: Path, rows: Rows, warn: Warn) -> Rows:
    """A first row that gives the number of the others, and lies far from them."""
    first, rest = rows.values[0], rows.values[1:]
    if first != len(rest):
        return rows
    low, high = np.nanmin(rest), np.nanmax(rest)
    if low - (high - low) <= first <= high + (high - low):
        return rows
    warn(f"{path} gives the number of its samples in line {rows.lines[0]}, which is left out.")
    return _part(rows, slice(1, None))


def _without_appendix(path: Path, rows: Rows, warn: Warn) -> Rows:
    """Whole numbers after a signal of fractions, which open with places in it, such as those of its beats."""
    values = rows.values
    if len(rows.stamps) or values[-1] % 1:
        return rows
    fractions = np.flatnonzero(values != np.rint(values))
    if not len(fractions) or 2 * len(fractions) < fractions[-1]:
        return rows
    end = fractions[-1] + 1
    ceiling = np.nanmax(np.abs(values[:end]))
    beyond = np.flatnonzero(values[end:] > ceiling)
    if not len(beyond) or len(np.unique(values[end:][beyond])) < 2 or values[end:].max() < 2 * ceiling:
        return rows  # silence, or an amplifier at its rail
    warn(
        f"{path} ends in {len(values) - end:,} whole numbers from line {rows.lines[end]}, unlike the signal above "
        "them. They are taken for indices and padding, and left out."
    )
    return _part(rows, slice(end))


def _without_pairs(path: Path, rows: Rows, warn: Warn) -> Rows:
    """A scope in peak-detect mode gives each stamp twice, with the lowest and the highest value of its interval."""
    even = len(rows.stamps) // 2 * 2
    if not even or rows.stamps[0] != rows.stamps[1] or (rows.stamps[:even:2] != rows.stamps[1:even:2]).any():
        return rows
    one, other = rows.values[:even:2], rows.values[1:even:2]
    within, between = np.sign(other - one), np.sign(one[1:] - other[:-1])
    # A coarse clock gives pairs too, but then the signal goes either way within them, or one way throughout.
    if not (np.diff(rows.stamps[:even:2]) > 0).all() or {-1, 1} <= set(within) or not (between * within[1:] < 0).any():
        return rows
    warn(f"{path} has a low and a high value for each stamp, as peak detection gives. Their middle is read.")
    return Rows((one + other) / 2, rows.stamps[:even:2].copy(), rows.lines[:even:2])


def _part(rows: Rows, part: slice) -> Rows:
    return Rows(rows.values[part], rows.stamps[part], rows.lines[part])
