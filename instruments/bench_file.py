"""What a bench file declares: where the instruments are, and what lies between them."""

import logging
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, PrivateAttr, field_validator, model_serializer, model_validator

from ..channel import FrontEnd
from ..channel.description import Description, merged
from ..channel.limits import DC_LIMIT_MA, DC_WINDOW_S, TOTAL_LIMIT_MA, limit_ma

log = logging.getLogger("galvanic")
GENERATOR_OHM = 50.0
LOWEST_VPP, HIGHEST_VPP = 0.002, 20.0  # open circuit, on all three families of generators
_FAINTEST_SHARE = 2e-4  # of a sound card's full scale, which is seven steps of 16 bits
# With this, the most that a generator can give, a square wave of 10 V, drives no more than the 40 mA that
# ICNIRP allows a worker above 100 kHz, whatever the software does.
LEAST_SERIES_OHM = 200.0
_HOW_TO_DECLARE = (
    "To declare the wiring, pass BenchFile(connected=..., series_ohm=..., preamplifier_gain=..., device=...)."
)


class GeneratorPort(Description):
    address: str = Field(min_length=1)
    channel: int = Field(default=1, ge=1, le=2)


class ScopePort(Description):
    address: str = Field(min_length=1)
    channel: int = Field(default=1, ge=1, le=4)
    trigger_channel: Annotated[int, Field(ge=1, le=4)] | Literal["ext"] = 2

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if self.channel == self.trigger_channel:
            raise ValueError("channel and trigger_channel are the same. Give the sync pulse an input of its own")
        return self


class LoopBack(Description):
    """What a cable from a card's output to one of its inputs gave, beside what its full scales promise."""

    channel: int = Field(ge=1)
    sample_rate_hz: int
    frequency_hz: list[float] = Field(min_length=2)
    gain_db: list[Annotated[float, Field(ge=-100, le=100)]]
    phase_deg: list[float]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        is_rising = np.all(np.diff([0, *self.frequency_hz]) > 0)
        if not (is_rising and len(self.frequency_hz) == len(self.gain_db) == len(self.phase_deg)):
            raise ValueError("needs a gain and a phase for each frequency, in rising order. Calibrate again")
        return self


class SoundCardPort(Description):
    """A device is given by its name, a part of that, or its number. Full scales are peak volts."""

    output: Annotated[str, Field(min_length=1)] | Annotated[int, Field(ge=0, strict=True)]
    input: Annotated[str, Field(min_length=1)] | Annotated[int, Field(ge=0, strict=True)]
    sample_rate_hz: int = Field(default=192_000, ge=32_000, le=768_000)
    output_full_scale_v: float = Field(gt=0)  # open circuit
    input_full_scale_v: float = Field(gt=0)
    output_channel: int = Field(default=1, ge=1, le=32)
    input_channel: int = Field(default=1, ge=1, le=32)
    output_ohm: float = Field(default=0.0, ge=0)
    series_nf: float | None = Field(default=None, gt=0)  # the capacitors between the output and the pads, as one
    loop_back: list[LoopBack] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_calibrated_at_its_rate(self) -> Self:
        if any(each.sample_rate_hz != self.sample_rate_hz for each in self.loop_back):
            raise ValueError(
                "loop_back was measured at another sample rate. Delete it, and run galvanic bench calibrate"
            )
        return self


class DevicePort(Description):
    """A device from a table of factories. All keys but the name go to its factory."""

    model_config = ConfigDict(extra="allow")
    name: str = Field(min_length=1)
    _ready: Any = PrivateAttr(None)
    _is_undeclared: bool = PrivateAttr(False)

    @property
    def ready(self) -> Any:
        """The object itself, if a program gave one in place of a name."""
        return self._ready


class CurrentSense(Description):
    """The input that sees the drive current."""

    channel: int = Field(ge=1, le=32)
    sensor: Literal["probe", "series-resistor"]
    volts_per_ampere: float | None = Field(default=None, gt=0)  # of a probe
    gain: float = Field(default=1.0, gt=0)  # of whatever lies between the sensor and the scope

    @model_validator(mode="after")
    def _has_one_sensitivity(self) -> Self:
        if (self.sensor == "probe") != (self.volts_per_ampere is not None):
            raise ValueError(
                "a probe needs volts_per_ampere, and the series resistor takes none, since it has series_ohm"
            )
        return self


class SerialPort(Description):
    port: str = Field(min_length=1)
    baud: int = Field(default=115_200, gt=0)


class EcgBoardPort(SerialPort):
    sample_rate_hz: float | None = Field(default=None, gt=0)  # needed unless its lines carry times
    time_unit: Literal["s", "ms", "us"] = "ms"


class EmulatorPort(Description):
    port: int = Field(gt=0, lt=65536)


class BenchFile(Description):
    """The three facts that safety rests on have no default: they have to be stated.

    From Python, `device` may also be a device object.
    """

    version: Literal[1] = 1
    connected: Literal["phantom", "person"]
    series_ohm: float = Field(ge=0)
    preamplifier_gain: float = Field(gt=0)
    isolated: bool = Field(default=False, strict=True)
    current_limit_ma: float = Field(default=TOTAL_LIMIT_MA, gt=0)  # the DC and weighted limits scale with it
    backend: str = "@py"
    timeout_s: float = Field(default=10.0, gt=0, le=600)
    generator: GeneratorPort | None = None
    scope: ScopePort | None = None
    sound_card: SoundCardPort | None = None
    device: DevicePort | None = None
    series_nf: float | None = Field(default=None, gt=0)  # the capacitors between a device and the pads, as one
    current_sense: CurrentSense | None = None
    vna: SerialPort | None = None
    ecg_board: EcgBoardPort | None = None
    emulator: EmulatorPort | None = None

    @classmethod
    def of(cls, bench: Any) -> "BenchFile":
        """A bench file as it is. A bare device object is taken to drive a phantom, with a warning that says so."""
        if isinstance(bench, BenchFile):
            return bench
        if getattr(bench, "connected", None) == "person":
            raise ValueError(f"a device's own attributes declare nothing. {_HOW_TO_DECLARE}")
        file = cls(connected="phantom", series_ohm=FrontEnd().source_ohm, preamplifier_gain=1, device=bench)
        if file.device:
            file.device._is_undeclared = True
        log.warning("%s", file.undeclared)
        return file

    @property
    def plays(self) -> bool:
        """Whether it names anything that plays and records bursts, and not only a VNA or an ECG board."""
        return bool(self.generator or self.scope or self.sound_card or self.device)

    @property
    def undeclared(self) -> str:
        """What is assumed of a bare device object, or "" if the wiring was declared."""
        if not (self.device and self.device._is_undeclared and self.connected == "phantom"):
            return ""
        return (
            f"Nothing declares how {self.device.name} is wired, so NO PERSON may be connected. It is taken to drive a "
            f"phantom through {self.series_ohm:g} ohm, with a preamplifier gain of {self.preamplifier_gain:g}. "
            f"{_HOW_TO_DECLARE}"
        )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        ready = {"device": self.device} if self.device and self.device.ready is not None else {}
        return self.model_validate(merged(self.model_dump() | ready, changes))

    @field_validator("device", mode="before")
    @classmethod
    def _from_an_object(cls, value: Any) -> Any:
        if value is None or isinstance(value, Mapping | DevicePort | str | float | int | list):
            return value
        if isinstance(value, type):
            raise ValueError(f"is the class {value.__name__}. Give an object of it, {value.__name__}()")
        port = DevicePort(name=type(value).__name__)
        port._ready = value
        return port

    @model_serializer(mode="wrap")
    def _without_unused_new_keys(self, serialize: Any) -> Any:
        """A run's folder is named after this dump, so an earlier release's file must give the dump that it gave."""
        return {key: value for key, value in serialize(self).items() if value or key not in ("device", "series_nf")}

    @model_validator(mode="after")
    def _is_fit_for_a_person(self) -> Self:
        if self.connected == "person" and self.current_limit_ma > TOTAL_LIMIT_MA:
            raise ValueError(
                f"current_limit_ma = {self.current_limit_ma:g} is over the {TOTAL_LIMIT_MA:g} mA for a person, "
                "whose limit may only be lowered"
            )
        if self.connected == "person" and not self.isolated:
            raise ValueError(
                "a person may be connected only behind isolation from mains and earth. Fit it as docs/bench.md "
                "describes, then declare isolated = true"
            )
        if self.connected == "person" and self.series_ohm < LEAST_SERIES_OHM:
            raise ValueError(
                f"series_ohm = {self.series_ohm:g} leaves nothing but software between the generator and a person. "
                f"Fit a resistor of {LEAST_SERIES_OHM:g} ohm or more, and declare it"
            )
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.generator or self.scope, self.sound_card, self.device))) > 1:
            raise ValueError("[sound_card] or [device] takes the place of [generator] and [scope]. Keep only one kind")
        if not self.source_ohm:
            raise ValueError("nothing bounds the current. Give series_ohm, counting the output's own resistance")
        if self.series_nf and not self.device:
            raise ValueError("series_nf counts only for a [device]. Remove it, or move it into [sound_card]")
        return self

    @model_validator(mode="after")
    def _is_safe_at_full_scale(self) -> Self:
        if (card := self.sound_card) and self.connected == "person" and self.full_scale_share > 1:
            refusal = self.full_scale_refusal(card.output_full_scale_v, self.full_scale_share)
            raise ValueError(f"any program can play through a sound card, and {refusal}")
        return self

    @model_validator(mode="after")
    def _can_sense_current(self) -> Self:
        sense = self.current_sense
        if sense and self.sound_card and sense.channel == self.sound_card.input_channel:
            raise ValueError(f"current_sense.channel = {sense.channel} is taken by the signal. Choose the other input")
        if sense and self.device and sense.channel != 2:
            raise ValueError("a [device] takes the current on its second input. Set current_sense.channel = 2")
        if sense and self.scope and sense.channel > 4:
            raise ValueError(f"current_sense.channel = {sense.channel} is none of a scope's. Choose from 1 to 4")
        if sense and self.scope and sense.channel in (self.scope.channel, self.scope.trigger_channel):
            raise ValueError(
                f"current_sense.channel = {sense.channel} is taken by the signal or the sync pulse. Choose another, "
                'or on a scope with two channels set scope.trigger_channel = "ext"'
            )
        if sense and not self.sensed_volts_per_ampere:
            raise ValueError("series_ohm = 0 gives no voltage to measure the current by. Fit a resistor or a probe")
        return self

    @property
    def sensed_volts_per_ampere(self) -> float:
        """At the scope. It is 0 where the current is not measured."""
        sense = self.current_sense
        return sense.gain * (sense.volts_per_ampere or self.series_ohm) if sense else 0.0

    @property
    def source_ohm(self) -> float:
        return self.series_ohm + (
            self.sound_card.output_ohm if self.sound_card else 0 if self.device else GENERATOR_OHM
        )

    @property
    def vpp_range(self) -> tuple[float, float]:
        """The least and the most that the source plays, open circuit. Of a [device], only `Bench.vpp_range` knows."""
        if not self.sound_card:
            return (0, math.inf) if self.device else (LOWEST_VPP, HIGHEST_VPP)
        full_vpp = 2 * self.sound_card.output_full_scale_v
        return _FAINTEST_SHARE * full_vpp, full_vpp

    @property
    def full_scale_share(self) -> float:
        """`worst_share` of a sound card's full scale."""
        if not (card := self.sound_card):
            return 0.0
        # A loop-back that is louder than declared may be the output's doing.
        louder_db = max([0, *(max(each.gain_db) for each in card.loop_back)])
        return self.worst_share(card.output_full_scale_v * 10 ** (louder_db / 20))

    def worst_share(self, peak_v: float) -> float:
        """How much of the limit the worst signal within this peak uses, were the body a short circuit.

        That signal has an rms as high as its peak, and all of it at the worst frequency.
        """
        frequency_hz = np.geomspace(1, 1e6, 61) if self.sound_card else np.geomspace(1, 1e9, 91)
        farads = 1e-9 * ((self.sound_card or self).series_nf or math.inf)
        rms_ma = 1e3 * peak_v / np.hypot(self.source_ohm, 1 / (2 * np.pi * frequency_hz * farads))
        dc_ma = 1e3 * peak_v * min(1 / self.source_ohm, 2 * farads / DC_WINDOW_S)
        share = max(float(np.max(rms_ma / limit_ma(frequency_hz))), dc_ma / DC_LIMIT_MA)
        return share * TOTAL_LIMIT_MA / self.current_limit_ma

    def full_scale_refusal(self, peak_v: float, share: float) -> str:
        """Why this peak is too much for a person, with the parts that would make it safe."""
        volts, key = peak_v * TOTAL_LIMIT_MA / self.current_limit_ma, "sound_card." * bool(self.sound_card)
        return (
            f"its full {peak_v:g} V could drive {share:.3g} times the limit through a person. Fit and declare "
            f"series_ohm = {max(math.ceil(150 * volts), LEAST_SERIES_OHM):g} or more with {key}series_nf = "
            f"{10 / volts:.2g} or less, or without a capacitor series_ohm = {math.ceil(1e3 * volts / DC_LIMIT_MA)}"
        )
