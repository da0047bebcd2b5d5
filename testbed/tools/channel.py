"""One body's response outside a run: show it and export it."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...channel import Channel, GainRange, Response
from ...channel.link.link import occupied_band
from ...channel.response import decibels, hertz, open_circuit_z21
from ...channel.solver.models import MODELS, shown_hz
from ...channel.solver.uncertainty import WHAT_IT_COVERS
from ...channel.waveform import Array, Band
from ...pipeline.storage import write_atomically
from ..experiment.settings import Settings
from ..experiment.sweeps import Source, one_point
from ..point.measurements import measured_leakage, measured_responses
from ..results.tables import Table

log = logging.getLogger("galvanic")
_HEADINGS = {
    "gain_db": "Gain dB",
    "gain_low_db": "Low",
    "gain_high_db": "High",
    "z21_db_ohm": "Z21 dB ohm",
    "z21_phase_deg": "Z21 degrees",
    "input_ohm": "Input ohm",
    "floor_margin_db": "Floor margin dB",
    "eavesdropper_gain_db": "Eavesdropper dB",
    "air_db_ohm": "Air dB ohm",
}
_CAPTIONS = {
    "gain_db": "Gain is the load's volts over the source's open-circuit volts. Z21 is open-circuit volts per ampere.",
    "gain_low_db": WHAT_IT_COVERS,
    "floor_margin_db": "The floor margin is the tissue path's gain over the earth floor's.",
    "eavesdropper_gain_db": "Eavesdropper is the gain to its load.",
    "air_db_ohm": "Air is the tissue's field alone at its plate, in volts per ampere.",
}
_NULL_DB = -1000.0  # a figure below this stands for an exact null
_PLOTTED = {
    "gain_db": "Gain, dB",
    "z21_db_ohm": "Z21, dB ohm",
    "z21_phase_deg": "Z21, degrees",
    "input_ohm": "Input, ohm",
}
_LEAKAGE_LABELS = {
    "eavesdropper_gain_db": "eavesdropper: calculated, without shielding or nearby earth",
    "air_db_ohm": "the tissue's field at its plate",
}


class Leakage(NamedTuple):
    """What an eavesdropper receives, by column, and what those figures assume."""

    columns: Mapping[str, Array] = {}
    assumptions: tuple[str, ...] = ()


_NO_LEAKAGE = Leakage()


def channel_response(
    settings: Source = None, changes: Mapping[str, Any] | None = None, frequency_hz: Sequence[float] | None = None
) -> Response:
    """The response that the settings describe: at the given frequencies, or else from 10 kHz to 1 MHz.

    A measured file gives its own frequencies unless others are asked for.
    """
    return response_of(one_point(settings, changes), frequency_hz)


def channel_range(
    settings: Source = None, changes: Mapping[str, Any] | None = None, frequency_hz: Sequence[float] | None = None
) -> GainRange:
    """What `channel_response` gives, with the lowest and highest gain that the tissues and the earth floor allow."""
    return range_of(one_point(settings, changes), frequency_hz)


def response_of(settings: Settings, frequency_hz: Sequence[float] | None = None) -> Response:
    if settings.link.model not in MODELS:
        return _measured(settings, frequency_hz)
    return settings.channel().response(_usual_hz(settings) if frequency_hz is None else frequency_hz)


def range_of(settings: Settings, frequency_hz: Sequence[float] | None = None) -> GainRange:
    if settings.link.model not in MODELS:
        return GainRange.unstated(_measured(settings, frequency_hz))
    ranged = settings.channel().gain_range(_usual_hz(settings) if frequency_hz is None else frequency_hz)
    for sentence in settings.channel().cautions(ranged.response.frequency_hz):
        log.warning("%s", sentence)
    return ranged


def leakage_of(settings: Settings, frequency_hz: Array) -> Leakage:
    """Of the settings' eavesdropper, if they have one. A measured file may reach beyond the band that is modelled."""
    if (eavesdropper := settings.eavesdropper) is None:
        return _NO_LEAKAGE
    if measured := measured_leakage(settings):
        is_covered = frequency_hz == frequency_hz.clip(*measured.frequency_hz[[0, -1]])
        gain_db = np.where(is_covered, decibels(measured.gain_at(frequency_hz)), np.nan)
        return Leakage({"eavesdropper_gain_db": gain_db, "air_db_ohm": gain_db * np.nan}, measured.assumptions)
    channel = settings.channel()
    modelled_hz = frequency_hz.clip(*channel.band)
    response = eavesdropper.response(channel, modelled_hz)
    rows = np.searchsorted(response.frequency_hz, modelled_hz)
    gain_db, air_db_ohm = np.where(
        np.isclose(modelled_hz, frequency_hz), [response.gain_db[rows], decibels(response.z21_ohm[rows])], np.nan
    )
    if eavesdropper.kind != "air":
        air_db_ohm[:] = np.nan
    return Leakage({"eavesdropper_gain_db": gain_db, "air_db_ohm": air_db_ohm}, response.assumptions)


def title_of(settings: Settings) -> str:
    if settings.link.model not in MODELS:
        return settings.link.model
    body = settings.channel().body
    return f"{settings.link.model} model, {settings.body.name}, {body.path_cm:.3g} cm, {body.tissues_name}"


def beside_the_model(settings: Settings, shown: GainRange) -> dict[str, Response | GainRange]:
    """The curves of a plot, by their titles: a measurement is laid over the model of the settings' body."""
    if settings.link.model in MODELS:
        return {title_of(settings): shown}
    modelled = settings.changed({"link.model": "network"})
    band, measured_hz = modelled.channel().band, shown.response.frequency_hz
    inside = measured_hz[(measured_hz >= band.low_hz) & (measured_hz <= band.high_hz)]
    if not len(inside):
        return {title_of(settings): shown}
    model = modelled.channel().gain_range(inside[:: len(inside) // 200 + 1])
    whole = replace(model.response, z21_ohm=open_circuit_z21(model.response.s))  # a measured Z21 has the floor in it
    return {title_of(modelled): model._replace(response=whole), f"measured: {Path(settings.link.model).name}": shown}


def _measured(settings: Settings, frequency_hz: Sequence[float] | None) -> Response:
    link = settings.link
    response = measured_responses(settings, for_link=frequency_hz is None)[link.model]
    if frequency_hz is None:
        return response
    wanted = np.unique(frequency_hz)
    response.check_covers(Band(wanted[0], wanted[-1]) if np.isfinite(wanted).all() else Band(0, math.inf), link.model)
    return response.at(wanted)


def _usual_hz(settings: Settings) -> Array:
    return shown_hz(settings.channel(), occupied_band(settings.link.carrier_hz, settings.link.symbol_rate_hz))


def response_columns(
    shown: Response | GainRange, order_hz: Sequence[float] | None = None, leakage: Leakage = _NO_LEAKAGE
) -> dict[str, list[Any]]:
    """What is not known, such as a wire's transfer impedance, is None. `order_hz` picks rows by their frequency."""
    response, low_db, high_db = _ranged(shown)
    columns = {
        "frequency_hz": response.frequency_hz,
        "gain_db": response.gain_db,
        "z21_db_ohm": decibels(response.z21_ohm),
        "z21_phase_deg": np.angle(response.z21_ohm, deg=True),
        "input_ohm": response.input_ohm if response.ports_measured else np.full_like(low_db, np.nan),
        "gain_low_db": low_db,
        "gain_high_db": high_db,
        "floor_margin_db": response.floor_margin_db,
        **leakage.columns,
    }
    rows = np.searchsorted(response.frequency_hz, order_hz) if order_hz else slice(None)
    return {name: [x if math.isfinite(x) else None for x in values[rows].tolist()] for name, values in columns.items()}


def response_table(shown: Response | GainRange, title: str, every: int = 1, leakage: Leakage = _NO_LEAKAGE) -> Table:
    columns = response_columns(shown, None, leakage)
    if not _ranged(shown).is_stated:
        del columns["gain_low_db"], columns["gain_high_db"]
    names = [name for name in _HEADINGS if name.startswith("z21") or set(columns.get(name, [])) - {None}]
    rows = [
        [hertz(f), *map(_cell, values)]
        for f, *values in zip(columns["frequency_hz"], *(columns[name] for name in names), strict=True)
    ]
    caption = " ".join(_CAPTIONS[name] for name in names if name in _CAPTIONS)
    return Table("response", title, ["Frequency", *(_HEADINGS[name] for name in names)], rows[::every], caption=caption)


def _cell(value: float | None) -> str:
    if value is None:
        return "n/a"
    return "-inf" if value < _NULL_DB else f"{value:.2f}"


def plot_responses(
    responses: Mapping[str, Response | GainRange],
    path: Path,
    drawn: Channel | None = None,
    leakage: Leakage = _NO_LEAKAGE,
) -> None:
    """Bode plots, under a drawing of the limb of `drawn`. `leakage` is at the last response's frequencies."""
    from ..results.report.gain import draw_range
    from ..results.report.style import legend, log_axis, panels, rendered, styled
    from .limb import draw_limb

    kind = plot_kind(path)
    with styled():
        count = len(_PLOTTED) + bool(drawn)
        figure, axes = panels(count, 1, 1.9 * count)
        if drawn:
            draw_limb(axes.pop(0), drawn)
        for index, shown in enumerate(responses.values()):
            columns = {name: np.array(column, float) for name, column in response_columns(shown).items()}
            khz = columns["frequency_hz"] / 1e3
            marker = "o" if len(khz) < 30 else ""
            for panel, name in zip(axes, _PLOTTED, strict=True):
                if name.startswith("z21") and np.all(columns["z21_db_ohm"] < _NULL_DB):
                    panel.text(0.5, 0.5, "an exact null", ha="center", transform=panel.transAxes)
                    panel.set_yticks([])
                else:
                    panel.plot(khz, columns[name], "--" if index else "-", marker=marker)
            if _ranged(shown).is_stated:
                draw_range(axes[0], _ranged(shown)).set_label("range over fat, muscle and imbalance")
        legend(figure, list(axes[0].lines), list(responses))
        for panel, (name, label) in zip(axes, _LEAKAGE_LABELS.items(), strict=False):
            if np.isfinite(leakage.columns.get(name, np.nan)).any():
                panel.plot(khz, leakage.columns[name], "k:", marker=marker, label=label)
        for panel, label in zip(axes, _PLOTTED.values(), strict=True):
            panel.set_ylabel(label)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(loc="best", fontsize=8)
            if panel is not axes[-1]:
                panel.sharex(axes[-1])
                panel.tick_params(which="both", labelbottom=False)
        log_axis(axes[-1], "x")
        axes[-1].set_xlabel("Frequency, kHz")
        if len(responses) == 1:
            figure.suptitle(next(iter(responses)), wrap=True, size=9)
        write_atomically(path, rendered(figure, kind))


def plot_kind(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in ("png", "svg", "pdf"):
        raise ValueError(f"{path} does not end in .png, .svg or .pdf. Choose one of those.")
    return kind


def _ranged(shown: Response | GainRange) -> GainRange:
    return GainRange.unstated(shown) if isinstance(shown, Response) else shown
