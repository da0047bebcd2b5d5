"""Pre-equalizers. Each maps the gain expected across the band to the weights that the transmitter applies."""

from collections.abc import Callable

import numpy as np

from ..waveform import Array

Equalizer = Callable[[Array], Array]


def no_equalizer(gain: Array) -> Array:
    return np.ones_like(gain)


def zero_forcing(gain: Array, max_boost_db: float = 20.0) -> Array:
    """Invert `gain`, so that the body's output is flat.

    The boost over the band's best frequency is capped, or a deep notch would take the whole current budget.
    """
    size = np.abs(gain) / np.abs(gain).max()
    return np.exp(-1j * np.angle(gain)) / np.maximum(size, 10 ** (-max_boost_db / 20))


def regularized(gain: Array, floor_db: float = -20.0) -> Array:
    """Invert `gain` where it is strong, and give up smoothly where it is `floor_db` under its mean power."""
    gain = gain / np.sqrt(np.mean(np.abs(gain) ** 2))
    return gain.conj() / (np.abs(gain) ** 2 + 10 ** (floor_db / 10))


EQUALIZERS: dict[str, Equalizer] = {"none": no_equalizer, "zf": zero_forcing, "regularized": regularized}
