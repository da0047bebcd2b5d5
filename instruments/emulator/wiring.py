"""The cables and the body between the instruments."""

import threading
from collections.abc import Callable
from enum import Enum, auto
from functools import lru_cache, partial

import numpy as np

from ...channel import Channel, FrontEnd, Response
from ...channel.waveform import Array
from .faults import check_choice
from .output import SOURCE_OHM
from .signals import Filtered, Playback, Signal, SyncPulse, WithTone

EXT = 0  # the scope's external trigger input, beside its numbered channels
PROBE_VOLTS_PER_AMPERE = 100.0
WIRINGS = (
    *("body", "swapped"),
    *("through", "open-standard", "short-standard", "load-standard"),
    *("open", "shared-ground", "no-sync", "no-current"),
)
_GRID_HZ = np.geomspace(10, 100e6, 211)
_REFLECTIONS = {"open-standard": 1.0, "short-standard": -1.0, "load-standard": 0.0}
_SENSOR_OFFSET_V = 1e-3  # invented, since no real sensor or scope reads exactly zero


class Cable(Enum):
    """What is plugged into an input of the scope."""

    NONE = auto()
    RECEIVED = auto()
    CURRENT = auto()
    SYNC = auto()


class Wiring:
    """Generator 1 drives the body through the series resistor and the current sensor, if there is one."""

    def __init__(self, channel: Channel, preamplifier_gain: float, sensor: str | None, output_ohm: float) -> None:
        self.channel, self.preamplifier_gain, self.sensor = channel, preamplifier_gain, sensor
        self.output_ohm = output_ohm  # of the source, which a bench file leaves out of series_ohm
        self.fitted_ohm: float | None = None  # a series resistor that stays, whatever `channel` says
        self.interference_hz, self.interference_v = 0.0, 0.0  # a tone at the receiving pads, rms
        self.lock = threading.Condition()  # guards the generator and the scope, which act on each other
        self.standing = Playback()  # what the generator does between triggers
        self.watcher: Callable[[Playback], None] = lambda playback: None
        self._cabling = "body"

    def rewire(self, cabling: str) -> None:
        check_choice("wiring", cabling, WIRINGS)
        with self.lock:
            self._cabling = cabling

    def hold(self, playback: Playback) -> None:
        self.watcher(self.standing)  # the scope may have become ready since it last looked
        self.standing = playback
        self.watcher(playback)

    def signal(self, playback: Playback, cable: Cable) -> Signal:
        """What `playback` makes on one cable, through the wiring and the body as they are now."""
        if cable is Cable.RECEIVED:
            received = Filtered(playback, partial(_gain, self._two_port(), self.preamplifier_gain))
            tone_v = self.preamplifier_gain * self.interference_v
            return WithTone(received, self.interference_hz, tone_v) if tone_v else received
        if cable is Cable.CURRENT and self.sensor and self._cabling != "no-current":
            series_ohm = self._front_end.source_ohm - self.output_ohm
            volts_per_ampere = PROBE_VOLTS_PER_AMPERE if self.sensor == "probe" else series_ohm
            return Filtered(playback, partial(_sensed, self._two_port(), volts_per_ampere), _SENSOR_OFFSET_V)
        return SyncPulse(playback if cable is Cable.SYNC and self._cabling != "no-sync" else Playback())

    @property
    def noise_v_per_rthz(self) -> float:
        """Behind the preamplifier."""
        return self.channel.front_end.noise_v_per_rthz * self.preamplifier_gain

    def scattering(self, frequency_hz: Array) -> Array:
        """(frequency, 2, 2), as a network analyser in place of the source and the preamplifier meets it."""
        return self._two_port()().at(frequency_hz).s

    @property
    def _front_end(self) -> FrontEnd:
        if self.fitted_ohm is None:
            return self.channel.front_end
        return self.channel.front_end.model_copy(update={"source_ohm": self.output_ohm + self.fitted_ohm})

    def _two_port(self) -> Callable[[], Response]:
        """A running scope acquires after every command, and most of its records are never read."""
        return partial(_two_port, self.channel, self._cabling, self._front_end)


def _gain(two_port: Callable[[], Response], preamplifier_gain: float, frequency_hz: Array) -> Array:
    return preamplifier_gain * two_port().gain_at(frequency_hz)


def _sensed(two_port: Callable[[], Response], volts_per_ampere: float, frequency_hz: Array) -> Array:
    response = two_port()
    return volts_per_ampere * response.interpolated(response.drive_admittance_s, frequency_hz)


@lru_cache(maxsize=32)
def _two_port(channel: Channel, cabling: str, front_end: FrontEnd) -> Response:
    s = np.zeros((len(_GRID_HZ), 2, 2), complex)
    if cabling in _REFLECTIONS:
        s[:, 0, 0] = _REFLECTIONS[cabling]
    elif cabling == "through":
        s[:] = [[0, 1], [1, 0]]
    elif cabling == "shared-ground":  # as a resistor across the line that halves the source's volts
        reflected = -SOURCE_OHM / (2 * front_end.source_ohm + SOURCE_OHM)
        s[:] = [[reflected, 1 + reflected], [1 + reflected, reflected]]
    elif cabling == "open":  # the receiving pads are lifted
        s[:, 0, 0] = _body(channel)[:, 0, 0]
    else:
        s = _body(channel)[:, ::-1, ::-1] if cabling == "swapped" else _body(channel)
    return Response(_GRID_HZ, s, front_end, np.full(len(s), np.nan + 0j))


@lru_cache(maxsize=16)
def _body(channel: Channel) -> Array:
    """Beyond the ends of a user's table of tissues, the response stays level."""
    return channel.response(np.clip(_GRID_HZ, *channel.band)).at(_GRID_HZ).s
