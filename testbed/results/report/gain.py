"""The modelled gain of a run's bodies, each in the band of its tissues' uncertainty."""

from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....channel import Body, Channel, GainRange
from ....channel.link.link import occupied_band
from ....channel.solver.models import MODELS, shown_hz
from ...experiment.settings import Settings
from ...legacy.settings import with_earlier_defaults
from .style import legend, log_axis, side_by_side

_FEWER = 4  # a small plot needs only every fourth frequency
_BODY_KEYS = {field.alias or name for name, field in Body.model_fields.items()}
Named = Mapping[Channel, tuple[str, Mapping[str, Any]]]
"""Each channel's name, and the settings of its link."""


def modelled_channels(points: Mapping[str, Mapping[str, Any]]) -> Named:
    """From points' stored settings, by name. There are none unless the tissues of one state their uncertainty.

    Under a subjects file each person has a body of their own, which the point's settings do not describe.
    """
    first: dict[Channel, tuple[str, Mapping[str, Any]]] = {}
    for name, settings in points.items():
        if settings["link"]["model"] in MODELS and not settings["data"].get("subjects"):
            first.setdefault(_channel(settings), (name, settings["link"]))
    return first if any(each.body.tissue_set == "in-vivo" and each.model != "ideal" for each in first) else {}


def gain_figure(channels: Named, named: str) -> Figure:
    figure, (axes,) = side_by_side(1, 3.4)
    lines, names = [], []
    for channel, (name, link) in channels.items():
        frequency_hz = shown_hz(channel, occupied_band(link["carrier_hz"], link["symbol_rate_hz"]))[::_FEWER]
        ranged = channel.gain_range([*frequency_hz, link["carrier_hz"]])
        carrier = int(ranged.response.frequency_hz.searchsorted(link["carrier_hz"]))
        lines += axes.plot(ranged.response.frequency_hz / 1e3, ranged.response.gain_db, marker="o", markevery=[carrier])
        extent = "no range is known"
        if ranged.is_stated:
            draw_range(axes, ranged)
            extent = f"{ranged.low_db[carrier]:.1f} to {ranged.high_db[carrier]:.1f} dB"
        names.append(f"{name} ({extent})" if len(channels) > 1 else extent)
    log_axis(axes, "x")
    axes.set(
        xlabel="Frequency (kHz)", ylabel="Channel gain (dB)", title=f"At the carrier: {names[0]}" * (len(names) == 1)
    )
    legend(figure, lines, names, named)
    return figure


def draw_range(axes: Axes, ranged: GainRange) -> Artist:
    """A band in the colour of the last curve. A single frequency has a bar."""
    draw = axes.fill_between if len(ranged.low_db) > 1 else axes.vlines
    style: dict[str, Any] = {
        "color": axes.lines[-1].get_color(),
        "alpha": 0.18,
        "linewidth": 0 if len(ranged.low_db) > 1 else 8,
    }
    label = "over the intervals of fat and muscle, and imbalances of 0.001 to 0.1"
    return draw(ranged.response.frequency_hz / 1e3, ranged.low_db, ranged.high_db, label=label, **style)


def is_personal(settings: Mapping[str, Any]) -> bool:
    """Whether each person has a body of their own, sampled from the population."""
    return settings["body"]["preset"] == "population" and settings["body"]["sample"] is None


def _channel(settings: Mapping[str, Any]) -> Channel:
    """A point's body is stored with its sizes spelt out, unless each person has their own: then one stands for all."""
    parts, body = {key: settings[key] for key in ("electrodes", "front_end")}, settings["body"]
    if is_personal(settings):
        link = {"model": settings["link"]["model"]}
        stored = with_earlier_defaults({"seed": settings["seed"], "body": body, "link": link, **parts}, 1)
        return Settings.model_validate(stored).channel()
    sizes = {key: value for key, value in body.items() if key in _BODY_KEYS and value is not None}
    return Channel.model_validate({"body": sizes, "model": settings["link"]["model"], **parts})
