"""The arithmetic of fitting a link's bursts to a device's sample rate and memory."""

import math
from collections.abc import Callable

from scipy.fft import prev_fast_len

from ..channel import Link
from ..channel.link.burst import ROLL_OFF, frames_within
from ..channel.response import hertz
from .device import WIDEST_BAND

_ROUND_HZ = [step * 10.0**decade for decade in range(1, 7) for step in (10, 12, 15, 20, 25, 30, 40, 50, 60, 70, 80)]


class DoesNotFitError(ValueError):
    """A link's bursts do not fit a device. `fitting` is the nearest carrier and symbol rate that do, if any."""

    def __init__(self, problem: str = "", fitting: tuple[float, float] | None = None) -> None:
        remedy = "No carrier and symbol rate would fit. Use a device with more memory, or a modem with shorter frames."
        if fitting:
            remedy = "It would fit with link.carrier_hz = {:.10g} and link.symbol_rate_hz = {:.10g}.".format(*fitting)
        super().__init__(f"{problem} {remedy}")
        self.fitting = fitting


def fit_bursts(link: Link, sample_rate_hz: float, max_samples: float, frames: int = 1) -> int:
    """The `burst_symbols` with which the link's bursts take at most `max_samples` at this sample rate.

    If its band or a burst of so many `frames` does not fit, the error names a carrier and a symbol rate that do.
    """
    if not (0 < sample_rate_hz < math.inf and max_samples >= 1):
        raise ValueError(f"{max_samples:g} samples at {sample_rate_hz:g} Sa/s hold nothing. Give numbers above 0.")
    return fit_bursts_within(link, WIDEST_BAND * sample_rate_hz, lambda *band: max_samples / sample_rate_hz, frames)


def fit_bursts_within(
    link: Link, highest_hz: float, longest_s: Callable[[float, float], float], frames: int = 1
) -> int:
    """The same for a device whose longest burst depends on the carrier and the symbol rate."""

    def symbols(carrier_hz: float, symbol_rate_hz: float) -> int:
        if band_top_hz(carrier_hz, symbol_rate_hz) > highest_hz:
            return 0
        # A burst is padded to a length that suits the FFT, and resampling may add a sample.
        room = min(0.999 * longest_s(carrier_hz, symbol_rate_hz) * symbol_rate_hz, 2 * link.burst_symbols)
        count = min(prev_fast_len(max(int(room), 1), real=True), link.burst_symbols)
        return count if frames_within(link.modem, count) >= frames else 0

    if count := symbols(link.carrier_hz, link.symbol_rate_hz):
        return count
    problem = f"a {hertz(link.carrier_hz)} carrier at {link.symbol_rate_hz:g} symbols a second "
    if (top_hz := band_top_hz(link.carrier_hz, link.symbol_rate_hz)) > highest_hz:
        problem += f"reaches {hertz(top_hz)}, and the device carries up to {hertz(highest_hz)}."
    else:
        held_s = longest_s(link.carrier_hz, link.symbol_rate_hz)
        needed = "one frame" if frames == 1 else f"{frames} frames"
        problem += f"needs more for {needed} than the {held_s:.3g} s that the device's memory holds."
    raise DoesNotFitError(problem, next((band for band in _nearest(link, highest_hz) if symbols(*band)), None))


def playing_rate_hz(carrier_hz: float, envelope_hz: float, relative_bandwidth: float = 0.1) -> float:
    """The lowest whole multiple of the envelope's rate at which a device plays the band well."""
    return envelope_hz * math.ceil((carrier_hz + envelope_hz / 3) / relative_bandwidth / envelope_hz - 1e-9)


def band_top_hz(carrier_hz: float, symbol_rate_hz: float) -> float:
    return carrier_hz + (1 + ROLL_OFF) * symbol_rate_hz / 2


def _nearest(link: Link, highest_hz: float) -> list[tuple[float, float]]:
    """Round carriers and symbol rates whose band keeps well clear of DC, the nearest to the link's first."""
    bands = [
        (carrier_hz, rate_hz)
        for rate_hz in (link.symbol_rate_hz, *_ROUND_HZ)
        for carrier_hz in (link.carrier_hz, 1e3 * math.floor((highest_hz - band_top_hz(0, rate_hz)) / 1e3), *_ROUND_HZ)
        if max(rate_hz, 1e3) <= carrier_hz
    ]
    return sorted(
        bands, key=lambda band: abs(math.log(band[0] / link.carrier_hz)) + abs(math.log(band[1] / link.symbol_rate_hz))
    )
