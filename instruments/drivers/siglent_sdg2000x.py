"""Siglent SDG2000X generators. They clamp or ignore a bad value without an error, so only the read-back counts.

An upload is a file, which is read back whole. A channel goes on playing its own copy of a file that has since been
replaced, so two names are used in turn: the new name shows that the new samples were taken up.
"""

import math
import re
from itertools import pairwise

import numpy as np

from ...channel.waveform import Array
from ..scpi.roles import GeneratorSettings
from ..scpi.session import Answer, Session, parse_number
from .common import check_same

_NAMES = ("galvanic1", "galvanic2")
_FEWEST_POINTS = 8  # a shorter waveform is reported to keep the unit from booting
_SPURIOUS = (-108,)
_LINE_FEED = 0x0A


class SiglentSdg2000x:
    most_points = 8_000_000
    fastest_hz = 75e6
    full_scale = 32767
    bytes_per_s = 2.5e5  # there and back
    channels: tuple[int, ...] = (1, 2)

    def __init__(self, session: Session, channel: int) -> None:
        self.session, self.channel = session, channel
        self._prefix, self._name = f"C{channel}", ""

    def reset(self) -> None:
        self.session.write("*RST", "*CLS", f"{self._prefix}:OUTP LOAD,HZ", f"{self._prefix}:SYNC ON")
        self.session.check_errors("its set-up", _SPURIOUS)

    def playable(self, codes: Array) -> Array:
        """On a raw socket it may take a line feed for the end of the upload, and the rest for commands.

        So each code that holds that byte moves to the nearest one that does not, by 0.4 % of full scale at most.
        """
        if not self.session.is_raw_socket:
            return codes
        below, above = (_LINE_FEED << 8) - 1, (_LINE_FEED + 1) << 8
        nearest = np.where(codes <= (below + above) // 2, below, above)
        codes = np.where(codes >> 8 == _LINE_FEED, nearest, codes)
        return (codes + (codes & 0xFF == _LINE_FEED)).astype(np.int16)

    def load(self, codes: Array, sample_rate_hz: float, amplitude_vpp: float) -> None:
        session, prefix = self.session, self._prefix
        if len(codes) < _FEWEST_POINTS:
            raise ValueError(f"{session.name} may not be sent under {_FEWEST_POINTS} points. Lengthen the waveform.")
        self._name = _NAMES[self._selected() == _NAMES[0]]
        payload = codes.astype("<i2").tobytes()
        level = f"FREQ,{sample_rate_hz / len(codes):.9g},AMPL,{amplitude_vpp:.6g},OFST,0,PHASE,0"
        session.write("*CLS", f"{prefix}:BTWV STATE,OFF", f"{prefix}:SRATE MODE,DDS")
        session.upload(f"{prefix}:WVDT WVNM,{self._name},LENGTH,{len(payload)},{level},WAVEDATA,", payload)
        settings = [f"ARWV NAME,{self._name}", f"BSWV WVTP,ARB,AMP,{amplitude_vpp:.6g},OFST,0"]
        # Burst goes on in DDS mode, and ahead of its parameters. In burst mode only TRMD gives a sync pulse.
        settings += ["BTWV STATE,ON", "BTWV GATE_NCYC,NCYC,TIME,1,TRSR,MAN", "BTWV TRMD,RISE"]
        settings += ["SRATE MODE,TARB", f"SRATE VALUE,{sample_rate_hz:.12g}"]
        session.write(*(f"{prefix}:{setting}" for setting in settings))
        session.check_errors("the upload", _SPURIOUS)

    def check_holds(self, codes: Array) -> None:
        data = self.session.download(f"WVDT? USER,{self._name}", _wave_data, 2 * len(codes))
        check_same(self.session, np.frombuffer(data, "<i2", len(data) // 2), codes)

    def read_back(self) -> GeneratorSettings:
        self._require(self._selected(), self._name)
        wave = self._fields("BSWV")
        self._require(wave.get("WVTP"), "ARB")
        rate = self._fields("SRATE")
        self._require(rate.get("MODE"), "TARB")
        for mode in ("MDWV", "SWWV"):
            self._require(self._fields(mode).get("STATE"), "OFF")
        self._require(self._words("CMBN")[0], "OFF")
        burst = self._fields("BTWV")
        self._require(self._number({"STPS": "0"} | burst, "STPS"), 0)  # it rests on the point at that phase
        load = self._fields("OUTP").get("LOAD", "")
        single = {"STATE": "ON", "GATE_NCYC": "NCYC", "TIME": "1", "TRSR": "MAN"}
        return GeneratorSettings(
            amplitude_vpp=self._number(wave, "AMP"),
            offset_v=self._number(wave, "OFST"),
            load_ohm=math.inf if load == "HZ" else self.session.parsed(parse_number, load),
            sample_rate_hz=self._number(rate, "VALUE"),
            single_burst=single.items() <= burst.items(),
        )

    def switch(self, channel: int, on: bool) -> None:
        self.session.write(f"C{channel}:OUTP {'ON' if on else 'OFF'}")

    def is_on(self, channel: int) -> bool:
        state = self.session.query(f"C{channel}:OUTP?").removeprefix(f"C{channel}:OUTP ").partition(",")[0]
        return self.session.parsed({"ON": True, "OFF": False}.__getitem__, state)

    def fire(self) -> None:
        self.session.write(f"{self._prefix}:BTWV MTRIG")

    def _selected(self) -> str:
        return self._fields("ARWV").get("NAME", "").removesuffix(".bin")

    def _require(self, found: object, wanted: object) -> None:
        if found != wanted:
            raise self.session.error(f"is not set to play the uploaded waveform alone: it answers {found!r}", "upload")

    def _words(self, subject: str) -> list[str]:
        reply = self.session.query(f"{self._prefix}:{subject}?")
        return [word.strip() for word in reply.partition(" ")[2].split(",")]

    def _fields(self, subject: str) -> dict[str, str]:
        """What follows each word of a reply. A key may come twice, and the first is the one asked for."""
        return dict(reversed(list(pairwise(self._words(subject)))))

    def _number(self, fields: dict[str, str], key: str) -> float:
        return self.session.parsed(parse_number, fields.get(key, ""))


def _wave_data(answer: Answer) -> bytes:
    """Whether a line feed follows is not known. If one does, the next answer passes over it."""
    header = answer.until(b"WAVEDATA,", 512)
    if not (length := re.search(rb"LENGTH,\s*(\d{1,8})B", header)):
        raise ValueError(f"its waveform has no length in {header[:80]!r}")
    return answer.take(int(length[1]))
