"""`[search]`: one numeric setting, and the range in which to find where `[expect]` just holds."""

import math
import typing
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ...channel.description import Description
from .checking import check_key, checked, types_of
from .settings import Settings

_EXAMPLE = '"link.current_ma" = { from = 1e-5, to = 1 }'
_LABELS = ("seed", "body.sample")  # numbers that only name something
_NEAR_ZERO = 0.05  # of a range that reaches zero: a tolerance is taken of no smaller a value than this


class Span(Description):
    start: float = Field(alias="from")
    to: float
    scale: Literal["linear", "log"] | None = None
    tolerance_pct: float = Field(default=5.0, ge=0.01, le=100)
    bodies_pct: float = Field(default=95.0, gt=0, le=100)

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.start == self.to:
            raise ValueError(f"from and to are both {self.to:g}. Give a range")
        if self.scale == "log" and min(self.start, self.to) <= 0:
            raise ValueError("a log scale needs both ends above 0. Raise them, or set scale to linear")
        return self


class Search(typing.NamedTuple):
    key: str
    span: Span
    is_whole: bool  # the setting is a count

    @property
    def ends(self) -> tuple[float, float]:
        start, to = self.span.start, self.span.to
        return (int(start), int(to)) if self.is_whole else (start, to)

    @property
    def is_log(self) -> bool:
        return self.span.scale == "log" or (self.span.scale is None and min(self.ends) > 0)

    def between(self, one: float, other: float, share: float = 0.5) -> float:
        """That share of the way, on the search's scale. It has few digits, so that it can be typed in again."""
        value = one * (other / one) ** share if self.is_log else one + (other - one) * share
        if self.is_whole:
            return round(value)
        digits = 4 if self.span.tolerance_pct >= 2 else 6
        rounded = float(f"{value:.{digits}g}")
        return rounded if min(one, other) < rounded < max(one, other) else value

    def is_settled(self, one: float, other: float) -> bool:
        """Whether two values lie within the tolerance of each other."""
        size = min(abs(one), abs(other))
        if math.prod(self.ends) <= 0:
            size = max(size, _NEAR_ZERO * abs(self.span.to - self.span.start))
        return abs(other - one) <= max(size * self.span.tolerance_pct / 100, self.is_whole)

    def document(self) -> dict[str, Any]:
        return {self.key: self.span.model_dump(by_alias=True, exclude_unset=True)}


def read_search(given: Any) -> Search | None:
    if given is None:
        return None
    spans = dict(_spans(given)) if isinstance(given, Mapping) else {}
    if len(spans) != 1 or "" in spans:
        named = f", not {' and '.join(spans)}" if len(spans) > 1 else ""
        raise ValueError(f"search names one setting and its range{named}. Write it as {_EXAMPLE}.")
    ((key, values),) = spans.items()
    check_key(Settings, key, "in search, ")
    kinds = types_of(Settings, key)
    if key in _LABELS or not kinds & {int, float, Any}:
        raise ValueError(f"{key} is not a quantity, so it cannot be searched. Sweep it, and search a number.")
    span = checked(Span, values, f"in the search of {key}, ")
    is_whole = not kinds & {float, Any}
    if is_whole and not (span.start.is_integer() and span.to.is_integer()):
        raise ValueError(f"{key} is a count. Give its search whole numbers.")
    return Search(key, span, is_whole)


def _spans(tree: Mapping[str, Any], key: str = "") -> Iterator[tuple[str, Mapping[str, Any]]]:
    """A key's dots may have been taken as nesting."""
    if not all(isinstance(value, Mapping) for value in tree.values()):
        yield (key if {"from", "to"} & set(tree) else ""), tree
        return
    for name, below in tree.items():
        yield from _spans(below, f"{key}.{name}".lstrip("."))
