"""The way from the wrist to the receiver. A point knows no more of its medium than what is here."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from ...channel import Delivery, Link, Quality
from ...channel.link.delivery import Arrival, deliver_each
from ...channel.link.link import Burst, BurstMedium
from ...pipeline.ecg import Array, Recording
from ..experiment.settings import Settings
from .conditions import Conditions
from .inputs import Inputs


class Transport(Protocol):
    """A simulated body, a bench, or captures, set up for one point."""

    conditions: Conditions
    is_repeatable: bool  # settings and inputs decide what arrives, so what follows from it may be cached on disk

    @property
    def assumed(self) -> list[str]:
        """What its figures take from a model, though a reader might think it measured."""

    def link(self, person: str = "") -> Link:
        """The transmitter, with the body that it takes this person to have."""

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        """The link and the medium for one touch."""

    def gain_db(self, people: Sequence[str], seen: Quality) -> float:
        """The gain at the carrier, given whose probes were sent and what the receiver made of them."""


OpenTransport = Callable[[Settings, Inputs], Transport]


class Touch:
    """One contact of a hand with the device. ECG is sent through it at once, or a second at a time."""

    def __init__(self, transport: Transport, recording: Recording) -> None:
        self._link, self._medium = transport.connect(recording)
        self._fading = transport.conditions.fading(recording)
        self._interfere = transport.conditions.interference_for(recording)
        self._sent = 0  # samples

    def transmit(self, samples: Array) -> Iterator[Arrival]:
        before, fading = self._sent, self._fading
        self._sent += len(samples)
        return self._link.transmit(samples, self._arrival, fading and (lambda indices: fading(before + indices)))

    def _arrival(self, burst: Burst) -> Arrival:
        sent, received = self._medium(burst)
        return Arrival(sent, self._interfere(received))


def send(recordings: Sequence[Recording], transport: Transport) -> list[Delivery]:
    """What arrives of each recording, in a touch of its own."""
    at_wrist = [transport.conditions.at_wrist(recording) for recording in recordings]
    arrivals = [Touch(transport, own).transmit(samples) for own, samples in zip(recordings, at_wrist, strict=True)]
    return deliver_each(list(map(len, at_wrist)), arrivals, tracking=transport.conditions.tracking)
