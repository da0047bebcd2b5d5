"""A simulated body as a run's medium."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...channel import Link, Quality, SimulatedBody
from ...channel.link.link import BurstMedium, occupied_band, through
from ...channel.response import decibels
from ...channel.solver.models import MODELS
from ...pipeline.ecg import Recording
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from ..point.conditions import Conditions
from ..point.inputs import Inputs
from ..point.transmitter import assumed_in, build_link


class SimulatedTransport:
    is_repeatable = True

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self.conditions = Conditions.of(settings, inputs)
        self.assumed = assumed_in(inputs.measured)
        if settings.link.model in MODELS:
            self.assumed += settings.channel().cautions(
                occupied_band(settings.link.carrier_hz, settings.link.symbol_rate_hz)
            )
        self._settings = settings
        self._measured = inputs.measured
        self._links: dict[str, Link] = {}  # the last one alone, since a person's probes come in a row

    def link(self, person: str = "") -> Link:
        whose = person if self._settings.body.is_personal else ""
        if whose not in self._links:
            self._links = {whose: build_link(self._settings, self._measured, whose)}
        return self._links[whose]

    def gain_db(self, people: Sequence[str], seen: Quality) -> float:
        links = map(self.link, people)
        return float(np.mean([decibels(link.body.gain_at(link.carrier_hz)) for link in links]))

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        link = self.link(recording.person)
        return link, through(SimulatedBody(link.body, stream(self._settings.seed, "link", recording.name)))

    def __getstate__(self) -> dict[str, Any]:
        """Another process builds its own links, with the tables that they keep."""
        return {**vars(self), "_links": {}}
