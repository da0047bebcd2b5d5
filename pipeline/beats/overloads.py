"""Blank the segments in which the amplifier was overloaded, as when an electrode comes off."""

import numpy as np
import scipy

from ..ecg import Ecg
from ..filters import quantile
from .finding import find_beats

_BLOCK_S, _BLOCKS_PER_BEAT = 0.25, 7
_OVERLOAD = 10.0  # times the typical peak-to-peak swing. An ectopic beat reaches about four
_ENOUGH_BEATS = 5


def without_overloads(ecg: Ecg) -> Ecg:
    """The ECG with a gap wherever it swings far wider than its heartbeats do.

    Left in, such a segment rings through every filter and raises every threshold, so the beats around it are lost.
    """
    width = max(2, round(_BLOCK_S * ecg.sample_rate_hz))
    if len(ecg.samples) < _BLOCKS_PER_BEAT * width:
        return ecg
    samples = ecg.bridged()
    starts = np.arange(0, len(samples), width)
    highs = np.maximum.reduceat(samples, starts)
    lows = np.minimum.reduceat(samples, starts)
    # Each block is taken with the one before, or a step that falls between two would go unseen.
    swings = highs - lows
    swings[1:] = np.maximum(highs[1:], highs[:-1]) - np.minimum(lows[1:], lows[:-1])
    around = scipy.ndimage.maximum_filter1d(swings, _BLOCKS_PER_BEAT)
    overloaded = swings > _OVERLOAD * quantile(around[around > 0] if around.any() else around, 0.25)
    if not overloaded.any():
        return ecg
    overloaded = np.repeat(scipy.ndimage.maximum_filter1d(overloaded, 3), width)[: len(samples)]
    rest = ecg.with_samples(np.where(overloaded, np.nan, ecg.samples))
    # The large segments may be the ECG itself, and the rest the noise of a loose lead.
    is_ecg = len(find_beats(ecg.with_samples(np.where(overloaded, ecg.samples, np.nan)))) >= _ENOUGH_BEATS
    return ecg if is_ecg or not len(find_beats(rest)) else rest
