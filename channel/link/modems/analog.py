"""One sample a symbol, as the signed amplitude of the carrier."""

import numpy as np

from ...waveform import Array


class Analog:
    frame_samples = frame_symbols = 128
    # An ECG is mostly quiet between tall peaks. Strong preambles bound the burst's crest factor at 4, so that
    # a generator's 20 Vpp can drive 1 mA, and keep the receiver locked until the ECG itself has drowned.
    preamble_levels = (-0.6, 0.6)

    def encode(self, frames: Array, tag: int) -> Array:
        return frames

    def decode(self, symbols: Array, tag: int) -> Array:
        return symbols.real

    def bits(self, symbols: Array) -> Array:
        return np.empty(0, np.uint8)
