"""A second receiver of the same bursts, which has the gallery, the helper data and the device's own methods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...channel import Link, Quality, Response, SimulatedBody
from ...channel.link.delivery import Arrival
from ...channel.link.link import Burst, BurstMedium
from ...channel.response import decibels
from ...pipeline.ecg import Recording
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from .inputs import Inputs
from .subjects import Whose
from .transmitter import band_points_hz
from .transport import Transport
from .wearers import EVERYONE, Wearers

_ON_A_BENCH = "The eavesdropper was not on the bench. What it receives was calculated from the bursts that were played."
_REPLAYED = "A replay is assumed to reach the device just as the eavesdropper recorded it, which favours the attacker."


class Overheard:
    """A transport whose bursts are those of another, as they arrive at the eavesdropper."""

    def __init__(self, transport: Transport, settings: Settings, inputs: Inputs) -> None:
        self.conditions = replace(transport.conditions, interference=None)  # which lies across the device's load
        self.is_repeatable, self.secret = transport.is_repeatable, transport.secret
        self.link, self.handshake = transport.link, transport.handshake
        self._transport = transport
        self._settings = settings
        self._measured = inputs.leakage
        self._wearers = Wearers(settings, inputs)
        self._responses: dict[Whose, Response] = {}  # the last one alone, since a person's probes come in a row

    @property
    def assumed(self) -> list[str]:
        return [*self._response(EVERYONE).assumptions, _REPLAYED, *[_ON_A_BENCH] * (not self.is_repeatable)]

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        link, medium = self._transport.connect(recording)
        response = self._response(self._wearers.whose(recording))
        leak = SimulatedBody(response, stream(self._settings.seed, "leak", recording.name))

        def overheard(burst: Burst) -> Arrival:
            if self.is_repeatable:
                return Arrival(burst, leak(burst.waveform))
            # A capture holds the symbols and the level that were played, whatever the link would make of them today.
            sent = medium(burst).sent
            played = link.modulated(sent.place, sent.layout, sent.symbols, self.conditions.fading(recording))
            scale = np.float32(sent.volts_per_symbol / played.volts_per_symbol)
            return Arrival(sent, leak(played.waveform.with_samples(scale * played.waveform.samples)))

        return link, overheard

    def figures(self, people: Sequence[str], seen: Quality) -> dict[str, float]:
        carrier_hz = self._settings.link.carrier_hz
        gains_db = [
            np.mean([decibels(self._response(whose).gain_at(carrier_hz)) for whose in self._wearers.probed(person)])
            for person in people
        ]
        return {"eavesdropper_gain_db": float(np.mean(gains_db)), "eavesdropper_link_snr_db": seen.snr_db}

    def _response(self, whose: Whose) -> Response:
        settings = self._settings
        if self._measured is None and whose not in self._responses:
            assert settings.eavesdropper
            response = settings.eavesdropper.response(self._wearers.channel(whose), band_points_hz(settings.link))
            self._responses = {whose: response}
        return self._measured or self._responses[whose]
