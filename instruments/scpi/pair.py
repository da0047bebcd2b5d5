"""A generator and a scope as one device: upload, arm, fire, read."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...channel.waveform import Array
from ..bench_file import GENERATOR_OHM, HIGHEST_VPP, LOWEST_VPP, BenchFile, GeneratorPort, ScopePort
from ..device import Cost, Input, ReadBack, Record
from ..drivers import GENERATORS, SCOPES, driver_for
from ..errors import InstrumentError, insist, retried
from .roles import GeneratorSettings, Inputs
from .session import Session

_DIVISIONS = 4  # from the middle of the screen to its edge
_VOLTS_PER_DIVISION = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_OVERHEAD_S = 0.5  # of one capture, for commands and arming; an assumption


class GeneratorAndScope:
    label, triggered = "the generator and scope", True
    full_scale_v, dynamic_range = HIGHEST_VPP / 2, HIGHEST_VPP / LOWEST_VPP
    relative_bandwidth = 0.1  # above it, a generator's output filter costs the carrier over 0.15 dB
    input_ranges_v = tuple(_DIVISIONS * volts for volts in _VOLTS_PER_DIVISION)
    _settings: GeneratorSettings  # as last read back

    def __init__(
        self, file: BenchFile, generator: GeneratorPort, scope: ScopePort, record: Callable[[str], None] | None
    ) -> None:
        self._channels: dict[Input, int] = {"signal": scope.channel}
        if file.current_sense:
            self._channels["current"] = file.current_sense.channel
        self._volts_per_division = dict.fromkeys(self._channels, _VOLTS_PER_DIVISION[-1])
        self._window: tuple[float, float] | None = None
        self._current: Record | None = None
        self.identities: dict[str, str] = {}
        with contextlib.ExitStack() as stack:

            def connect(role: str, address: str) -> Session:
                session = Session(role, address, file.backend, file.timeout_s, record)
                stack.callback(session.close)
                self.identities[role] = session.identity
                return session

            session = connect("generator", generator.address)
            self.generator = driver_for(session.identity, GENERATORS, session.name)(session, generator.channel)
            insist(self.off)  # first, so that no later failure leaves on what someone else was playing
            if generator.channel not in self.generator.channels:
                raise ValueError(f"{session.name} has one channel. Set channel = 1 under [generator].")
            retried(self.generator.reset)

            session = connect("scope", scope.address)
            inputs = Inputs(tuple(self._channels.values()), scope.trigger_channel)
            self.scope = driver_for(session.identity, SCOPES, session.name)(session, inputs)
            self.close = stack.pop_all().close
        self.is_emulated = all("EMULATED" in identity for identity in self.identities.values())
        self.set_rates(1e6, 1e6)

    @property
    def max_samples(self) -> int:
        return min(self.generator.most_points, int(self.scope.longest_s(self._input_hz) * self.sample_rate_hz))

    def set_rates(self, output_hz: float, input_hz: float) -> None:
        self.sample_rate_hz, self._input_hz = min(output_hz, self.generator.fastest_hz), input_hz

    def set_range(self, input: Input, peak_v: float) -> None:
        self._volts_per_division[input] = peak_v / _DIVISIONS

    def estimate_cost(self, duration_s: float) -> Cost:
        size = len(self._channels) * self.scope.bytes_per_point * self.scope.points(duration_s, self._input_hz)
        upload_s = 2 * duration_s * self.sample_rate_hz / self.generator.bytes_per_s
        return Cost(_OVERHEAD_S + upload_s + 2 * duration_s + size / self.scope.bytes_per_s, size)

    def upload(self, volts: Array) -> None:
        generator, amplitude_vpp = self.generator, math.ceil(2000 * float(np.abs(volts).max())) / 1000
        self._codes = generator.playable(np.rint(volts * (2 * generator.full_scale / amplitude_vpp)).astype(np.int16))
        generator.load(self._codes, self.sample_rate_hz, amplitude_vpp)
        generator.check_holds(self._codes)
        if not math.isclose(reported_vpp := generator.read_back().amplitude_vpp, amplitude_vpp, rel_tol=2e-3):
            raise generator.session.error(f"was set to {amplitude_vpp:.9g} Vpp and reports {reported_vpp:.9g}")

    def read_back(self) -> ReadBack:
        settings = self._settings = self.generator.read_back()
        if not (settings.load_ohm > 0 and settings.sample_rate_hz > 0):
            raise self.generator.session.error(f"reports {settings.load_ohm:g} ohm, {settings.sample_rate_hz:g} Sa/s")
        # The displayed level is that across the load that is set: for 50 ohm, half of what an open circuit sees.
        span, to_open_circuit = 2 * self.generator.full_scale, 1 + GENERATOR_OHM / settings.load_ohm
        volts = (self._codes * (settings.amplitude_vpp / span) + settings.offset_v) * to_open_circuit
        stretch = span / np.ptp(self._codes.astype(int))  # a generator may stretch the data's range to the amplitude
        return ReadBack(volts, settings.sample_rate_hz, not settings.single_burst, stretch)

    def play(self, volts: Array) -> Record:
        generator, duration_s, self._current = self.generator, len(volts) / self.sample_rate_hz, None
        self._arm(duration_s)
        if generator.read_back() != self._settings:  # arming takes long enough for a knob to be turned
            raise generator.session.error("has changed its settings since they were read back", "upload")
        generator.switch(generator.channel, True)
        if not generator.is_on(generator.channel):
            raise generator.session.error("does not switch its output on")
        if self._settings.single_burst:
            generator.fire()
        self.scope.wait(duration_s)
        self.off()  # now, since reading takes seconds

        played = {key: None if value == math.inf else value for key, value in asdict(self._settings).items()}
        if "current" in self._channels:  # first, so that it is there to be judged even if the signal is lost
            self._current = self._read("current", duration_s, played)
        return self._read("signal", duration_s, played)

    def read_current(self) -> Record:
        if self._current is None:
            raise InstrumentError(f"{self.scope.session.name} did not record the current")
        return self._current

    def listen(self, duration_s: float) -> Record:
        if duration_s > (longest_s := self.scope.longest_s(self._input_hz)):
            raise ValueError(f"the scope holds {longest_s:.3g} s of this band, not {duration_s:g}. Listen for less.")
        self._arm(duration_s)
        self.scope.force(duration_s)
        return self._read("signal", duration_s, {})

    def off(self) -> None:
        generator = self.generator
        for channel in sorted(generator.channels, key=lambda channel: channel != generator.channel):
            generator.switch(channel, False)
        if any(generator.is_on(channel) for channel in generator.channels):
            raise generator.session.error("keeps its output on")

    def _arm(self, duration_s: float) -> None:
        if self._window != (duration_s, self._input_hz):
            self._window = None
            self.scope.set_window(duration_s, self._input_hz)
            self._window = duration_s, self._input_hz
        for input, channel in self._channels.items():
            self.scope.set_scale(channel, self._volts_per_division[input])
        self.scope.arm()

    def _read(self, input: Input, duration_s: float, played: dict[str, Any]) -> Record:
        record = self.scope.read(self._channels[input])
        if record.sample_rate_hz < 0.6 * self._input_hz or len(record.codes) < duration_s * record.sample_rate_hz:
            raise self.scope.session.error(
                f"recorded {len(record.codes)} points at {record.sample_rate_hz:g} Sa/s, too few for the burst"
            )
        scope = {**record.settings, "volts_per_division": self._volts_per_division[input]}
        return replace(record, settings={"scope": scope, "generator": played})
