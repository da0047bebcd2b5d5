"""Modems: how one frame of samples becomes symbols, and back."""

from typing import Protocol

from ...waveform import Array
from .analog import Analog
from .digital import BPSK, OOK, QPSK, Digital


class Modem(Protocol):
    """`burst` adds the preambles, and hands back symbols with their timing, phase and gain restored."""

    @property
    def frame_samples(self) -> int: ...

    @property
    def frame_symbols(self) -> int: ...

    @property
    def preamble_levels(self) -> tuple[float, float]:
        """The two symbols from which preambles are made."""

    def encode(self, frames: Array, tag: int) -> Array:
        """(frame, sample) within -1 to 1, as (frame, symbol). A checksum should also cover `tag`."""

    def decode(self, symbols: Array, tag: int) -> Array:
        """The reverse, with NaN throughout a frame that is lost."""

    def bits(self, symbols: Array) -> Array:
        """The hard decisions, from which the error rate is counted. Empty for an analog modem."""


MODEMS: dict[str, Modem] = {"analog": Analog(), "ook": OOK, "bpsk": BPSK, "qpsk": QPSK}


def range_mask(modem: Modem) -> int:
    """What a secured link lays over a burst's range code."""
    return getattr(modem.check, "range_mask", 0) if isinstance(modem, Digital) else 0
