"""What a report draws of a point, as plain lists."""

import math
from typing import Any

import numpy as np

from ...channel import Link
from ...channel.response import decibels
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.filters import high_pass

_EXAMPLE_S, _EXAMPLE_RATE_HZ = 3.0, 400
_CURVE_POINTS = 60


def ecg_curves(original: Recording, received: Ecg, denoised: Ecg) -> dict[str, Any]:
    rate_hz = original.ecg.sample_rate_hz
    step = math.ceil(rate_hz / _EXAMPLE_RATE_HZ)
    start_s = min(2, max(original.ecg.duration_s - _EXAMPLE_S, 0))

    def shown(ecg: Ecg) -> list[float | None]:
        return plain(ecg.between(start_s, start_s + _EXAMPLE_S).samples[::step], 3)

    def level(ecg: Ecg) -> Ecg:
        return ecg.keeping_gaps(high_pass(ecg.bridged(), rate_hz, 0.5))

    return {
        "name": original.name,
        "rate_hz": rate_hz / step,
        "clean": shown(level(original.ecg)),
        "received": shown(received),
        "denoised": shown(level(denoised)),
    }


def response_curve(link: Link) -> dict[str, Any]:
    frequency_hz = np.linspace(*link.band, 41)
    gain = link.body.gain_at(frequency_hz)
    weights = link.equalizer_at(frequency_hz) / link.equalizer_at(np.array(link.carrier_hz))
    return {
        "hz": plain(frequency_hz, 8),
        "before_db": plain(decibels(gain), 7),
        "after_db": plain(decibels(gain * weights), 7),
    }


def det_curve(accepts: Array, rejects: Array) -> dict[str, Any]:
    """Points about evenly spaced along the curve, on the logarithmic axes near which it is drawn."""
    along = np.log(rejects + 1e-4) - np.log(accepts + 1e-5)
    wanted = np.linspace(along[0], along[-1], 2 * _CURVE_POINTS)
    kept = np.unique(np.searchsorted(along, wanted).clip(0, len(along) - 1))
    return {"accepts": plain(accepts[kept]), "rejects": plain(rejects[kept])}


def plain(values: Array, digits: int = 4) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]
