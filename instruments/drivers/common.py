"""What several drivers share: model names, checks of settings and uploads, and the Keysight-style commands."""

import contextlib
import math
import re
from typing import NamedTuple

import numpy as np

from ...channel.waveform import Array
from ..scpi.roles import Inputs
from ..scpi.session import Session, parse_number


class Preamble(NamedTuple):
    """Both makers send these ten fields, and mean different things by `y_origin`."""

    format: float
    type: float
    points: float
    averages: float
    x_increment: float
    x_origin: float
    x_reference: float
    y_increment: float
    y_origin: float
    y_reference: float


def parse_preamble(text: str) -> Preamble:
    fields = [parse_number(field) for field in text.split(",")]
    if len(fields) != len(Preamble._fields) or fields[4] <= 0 or fields[7] <= 0:
        raise ValueError("not the preamble of a record")
    return Preamble(*fields)


def is_set(session: Session, query: str) -> bool:
    return session.parsed({"0": False, "OFF": False, "1": True, "ON": True}.__getitem__, session.query(query).upper())


def require(session: Session, query: str, *allowed: str | float) -> None:
    """A setting under which the generator would play something else than the upload is an error."""
    reply = session.query(query).strip('"').upper()
    value: str | float = reply
    with contextlib.suppress(ValueError):
        value = float(reply)
    if value not in allowed and reply not in allowed:
        raise session.error(f"is not set to play the uploaded waveform alone: it answers {reply[:40]!r}", "upload")


def load_ohm(session: Session, query: str) -> float:
    reply = session.query(query)
    ohms = math.inf if reply.upper().startswith("INF") else session.parsed(parse_number, reply)
    return math.inf if ohms > 1e30 else ohms


def set_up_inputs(session: Session, inputs: Inputs) -> None:
    """The inputs in use at 1x and DC, the others off, and a trigger on the rising sync pulse."""
    for channel in sorted({1, 2} - set(inputs.channels)):
        session.write(f":CHAN{channel}:DISP OFF")
    for channel in inputs.channels:
        settings = ("DISP ON", "PROB 1", "COUP DC", "SCAL 1", "OFFS 0")
        session.write(*(f":CHAN{channel}:{setting}" for setting in settings))
    source = "EXT" if inputs.trigger == "ext" else f"CHAN{inputs.trigger}"
    session.write(":TIM:MODE MAIN", ":ACQ:TYPE NORM", ":TRIG:MODE EDGE", f":TRIG:EDGE:SOUR {source}")
    session.write(":TRIG:EDGE:SLOP POS", ":TRIG:EDGE:LEV 1", ":TRIG:SWE NORM")


def model(session: Session) -> str:
    """Without spaces and hyphens, which makers place as they please: DSOX3024T, DS1054Z, SDS1202XE."""
    return re.sub(r"[ -]", "", session.identity.split(",")[1]).upper()


def channel_count(session: Session) -> int:
    """Of a scope. All three makers end a model's number with it."""
    return 2 if re.search(r"(\d{3}|DHO\d\d)2", model(session)) else 4


def check_inputs(session: Session, inputs: Inputs, has_external: bool) -> None:
    count = channel_count(session)
    if max(inputs.channels) > count:
        raise ValueError(
            f"{session.name} has {count} channels, and the bench file uses channel {max(inputs.channels)}. "
            'Choose another. With trigger_channel = "ext", the sync pulse needs none.'
        )
    if inputs.trigger == "ext" and not has_external:
        raise ValueError(f"{session.name} has no external trigger input. Give trigger_channel a channel's number.")


def check_same(session: Session, held: Array, sent: Array) -> None:
    if len(held) != len(sent):
        raise session.error(f"holds other samples than it was sent: length {len(held)}, not {len(sent)}", "upload")
    if wrong := np.count_nonzero(held != sent):
        raise session.error(f"holds other samples than it was sent: {wrong} of {len(sent)} differ", "upload")
