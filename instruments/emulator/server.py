"""The instruments put together and served, with a control port that stands in for the operator."""

import json
import math
import re
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Self

import numpy as np

from ...channel import Channel
from ...channel.waveform import Array
from . import terminal
from .faults import Faults, check_choice
from .generator import Generator, Played
from .instrument import Instrument
from .keysight_generator import KeysightGenerator
from .keysight_scope import KeysightScope, SmallKeysightScope
from .listener import Client, Listener
from .nanovna import NanoVnaV2, OldTextNanoVna, TextNanoVna
from .output import SOURCE_OHM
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
}
_VNAS: dict[str, type[NanoVnaV2 | TextNanoVna]] = {"v2": NanoVnaV2, "text": TextNanoVna, "old-text": OldTextNanoVna}
_TRANSPORTS = ("socket", "vxi11")
_SENSORS: dict[str, dict[str, float]] = {"probe": {"volts_per_ampere": PROBE_VOLTS_PER_AMPERE}, "series-resistor": {}}
_END = re.compile(rb"\n")


class EmulatedBench:
    """A generator, a scope and a NanoVNA around a modelled body, served until the `with` block ends.

    The generator and the scope listen on loopback ports, as raw sockets or with `transport="vxi11"`.
    The NanoVNA, and an ECG board if `ecg` gives it
    samples to loop, are on pseudo-terminals, so Windows goes without them. A tone of `interference_v` rms reaches the
    receiving pads from elsewhere.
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
    ) -> None:
        channel = channel or Channel()
        check_choice("generator", generator, _GENERATORS)
        check_choice("scope", scope, _SCOPES)
        check_choice("vna", vna, _VNAS)
        check_choice("transport", transport, _TRANSPORTS)
        if current_sensor is not None:
            check_choice("current sensor", current_sensor, _SENSORS)
        _check_numbers(channel, ecg, preamplifier_gain=preamplifier_gain, ecg_rate_hz=ecg_rate_hz)
        if interference_v:
            _check_numbers(channel, ecg, interference_hz=interference_hz, interference_v=interference_v)

        scope_rng, vna_rng = np.random.default_rng(seed).spawn(2)
        self._wiring, self._faults = Wiring(channel, float(preamplifier_gain), current_sensor), Faults()
        self._wiring.interference_hz, self._wiring.interference_v = interference_hz, interference_v
        self._generator = _GENERATORS[generator](self._wiring, self._faults)
        self._scope = _SCOPES[scope](self._wiring, self._faults, scope_rng)
        with ExitStack() as stack:
            self._devices: dict[str, dict[str, Any]] = {
                "generator": _served(stack, self._generator, transport),
                "scope": _served(stack, self._scope, transport),
            }
            if current_sensor:
                place = {"channel": self._scope.current_channel, "sensor": current_sensor}
                self._devices["current_sense"] = place | _SENSORS[current_sensor]
                if self._scope.current_channel == 2:
                    self._devices["scope"]["trigger_channel"] = "ext"
            if terminal.AVAILABLE:
                analyzer = _VNAS[vna](self._wiring, vna_rng)
                converse = partial(Terminal.converse, answer=analyzer.answer, greeting=analyzer.GREETING)
                self._devices["vna"] = {"port": stack.enter_context(closing(Terminal(converse))).port}
            if terminal.AVAILABLE and ecg is not None:
                board = EcgBoard(np.array(ecg, float), ecg_rate_hz, ecg_timestamps, self._faults)
                port = stack.enter_context(closing(Terminal(board.run))).port
                self._devices["ecg_board"] = {"port": port, "sample_rate_hz": float(ecg_rate_hz)}
            control = stack.enter_context(closing(Listener(partial(serve_control, self._wiring))))
            self._devices["emulator"] = {"port": control.port}
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def bench_file(self) -> dict[str, Any]:
        """The contents of a bench file that reaches this bench."""
        return {
            "version": 1,
            "connected": "phantom",
            "series_ohm": self._wiring.channel.front_end.source_ohm - SOURCE_OHM,
            "preamplifier_gain": self._wiring.preamplifier_gain,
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
            return self._generator.output_on

    @property
    def played(self) -> Played:
        """What has left the generator so far."""
        with self._wiring.lock:
            return self._generator.played


def _served(stack: ExitStack, instrument: Instrument, transport: str) -> dict[str, Any]:
    serve = instrument.serve if transport == "socket" else partial(serve_vxi11, instrument)
    port = stack.enter_context(closing(Listener(serve))).port
    stack.callback(instrument.closing.set)
    return {
        "address": f"TCPIP::127.0.0.1::{port}::SOCKET" if transport == "socket" else f"TCPIP::127.0.0.1,{port}::INSTR"
    }


def _check_numbers(channel: Channel, ecg: Array | None, **positive: float) -> None:
    for name, value in positive.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} = {value} is not possible. Give a finite number above 0.")
    if channel.front_end.source_ohm < SOURCE_OHM:
        raise ValueError(
            f"front_end.source_ohm = {channel.front_end.source_ohm:g} is less than the generator's own "
            f"{SOURCE_OHM:g} ohm. Give that plus the series resistor."
        )
    if ecg is not None and (np.ndim(ecg) != 1 or not len(ecg)):
        raise ValueError(f"ecg has the shape {np.shape(ecg)}. Give one row of at least one sample.")


def serve_control(wiring: Wiring, client: Client) -> None:
    """Take one JSON object a line, to swap the body or move the cables."""
    while True:
        line, _ = client.until(_END)
        answer: dict[str, object] = {"ok": True}
        try:
            _obey(wiring, json.loads(line))
        except ValueError as error:
            answer = {"ok": False, "error": str(error)}
        client.send(json.dumps(answer).encode() + b"\n")


def _obey(wiring: Wiring, order: object) -> None:
    """Carry out the whole order or none of it."""
    if not (isinstance(order, dict) and order):
        raise ValueError('an order is a JSON object with "channel" or "wiring".')
    for key in order:
        check_choice("control", key, ("channel", "wiring"))
    wanted = order.get("channel", wiring.channel)
    channel = wiring.original_channel if wanted == "original" else Channel.model_validate(wanted)
    with wiring.lock:
        if "wiring" in order:
            wiring.rewire(order["wiring"])
        wiring.channel = channel
