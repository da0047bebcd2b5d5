"""What a driver of a generator, and one of a scope, has to provide."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ...channel.waveform import Array
from ..device import Record
from .session import Session


@dataclass(frozen=True)
class GeneratorSettings:
    """A generator's settings, as it reports them."""

    amplitude_vpp: float  # as displayed, which is at the load that it is set for
    offset_v: float
    load_ohm: float
    sample_rate_hz: float
    single_burst: bool  # once, on command


class Generator(Protocol):
    session: Session
    channel: int  # the one that plays
    channels: tuple[int, ...]  # all that it has
    most_points: int
    fastest_hz: float
    full_scale: int  # the code of the highest voltage, with 0 for none
    bytes_per_s: float  # an assumption, for the estimate of a run's time

    def reset(self) -> None:
        """Take the factory settings, and those that every burst shares."""

    def playable(self, codes: Array) -> Array:
        """The nearest codes that `load` takes. It is these that are judged."""

    def load(self, codes: Array, sample_rate_hz: float, amplitude_vpp: float) -> None:
        """Upload, and set up one burst on command at the given open-circuit amplitude. The output stays off."""

    def check_holds(self, codes: Array) -> None:
        """Raise unless it holds these codes, as far as the model can tell."""

    def read_back(self) -> GeneratorSettings:
        """Raise unless it is set to play the last upload, sample by sample, with nothing mixed in."""

    def switch(self, channel: int, on: bool) -> None: ...

    def is_on(self, channel: int) -> bool: ...

    def fire(self) -> None: ...


@dataclass(frozen=True)
class Inputs:
    """The channels that a scope records, and the input that takes the generator's sync pulse."""

    recorded: tuple[int, ...]
    trigger: int | Literal["ext"]

    @property
    def channels(self) -> list[int]:
        """All that are in use, and so take a share of the memory."""
        return sorted(self.recorded if self.trigger == "ext" else (*self.recorded, self.trigger))


class Scope(Protocol):
    """It triggers on the generator's sync pulse."""

    session: Session
    bytes_per_s: float
    bytes_per_point: int

    def longest_s(self, sample_rate_hz: float) -> float:
        """The longest burst that its memory holds at that rate or above."""

    def points(self, duration_s: float, sample_rate_hz: float) -> int:
        """About how many it would take, for the estimate of a run's time."""

    def set_window(self, duration_s: float, sample_rate_hz: float) -> None:
        """Record from a little before the trigger until past `duration_s`, at that rate or above."""

    def set_scale(self, channel: int, volts_per_division: float) -> None: ...

    def arm(self) -> None:
        """Return only once the scope is seen to wait for a trigger, so that no earlier record can pass for new."""

    def wait(self, duration_s: float) -> None: ...

    def force(self, duration_s: float) -> None:
        """Trigger the armed scope by command, and wait for the record."""

    def read(self, channel: int) -> Record: ...


def one_two_five(at_least: float) -> float:
    """The next step of a scope's knob."""
    decade = 10.0 ** np.floor(np.log10(at_least))
    return float(f"{next(step * decade for step in (1, 2, 5, 10) if step * decade >= at_least * (1 - 1e-9)):.1g}")
