"""Where to look next in a search, and what its steps show. Both follow from the steps alone, so a search resumes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..experiment.columns import FAILS_THROUGHOUT, HOLDS_ABOVE, HOLDS_BELOW, HOLDS_THROUGHOUT, RATES
from ..experiment.expectations import Expectations, Reading, slack
from ..experiment.search import Search

USUAL_STEPS = 12  # what bisection leaves of these goes to the ends of the interval
_INSIDE = (0.5, 0.25, 0.75)  # where a range is tried whose two ends agree
_TURN_SHARE, _TURN_PCT = 0.1, 2.0  # a figure that turns back by less of its swing, or a rate by fewer points, is noise


class Step(NamedTuple):
    value: float
    row: Mapping[str, Any]


class _Bracket(NamedTuple):
    """Neighbouring steps, on the two sides of a boundary."""

    failing: Step
    passing: Step


@dataclass(frozen=True, eq=False)
class Bisection:
    search: Search
    expect: Expectations
    steps: Sequence[Step]

    def next_value(self) -> float | None:
        tried = {step.value for step in self.steps}
        return next((value for value in self._wanted() if value not in tried), None)

    def chosen(self) -> Step:
        """The step whose figures the row gives.

        With no boundary it is the nearest to one: the best of those that fail, or the harder end if all pass.
        """
        if self._boundary:
            return self._boundary.passing
        if not self._passes(self.steps[0]):
            return max(self.steps, key=self._ease)
        return min(self._rising[0], self._rising[-1], key=self._ease)

    def columns(self) -> dict[str, Any]:
        """Those of a finished search."""
        value: float | None = self.chosen().value
        ends: list[float | None] = [None, None]
        if bracket := self._boundary:
            outcome = HOLDS_ABOVE if bracket.passing.value > bracket.failing.value else HOLDS_BELOW
            ends = [*sorted(self._interval_end(bracket, reading) for reading in ("at best", "at worst"))]
        elif self._passes(self.steps[0]):
            outcome = HOLDS_THROUGHOUT
        else:
            outcome, value = FAILS_THROUGHOUT, None
        return {
            self.search.key: value,
            "search": outcome,
            "search_low": ends[0],
            "search_high": ends[1],
            "search_steps": len(self.steps),
            "search_monotonic": len(self._brackets()) < 2 and not any(map(self._turns_back, self.expect)),
        }

    def _wanted(self) -> list[float]:
        ends = self.search.ends
        if len(self.steps) < len(ends):
            return list(ends)
        if not (bracket := self._boundary):
            if window := self._window():
                return [] if self._is_settled(window) else [self._middle(window)]
            return [self.search.between(*ends, share) for share in _INSIDE]
        if not self._is_settled(bracket):
            return [self._middle(bracket)]
        if len(self.steps) >= USUAL_STEPS:
            return []
        around_ends = (self._beyond(bracket, reading) for reading in ("at best", "at worst"))
        loose = [end for end in around_ends if end and not self._is_settled(end)]
        return [self._middle(end) for end in sorted(loose, key=self._width, reverse=True)]

    @cached_property
    def _rising(self) -> list[Step]:
        return sorted(self.steps, key=lambda step: step.value)

    @cached_property
    def _boundary(self) -> _Bracket | None:
        """Of several, the narrowest, which is the one that the search has been closing on."""
        return min(self._brackets(), key=self._width, default=None)

    def _window(self) -> _Bracket | None:
        """Neighbouring steps that miss different expectations, so that all may hold somewhere between them.

        A current that serves the owner and not an eavesdropper lies in such a window, if there is one.
        """
        missed = [
            {name for name in self.expect if slack({name: self.expect[name]}, step.row) < 0} for step in self._rising
        ]
        for index, (one, other) in enumerate(pairwise(missed)):
            if one and other and not one & other:
                return _Bracket(*self._rising[index : index + 2])
        return None

    def _brackets(self) -> list[_Bracket]:
        pairs = [pair for pair in pairwise(self._rising) if self._passes(pair[0]) != self._passes(pair[1])]
        return [_Bracket(*sorted(pair, key=self._passes)) for pair in pairs]

    def _beyond(self, bracket: _Bracket, reading: Reading) -> _Bracket | None:
        """Where the boundary lies if each rate is taken at that end of its interval. None is outside the range."""
        harder_to_easier = self._rising if bracket.passing.value > bracket.failing.value else self._rising[::-1]
        index = harder_to_easier.index(bracket.failing)
        pairs = [_Bracket(*pair) for pair in pairwise(harder_to_easier)]
        if reading == "at best":
            return next((pair for pair in pairs[index::-1] if not self._passes(pair.failing, reading)), None)
        return next((pair for pair in pairs[index:] if self._passes(pair.passing, reading)), None)

    def _interval_end(self, bracket: _Bracket, reading: Reading) -> float:
        inner = bracket.failing if reading == "at best" else bracket.passing
        beyond = self._beyond(bracket, reading)
        if beyond is None:
            if inner.value == max(step.value for step in bracket):
                return math.inf
            return 0.0 if self.search.is_log else -math.inf
        if beyond == bracket:
            return inner.value
        short, spare = (abs(slack(self.expect, step.row, reading)) for step in beyond)
        share = short / (short + spare) if math.isfinite(short + spare) else float(reading == "at worst")
        return self.search.between(beyond.failing.value, beyond.passing.value, share)

    def _turns_back(self, column: str) -> bool:
        values = np.array([step.row.get(column) for step in self._rising], float)
        values = values[np.isfinite(values)]
        if len(values) < 3:
            return False
        fall = np.max(np.maximum.accumulate(values) - values)
        rise = np.max(values - np.minimum.accumulate(values))
        return bool(min(fall, rise) > max(_TURN_SHARE * np.ptp(values), _TURN_PCT if column in RATES else 0))

    def _passes(self, step: Step, reading: Reading = "as found") -> bool:
        return slack(self.expect, step.row, reading) >= 0

    def _ease(self, step: Step) -> tuple[float, float]:
        """Where the figures tie, as at 100 %, the link's SNR tells which step had it easier."""
        return slack(self.expect, step.row), step.row.get("link_snr_db") or -math.inf

    def _middle(self, bracket: _Bracket) -> float:
        return self.search.between(bracket.failing.value, bracket.passing.value)

    def _is_settled(self, bracket: _Bracket) -> bool:
        return self.search.is_settled(bracket.failing.value, bracket.passing.value)

    def _width(self, bracket: _Bracket) -> float:
        one, other = bracket.failing.value, bracket.passing.value
        return abs(math.log(one / other) if self.search.is_log else one - other)
