"""Compare the samples that a generator gives back with those that it was sent."""

import numpy as np

from ...channel.waveform import Array
from ..scpi.session import Session


def check_same(session: Session, held: Array, sent: Array) -> None:
    if len(held) != len(sent):
        raise session.error(f"holds other samples than it was sent: length {len(held)}, not {len(sent)}")
    if wrong := np.count_nonzero(held != sent):
        raise session.error(f"holds other samples than it was sent: {wrong} of {len(sent)} differ")
