"""`[expect]`: bounds on a point's figures."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from ...channel.description import Description
from .checking import checked
from .columns import FIGURES, RATES, with_interval

Reading = Literal["as found", "at best", "at worst"]
"""Whether a rate counts as it came out, or by an end of its interval."""


class Expectation(Description):
    min: float | None = None
    max: float | None = None

    def slack(self, low: float, high: float) -> float:
        """How far `low` is over the least allowed, and `high` under the most. Below zero it is not met."""
        if math.isnan(low) or math.isnan(high):
            return -math.inf
        over_least = math.inf if self.min is None else low - self.min
        under_most = math.inf if self.max is None else self.max - high
        return min(over_least, under_most)

    def __str__(self) -> str:
        bounds = {"at least": self.min, "at most": self.max}
        return " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)


Expectations = Mapping[str, Expectation]


def read_expectations(given: Any) -> dict[str, Expectation]:
    if not isinstance(given, Mapping) or not all(isinstance(bounds, Mapping) for bounds in given.values()):
        raise ValueError("expect is a table of bounds on result columns, such as rank1_pct = { min = 95 }.")
    for column in set(given) - set(FIGURES):
        raise ValueError(f"expect.{column} is not a result column. Choose from {', '.join(FIGURES)}.")
    return {column: checked(Expectation, bounds, f"expect.{column}.") for column, bounds in given.items()}


def missed(expect: Expectations, row: Mapping[Any, Any]) -> list[str]:
    """The columns whose expectations the row does not meet."""
    return [column for column, bounds in expect.items() if slack({column: bounds}, row) < 0]


def slack(expect: Expectations, row: Mapping[Any, Any], reading: Reading = "as found") -> float:
    """The least room that the row leaves under any expectation, in that figure's own unit."""

    def figure(column: str) -> float:
        return math.nan if row.get(column) is None else row[column]

    def room(column: str) -> float:
        if reading == "as found" or column not in RATES:
            return expect[column].slack(figure(column), figure(column))
        _, low, high = map(figure, with_interval(column))
        return expect[column].slack(low, high) if reading == "at worst" else expect[column].slack(high, low)

    return min(map(room, expect), default=math.inf)
