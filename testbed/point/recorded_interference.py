"""A user's capture of the receiver with the transmitter off."""

import logging
from pathlib import Path

import numpy as np

from ...channel import Waveform, to_baseband
from ...channel.link.burst import SAMPLES_PER_SYMBOL
from ...channel.link.link import occupied_band
from ...channel.response import hertz
from ...pipeline.data.leads import millivolts_per
from ...pipeline.ecg import Array
from ..files.formats import read_source
from ..files.reading import ReadOptions, Source

log = logging.getLogger("galvanic")
_FEWEST_SYMBOLS, _ENOUGH_SYMBOLS = 16, 1000
_SETTINGS = {option: f"set interference.{option}" for option in ("lead", "sample_rate_hz")}


def interference_path(name: str) -> Path:
    if not Path(name).is_file():
        raise ValueError(f"interference.file = {name} is no file. Check the path, or record one with bench listen.")
    return Path(name)


def recorded_envelope(name: str, options: ReadOptions, carrier_hz: float, symbol_rate_hz: float) -> Array:
    """What the file holds around the carrier, in volts. Values without a unit of voltage are taken as volts."""
    reading = read_source(Source(interference_path(name), options, _SETTINGS))
    highest_hz = occupied_band(carrier_hz, symbol_rate_hz).high_hz
    if reading.sample_rate_hz is None:
        raise ValueError(f"{name} holds no signal against time. Give interference.file a capture of the receiver.")
    if reading.sample_rate_hz <= 2 * highest_hz:
        raise ValueError(
            f"{name} is sampled at {hertz(reading.sample_rate_hz)}, so it shows nothing of the link's band, which "
            f"reaches {hertz(highest_hz)}. Capture at {hertz(2.5 * highest_hz)} or more, or lower the carrier."
        )
    values = reading.values[np.isfinite(reading.values)]
    symbols = len(values) / reading.sample_rate_hz * symbol_rate_hz
    if symbols < _ENOUGH_SYMBOLS:
        lasts = f"{name} lasts as long as {symbols:.0f} symbols"
        remedy = f"Capture {_ENOUGH_SYMBOLS / symbol_rate_hz:.2g} s or more"
        if symbols < _FEWEST_SYMBOLS:
            raise ValueError(f"{lasts}, which is too short to stand for interference. {remedy}.")
        log.warning("%s, so it repeats many times in a burst. %s", lasts, remedy)
    millivolts = millivolts_per(reading.unit or "V")
    if millivolts is None:
        log.warning("%s is in %s, taken as volts. Scale it with interference.gain_db", name, reading.unit)
    volts = Waveform(values * ((millivolts or 1e3) / 1e3), reading.sample_rate_hz)
    return to_baseband(volts, carrier_hz, SAMPLES_PER_SYMBOL * symbol_rate_hz).samples
