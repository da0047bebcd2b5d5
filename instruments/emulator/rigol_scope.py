"""A Rigol DS1054Z: four channels, 24 million points, and no external trigger input.

Guesses: that a depth sent while stopped is dropped without an error, that a trigger source which is not
displayed still takes its share of the memory, that a page which is too long or is asked of a running scope
comes back empty, and the rounding of scales. The preamble counts the whole record; firmware 00.04.02 is
reported to say 1200 whatever the depth.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from .instrument import Inert, Setting, command
from .record import Acquisition, Converter, Input, Timing
from .scope import one_two_five
from .scpi_scope import CHANNELS, ScpiScope
from .syntax import SWITCH, Choice, CommandError, Integer, Real, Request, number

_DIVISIONS, _SCREEN_POINTS = 12, 1200
_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)  # with one channel
_FAST_RATES_HZ = (125e6, 250e6, 500e6, 1e9)
_PAGE_POINTS = {"BYTE": 250_000, "WORD": 125_000, "ASC": 15_625}
_SWEEP = Choice("AUTO", "NORMal", "SINGle")


class RigolScope(ScpiScope):
    IDENTITY = "RIGOL TECHNOLOGIES,DS1054Z,EMULATED,00.04.04.SP4"
    REAL = ".6e"
    CONVERTER = Converter(25, 127, 0, 255)
    LEVEL_DIVISIONS, SCALE_V = 5, (1e-3, 10)
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        **ScpiScope.SETTINGS,
        "CHANnel#:COUPling": Setting("coupling", Choice("AC", "DC", "GND")),
        "CHANnel#:BWLimit": Setting("band_limited", Choice(**{"OFF": False, "20M": True})),
        "ACQuire:AVERages": Inert("2", Integer(2, 1024)),
        "TIMebase:MODE": Inert("MAIN", Choice("MAIN", "XY", "ROLL")),
        "TIMebase:DELay:ENABle": Inert("OFF", SWITCH),
        "TRIGger:COUPling": Inert("DC", Choice("AC", "DC", "LFReject", "HFReject")),
        "TRIGger:EDGe:SOURce": Setting("source", Choice(**CHANNELS)),
        "TRIGger:EDGe:SLOPe": Setting("slope", Choice("POSitive", "NEGative", "RFALl")),
        "WAVeform:MODE": Setting("read_mode", Choice("NORMal", "MAXimum", "RAW")),
        "WAVeform:STARt": Setting("first", Integer(1, _DEPTHS[-1])),
        "WAVeform:STOP": Setting("last", Integer(1, _DEPTHS[-1])),
    }

    def reset(self) -> None:
        self.channels = {index: Input(index == 1, probe=10, volts_per_division=0.1) for index in (1, 2, 3, 4)}
        super().reset()
        self.read_mode, self.first, self.last = "NORM", 1, _SCREEN_POINTS
        self._depth: int | None = None  # as it would be with one channel; None is automatic

    def timing(self) -> Timing:
        return self.shared_timing(_DIVISIONS, self._depth or _DEPTHS[-1], self._sharing, _FAST_RATES_HZ)

    def arm(self) -> None:
        self.events.clear()
        super().arm()

    def set_scale(self, index: int, scale_v: float) -> None:
        super().set_scale(index, scale_v)
        if not (channel := self.channels[index]).fine:
            channel.volts_per_division = one_two_five(channel.volts_per_division)

    def preamble(self) -> list[str]:
        form, mode = list(_PAGE_POINTS).index(self.encoding), ["NORM", "MAX", "RAW"].index(self.read_mode)
        if not (trace := self.trace):
            return f"{form},{mode},0,1,{0:e},{0:e},0,{0:e},0,{self.CONVERTER.centre}".split(",")
        start_s, rate_hz, points = trace.timing
        count = points if self._reads_memory else _SCREEN_POINTS
        x = f"{points / count / rate_hz:e},{start_s:e},0"
        return f"{form},{mode},{count},1,{x},{trace.step_v:e},{_origin(trace)},{self.CONVERTER.centre}".split(",")

    @property
    def _sharing(self) -> int:
        """Into how many parts the converter and the memory are split."""
        used = sum(channel.on or index == self.source for index, channel in self.channels.items())
        return used if used < 3 else 4

    @property
    def _reads_memory(self) -> bool:
        return self.read_mode == "RAW" or (self.read_mode == "MAX" and not self.running)

    @command("TIMebase[:MAIN]:SCALe")
    def _set_timebase(self, request: Request) -> None:
        self.division_s = one_two_five(Real(5e-9, 50).parse(request.word(), self))

    @command("TIMebase[:MAIN]:SCALe?")
    def _timebase(self, request: Request) -> str:
        return f"{self.division_s:.7e}"

    @command("TIMebase[:MAIN]:OFFSet")
    def _set_position(self, request: Request) -> None:
        span_s = _DIVISIONS * self.division_s
        self.position_s = Real(-span_s / 2, max(1, span_s)).parse(request.word(), self)

    @command("TIMebase[:MAIN]:OFFSet?")
    def _position(self, request: Request) -> str:
        return f"{self.position_s:.7e}"

    @command("ACQuire:MDEPth")
    def _set_depth(self, request: Request) -> None:
        depth = None if request.word().upper() == "AUTO" else round(number(request.word())) * self._sharing
        if depth not in (None, *_DEPTHS):
            raise CommandError(-220)
        if self.running:
            self._depth = depth

    @command("ACQuire:MDEPth?")
    def _memory_depth(self, request: Request) -> str:
        return str(self._depth // self._sharing) if self._depth else "AUTO"

    @command("TRIGger:EDGe:LEVel")
    def _set_level(self, request: Request) -> None:
        self.set_level(self.source, request.word())

    @command("TRIGger:EDGe:LEVel?")
    def _level(self, request: Request) -> str:
        return self.level(self.source)

    @command("TRIGger:SWEep")
    def _set_sweep(self, request: Request) -> None:
        if (sweep := _SWEEP.parse(request.word(), self)) == "SING":
            self.arm()
        else:
            self.sweep, self.single = sweep, False

    @command("TRIGger:SWEep?")
    def _sweep(self, request: Request) -> str:
        return "SING" if self.single else self.sweep

    @command("TRIGger:STATus?")
    def _status(self, request: Request) -> str:
        """While the scope arms, the STOP of the capture before lingers. TD shows once after a capture."""
        if self.single and self.took("triggered"):
            return "TD"
        if self.arming or not self.running:
            return "STOP"
        if self.triggered:
            return "TD"
        return "AUTO" if self.sweep == "AUTO" and not self.single else "WAIT"

    @command("TFORce")
    def _force(self, request: Request) -> None:
        self.force()

    @command("CLEar")
    def _clear(self, request: Request) -> None:
        self.record = {}

    @command("WAVeform:DATA?")
    def _data(self, request: Request) -> bytes | None:
        try:
            payload = self._page()
        except CommandError as error:
            self.complain(error)
            payload = b""
        return self.transfer(lambda data: b"#9%09d%b" % (len(data), data), payload)

    def _page(self) -> bytes:
        if not (trace := self.trace) or (self._reads_memory and self.running):
            raise CommandError(-221)
        if self._reads_memory:
            codes = trace.codes()
        else:
            whole, rest = divmod(trace.timing.points, _SCREEN_POINTS)
            codes = trace.codes(1 if rest else whole)
            codes = codes[np.arange(_SCREEN_POINTS) * len(codes) // _SCREEN_POINTS]
        page = codes[self.first - 1 : self.last]
        if not 0 < len(page) <= _PAGE_POINTS[self.encoding]:
            raise CommandError(-222)
        if self.encoding == "ASC":
            volts = (page.astype(int) - self.CONVERTER.centre - _origin(trace)) * trace.step_v
            return ",".join(f"{value:e}" for value in volts).encode()
        return page.astype("<u2" if self.encoding == "WORD" else "u1").tobytes()


def _origin(trace: Acquisition) -> int:
    """The offset, in codes."""
    return round(-trace.centre_v / trace.step_v)
