"""What the bench needs of a generator and of a scope, and what a measurement needs of a bench."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from ..channel import Link, Waveform
from ..channel.waveform import Array, Band
from .bench_file import BenchFile
from .scpi.session import Session


@dataclass(frozen=True)
class Playback:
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

    def read_back(self) -> Playback:
        """Raise unless it is set to play the last upload, sample by sample, with nothing mixed in."""

    def switch(self, channel: int, on: bool) -> None:
        """Only the interlock may switch on."""

    def is_on(self, channel: int) -> bool: ...

    def fire(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Trace:
    """A scope's record as it came: volts = code * volts_per_code + zero_v."""

    codes: Array
    volts_per_code: float
    zero_v: float
    sample_rate_hz: float
    clipped: bool
    settings: Mapping[str, Any]
    current: "Trace | None" = None  # the drive current of the same shot, whose volts are amperes

    @property
    def peak(self) -> float:
        """The largest size of its volts."""
        extremes = (float(self.codes.min()), float(self.codes.max()))
        return max(abs(code * self.volts_per_code + self.zero_v) for code in extremes)

    def divided(self, gain: float) -> "Trace":
        """The record of what went into an amplifier or a sensor of this gain."""
        return replace(self, volts_per_code=self.volts_per_code / gain, zero_v=self.zero_v / gain)

    def volts(self) -> Waveform:
        samples = self.codes.astype(np.float32)
        samples *= np.float32(self.volts_per_code)
        samples += np.float32(self.zero_v)
        return Waveform(samples, self.sample_rate_hz)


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

    def read(self, channel: int) -> Trace: ...


class Rig(Protocol):
    """Whatever plays volts into a body and records what arrives. Checks and measurements need no more than this."""

    file: BenchFile
    identities: dict[str, str]  # of each instrument, by its role
    lowest_vpp: float  # open circuit
    highest_vpp: float
    assumptions: tuple[str, ...]  # a sentence for each thing about itself that it cannot read back

    @property
    def senses_current(self) -> bool:
        """Whether each trace comes with its `current`."""

    @property
    def highest_hz(self) -> float:
        """The highest tone that it plays well."""

    def longest_s(self, played_hz: float, recorded_hz: float) -> float:
        """The longest burst that it holds at these sample rates."""

    def play(self, volts: Waveform, recorded_hz: float) -> Trace:
        """Play real open-circuit volts once, within the current limits, and record at about that rate or above."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    bytes: int


class OpenBench(Rig, Protocol):
    """A rig that carries a link's bursts, as a run needs it. It is a `Medium`, for use in a `with` block."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: object) -> None: ...

    def __call__(self, sent: Waveform) -> Waveform: ...

    @property
    def is_emulated(self) -> bool: ...

    def capture(self, sent: Waveform) -> Trace:
        """Play the envelope `sent` on its carrier, and record the volts ahead of the preamplifier."""

    def listen(self, duration_s: float, highest_hz: float) -> Waveform:
        """The volts ahead of the preamplifier while nothing is played, fast enough to hold that frequency."""

    def drive_admittance_s(self, band: Band, link: Link | None = None) -> tuple[Array, Array]:
        """Frequencies that cover the band, and the amperes that flow at each for one open-circuit volt."""

    def burst_symbols(self, link: Link) -> int:
        """The longest burst of this link that it carries. A link that it cannot carry is refused."""

    def cost(self, sent: Waveform) -> Cost:
        """A rough estimate for one capture."""


def one_two_five(at_least: float) -> float:
    """The next step of a scope's knob."""
    decade = 10.0 ** np.floor(np.log10(at_least))
    return float(f"{next(step * decade for step in (1, 2, 5, 10) if step * decade >= at_least * (1 - 1e-9)):.1g}")
