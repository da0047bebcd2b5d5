"""Plots of a search: its steps, and the boundary that they found."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...experiment.columns import HOLDS_ABOVE, HOLDS_BELOW, HOLDS_THROUGHOUT, RATES, with_interval
from ...experiment.names import capitalized
from ...experiment.search import Search
from ..population import SAMPLE
from ..run import Run, windows
from .style import COLOURS, legend, side_by_side
from .trends import MARKERS, axis_name, positions, quantity_axis, values_on


def steps_figure(run: Run, search: Search, columns: Sequence[str]) -> Figure:
    """Each figure at every step. Up to eight points have a colour and their intervals, and more are grey."""
    figure, axes = side_by_side(len(columns), 3.3, sharex=True)
    points = list(run.steps.sort_values(search.key).groupby(level=0))
    are_few = len(points) <= len(COLOURS)
    for panel, column in zip(axes, columns, strict=True):
        lines = []
        for index, (point, own) in enumerate(points):
            colour = COLOURS[index] if are_few else "#8c959f"
            lines += panel.plot(own[search.key], own[column], ".-", color=colour, linewidth=1.3 if are_few else 0.5)
            if column in RATES and are_few:
                _, low, high = with_interval(column)
                panel.fill_between(own[search.key], own[low], own[high], color=colour, alpha=0.12, linewidth=0)
            found = run.table.loc[point]
            ring = colour if are_few else COLOURS[0]
            panel.plot(
                found[search.key], found[column], "o", color=ring, fillstyle="none", markersize=10 if are_few else 4
            )
        for bound in run.expect[column].model_dump(exclude_none=True).values() if column in run.expect else ():
            panel.axhline(bound, color="black", linestyle="--", linewidth=0.8)
        quantity_axis(panel, "x", search.key, is_log=search.is_log)
        quantity_axis(panel, "y", column)
    if are_few:
        names = values_on(run.table, *run.axes)
        legend(figure, lines, [names[point] for point, _ in points], capitalized(axis_name(*run.axes)))
    return figure


def boundary_figure(run: Run, rows: pd.DataFrame, search: Search, axis: str, others: Sequence[str]) -> Figure:
    """The value found along `axis`, with a line for each value of the `others`. A window is a broad bar."""
    figure, (panel,) = side_by_side(1, 3.2)
    x, is_numeric = positions(panel, rows, axis)
    series = values_on(rows, *others)
    least, most = sorted(search.ends)
    handles, between = [], windows(run)
    for index, (_, line) in enumerate(rows.groupby(series, sort=False)):
        line = line.loc[x[line.index].sort_values().index]
        along = x[line.index] + (0 if is_numeric else 0.4 * ((index + 0.5) / series.nunique() - 0.5))
        value = line[search.key].where(line.search.isin([HOLDS_ABOVE, HOLDS_BELOW]))
        low, high = line.search_low.clip(lower=least), line.search_high.clip(upper=most)
        colour = COLOURS[index % len(COLOURS)]
        errors = np.maximum([value - low, high - value], 0)
        handles.append(
            panel.errorbar(along, value, errors, fmt=MARKERS[index] + "-" * is_numeric, color=colour, elinewidth=0.8)
        )
        for at, point in zip(along, line.point, strict=True):
            if point in between and (passed := between[point].passing):
                panel.plot(
                    [at, at], [passed[0], passed[-1]], color=colour, linewidth=8, alpha=0.3, solid_capstyle="butt"
                )
        passing = line.search == HOLDS_THROUGHOUT
        panel.plot(along[passing], line[search.key][passing], "D", color=colour, fillstyle="none")
        failing = line[search.key].isna()
        panel.plot(along[failing], [0.97] * failing.sum(), "x", color=colour, transform=panel.get_xaxis_transform())
    _value_axis(panel, "y", search)
    legend(figure, handles, list(series.unique()), capitalized(axis_name(*others)))
    return figure


def bodies_figure(run: Run, rows: pd.DataFrame, search: Search) -> Figure:
    """The share of the sampled bodies that pass, against the searched value."""
    figure, (panel,) = side_by_side(1, 3.2)
    others = [axis for axis in run.axes if axis != SAMPLE]
    series = values_on(rows, *others)
    lines = []
    for _, group in rows.groupby(series, sort=False):
        easier_is_higher = group.search.eq(HOLDS_ABOVE).sum() >= group.search.eq(HOLDS_BELOW).sum()
        values = group[search.key].dropna().sort_values(ascending=easier_is_higher)
        lines += panel.step(values, 100 * np.arange(1, len(values) + 1) / len(group), ".-", where="post")
    panel.axhline(search.span.bodies_pct, color="black", linestyle="--", linewidth=0.8)
    _value_axis(panel, "x", search)
    panel.set(ylabel="Bodies that pass (%)", ylim=(0, 103))
    legend(figure, lines, list(series.unique()), capitalized(axis_name(*others)))
    return figure


def _value_axis(panel: Axes, which: str, search: Search) -> None:
    low, high = getattr(panel.dataLim, f"interval{which}")
    quantity_axis(panel, which, search.key, is_log=search.is_log and 0 < 5 * low < high < np.inf)
