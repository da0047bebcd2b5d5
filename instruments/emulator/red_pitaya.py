"""A Red Pitaya STEMlab 125-14 of either generation: the deep-memory commands of its SCPI server.

Guesses: the codes of all errors but 9506, that applying the calibration leaves the level alone, that an input's
buffer is given in samples, the latency, and that the second generation's level is that into the load which is set.
Averaging is modelled only where the input and the output have the same rate.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...channel.waveform import Array
from .faults import Faults
from .generator import PlayLog
from .instrument import HangUp, Inert, Instrument, Setting, command
from .listener import Client
from .record import Acquisition, Converter, Input, Timing
from .signals import Playback
from .syntax import SWITCH, Choice, CommandError, Integer, Real, Request
from .wiring import Cable, Wiring

_CLOCK_HZ, _LATENCY_S = 125e6, 150e-9
_MEMORY = range(0x1000000, 0x1000000 + (32 << 20))
_LONGEST_MESSAGE = 512 << 10
_CONVERTER = Converter(8192, 0, -8192, 8191, "i2", noise_codes=2.0)
_END, _UPLOAD = re.compile(rb"\r\n"), re.compile(rb"(SOUR\d):AXI:OFFSET(\d+):DATA(\d+) (.*)", re.I | re.S)
_OUT_OF_RANGE, _LEVEL = CommandError(9506, "Value out of range"), Real(-1, 1)


@dataclass
class _Channel:
    """An output and the input of the same number."""

    on: bool = False
    level_v: float = 1.0
    offset_v: float = 0.0
    first_v: float = 0.0  # before a burst
    last_v: float = 0.0  # and after it
    holds_last_sample: bool = False
    mode: str = "CONTINUOUS"
    cycles: int = 1
    repeats: int = 1
    load: str = "INF"
    decimation: int = 1
    is_deep: bool = False
    region: range = range(0)
    gain: str = "LV"
    buffer: range = range(0)
    after_trigger: int = 0
    is_recording: bool = False
    ring: Array = field(default_factory=lambda: np.zeros(0, np.int16))
    trigger_place: int = 0


class RedPitaya(Instrument):
    IDENTITY, FULL_SCALE_V = "REDPITAYA,INSTR,EMULATED,2.07-48", 1.0
    SWITCH_WORDS, REAL = ("OFF", "ON"), ".6g"
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        "OUTPUT#:STATE": Setting("on", SWITCH),
        "SOUR#:VOLT:OFFS": Setting("offset_v", _LEVEL),
        "SOUR#:BURS:STAT": Setting("mode", Choice("CONTINUOUS", "BURST")),
        "SOUR#:BURS:NCYC": Setting("cycles", Integer(1, 50_000)),
        "SOUR#:BURS:NOR": Setting("repeats", Integer(1, 65_536)),
        "SOUR#:BURS:INITValue": Setting("first_v", _LEVEL),
        "SOUR#:BURS:LASTValue": Setting("last_v", _LEVEL),
        "SOUR#:BURS:USE:LASTSample": Setting("holds_last_sample", SWITCH),
        "SOUR#:TRig:SOUR": Inert("INT", Choice("INT", EXT_PE="EXT_PE", EXT_NE="EXT_NE")),
        "SOUR#:AXI:DEC": Setting("decimation", Integer(1, 65_535)),
        "SOUR#:AXI:ENable": Setting("is_deep", SWITCH),
        "ACQ:SOUR#:GAIN": Setting("gain", Choice("LV", "HV")),
        "ACQ:AVG": Setting("averages", SWITCH),
        "ACQ:DATA:FORMAT": Setting("encoding", Choice("ASCII", "BIN")),
        "ACQ:DATA:BYTE:ORDER": Setting("byte_order", Choice(BEND=">", LEND="<")),
        "ACQ:AXI:DATA:Units": Setting("units", Choice("VOLTS", "RAW")),
        "ACQ:AXI:SOUR#:ENable": Setting("is_recording", SWITCH),
        "ACQ:AXI:SOUR#:Trig:Dly": Setting("after_trigger", Integer(0, len(_MEMORY))),
    }
    channels: dict[int, _Channel]

    def __init__(self, wiring: Wiring, faults: Faults, rng: np.random.Generator) -> None:
        self._rng, self.log = rng, PlayLog()
        self._samples = np.zeros(len(_MEMORY) // 2, np.int16)  # which no reset clears
        self.channels, self._standing = {1: _Channel(), 2: _Channel()}, dict[int, tuple[object, ...]]()
        super().__init__(wiring, faults)
        self._reset_inputs(Request("", []))

    @property
    def output_on(self) -> bool:
        return any(channel.on for channel in self.channels.values())

    def reset(self) -> None:
        """*RST does nothing."""

    def limited(self, value: float, low: float, high: float) -> float:
        if not low <= value <= high:
            raise _OUT_OF_RANGE
        return value

    def admits(self) -> bool:
        return not (self.output_on and self.faults.strikes("generator-lost"))

    def read(self, client: Client) -> Iterator[Request]:
        """Only CR LF ends a message."""
        message, _ = client.until(_END)
        if len(message) > _LONGEST_MESSAGE:
            self.complain(CommandError(-363, "Input buffer overrun"))
        elif upload := _UPLOAD.fullmatch(message):
            yield Request(
                f"{upload[1].decode().upper()}:AXI:WRITE", [upload[2].decode(), upload[3].decode()], upload[4]
            )
        else:
            yield from (Request.parse(part.lstrip(b": ")) for part in re.split(rb"[;\n]", message))

    def ended(self, reply: bytes) -> bytes:
        """No line end follows a block."""
        return reply if reply.startswith(b"#") else reply + b"\r\n"

    def settle(self) -> None:
        for index, channel in self.channels.items():
            state = channel.on, channel.mode, channel.offset_v, channel.first_v
            if state != self._standing.get(index):
                self._standing[index] = state
                self.log.add(self._playback(channel, triggered=False), index)

    def _playback(self, channel: _Channel, triggered: bool) -> Playback:
        if not channel.on:
            return Playback()
        scale = 2 if channel.load == "L50" else 1
        start = (channel.region.start - _MEMORY.start) // 2
        shape = self._samples[start : start + len(channel.region) // 2] / np.float32(8192)
        if not (channel.is_deep and len(shape)):
            shape = np.sin(np.arange(16_384, dtype=np.float32) * np.float32(2 * np.pi / 16_384))
        volts = scale * (channel.offset_v + channel.level_v * shape)
        is_averaged = self.averages and self._decimation == channel.decimation > 1
        playback = Playback(volts, _CLOCK_HZ / channel.decimation, "AVERAGED" if is_averaged else "OFF", math.inf)
        if channel.mode != "BURST":
            return playback
        last_v = float(volts[-1]) if channel.holds_last_sample else scale * (channel.offset_v + channel.last_v)
        idle_v = last_v if triggered else scale * (channel.offset_v + channel.first_v)
        return replace(playback, cycles=triggered * channel.cycles * channel.repeats, idle_v=idle_v)

    def _acquire(self, playback: Playback) -> None:
        self._source, self._is_filled = "", True
        for index, cable in ((1, Cable.RECEIVED), (2, Cable.CURRENT)):
            if (channel := self.channels[index]).is_recording and (size := len(channel.buffer) // 2):
                timing = Timing(0, _CLOCK_HZ / self._decimation, min(channel.after_trigger, size))
                signal, noise = self.wiring.signal(playback, cable), self.wiring.noise_v_per_rthz * (index == 1)
                jumper = Input(True, volts_per_division=20 if channel.gain == "HV" else 1)
                seed, channel.trigger_place = int(self._rng.integers(1 << 63)), int(self._rng.integers(size))
                codes = Acquisition(signal, jumper, timing, _CONVERTER, -_LATENCY_S, 1, noise, seed).codes()
                channel.ring = np.roll(np.pad(codes, (0, size - len(codes))), channel.trigger_place)

    def _check_free(self, wanted: range, own: range) -> None:
        taken = [each for channel in self.channels.values() for each in (channel.region, channel.buffer)]
        overlaps = any(
            each and each is not own and each.start < wanted.stop and wanted.start < each.stop for each in taken
        )
        if overlaps or not (wanted and wanted.start in _MEMORY and wanted.stop <= _MEMORY.stop):
            raise _OUT_OF_RANGE

    def _integers(self, request: Request) -> tuple[int, int]:
        return Integer(0, 2**32).parse(request.word(0), self), Integer(0, 2**32).parse(request.word(1), self)

    @command("SYSTem:BRD:Name?")
    def _board(self, request: Request) -> str:
        return f"STEMlab 125-14 v{self.FULL_SCALE_V:.1f}"

    @command("GEN:AXI:START?", "ACQ:AXI:START?", "GEN:AXI:SIZE?", "ACQ:AXI:SIZE?")
    def _memory(self, request: Request) -> str:
        return str(_MEMORY.start if "START" in request.header else len(_MEMORY))

    @command("GEN:RST")
    def _reset_outputs(self, request: Request) -> None:
        for index, old in self.channels.items():
            self.channels[index] = _Channel(region=old.region, gain=old.gain, buffer=old.buffer)

    @command("SOUR#:VOLT")
    def _set_level(self, request: Request) -> None:
        channel = self.channels[request.index]
        channel.level_v = Real(0, 1 if channel.load == "L50" else self.FULL_SCALE_V).parse(request.word(), self)

    @command("SOUR#:VOLT?")
    def _level(self, request: Request) -> str:
        return format(self.channels[request.index].level_v, self.REAL)

    @command("SOUR#:AXI:RESERVE")
    def _reserve(self, request: Request) -> None:
        channel, wanted = self.channels[request.index], range(*self._integers(request))
        if wanted.start % 4096 or len(wanted) % 128:
            raise _OUT_OF_RANGE
        self._check_free(wanted, channel.region)
        channel.region = wanted

    @command("SOUR#:AXI:RELEASE")
    def _release(self, request: Request) -> None:
        self.channels[request.index].region = range(0)

    @command("SOUR#:AXI:WRITE")
    def _write(self, request: Request) -> None:
        (first, count), region = self._integers(request), self.channels[request.index].region
        try:
            values = np.array((request.block or b"").split(b","), np.float32)
        except ValueError:
            raise CommandError(-104) from None
        if len(values) > count:  # the board's reader has no bound, and writes past its buffer
            raise HangUp(b"")
        if len(values) < count or 2 * (first + count) > len(region) or np.abs(values).max() > 1:
            raise _OUT_OF_RANGE
        start = (region.start - _MEMORY.start) // 2 + first
        self._samples[start : start + count] = np.minimum(np.rint(8192 * values), 8191)

    @command("SOUR#:AXI:SET:CALIB")
    def _apply_calibration(self, request: Request) -> None:
        """This board's converters are exact."""

    @command("SOUR#:TRig:INT")
    def _fire(self, request: Request) -> None:
        if (channel := self.channels[request.index]).on:
            self.log.add(playback := self._playback(channel, triggered=True), request.index)
            if self._source == "AWG_PE" and not self.faults.strikes("missed-trigger"):
                self._acquire(playback if request.index == 1 else Playback())

    @command("ACQ:RST")
    def _reset_inputs(self, request: Request) -> None:
        self.averages, self.encoding, self.byte_order, self.units = True, "ASCII", ">", "VOLTS"
        self._decimation, self._source, self._is_started, self._is_filled = 1, "", False, False
        for channel in self.channels.values():
            channel.buffer, channel.is_recording, channel.gain = range(0), False, "LV"

    @command("ACQ:AXI:DEC")
    def _set_decimation(self, request: Request) -> None:
        if (decimation := Integer(1, 65_536).parse(request.word(), self)) < 16 and decimation not in (1, 2, 4, 8):
            raise _OUT_OF_RANGE
        self._decimation = decimation

    @command("ACQ:AXI:DEC?")
    def _input_decimation(self, request: Request) -> str:
        return str(self._decimation)

    @command("ACQ:AXI:SOUR#:SET:Buffer")
    def _set_buffer(self, request: Request) -> None:
        channel, (start, samples) = self.channels[request.index], self._integers(request)
        if 2 * samples % 64:
            raise _OUT_OF_RANGE
        self._check_free(wanted := range(start, start + 2 * samples), channel.buffer)
        channel.buffer = wanted

    @command("ACQ:START", "ACQ:STOP")
    def _start_or_stop(self, request: Request) -> None:
        self._source, self._is_started = "", request.header == "ACQ:START"
        self._is_filled &= not self._is_started

    @command("ACQ:TRig")
    def _set_trigger(self, request: Request) -> None:
        source = Choice("DISABLED", "NOW", AWG_PE="AWG_PE").parse(request.word(), self)
        self._source = source if self._is_started and source != "DISABLED" else ""
        if self._source == "NOW":
            self._acquire(self._playback(self.channels[1], triggered=False))

    @command("ACQ:TRig:STAT?")
    def _trigger_status(self, request: Request) -> str:
        return "WAIT" if self._source else "TD"

    @command("ACQ:AXI:SOUR#:Trig:Fill?")
    def _filled(self, request: Request) -> str:
        return str(int(self._is_filled and self.channels[request.index].is_recording))

    @command("ACQ:AXI:SOUR#:Trig:Pos?")
    def _trigger_place(self, request: Request) -> str:
        return str(self.channels[request.index].trigger_place)

    @command("ACQ:AXI:SOUR#:DATA:Start:N?")
    def _data(self, request: Request) -> bytes | None:
        channel, (first, count) = self.channels[request.index], self._integers(request)
        if not 0 < count <= len(channel.ring):
            raise _OUT_OF_RANGE
        values = channel.ring.take(np.arange(first, first + count), mode="wrap")
        if self.units == "VOLTS":
            values = values * np.float32((20 if channel.gain == "HV" else 1) / 8192)
        if self.encoding == "ASCII":
            return b"{%b}" % ",".join(map("{:g}".format, values.tolist())).encode()
        payload = values.astype(values.dtype.newbyteorder(self.byte_order)).tobytes()  # type: ignore[arg-type]
        return self.transfer(lambda data: b"#%d%d%b" % (len(str(len(data))), len(data), data), payload)


class RedPitayaGen2(RedPitaya):
    FULL_SCALE_V = 2.0
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        **RedPitaya.SETTINGS,
        "SOUR#:LOAD": Setting("load", Choice("INF", "L50")),
    }
