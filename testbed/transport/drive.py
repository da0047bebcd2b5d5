"""What a bench is asked to play: whether it may, and how hard the body that is really there must be driven."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ...channel import Link, Response, Waveform, to_baseband, to_passband
from ...channel.link.burst import ROLL_OFF, SAMPLES_PER_SYMBOL
from ...channel.link.link import samples_on
from ...channel.response import REFERENCE_OHM, hertz
from ...channel.waveform import Array
from ...instruments import BenchFile, Record, UnsafeError
from ...instruments.planning import playing_rate_hz
from ...instruments.safety.interlock import check_current
from ..experiment.settings import Settings

_PEAK_ALLOWANCE = 1.3  # the true peak lies between the envelope's samples


def check_burst(file: BenchFile, vpp_range: tuple[float, float], settings: Settings, volts: Waveform) -> None:
    """Refuse, in the words of the settings, what the interlock would refuse in the middle of a run."""
    key, level = settings.link.level
    check_current(file, volts, f"{key} = {level:g} at {hertz(settings.link.carrier_hz)}")
    lowest_vpp, highest_vpp = vpp_range
    size = np.abs(volts.samples).max()
    if not lowest_vpp <= 2 * 2**0.5 * size <= highest_vpp / _PEAK_ALLOWANCE:  # near a bound: look closely
        real = to_passband(volts, playing_rate_hz(volts.carrier_hz, volts.sample_rate_hz))
        needed_vpp = 2 * float(np.abs(real.samples).max())
        if not lowest_vpp <= needed_vpp <= highest_vpp:
            nearest = level * np.clip(needed_vpp, 1.2 * lowest_vpp, highest_vpp / 1.2) / needed_vpp
            raise UnsafeError(
                f"{key} = {level:g} takes {needed_vpp:.3g} Vpp on this body, and the bench gives "
                f"{lowest_vpp:g} to {highest_vpp:g}. Try about {nearest:.2g}.",
                "Nothing was sent.",
            )


def driven_into(link: Link, frequency_hz: Array, admittance_s: Array) -> Link:
    """The link with its drive set for a measured admittance. Its equalizer stays as it was designed."""
    model = link.body
    measured_s = replace(model, frequency_hz=frequency_hz).interpolated(admittance_s, model.frequency_hz)
    input_ohm = 1 / measured_s - model.front_end.source_ohm
    s = model.s.copy()
    s[:, 0, 0] = (input_ohm - REFERENCE_OHM) / (input_ohm + REFERENCE_OHM)
    body = Response(model.frequency_hz, s, model.front_end, model.z21_ohm).with_gain(model.gain)
    return replace(link, body=body, design=link.design or model)


def flowed_ma(current: Record, burst: Waveform) -> float:
    """The rms of a burst's measured current while it was on, less the scope's noise in its band."""
    envelope = to_baseband(current.volts(), burst.carrier_hz, burst.sample_rate_hz).samples
    power = np.abs(fft.fft(envelope)).astype(float) ** 2 / len(envelope)
    in_band = np.abs(fft.fftfreq(len(envelope), 1 / SAMPLES_PER_SYMBOL)) <= (1 + ROLL_OFF) / 2
    energy = np.sum(power[in_band] - power[~in_band].mean())
    return 1e3 * math.sqrt(max(energy, 0) / samples_on(burst.samples))
