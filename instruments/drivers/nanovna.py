"""NanoVNAs: the original's text shell, and the V2's binary registers. What they give is taken as uncalibrated."""

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import serial

from ...channel.waveform import Array, Band
from ..bench_file import BenchFile
from ..errors import InstrumentError
from .serial_port import open_port

_PROMPT = b"ch> "
_LOWEST_HZ, _MOST_POINTS = 50e3, 101  # what every board can do; the oldest clamp a lower start without a word
_ALL_COLUMNS = 7  # the mask for frequency, S11 and S21
_WRITE_1, _WRITE_2, _WRITE_8, _READ_FIFO = 0x20, 0x21, 0x23, 0x18
_START, _STEP, _POINTS, _REPEATS, _FIFO = 0x00, 0x10, 0x20, 0x22, 0x30
_RECORD = np.dtype([("sent", "<i4", 2), ("reflected", "<i4", 2), ("through", "<i4", 2), ("index", "<u2"), ("", "V6")])


@dataclass(frozen=True, eq=False)
class Sweep:
    frequency_hz: Array
    s11: Array
    s21: Array


class NanoVna:
    def __init__(self, name: str, port: serial.Serial) -> None:
        self._name, self._port = name, port
        port.reset_input_buffer()
        port.write(bytes(8) + b"\r")  # the zeros end any command that a V2 was left in the middle of
        first = port.read(1)
        self._is_v2 = first == b"2"
        if not self._is_v2 and not (first and port.read_until(_PROMPT, 1000).endswith(_PROMPT)):
            raise InstrumentError(f"{name} answers like neither kind of NanoVNA", "a carriage return")
        self.identity = "NanoVNA V2" if self._is_v2 else "NanoVNA, firmware " + " ".join(self._shell("version"))

    @staticmethod
    def check_band(band: Band) -> None:
        if band.low_hz < _LOWEST_HZ:
            raise ValueError("a NanoVNA sweeps from 50 kHz up. Ask for that, or sound the channel.")

    def sweep(self, band: Band) -> Sweep:
        """At evenly spaced frequencies that cover the band."""
        self.check_band(band)
        start = int(band.low_hz)
        step = int(np.ceil((band.high_hz - start) / (_MOST_POINTS - 1)))
        frequency_hz = start + step * np.arange(_MOST_POINTS, dtype=float)
        return self._sweep_v2(frequency_hz) if self._is_v2 else self._sweep_shell(frequency_hz)

    def _sweep_shell(self, frequency_hz: Array) -> Sweep:
        scan = f"scan {frequency_hz[0]:.0f} {frequency_hz[-1]:.0f} {len(frequency_hz)}"
        lines = self._shell(f"{scan} {_ALL_COLUMNS}")
        if not lines or lines[0].startswith("usage"):  # old firmware has no mask, and keeps the sweep to be fetched
            self._shell(scan)
            columns = [self._shell(command) for command in ("frequencies", "data 0", "data 1")]
            lines = [" ".join(row) for row in zip(*columns, strict=False)]
        self._shell("resume")
        with contextlib.suppress(ValueError):
            rows = np.array([line.split() for line in lines], float)
            is_whole = rows.shape == (len(frequency_hz), 5) and np.isfinite(rows).all()
            if is_whole and np.allclose(rows[:, 0], frequency_hz, rtol=0, atol=2):
                return Sweep(frequency_hz, rows[:, 1:3] @ [1, 1j], rows[:, 3:5] @ [1, 1j])
        remedy = ". Update its firmware" * (lines == ["scan?"])
        raise InstrumentError(f"{self._name} answers {' '.join(lines)[:60]!r}{remedy}", scan)

    def _sweep_v2(self, frequency_hz: Array) -> Sweep:
        start, step, points = int(frequency_hz[0]), int(frequency_hz[1] - frequency_hz[0]), len(frequency_hz)
        self._port.write(
            struct.pack("<BBQBBQ", _WRITE_8, _START, start, _WRITE_8, _STEP, step)
            + struct.pack("<BBHBBH", _WRITE_2, _POINTS, points, _WRITE_2, _REPEATS, 1)
            + bytes([_WRITE_1, _FIFO, 0, _READ_FIFO, _FIFO, points])
        )
        data = self._port.read(points * _RECORD.itemsize)
        records = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
        records = records[np.argsort(records["index"])]  # it sweeps without pause, so they start anywhere
        if not np.array_equal(records["index"], np.arange(points)) or not records["sent"].any(axis=1).all():
            raise InstrumentError(f"{self._name} sent no whole sweep of {points} points", "read FIFO")
        sent, reflected, through = (records[wave] @ [1, 1j] for wave in ("sent", "reflected", "through"))
        return Sweep(frequency_hz, reflected / sent, through / sent)

    def _shell(self, command: str) -> list[str]:
        """The lines between the command's echo and the prompt. A greeting and its prompts may come before them."""
        self._port.write(command.encode() + b"\r")
        self._read_until(command.encode() + b"\r\n", command)
        return self._read_until(_PROMPT, command).decode("latin-1").splitlines()

    def _read_until(self, mark: bytes, command: str) -> bytes:
        reply = self._port.read_until(mark, 100_000)
        if not reply.endswith(mark):
            raise InstrumentError(f"{self._name} gave no whole answer", command)
        return reply.removesuffix(mark)


@contextlib.contextmanager
def open_nanovna(file: BenchFile) -> Iterator[NanoVna]:
    if not file.vna:
        raise ValueError("the bench file has no [vna]. Add one with its port.")
    name = f"the VNA on {file.vna.port}"
    with open_port(name, file.vna, file.timeout_s) as port:
        yield NanoVna(name, port)
