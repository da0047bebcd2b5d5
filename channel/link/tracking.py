"""Follow a gain that changes within a burst, from its sync word and preambles alone."""

import math

import numpy as np
import scipy

from ..waveform import Array
from .burst import PREAMBLE, Layout

_BEYOND_CHANCE = 6.0  # standard deviations, so that a steady link is left alone, with the lower noise of one gain
_LEAST_CHANGE = 0.01  # rms
_WEAKEST = 0.02  # of the mean gain. To divide by less would only make spikes of noise


def follow_gain(symbols: Array, layout: Layout) -> None:
    """Divide each row of `symbols`, whose mean gain is 1, by its gain at each symbol, if that shows a change."""
    places = layout.pilot_places.reshape(-1, PREAMBLE)
    known = layout.levels(layout.pilot_signs).reshape(-1, PREAMBLE)
    weights = np.maximum(np.vecdot(known, known), 1e-6)
    pilots = symbols[:, places]
    gains = (pilots * known).sum(axis=2) / weights
    groups = len(places)

    misses = np.abs(pilots - gains[..., None] * known) ** 2
    noise_powers = np.maximum(misses.sum(axis=(1, 2)) / (places.size - groups), 1e-12)
    changes = np.abs(gains - 1) ** 2 @ weights
    by_chance = noise_powers * (groups + _BEYOND_CHANCE * math.sqrt(groups))
    for row in np.flatnonzero(changes >= np.maximum(by_chance, _LEAST_CHANGE**2 * weights.sum())):
        trust = np.sqrt(weights / noise_powers[row])
        symbols[row] /= _smooth_gain(gains[row], trust, places.mean(axis=1), symbols.shape[1])


def _smooth_gain(gains: Array, trust: Array, centres: Array, count: int) -> Array:
    """The smoothest spline that misses the preambles' gains by no more than their noise, at each of `count` symbols."""
    (spline, _), *_ = scipy.interpolate.splprep(
        [gains.real, gains.imag], w=trust, u=centres, s=len(gains), full_output=True
    )
    real, imaginary = scipy.interpolate.splev(np.clip(np.arange(count), centres[0], centres[-1]), spline)
    gain = (real + 1j * imaginary).astype(np.complex64)
    return np.where(np.abs(gain) < _WEAKEST, np.complex64(_WEAKEST), gain)
