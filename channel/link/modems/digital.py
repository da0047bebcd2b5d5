"""Samples as binary words, in frames with a CRC-32, keyed on-off or in phase. All three are detected coherently."""

import zlib
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from ...waveform import Array
from .chips import chips, full_scale


class FrameCheck(Protocol):
    """What protects a frame's bytes on the way: a checksum, or authenticated encryption."""

    @property
    def added_bits(self) -> int: ...

    def protect(self, payload: bytes, number: int, tag: int) -> bytes:
        """For the frame of that `number` in a burst."""

    def recover(self, frame: bytes, number: int, tag: int) -> bytes | None:
        """The payload, or None if the frame fails the check."""


@dataclass(frozen=True)
class Crc32:
    """A frame's number and the burst's tag seed its CRC, so a frame that is misplaced or misscaled is lost."""

    added_bits = 32

    def protect(self, payload: bytes, number: int, tag: int) -> bytes:
        return payload + zlib.crc32(payload, tag << 16 | number).to_bytes(4)

    def recover(self, frame: bytes, number: int, tag: int) -> bytes | None:
        return frame[:-4] if self.protect(frame[:-4], number, tag) == frame else None


@dataclass(frozen=True)
class Digital:
    """Each bit chooses between the two levels, on one axis of the carrier or on both."""

    preamble_levels: tuple[float, float]
    bits_per_symbol: int
    frame_samples: int = 64
    sample_bits: int = 12
    converter_range: float | None = None  # given, the words are that converter's codes, whatever the burst's range
    check: FrameCheck = Crc32()

    @property
    def frame_symbols(self) -> int:
        return (self.sample_bits * self.frame_samples + self.check.added_bits) // self.bits_per_symbol

    def encode(self, frames: Array, tag: int) -> Array:
        step, zero = self._quantizer(tag)
        codes = np.rint(frames / step + zero) if self.converter_range else np.rint(frames * zero) + zero
        words = (codes.clip(0, 2 * zero).astype(np.int32)[..., None] >> self._places) & 1
        payloads = np.packbits(words.astype(np.uint8).reshape(len(frames), -1), axis=1)
        protected = [self.check.protect(payload.tobytes(), number, tag) for number, payload in enumerate(payloads)]
        levels = np.array(self.preamble_levels, np.float32)[_whitened(_bits_of(protected))]
        return levels if self.bits_per_symbol == 1 else levels.view(np.complex64) / np.float32(np.sqrt(2))

    def decode(self, symbols: Array, tag: int) -> Array:
        frames = np.packbits(_whitened(self.bits(symbols)), axis=1)
        payloads = [self.check.recover(frame.tobytes(), number, tag) for number, frame in enumerate(frames)]
        blank = bytes(self.sample_bits * self.frame_samples // 8)
        words = _bits_of([payload or blank for payload in payloads]).reshape(len(frames), -1, self.sample_bits)
        step, zero = self._quantizer(tag)
        is_intact = np.array([payload is not None for payload in payloads])
        return np.where(is_intact[:, None], (words @ (1 << self._places) - zero) * step, np.nan)

    def bits(self, symbols: Array) -> Array:
        axes = symbols.real if self.bits_per_symbol == 1 else symbols.astype(np.complex64).view(np.float32)
        return (axes > sum(self.preamble_levels) / 2).astype(np.uint8)

    @property
    def _places(self) -> Array:
        return np.arange(self.sample_bits, dtype=np.int32)[::-1]

    def _quantizer(self, range_code: int) -> tuple[float, float]:
        """The step between codes as a share of the burst's full scale, and the code that stands for zero."""
        if self.converter_range is None:
            zero = 2 ** (self.sample_bits - 1) - 1
            return 1 / zero, zero
        highest = 2**self.sample_bits - 1
        return self.converter_range / highest / full_scale(range_code), highest / 2


def _bits_of(rows: list[bytes]) -> Array:
    return np.unpackbits(np.frombuffer(b"".join(rows), np.uint8)).reshape(len(rows), -1)


def _whitened(bits: Array) -> Array:
    """ECG samples repeat their high bits. Whitening gives the spectrum and the power that theory assumes."""
    return bits ^ _whitening(bits.shape[1])


@cache
def _whitening(count: int) -> Array:
    return chips("whitening", count)


OOK = Digital((0.0, 2**0.5), 1)
BPSK = Digital((-1.0, 1.0), 1)
QPSK = Digital((-1.0, 1.0), 2)
