"""Rigol DG1000Z generators. Whether they keep burst mode at a set sample rate is unconfirmed, so it is read back.

Their guide lets a waveform be read back, and users report that real units often do not answer. So that is tried
once on a test pattern. A unit that passes has every upload compared; any other, only each upload's length.
"""

import logging

import numpy as np

from ...channel.waveform import Array
from ..errors import InstrumentError, retried
from ..scpi.roles import GeneratorSettings
from ..scpi.session import Answer, Session, block_header
from .common import check_same, is_set, load_ohm, require

log = logging.getLogger("galvanic")
_PACKET, _FEWEST_POINTS = 16_384, 8
_ZERO_CODE = 8192


class RigolDg1000z:
    most_points = 2_000_000  # the DG1022Z's; its larger siblings hold more
    fastest_hz = 60e6
    full_scale = 8191
    bytes_per_s = 5e4  # there and back
    channels: tuple[int, ...] = (1, 2)

    def __init__(self, session: Session, channel: int) -> None:
        self.session, self.channel = session, channel
        self._source, self._output = f":SOUR{channel}", f":OUTP{channel}"
        self._points = 0
        self._gives_samples_back: bool | None = None

    def reset(self) -> None:
        self.session.write("*RST", "*CLS", f"{self._output}:LOAD INF", f"{self._source}:VOLT:UNIT VPP")
        self.session.write(f"{self._output}:SYNC ON")
        self.session.check_errors("its set-up")

    def playable(self, codes: Array) -> Array:
        """It may stretch a short waveform to 8,192 points, which would shift the carrier."""
        return np.pad(codes, (0, max(0, _PACKET - len(codes))))

    def load(self, codes: Array, sample_rate_hz: float, amplitude_vpp: float) -> None:
        session, source = self.session, self._source
        session.write(f"{source}:BURS:STAT OFF")
        if self._gives_samples_back is None:
            self._gives_samples_back = self._try_reading_back()
        self._upload(codes)
        settings = ["FUNC:ARB:MODE SRATE", f"FUNC:ARB:SRAT {sample_rate_hz:.12g}", "VOLT:OFFS 0"]
        settings += [f"VOLT {amplitude_vpp:.6g}", "BURS:MODE TRIG", "BURS:NCYC 1", "BURS:IDLE FPT"]
        settings += ["BURS:TRIG:SOUR MAN", "BURS:STAT ON"]
        session.write(*(f"{source}:{setting}" for setting in settings))
        session.check_errors("the upload")

    def check_holds(self, codes: Array) -> None:
        self._check_length()
        if self._gives_samples_back:
            check_same(self.session, self._download(len(codes)), codes)

    def read_back(self) -> GeneratorSettings:
        session, source = self.session, self._source
        require(session, f"{source}:FUNC?", "USER", "ARB")
        require(session, f"{source}:FUNC:ARB:MODE?", "SRATE", "SRAT")
        self._check_length()
        require(session, f"{source}:VOLT:UNIT?", "VPP")
        # The other idle levels, and any other starting phase, are a direct voltage between bursts.
        require(session, f"{source}:BURS:IDLE?", "FPT", "CENTER")
        require(session, f"{source}:BURS:PHAS?", 0)
        for mode in ("MOD", "SUM", "SWE"):
            require(session, f"{source}:{mode}:STAT?", "OFF", 0)
        return GeneratorSettings(
            amplitude_vpp=session.number(f"{source}:VOLT?"),
            offset_v=session.number(f"{source}:VOLT:OFFS?"),
            load_ohm=load_ohm(session, f"{self._output}:LOAD?"),
            sample_rate_hz=session.number(f"{source}:FUNC:ARB:SRAT?"),
            single_burst=is_set(session, f"{source}:BURS:STAT?")
            and session.query(f"{source}:BURS:MODE?").startswith("TRIG")
            and session.number(f"{source}:BURS:NCYC?") == 1
            and session.query(f"{source}:BURS:TRIG:SOUR?").startswith("MAN"),
        )

    def switch(self, channel: int, on: bool) -> None:
        self.session.write(f":OUTP{channel} {'ON' if on else 'OFF'}")

    def is_on(self, channel: int) -> bool:
        return is_set(self.session, f":OUTP{channel}?")

    def fire(self) -> None:
        self.session.write(f"{self._source}:BURS:TRIG")

    def _upload(self, codes: Array) -> None:
        # A last packet ends any upload that broke off, which this one would otherwise be appended to. It also
        # changes the length, so that the right length afterwards cannot be an older waveform's.
        self._send_packets(np.zeros(_FEWEST_POINTS, np.int16))
        self.session.write("*CLS")
        if self._held_points() == len(codes):
            raise self.session.error("keeps its last waveform in place of a new one", "upload")
        self._points = len(codes)
        self._send_packets(codes)

    def _send_packets(self, codes: Array) -> None:
        # Even packets, because a last one of under eight points would be refused.
        packets = np.array_split((codes + _ZERO_CODE).astype("<u2"), -(-len(codes) // _PACKET))
        for number, packet in enumerate(packets, 1):
            flag, payload = "END" if number == len(packets) else "CON", packet.tobytes()
            self.session.upload(f"{self._source}:TRAC:DATA:DAC16 VOLATILE,{flag},{block_header(payload)}", payload)

    def _held_points(self) -> float:
        return self.session.number(f"{self._source}:TRAC:DATA:POIN? VOLATILE")

    def _check_length(self) -> None:
        if (held := self._held_points()) != self._points:
            raise self.session.error(f"holds other samples: length {held:g}, not {self._points}", "upload")

    def _download(self, points: int) -> Array:
        query = f"{self._source}:TRAC:DATA:LOAD?"
        packets = int(self.session.number(f"{query} VOLATILE"))
        if not 0 < packets <= points // 1024:
            raise self.session.error(f"offers its {points} points in {packets} packets")
        data = b"".join(self.session.download(f"{query} {n + 1}", Answer.block, 2 * _PACKET) for n in range(packets))
        return np.frombuffer(data, "<u2", len(data) // 2).astype(int) - _ZERO_CODE

    def _try_reading_back(self) -> bool:
        """The pattern fills two packets, since some units are said to manage only one."""
        pattern = np.arange(2 * _PACKET, dtype=np.int16) % 1001
        self._upload(pattern)
        self._check_length()
        try:
            held = retried(lambda: self._download(len(pattern)))
        except InstrumentError:
            held = pattern[:0]
        if len(held) != len(pattern):
            log.warning("%s does not give a waveform back, so only each upload's length is checked", self.session.name)
            return False
        check_same(self.session, held, pattern)
        return True
