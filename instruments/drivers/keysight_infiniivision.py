"""Keysight and Agilent InfiniiVision X-series scopes."""

import re

import numpy as np

from ...channel.waveform import Array
from ..device import Record
from ..scpi.roles import Inputs
from ..scpi.session import Session
from .common import Preamble, check_inputs, model, parse_preamble, set_up_inputs

# It sets its own depth. These are half the least that a model is sold with, for when both channels of a pair are on.
_SURE_DEPTH, _SMALL_DEPTH = 500_000, 50_000
_SMALL_MODELS = re.compile(r"EDUX|[DM]SOX2")
_RUNNING = 8


class KeysightInfiniiVision:
    bytes_per_s, bytes_per_point = 2e6, 1

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self.session = session
        self._depth = _SMALL_DEPTH if _SMALL_MODELS.match(model(session)) else _SURE_DEPTH
        check_inputs(session, inputs, has_external=True)
        session.write("*RST", "*CLS")
        session.query("*OPC?")
        if inputs.trigger == "ext":
            session.write(":EXT:PROB 1")
        set_up_inputs(session, inputs)
        session.write(":TIM:REF LEFT", ":TIM:POS 0")  # which puts the trigger one division in
        session.check_errors("its set-up")

    def longest_s(self, sample_rate_hz: float) -> float:
        return 0.85 * self._depth / sample_rate_hz

    def points(self, duration_s: float, sample_rate_hz: float) -> int:
        return 4 * self._depth

    def set_window(self, duration_s: float, sample_rate_hz: float) -> None:
        self.session.write(f":TIM:RANG {duration_s / 0.85:.3g}")
        self.session.check_errors("the timebase was set")

    def set_scale(self, channel: int, volts_per_division: float) -> None:
        self.session.write(f":CHAN{channel}:SCAL {volts_per_division:g}")

    def arm(self) -> None:
        # :DIG would hold the interface until the trigger. Reading the two event registers clears them.
        session = self.session
        session.write(":STOP")
        for query in ("*OPC?", ":AER?", ":TER?"):
            session.query(query)
        session.write(":SING")
        session.wait_until(lambda: session.number(":AER?") == 1, "does not arm")

    def wait(self, duration_s: float) -> None:
        self._wait_for_stop(duration_s)
        if self.session.number(":TER?") != 1:
            raise self.session.error("stopped, but saw no trigger", "trigger")

    def force(self, duration_s: float) -> None:
        self.session.write(":TRIG:FORC")
        self._wait_for_stop(duration_s)  # whether it counts as a trigger event is not known

    def read(self, channel: int) -> Record:
        session = self.session
        session.write(f":WAV:SOUR CHAN{channel}", ":WAV:FORM BYTE", ":WAV:UNS ON")
        session.write(":WAV:POIN:MODE RAW", ":WAV:POIN MAX")
        preamble = session.parsed(parse_preamble, session.query(":WAV:PRE?"))
        if preamble.points < 1:
            raise session.error("holds an empty record")
        codes = np.frombuffer(session.block(":WAV:DATA?", int(preamble.points)), np.uint8)
        if codes.min() == 0:
            raise session.error("has holes in its record")
        return to_record(codes, preamble)

    def _wait_for_stop(self, duration_s: float) -> None:
        self.session.wait_for_trigger(lambda: not int(self.session.number(":OPER:COND?")) & _RUNNING, duration_s)


def to_record(codes: Array, preamble: Preamble) -> Record:
    """Keysight gives the origin in volts."""
    zero_v = preamble.y_origin - preamble.y_reference * preamble.y_increment
    clipped = bool(codes.min() <= 1 or codes.max() >= 255)
    return Record(codes, preamble.y_increment, zero_v, 1 / preamble.x_increment, clipped, preamble._asdict())
