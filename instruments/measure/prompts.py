"""Operator prompts: ask someone to move electrodes and cables, or tell an emulated bench's control port to."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ...channel import Channel
from ...channel.waveform import Array
from ..bench_file import BenchFile
from ..errors import InstrumentError
from ..scpi.session import Session

Ask = Callable[[str], None]
"""Shows an instruction, and returns once it has been carried out."""

_INSTRUCTIONS = {
    "open-standard": "Fit the open standard to the end of the VNA's first cable.",
    "short-standard": "Fit the short standard to the end of the VNA's first cable.",
    "load-standard": "Fit the 50 ohm load to the end of the VNA's first cable, and if you can, one to its second.",
    "through": "Join the VNA's two cables to each other, without the body.",
    "body": "Connect the VNA's first cable to the phantom's transmitting pads, and its second to the receiving pads.",
    "swapped": "Leave the pads in place, and swap the two pairs' leads, so that the receiving pads are driven.",
    "swapped-back": "Swap the two pairs' leads back.",
}


@dataclass(frozen=True)
class Operator:
    file: BenchFile
    ask: Ask

    def place(self, channel: Channel) -> None:
        self._request(_placing(channel), {"channel": channel.model_dump()})

    def connect_person(self, name: str, session: str, assumed: Channel, ecg: Array | None = None) -> None:
        """An emulated bench takes on that person, as its cohort knows them, or else with this channel and this ECG."""
        person = {"name": name, "session": session, "channel": assumed.model_dump()}
        person |= {} if ecg is None else {"ecg": ecg.tolist()}
        self._request(
            f"Connect {name}{f' (session {session})' * bool(session)}. {_placing(assumed)}", {"person": person}
        )

    def disconnect_person(self) -> None:
        self._request("Take the electrodes off.", {"person": None})

    def restore_emulated_body(self) -> None:
        self._request("Put the first body back.", {"channel": "original"})

    @contextlib.contextmanager
    def moving_cables(self) -> Iterator[Callable[[str], None]]:
        """Gives a way to ask for each wiring. An emulated bench gets its body back, however the block ends."""
        try:
            yield self._connect
        finally:
            if self.file.emulator:
                self._connect("body")

    def _connect(self, wiring: str) -> None:
        self._request(_INSTRUCTIONS[wiring], {"wiring": "body" if wiring == "swapped-back" else wiring})

    def _request(self, instruction: str, order: dict[str, Any]) -> None:
        if not self.file.emulator:
            return self.ask(instruction)
        address = f"TCPIP::127.0.0.1::{self.file.emulator.port}::SOCKET"
        try:
            with contextlib.closing(Session("control port", address, "@py", self.file.timeout_s)) as session:
                answer = json.loads(session.query(json.dumps(order)))
            if not answer["ok"]:
                raise ValueError(answer["error"])
        except (InstrumentError, ValueError) as error:
            reason = error.problem if isinstance(error, InstrumentError) else error
            raise InstrumentError(
                f"the emulated bench did not obey ({reason}). Run galvanic bench emulate again"
            ) from None


def _placing(channel: Channel) -> str:
    body = channel.body
    lengths = " + ".join(f"{segment.length_cm:g}" for segment in body.segments)
    return (
        f"Place the electrodes on a path of {body.path_cm:g} cm (arm + wrist + palm: {lengths}; arm radius "
        f"{body.arm.radius_cm:g} cm), with {channel.electrodes}."
    )
