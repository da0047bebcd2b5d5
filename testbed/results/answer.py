"""What a run shows, in a few sentences."""

import itertools
import math
from collections.abc import Iterator, Sequence
from operator import methodcaller

import pandas as pd

from ...pipeline.scoring.paired import ALPHA
from ..experiment.columns import (
    COMPARED,
    FAILS_THROUGHOUT,
    HOLDS_ABOVE,
    HOLDS_BELOW,
    HOLDS_THROUGHOUT,
    RATES,
    with_interval,
)
from ..experiment.expectations import slack
from ..experiment.names import capitalized, name_of, unit_of
from ..experiment.search import Search
from .comparison import MOST_PAIRS, Comparison, Condition, conditions, corrected
from .figure_texts import (
    bounded_text,
    difference_text,
    figure_phrase,
    goal_text,
    p_text,
    point_text,
    setting_text,
    with_unit,
)
from .frames import records
from .run import Run, low_floor_margins_db, windows


def answer(run: Run, figure: str | None = None) -> list[str]:
    """About `figure`, or else the first that is expected. A search is answered with what it found."""
    rows = run.table[run.table.error == ""]
    if rows.empty:
        return ["No point has results."]
    if run.search:
        sentences = [*_of_windows(run, run.search), *_of_search(run, run.search, rows.drop(index=list(windows(run))))]
    else:
        sentences = list(_of_sweep(run, rows, figure or next(iter(run.expect), "rank1_pct")))
    if len(low_db := low_floor_margins_db(run)):
        where = f" at {len(low_db)} of the {len(rows)} points" * (len(low_db) < len(rows))
        sentences.append(f"This rests on an assumed leak to earth{where}: the floor margin is under 10 dB.")
    return sentences


def _of_sweep(run: Run, rows: pd.DataFrame, column: str) -> Iterator[str]:
    known = _ranked([each for each in conditions(run) if not math.isnan(each.mean(column))], column)
    if not known:
        yield f"No point gives {name_of(column)}."
        return

    def figure(condition: Condition) -> str:
        names = with_interval(column) if column in RATES else [column]
        return figure_phrase({name: condition.mean(name) for name in names}, column)

    least, most = known[0], known[-1]
    name = capitalized(name_of(column)) + ", as a mean over the seeds," * ("seed" in run.axes)
    if least.mean(column) == most.mean(column):
        yield f"{name} is {figure(least)}{' at every point' * (len(known) > 1)}."
    else:
        low, high = (f"{_bare(figure(each))} ({each.text})" for each in (least, most))
        yield f"{name} runs from {low} to {high}."
    if len(known) > 1 and column in COMPARED:
        yield from _verdict(known, column)
    if run.expect and len(rows) > 1:
        met = sum(slack(run.expect, row) >= 0 for row in records(rows))
        yield f"Of the {len(rows)} points, {met} reach{'es' * (met == 1)} {goal_text(run.expect)}."


def _ranked(known: Sequence[Condition], column: str) -> list[Condition]:
    return sorted(known, key=methodcaller("mean", column))


def _bare(text: str) -> str:
    """Without its interval, whose overlap with another would say nothing of their difference."""
    return text.partition(" [")[0]


def _verdict(ranked: Sequence[Condition], column: str) -> Iterator[str]:
    """On the least and the greatest. They were chosen after the fact, so the test is corrected for all pairs."""
    family, extremes = math.comb(len(ranked), 2), (ranked[0], ranked[-1])
    found = corrected(column, list(itertools.combinations(ranked, 2)) if family <= MOST_PAIRS else [extremes], family)
    widest = next(each for each in found if (each.a, each.b) == extremes)
    if widest.evidence is None:
        if not all(side.has_outcomes for side in extremes):
            yield "The difference is not tested, since the run has no per-probe outcomes."
        return
    p = p_text(widest.p)
    pairing = "paired" if widest.is_paired else "unpaired"
    how = f"p {'= ' * p[0].isdigit()}{p}, {pairing} over {widest.evidence.people} people"
    how += f" and corrected for {family:,} pairs" * (family > 1)
    is_significant = widest.p < ALPHA
    yield f"The difference{_size(widest)} is {'not ' * (not is_significant)}significant ({how})."
    if not is_significant and (others := sum(each.p < ALPHA for each in found)):
        yield f"That of {others} other pair{'s' * (others > 1)} is."


def _size(comparison: Comparison) -> str:
    if comparison.column not in COMPARED:
        return ""
    symbol = unit_of(comparison.column).symbol.replace("%", "percentage points")
    return f", {with_unit(difference_text(comparison.column, comparison.value, *comparison.interval), symbol)},"


def _of_windows(run: Run, search: Search) -> Iterator[str]:
    if not (found := windows(run)):
        return
    name, goal, opened = name_of(search.key), goal_text(run.expect), [point for point in found if found[point].passing]
    point = (opened or list(found))[0]
    if not opened:
        yield f"No {name} {_whole_range(search)} gives {goal} together{_count(len(found), run)}."
    where = f" ({point_text(run.axes, run.rows[point])})" * bool(run.axes)
    if opened:
        yield f"Window of {name} for {goal}: {found[point].extent}{where}."
    yield f"Among the values tried{where * (not opened)}, {found[point].limits}."
    if opened and run.done > 1:
        yield f"There is a window{_count(len(opened), run)}."


def _of_search(run: Run, search: Search, rows: pd.DataFrame) -> Iterator[str]:
    name, goal, bodies = name_of(search.key), goal_text(run.expect), run.bodies
    found = rows[rows.search.isin([HOLDS_ABOVE, HOLDS_BELOW])]
    extreme = {(HOLDS_ABOVE,): "Minimum", (HOLDS_BELOW,): "Maximum"}.get(tuple(found.search.unique()), "Limiting")
    if len(bodies) == 1 and len(found):
        row = bodies.iloc[0]
        value = bounded_text(search, row[search.key], row.low, row.high, row.search)
        yield f"{extreme} {name} for {goal} in {row.bodies_pct:g} % of {row.bodies} sampled bodies: {value}."
    elif len(found):
        bounded = _ranked([each for each in conditions(run) if set(each.points) <= set(found.index)], search.key)
        ends = dict.fromkeys(bounded[:1] + bounded[-1:]) or [Condition(run, list(found.index[:1]))]
        texts = [_boundary(search, each) for each in ends]
        if len(texts) > 1:
            texts = [f"from {_bare(texts[0])}", _bare(texts[1])]
        value = " to ".join(text + f" ({each.text})" * bool(each.text) for text, each in zip(texts, ends, strict=True))
        over_seeds = ", as a mean over the seeds" if bounded and "seed" in run.axes else ""
        yield f"{extreme} {name} for {goal}{over_seeds}: {value}."
        if len(bounded) > 1:
            yield from _verdict(bounded, search.key)
    for outcome, which in ((HOLDS_THROUGHOUT, "Every"), (FAILS_THROUGHOUT, "No")):
        if count := rows.search.eq(outcome).sum():
            yield f"{which} {name} that was tried {_whole_range(search)} gives {goal}{_count(count, run)}."


def _boundary(search: Search, condition: Condition) -> str:
    value, low, high = map(condition.mean, (search.key, "search_low", "search_high"))
    return bounded_text(search, value, low, high, condition.run.rows[condition.points[0]]["search"])


def _whole_range(search: Search) -> str:
    return "from {} to {}".format(*(setting_text(search.key, end) for end in sorted(search.ends)))


def _count(count: int, run: Run) -> str:
    return f" at {count} of the {run.done} points" * (run.done > 1)
