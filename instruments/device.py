"""The device protocol: whatever plays samples and records samples. A device holds no safety logic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from scipy import fft

from ..channel import Waveform
from ..channel.waveform import Array, fast_length
from .errors import Fault

Input = Literal["signal", "current"]
WIDEST_BAND = 0.47  # of the sample rate. Above it, a converter's own filters cut in


@dataclass(frozen=True, eq=False)
class Record:
    """What one input recorded, as it came: volts = code * volts_per_code + zero_v."""

    codes: Array
    volts_per_code: float
    zero_v: float
    sample_rate_hz: float
    clipped: bool
    settings: Mapping[str, Any]
    current: "Record | None" = None  # the drive current of the same burst, whose volts are amperes

    @property
    def peak(self) -> float:
        """The largest size of its volts."""
        extremes = (float(self.codes.min()), float(self.codes.max()))
        return max(abs(code * self.volts_per_code + self.zero_v) for code in extremes)

    def divided(self, gain: float) -> "Record":
        """The record of what went into an amplifier or a sensor of this gain."""
        return replace(self, volts_per_code=self.volts_per_code / gain, zero_v=self.zero_v / gain)

    def volts(self) -> Waveform:
        samples = self.codes.astype(np.float32)
        samples *= np.float32(self.volts_per_code)
        samples += np.float32(self.zero_v)
        return Waveform(samples, self.sample_rate_hz)

    def decimated(self, at_least_hz: float) -> Waveform:
        """Its volts without their offset, and at no higher a sample rate than is needed."""
        samples = self.volts().samples
        samples -= samples.mean()
        count = fast_length(len(samples))
        fewer = fast_length(int(np.ceil(count * at_least_hz / self.sample_rate_hz)))
        if fewer > count / 1.5:
            return Waveform(samples, self.sample_rate_hz)
        slow = fft.irfft(fft.rfft(samples, count), fewer) * (fewer / count)
        return Waveform(slow[: len(samples) * fewer // count], self.sample_rate_hz * fewer / count)


class ReadBack(NamedTuple):
    """What a device would play, by its own report."""

    volts: Array  # open circuit
    sample_rate_hz: float
    repeats: bool = False  # for as long as its output is on
    worst_gain: float = 1.0  # by which the true volts may exceed these, where its manual can be read in two ways


@dataclass(frozen=True)
class Cost:
    seconds: float
    bytes: int


class Device(Protocol):
    """The least that a device has. `Capabilities` lists what it may have besides."""

    @property
    def sample_rate_hz(self) -> float: ...

    @property
    def max_samples(self) -> int: ...

    @property
    def full_scale_v(self) -> float:
        """Its peak output, open circuit."""

    def play(self, volts: Array) -> Any:
        """Play open-circuit volts once, and return the volts at its input, at the same rate and with any delay.

        They are an array, or a `Record` where the device knows more, such as another rate or that it clipped.
        """

    def off(self) -> None:
        """Switch the output off, or raise if it may still be on."""


@dataclass(frozen=True)
class Capabilities:
    """The optional attributes and methods of a device, with what holds where it has none."""

    label: str = "the device"  # as errors name it
    identities: Mapping[str, str] = field(default_factory=dict)  # of each of its parts, by role
    is_emulated: bool = False
    assumptions: Sequence[str] = ()  # a sentence for each thing about itself that it cannot read back
    triggered: bool = False  # whether a record is sure to hold the whole burst, so that it need not be searched
    delay_s: float = 0.0  # about how late a burst comes in a record that is not triggered
    relative_bandwidth: float = WIDEST_BAND  # the highest frequency that it plays well, over its sample rate
    dynamic_range: float = 5000.0  # its full scale over the lowest peak that it plays well
    input_ranges_v: Sequence[float] = ()  # peak, in rising order
    remedies: Mapping[Fault, str] = field(default_factory=dict)  # a sentence to add to each kind of error
    # Take the lowest output and input rates at or above these two, or else the highest.
    set_rates: Callable[[float, float], None] = lambda output_hz, input_hz: None
    set_range: Callable[[Input, float], None] = lambda input, peak_v: None
    read_current: Callable[[], Record] | None = None  # the current sensor's volts during the last `play`
    upload: Callable[[Array], None] = lambda volts: None  # with the output off, ahead of `read_back` and `play`
    read_back: Callable[[], ReadBack] | None = None
    listen: Callable[[float], Record] | None = None  # record for so many seconds, with the output off
    apply_calibration: Callable[[Input, Record], Record] = lambda input, record: record
    estimate_cost: Callable[[float], Cost] | None = None  # of a burst of so many seconds

    @classmethod
    def of(cls, device: Device) -> "Capabilities":
        return cls(**{each.name: getattr(device, each.name) for each in fields(cls) if hasattr(device, each.name)})
