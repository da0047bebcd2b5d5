"""Which plots a report has. The first is the one that shows the answer, and none is of a constant."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ....channel.solver.uncertainty import WHAT_IT_COVERS
from ....pipeline.ecg import spread_out
from ...experiment.columns import HOLDS_THROUGHOUT
from ...experiment.expectations import Expectation, slack
from ...experiment.search import Search
from ..answer import expected_text
from ..population import SAMPLE
from ..run import Run
from ..summary import RUN
from .curves import ecg_figure, errors_figure, keys_figure, response_figure
from .gain import gain_figure
from .guesses import guesses_figure
from .maps import MapAxes, heat_figure
from .searches import bodies_figure, boundary_figure, steps_figure
from .style import COLOURS
from .trends import is_averaged, margin_figure, steps, trend_figure

_MOST_CURVES, _MOST_BANDS, _MOST_PANELS = 6, 4, 3
_RATES = ("rank1_pct", "eer_pct", "key_match_pct")
_LINK_FIGURES = ("channel_gain_db", "link_snr_db", "evm_pct")  # where no rate changes, these show what does
_LEAST_CHANGE = 0.05  # what a table with one decimal would hide
_USUAL_EXPECTATION = {"rank1_pct": Expectation(min=95)}


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def plots(runs: Sequence[Run], rows: pd.DataFrame, labels: list[str]) -> Iterator[Plot]:
    if rows.empty:
        return
    swept = dict.fromkeys(axis for run in runs for axis in run.manifest["experiment"].get("sweep", {}))
    axes = [axis for axis in swept if steps(rows, axis).nunique() > 1]
    axes.sort(key=lambda axis: axis in ("seed", SAMPLE))
    for number, run in enumerate(runs):
        if run.search and (own := rows[rows.number == number]).size:
            suffix = f"-{number + 1}" if len(runs) > 1 else ""
            found = _of_search(run, run.search, own, [axis for axis in axes if steps(own, axis).nunique() > 1])
            yield from (plot._replace(name=plot.name + suffix) for plot in found)
    if not any(run.search for run in runs):
        yield from _of_sweep(runs, rows, axes)
    yield from _of_points(runs, rows, labels)


def _of_search(run: Run, search: Search, rows: pd.DataFrame, axes: list[str]) -> Iterator[Plot]:
    expected = expected_text(run.expect)
    has_boundary = rows.search_low.notna().any()
    if len(run.bodies):
        caption = f"A body passes where {expected}. The dashed line is the share that was asked for."
        yield Plot("bodies", "The share of bodies that pass", caption, bodies_figure(run, rows, search))
        axes = []  # a body's number is no place on an axis
    if len(axes) > 1 and has_boundary:
        caption = f"The {search.key} at which it just holds that {expected}."
        if rows[search.key].isna().any():
            caption += " A red line cuts off the points that fail throughout."
        caption += " Means over the other axes." * (len(axes) > 2)
        figure = heat_figure(
            rows, MapAxes(*axes[:2]), [search.key], rows[search.key].notna(), rows.search == HOLDS_THROUGHOUT
        )
        yield Plot("heat-map", f"The boundary against {axes[0]} and {axes[1]}", caption, figure)
    for number, axis in enumerate(axes if has_boundary else [], 1):
        others = [other for other in axes if other != axis]
        if not is_averaged(rows, others):
            caption = (
                f"Where it just holds that {expected}. Bars are 95 % intervals over people, cut at the ends of the "
                "range. A diamond holds throughout the range, and a cross along the top fails throughout."
            )
            yield Plot(
                f"axis-{number}", f"The boundary against {axis}", caption, boundary_figure(rows, search, axis, others)
            )
    caption = "Each dot is a step, and a ring is the value found. The dashed line is what was expected."
    caption += " Bands are 95 % intervals over people." * (len(rows) <= len(COLOURS))
    yield Plot("steps", "Every step of the search", caption, steps_figure(run, search))


def _of_sweep(runs: Sequence[Run], rows: pd.DataFrame, axes: list[str]) -> Iterator[Plot]:
    expect = runs[0].expect or _USUAL_EXPECTATION
    columns = _changing(rows, [*runs[0].expect, *_RATES]) or _changing(rows, _LINK_FIGURES)
    if not columns:
        return
    if len(axes) > 1 and len(runs) == 1:
        passes = pd.Series([slack(expect, row) >= 0 for row in rows.to_dict("records")], rows.index)
        caption = f"The red line bounds where {expected_text(expect)}."
        if passes.nunique() == 1:
            caption = f"{expected_text(expect)} {'everywhere' if passes.all() else 'nowhere'}."
        caption += " Means over the other axes." * (len(axes) > 2)
        figure = heat_figure(rows, MapAxes(*axes[:2]), columns, passes)
        yield Plot("heat-map", f"Against {axes[0]} and {axes[1]}", caption, figure)
    for number, axis in enumerate(axes, 1):
        others = [other for other in axes if other != axis] + [RUN] * (len(runs) > 1)
        caption = "Bars are 95 % intervals over people." * (columns[0] not in _LINK_FIGURES)
        if is_averaged(rows, others):
            caption = "Means over the other axes, with bars from least to most."
        yield Plot(f"axis-{number}", f"Against {axis}", caption, trend_figure(rows, axis, others, columns))


def _changing(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Up to three of them."""

    def changes(column: str) -> bool:
        least = _LEAST_CHANGE if column.endswith(("_pct", "_db")) else 0
        return bool(rows[column].max() - rows[column].min() > least)

    return list(filter(changes, dict.fromkeys(columns)))[:3]


def _of_points(runs: Sequence[Run], rows: pd.DataFrame, labels: list[str]) -> Iterator[Plot]:
    names = list(steps(rows, ",".join(labels))) if labels else [""]

    def some(most: int, read: Callable[[Run, int], dict] = Run.curves) -> dict[str, dict]:
        chosen = spread_out(np.arange(len(rows)), most)
        return {names[i]: read(runs[rows.number.iloc[i]], rows.place.iloc[i]) for i in chosen}

    def of_all(most: int) -> str:
        return f" {most} of the {len(rows)} points are shown." * (len(rows) > most)

    few, several = some(max(_MOST_PANELS, min(len(runs), 4))), some(_MOST_CURVES)
    if gains := gain_figure(some(_MOST_BANDS, Run.settings)):
        caption = f"The modelled gain, with a dot at the carrier. {WHAT_IT_COVERS} Of a population, one body is drawn."
        caption += " It is not what the bench measured." * any(rows.medium != "simulated")
        yield Plot("gain", "Gain, and how sure it is", caption + of_all(_MOST_BANDS), gains)
    caption = "Across the band that the link occupies. The legend gives the gain at the carrier."
    caption += " On a bench these are the curves that the link was designed on." * any(rows.medium != "simulated")
    responses = {str(point["response"]): name for name, point in reversed(several.items())}
    distinct = {name: point for name, point in several.items() if name in responses.values()}
    yield Plot("response", "Channel response", caption + of_all(len(distinct)), response_figure(distinct))
    caption = "The first probe. The clean and denoised ECG are high-passed at 0.5 Hz, as for scoring."
    yield Plot("ecg", "The ECG on its way", caption + of_all(len(few)), ecg_figure(few))
    if rows.eer_pct.max() > 0 or rows.rank1_pct.min() < 100:
        caption = "An error rate of zero is drawn along the edge. The grey diagonal is where the two errors are equal."
        caption += of_all(len(several))
        yield Plot("errors", "Verification and identification errors", caption, errors_figure(several))
    if guessed := {name: point for name, point in several.items() if point.get("guesses_bits")}:
        caption = "Left: what a guesser recovers with one helper and the other people's enrolment, and no PIN. "
        caption += "Right: what the owners recover at each point, against the guesses that half of the keys withstand."
        yield Plot(
            "key-guesses",
            "Keys against a guesser",
            caption + of_all(len(guessed)),
            guesses_figure(guessed, rows, names),
        )
    caption = "How far a probe's bits lie from the enrolled key's, using the owner's helper data."
    if keyed := {name: point for name, point in few.items() if "keys" in point}:
        yield Plot("key-distances", "Key distances", caption + of_all(len(keyed)), keys_figure(keyed))
    if _changing(rows, ["current_margin_db"]):
        caption = "Room under the tightest current limit, for the worst burst. The limits come from secondary sources."
        yield Plot("current-margin", "Current margin", caption, margin_figure(rows, names))
