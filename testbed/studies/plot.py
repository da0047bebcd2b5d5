"""The plot of a study: model and measurement over frequency, their difference, and that at the carrier by person."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...channel.response import decibels, hertz
from ..results.report.style import COLOURS, legend, log_axis, panels, shortened
from .comparison import Comparison

_MOST_NAMES = 40


def gain_figure(comparisons: Sequence[Comparison], title: str, bias_db: Sequence[float] = ()) -> Figure:
    """`bias_db` is the mean difference with the ends of its interval. Call it inside `styled()`."""
    figure, (gains, differences, by_person) = panels(3, 1, 7.6, height_ratios=[3, 2, 2])
    people = list(dict.fromkeys(each.session.person for each in comparisons))
    for each in comparisons:
        if (measured := each.measured) is None:
            continue
        place, model = people.index(each.session.person), each.model
        colour = COLOURS[place % len(COLOURS)]
        gains.plot(measured.frequency_hz / 1e3, measured.gain_db, color=colour, linewidth=0.9)
        gains.plot(model.frequency_hz / 1e3, model.gain_db, "--", color=colour, linewidth=0.9)
        shared_hz = np.unique(measured.frequency_hz.clip(*model.frequency_hz[[0, -1]]))
        difference_db = decibels(measured.gain_at(shared_hz) / model.gain_at(shared_hz))
        differences.plot(shared_hz / 1e3, difference_db, color=colour, linewidth=0.9)
        by_person.plot(place, each.measured_db - each.model_db, "x" if each.doubt else "o", color=colour)

    carrier_hz = comparisons[0].carrier_hz
    differences.sharex(gains)
    for axes, label in ((gains, "Gain, dB"), (differences, "Measured less model, dB")):
        axes.axvline(carrier_hz / 1e3, color="black", linewidth=0.6, linestyle=":")
        axes.set(xlabel="Frequency, kHz", ylabel=label)
        log_axis(axes, "x")
    for axes in (differences, by_person):
        axes.axhline(0, color="black", linewidth=0.6)
    named = people if len(people) <= _MOST_NAMES else []
    by_person.set_xticks(range(len(named)), [shortened(name, 16) for name in named], rotation=90 * (len(named) > 6))
    by_person.set(ylabel=f"At {hertz(carrier_hz)}, dB", xlim=(-0.5, len(people) - 0.5))

    keys = {"measured": Line2D([], [], color="black"), "model": Line2D([], [], color="black", linestyle="--")}
    shown: dict[str, object] = {**keys, "session": Line2D([], [], color="black", marker="o", linestyle="")}
    if any(each.doubt for each in comparisons):
        shown["warning"] = Line2D([], [], color="black", marker="x", linestyle="")
    if len(bias_db) and np.isfinite(bias_db).all():
        by_person.axhline(bias_db[0], color="#666666", linewidth=0.8)
        shown["bias, 95 % CI"] = by_person.axhspan(*bias_db[1:], color="#999999", alpha=0.25, linewidth=0)
    legend(figure, list(shown.values()), list(shown))
    figure.suptitle(title, size=9, wrap=True)
    return figure
