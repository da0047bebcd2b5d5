"""Plots of the results against the axes of a sweep."""

import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...experiment.columns import RATES, with_interval
from ...experiment.names import capitalized, heading_of, name_of, unit_of
from ..figure_texts import setting_text
from .style import COLOURS, characters, is_narrow, legend, log_axis, panels, shortened, side_by_side

_MOST_TICKS = 12
MARKERS = "os^vP<>*"  # so that series stay apart in print


def keys_of(*axes: str) -> list[str]:
    """An axis may be several keys that move together."""
    return [key.strip() for axis in axes for key in axis.split(",")]


def values_on(rows: pd.DataFrame, *axes: str) -> pd.Series:
    """Each row's values on those axes, as text."""
    keys = keys_of(*axes)
    return pd.Series([", ".join(map(setting_text, keys, row)) for row in rows[keys].to_numpy(object)], rows.index)


def axis_name(*axes: str) -> str:
    return ", ".join(map(name_of, keys_of(*axes)))


def is_averaged(rows: pd.DataFrame, others: Sequence[str]) -> bool:
    """Whether the other axes have more values than there are colours."""
    return values_on(rows, *others).nunique() > len(COLOURS)


def trend_figure(rows: pd.DataFrame, axis: str, others: Sequence[str], columns: Sequence[str]) -> Figure:
    """Each of `columns` along `axis`, with a line for each value of the `others`."""
    averaged = is_averaged(rows, others)
    series = rows.run if averaged else values_on(rows, *others)
    figure, axes = side_by_side(len(columns), 2.9)
    for panel, column in zip(axes, columns, strict=True):
        x, is_numeric = positions(panel, rows, axis)
        handles = []
        for index, (_, line) in enumerate(rows.groupby(series, sort=False)):
            grouped = line.groupby(x[line.index])
            value = grouped[column].mean()
            low, high = grouped[column].min(), grouped[column].max()
            if column in RATES and not averaged:
                low, high = (grouped[name].mean() for name in with_interval(column)[1:])
            shift = 0 if is_numeric else 0.6 * ((index + 0.5) / series.nunique() - 0.5)
            errors = np.maximum([value - low, high - value], 0)
            style = MARKERS[index % len(MARKERS)] + "-" * is_numeric
            handles.append(panel.errorbar(value.index + shift, value, errors, fmt=style, elinewidth=0.8))
        if column in RATES:
            _percent_range(panel)
        quantity_axis(panel, "y", column)
        if is_narrow() and panel is not axes[-1]:
            panel.set_xlabel("")
    legend(figure, handles, list(series.unique()), "" if averaged else capitalized(axis_name(*others)))
    return figure


def margin_figure(rows: pd.DataFrame, names: Sequence[str], named: str) -> Figure:
    figure, (panel,) = panels(1, 1, 1.9 + 0.9 * (sum(map(len, names)) > characters() / 2))
    margins_db = rows.current_margin_db.to_numpy()
    panel.scatter(range(len(rows)), margins_db, color=np.where(margins_db < 0, COLOURS[1], COLOURS[0]))
    panel.axhline(0, color=COLOURS[1])
    position = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    panel.annotate("limit", (1, 0), (0, 3), ha="right", color=COLOURS[1], **position)  # type: ignore[arg-type]
    panel.margins(y=0.15)
    panel.set(xlabel=named, ylabel=heading_of("current_margin_db"), xlim=(-0.5, len(rows) - 0.5))
    name_ticks(panel, "x", names)
    return figure


def positions(panel: Axes, rows: pd.DataFrame, axis: str) -> tuple[pd.Series, bool]:
    """Each row's position along the panel, and whether positions are the axis's own numbers."""
    if axis in rows and axis not in ("seed", "body.sample"):
        numbers = pd.to_numeric(rows[axis].astype(str), errors="coerce")
        if numbers.notna().all():
            quantity_axis(panel, "x", axis, is_log=0 < 30 * numbers.min() <= numbers.max())
            if panel.get_xscale() == "linear" and (numbers % 1 == 0).all():
                panel.locator_params("x", integer=True)
            return numbers, True
    indices, names = pd.factorize(values_on(rows, axis))
    name_ticks(panel, "x", list(names))
    panel.set(xlim=(-0.5, len(names) - 0.5), xlabel=textwrap.fill(capitalized(axis_name(axis)), _room(panel, "x")))
    return pd.Series(indices, rows.index), False


def quantity_axis(panel: Axes, which: str, key: str, *, is_log: bool = False) -> None:
    """Name an axis. A unit that takes SI prefixes stands at each tick."""
    axis, has_prefixes = getattr(panel, f"{which}axis"), unit_of(key).exponent is not None
    axis.set_label_text(textwrap.fill(heading_of(key), _room(panel, which)))
    text = partial(setting_text, key) if has_prefixes else "{:g}".format
    if is_log:
        log_axis(panel, which, text)
    elif has_prefixes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: text(value)))
    if which == "x" and has_prefixes:
        axis.get_major_locator().set_params(**{"numticks" if is_log else "nbins": max(_room(panel, "x") // 8, 3)})


def name_ticks(panel: Axes, which: str, names: Sequence[str]) -> None:
    every = -(-len(names) // _MOST_TICKS)
    shown = [shortened(name) for name in names[::every]]
    slanted = which == "x" and (max(map(len, shown)) + 1) * len(shown) > _room(panel, "x")
    getattr(panel, f"set_{which}ticks")(
        range(0, len(names), every), shown, **({"rotation": 40, "ha": "right"} if slanted else {})
    )


def _room(panel: Axes, which: str) -> int:
    """About how many characters fit along that side."""
    return characters((panel.bbox.width if which == "x" else panel.bbox.height) / panel.figure.dpi)


def _percent_range(panel: Axes) -> None:
    """Wide enough that a tenth of a point does not look like a cliff, and never past 0 or 100 by much."""
    low, high = panel.dataLim.intervaly if np.isfinite(panel.dataLim.intervaly).all() else (0, 100)
    low, high = (0, max(high, 2)) if low + high < 100 else (min(low, 95), 100)
    panel.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
