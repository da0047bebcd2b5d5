"""Rigol DS1000Z scopes."""

import numpy as np

from ...channel.waveform import Array
from ..device import Record
from ..scpi.roles import Inputs, one_two_five
from ..scpi.session import Session
from .common import Preamble, channel_count, check_inputs, parse_preamble, set_up_inputs

_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)  # of one channel alone
_SHARES = {1: 1, 2: 2, 3: 4, 4: 4}  # into which the memory is split, by the number of channels in use
_ENOUGH = 2 / 3  # of the rate that is asked for. The next depth would take ten times as long to read
_DIVISIONS, _USED_DIVISIONS, _PAGE = 12, 11.2, 250_000


class RigolDs1000z:
    bytes_per_s = 2e5

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self.session = session
        self._depths = [depth // _SHARES[len(inputs.channels)] for depth in _DEPTHS]
        check_inputs(session, inputs, has_external=channel_count(session) == 2)
        session.write("*RST", "*CLS")
        session.query("*OPC?")
        set_up_inputs(session, inputs)
        session.check_errors("its set-up")

    def longest_s(self, sample_rate_hz: float) -> float:
        return _USED_DIVISIONS * one_two_five(self._depths[-1] / sample_rate_hz / _DIVISIONS / 2.5)

    def points(self, duration_s: float, sample_rate_hz: float) -> int:
        needed = _DIVISIONS * one_two_five(duration_s / _USED_DIVISIONS) * sample_rate_hz
        return next((depth for depth in self._depths if depth >= _ENOUGH * needed), self._depths[-1])

    def set_window(self, duration_s: float, sample_rate_hz: float) -> None:
        division_s = one_two_five(duration_s / _USED_DIVISIONS)
        # The depth can be set only while it runs.
        self.session.write(":RUN", f":TIM:SCAL {division_s:g}", f":TIM:OFFS {5.5 * division_s:g}")
        self.session.write(f":ACQ:MDEP {self.points(duration_s, sample_rate_hz)}", ":STOP")
        self.session.check_errors("the timebase was set")

    def set_scale(self, channel: int, volts_per_division: float) -> None:
        self.session.write(f":CHAN{channel}:SCAL {volts_per_division:g}")

    def arm(self) -> None:
        # STOP may still be the last capture's, so it counts only after WAIT has been seen.
        self.session.write(":STOP", ":SING")
        self.session.wait_until(lambda: self._status() == "WAIT", "does not arm")

    def wait(self, duration_s: float) -> None:
        self.session.wait_for_trigger(lambda: self._status() == "STOP", duration_s)

    def force(self, duration_s: float) -> None:
        self.session.write(":TFOR")
        self.wait(duration_s)

    def read(self, channel: int) -> Record:
        session = self.session
        session.write(f":WAV:SOUR CHAN{channel}", ":WAV:MODE RAW", ":WAV:FORM BYTE")
        count = int(session.number(":ACQ:MDEP?"))  # some firmware gives the screen's 1200 points in the preamble
        if not 0 < count <= _DEPTHS[-1]:
            raise session.error(f"holds a record of {count} points")
        preamble = session.parsed(parse_preamble, session.query(":WAV:PRE?"))
        codes = np.empty(count, np.uint8)
        for start in range(0, count, _PAGE):
            stop = min(start + _PAGE, count)
            session.write(f":WAV:STAR {start + 1}", f":WAV:STOP {stop}")
            codes[start:stop] = np.frombuffer(session.block(":WAV:DATA?", stop - start), np.uint8)
        return to_record(codes, preamble)

    def _status(self) -> str:
        return self.session.query(":TRIG:STAT?")


def to_record(codes: Array, preamble: Preamble) -> Record:
    """Rigol gives the origin in codes."""
    zero_v = -(preamble.y_origin + preamble.y_reference) * preamble.y_increment
    clipped = bool(codes.min() <= 1 or codes.max() >= 254)
    return Record(codes, preamble.y_increment, zero_v, 1 / preamble.x_increment, clipped, preamble._asdict())
