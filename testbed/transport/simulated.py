"""A simulated body as a run's medium."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ...channel import Delivery, Link, Quality, SimulatedBody
from ...channel.link.delivery import Arrival
from ...channel.response import decibels
from ...pipeline.ecg import Recording
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..point.conditions import Conditions
from ..point.inputs import Inputs, Loader
from ..point.transmitter import assumed_in, build_link
from ..point.transport import OpenPassage
from .backend import Prepared, Reach


class Simulation(Loader):
    reach = Reach.CLUSTER
    identity: Any = None
    fatal: tuple[type[Exception], ...] = ()

    def experiment(self, settings: Source, changes: Mapping[str, Any] | None) -> Experiment:
        return load_experiment(settings, changes)

    def connected(self, folder: Path, points: Sequence[Settings]) -> AbstractContextManager[dict[str, Any]]:
        return nullcontext({"medium": "simulated", "instruments": {}})

    def plan(self, points: Iterable[Prepared]) -> None:
        """A simulation refuses nothing. Its table gives the margin under the current limits."""

    @property
    def open_passage(self) -> OpenPassage:
        return SimulatedPassage


class SimulatedPassage:
    is_repeatable = True

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._settings = settings
        self._measured = inputs.measured
        self._conditions = Conditions.of(settings, inputs)
        self._links: dict[str, Link] = {}  # the last one alone, since a person's probes come in a row
        self.assumed = assumed_in(inputs.measured)

    def send(self, recordings: Sequence[Recording]) -> list[Delivery]:
        return self._conditions.deliver(recordings, self._arrivals)

    def link(self, person: str = "") -> Link:
        whose = person if self._settings.body.is_personal else ""
        if whose not in self._links:
            self._links = {whose: build_link(self._settings, self._measured, whose)}
        return self._links[whose]

    def gain_db(self, people: Sequence[str], seen: Quality) -> float:
        links = map(self.link, people)
        return float(np.mean([decibels(link.body.gain_at(link.carrier_hz)) for link in links]))

    def _arrivals(self, recording: Recording) -> Iterator[Arrival]:
        link = self.link(recording.person)
        body = SimulatedBody(link.body, stream(self._settings.seed, "link", recording.name))
        samples = self._conditions.at_wrist(recording)
        fading = self._conditions.fading(recording)
        for place in link.places(samples):
            burst = link.burst(samples, place, fading)
            yield Arrival(burst, body(burst.waveform))

    def __getstate__(self) -> dict[str, Any]:
        """Another process builds its own links, with the tables that they keep."""
        return {**vars(self), "_links": {}}
