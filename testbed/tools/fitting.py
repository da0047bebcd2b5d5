"""Fit a body to a measured response, and write the settings that give it."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...channel import Channel, Fit, MeasuredGain, Response, fit_channel, from_network
from ...channel.measured.gains import MINIMUM_PHASE
from ...channel.response import PORTS_ASSUMED, hertz
from ...channel.waveform import Band
from ...pipeline.storage import check_replaceable, write_atomically
from ..experiment.documents import settings_text
from ..experiment.settings import Settings
from ..experiment.sweeps import SETTINGS_VERSION, Source, one_point
from ..point.measurements import measurement_in
from .channel import plot_responses

log = logging.getLogger("galvanic")
FITTED = "# Fitted, with an rms residual of"
_FITTED_BAND = Band(1e3, 5e6)  # above it a limb is no longer small beside the wavelength in it
_ANISOTROPY = "body.muscle_anisotropy"


def fit(
    measurement: str | os.PathLike[str],
    parameters: Sequence[str] | None = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Fit:
    """Fit `parameters`, starting from the settings' values, to a measured file. `out` gets a settings file.

    By default they are the arm's fat and the contacts, with Gabriel's anisotropy too; or a phantom's conductivity.
    """
    if out:
        check_replaceable(Path(out), FITTED)
    if Path(measurement).is_dir():
        raise ValueError(f"{measurement} is a folder. Name a measured file, or fit a study with fit_study.")
    start = one_point(settings, changes)
    keys = usual_parameters(start.channel()) if parameters is None else parameters
    measured, channel = fitted_pair(Path(measurement), start, keys)
    fitted = fit_channel(measured, channel, keys)
    result = as_reported(fitted, measured, start)
    if out:
        parts = result.channel.model_dump(mode="json", exclude={"model"})
        document = {"version": SETTINGS_VERSION, **parts, "link": {"model": channel.model}}
        write_atomically(Path(out), f"{FITTED} {result.residual_db:.2f} dB\n{settings_text(document)}")
    if plot:
        curves = {"measured": measured}
        for name, model in (("start", channel), ("fitted", fitted.channel)):
            # As a file would hold it, since a measured Z21 includes the earth floor.
            curves[name] = from_network(model.response(measured.frequency_hz).to_network(), channel.front_end)
        plot_responses(curves, Path(plot))
    return result


def fitted_pair(path: Path, start: Settings, keys: Sequence[str]) -> tuple[Response, Channel]:
    """The part of a measured file that is fitted, and the channel from which the fit starts."""
    channel = _with_one_anisotropy(start) if _ANISOTROPY in keys else start.channel()
    whole = measurement_in(path, start)
    if isinstance(whole, MeasuredGain):  # the model is put between the set-up's terminals, so no impedance is assumed
        set_up = start.measured.front_end(channel.front_end)
        channel = channel.changed({"front_end": set_up or channel.front_end})
        whole = whole.response(channel, set_up)
    return _fitted_part(whole, path, channel), channel


def as_reported(fitted: Fit, measured: Response, start: Settings) -> Fit:
    """Back between the link's own source and load, and with those of the file's assumptions that a fit rests on."""
    terminals = start.front_end.model_dump(include={"source_ohm", "load_ohm", "load_pf"})
    assumptions = tuple(text for text in measured.assumptions if text not in (PORTS_ASSUMED, MINIMUM_PHASE))
    return replace(fitted, channel=fitted.channel.changed({"front_end": terminals}), assumptions=assumptions)


def usual_parameters(channel: Channel) -> list[str]:
    if channel.body.is_phantom:
        return ["body.tissues"]
    contact = channel.electrodes.key("transmit", "contact_scale")
    return ["body.arm.fat_mm", *[_ANISOTROPY] * (channel.body.tissue_set == "gabriel"), contact]


def _with_one_anisotropy(start: Settings) -> Channel:
    """To vary the anisotropy is to name it, which chooses `gabriel` unless the settings name their tissues."""
    if "tissues" not in start.body.model_fields_set:
        log.warning("%s chooses the gabriel tissues. To keep the living ones, set body.tissues=in-vivo", _ANISOTROPY)
        return start.changed({"body.tissues": "gabriel"}).channel()
    channel = start.channel()
    return channel.changed({"body.tissues": channel.body.tissue_set, _ANISOTROPY: channel.value(_ANISOTROPY)})


def _fitted_part(whole: Response, path: Path, channel: Channel) -> Response:
    low_hz, high_hz = max(_FITTED_BAND.low_hz, channel.band.low_hz), min(_FITTED_BAND.high_hz, channel.band.high_hz)
    inside = whole.frequency_hz[(whole.frequency_hz >= low_hz) & (whole.frequency_hz <= high_hz)]
    if len(inside) < 3:
        raise ValueError(
            f"{path} has {len(inside)} points from {hertz(low_hz)} to {hertz(high_hz)}, where a body is fitted. "
            "Measure there."
        )
    return whole.at(inside)
