"""Differences between the points of a run, or between two runs, with intervals and p-values over people."""

import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...pipeline.progress import track
from ...pipeline.scoring.paired import ALPHA, Contributions, Difference, Paired, difference, holm
from ..experiment.columns import COMPARED, chosen_columns
from ..experiment.expectations import Expectations, missed
from .caveats import security_caveats
from .figure_texts import point_text
from .frames import records
from .run import Run, load_run, low_floor_margins_db, run_names, setting_of, stored_outcomes
from .tables import cell_text
from .windows import window_of

log = logging.getLogger("galvanic")
Row = Mapping[Any, Any]
MOST_PAIRS = 300  # all those of 25 points
_COLUMNS = ["figure", "a", "b", "difference", "low", "high", "p", "p_uncorrected", "paired", "people"]


@dataclass(frozen=True, eq=False)
class Condition:
    """The points of a run that differ in nothing but their seed, and so are repeats."""

    run: Run
    points: list[int]
    prefix: str = ""  # the run's name, where there are two

    @property
    def swept(self) -> dict[str, Any]:
        return {axis: self.run.rows[self.points[0]][axis] for axis in self.run.axes if axis != "seed"}

    @property
    def label(self) -> str:
        """As --set would take it."""
        settings = " ".join(f"{axis}={cell_text(value)}" for axis, value in self.swept.items())
        return ": ".join(filter(None, [self.prefix, settings]))

    @property
    def text(self) -> str:
        return point_text(list(self.swept), self.swept)

    def mean(self, column: str) -> float:
        return float(np.mean(np.array([self.run.rows[point].get(column) for point in self.points], float)))

    def contributions(self, column: str) -> Contributions | None:
        repeats = [self.at(point, 0, column) for point in self.points]
        return Contributions.pooled(known) if len(known := [each for each in repeats if each]) == len(repeats) else None

    def at(self, point: int, step: int, column: str) -> Contributions | None:
        """At that step of a point's search, from 1. Step 0 is the point's own row."""
        stored = self._stored[point]
        if not (stored and (found := stored[step].get(column))):
            return None
        # The synthetic cohort is drawn afresh from each seed, under the same names.
        seed = self.run.rows[point].get("seed", self.run.manifest["settings"]["seed"])
        is_drawn = np.strings.startswith(found.people, "synthetic/")
        return found._replace(people=np.where(is_drawn, np.strings.add(found.people, f" {seed}"), found.people))

    @cached_property
    def steps(self) -> dict[int, Sequence[Row]]:
        return {point: records(self.run.steps.loc[[point]]) for point in self.points}

    @cached_property
    def is_window(self) -> bool:
        search = self.run.search
        return bool(search and any(window_of(steps, search.key, self.run.expect) for steps in self.steps.values()))

    @property
    def has_outcomes(self) -> bool:
        return all(self._stored.values())

    @cached_property
    def _stored(self) -> dict[int, Any]:
        outcomes = ((point, stored_outcomes(self.run, point)) for point in self.points)
        return {point: own and [own.contributions, *own.steps] for point, own in outcomes}


class Evidence(NamedTuple):
    """A test that stands for a difference, and how many others might have been chosen in its place."""

    test: Difference
    people: int
    candidates: float = 1


@dataclass(frozen=True, eq=False)
class Comparison:
    """`b` less `a`. Without `evidence` there is only the difference itself, and the rest is NaN."""

    column: str
    a: Condition
    b: Condition
    evidence: Evidence | None
    p: float = math.nan  # corrected
    alpha: float = ALPHA

    @property
    def value(self) -> float:
        return self.b.mean(self.column) - self.a.mean(self.column)

    @property
    def p_uncorrected(self) -> float:
        return min(self.evidence.test.p * self.evidence.candidates, 1) if self.evidence else math.nan

    @property
    def is_paired(self) -> bool:
        return self.evidence is not None and isinstance(self.evidence.test, Paired)

    @cached_property
    def interval(self) -> tuple[float, float]:
        if self.evidence is None:
            return math.nan, math.nan
        if self.column in COMPARED:
            low, high = np.multiply(self.evidence.test.interval(self.alpha), 100 if self.column.endswith("_pct") else 1)
        else:
            low, high = self._between_boundaries()
        return float(np.minimum(low, self.value)), float(np.maximum(high, self.value))  # against rounding

    def _between_boundaries(self) -> tuple[float, float]:
        """The searches' own intervals, squared and added, and then cut or stretched to zero to agree with the test."""
        (a_low, a_high), (b_low, b_high) = (
            [side.mean(end) - side.mean(self.column) for end in ("search_low", "search_high")]
            for side in (self.a, self.b)
        )
        low, high = self.value - math.hypot(b_low, a_high), self.value + math.hypot(b_high, a_low)
        if self.p >= ALPHA:
            return min(low, 0), max(high, 0)
        return (max(low, 0), high) if self.value > 0 else (low, min(high, 0))


Pair = tuple[Condition, Condition]


def compare(
    *folders: str | os.PathLike[str] | Run, figures: str | Iterable[str] | None = None, baseline: int | None = None
) -> pd.DataFrame:
    """The differences between the points of one run, or between the like points of two, paired over people.

    There is a row for each pair and `figure`: the `difference` of `b` less `a`, its 95 % interval from `low` to `high`,
    and `p`. Both are corrected for that figure's number of pairs. Points that differ only in their seed are pooled.
    With `baseline`, a point's number from 1, the other points of the run are compared with that one alone.
    """
    found = comparisons(folders, figures, baseline)
    for sentence in assumptions(found):  # a frame has no caption to hold them
        log.warning("%s", sentence)
    return comparison_frame(found)


def comparisons(
    folders: Sequence[str | os.PathLike[str] | Run], figures: str | Iterable[str] | None, baseline: int | None
) -> list[Comparison]:
    """Likewise, with a warning for each thing that a reader has to know."""
    runs = [folder if isinstance(folder, Run) else load_run(folder) for folder in folders]
    pairs = pairs_of(runs, baseline)
    found = compared(pairs, figures)
    for sentence in cautions(found):
        log.warning("%s", sentence)
    if len(runs) == 1 and baseline is None and len(pairs) < math.comb(len(conditions(runs[0])), 2):
        log.warning("there are too many pairs, so each point is compared with the first. --baseline chooses another")
    return found


def comparison_frame(found: Sequence[Comparison]) -> pd.DataFrame:
    def row(each: Comparison) -> list[Any]:
        test = [each.p, each.p_uncorrected, each.is_paired, each.evidence.people if each.evidence else 0]
        return [each.column, each.a.label, each.b.label, each.value, *each.interval, *test]

    return pd.DataFrame(map(row, track(found, "finding intervals", len(found))), columns=_COLUMNS)


def conditions(run: Run, prefix: str = "") -> list[Condition]:
    repeats: dict[str, list[int]] = {}
    for point, row in sorted(run.rows.items()):
        if not row["error"]:
            repeats.setdefault(repr([row[axis] for axis in run.axes if axis != "seed"]), []).append(point)
    return [Condition(run, points, prefix) for points in repeats.values()]


def pairs_of(runs: Sequence[Run], baseline: int | None = None) -> list[Pair]:
    if len(runs) not in (1, 2):
        raise ValueError(f"a comparison takes one run folder or two, not {len(runs)}.")
    for run in runs:
        if not run.done:
            raise ValueError(f"{run.folder} has no finished point yet. Run the command that started it again.")
    if len(runs) == 2:
        if baseline is not None:
            raise ValueError("--baseline chooses among the points of one run. Of two runs, the first is the baseline.")
        return _like_points(runs)
    own = conditions(runs[0])
    if len(own) < 2:
        repeats = ", since seeds are repeats" * ("seed" in runs[0].axes)
        raise ValueError(f"{runs[0].folder} has only one point to compare{repeats}. Name a second run, or sweep one.")
    if baseline is None and math.comb(len(own), 2) <= MOST_PAIRS:
        return list(itertools.combinations(own, 2))
    first = next((each for each in own if baseline is None or baseline - 1 in each.points), None)
    if first is None:
        raise ValueError(f"{runs[0].folder} has no finished point {baseline}. They count from 1, as --dry-run shows.")
    return [(first, other) for other in own if other is not first]


def _like_points(runs: Sequence[Run]) -> list[Pair]:
    """Those that agree in every setting that either run sweeps, or if none do, all."""
    if len({run.search and run.search.key for run in runs}) > 1:
        raise ValueError("these runs do not search the same setting, so their rows cannot be compared. Name like runs.")
    axes = [axis for run in runs for axis in run.axes if axis != "seed"]

    def settings(condition: Condition) -> tuple[str, ...]:
        return tuple(cell_text(condition.swept.get(axis, setting_of(condition.run, axis))) for axis in axes)

    firsts, seconds = map(conditions, runs, run_names(runs))
    by_settings = {settings(each): each for each in seconds}
    pairs = [(each, by_settings[settings(each)]) for each in firsts if settings(each) in by_settings]
    if not pairs and len(firsts) * len(seconds) > MOST_PAIRS:
        raise ValueError("these runs have no swept value in common, and too many points to pair all. Sweep them alike.")
    return pairs or list(itertools.product(firsts, seconds))


def compared(pairs: Sequence[Pair], figures: str | Iterable[str] | None = None) -> list[Comparison]:
    """By default in a search's setting, or else in every figure that has a test. Each figure is corrected apart."""
    search = pairs[0][0].run.search
    chosen = chosen_columns(figures, [*COMPARED, *([search.key] if search else [])])
    found = []
    for column in chosen or ([search.key] if search else COMPARED):
        known = [pair for pair in pairs if column not in COMPARED or not np.isnan([s.mean(column) for s in pair]).any()]
        if chosen and not known:
            raise ValueError(f"no two of these points both give {column}. Choose another figure.")
        # The receiver's later stages cannot change it, and a row that says so is only clutter.
        if chosen or column != "ecg_snr_db" or any(a.mean(column) != b.mean(column) for a, b in known):
            found += corrected(column, known)
    return found


def corrected(column: str, pairs: Sequence[Pair], family: int = 0) -> list[Comparison]:
    """By Holm's method, for these pairs or for a larger `family` of which they were chosen."""
    test = _of_figure if column in COMPARED else _of_boundaries
    found = [Comparison(column, a, b, test(a, b, column)) for a, b in pairs]
    p_values = [each.p_uncorrected for each in track(found, "testing", len(found)) if each.evidence]
    levels = zip(*holm(p_values + [1] * (family - len(pairs))), strict=True)
    return [Comparison(column, x.a, x.b, x.evidence, *map(float, next(levels))) if x.evidence else x for x in found]


def _of_figure(a: Condition, b: Condition, column: str) -> Evidence | None:
    first, second = a.contributions(column), b.contributions(column)
    return _evidence(first, second, column) if first and second else None


def _of_boundaries(a: Condition, b: Condition, key: str) -> Evidence | None:
    """Two bisections try the same values until one passes where the other fails. That step is the one to test.

    They might have parted at any step that they shared, so the p-value is multiplied by the number of those.
    """
    expect, are_windows = a.run.expect, a.is_window or b.is_window
    if (expect, a.run.search) != (b.run.expect, b.run.search) or len(a.points) != len(b.points) or are_windows:
        return None
    shared, partings = 0, []
    for one, other in zip(a.points, b.points, strict=True):
        step, column = _parting(a.steps[one], b.steps[other], key, expect)
        if step:
            shared += step
            partings.append((column, a.at(one, step, column), b.at(other, step, column)))
    if not partings:  # the same boundary, which is no evidence of a difference
        same = _of_figure(a, b, next(iter(expect)))
        return same and same._replace(candidates=math.inf)
    column = partings[0][0]
    repeats = [(first, second) for own, first, second in partings if own == column and first and second]
    if not repeats:
        return None
    first, second = map(Contributions.pooled, zip(*repeats, strict=True))
    return _evidence(first, second, column)._replace(candidates=shared * len(expect))


def _parting(one: Sequence[Row], other: Sequence[Row], key: str, expect: Expectations) -> tuple[int, str]:
    """The step, from 1, and the figure in which two searches part, or 0 and nothing if they never do."""
    for step, (x, y) in enumerate(zip(one, other, strict=False), 1):
        if x[key] == y[key] and (columns := set(missed(expect, x)) ^ set(missed(expect, y))):
            return step, min(columns)
    return 0, ""


def _evidence(a: Contributions, b: Contributions, column: str) -> Evidence:
    return Evidence(difference(a, b, is_share=column.endswith("_pct")), len(np.union1d(a.people, b.people)))


def assumptions(found: Sequence[Comparison]) -> Iterator[str]:
    """What the compared figures rest on."""
    sides = {side for each in found for side in (each.a, each.b)}
    runs = list({side.run for side in sides})
    on_floor = {run: low_floor_margins_db(run).index for run in runs}
    if any(on_floor[side.run].isin(side.points).any() for side in sides):
        yield "Some of these figures rest on an assumed leak to earth."
    expected = [column for run in runs if run.search for column in run.expect]
    yield from security_caveats(runs, [*(each.column for each in found), *expected])


def cautions(found: Sequence[Comparison]) -> Iterator[str]:
    sides = {side.run: side for each in found for side in (each.a, each.b)}
    older = {side.run for each in found for side in (each.a, each.b) if not side.has_outcomes}
    for run in sides:
        if run in older:
            yield (
                f"{run.folder} holds points without per-probe outcomes, as an earlier release wrote them, so their "
                "differences have no interval and no p-value. Run its experiment.toml again into another folder."
            )
        if not run.is_complete:
            yield f"{run.folder} is incomplete, so only its {run.done} finished points are compared."
    if not older and any(each.evidence is None and each.column not in COMPARED for each in found):
        yield (
            "Some boundaries are not tested. That takes two searches with the same range, expectation and number of "
            "seeds, and an expected figure that can be compared, such as rank1_pct. Windows are not tested."
        )
    if any(each.evidence and not each.is_paired for each in found):
        yield (
            "Points with different people are compared unpaired, which takes a larger difference to show. A synthetic "
            "cohort is different people under each seed."
        )
    if len({run.rows[side.points[0]]["data"] for run, side in sides.items()}) > 1 and any(x.is_paired for x in found):
        yield "These runs read different data. People who have the same name in both are taken to be the same."
