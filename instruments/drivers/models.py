"""What a model's name says about an instrument."""

import re

from ..roles import Inputs
from ..scpi.session import Session


def model(session: Session) -> str:
    """Without spaces and hyphens, which makers place as they please: DSOX3024T, DS1054Z, SDS1202XE."""
    return re.sub(r"[ -]", "", session.identity.split(",")[1]).upper()


def channel_count(session: Session) -> int:
    """Of a scope. All three makers end a model's number with it."""
    return 2 if re.search(r"\d{3}2", model(session)) else 4


def check_inputs(session: Session, inputs: Inputs, has_external: bool) -> None:
    count = channel_count(session)
    if max(inputs.channels) > count:
        raise ValueError(
            f"{session.name} has {count} channels, and the bench file uses channel {max(inputs.channels)}. "
            'Choose another. With trigger_channel = "ext", the sync pulse needs none.'
        )
    if inputs.trigger == "ext" and not has_external:
        raise ValueError(f"{session.name} has no external trigger input. Give trigger_channel a channel's number.")
