"""What both ends of the link know beforehand: fixed pseudo-random sequences, and the scale of the range codes."""

import hashlib

import numpy as np

from ...waveform import Array

RANGE_CODES, RANGES_PER_OCTAVE = 256, 4


def chips(name: str, count: int) -> Array:
    """Zeros and ones from a hash, which unlike a random generator's stream stay the same for stored captures."""
    digest = hashlib.shake_128(name.encode()).digest(count // 8 + 1)
    return np.unpackbits(np.frombuffer(digest, np.uint8))[:count]


def full_scale(range_code: int) -> float:
    return 2 ** ((range_code - RANGE_CODES // 2) / RANGES_PER_OCTAVE)
