"""The axes of a sweep: their values, and the points that they span."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ...channel.description import Description
from .checking import check_key, checked
from .settings import Settings

MOST_POINTS = 10_000


class _Range(Description):
    start: float = Field(alias="from")
    to: float
    step: float | None = Field(default=None, gt=0)
    points: int | None = Field(default=None, ge=2)
    scale: Literal["linear", "log"] = "linear"


def keys_of(axis: str) -> list[str]:
    return [key.strip() for key in axis.split(",")]


def axis_rows(keys: list[str], values: Any) -> list[Sequence[Any]]:
    """For each step along an axis, a value for each of its keys."""
    name = ", ".join(keys)
    for key in keys:
        check_key(Settings, key)
    if isinstance(values, Mapping):
        values = _spread(checked(_Range, values, f"in the sweep of {name}, "), name)
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise ValueError(f"the sweep of {name} has no values. Give a list, or a range such as {{from = 1, to = 5}}.")
    _check_size(len(values))
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if len(keys) > 1 and not all(isinstance(row, list | tuple) and len(row) == len(keys) for row in values):
        raise ValueError(f"{name} move together, so each step of their sweep must be a list of {len(keys)} values.")
    return [row if len(keys) > 1 else [row] for row in values]


def _spread(span: _Range, name: str) -> list[float]:
    log = span.scale == "log"
    if (span.step and span.points) or (log and not (span.points and span.start > 0 < span.to)):
        raise ValueError(f"the range of {name} takes step or points; a log scale takes points, and ends above 0.")
    if span.points:
        _check_size(span.points)
        values = (np.geomspace if log else np.linspace)(span.start, span.to, span.points)
    else:
        step = math.copysign(span.step or 1, span.to - span.start)
        _check_size(steps := (span.to - span.start) / step + 1e-9)
        values = span.start + step * np.arange(int(steps) + 1)
    rounded = [float(f"{value:.4g}" if log else f"{value:.12g}") for value in values]
    return [int(value) for value in rounded] if all(value.is_integer() for value in rounded) else rounded


def _check_size(points: float) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"the sweep has {points:,.0f} points, over the limit of {MOST_POINTS:,}. Thin or split it.")


def without_key(sweep: dict[str, list[Any]], pinned: str) -> dict[str, list[Any]]:
    kept = {}
    for axis, values in sweep.items():
        others = [index for index, key in enumerate(keys_of(axis)) if key != pinned]
        if any(pinned.startswith(f"{key}.") for key in keys_of(axis)):
            raise ValueError(f"{pinned} is part of {axis}, which is swept as a whole. Change it in that sweep.")
        if len(others) == len(keys_of(axis)):
            kept[axis] = values
        elif others:
            rows = [[row[index] for index in others] for row in values]
            kept[", ".join(keys_of(axis)[i] for i in others)] = rows if len(others) > 1 else [row[0] for row in rows]
    return kept


def combinations(sweep: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    _check_size(math.prod(map(len, sweep.values())))
    keys = [key for axis in sweep for key in keys_of(axis)]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise ValueError(f"{min(repeated)} is on two axes of the sweep. Keep one.")
    steps = [[step if "," in axis else [step] for step in values] for axis, values in sweep.items()]
    for combination in itertools.product(*steps):
        yield dict(zip(keys, itertools.chain(*combination), strict=True))
