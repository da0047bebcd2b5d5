"""Rigol DS1000Z scopes, and the DHO800 and DHO900, which speak the same dialect with 12 bits and other depths."""

import numpy as np

from ...channel.waveform import Array
from ..device import Record
from ..scpi.roles import Inputs, one_two_five
from ..scpi.session import Session
from .common import Preamble, channel_count, check_inputs, model, parse_preamble, set_up_inputs

_ENOUGH = 2 / 3  # of the rate that is asked for. The next depth would take ten times as long to read


class RigolDs1000z:
    bytes_per_s, bytes_per_point = 2e5, 1
    divisions, page, screens = 12, 250_000, 1
    encoding, dtype, clipping_codes = "BYTE", "u1", (1, 254)

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self.session, self._depths = session, self.depths(session, len(inputs.channels))
        self._used_divisions = self.divisions - 0.8
        check_inputs(session, inputs, has_external=channel_count(session) == 2)
        session.write("*RST", "*CLS")
        session.query("*OPC?")
        set_up_inputs(session, inputs)
        session.check_errors("its set-up")

    def depths(self, session: Session, channels: int) -> list[int]:
        """That each of so many channels can have."""
        shares = channels if channels < 3 else 4
        return [depth // shares for depth in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)]

    def longest_s(self, sample_rate_hz: float) -> float:
        division_s = self._depths[-1] / sample_rate_hz / (self.screens * self.divisions)
        return self._used_divisions * one_two_five(division_s / 2.5)

    def points(self, duration_s: float, sample_rate_hz: float) -> int:
        needed = self.screens * self.divisions * one_two_five(duration_s / self._used_divisions) * sample_rate_hz
        return next((depth for depth in self._depths if depth >= _ENOUGH * needed), self._depths[-1])

    def set_window(self, duration_s: float, sample_rate_hz: float) -> None:
        division_s = one_two_five(duration_s / self._used_divisions)
        # The depth can be set only while it runs.
        self.session.write(":RUN", f":TIM:SCAL {division_s:g}", f":TIM:OFFS {(self.divisions - 1) / 2 * division_s:g}")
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
        """The time step is the preamble's, since a record may span more than the screen."""
        session = self.session
        session.write(f":WAV:SOUR CHAN{channel}", ":WAV:MODE RAW", f":WAV:FORM {self.encoding}")
        count = int(session.number(":ACQ:MDEP?"))  # the preamble may count the screen's points, or the last page's
        if not 0 < count <= self._depths[-1]:
            raise session.error(f"holds a record of {count} points")
        preamble = session.parsed(parse_preamble, session.query(":WAV:PRE?"))
        codes = np.empty(count, self.dtype)
        for start in range(0, count, self.page):
            page = codes[start : start + self.page]
            session.write(f":WAV:STAR {start + 1}", f":WAV:STOP {start + len(page)}")
            page[:] = np.frombuffer(session.block(":WAV:DATA?", page.nbytes), self.dtype)
        return to_record(codes, preamble, self.clipping_codes)

    def _status(self) -> str:
        return self.session.query(":TRIG:STAT?")


class RigolDho(RigolDs1000z):
    bytes_per_s, bytes_per_point = 1e6, 2
    divisions, page, screens = 10, 100_000, 2  # one capture of a real unit suggests that a record may span two
    # Where its converter saturates is not documented, so whatever leaves the screen counts as clipped.
    encoding, dtype, clipping_codes = "WORD", "<u2", (32768 - 30_000, 32768 + 30_000)

    def __init__(self, session: Session, inputs: Inputs) -> None:
        super().__init__(session, inputs)
        session.write(":TIM:ROLL 0")  # or from 50 ms a division it would roll, and never trigger
        session.check_errors("its set-up")

    def depths(self, session: Session, channels: int) -> list[int]:
        depths = [1_000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000, 25_000_000, 50_000_000]
        return depths[: len(depths) + 1 - min(channels, 3) - model(session).startswith("DHO8")]


def to_record(codes: Array, preamble: Preamble, clipping_codes: tuple[int, int] = (1, 254)) -> Record:
    """Rigol gives the origin in codes."""
    zero_v = -(preamble.y_origin + preamble.y_reference) * preamble.y_increment
    clipped = bool(codes.min() <= clipping_codes[0] or codes.max() >= clipping_codes[1])
    return Record(codes, preamble.y_increment, zero_v, 1 / preamble.x_increment, clipped, preamble._asdict())
