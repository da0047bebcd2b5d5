"""Keysight and Agilent 33500 generators with the arbitrary waveform function.

They cannot send a waveform back. So each upload gets a name that was never used, and must then show its length,
mean, span and crest factor.
"""

import math
import secrets

import numpy as np

from ...channel.waveform import Array
from ..scpi.roles import GeneratorSettings
from ..scpi.session import Session, block_header
from .common import is_set, load_ohm, model, require

_OTHER_MODES = ("AM", "FM", "PM", "FSK", "BPSK", "SUM", "SWE")


class Keysight33500:
    most_points = 1_000_000
    fastest_hz = 160e6
    full_scale = 32767
    bytes_per_s = 1e6

    def __init__(self, session: Session, channel: int) -> None:
        self.session, self.channel = session, channel
        # A 33522B has two channels, and a 33521B one.
        self.channels: tuple[int, ...] = (1, 2) if model(session)[4] == "2" else (1,)
        self._source, self._output = f"SOUR{channel}", f"OUTP{channel}"
        self._name = ""

    def reset(self) -> None:
        session = self.session
        session.write("*RST", "*CLS", f"{self._output}:LOAD INF", f"{self._source}:VOLT:UNIT VPP", "FORM:BORD SWAP")
        session.write("OUTP:SYNC ON")
        if self.channel == 2:
            session.write("OUTP:SYNC:SOUR CH2")
        session.check_errors("its set-up")

    def playable(self, codes: Array) -> Array:
        return codes

    def load(self, codes: Array, sample_rate_hz: float, amplitude_vpp: float) -> None:
        session, source = self.session, self._source
        self._name = f"GALV{secrets.token_hex(4).upper()}"
        session.write("*CLS", f"{source}:BURS:STAT OFF", f"{source}:FUNC SIN", f"{source}:DATA:VOL:CLE")
        payload = codes.astype("<i2").tobytes()
        session.upload(f"{source}:DATA:ARB:DAC {self._name},{block_header(payload)}", payload)
        # The default step filter would cost the carrier more than the normal one does.
        settings = [f"FUNC:ARB {self._name}", "FUNC ARB", "FUNC:ARB:FILT NORM", f"FUNC:ARB:SRAT {sample_rate_hz:.12g}"]
        settings += ["VOLT:OFFS 0", f"VOLT {amplitude_vpp:.6g}", "BURS:MODE TRIG", "BURS:NCYC 1"]
        session.write(*(f"{source}:{setting}" for setting in settings))
        session.write(f"TRIG{self.channel}:SOUR BUS", f"{source}:BURS:STAT ON")
        session.check_errors("the upload")

    def check_holds(self, codes: Array) -> None:
        shape = codes / self.full_scale
        self._check_attribute("POIN", "length", [len(shape)], 0)
        self._check_attribute("AVER", "mean", [shape.mean()], 1e-4)
        # The 33220A's guide calls the full span 1, and no source was found for this model.
        self._check_attribute("PTP", "span", [np.ptp(shape) / 2, np.ptp(shape)], 1e-3)
        crest_factor = np.abs(shape).max() / math.sqrt(np.mean(shape**2))
        self._check_attribute("CFAC", "crest factor", [crest_factor], 1e-3 * crest_factor)

    def read_back(self) -> GeneratorSettings:
        session, source = self.session, self._source
        require(session, f"{source}:FUNC?", "ARB")
        require(session, f"{source}:FUNC:ARB?", self._name)
        require(session, f"{source}:FUNC:ARB:ADV?", "SRAT")
        require(session, f"{source}:VOLT:UNIT?", "VPP")
        require(session, f"{source}:BURS:PHAS?", 0)  # it rests on the point at that phase
        for mode in _OTHER_MODES:
            require(session, f"{source}:{mode}:STAT?", 0)
        if len(self.channels) == 2:
            require(session, f"{source}:COMB:FEED?", "NONE")
        return GeneratorSettings(
            amplitude_vpp=session.number(f"{source}:VOLT?"),
            offset_v=session.number(f"{source}:VOLT:OFFS?"),
            load_ohm=load_ohm(session, f"{self._output}:LOAD?"),
            sample_rate_hz=session.number(f"{source}:FUNC:ARB:SRAT?"),
            single_burst=is_set(session, f"{source}:BURS:STAT?")
            and session.query(f"{source}:BURS:MODE?").startswith("TRIG")
            and session.number(f"{source}:BURS:NCYC?") == 1
            and session.query(f"TRIG{self.channel}:SOUR?") == "BUS",
        )

    def switch(self, channel: int, on: bool) -> None:
        self.session.write(f"OUTP{channel} {int(on)}")

    def is_on(self, channel: int) -> bool:
        return is_set(self.session, f"OUTP{channel}?")

    def fire(self) -> None:
        self.session.write("*TRG")

    def _check_attribute(self, attribute: str, meaning: str, right: list[float], slack: float) -> None:
        found = self.session.number(f"{self._source}:DATA:ATTR:{attribute}? {self._name}")
        if all(abs(found - value) > slack for value in right):
            problem = f"holds other samples than it was sent: {meaning} {found:g}, not {right[0]:g}"
            raise self.session.error(problem, "upload")
