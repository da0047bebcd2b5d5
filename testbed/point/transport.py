"""The way from the wrist to the receiver. A point knows no more of its medium than what is here."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from ...channel import Delivery, Link, Quality
from ...channel.link.delivery import Arrival, combined, deliver_each
from ...channel.link.link import Burst, BurstMedium
from ...channel.link.security import Handshake
from ...pipeline.ecg import Array, Ecg, Recording
from ..experiment.settings import Settings
from .conditions import Conditions
from .inputs import Inputs
from .session import Listener, Session


class Transport(Protocol):
    """A simulated body, a bench, or captures, set up for one point."""

    conditions: Conditions
    is_repeatable: bool  # settings and inputs decide what arrives, so what follows from it may be cached on disk

    @property
    def secret(self) -> bytes | None:
        """On a secured link, what its pairing keys and nonces are drawn from."""

    @property
    def assumed(self) -> list[str]:
        """What its figures take from a model, though a reader might think it measured."""

    def link(self, person: str = "") -> Link:
        """The transmitter, with the body that it takes this person to have."""

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        """The link and the medium for one touch."""

    def handshake(self, recording: Recording, challenge: bytes, salt: bytes) -> Handshake | None:
        """How the two cross the body on a secured link, or None where they are handed over in software."""

    def figures(self, people: Sequence[str], seen: Quality) -> dict[str, float]:
        """Those of the channel at the carrier, given whose probes were sent and what the receiver made of them."""


OpenTransport = Callable[[Settings, Inputs], Transport]


class Touch:
    """One contact of a hand with the device. ECG is sent through it at once, or a second at a time.

    On a secured link the nonces follow from `occasion`, so two touches may share it only if they send the same samples.
    """

    def __init__(
        self, transport: Transport, recording: Recording, occasion: bytes, listener: Listener = Listener.DEVICE
    ) -> None:
        self._link, self._medium = transport.connect(recording)
        self._fading = transport.conditions.fading(recording)
        self._interfere = transport.conditions.interference_for(recording)
        secret = transport.secret
        session = self._session = Session.of(secret, recording.person, occasion, listener) if secret else None
        self._handshake = transport.handshake(recording, session.challenge, session.salt) if session else None
        self._sent = 0  # samples

    @property
    def is_open(self) -> bool:
        return not self._handshake or self._handshake.is_done

    def transmit(self, samples: Array) -> Iterator[Arrival]:
        start, fading, session = self._sent, self._fading, self._session
        self._sent += len(samples)

        def arrival(burst: Burst) -> Arrival:
            sent, received, _ = self._medium(burst)
            modem = session.receiving(self._link.modem, start + burst.place.start) if session else None
            return Arrival(sent, self._interfere(received), modem)

        return self._link.transmit(
            samples if self.is_open else samples[:0],
            arrival,
            (lambda indices: fading(start + indices)) if fading else None,
            (lambda first: session.sending(self._link.modem, start + first)) if session else None,
        )

    def with_handshake(self, delivery: Delivery) -> Delivery:
        """With the handshake's airtime and energy. If that failed, every frame counts as lost."""
        if not self._handshake:
            return delivery
        lost = 0 if self.is_open else math.ceil(len(delivery.samples) / self._link.modem.frame_samples)
        cost = replace(self._handshake.cost, quality=Quality(frames=lost, lost_frames=lost))
        return combined([delivery, cost], delivery.samples)


class Reception(NamedTuple):
    sent: Ecg  # by the wearable
    received: Ecg
    delivery: Delivery
    is_open: bool  # False if a secured link's handshake was lost


def send(
    recordings: Sequence[Recording], transport: Transport, listener: Listener = Listener.DEVICE
) -> list[Reception]:
    """What arrives of each recording, in a touch of its own."""
    at_wrist = [transport.conditions.at_wrist(recording) for recording in recordings]
    touches = [
        Touch(transport, recording, occasion_of(recording, ecg, transport), listener)
        for recording, ecg in zip(recordings, at_wrist, strict=True)
    ]
    arrivals = [touch.transmit(ecg.samples) for touch, ecg in zip(touches, at_wrist, strict=True)]
    deliveries = deliver_each([len(ecg.samples) for ecg in at_wrist], arrivals, tracking=transport.conditions.tracking)
    return [
        Reception(ecg, ecg.with_samples(delivery.samples), touch.with_handshake(delivery), touch.is_open)
        for ecg, touch, delivery in zip(at_wrist, touches, deliveries, strict=True)
    ]


def occasion_of(recording: Recording, at_wrist: Ecg, transport: Transport) -> bytes:
    """A bench has a random secret for each set-up. A simulation has to repeat, so there the samples count too."""
    name = recording.name.encode(errors="surrogateescape")
    return name + at_wrist.samples.tobytes() if transport.secret and transport.is_repeatable else name
