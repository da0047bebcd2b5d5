"""A generator and a scope as the medium: upload, arm, fire, read back."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from ..channel import Link, Waveform, to_baseband, to_passband
from ..channel.response import hertz
from ..channel.waveform import Array, Band
from .bench_file import HIGHEST_VPP, LOWEST_VPP, BenchFile
from .capture.ranging import Ranging
from .drivers import GENERATORS, SCOPES, driver_for
from .measure.sounding import drive_admittance_s
from .measure.tones import slowed
from .roles import Cost, Inputs, Trace
from .safety.current import CurrentGuard
from .safety.interlock import Interlock
from .scpi.session import Session, retried

_PLAYED_PER_CYCLE = 10  # samples; with fewer, a generator's output filter costs the carrier over 0.15 dB
_RECORDED_PER_CYCLE = 4
_RANGING_TRIES = 8
_FIRST_GUESS = 0.01  # of a body's gain
_QUIET_V = 1e-4  # a first guess at the peak of what arrives when nothing is played
_OVERHEAD_S = 0.5  # of one capture, for commands and arming; an assumption


class Bench:
    """Use it in a `with` block. It is a `Medium`, and `capture` gives the scope's record as it came."""

    lowest_vpp, highest_vpp = LOWEST_VPP, HIGHEST_VPP
    assumptions: tuple[str, ...] = ()

    def __init__(
        self, file: BenchFile, *, person_confirmed: bool = False, record: Callable[[str], None] | None = None
    ) -> None:
        if file.sound_card:
            raise ValueError("this bench file has a [sound_card], and Bench drives instruments. Use open_bench.")
        if not (file.generator and file.scope):
            raise ValueError("the bench file needs a [generator] and a [scope], or a [sound_card]. Add them.")
        self.file, self.identities = file, dict[str, str]()
        self._guard = CurrentGuard(file)
        self._window: tuple[float, float] | None = None
        self._signal_channel = file.scope.channel
        self._current_channel = file.current_sense.channel if file.current_sense else None
        self._ranges = {self._signal_channel: Ranging(_FIRST_GUESS * file.preamplifier_gain)}
        if self._current_channel:
            # At first for a short circuit. After clipping, for the limit, so that one more shot settles the matter.
            sensitivity = file.sensed_volts_per_ampere
            limit_v = math.sqrt(2) * file.current_limit_ma / 1e3 * sensitivity
            self._ranges[self._current_channel] = Ranging(sensitivity / file.source_ohm, after_clipping_v=limit_v)

        with contextlib.ExitStack() as stack:

            def connect(role: str, address: str) -> Session:
                session = Session(role, address, file.backend, file.timeout_s, record)
                stack.callback(session.close)
                self.identities[role] = session.identity
                return session

            session = connect("generator", file.generator.address)
            self._generator = driver_for(session.identity, GENERATORS, session.name)(session, file.generator.channel)
            self._interlock = Interlock(self._generator, file, person_confirmed=person_confirmed)
            stack.callback(self._interlock.close)
            self._interlock.take_over()

            session = connect("scope", file.scope.address)
            inputs = Inputs(tuple(self._ranges), file.scope.trigger_channel)
            self._scope = driver_for(session.identity, SCOPES, session.name)(session, inputs)
            self._sessions = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._sessions.close()

    @property
    def is_emulated(self) -> bool:
        return all("EMULATED" in identity for identity in self.identities.values())

    @property
    def senses_current(self) -> bool:
        return self._current_channel is not None

    @property
    def highest_hz(self) -> float:
        return self._generator.fastest_hz / _PLAYED_PER_CYCLE

    def longest_s(self, played_hz: float, recorded_hz: float) -> float:
        """The longest burst that both instruments' memory holds at these sample rates."""
        return min(self._interlock.most_points / played_hz, self._scope.longest_s(recorded_hz))

    def __call__(self, sent: Waveform) -> Waveform:
        return to_envelope(self.capture(sent), sent)

    def capture(self, sent: Waveform) -> Trace:
        """Play the envelope `sent` on its carrier, and record the volts ahead of the preamplifier."""
        played_hz, recorded_hz = self._rates_hz(sent.carrier_hz, sent.sample_rate_hz)
        trace = self.play(to_passband(sent, played_hz), recorded_hz)
        if trace.clipped:
            raise self._scope.session.error("clips even on its widest range. Lower the preamplifier's gain")
        return trace

    def play(self, volts: Waveform, recorded_hz: float) -> Trace:
        """Play real open-circuit volts, again on other ranges if need be. It is clipped only if the widest is."""
        self._guard.check_not_stopped()
        if volts.duration_s > self.longest_s(volts.sample_rate_hz, recorded_hz):
            raise ValueError(f"{volts.duration_s:.3g} s is more than these instruments' memory holds. Shorten it.")
        self._interlock.load(volts)
        for ranging in self._ranges.values():
            ranging.begin(float(np.abs(volts.samples).max()))
        for _ in range(_RANGING_TRIES):
            traces = retried(lambda: self._shot(volts, recorded_hz))
            accepted = [self._ranges[channel].accepts(trace) for channel, trace in traces.items()]
            if all(accepted):
                break

        received = traces[self._signal_channel].divided(self.file.preamplifier_gain)
        if self._current_channel is None:
            return received
        current = traces[self._current_channel].divided(self.file.sensed_volts_per_ampere)
        self._guard.require_unclipped(current)
        return replace(received, current=current)

    def listen(self, duration_s: float, highest_hz: float) -> Waveform:
        """The volts ahead of the preamplifier with every output off, fast enough to hold that frequency."""
        recorded_hz, channel = _RECORDED_PER_CYCLE * highest_hz, self._signal_channel
        if duration_s > (longest_s := self._scope.longest_s(recorded_hz)):
            raise ValueError(f"the scope holds {longest_s:.3g} s of this band, not {duration_s:g}. Listen for less.")
        ranging = Ranging(self.file.preamplifier_gain)
        ranging.begin(_QUIET_V)

        def shot() -> Trace:
            self._set_window(duration_s, recorded_hz)
            self._scope.set_scale(channel, ranging.scale_v)
            self._scope.arm()
            self._scope.force(duration_s)
            return self._read(channel, duration_s, recorded_hz, {})

        self._interlock.switch_off()
        for _ in range(_RANGING_TRIES):
            if ranging.accepts(trace := retried(shot)):
                break
        if trace.clipped:
            raise self._scope.session.error("clips even on its widest range. Lower the preamplifier's gain")
        volts = slowed(trace.divided(self.file.preamplifier_gain).volts(), recorded_hz)
        return volts.with_samples(volts.samples[: round(duration_s * volts.sample_rate_hz)])

    def drive_admittance_s(self, band: Band, link: Link | None = None) -> tuple[Array, Array]:
        """Frequencies that cover the band, and the amperes that flow at each for one open-circuit volt.

        They are measured with a short burst of tones, which on a person starts at the level of `link`.
        `describe_sounding` says beforehand what will be played.
        """
        return drive_admittance_s(self, band, link)

    def burst_symbols(self, link: Link) -> int:
        """The longest burst of this link that fits both instruments' memory."""
        played_hz, recorded_hz = self._rates_hz(link.carrier_hz, 2 * link.symbol_rate_hz)
        return symbols_within(link, self.longest_s(played_hz, recorded_hz))

    def cost(self, sent: Waveform) -> Cost:
        """A rough estimate for one capture on real instruments."""
        played_hz, recorded_hz = self._rates_hz(sent.carrier_hz, sent.sample_rate_hz)
        points = len(self._ranges) * self._scope.points(sent.duration_s, recorded_hz)
        upload_s = 2 * sent.duration_s * played_hz / self._generator.bytes_per_s
        return Cost(_OVERHEAD_S + upload_s + 2 * sent.duration_s + points / self._scope.bytes_per_s, points)

    def _rates_hz(self, carrier_hz: float, envelope_hz: float) -> tuple[float, float]:
        played_hz = playing_rate_hz(carrier_hz, envelope_hz)
        if played_hz > self._generator.fastest_hz:
            raise ValueError(
                f"a {hertz(carrier_hz)} carrier takes {played_hz / 1e6:g} MSa/s, and {self._generator.session.name} "
                f"plays up to {self._generator.fastest_hz / 1e6:g}. Lower link.carrier_hz."
            )
        return played_hz, _RECORDED_PER_CYCLE * (carrier_hz + envelope_hz / 2)

    def _shot(self, volts: Waveform, recorded_hz: float) -> dict[int, Trace]:
        """Play the loaded burst once, and give each channel's record in volts at the scope."""
        window = volts.duration_s, recorded_hz
        self._set_window(*window)
        for channel, ranging in self._ranges.items():
            self._scope.set_scale(channel, ranging.scale_v)
        self._scope.arm()
        with self._interlock.playing() as playback:
            self._scope.wait(volts.duration_s)

        generator = {key: None if value == math.inf else value for key, value in asdict(playback).items()}
        traces = {}
        if channel_of_current := self._current_channel:  # first, so that no later failure leaves it unjudged
            traces[channel_of_current] = current = self._read(channel_of_current, *window, generator)
            self._guard.judge(current.divided(self.file.sensed_volts_per_ampere), volts)
        traces[self._signal_channel] = self._read(self._signal_channel, *window, generator)
        return traces

    def _set_window(self, duration_s: float, recorded_hz: float) -> None:
        if self._window != (duration_s, recorded_hz):
            self._window = None
            self._scope.set_window(duration_s, recorded_hz)
            self._window = duration_s, recorded_hz

    def _read(self, channel: int, duration_s: float, recorded_hz: float, generator: dict[str, Any]) -> Trace:
        trace = self._scope.read(channel)
        if trace.sample_rate_hz < 0.6 * recorded_hz or len(trace.codes) < duration_s * trace.sample_rate_hz:
            raise self._scope.session.error(
                f"recorded {len(trace.codes)} points at {trace.sample_rate_hz:g} Sa/s, too few for the burst"
            )
        scope = {**trace.settings, "volts_per_division": self._ranges[channel].scale_v}
        return replace(trace, settings={"scope": scope, "generator": generator})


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


def playing_rate_hz(carrier_hz: float, envelope_hz: float) -> float:
    """A whole multiple of the envelope's rate, at which a generator plays its carrier well."""
    highest_hz = carrier_hz + envelope_hz / 3
    return envelope_hz * math.ceil(_PLAYED_PER_CYCLE * highest_hz / envelope_hz)


def to_envelope(trace: Trace, sent: Waveform) -> Waveform:
    return to_baseband(trace.volts(), sent.carrier_hz, sent.sample_rate_hz)
