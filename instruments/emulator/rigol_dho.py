"""A Rigol DHO804: the DS1000Z's dialect with 12 bits, ten divisions, other depths, and rolling by default.

Guesses: the DS1000Z's, that a record spans twice the screen, as one capture of a real unit may have, and that
a page holds 250,000 points at most.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from .instrument import Inert, Setting, command
from .record import Converter, Timing
from .rigol_scope import RigolScope
from .syntax import SWITCH, CommandError, Integer, Request

_DIVISIONS, _SCREEN_POINTS, _PAGE_POINTS = 10, 1000, 250_000
_DEPTHS = {"1K": 1e3, "10K": 1e4, "100K": 1e5, "1M": 1e6, "5M": 5e6, "10M": 1e7, "25M": 25e6}
_MOST_POINTS = {1: 25e6, 2: 1e7, 4: 5e6}  # by the number of parts into which the memory is split
_FASTEST_HZ, _ROLLING_S = 1.25e9, 0.05


class RigolDho(RigolScope):
    IDENTITY = "RIGOL TECHNOLOGIES,DHO804,EMULATED,00.01.05"
    REAL = ".6E"
    CONVERTER, SCALE_V = Converter(7500, 32768, 0, 65535, "u2", step=16), (5e-4, 10)
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        **RigolScope.SETTINGS,
        "TIMebase:ROLL": Setting("may_roll", SWITCH),
        "WAVeform:STARt": Setting("first", Integer(1, _MOST_POINTS[1])),
        "WAVeform:STOP": Setting("last", Integer(1, _MOST_POINTS[1])),
    }

    def reset(self) -> None:
        self.may_roll, self._wanted, self._last_page = True, 1e4, 0
        super().reset()
        self.last = _SCREEN_POINTS

    @property
    def rolls(self) -> bool:
        return self.may_roll and self.division_s >= _ROLLING_S

    def timing(self) -> Timing:
        points = min(self._wanted, _MOST_POINTS[self._sharing])
        rate_hz = min(points / (2 * _DIVISIONS * self.division_s), _FASTEST_HZ / self._sharing)
        return Timing(self.position_s - points / rate_hz / 2, rate_hz, round(points))

    def preamble(self) -> list[str]:
        """Once a page has been read, the count of points is that page's."""
        form, mode = ["BYTE", "WORD", "ASC"].index(self.encoding), ["NORM", "MAX", "RAW"].index(self.read_mode)
        if not (trace := self.trace):
            return f"{form},{mode},0,1,{0:E},{0:E},0.000000,{0:E},0,0".split(",")
        start_s, rate_hz, points = trace.timing
        count, weight = points if self._reads_memory else _SCREEN_POINTS, 256 if self.encoding == "BYTE" else 1
        x = f"{points / count / rate_hz:E},{start_s:E},0.000000"
        y = f"{trace.step_v * weight:.4E},{round(-trace.centre_v / trace.step_v / weight)},{32768 // weight}"
        return f"{form},{mode},{self._last_page or count},1,{x},{y}".split(",")

    @command("ACQuire:MDEPth")
    def _set_depth(self, request: Request) -> None:
        word = request.word().upper()
        points = _DEPTHS.get(word) or Integer().parse(word, self)
        if points not in _DEPTHS.values() or points > _MOST_POINTS[self._sharing]:
            raise CommandError(-220)
        if self.running:
            self._wanted = points

    @command("ACQuire:MDEPth?")
    def _memory_depth(self, request: Request) -> str:
        return f"{self.timing().points:.3E}".replace("E+0", "E+")

    def _page(self) -> bytes:
        if not (trace := self.trace) or (self._reads_memory and self.running):
            raise CommandError(-221)
        page = trace.codes(1 if self._reads_memory else trace.timing.points // _SCREEN_POINTS)[
            self.first - 1 : self.last
        ]
        if not 0 < len(page) <= _PAGE_POINTS or self.encoding == "ASC":
            raise CommandError(-222)
        self._last_page = len(page)
        return page.astype("<u2").tobytes() if self.encoding == "WORD" else (page >> 8).astype(np.uint8).tobytes()
