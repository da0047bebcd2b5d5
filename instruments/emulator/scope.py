"""What the scopes share: arming, the edge trigger and acquisition."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .faults import Faults
from .instrument import Instrument, command
from .record import Acquisition, Converter, Input, Timing
from .signals import Playback
from .syntax import Real, Request
from .wiring import EXT, Cable, Wiring

_ARMING_S = 0.01
_LATENCY_S, _JITTER_S = 300e-9, 1e-9  # from the sync edge to the signal, and its rms


def one_two_five(value: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    exponent = math.floor(math.log10(value))
    steps = (float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / value)))


class Scope(Instrument):
    """Arming takes 10 ms, in which a trigger is missed; acquiring takes no time. Both are conveniences.

    Averaging, peak detection and high resolution are kept as settings, and change no sample.
    """

    CONVERTER: Converter
    LEVEL_DIVISIONS: float  # how far from the centre a trigger level can be
    OFFSET_SIGN = -1  # of the centre's voltage, for a positive offset
    SCALE_V: tuple[float, float]
    channels: dict[int, Input]

    def __init__(self, wiring: Wiring, faults: Faults, rng: np.random.Generator) -> None:
        # How often a running scope acquires depends on the time, which must not disturb single captures.
        self._single_rng, self._running_rng = rng.spawn(2)
        super().__init__(wiring, faults)
        wiring.watcher = self._watch

    def reset(self) -> None:
        super().reset()
        self._external = Input(False)
        self.source, self.slope, self.sweep = 1, "POS", "AUTO"
        self.division_s, self.position_s = 1e-6, 0.0
        self.record: dict[int, Acquisition] = {}
        self.events: set[str] = set()  # armed, acquired and triggered, until a status query clears them
        self.run()

    def timing(self) -> Timing:
        """Of the record that the present settings give."""
        raise NotImplementedError

    def shared_timing(self, divisions: int, depth: int, sharing: int, fast_rates_hz: Sequence[float]) -> Timing:
        """The screen spread over one channel's share of the memory, as far as its share of the converter can."""
        span_s = divisions * self.division_s
        rate_hz = min(depth / span_s, fast_rates_hz[-1]) / sharing
        rate_hz = max((fast_hz for fast_hz in fast_rates_hz if fast_hz <= rate_hz * 1.001), default=rate_hz)
        return Timing(self.position_s - span_s / 2, rate_hz, round(rate_hz * span_s))

    @property
    def arming(self) -> bool:
        return self.running and time.monotonic() < self._ready_at

    @property
    def rolls(self) -> bool:
        """Whether the trace scrolls across the screen, which needs no trigger and gives none."""
        return False

    def trigger_input(self, source: int) -> Input:
        return self.channels.get(source, self._external)

    @property
    def current_channel(self) -> int:
        return 3 if len(self.channels) == 4 else 2

    def cable(self, index: int) -> Cable:
        """Input 2 of a two-channel scope has the sync pulse while it triggers, and otherwise the current."""
        if index == EXT or (index == 2 and (self.current_channel != 2 or self.source == 2)):
            return Cable.SYNC
        return {1: Cable.RECEIVED, self.current_channel: Cable.CURRENT}.get(index, Cable.NONE)

    def run(self) -> None:
        self._start(single=False, ready_at=0)

    def arm(self) -> None:
        if self.faults.strikes("stale-capture"):
            self.running = False
            return
        self._start(single=True, ready_at=time.monotonic() + _ARMING_S)
        self._deaf = self.faults.strikes("missed-trigger")

    def force(self) -> None:
        if self.running:
            self._acquire(self.wiring.standing, None)

    def took(self, event: str) -> bool:
        """Read an event's flag, which clears it."""
        happened = event in self.events
        self.events.discard(event)
        return happened

    def settle(self) -> None:
        self._watch(self.wiring.standing)

    def set_scale(self, index: int, scale_v: float) -> None:
        channel = self.channels[index]
        channel.volts_per_division = self.limited(scale_v / channel.probe, *self.SCALE_V)

    def set_offset(self, index: int, offset_v: float) -> None:
        channel = self.channels[index]
        room_v = 2 if channel.volts_per_division < 0.2 else 100
        channel.centre_v = self.limited(self.OFFSET_SIGN * offset_v / channel.probe, -room_v, room_v)

    def offset_v(self, index: int) -> float:
        return self.OFFSET_SIGN * self.channels[index].centre_v * self.channels[index].probe + 0.0

    def set_level(self, source: int, word: str) -> None:
        channel = self.trigger_input(source)
        room_v = 8 if source == EXT else self.LEVEL_DIVISIONS * channel.volts_per_division
        level_v = Real().parse(word, self) / channel.probe
        channel.level_v = self.limited(level_v, channel.centre_v - room_v, channel.centre_v + room_v)

    def level(self, source: int) -> str:
        channel = self.trigger_input(source)
        return format(channel.level_v * channel.probe, self.REAL)

    def clear_status(self, request: Request) -> None:
        super().clear_status(request)
        self.events.clear()

    @command("STOP")
    def stop(self, request: Request) -> None:
        self.running = False

    def _start(self, single: bool, ready_at: float) -> None:
        self.running, self.single, self._ready_at = True, single, ready_at
        self._announced = self._deaf = self.triggered = False

    def _watch(self, playback: Playback) -> None:
        if not self.running or self.arming:
            return
        if not (self._announced and self.single):
            self._announced = True
            self.events.add("armed")
        edge_s = None if self._deaf or self.rolls else self._edge_s(playback)
        self.triggered = edge_s is not None
        if self.triggered or (self.sweep == "AUTO" and not self.single):
            self._acquire(playback, edge_s)

    def _edge_s(self, playback: Playback) -> float | None:
        signal, channel = self.wiring.signal(playback, self.cable(self.source)), self.trigger_input(self.source)
        if channel.coupling == "GND":
            return None
        level_v = channel.level_v + (signal.mean_v if channel.coupling == "AC" else 0)
        slopes = {"POS": [True], "NEG": [False]}.get(self.slope, [True, False])
        edges = (signal.crossing_s(level_v, rising) for rising in slopes)
        return min((edge_s for edge_s in edges if edge_s is not None), default=None)

    def _acquire(self, playback: Playback, edge_s: float | None) -> None:
        rng, timing = self._single_rng if self.single else self._running_rng, self.timing()
        trigger_s = rng.uniform(0, playback.cycle_s) if edge_s is None else edge_s
        # The sample clock is not locked to the trigger.
        trigger_s += rng.normal(0, _JITTER_S) + rng.uniform(-0.5, 0.5) / timing.sample_rate_hz
        self.record = {
            index: Acquisition(
                self.wiring.signal(playback, self.cable(index)),
                replace(channel),
                timing,
                self.CONVERTER,
                trigger_s - _LATENCY_S * ((self.cable(self.source) is Cable.SYNC) - (self.cable(index) is Cable.SYNC)),
                1 + 1e-6 * self.wiring.channel.front_end.clock_offset_ppm,
                self.wiring.noise_v_per_rthz * (index == 1),
                int(rng.integers(1 << 63)),
            )
            for index, channel in self.channels.items()
            if channel.on
        }
        self.events |= {"acquired"} if edge_s is None else {"acquired", "triggered"}
        if self.single:
            self.running = False
            if self.faults.strikes("newline-payload") and 1 in self.record:
                self.record[1] = self.record[1].with_line_feeds()
