"""The Red Pitaya STEMlab 125-14, which plays from and records into its deep memory. It needs OS 2.07-48 or later.

No command reads the uploaded samples back, so it has no `read_back`. Its settings are checked before each burst.
"""

import math
import re
from collections.abc import Callable

import numpy as np

from ...channel.waveform import Array
from ..device import Cost, Record
from ..errors import InstrumentError, retried
from ..scpi.session import Session
from .common import is_set, require

_CLOCK_HZ, _FULL_CODE, _PAGE_BYTES, _RESERVE_SAMPLES = 125e6, 8192, 4096, 64
_VALUES_PER_COMMAND = 16_384  # as text, well within the parser's buffer of 512 KiB
_TAIL = 256  # samples that are recorded beyond the burst, for the converters' latency
_BYTES_PER_S, _OVERHEAD_S = 1e6, 0.2  # assumptions
# Any other value would add a direct voltage, change the level, or play more than once.
_SETTINGS: dict[str, str | float] = {
    "VOLT:OFFS": 0,
    "BURS:STAT": "BURST",
    "BURS:NCYC": 1,
    "BURS:NOR": 1,
    "BURS:INITValue": 0,
    "BURS:LASTValue": 0,
    "BURS:USE:LASTSample": "OFF",
    "TRig:SOUR": "INT",
}


class RedPitaya:
    """`address` is the board's host name, or host:port. Input 1 takes the signal, and input 2 the current.

    `input_range` declares how both inputs' jumpers are set: LV for 1 V, or HV for 20 V.
    """

    label, triggered, has_deadlines = "the Red Pitaya", True, True
    relative_bandwidth = 0.1  # it holds each sample and averages over each, which costs up to 0.3 dB together
    dynamic_range = 500.0  # which leaves 16 steps of its 14 bits

    def __init__(
        self,
        address: str,
        output: int = 1,
        input_range: str = "LV",
        timeout_s: float = 10.0,
        dialogue: Callable[[str], None] | None = None,
    ) -> None:
        if not (found := re.fullmatch(r"(?:TCPIP\d*::)?([\w.-]+)(?:::?(\d+))?(?:::SOCKET)?", str(address), re.I)):
            raise ValueError(f"device.address = {address!r} is no host. Give one such as rp-f01234.local.")
        if output not in (1, 2) or str(input_range).upper() not in ("LV", "HV"):
            raise ValueError('a Red Pitaya has device.output = 1 or 2, and device.input_range = "LV" or "HV".')
        self._output, self._source, self._gain = int(output), f"SOUR{int(output)}", input_range.upper()
        self.input_ranges_v = (20.0 if self._gain == "HV" else 1.0,)
        self._session = Session(
            "Red Pitaya", f"TCPIP::{found[1]}::{found[2] or 5000}::SOCKET", "@py", timeout_s, dialogue
        )
        self._session.line_end, self.close = b"\r\n", self._session.close
        self._recorded = 0  # samples that both inputs hold of the last burst
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise
        self.set_rates(_CLOCK_HZ, _CLOCK_HZ)

    def set_rates(self, output_hz: float, input_hz: float) -> None:
        """Both run at one rate. The input cannot divide the clock by 3, 5 to 7, or 9 to 15."""
        decimation = min(max(math.floor(_CLOCK_HZ / max(output_hz, input_hz) + 1e-9), 1), 65_535)
        self._decimation = decimation if decimation >= 16 else 1 << (decimation.bit_length() - 1)
        self.sample_rate_hz = _CLOCK_HZ / self._decimation

    def estimate_cost(self, duration_s: float) -> Cost:
        count = round(duration_s * self.sample_rate_hz)
        return Cost(_OVERHEAD_S + duration_s + 12 * count / _BYTES_PER_S, 4 * count)

    def play(self, volts: Array) -> Record:
        session, source, self._recorded = self._session, self._source, 0
        self._upload(volts)
        for setting, value in (self._settings | {"AXI:DEC": self._decimation}).items():
            require(session, f"{source}:{setting}?", value)
        self._start_recording(len(volts) + _TAIL)
        session.write(f"OUTPUT{self._output}:STATE ON", "ACQ:TRig AWG_PE")
        if not is_set(session, f"OUTPUT{self._output}:STATE?") or session.query("ACQ:TRig:STAT?") != "WAIT":
            raise session.error("does not switch its output on and wait for the burst")
        session.write(f"{source}:TRig:INT")
        self._finish_recording(len(volts) + _TAIL)
        self.off()
        return self._read(1)

    def read_current(self) -> Record:
        return self._read(2)

    def listen(self, duration_s: float) -> Record:
        if (count := math.ceil(duration_s * self.sample_rate_hz)) > self.max_samples:
            longest_s = self.max_samples / self.sample_rate_hz
            raise ValueError(f"the board holds {longest_s:.3g} s of this band, not {duration_s:g}. Listen for less.")
        self._start_recording(count)
        self._session.write("ACQ:TRig NOW")
        self._finish_recording(count)
        return self._read(1)

    def off(self) -> None:
        self._session.write("OUTPUT1:STATE OFF", "OUTPUT2:STATE OFF")
        if any(is_set(self._session, f"OUTPUT{output}:STATE?") for output in (1, 2)):
            raise self._session.error("keeps its output on")

    def _set_up(self) -> None:
        session, source = self._session, self._source
        if not session.identity.startswith("REDPITAYA"):
            raise ValueError(f"{session.name} calls itself {session.identity[:80]!r}. Check the address.")
        self.off()
        if not (board := session.query("SYST:BRD:Name?")).startswith("STEMlab 125-14"):
            raise ValueError(f"{session.name} is a {board[:40]}, and the driver is for the STEMlab 125-14.")
        session.write("GEN:RST", "ACQ:RST", "*CLS")  # *RST does nothing
        if not self._answers("GEN:AXI:START?"):
            raise ValueError(f"{session.name} cannot play from deep memory. Install OS 2.07-48 or later on it.")
        # Only the second generation knows of a load, and it gives twice the volts into an open circuit.
        self.full_scale_v = 2.0 if self._answers(f"{source}:LOAD?") else 1.0
        self._settings = ({"LOAD": "INF"} if self.full_scale_v == 2 else {}) | _SETTINGS | {"VOLT": self.full_scale_v}
        self.identities, self.is_emulated = {"device": f"{session.identity}, {board}"}, "EMULATED" in session.identity
        self.assumptions = [
            f"The Red Pitaya gives {self.full_scale_v:g} V peak into an open circuit, series_ohm includes its output's "
            f"resistance, and its inputs' jumpers are on {self._gain}."
        ]
        # A fifth of the memory is for the output. The manual gives an input's buffer in samples and its examples in
        # bytes, so each input has room for either reading.
        self._start = int(session.number("GEN:AXI:START?"))
        self._fifth = int(session.number("GEN:AXI:SIZE?")) // 5 // _PAGE_BYTES * _PAGE_BYTES
        self.max_samples = self._fifth // 2 - 2 * _TAIL

    def _answers(self, query: str) -> bool:
        """A query that fails gives no answer at all, so it is followed by one that always does."""
        self._session.write(query, "*CLS")
        if self._session.query("*IDN?").startswith("REDPITAYA"):
            return False
        self._session.close()  # which drops the second answer
        return True

    def _upload(self, volts: Array) -> None:
        """At the full level, so that it makes no difference whether the calibration overrides that."""
        session, source = self._session, self._source
        values = np.pad(volts / self.full_scale_v, (0, -len(volts) % _RESERVE_SAMPLES))
        session.write("*CLS", f"{source}:AXI:ENable OFF", f"{source}:AXI:RELEASE", "*CLS")
        session.write(f"{source}:AXI:RESERVE {self._start},{self._start + 2 * len(values)}")
        session.write(f"{source}:AXI:DEC {self._decimation}", f"{source}:AXI:ENable ON")
        session.check_errors("memory was reserved")
        for first in range(0, len(values), _VALUES_PER_COMMAND):
            part = values[first : first + _VALUES_PER_COMMAND].tolist()
            text = ("%.5f," * len(part) % tuple(part))[:-1]
            session.upload(f"{source}:AXI:OFFSET{first}:DATA{len(part)} ", text.encode())
        session.write(*(f"{source}:{setting} {value}" for setting, value in self._settings.items()))
        session.write(f"{source}:AXI:SET:CALIB")
        session.check_errors("the upload")

    def _start_recording(self, count: int) -> None:
        session, size = self._session, 2 * (count + -count % _RESERVE_SAMPLES + _RESERVE_SAMPLES)
        session.write("ACQ:STOP", f"ACQ:AXI:DEC {self._decimation}")
        session.write("ACQ:AXI:DATA:Units RAW", "ACQ:DATA:FORMAT BIN", "ACQ:DATA:BYTE:ORDER BEND", "ACQ:AVG ON")
        session.write(f"ACQ:SOUR1:GAIN {self._gain}", f"ACQ:SOUR2:GAIN {self._gain}")
        for input in (1, 2):
            settings = (f"SET:Buffer {self._start + (2 * input - 1) * self._fifth},{size}", f"Trig:Dly {count}")
            session.write(*(f"ACQ:AXI:SOUR{input}:{setting}" for setting in ("ENable OFF", *settings, "ENable ON")))
        session.write("ACQ:START")
        session.check_errors("the inputs were set")

    def _finish_recording(self, count: int) -> None:
        session = self._session
        session.wait_for_trigger(
            lambda: all(is_set(session, f"ACQ:AXI:SOUR{input}:Trig:Fill?") for input in (1, 2)),
            count / self.sample_rate_hz,
        )
        session.write("ACQ:STOP")
        self._recorded = count

    def _read(self, input: int) -> Record:
        """In one request, so that it is the board which follows the wrap of its ring buffer."""
        session, name = self._session, f"ACQ:AXI:SOUR{input}"
        if not self._recorded:
            raise InstrumentError(f"{session.name} holds no record")
        position = int(retried(lambda: session.number(f"{name}:Trig:Pos?")))
        data = session.block(f"{name}:DATA:Start:N? {position},{self._recorded}", 2 * self._recorded, newlines=0)
        codes = np.frombuffer(data, ">i2").astype(np.int16)
        clipped = bool(codes.min() <= -_FULL_CODE + 1 or codes.max() >= _FULL_CODE - 2)
        settings = {"red_pitaya": {"decimation": self._decimation, "input_range": self._gain}}
        return Record(codes, self.input_ranges_v[0] / _FULL_CODE, 0.0, self.sample_rate_hz, clipped, settings)
