"""The link that a point's settings describe."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel import PRESETS, Channel, Link, Modem, Response
from ...channel.link.link import occupied_band
from ...channel.link.modems.digital import Digital
from ...channel.link.security import Seal
from ...channel.solver.earth import FLOOR_CAUTION
from ...pipeline.ecg import Array
from ..experiment.settings import LinkChoice, Settings
from .cache import Entry, cached

_BAND_POINTS = 65


def build_link(settings: Settings, measured: Mapping[str, Response], person: str = "") -> Link:
    """The link through this person's body, which is modelled unless the settings name one of the `measured`."""
    choice = settings.link
    frequency_hz = band_points_hz(choice)
    body = measured.get(choice.model) or _modelled(settings.channel(person), frequency_hz)
    design = measured.get(choice.design_body, body)
    if choice.design_body in PRESETS:
        design = _modelled(settings.design_channel(), frequency_hz)
    return link_between(settings, body, design)


def link_between(settings: Settings, body: Response, design: Response) -> Link:
    choice = settings.link
    return Link(
        body=body,
        modem=build_modem(settings),
        carrier_hz=choice.carrier_hz,
        symbol_rate_hz=choice.symbol_rate_hz,
        current_ma=choice.current_ma,
        equalizer=settings.method("equalizer"),
        design=design,
        voltage_v=choice.voltage_v if choice.drive == "voltage" else None,
        tracking=settings.receiver.tracking,
    )


def build_modem(settings: Settings) -> Modem:
    """A shipped digital one sends the converter's own words, and on a secured link leaves room for the cipher's tag."""
    modem, wearable = settings.method("modem"), settings.wearable
    if not (settings.is_shipped("modem") and isinstance(modem, Digital)):
        return modem
    if wearable.adc_bits:
        modem = replace(modem, sample_bits=wearable.adc_bits, converter_range=wearable.span_mv)
    if settings.link.security == "challenge":
        modem = replace(modem, check=Seal())
    return modem


def assumed_in(measured: Mapping[str, Response]) -> list[str]:
    """What the measured responses hold that was not measured."""
    return [f"In {name}: {sentence}" for name, response in measured.items() for sentence in response.assumptions]


def band_points_hz(choice: LinkChoice) -> Array:
    return np.geomspace(*occupied_band(choice.carrier_hz, choice.symbol_rate_hz), _BAND_POINTS)


def cautions(settings: Settings) -> list[str]:
    """The reasons to doubt the modelled body in the link's band, apart from the earth floor."""
    channel, band = settings.channel(), occupied_band(settings.link.carrier_hz, settings.link.symbol_rate_hz)
    _, found = cached("cautions", [channel.model_dump(), band], lambda: ({}, {"sentences": channel.cautions(band)}))
    return [sentence for sentence in found["sentences"] if sentence != FLOOR_CAUTION]


def _modelled(channel: Channel, frequency_hz: Array) -> Response:
    def solve() -> Entry:
        response = channel.response(frequency_hz)
        arrays = {"s": response.s, "z21_ohm": response.z21_ohm, "floor_ohm": response.floor_ohm}
        # As pairs of real numbers, which every version of safetensors can hold.
        return {name: array.astype(complex).view(float) for name, array in arrays.items() if array is not None}, {}

    arrays, _ = cached("response", [channel.model_dump(), frequency_hz.tolist()], solve)
    parts: dict[str, Any] = {name: array.view(complex) for name, array in arrays.items()}
    return Response(frequency_hz, front_end=channel.front_end, **parts)
