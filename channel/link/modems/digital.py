"""Twelve-bit samples in frames with a CRC-32, keyed on-off or in phase. All three are detected coherently."""

import zlib
from dataclasses import dataclass

import numpy as np

from ...waveform import Array
from .chips import chips

_SAMPLE_BITS, _FRAME_SAMPLES, _CRC_BITS = 12, 64, 32
_FRAME_BITS = _SAMPLE_BITS * _FRAME_SAMPLES + _CRC_BITS
_FULL_SCALE = 2 ** (_SAMPLE_BITS - 1) - 1
_PLACES = np.arange(_SAMPLE_BITS, dtype=np.int16)[::-1]
# ECG samples repeat their high bits. Whitening gives the spectrum and the power that theory assumes.
_WHITENING = chips("whitening", _FRAME_BITS)


@dataclass(frozen=True)
class Digital:
    """Each bit chooses between the two levels, on one axis of the carrier or on both."""

    preamble_levels: tuple[float, float]
    bits_per_symbol: int
    frame_samples: int = _FRAME_SAMPLES

    @property
    def frame_symbols(self) -> int:
        return _FRAME_BITS // self.bits_per_symbol

    def encode(self, frames: Array, tag: int) -> Array:
        codes = np.rint(frames * _FULL_SCALE).astype(np.int16) + _FULL_SCALE
        payload = ((codes[..., None] >> _PLACES) & 1).astype(np.uint8).reshape(len(frames), -1)
        bits = np.hstack([payload, _checksums(payload, tag)]) ^ _WHITENING
        levels = np.array(self.preamble_levels, np.float32)[bits]
        return levels if self.bits_per_symbol == 1 else levels.view(np.complex64) / np.float32(np.sqrt(2))

    def decode(self, symbols: Array, tag: int) -> Array:
        payload, checksums = np.hsplit(self.bits(symbols) ^ _WHITENING, [-_CRC_BITS])
        codes = payload.reshape(len(payload), -1, _SAMPLE_BITS) @ (1 << _PLACES)
        intact = (checksums == _checksums(payload, tag)).all(axis=1)
        return np.where(intact[:, None], codes / _FULL_SCALE - 1, np.nan)

    def bits(self, symbols: Array) -> Array:
        axes = symbols.real if self.bits_per_symbol == 1 else symbols.astype(np.complex64).view(np.float32)
        return (axes > sum(self.preamble_levels) / 2).astype(np.uint8)


def _checksums(payloads: Array, tag: int) -> Array:
    """A frame's place and the burst's tag seed its CRC, so a frame that is misplaced or misscaled is lost."""
    sums = [zlib.crc32(row, tag << 16 | place) for place, row in enumerate(np.packbits(payloads, axis=1))]
    return np.unpackbits(np.array(sums, ">u4").view(np.uint8)).reshape(len(payloads), -1)


OOK = Digital((0.0, 2**0.5), 1)
BPSK = Digital((-1.0, 1.0), 1)
QPSK = Digital((-1.0, 1.0), 2)
