"""The measured channels that settings name: Touchstone files, and frequency responses that hold a gain alone."""

import logging
from collections.abc import Mapping
from pathlib import Path

from ...channel import PRESETS, MeasuredGain, Response, from_network
from ...channel.link.link import occupied_band
from ...channel.response import check_covers, hertz
from ...channel.solver.models import MODELS
from ..experiment.settings import Settings
from ..files.formats import measured_channel
from ..files.reading import ReadOptions, Source

log = logging.getLogger("galvanic")
Measurement = Response | MeasuredGain


def measured_responses(settings: Settings, *, for_link: bool = True) -> dict[str, Response]:
    """The files that the settings name, each between the settings' source and load."""
    return responses_of(measurements(settings, for_link=for_link), settings)


def measurements(settings: Settings, *, for_link: bool = True) -> dict[str, Measurement]:
    """What those files hold, which does not depend on the body."""
    band, found = occupied_band(settings.link.carrier_hz, settings.link.symbol_rate_hz), {}
    for name in sorted(settings.link.files):
        measured = found[name] = measurement_in(measurement_path(name), settings)
        if for_link:
            check_covers(measured.frequency_hz, band, name)
            nearest_hz = min(measured.frequency_hz, key=lambda f: max(f / band.high_hz, band.low_hz / f))
            if not band.low_hz / 2 <= nearest_hz <= 2 * band.high_hz:
                log.warning("%s has no point nearer the link's band than %s, so it is a guess", name, hertz(nearest_hz))
    return found


def measurement_in(path: Path, settings: Settings) -> Measurement:
    measured = measured_channel(Source(path, ReadOptions(lead=settings.measured.trace), {"lead": "set measured.trace"}))
    if isinstance(measured, MeasuredGain):
        return measured
    if settings.measured.front_end(settings.front_end):
        log.warning("%s gives its own reference impedance, so the measured source and load do not apply to it", path)
    return from_network(measured, settings.front_end, str(path))


def responses_of(found: Mapping[str, Measurement], settings: Settings, person: str = "") -> dict[str, Response]:
    set_up = settings.measured.front_end(settings.front_end)
    return {
        name: measured if isinstance(measured, Response) else measured.response(settings.channel(person), set_up)
        for name, measured in found.items()
    }


def measured_leakage(settings: Settings) -> Response | None:
    """`eavesdropper.file`, into the eavesdropper's load. A gain alone is taken to have been measured into that load."""
    listener = settings.eavesdropper
    if listener is None or listener.file is None:
        return None
    measured = measured_channel(Source(leakage_path(listener.file), ReadOptions(), {"lead": "keep one trace in it"}))
    own = listener.model_dump(include={"load_ohm", "load_pf", "noise_v_per_rthz"})
    channel = settings.channel().changed({"front_end": own})
    if isinstance(measured, MeasuredGain):
        response = measured.response(channel, channel.front_end)
    else:
        response = from_network(measured, channel.front_end, listener.file)
    response.check_covers(occupied_band(settings.link.carrier_hz, settings.link.symbol_rate_hz), listener.file)
    return response


def leakage_path(name: str) -> Path:
    if not Path(name).is_file():
        raise ValueError(f"eavesdropper.file = {name} is no file. Name a Touchstone file or a frequency response.")
    return Path(name)


def measurement_path(name: str) -> Path:
    if not Path(name).is_file():
        raise ValueError(
            f"there is no file {name}. link.model takes {', '.join(MODELS)} or a measured file, and link.design_body "
            f"takes {', '.join(PRESETS)}, matched or a measured file: a Touchstone file or a frequency response."
        )
    return Path(name)
