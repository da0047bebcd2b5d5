"""The fixed pseudo-random sequences that both ends of the link know."""

import hashlib

import numpy as np

from ...waveform import Array


def chips(name: str, count: int) -> Array:
    """Zeros and ones from a hash, which unlike a random generator's stream stay the same for stored captures."""
    digest = hashlib.shake_128(name.encode()).digest(count // 8 + 1)
    return np.unpackbits(np.frombuffer(digest, np.uint8))[:count]
