"""The arithmetic of fitting a link's bursts to a device's sample rate and memory."""

import math
from dataclasses import replace

from ..channel import Link
from ..channel.link.burst import ROLL_OFF
from ..channel.response import hertz


def playing_rate_hz(carrier_hz: float, envelope_hz: float, relative_bandwidth: float = 0.1) -> float:
    """The lowest whole multiple of the envelope's rate at which a device plays the band well."""
    return envelope_hz * math.ceil((carrier_hz + envelope_hz / 3) / relative_bandwidth / envelope_hz - 1e-9)


def check_band(carrier_hz: float, symbol_rate_hz: float, highest_hz: float) -> None:
    half_hz = (1 + ROLL_OFF) * symbol_rate_hz / 2
    if carrier_hz + half_hz > highest_hz:
        rate_hz = min(symbol_rate_hz, 1e3 * math.floor(0.75 * highest_hz / (1 + ROLL_OFF) / 1e3))
        fitting_hz = min(carrier_hz, 1e3 * math.floor((highest_hz - (1 + ROLL_OFF) * rate_hz / 2) / 1e3))
        raise ValueError(
            f"a {hertz(carrier_hz)} carrier at this symbol rate reaches {hertz(carrier_hz + half_hz)}, and this bench "
            f"carries up to {hertz(highest_hz)}. It would fit with link.carrier_hz = {fitting_hz:g} and "
            f"link.symbol_rate_hz = {rate_hz:g}. Nothing was sent."
        )


def symbols_within(link: Link, longest_s: float) -> int:
    """The link's longest burst that takes no more time than this."""
    symbols = min(int(0.9 * longest_s * link.symbol_rate_hz), link.burst_symbols)  # bursts are padded a little
    try:
        return replace(link, burst_symbols=symbols).burst_symbols
    except ValueError:
        raise ValueError(
            f"this bench holds {longest_s:.3g} s at a {hertz(link.carrier_hz)} carrier, too little for one "
            f"frame at link.symbol_rate_hz = {link.symbol_rate_hz:g}. Raise the symbol rate or lower the carrier."
        ) from None
