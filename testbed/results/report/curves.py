"""Plots of what single points looked like. Each takes the points' curves by name, and what those are `named` for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from scipy.special import ndtri

from .style import COLOURS, characters, is_narrow, legend, log_axis, shortened, side_by_side

Curves = Mapping[str, Mapping[str, Any]]
_DET_TICKS_PCT = np.array([0.01, 0.1, 1, 5, 20, 50, 80])
_STAGES = ("clean", "received", "denoised")
_DASHES = ("-", "--", "-.", ":")


def response_figure(points: Curves, named: str) -> Figure:
    figure, (before, after) = side_by_side(2, 2.9, sharex=True, sharey=True)
    for index, curves in enumerate(points.values()):
        khz, response = np.array(curves["response"]["hz"]) / 1e3, curves["response"]
        for axes, key in ((before, "before_db"), (after, "after_db")):
            values = np.array(response[key], float)
            axes.plot(khz, values - values[len(values) // 2], _DASHES[index % 4])
    low, high = before.get_ylim()
    before.set(title="The channel", xlabel="Frequency (kHz)", ylabel="Relative gain (dB)")
    before.set_ylim(min(low, -0.1), max(high, 0.1))
    after.set(title="With the pre-equalizer", xlabel="Frequency (kHz)", ylabel="Relative gain (dB)" * is_narrow())
    names = [
        f"{name} ({c['response']['before_db'][len(c['response']['hz']) // 2]:.1f} dB)" for name, c in points.items()
    ]
    legend(figure, before.lines, names, named)
    return figure


def ecg_figure(points: Curves) -> Figure:
    """A panel for each point, with its three stages one below another on the same scale."""
    figure, axes = side_by_side(len(points), 3.2, sharey=True)
    traces = [np.array([curves["ecg"][stage] for stage in _STAGES], float) for curves in points.values()]
    gap_mv = 1.15 * max(np.ptp(np.nan_to_num(own), axis=1).max() for own in traces) or 1
    offsets_mv = -gap_mv * np.arange(len(_STAGES))
    for panel, (name, curves), own in zip(axes, points.items(), traces, strict=True):
        time_s = np.arange(own.shape[1]) / curves["ecg"]["rate_hz"]
        panel.plot(time_s, own.T + offsets_mv, linewidth=0.8)
        if np.isnan(own[1]).all():
            panel.text(0.5, offsets_mv[1], "nothing arrived", ha="center", transform=panel.get_yaxis_transform())
        room = characters() // (1 if is_narrow() else len(points)) - 8
        panel.set(title=shortened(name or curves["ecg"]["name"], room), xlabel="Time (s)")
    axes[0].set_yticks(offsets_mv, [stage.capitalize() for stage in _STAGES])
    bar_mv, beside = 10 ** np.floor(np.log10(0.9 * gap_mv)), axes[-1].get_yaxis_transform()
    axes[-1].plot([1.02, 1.02], [0, bar_mv], color="black", transform=beside, clip_on=False)
    axes[-1].text(1.03, bar_mv / 2, f"{bar_mv:g} mV", va="center", transform=beside)
    return figure


def errors_figure(points: Curves, named: str) -> Figure:
    figure, (det, cmc) = side_by_side(2, 3.6)
    low, high = ndtri([0.00005, 0.9])
    for index, curves in enumerate(points.values()):
        # An error rate of zero lies at infinity on these axes, so it is drawn along their edge.
        accepts, rejects = (np.clip(ndtri(curves["det"][key]), low + 0.04, high) for key in ("accepts", "rejects"))
        det.plot(accepts, rejects, _DASHES[index % 4])
        cmc.plot(np.arange(1, len(curves["cmc"]) + 1), 100 * np.array(curves["cmc"]), _DASHES[index % 4], marker=".")
    det.axline((0, 0), slope=1, color="#bbbbbb", linewidth=0.7)
    ticks = ndtri(_DET_TICKS_PCT / 100), [f"{tick:g}" for tick in _DET_TICKS_PCT]
    det.set_xticks(*ticks)
    det.set_yticks(*ticks)
    det.set(title="Detection error trade-off", xlabel="FAR (%)", ylabel="FRR (%)", xlim=(low, high), ylim=(low, high))
    cmc.set(
        title="Cumulative match characteristic",
        xlabel="Rank",
        ylabel="Identification rate (%)",
        ylim=(max(-2, min(cmc.get_ylim()[0], 95)), 100.5),
    )
    cmc.locator_params("x", integer=True)
    legend(figure, cmc.lines, list(points), named)
    return figure


def keys_figure(points: Curves) -> Figure:
    figure, axes = side_by_side(len(points), 2.6, sharey=True)
    for panel, (name, curves) in zip(axes, points.items(), strict=True):
        for kind, colour in (("genuine", COLOURS[0]), ("impostor", COLOURS[1])):
            counts = np.array(curves["keys"][kind])
            panel.stairs(
                100 * counts / max(counts.sum(), 1),
                np.linspace(0, 100, len(counts) + 1),
                fill=True,
                alpha=0.7,
                color=colour,
            )
        panel.set(title=shortened(name, 34), xlabel="Hamming distance (%)")
    for panel in axes if is_narrow() else axes[:1]:
        panel.set_ylabel("Share of attempts (%)")
    legend(figure, axes[0].patches, ["Genuine", "Impostor"])
    return figure


def guesses_figure(points: Curves, owners: pd.DataFrame, named: str) -> Figure:
    """`owners` has every point's key_guesses_bits and key_match_pct, by name. Those that `points` lacks are grey."""
    figure, (attacker, owner) = side_by_side(2, 3.2, sharex=True, sharey=True)
    medians, recovered = np.exp2(owners.key_guesses_bits.to_numpy(float)), owners.key_match_pct.to_numpy(float)
    most = max(1e6, 100 * np.nanmax(medians, initial=1))
    owner.plot(medians, recovered, "o", color="#bbbbbb", markersize=4)
    for name, curves in points.items():
        guesses = np.nan_to_num(np.exp2(np.array(curves["guesses_bits"], float)), nan=np.inf)
        tries = np.geomspace(1, most, 400)
        (line,) = attacker.plot(tries, 100 * np.searchsorted(guesses, tries, "right") / len(guesses))
        owner.plot(medians[owners.index == name], recovered[owners.index == name], "o", color=line.get_color())
    attacker.set(title="The attacker", xlabel="Guesses", ylabel="Keys recovered (%)")
    owner.set(title="The owners", xlabel="Median guesses", ylabel="Keys recovered (%)" * is_narrow())
    for panel in (attacker, owner):
        log_axis(panel, "x", EngFormatter())
        panel.set(xlim=(0.7, most), ylim=(-3, 103))
    legend(figure, attacker.lines, list(points), named)
    return figure
