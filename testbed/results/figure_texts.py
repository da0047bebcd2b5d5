"""Settings and figures as a table or a sentence shows them: with a unit, and no more digits than are known."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..experiment.columns import HEADINGS, HOLDS_ABOVE, HOLDS_BELOW, RATES, with_interval
from ..experiment.expectations import Expectation, Expectations
from ..experiment.names import name_of, unit_of
from ..experiment.search import Search
from .tables import cell_text

_MOST_DECIMALS = 4


def with_unit(number: str, symbol: str) -> str:
    """The unit goes between a value and its interval."""
    value, bracket, interval = number.partition(" [")
    return value + (f" {symbol}" if symbol not in ("", "°") else symbol) + bracket + interval


def setting_text(key: str, value: Any, digits: int = 6) -> str:
    if isinstance(value, bool | np.bool_):
        return "on" if value else "off"
    if isinstance(value, list | tuple):
        return "+".join(setting_text(key, item) for item in value) or "none"
    if not isinstance(value, Real):
        return "none" if value is None else cell_text(value)
    factor, symbol = unit_of(key).scaled(float(value))
    return with_unit(cell_text(float(value) * factor, digits), symbol)


def point_text(axes: Sequence[str], row: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name_of(axis)}: {setting_text(axis, row[axis])}" for axis in axes)


def figure_text(row: Mapping[Any, Any], column: str) -> str:
    """For a cell under `heading_of` the column."""
    value = row[column]
    if value is None or math.isnan(value):
        return "failed" if row.get("error") else "n/a"
    if column in RATES:
        return interval_text(*(row[name] for name in with_interval(column)))
    if unit_of(column).exponent is not None:
        return setting_text(column, float(f"{value:.3g}"))
    if column in ("ber", "threshold", "evm_pct", "clipped_pct"):
        return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
    return f"{value:z.1f}" if unit_of(column).symbol else f"{value:.0f}"


def figure_phrase(row: Mapping[Any, Any], column: str) -> str:
    """For a sentence, and so with its unit."""
    text, (symbol, exponent) = figure_text(row, column), unit_of(column)
    return with_unit(text, symbol) if exponent is None and text not in ("failed", "n/a") else text


def interval_text(value: float, low: float, high: float) -> str:
    """Each end is given to the first digit of its distance from the value, and the value as finely as either."""
    if math.isnan(low) or math.isnan(high):
        return f"{value:z.1f}"
    places = [decimals_for(abs(end - value)) for end in (low, high)]
    ends = [_signed(end, decimals) for end, decimals in zip((low, high), places, strict=True)]
    return f"{_signed(value, max(places))} [{', '.join(ends)}]"


def difference_text(column: str, value: float, low: float, high: float) -> str:
    """For a cell under `heading_of` the column, which may be a searched setting."""
    if math.isnan(value):
        return "n/a"
    if column in HEADINGS:
        return interval_text(value, low, high)
    factor, symbol = unit_of(column).scaled(value)
    value_text, *ends = (cell_text(rounded(factor * number)) for number in (value, low, high))
    text = value_text if math.isnan(low + high) and not math.isinf(low) else f"{value_text} [{', '.join(ends)}]"
    return text if unit_of(column).exponent is None else with_unit(text, symbol)


def decimals_for(uncertainty: float) -> int:
    is_known = 1e-9 < uncertainty < math.inf
    return min(max(-math.floor(math.log10(uncertainty)), 0), _MOST_DECIMALS) if is_known else 0


def _signed(number: float, decimals: int) -> str:
    """Never rounded to zero, which would hide an error or the side on which an interval lies."""
    if 10**-_MOST_DECIMALS <= abs(number) <= 0.5 * 10**-decimals:
        decimals = decimals_for(abs(number))
    return f"{number:z.{decimals}f}"


def p_text(p: float) -> str:
    if math.isnan(p):
        return "n/a"
    return "< 0.0001" if p < 1e-4 else f"{p:.3f}" if 0.045 < p < 0.055 else f"{p:.{1 if p < 0.01 else 2}g}"


def rounded(value: float, outcome: str = "", uncertainty: float = math.inf) -> float:
    """To two digits, or those that its uncertainty supports. A boundary is rounded towards the side that passes."""
    if not value or not math.isfinite(value):
        return value
    size = min(abs(value) / 10, max(uncertainty, abs(value) * 1e-5))
    step = 10.0 ** math.floor(math.log10(size))
    steps = round(value / step, 6)
    whole = (
        math.ceil(steps) if outcome == HOLDS_ABOVE else math.floor(steps) if outcome == HOLDS_BELOW else round(steps)
    )
    return float(f"{whole * step:.12g}")


def bounded_text(search: Search, value: float, low: float, high: float, outcome: str = "") -> str:
    """A searched value and its interval. What lies outside the range is shown as beyond its end."""
    least, most = sorted(search.ends)
    uncertainty = max(abs(end - value) for end in (low, high)) if math.isfinite(value) else math.inf
    factor, symbol = unit_of(search.key).scaled(min(max(value, least), most))

    def shown(number: float, direction: str) -> str:
        if not least <= number <= most:
            return f"<{least * factor:g}" if number < least else f">{most * factor:g}"
        near = rounded(number, direction, 1 if search.is_whole else uncertainty)
        return cell_text(float(f"{min(max(near, least), most) * factor:.12g}"))

    return with_unit(f"{shown(value, outcome)} [{shown(low, HOLDS_BELOW)}, {shown(high, HOLDS_ABOVE)}]", symbol)


def goal_text(expect: Expectations) -> str:
    """What is expected, as a noun: "80 % rank-1 accuracy and at most 5 % FRR"."""

    def goal(column: str, bounds: Expectation) -> str:
        if column in RATES and bounds.max is None:
            return f"{setting_text(column, bounds.min)} {name_of(column)}"
        limits = {"at least": bounds.min, "at most": bounds.max}
        given = (f"{words} {setting_text(column, limit)}" for words, limit in limits.items() if limit is not None)
        return f"{listed(given)} {name_of(column)}"

    return listed(goal(column, bounds) for column, bounds in expect.items() if str(bounds))


def listed(words: Iterable[str]) -> str:
    *others, last = list(dict.fromkeys(words)) or [""]
    return f"{', '.join(others)} and {last}" if others else last
