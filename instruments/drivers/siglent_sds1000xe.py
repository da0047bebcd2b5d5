"""Siglent SDS1000X-E scopes.

Sources disagree on the sign of the trigger delay. So the trigger stays in the middle of the screen, and only
the record's second half is read.
"""

import numpy as np

from ..device import Record
from ..scpi.roles import Inputs, one_two_five
from ..scpi.session import Session
from .common import channel_count, check_inputs

_DEPTHS = {7_000: "7K", 70_000: "70K", 700_000: "700K", 7_000_000: "7M"}  # with both channels of a pair on
_DIVISIONS, _USED_DIVISIONS, _CODES_PER_DIVISION, _PAGE = 14, 6.8, 25, 1_000_000
_TRIGGER_V = 0.5  # the external input reaches only 0.6 V
_PACING_S = 0.05  # as libscopehal leaves, since it drops commands that come too fast
_SLOWEST_S = 0.02  # a division. From the next step on it rolls, and then has no trigger


class SiglentSds1000xe:
    bytes_per_s, bytes_per_point = 1e6, 1

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self.session = session
        session.pause_s = _PACING_S
        check_inputs(session, inputs, has_external=channel_count(session) == 2)
        session.write("*RST")
        session.query("*OPC?")
        session.write("CHDR OFF")
        # Both channels of each pair in use are on, so that there is only one set of depths.
        for first in sorted({_first_of_pair(channel) for channel in inputs.channels}):
            for channel in (first, first + 1):
                settings = ("TRA ON", "ATTN 1", "CPL D1M", "VDIV 1V", "OFST 0V")
                session.write(*(f"C{channel}:{setting}" for setting in settings))
        trigger = "EX" if inputs.trigger == "ext" else f"C{inputs.trigger}"
        session.write("ACQW SAMPLING", "TRDL 0S")
        session.write(f"TRSE EDGE,SR,{trigger},HT,OFF", f"{trigger}:TRSL POS", f"{trigger}:TRLV {_TRIGGER_V}V")
        self._check_errors("its set-up")

    def longest_s(self, sample_rate_hz: float) -> float:
        return _USED_DIVISIONS * min(one_two_five(max(_DEPTHS) / sample_rate_hz / _DIVISIONS / 2.5), _SLOWEST_S)

    def points(self, duration_s: float, sample_rate_hz: float) -> int:
        return self._depth(duration_s, sample_rate_hz) // 2

    def set_window(self, duration_s: float, sample_rate_hz: float) -> None:
        # The depth can be set only while it runs.
        self.session.write("TRMD AUTO", f"TDIV {one_two_five(duration_s / _USED_DIVISIONS):G}S")
        self.session.write(f"MSIZ {_DEPTHS[self._depth(duration_s, sample_rate_hz)]}", "STOP")
        self._check_errors("the timebase was set")

    def set_scale(self, channel: int, volts_per_division: float) -> None:
        self.session.write(f"C{channel}:VDIV {volts_per_division:G}V")

    def arm(self) -> None:
        session = self.session
        session.write("STOP")
        session.query("INR?")  # reading it clears the last capture's bit
        session.write("TRMD SINGLE")
        session.wait_until(lambda: session.query("SAST?").endswith("Ready"), "does not arm")

    def wait(self, duration_s: float) -> None:
        self.session.wait_for_trigger(lambda: bool(int(self.session.number("INR?")) & 1), duration_s)

    def force(self, duration_s: float) -> None:
        """Its programming guide has no command for that, but in auto mode it acquires without a trigger."""
        self.session.write("TRMD AUTO")
        self.wait(duration_s)
        self.session.write("STOP")

    def read(self, channel: int) -> Record:
        session = self.session
        queries = {"VDIV": f"C{channel}:VDIV?", "OFST": f"C{channel}:OFST?", "SARA": "SARA?"}
        queries["SANU"] = f"SANU? C{_first_of_pair(channel)}"  # it is not answered for the second
        settings = {name: session.number(query) for name, query in queries.items()}
        count = round(settings["SANU"])
        if not (0 < count <= 2 * max(_DEPTHS) and settings["SARA"] > 0):
            raise session.error(f"holds a record of {count} points")
        pages = []
        for start in range(int(0.48 * count), count, _PAGE):
            size = min(_PAGE, count - start)
            session.write(f"WFSU SP,0,NP,{size},FP,{start}")
            pages.append(np.frombuffer(session.block(f"C{channel}:WF? DAT2", size, newlines=2), np.int8))
        codes = np.concatenate(pages)
        clipped = bool(codes.min() <= -127 or codes.max() >= 126)
        return Record(
            codes, settings["VDIV"] / _CODES_PER_DIVISION, -settings["OFST"], settings["SARA"], clipped, settings
        )

    def _depth(self, duration_s: float, sample_rate_hz: float) -> int:
        needed = _DIVISIONS * one_two_five(duration_s / _USED_DIVISIONS) * sample_rate_hz
        return next((depth for depth in _DEPTHS if depth >= needed), max(_DEPTHS))

    def _check_errors(self, doing: str) -> None:
        codes = {register: self.session.number(f"{register}?") for register in ("CMR", "EXR")}
        if any(codes.values()):
            raise self.session.error(f"reports CMR {codes['CMR']:g} and EXR {codes['EXR']:g} after {doing}")


def _first_of_pair(channel: int) -> int:
    """Channels 1 and 2 share a converter and its memory, as do 3 and 4."""
    return 1 if channel <= 2 else 3
