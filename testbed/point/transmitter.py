"""The link that a point's settings describe."""

from collections.abc import Mapping

import numpy as np

from ...channel import PRESETS, Channel, Link, Response
from ...channel.link.link import occupied_band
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
        modem=settings.method("modem"),
        carrier_hz=choice.carrier_hz,
        symbol_rate_hz=choice.symbol_rate_hz,
        current_ma=choice.current_ma,
        equalizer=settings.method("equalizer"),
        design=design,
        voltage_v=choice.voltage_v if choice.drive == "voltage" else None,
        tracking=settings.receiver.tracking,
    )


def assumed_in(measured: Mapping[str, Response]) -> list[str]:
    """What the measured responses hold that was not measured."""
    return [f"In {name}: {sentence}" for name, response in measured.items() for sentence in response.assumptions]


def band_points_hz(choice: LinkChoice) -> Array:
    return np.geomspace(*occupied_band(choice.carrier_hz, choice.symbol_rate_hz), _BAND_POINTS)


def _modelled(channel: Channel, frequency_hz: Array) -> Response:
    def solve() -> Entry:
        response = channel.response(frequency_hz)
        # As pairs of real numbers, which every version of safetensors can hold.
        return {"s": response.s.copy().view(float), "z21": response.z21_ohm.copy().view(float)}, {}

    arrays, _ = cached("response", [channel.model_dump(), frequency_hz.tolist()], solve)
    return Response(frequency_hz, arrays["s"].view(complex), channel.front_end, arrays["z21"].view(complex))
