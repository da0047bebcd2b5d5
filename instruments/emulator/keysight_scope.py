"""A Keysight DSO-X 3024T: four channels, an external trigger input, and a depth that it chooses itself.

Guesses: the sample rates, the size of a code, that a change of POINts:MODE asks for all its points, that
fewer points are every n-th sample, and the reply when there is no record.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from .instrument import HangUp, Inert, Setting, command
from .record import Acquisition, Converter, Input, Timing
from .scpi_scope import CHANNELS, ScpiScope
from .syntax import SWITCH, Choice, CommandError, Integer, Real, Request
from .wiring import EXT

_DIVISIONS = 10
_MEASUREMENT_POINTS = 62_500
_FORMATS = {"BYTE": 0, "WORD": 1, "ASC": 4}
_TYPES = ("NORM", "PEAK", "AVER", "HRES")
_REFERENCES = {"LEFT": 1, "CENTer": 5, "RIGHt": 9}  # in divisions from the left edge
_SOURCE = Choice(**CHANNELS, EXTernal=EXT)
_POINTS_MODE = Choice("NORMal", "MAXimum", "RAW")
_RUNNING, _WAITING = 8, 32  # bits of the operation status register


class KeysightScope(ScpiScope):
    IDENTITY = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,EMULATED,07.20.2017102614"
    REAL, INTEGER, REPORTS_CLAMPING = "+.8E", "+d", True
    INPUTS = 4
    DEPTH, TOP_RATE_HZ = 4_000_000, 5e9  # of a single capture with one channel of each pair
    CONVERTER = Converter(199 / 8, 128, 1, 255)  # code 0 would mark a missing sample
    LEVEL_DIVISIONS, SCALE_V, OFFSET_SIGN = 6, (1e-3, 5), 1
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        **ScpiScope.SETTINGS,
        "CHANnel#:COUPling": Setting("coupling", Choice("AC", "DC")),
        "CHANnel#:BWLimit": Setting("band_limited", SWITCH),
        "CHANnel#:IMPedance": Inert("ONEM", Choice("ONEMeg", "FIFTy")),
        "EXTernal:PROBe": Inert("1", Real(0.1, 1000)),
        "EXTernal:RANGe": Inert("8", Real(1.6, 8)),
        "ACQuire:MODE": Inert("RTIM", Choice("RTIMe", "SEGMented")),
        "ACQuire:COUNt": Inert("8", Integer(2, 65536)),
        "ACQuire:COMPlete": Inert("100", Integer(100, 100)),
        "TIMebase:MODE": Inert("MAIN", Choice("MAIN", "WINDow", "XY", "ROLL")),
        "TIMebase:VERNier": Inert("OFF", SWITCH),
        "TIMebase[:MAIN]:SCALe": Setting("division_s", Real(2e-9, 50)),
        "TIMebase[:MAIN]:RANGe": Setting("span_s", Real(2e-8, 500)),
        "TIMebase:POSition": Setting("position_s", Real(-500, 500)),
        "TIMebase:DELay": Setting("position_s", Real(-500, 500)),
        "TIMebase:REFerence": Setting("reference", Choice(**_REFERENCES)),
        "TRIGger:SWEep": Setting("sweep", Choice("AUTO", "NORMal")),
        "TRIGger:HFReject": Inert("OFF", SWITCH),
        "TRIGger[:EDGE]:SOURce": Setting("source", _SOURCE),
        "TRIGger[:EDGE]:SLOPe": Setting("slope", Choice("POSitive", "NEGative", "EITHer")),
        "TRIGger[:EDGE]:COUPling": Inert("DC", Choice("AC", "DC", "LFReject")),
        "TRIGger[:EDGE]:REJect": Inert("OFF", Choice("OFF", "LFReject", "HFReject")),
        "WAVeform:BYTeorder": Setting("byte_order", Choice(MSBFirst=">", LSBFirst="<")),
        "WAVeform:UNSigned": Setting("unsigned", SWITCH),
        "WAVeform:POINts:MODE": Setting("points_mode", _POINTS_MODE),
    }

    def reset(self) -> None:
        self.channels = {index: Input(index == 1, volts_per_division=5) for index in range(1, self.INPUTS + 1)}
        super().reset()
        self.division_s, self.reference = 1e-4, _REFERENCES["CENTer"]
        self.byte_order, self.unsigned = ">", True
        self.points_mode, self._wanted_points = "NORM", 1000

    @property
    def span_s(self) -> float:
        return _DIVISIONS * self.division_s

    @span_s.setter
    def span_s(self, span_s: float) -> None:
        self.division_s = span_s / _DIVISIONS

    def timing(self) -> Timing:
        sharing = 2 if any(self.channels[a].on and self.channels[a + 1].on for a in range(1, self.INPUTS, 2)) else 1
        depth, top_hz = self.DEPTH / sharing / (1 if self.single else 2), self.TOP_RATE_HZ / sharing
        rate_hz = top_hz / math.ceil(top_hz * self.span_s / depth * (1 - 1e-12))
        return Timing(self.position_s - self.reference * self.division_s, rate_hz, round(rate_hz * self.span_s))

    def arm(self) -> None:
        super().arm()
        if self.running:
            self.record = {}

    def preamble(self) -> list[str]:
        head = [f"{_FORMATS[self.encoding]:+d}", f"{_TYPES.index(self.acquisition):+d}"]
        if not (trace := self.trace):
            return [*head, "+0", "+1", *["+0"] * 6]
        stride, (start_s, rate_hz, points) = self._stride(trace), trace.timing
        weight = 1 if self.encoding == "BYTE" else 256
        x = f"{stride / rate_hz:+.8E},{start_s:+.8E},+0"
        y = f"{trace.step_v / weight:+.8E},{trace.centre_v:+.8E},{128 * weight * self.unsigned:+d}"
        return [*head, *f"{points // stride:+d},+1,{x},{y}".split(",")]

    def _stride(self, trace: Acquisition) -> int:
        """The raw record can be read only from a stopped scope."""
        raw = self.points_mode != "NORM" and not self.running
        return math.ceil(trace.timing.points / min(self._wanted_points, self.DEPTH if raw else _MEASUREMENT_POINTS))

    @command("TRIGger[:EDGE]:LEVel")
    def _set_level(self, request: Request) -> None:
        self.set_level(_SOURCE.parse(request.word(1), self) if request.words[1:] else self.source, request.word())

    @command("TRIGger[:EDGE]:LEVel?")
    def _level(self, request: Request) -> str:
        return self.level(_SOURCE.parse(request.word(), self) if request.words else self.source)

    @command("WAVeform:POINts:MODE")
    def _set_points_mode(self, request: Request) -> None:
        self.points_mode, self._wanted_points = _POINTS_MODE.parse(request.word(), self), self.DEPTH

    @command("WAVeform:POINts")
    def _set_points(self, request: Request) -> None:
        self._wanted_points = Integer(100, 8_000_000).parse(request.word(), self)

    @command("ACQuire:POINts?")
    def _acquired_points(self, request: Request) -> str:
        return f"{(self.trace.timing if self.trace else self.timing()).points:+d}"

    @command("AER?", "TER?")
    def _event(self, request: Request) -> str:
        return f"{self.took('armed' if request.header == 'AER?' else 'triggered'):+d}"

    @command("OPERegister:CONDition?")
    def _condition(self, request: Request) -> str:
        return f"{self.running * (_RUNNING + _WAITING * (not self.arming)):+d}"

    @command("TRIGger:FORCe", "*TRG")
    def _force(self, request: Request) -> None:
        self.force()

    @command("DIGitize")
    def _digitize(self, request: Request) -> None:
        """Holds this connection until the capture is complete."""
        for index in [Choice(**CHANNELS).parse(word, self) for word in request.words]:
            self.channels[index].on = True
        self.arm()
        while self.running:
            self.wiring.lock.wait(0.005)
            if self.closing.is_set():
                raise HangUp(b"")
            self.settle()
            if self.sweep == "AUTO" and not self.arming:
                self.force()

    @command("WAVeform:DATA?")
    def _data(self, request: Request) -> bytes | None:
        if not (trace := self.trace):
            self.complain(CommandError(109, "No Data For Operation"))
        return self.transfer(lambda data: b"#8%08d%b" % (len(data), data), self._encoded(trace) if trace else b"")

    def _encoded(self, trace: Acquisition) -> bytes:
        codes = trace.codes(self._stride(trace))
        if self.encoding == "ASC":
            volts = (codes - 128.0) * trace.step_v + trace.centre_v
            return ",".join(f"{value: .5e}" for value in volts).encode()
        if not self.unsigned:
            codes = codes ^ 0x80
        if self.encoding == "WORD":
            return (codes.astype(np.uint16) << 8).astype(self.byte_order + "u2").tobytes()
        return codes.tobytes()


class SmallKeysightScope(KeysightScope):
    """A DSO-X 2002A without the memory option."""

    IDENTITY = "AGILENT TECHNOLOGIES,DSO-X 2002A,EMULATED,02.43.2018020635"
    INPUTS = 2
    DEPTH, TOP_RATE_HZ = 100_000, 2e9
