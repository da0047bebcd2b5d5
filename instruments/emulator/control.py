"""The operator's hands: a port that takes one JSON object a line, to move the cables or change who is connected.

{"wiring": "through"}                       as `EmulatedBench.rewire`
{"channel": {...}} or "original"            another body, pads and front end
{"person": {"name", "session", "channel"}}  connect a person, with an optional "ecg"; null disconnects them
"""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pydantic import Field

from ...channel import Channel
from ...channel.description import Description
from ...channel.waveform import Array
from .faults import check_choice
from .listener import Client
from .terminal import EcgBoard
from .wiring import WIRINGS, Wiring

_END = re.compile(rb"\n")


class Subject(NamedTuple):
    """Who is really on an emulated bench."""

    channel: Channel  # of which the body, the electrodes and the model count, since the front end is the bench's
    ecg: Array | None = None  # what the ECG board prints, at its own rate, from the start each time its port is opened
    ecg_speed: float = 1.0  # how much faster than usual the board prints it


Cohort = Callable[[str, str, Channel], Subject]
"""The truth about a person: from their name, their session, and the channel that the operator assumes for them."""


class _Person(Description):
    name: str = ""
    session: str = ""
    channel: Channel = Channel()
    ecg: list[float] | None = Field(default=None, min_length=1)


class Control:
    def __init__(self, wiring: Wiring, board: EcgBoard | None, cohort: Cohort | None) -> None:
        self._wiring, self._board, self._cohort = wiring, board, cohort
        self._described = self._original = wiring.channel
        self._original_ecg = board.samples if board else None
        self._original_speed = board.speed if board else 1.0
        self._subject: Subject | None = None

    def serve(self, client: Client) -> None:
        while True:
            line, _ = client.until(_END)
            answer: dict[str, object] = {"ok": True}
            try:
                self._obey(json.loads(line))
            except (ValueError, LookupError) as error:
                answer = {"ok": False, "error": str(error)}
            client.send(json.dumps(answer).encode() + b"\n")

    def _obey(self, order: object) -> None:
        """Carry out the whole order or none of it. A person who is connected keeps their body through a run."""
        if not (isinstance(order, dict) and order):
            raise ValueError('an order is a JSON object with "channel", "wiring" or "person".')
        for key in order:
            check_choice("control", key, ("channel", "wiring", "person"))
        if "wiring" in order:
            check_choice("wiring", order["wiring"], WIRINGS)
        wanted = order.get("channel", self._described)
        described = self._original if wanted == "original" else Channel.model_validate(wanted)
        subject = self._subject_of(order["person"]) if "person" in order else self._subject
        with self._wiring.lock:
            if "wiring" in order:
                self._wiring.rewire(order["wiring"])
            self._described, self._subject = described, subject
            self._wiring.channel = (subject.channel if subject else described).model_copy(
                update={"front_end": described.front_end}
            )
            ecg = subject.ecg if subject and subject.ecg is not None else self._original_ecg
            if self._board and ecg is not None:
                self._board.samples = np.array(ecg, float)
                self._board.speed = self._original_speed * (subject.ecg_speed if subject else 1)

    def _subject_of(self, told: object) -> Subject | None:
        if told is None:
            return None
        person = _Person.model_validate(told)
        subject = Subject(person.channel, None if person.ecg is None else np.array(person.ecg))
        if self._cohort:
            subject = self._cohort(person.name, person.session, person.channel)
        if subject.ecg is not None and not (self._board and np.ndim(subject.ecg) == 1 and len(subject.ecg)):
            raise ValueError("a person's ECG is one row of samples, and needs an emulated bench with an ECG board.")
        return subject
