"""Searches between expectations that pull opposite ways, as when the owner must be served and an eavesdropper not."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..experiment.columns import HOLDS_ABOVE, HOLDS_BELOW
from ..experiment.expectations import Expectations, missed
from ..experiment.names import name_of
from .figure_texts import listed, rounded, setting_text


class Window(NamedTuple):
    key: str
    passing: list[float]  # the values that met every expectation, in rising order. There may be none
    fails_below: dict[str, float]  # for each column that is missed at the low end, the highest value that missed it
    fails_above: dict[str, float]  # likewise, the lowest

    @property
    def extent(self) -> str:
        if not self.passing:
            return "no window"
        ends = rounded(self.passing[0], HOLDS_ABOVE), rounded(self.passing[-1], HOLDS_BELOW)
        ends = ends if ends[0] <= ends[1] else (self.passing[0], self.passing[-1])
        return " to ".join(dict.fromkeys(setting_text(self.key, end) for end in ends))

    @property
    def limits(self) -> str:
        """Which figure closes it on each side."""
        return listed(
            f"{name_of(column)} misses its bound {side} {setting_text(self.key, value, 3)}"
            for side, fails in (("up to", self.fails_below), ("from", self.fails_above))
            for column, value in fails.items()
        )


def window_of(steps: Iterable[Mapping[Any, Any]], key: str, expect: Expectations) -> Window | None:
    """From one point's steps. It is None unless the two ends of the range miss different expectations."""
    misses = {step[key]: missed(expect, step) for step in sorted(steps, key=lambda step: step[key])}
    low, high = misses[min(misses)], misses[max(misses)]
    if not (low and high) or set(low) & set(high):
        return None

    def missing(column: str) -> list[float]:
        return [value for value, own in misses.items() if column in own]

    passing = [value for value, own in misses.items() if not own]
    return Window(key, passing, {name: missing(name)[-1] for name in low}, {name: missing(name)[0] for name in high})
