"""Which plots a report has. The first is the one that shows the answer, and none is of a constant unless asked for."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ....channel.solver.uncertainty import WHAT_IT_COVERS
from ....pipeline.ecg import spread_out
from ...experiment.columns import HOLDS_THROUGHOUT, RATES
from ...experiment.expectations import Expectation, slack
from ...experiment.names import capitalized, name_of
from ...experiment.search import Search
from ..figure_texts import goal_text, listed
from ..frames import records
from ..population import SAMPLE
from ..run import Run, windows
from ..summary import RUN
from . import Choices
from .curves import ecg_figure, errors_figure, guesses_figure, keys_figure, response_figure
from .gain import gain_figure, is_personal, modelled_channels
from .maps import MapAxes, heat_figure
from .searches import bodies_figure, boundary_figure, steps_figure
from .style import COLOURS
from .trends import axis_name, is_averaged, margin_figure, trend_figure, values_on

_MOST_CURVES, _MOST_BANDS, _MOST_PANELS = 6, 4, 3
_RATES = ("rank1_pct", "eavesdropper_rank1_pct", "eer_pct", "key_match_pct")
_LINK_FIGURES = ("channel_gain_db", "eavesdropper_gain_db", "link_snr_db", "evm_pct")  # for where no rate changes
_LEAST_CHANGE = 0.05  # what a table with one decimal would hide
_SHARED_CURVE = " Points with the same channel share a curve."
_USUAL_EXPECTATION = {"rank1_pct": Expectation(min=95)}


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]  # in whichever process


def plots(runs: Sequence[Run], rows: pd.DataFrame, labels: list[str], choices: Choices) -> Iterator[Plot]:
    if len(choices.figures) > _MOST_PANELS:
        raise ValueError(f"a plot has room for {_MOST_PANELS} figures, not {len(choices.figures)}. Choose fewer.")
    for column in choices.figures:
        if rows[column].isna().all():
            raise ValueError(f"no point gives {column}, so it cannot be plotted. Choose another figure.")
    if rows.empty:
        return
    swept = dict.fromkeys(axis for run in runs for axis in run.manifest["experiment"].get("sweep", {}))
    axes = sorted(_varying(rows, list(swept)), key=lambda axis: axis == SAMPLE)
    axes = [axis for axis in axes if axis != "seed"] or axes  # seeds are repeats, if anything else varies
    for number, run in enumerate(runs):
        if run.search and (own := rows[rows.number == number]).size:
            suffix = f"-{number + 1}" if len(runs) > 1 else ""
            found = list(_of_search(run, run.search, own, _varying(own, axes), choices.figures))
            found.sort(key=lambda plot: bool(choices.figures) and plot.name != "steps")
            yield from (plot._replace(name=plot.name + suffix) for plot in found)
    if not any(run.search for run in runs):
        yield from _of_sweep(runs, rows, axes or [RUN], choices.figures)
    yield from _of_points(runs, rows, labels)


def _varying(rows: pd.DataFrame, axes: Sequence[str]) -> list[str]:
    return [axis for axis in axes if values_on(rows, axis).nunique() > 1]


def _of_search(run: Run, search: Search, rows: pd.DataFrame, axes: list[str], chosen: list[str]) -> Iterator[Plot]:
    goal, name = goal_text(run.expect), capitalized(name_of(search.key))
    has_boundary = rows.search_low.notna().any()
    if len(run.bodies):
        caption = f"A body passes where it gives {goal}. The dashed line is the share that was asked for."
        yield Plot("bodies", "The share of bodies that pass", caption, partial(bodies_figure, run, rows, search))
        axes = []  # a body's number is no position on an axis
    if len(axes) > 1 and has_boundary:
        caption = f"Each cell is the {name_of(search.key)} that just gives {goal}."
        caption += " A red line cuts off the points that fail throughout." * bool(rows[search.key].isna().any())
        caption += " It is a mean over the other axes." * (len(axes) > 2)
        passes, beyond = rows[search.key].notna(), rows.search == HOLDS_THROUGHOUT
        draw = partial(heat_figure, rows, MapAxes(*axes[:2]), [search.key], passes, beyond)
        yield Plot("heat-map", f"{name} against {listed(map(axis_name, axes[:2]))}", caption, draw)
    for number, axis in enumerate(axes if has_boundary else [], 1):
        others = [other for other in dict.fromkeys(axes + ["seed"] * ("seed" in run.axes)) if other != axis]
        if not is_averaged(rows, others):
            caption = f"Each dot just gives {goal}. Bars are 95 % intervals over people, cut at the ends of the range."
            if rows.search_low.isna().any():
                caption += " A diamond holds throughout the range, and a cross along the top fails throughout."
            caption += " A broad bar is the window of values that passed." * bool(windows(run))
            draw = partial(boundary_figure, run, rows, search, axis, others)
            yield Plot(f"axis-{number}", f"{name} against {axis_name(axis)}", caption, draw)
    caption = "Each dot is a step, and a ring is the value found. A dashed line is what was expected."
    caption += " Bands are 95 % intervals over people." * (len(rows) <= len(COLOURS))
    draw = partial(steps_figure, run, search, chosen or list(run.expect))
    yield Plot("steps", "Every step of the search", caption, draw)


def _of_sweep(runs: Sequence[Run], rows: pd.DataFrame, axes: list[str], chosen: list[str]) -> Iterator[Plot]:
    expect = runs[0].expect or _USUAL_EXPECTATION
    columns = chosen or _changing(rows, [*runs[0].expect, *_RATES]) or _changing(rows, _LINK_FIGURES)
    if not columns:
        return
    subject = capitalized(listed(map(name_of, columns)))
    over_seeds = " Figures are means over the seeds." * ("seed" in rows and "seed" not in axes)
    if len(axes) > 1 and len(runs) == 1:
        passes = pd.Series([slack(expect, row) >= 0 for row in records(rows)], rows.index)
        caption = f"The red line bounds the points that give {goal_text(expect)}."
        if passes.nunique() == 1:
            caption = f"{'Every' if passes.all() else 'No'} point gives {goal_text(expect)}."
        caption += " Each cell is a mean over the other axes." if len(axes) > 2 else over_seeds
        draw = partial(heat_figure, rows, MapAxes(*axes[:2]), columns, passes)
        yield Plot("heat-map", f"{subject} against {listed(map(axis_name, axes[:2]))}", caption, draw)
    for number, axis in enumerate(axes, 1):
        others = [other for other in dict.fromkeys(axes + [RUN] * (len(runs) > 1)) if other != axis]
        caption = "Bars are 95 % intervals over people." * bool(set(columns) & set(RATES)) + over_seeds
        if is_averaged(rows, others):
            caption = "Each dot is a mean over the other axes, with a bar from the least to the most."
        draw = partial(trend_figure, rows, axis, others, columns)
        yield Plot(f"axis-{number}", f"{subject} against {axis_name(axis)}", caption, draw)


def _changing(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    def changes(column: str) -> bool:
        least = _LEAST_CHANGE if column.endswith(("_pct", "_db")) else 0
        return bool(rows[column].max() - rows[column].min() > least)

    return list(filter(changes, dict.fromkeys(columns)))[:_MOST_PANELS]


def _of_points(runs: Sequence[Run], rows: pd.DataFrame, labels: list[str]) -> Iterator[Plot]:
    names, named = list(values_on(rows, *labels)), capitalized(axis_name(*labels))

    def some(most: int, read: Callable[[Run, int], dict] = Run.curves) -> dict[str, dict]:
        chosen = spread_out(np.arange(len(rows)), most)
        return {names[i]: read(runs[rows.number.iloc[i]], rows.point.iloc[i]) for i in chosen}

    def of_all(most: int) -> str:
        return f" Of the {len(rows)} points, {most} {'are' if most > 1 else 'is'} shown." * (len(rows) > most)

    few, several = some(max(_MOST_PANELS, min(len(runs), 4))), some(_MOST_CURVES)
    is_on_bench = any(rows.medium != "simulated")
    if channels := modelled_channels(settings := some(_MOST_BANDS, Run.settings)):
        caption = f"The gain is modelled, and the dot is the carrier. {WHAT_IT_COVERS}"
        caption += " One sampled body stands for the population." * any(map(is_personal, settings.values()))
        caption += " It is not what the bench measured." * is_on_bench
        caption += of_all(_MOST_BANDS) + _SHARED_CURVE * (len(channels) < len(settings))
        yield Plot("gain", "Channel gain and its uncertainty", caption, partial(gain_figure, channels, named))
    caption = "The curves span the band that the link occupies, relative to the gain at the carrier."
    caption += " On a bench these are the curves that the link was designed on." * is_on_bench
    responses = {str(point["response"]): name for name, point in reversed(several.items())}
    distinct = {name: point for name, point in several.items() if name in responses.values()}
    caption += " The legend gives that gain." * (len(distinct) > 1)
    caption += of_all(len(several)) + _SHARED_CURVE * (len(distinct) < len(several))
    yield Plot("response", "Channel response", caption, partial(response_figure, distinct, named))
    caption = "This is the first probe. The clean and the denoised ECG are high-passed at 0.5 Hz, as for scoring."
    yield Plot("ecg", "The ECG at each stage", caption + of_all(len(few)), partial(ecg_figure, few))
    if rows.eer_pct.max() > 0 or rows.rank1_pct.min() < 100:
        caption = "An error rate of zero is drawn along the edge. The grey diagonal is where FAR equals FRR."
        caption += of_all(len(several))
        yield Plot("errors", "Verification and identification errors", caption, partial(errors_figure, several, named))
    if guessed := {name: point for name, point in several.items() if point.get("guesses_bits")}:
        caption = "The attacker has one person's helper data and the other people's enrolment, and there is no PIN. "
        caption += "The owners' key recovery is drawn against the guesses that half of the keys withstand."
        owners = rows.set_index(pd.Index(names))[["key_guesses_bits", "key_match_pct"]]
        draw = partial(guesses_figure, guessed, owners, named)
        yield Plot("key-guesses", "Keys against a guessing attack", caption + of_all(len(guessed)), draw)
    if keyed := {name: point for name, point in few.items() if "keys" in point}:
        caption = (
            "This is the Hamming distance of a probe's bits from the enrolled key's, under the owner's helper data."
        )
        yield Plot("key-distances", "Key distances", caption + of_all(len(keyed)), partial(keys_figure, keyed))
    if _changing(rows, ["current_margin_db"]):
        caption = (
            "The margin is that of the worst burst under the tightest limit. The limits are from secondary sources."
        )
        yield Plot("current-margin", "Current margin", caption, partial(margin_figure, rows, names, named))
