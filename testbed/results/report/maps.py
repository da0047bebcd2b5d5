"""Heat maps over two axes of a sweep, with the boundary between the points that pass and those that fail."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter

from ....pipeline.ecg import Array
from ...experiment.columns import HEADINGS, RATES
from ...experiment.names import capitalized, heading_of, unit_of
from ..figure_texts import setting_text
from .style import characters, panels
from .trends import axis_name, name_ticks, values_on

_MOST_CELL_TEXTS = 150
_LOW_IS_GOOD = ("eer_", "stranger_eer_", "false_", "key_impostor_match_", "eavesdropper_", "replay_")


class MapAxes(NamedTuple):
    down: str
    across: str


def heat_figure(
    rows: pd.DataFrame, over: MapAxes, columns: Sequence[str], passes: pd.Series, beyond: pd.Series | None = None
) -> Figure:
    """A panel for each of `columns`. A cell passes if all of its points do. A value `beyond` is only a bound."""
    y, x = values_on(rows, over.down), values_on(rows, over.across)

    def grid(values: pd.Series) -> Array:
        means = values.astype(float).groupby([y, x]).mean().unstack()
        return means.reindex(index=y.unique(), columns=x.unique()).to_numpy(float)

    height = len(columns) * min(0.6 + 0.3 * y.nunique(), 3.2) + 0.6
    figure, axes = panels(len(columns), 1, height, sharex=True)
    for panel, column in zip(axes, columns, strict=True):
        _draw(panel, grid(rows[column]), column, grid(passes & False if beyond is None else beyond) > 0)
        _outline(panel, grid(passes) == 1)
        name_ticks(panel, "y", list(y.unique()))
        panel.set(title=textwrap.fill(heading_of(column), characters() - 20))
        panel.grid(False)
    name_ticks(axes[-1], "x", list(x.unique()))
    axes[-1].set_xlabel(capitalized(axis_name(over.across)))
    axes[len(axes) // 2].set_ylabel(capitalized(axis_name(over.down)))
    return figure


def _draw(panel: Axes, values: Array, column: str, beyond: Array) -> None:
    known = values[np.isfinite(values)]
    norm = Normalize()
    if column in RATES:
        norm = Normalize(0, 50 if column.endswith("eer_pct") else 100)
    elif len(known) and 0 < 10 * known.min() < known.max():
        norm = LogNorm()
    image = panel.imshow(
        values, "viridis_r" if column.startswith(_LOW_IS_GOOD) else "viridis", norm=norm, aspect="auto"
    )

    def written(value: float, _: object = None) -> str:
        return f"{value:g}" if unit_of(column).exponent is None else setting_text(column, value)

    def cell(value: float, is_bound: bool) -> str:
        digits = (
            round(value, int(value < 10)) if column in RATES else float(f"{value:.{3 if column in HEADINGS else 2}g}")
        )
        return "past " * is_bound + written(digits)

    panel.figure.colorbar(image, ax=panel, pad=0.015, aspect=10, format=FuncFormatter(written))
    texts = {at: "none" if np.isnan(value) else cell(value, bool(beyond[at])) for at, value in np.ndenumerate(values)}
    if values.size > _MOST_CELL_TEXTS or values.shape[1] * (max(map(len, texts.values())) + 1) > characters() - 20:
        return
    for (i, j), value in np.ndenumerate(values):
        is_light = np.isnan(value) or sum(image.to_rgba(value)[:2]) > 0.9
        panel.text(j, i, texts[i, j], ha="center", va="center", color="black" if is_light else "white", size=8)


def _outline(panel: Axes, passes: Array) -> None:
    style = {"color": "#d7191c", "linewidth": 2, "path_effects": [withStroke(linewidth=4, foreground="white")]}
    rows, columns = np.nonzero(passes[:, 1:] != passes[:, :-1])
    panel.vlines(columns + 0.5, rows - 0.5, rows + 0.5, **style)  # type: ignore[arg-type]
    rows, columns = np.nonzero(passes[1:] != passes[:-1])
    panel.hlines(rows + 0.5, columns - 0.5, columns + 0.5, **style)  # type: ignore[arg-type]
