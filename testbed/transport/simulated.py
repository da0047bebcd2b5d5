"""A simulated body as a run's medium."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel import Link, Medium, Quality, Response, SimulatedBody
from ...channel.link.link import BurstMedium, through
from ...channel.link.security import Handshake, handshake
from ...channel.response import decibels
from ...pipeline.ecg import Recording
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from ..point.conditions import Conditions
from ..point.inputs import Inputs
from ..point.subjects import Whose
from ..point.wearers import Wearers


class SimulatedTransport:
    is_repeatable = True

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self.conditions = Conditions.of(settings, inputs)
        self._wearers = Wearers(settings, inputs)
        self.assumed = [*inputs.notes, *self._wearers.assumed]
        self.secret = None
        if settings.link.security != "none":
            # It protects no real signal, and a run has to repeat. Another framing gives other plaintext.
            self.secret = stream(settings.seed, "secret", settings.link.modem, settings.wearable.model_dump()).bytes(32)
            self.assumed.append(
                "The challenge is assumed to cross the body with the wearable's own drive and front end."
            )
        self._settings = settings
        self._links: dict[Whose, Link] = {}  # the last one alone, since a person's probes come in a row

    def link(self, person: str = "") -> Link:
        return self._link(self._wearers.probed(person)[0])

    def _link(self, whose: Whose) -> Link:
        if whose not in self._links:
            self._links = {whose: self._wearers.link(whose)}
        return self._links[whose]

    def handshake(self, recording: Recording, challenge: bytes, salt: bytes) -> Handshake:
        """It meets the contact as that is at the first instant, and the interference."""
        link, rng = self._link(self._wearers.whose(recording)), stream(self._settings.seed, "handshake", recording.name)
        fading, interfere = self.conditions.fading(recording), self.conditions.interference_for(recording)
        loss = np.float32(fading(np.zeros(1))[0] if fading else 1)

        def medium_of(link: Link) -> Medium:
            return lambda sent: interfere(SimulatedBody(link.body, rng)(sent.with_samples(loss * sent.samples)))

        return handshake(link, replace(link, body=_reversed(link.body)), medium_of, challenge, salt)

    def figures(self, people: Sequence[str], seen: Quality) -> dict[str, float]:
        """Over several bodies, the mean of the people's gains, and the least margin of those that are modelled."""
        carrier_hz, gains_db, margins_db = self._settings.link.carrier_hz, [], []
        for person in people:
            bodies = [self._link(whose).body for whose in self._wearers.probed(person)]
            gains_db.append(np.mean([decibels(body.gain_at(carrier_hz)) for body in bodies]))
            margins_db += [np.interp(carrier_hz, body.frequency_hz, body.floor_margin_db) for body in bodies]
        return {"channel_gain_db": float(np.mean(gains_db)), "floor_margin_db": float(np.fmin.reduce(margins_db))}

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        link = self._link(self._wearers.whose(recording))
        return link, through(SimulatedBody(link.body, stream(self._settings.seed, "link", recording.name)))

    def __getstate__(self) -> dict[str, Any]:
        """Another process builds its own links, with the tables that they keep."""
        return {**vars(self), "_links": {}}


def _reversed(body: Response) -> Response:
    """From the receiving pads to the transmitting ones. A body is reciprocal, even where only one way was measured."""
    s = body.s[:, ::-1, ::-1].copy()
    s[:, 1, 0] = body.s[:, 1, 0]
    return replace(body, s=s)
