"""A whole link: samples into bursts, through a medium, and back into samples."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np
import scipy

from ..limits import judge_current
from ..response import Response, hertz
from ..waveform import Array, Band, Waveform, energy
from .burst import (
    ROLL_OFF,
    SAMPLES_PER_SYMBOL,
    SILENCE,
    Layout,
    frames_within,
    range_code,
    shaped_spectrum,
)
from .delivery import Arrival, Delivery, Sent, deliver
from .equalizers import Equalizer, zero_forcing
from .impairments import Fading
from .medium import Medium
from .modems import MODEMS, Modem, range_mask
from .modems.chips import full_scale

_LOWEST_HZ = 100.0
_MOST_MARGINS = 50_000
_margins_db: dict[tuple[bytes, float, float], float] = {}
_TAPER = np.sin(np.linspace(0, np.pi / 2, SAMPLES_PER_SYMBOL * SILENCE // 2, dtype=np.float32)) ** 2


def occupied_band(carrier_hz: float, symbol_rate_hz: float) -> Band:
    half = (1 + ROLL_OFF) * symbol_rate_hz / 2
    if carrier_hz - half < _LOWEST_HZ:
        raise ValueError(
            f"symbol_rate_hz = {symbol_rate_hz:g} takes {hertz(half)} on each side of the carrier, which reaches "
            f"DC from carrier_hz = {carrier_hz:g}. Lower the rate or raise the carrier."
        )
    return Band(carrier_hz - half, carrier_hz + half)


@dataclass(frozen=True, eq=False)
class Burst(Sent):
    waveform: Waveform  # the source's open-circuit volts


Keyed = Callable[[int], Modem]
"""On a secured link: the modem with its key, for the burst that starts at that sample."""
BurstMedium = Callable[[Burst], Arrival]
"""A medium that is given the whole burst, as one that records or replays captures has to be."""


def through(medium: Medium) -> BurstMedium:
    return lambda burst: Arrival(burst, medium(burst.waveform))


@dataclass(frozen=True, eq=False)
class Link:
    """A transmitter and its receiver.

    The transmitter shapes its voltage for the `design` response, then regulates it so that `current_ma` rms
    flows into `body`, or holds it at `voltage_v` if that is given. The receiver knows the link's settings and how
    many samples to expect, and no more.
    """

    body: Response
    modem: Modem = MODEMS["analog"]
    carrier_hz: float = 400e3
    symbol_rate_hz: float = 50e3
    current_ma: float = 1.0
    equalizer: Equalizer = zero_forcing
    design: Response | None = None  # the body itself unless given
    burst_symbols: int = 8192  # at most, which bounds memory and a scope's record
    voltage_v: float | None = None  # rms and open-circuit
    tracking: bool = True  # whether the receiver follows a gain that changes within a burst
    _weights: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if frames_within(self.modem, self.burst_symbols) < 1:
            raise ValueError(f"a burst of {self.burst_symbols} symbols has no room for a frame. Allow more.")
        self.body.check_covers(self.band, "the channel")
        (self.design or self.body).check_covers(self.band, "the equalizer's design")

    @property
    def band(self) -> Band:
        return occupied_band(self.carrier_hz, self.symbol_rate_hz)

    def equalizer_at(self, frequency_hz: Array) -> Array:
        """The equalizer's weights. Outside the band they stay at those of its edges."""
        grid, weights = self._equalizer
        return np.interp(frequency_hz, grid, weights)

    def carry(self, samples: Array, medium: Medium) -> Delivery:
        """Send `samples` through `medium`, and demodulate what arrives."""
        return deliver(len(samples), self.transmit(samples, through(medium)), tracking=self.tracking)

    def transmit(
        self, samples: Array, medium: BurstMedium, fading: Fading | None = None, keyed: Keyed | None = None
    ) -> Iterator[Arrival]:
        """The one transmit loop. It gives a burst at a time, so that a long recording takes little memory."""
        for burst in self.bursts(samples, fading, keyed):
            yield medium(burst)

    def bursts(self, samples: Array, fading: Fading | None = None, keyed: Keyed | None = None) -> Iterator[Burst]:
        """What the transmitter sends for `samples`. It stays silent over their gaps."""
        return (self.burst(samples, place, fading, keyed) for place in self.places(samples))

    def places(self, samples: Array) -> Iterator[slice]:
        """Which of the samples each burst holds."""
        most = frames_within(self.modem, self.burst_symbols) * self.modem.frame_samples
        first = 0
        while first < len(samples):
            known = np.isfinite(samples[first : first + most])
            count = int(np.argmax(known != known[0])) or len(known)
            if known[0]:
                yield slice(first, first + count)
            first += count

    def burst(self, samples: Array, place: slice, fading: Fading | None = None, keyed: Keyed | None = None) -> Burst:
        """The burst for one of the `places`."""
        own, modem = samples[place], keyed(place.start) if keyed else self.modem
        code = range_code(own)
        layout = self._layout(math.ceil(len(own) / modem.frame_samples))
        frames = np.zeros((layout.frames, modem.frame_samples), np.float32)
        frames.ravel()[: len(own)] = own / full_scale(code)
        return self.modulated(
            place, layout, layout.assemble(modem.encode(frames, code), code ^ range_mask(modem)), fading
        )

    def modulated(self, place: slice, layout: Layout, symbols: Array, fading: Fading | None = None) -> Burst:
        """The burst of those symbols.

        A contact's `fading` is laid on the waveform, compressed in time as the samples are, so that it acts through
        any medium. The drive is set before that, for a firm contact.
        """
        spectrum = shaped_spectrum(symbols)
        count = len(spectrum)
        if count not in self._weights:
            self._weights[count] = self.equalizer_at(self._waveform(spectrum).frequencies_hz(count)).astype(
                np.complex64
            )
        spectrum *= self._weights[count]
        volts = scipy.fft.ifft(spectrum)
        # The pulses' tails never quite end, so taper them: the output must start and stop at zero.
        volts[: len(_TAPER)] *= _TAPER
        volts[-len(_TAPER) :] *= _TAPER[::-1]

        on = samples_on(volts)
        admittance_s = self.body.on_bins("drive_admittance_s", self._waveform(volts), count)
        amperes = spectrum * admittance_s
        if self.voltage_v is None:
            scale = self.current_ma / 1e3 / math.sqrt(energy(amperes) / count / on)
        else:
            scale = self.voltage_v / math.sqrt(energy(volts) / on)

        at_carrier = float(abs(self._weights[count][0]))
        if fading:
            factors = _over_burst(fading, place, layout, count)
            volts *= factors
            at_carrier *= float(factors[SAMPLES_PER_SYMBOL * (SILENCE + layout.pilot_places)].mean())
            spectrum = scipy.fft.fft(volts)
            amperes = spectrum * admittance_s

        waveform = self._waveform(volts * scale)
        # As a bench judges it: were the body a short circuit, only the source would hold the current back.
        margin_db = _margin_db(self._waveform(volts)) - 20 * math.log10(scale / self.body.front_end.source_ohm)
        return Burst(
            place=place,
            layout=layout,
            symbols=symbols,
            volts_per_symbol=scale * at_carrier,
            margin_db=margin_db,
            airtime_s=waveform.duration_s,
            current_ma=1e3 * scale * math.sqrt(energy(amperes) / count / on),
            energy_j=scale**2 * float(np.vdot(spectrum, amperes).real) / count / waveform.sample_rate_hz,
            waveform=waveform,
        )

    def _waveform(self, samples: Array) -> Waveform:
        return Waveform(samples, SAMPLES_PER_SYMBOL * self.symbol_rate_hz, self.carrier_hz)

    @cached_property
    def _equalizer(self) -> tuple[Array, Array]:
        grid = np.linspace(*self.band, 1025)
        gain = (self.design or self.body).gain_at(grid)
        # A cable's delay is no distortion. Undoing it would only push the burst out of its own start.
        phase = np.unwrap(np.angle(gain))
        delay = np.linspace(phase[0], phase[-1], len(grid))
        return grid, self.equalizer(gain * np.exp(-1j * delay))

    @cached_property
    def _layout(self) -> Callable[[int], Layout]:
        return cache(partial(Layout, self.modem))


def _over_burst(fading: Fading, place: slice, layout: Layout, count: int) -> Array:
    """The factor at each of a burst's `count` samples. Its symbols stand for the time that its place took."""
    progress = (np.arange(count) / SAMPLES_PER_SYMBOL - SILENCE) / layout.symbols
    return fading(place.start + (place.stop - place.start) * np.clip(progress, 0, 1)).astype(np.float32)


def samples_on(samples: Array) -> int:
    """The length of a burst, without the silence at its ends."""
    size = np.abs(samples)
    is_on = size > 0.01 * size.max()
    return len(is_on) - int(np.argmax(is_on)) - int(np.argmax(is_on[::-1]))


def _margin_db(shape: Waveform) -> float:
    """A sweep over bodies or currents sends the same shapes at every point, so each is judged once."""
    key = (hashlib.sha256(shape.samples.data).digest(), shape.sample_rate_hz, shape.carrier_hz)
    if (margin_db := _margins_db.get(key)) is None:
        if len(_margins_db) >= _MOST_MARGINS:
            _margins_db.clear()
        margin_db = _margins_db[key] = judge_current(shape).margin_db
    return margin_db
