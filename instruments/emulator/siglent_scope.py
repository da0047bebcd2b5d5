"""A Siglent SDS1202X-E: two channels that share one converter, and an external trigger input.

Guesses: the sign of TRDL (a positive delay makes the record start later, as most clients assume), the
sample rates, the codes in CMR and EXR, that a depth sent while stopped is dropped without an error, that it rolls
from 50 ms a division on, and that a setting is rounded to the three digits with which it is read back.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import ClassVar

from .instrument import Inert, Reply, Setting, command
from .listener import Client
from .record import Converter, Input, Timing
from .scope import Scope, one_two_five
from .syntax import SWITCH, Choice, CommandError, Integer, Real, Request, number, read_message, short_form
from .wiring import EXT

_DIVISIONS = 14
# For one channel and for two, each name with the depth that it gives one channel alone.
_DEPTHS = {
    1: {"14K": 14_000, "140K": 140_000, "1.4M": 1_400_000, "14M": 14_000_000},
    2: {"7K": 14_000, "70K": 140_000, "700K": 1_400_000, "7M": 14_000_000},
}
_FAST_RATES_HZ = (100e6, 250e6, 500e6, 1e9)
_SOURCE = Choice(C1=1, C2=2, EX=EXT)
_SLOPE = Choice("POS", "NEG", "WINDOW")
_UNITS = {"VDIV": "V", "OFST": "V", "TRLV": "V", "TDIV": "S", "TRDL": "S", "SANU": "pts"}
_ROLLING_S, _HURRIED_S = 0.05, 0.05  # a division, and from one command to the next
_ACQUIRED, _READY = 1, 8192  # bits of INR


class SiglentScope(Scope):
    IDENTITY = "Siglent Technologies,SDS1202X-E,EMULATED,7.1.1.3.23"
    SWITCH_WORDS = ("OFF", "ON")
    REAL = ".2E"
    CONVERTER = Converter(25, 0, -128, 127, "i1")
    LEVEL_DIVISIONS, SCALE_V = 4.5, (5e-4, 10)
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        "Comm_HeaDeR": Setting("headers", Choice("OFF", "SHORT", "LONG")),
        "C#:TRAce": Setting("on", SWITCH),
        "C#:CouPLing": Setting("coupling", Choice("GND", A1M="AC", D1M="DC")),
        "C#:INVertSet": Setting("inverted", SWITCH),
        "C#:ATTeNuation": Setting("probe", Real(0.1, 10000)),
        "C#:UNIT": Inert("V", Choice("V", "A")),
        "C#:TRig_CouPling": Inert("DC", Choice("AC", "DC", "HFREJ", "LFREJ")),
        "EX:TRig_CouPling": Inert("DC", Choice("AC", "DC", "HFREJ", "LFREJ")),
        "AVeraGe_Acquire": Inert("16", Integer(4, 1024)),
        "SinXx_SAmple": Inert("ON", SWITCH),
        "XY_DiSplay": Inert("OFF", SWITCH),
    }
    HEEDS_READ_SIZE = False  # as pyvisa-py's issue 101 reports of a Siglent scope
    _heard_at = 0.0
    headers = "SHORT"  # a reset leaves it alone

    def reset(self) -> None:
        self.channels = {index: Input(index == 1) for index in (1, 2)}
        super().reset()
        self._depth, self._acquisition = 14_000_000, "SAMPLING"
        self._window = {"SP": 1, "NP": 0, "FP": 0}
        self._slopes = dict.fromkeys((EXT, *self.channels), "POS")
        self._just_armed = False

    def timing(self) -> Timing:
        return self.shared_timing(_DIVISIONS, self._depth, self._sharing, _FAST_RATES_HZ)

    def settle(self) -> None:
        self.slope = self._slopes[self.source]
        super().settle()

    def read(self, client: Client) -> Iterator[Request]:
        """Every header starts from the root."""
        requests = [replace(request, header=request.header.removeprefix(":")) for request in read_message(client)]
        before, self._heard_at = self._heard_at, time.perf_counter()
        if not (self._heard_at - before < _HURRIED_S and self.faults.strikes("hurried")):
            yield from requests

    @property
    def rolls(self) -> bool:
        return self.division_s >= _ROLLING_S

    def answer(self, pattern: str, request: Request) -> Reply:
        """Unless CHDR is OFF, a reply repeats its header and carries its unit."""
        reply = super().answer(pattern, request)
        if not isinstance(reply, str) or self.headers == "OFF" or pattern.startswith("*"):
            return reply
        unit = _UNITS.get(short_form(pattern.rpartition(":")[2]).removesuffix("?"), "")
        return self._header(pattern, request) + reply + unit

    def next_error(self, request: Request) -> str:
        raise CommandError(-113)

    def stop(self, request: Request) -> None:
        super().stop(request)
        self._just_armed = False

    @property
    def _sharing(self) -> int:
        return max(sum(channel.on for channel in self.channels.values()), 1)

    def _header(self, pattern: str, request: Request) -> str:
        name = {"OFF": "", "SHORT": short_form(pattern), "LONG": pattern.upper()}[self.headers]
        return name.replace("#", str(request.index)).replace("?", " ")

    def _rounded(self, request: Request) -> float:
        return float(format(number(request.word()), self.REAL))

    @command("CMR?", "EXR?")
    def _error_register(self, request: Request) -> str:
        """Each register holds the last error of its kind: a header in CMR, a parameter in EXR."""
        of_header = request.header == "CMR?"
        mine = [error for error in self.errors if (error.code in (-113, -114)) == of_header]
        self.errors = [error for error in self.errors if error not in mine]
        return str({-113: 1, -114: 2, -109: 27}.get(mine[-1].code, 25) if mine else 0)

    @command("C#:Volt_DIV")
    def _set_scale(self, request: Request) -> None:
        self.set_scale(request.index, self._rounded(request))

    @command("C#:Volt_DIV?")
    def _scale(self, request: Request) -> str:
        return format(self.channels[request.index].scale_v, self.REAL)

    @command("C#:OFfSeT")
    def _set_offset(self, request: Request) -> None:
        self.set_offset(request.index, self._rounded(request))

    @command("C#:OFfSeT?")
    def _offset(self, request: Request) -> str:
        return format(self.offset_v(request.index), self.REAL)

    @command("C#:ATTeNuation?")
    def _probe(self, request: Request) -> str:
        return f"{self.channels[request.index].probe:g}"

    @command("BandWidth_Limit")
    def _set_band_limits(self, request: Request) -> None:
        for place in range(0, max(len(request.words), 1), 2):
            channel = self.channels[Choice(C1=1, C2=2).parse(request.word(place), self)]
            channel.band_limited = SWITCH.parse(request.word(place + 1), self)

    @command("BandWidth_Limit?")
    def _band_limits(self, request: Request) -> str:
        return ",".join(f"C{index},{self.SWITCH_WORDS[each.band_limited]}" for index, each in self.channels.items())

    @command("C#:BandWidth_Limit?")
    def _band_limit(self, request: Request) -> str:
        return self.SWITCH_WORDS[self.channels[request.index].band_limited]

    @command("Time_DIV")
    def _set_timebase(self, request: Request) -> None:
        self.division_s = one_two_five(Real(1e-9, 100).parse(request.word(), self))

    @command("Time_DIV?")
    def _timebase(self, request: Request) -> str:
        return format(self.division_s, self.REAL)

    @command("TRig_DeLay")
    def _set_delay(self, request: Request) -> None:
        limits = -_DIVISIONS / 2 * self.division_s, 10_000 * self.division_s
        self.position_s = self.limited(self._rounded(request), *limits)

    @command("TRig_DeLay?")
    def _delay(self, request: Request) -> str:
        return format(self.position_s, self.REAL)

    @command("ACQuire_Way")
    def _set_acquisition(self, request: Request) -> None:
        if request.word().upper() not in ("SAMPLING", "PEAK_DETECT", "AVERAGE", "HIGH_RES"):
            raise CommandError(-224)
        self._acquisition = ",".join(request.words).upper()

    @command("ACQuire_Way?")
    def _acquisition_way(self, request: Request) -> str:
        return self._acquisition

    @command("Memory_SIZe")
    def _set_depth(self, request: Request) -> None:
        if not (depth := _DEPTHS[self._sharing].get(request.word().upper())):
            raise CommandError(-224)
        if self.running:
            self._depth = depth

    @command("Memory_SIZe?")
    def _memory_size(self, request: Request) -> str:
        return next(name for name, depth in _DEPTHS[self._sharing].items() if depth == self._depth)

    @command("SAmple_RAte?")
    def _sample_rate(self, request: Request) -> str:
        rate_hz = self.timing().sample_rate_hz
        if self.headers == "OFF":
            return format(rate_hz, self.REAL)
        power = int(f"{rate_hz:e}".partition("e")[2]) // 3
        return f"{rate_hz / 1000**power:.2f}{['', 'k', 'M', 'G'][power]}Sa/s"

    @command("SAmple_NUm?")
    def _points(self, request: Request) -> str:
        Choice("C1").parse(request.word(), self)  # the first of each pair, and this model has one pair
        return format(self.timing().points, self.REAL)

    @command("TRig_SElect")
    def _select_trigger(self, request: Request) -> None:
        if [request.word(0).upper(), request.word(1).upper()] != ["EDGE", "SR"]:
            raise CommandError(-224)
        self.source = _SOURCE.parse(request.word(2), self)

    @command("TRig_SElect?")
    def _trigger_selection(self, request: Request) -> str:
        return f"EDGE,SR,{_SOURCE.show(self.source, self)},HT,OFF"

    @command("C#:TRig_LeVel", "EX:TRig_LeVel")
    def _set_level(self, request: Request) -> None:
        self.set_level(_source(request), request.word())

    @command("C#:TRig_LeVel?", "EX:TRig_LeVel?")
    def _level(self, request: Request) -> str:
        return self.level(_source(request))

    @command("C#:TRig_SLope", "EX:TRig_SLope")
    def _set_slope(self, request: Request) -> None:
        self._slopes[_source(request)] = _SLOPE.parse(request.word(), self)

    @command("C#:TRig_SLope?", "EX:TRig_SLope?")
    def _slope(self, request: Request) -> str:
        return self._slopes[_source(request)]

    @command("TRig_MoDe")
    def _set_mode(self, request: Request) -> None:
        mode = Choice("AUTO", "NORM", "SINGLE", "STOP").parse(request.word(), self)
        if mode == "STOP":
            self.stop(request)
        elif mode == "SINGLE":
            self.arm()
        else:
            self.sweep = mode
            self.run()
        self._just_armed = mode == "SINGLE"

    @command("TRig_MoDe?")
    def _mode(self, request: Request) -> str:
        return "STOP" if not self.running else "SINGLE" if self.single else self.sweep

    @command("ARM_acquisition", "ARM", "*TRG")
    def _arm(self, request: Request) -> None:
        """Straight after TRMD SINGLE this is part of the same arming, and gives a fault no second chance."""
        if not self._just_armed:
            self.arm()
        self._just_armed = False

    @command("SAmple_STatus?")
    def _status(self, request: Request) -> str:
        self._just_armed = False
        if not self.running or self.arming:
            return "Arm" if self.running else "Stop"
        if self.triggered:
            return "Trig'd"
        return "Auto" if self.sweep == "AUTO" and not self.single else "Ready"

    @command("INR?")
    def _state_changes(self, request: Request) -> str:
        self._just_armed = False
        return str(_ACQUIRED * self.took("acquired") + _READY * self.took("armed"))

    @command("WaveForm_SetUp")
    def _set_window(self, request: Request) -> None:
        for place in range(0, len(request.words), 2):
            key = Choice(*self._window).parse(request.word(place), self)
            self._window[key] = Integer(0).parse(request.word(place + 1), self)

    @command("WaveForm_SetUp?")
    def _waveform_setup(self, request: Request) -> str:
        return ",".join(f"{key},{value}" for key, value in self._window.items())

    @command("C#:WaveForm?")
    def _data(self, request: Request) -> bytes | None:
        Choice("DAT2").parse(request.word(), self)
        stride, count, first = self._window.values()
        trace = self.record.get(request.index)
        payload = trace.codes()[first :: stride or 1][: count or None].tobytes() if trace else b""
        header = self._header("C#:WaveForm?", request).encode()
        return self.transfer(lambda data: b"%bDAT2,#9%09d%b\n" % (header, len(data), data), payload)


def _source(request: Request) -> int:
    return EXT if request.header.startswith("EX") else request.index
