"""The layout of a burst, and its pulse shape.

    | silence | sync 128 | range 128 | frame | preamble 16 | frame | preamble 16 | ... | silence |

A long frame has a preamble after every 200 symbols. The range word tells the receiver the full scale of the samples.
Sync and preambles are the known symbols from which it recovers delay, clock offset, phase and gain.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
import scipy

from ..waveform import Array, fast_length
from .modems import Modem
from .modems.chips import RANGES_PER_OCTAVE, chips, full_scale

SAMPLES_PER_SYMBOL = 2
ROLL_OFF = 0.35
SILENCE, SYNC, RANGE, PREAMBLE = 24, 128, 128, 16  # in symbols
_HADAMARD = reduce(np.kron, [np.array([[1, 1], [1, -1]], np.float32)] * int(math.log2(RANGE)))
# Orthogonal words and their negatives: the most robust way to send eight bits.
RANGE_WORDS = np.vstack([_HADAMARD, -_HADAMARD]) * (2 * chips("range", RANGE).astype(np.float32) - 1)
_LONGEST_STRETCH = 200


def range_code(samples: Array) -> int:
    """The smallest full scale that holds `samples`."""
    peak = max(float(np.abs(samples).max()), full_scale(0))
    code = math.ceil(RANGES_PER_OCTAVE * math.log2(peak)) + RANGE
    if code >= len(RANGE_WORDS):
        raise ValueError(f"a sample of {peak:g} is beyond the link's range. Check the recording's unit.")
    return code


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each symbol lies in a burst of `frames` frames, counted from the start of the sync word."""

    modem: Modem
    frames: int

    @property
    def symbols(self) -> int:
        return len(self._is_pilot)

    @cached_property
    def pilot_places(self) -> Array:
        """The sync word and the preambles."""
        return np.flatnonzero(self._is_pilot)

    @cached_property
    def pilot_signs(self) -> Array:
        return 2 * chips("pilots", len(self.pilot_places)).astype(np.float32) - 1

    def levels(self, signs: Array) -> Array:
        """The modem's symbols for known signs."""
        low, high = self.modem.preamble_levels
        return (high + low) / 2 + (high - low) / 2 * signs

    def payload(self, symbols: Array) -> Array:
        """The frames' own symbols, as (frame, symbol)."""
        return symbols[self._payload_places]

    def assemble(self, payload: Array, code: int) -> Array:
        symbols = np.empty(self.symbols, np.complex64)
        symbols[self.pilot_places] = self.levels(self.pilot_signs)
        symbols[SYNC : SYNC + RANGE] = self.levels(RANGE_WORDS[code])
        symbols[self._payload_places] = payload
        return symbols

    @cached_property
    def _is_pilot(self) -> Array:
        frames = np.tile(_frame_pilots(self.modem.frame_symbols), self.frames)
        return np.concatenate([np.arange(SYNC + RANGE) < SYNC, frames])

    @cached_property
    def _payload_places(self) -> Array:
        return np.flatnonzero(~self._is_pilot)[RANGE:].reshape(self.frames, -1)


def frames_within(modem: Modem, symbols: int) -> int:
    """How many frames a burst of at most `symbols` holds."""
    return (symbols - SYNC - RANGE - 2 * SILENCE) // len(_frame_pilots(modem.frame_symbols))


@lru_cache(maxsize=16)
def _frame_pilots(symbols: int) -> Array:
    """Which symbols of a frame are known. Preambles further apart would leave the clock offset ambiguous."""
    stretches = np.array_split(np.zeros(symbols, bool), math.ceil(symbols / _LONGEST_STRETCH))
    return np.concatenate([part for stretch in stretches for part in (stretch, np.ones(PREAMBLE, bool))])


@lru_cache(maxsize=16)
def pulse_spectrum(count: int) -> Array:
    """A root-raised-cosine filter on `count` FFT bins. Twice through, a symbol keeps its size."""
    past_flat = (np.abs(scipy.fft.fftfreq(count, 1 / SAMPLES_PER_SYMBOL)) - (1 - ROLL_OFF) / 2) / ROLL_OFF
    return (math.sqrt(SAMPLES_PER_SYMBOL) * np.cos(np.pi / 2 * np.clip(past_flat, 0, 1))).astype(np.float32)


def shaped_spectrum(symbols: Array) -> Array:
    """The spectrum of `symbols` as pulses, with silence on both sides."""
    padded = np.zeros(fast_length(len(symbols) + 2 * SILENCE), np.complex64)
    padded[SILENCE : SILENCE + len(symbols)] = symbols
    return np.tile(scipy.fft.fft(padded), SAMPLES_PER_SYMBOL) * pulse_spectrum(SAMPLES_PER_SYMBOL * len(padded))
