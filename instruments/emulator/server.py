"""The instruments put together and served."""

import math
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Self

import numpy as np

from ...channel import Channel
from ...channel.waveform import Array
from ..bench_file import BenchFile
from . import terminal
from .control import Cohort, Control
from .faults import Faults, check_choice
from .generator import Generator, Played
from .instrument import Instrument
from .keysight_generator import KeysightGenerator
from .keysight_scope import KeysightScope, SmallKeysightScope
from .listener import Listener
from .nanovna import NanoVnaV2, OldTextNanoVna, TextNanoVna
from .output import SOURCE_OHM
from .red_pitaya import RedPitaya, RedPitayaGen2
from .rigol_dho import RigolDho
from .rigol_generator import RigolGenerator
from .rigol_scope import RigolScope
from .scope import Scope
from .siglent_generator import SiglentGenerator
from .siglent_scope import SiglentScope
from .terminal import EcgBoard, Terminal
from .vxi11 import serve_vxi11
from .wiring import PROBE_VOLTS_PER_AMPERE, Wiring

_GENERATORS: dict[str, type[Generator]] = {
    "keysight": KeysightGenerator,
    "rigol": RigolGenerator,
    "siglent": SiglentGenerator,
}
_SCOPES: dict[str, type[Scope]] = {
    "keysight": KeysightScope,
    "rigol": RigolScope,
    "siglent": SiglentScope,
    "keysight-small": SmallKeysightScope,
    "rigol-dho": RigolDho,
}
_VNAS: dict[str, type[NanoVnaV2 | TextNanoVna]] = {"v2": NanoVnaV2, "text": TextNanoVna, "old-text": OldTextNanoVna}
_DEVICES = {"red-pitaya": RedPitaya, "red-pitaya-gen2": RedPitayaGen2}
_DECLARED = ("connected", "isolated", "current_limit_ma", "series_nf", "timeout_s")
_TRANSPORTS = ("socket", "vxi11")
_SENSORS: dict[str, dict[str, float]] = {"probe": {"volts_per_ampere": PROBE_VOLTS_PER_AMPERE}, "series-resistor": {}}


class EmulatedBench:
    """A generator, a scope and a NanoVNA around a modelled body, served until the `with` block ends.

    The generator and the scope listen on loopback ports, as raw sockets or with `transport="vxi11"`. A `device`
    such as "red-pitaya" takes the place of both. The NanoVNA, and an ECG board if `ecg` gives it samples to loop, are
    on pseudo-terminals, so Windows goes without them. The board prints at `ecg_speed` times real time. A tone of
    `interference_v` rms reaches the receiving pads from elsewhere.

    When an operator connects a person, `cohort` is called with their name, their session and the channel that is
    assumed for them, and gives the `Subject` who is really there.
    """

    def __init__(
        self,
        channel: Channel | None = None,
        *,
        generator: str = "keysight",
        scope: str = "rigol",
        vna: str = "v2",
        transport: str = "socket",
        current_sensor: str | None = "probe",
        preamplifier_gain: float = 100.0,
        ecg: Array | None = None,
        ecg_rate_hz: float = 250.0,
        ecg_timestamps: bool = True,
        seed: int = 0,
        interference_hz: float = 410e3,
        interference_v: float = 0.0,
        device: str | None = None,
        cohort: Cohort | None = None,
        ecg_speed: float = 1.0,
    ) -> None:
        channel = channel or Channel()
        check_choice("generator", generator, _GENERATORS)
        check_choice("scope", scope, _SCOPES)
        check_choice("vna", vna, _VNAS)
        check_choice("transport", transport, _TRANSPORTS)
        if current_sensor is not None:
            check_choice("current sensor", current_sensor, _SENSORS)
        if device is not None:
            check_choice("device", device, _DEVICES)
            if (generator, scope, transport) != ("keysight", "rigol", "socket"):
                raise ValueError(
                    f"{device} takes the place of the generator, the scope and their transport. Drop them."
                )
        ecg = np.zeros(1) if cohort and ecg is None else ecg  # with nobody connected, the board prints a flat line
        output_ohm = 0.0 if device else SOURCE_OHM
        _check_wiring(channel, output_ohm, ecg)
        _check_positive(preamplifier_gain=preamplifier_gain, ecg_rate_hz=ecg_rate_hz, ecg_speed=ecg_speed)
        if interference_v:
            _check_positive(interference_hz=interference_hz, interference_v=interference_v)

        scope_rng, vna_rng = np.random.default_rng(seed).spawn(2)
        self._wiring, self._faults = Wiring(channel, float(preamplifier_gain), current_sensor, output_ohm), Faults()
        self._wiring.interference_hz, self._wiring.interference_v = interference_hz, interference_v
        self._declared: dict[str, Any] = {}
        self._devices: dict[str, dict[str, Any]]
        self._source: Generator | RedPitaya
        with ExitStack() as stack:
            if device:
                self._source, current_channel = _DEVICES[device](self._wiring, self._faults, scope_rng), 2
                port = _served(stack, self._source, "socket")["address"].split("::")[2]
                self._devices = {"device": {"name": "red-pitaya", "address": f"127.0.0.1:{port}"}}
            else:
                self._source = _GENERATORS[generator](self._wiring, self._faults)
                self._scope = _SCOPES[scope](self._wiring, self._faults, scope_rng)
                roles = {"generator": self._source, "scope": self._scope}
                self._devices = {role: _served(stack, each, transport) for role, each in roles.items()}
                if (current_channel := self._scope.current_channel) == 2 and current_sensor:
                    self._devices["scope"]["trigger_channel"] = "ext"
            if current_sensor:
                place = {"channel": current_channel, "sensor": current_sensor}
                self._devices["current_sense"] = place | _SENSORS[current_sensor]
            board = None
            if terminal.AVAILABLE:
                analyzer = _VNAS[vna](self._wiring, vna_rng)
                converse = partial(Terminal.converse, answer=analyzer.answer, greeting=analyzer.GREETING)
                self._devices["vna"] = {"port": stack.enter_context(closing(Terminal(converse))).port}
            if terminal.AVAILABLE and ecg is not None:
                board = EcgBoard(np.array(ecg, float), ecg_rate_hz, ecg_timestamps, ecg_speed, self._faults)
                port = stack.enter_context(closing(Terminal(board.run))).port
                self._devices["ecg_board"] = {"port": port, "sample_rate_hz": float(ecg_rate_hz)}
            control = stack.enter_context(closing(Listener(Control(self._wiring, board, cohort).serve)))
            self._devices["emulator"] = {"port": control.port}
            self._stack = stack.pop_all()

    @classmethod
    def like(cls, file: BenchFile, channel: Channel | None = None, **options: Any) -> Self:
        """A bench with the device, the resistor, the gain and the sensor of a bench file, to rehearse that file on.

        `bench_file` then also repeats what it declares. A file does not name a scope's model, so `options` may.
        """
        if file.sound_card:
            raise ValueError("a sound card is not emulated. Use a sound server's null sinks: see docs/sound-card.md.")
        wired: dict[str, Any] = {
            "preamplifier_gain": file.preamplifier_gain,
            "current_sensor": getattr(file.current_sense, "sensor", None),
        }
        wired |= {"device": file.device.name.lower()} if file.device else {}
        bench = cls((channel or Channel()).changed({"front_end.source_ohm": file.source_ohm}), **wired | options)
        bench._declared = file.model_dump(include=set(_DECLARED), exclude_defaults=True)
        return bench

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def bench_file(self) -> dict[str, Any]:
        """The contents of a bench file that reaches this bench."""
        return {
            "version": 1,
            "connected": "phantom",
            "series_ohm": self._wiring.channel.front_end.source_ohm - self._wiring.output_ohm,
            "preamplifier_gain": self._wiring.preamplifier_gain,
            **self._declared,
            **{name: dict(device) for name, device in self._devices.items()},
        }

    def inject(self, fault: str, times: int | None = 1, after: int = 0) -> None:
        """Let `after` opportunities for a fault pass, then strike at the next `times`, or for ever if None.

        A new call replaces the plan for that fault, so `times=0` ends it.
        """
        self._faults.inject(fault, times, after)

    def rewire(self, wiring: str) -> None:
        """Move the cables: to the `body`, to the body with its pairs `swapped`, or to a calibration standard.

        The standards are `through`, `open-standard`, `short-standard` and `load-standard`. The mistakes are `open`
        (the receiving pads are lifted), `shared-ground`, `no-sync` and `no-current` (the sensor is dead).
        """
        self._wiring.rewire(wiring)

    def fit_resistor(self, series_ohm: float) -> None:
        """Fit another series resistor than the one that the bench file declares. It stays through every run."""
        if not 0 <= series_ohm < math.inf:
            raise ValueError(f"series_ohm = {series_ohm} is not possible. Give 0 or more.")
        with self._wiring.lock:
            self._wiring.fitted_ohm = series_ohm

    @property
    def output_on(self) -> bool:
        with self._wiring.lock:
            return self._source.output_on

    @property
    def played(self) -> Played:
        """What has left the generator so far."""
        with self._wiring.lock:
            return self._source.log.played


def _served(stack: ExitStack, instrument: Instrument, transport: str) -> dict[str, Any]:
    serve = instrument.serve if transport == "socket" else partial(serve_vxi11, instrument)
    port = stack.enter_context(closing(Listener(serve))).port
    stack.callback(instrument.closing.set)
    return {
        "address": f"TCPIP::127.0.0.1::{port}::SOCKET" if transport == "socket" else f"TCPIP::127.0.0.1,{port}::INSTR"
    }


def _check_positive(**positive: float) -> None:
    for name, value in positive.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} = {value} is not possible. Give a finite number above 0.")


def _check_wiring(channel: Channel, output_ohm: float, ecg: Array | None) -> None:
    if channel.front_end.source_ohm < output_ohm:
        raise ValueError(
            f"front_end.source_ohm = {channel.front_end.source_ohm:g} is less than the generator's own "
            f"{output_ohm:g} ohm. Give that plus the series resistor."
        )
    if ecg is not None and (np.ndim(ecg) != 1 or not len(ecg)):
        raise ValueError(f"ecg has the shape {np.shape(ecg)}. Give one row of at least one sample.")
