"""The seam: how a recording gets from the wrist to the receiver. A point knows no more of its medium than this."""

from collections.abc import Callable, Sequence
from typing import Protocol

from ...channel import Delivery, Link, Quality
from ...pipeline.ecg import Recording
from ..experiment.settings import Settings
from .inputs import Inputs


class Passage(Protocol):
    @property
    def is_repeatable(self) -> bool:
        """Whether settings and inputs decide what arrives, so that what follows from it may outlast the run."""

    @property
    def assumed(self) -> list[str]:
        """What this passage's figures take from a model, though a reader might think it measured."""

    def send(self, recordings: Sequence[Recording]) -> list[Delivery]:
        """What arrives of each recording, with the artifacts that it met at the wrist."""

    def link(self, person: str = "") -> Link:
        """The transmitter, with the body that it takes this person to have."""

    def gain_db(self, people: Sequence[str], seen: Quality) -> float:
        """The gain at the carrier, given whose probes were sent and what the receiver made of them."""


OpenPassage = Callable[[Settings, Inputs], Passage]
