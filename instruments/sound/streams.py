"""An output and an input that stay open, and run only for a burst, since a busy program could not feed them."""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...channel.waveform import Array
from ..bench_file import SoundCardPort
from ..errors import InstrumentError, within
from .devices import Kind, Route, SoundDevice, accepted_rates_hz, find_device, library, route_of

log = logging.getLogger("galvanic")
_BUFFER_S = 0.08  # enough for a busy computer
_POLL_S = 0.01
_HUNG = "the sound card does not answer"
_OPEN: set["Streams"] = set()  # PortAudio would crash on calling a stream that was forgotten and freed


@dataclass(eq=False)
class Take:
    """One playing of some samples, and all that has been recorded since it began. 1 is full scale."""

    unplayed: Array
    blocks: list[Array] = field(default_factory=list)
    recorded: int = 0
    mishap: str = ""  # that PortAudio reported


class Streams:
    """They are two, so that output and input may be different cards."""

    def __init__(self, port: SoundCardPort, inputs: Sequence[int], timeout_s: float) -> None:
        self._port, self._timeout_s = port, timeout_s
        self._columns = [channel - 1 for channel in inputs]
        self._take: Take | None = None
        self._has_hung = False
        self._streams: dict[Kind, Any] = {}
        self.names: dict[Kind, str] = {}
        self._routes: dict[Kind, Route | None] = {}
        with contextlib.ExitStack() as self._opened:
            _OPEN.add(self)
            self._opened.callback(_OPEN.discard, self)
            self._open("output", find_device(port.output, "output"), port.output_channel)
            self._open("input", find_device(port.input, "input"), max(inputs))
            self._opened = self._opened.pop_all()

    @property
    def is_virtual(self) -> bool:
        """Whether both ends are a sound server's null sinks, with no card behind them."""
        return all(route and route.is_virtual for route in self._routes.values())

    def close(self) -> None:
        with contextlib.suppress(InstrumentError):
            self._ask(self._opened.close)

    def exchange(self, samples: Array, count: int) -> tuple[Array, str]:
        """Play the samples and record at least `count`, as (input, sample), with any mishap that was reported."""
        take = self._take = Take(samples[:0])
        try:
            self._ask(self._streams["input"].start)
            self._wait(take, 1)  # or the start of the burst could be missed
            take.unplayed = samples.astype(np.float32)
            self._ask(self._streams["output"].start)
            self._wait(take, count)
        finally:
            self.stop()
        return np.concatenate(take.blocks[:]).T, take.mishap

    def stop(self) -> None:
        self._take = None  # which is enough to silence a stream that no longer answers
        for stream in () if self._has_hung else self._streams.values():
            self._ask(stream.stop)

    def _wait(self, take: Take, count: int) -> None:
        deadline = time.monotonic() + count / self._port.sample_rate_hz + self._timeout_s
        while take.recorded < count or len(take.unplayed):
            if time.monotonic() > deadline:
                kind: Kind = "output" if len(take.unplayed) else "input"
                raise InstrumentError(f"the sound card's {kind} {self.names[kind]} has stopped", fault="device")
            time.sleep(_POLL_S)

    def _ask(self, call: Callable[[], object]) -> None:
        """PortAudio has no timeouts, and waits for ever on a sound server that hangs."""
        if self._has_hung:
            raise InstrumentError(_HUNG, fault="device")
        try:
            within(self._timeout_s, call)
        except TimeoutError:
            self._has_hung = True
            library()._initialized = 0  # or sounddevice would wait for it again when the program ends
            raise InstrumentError(_HUNG, fault="device") from None
        except library().PortAudioError as error:
            raise InstrumentError(f"the sound card failed: {error.args[0]}", fault="device") from None

    def _fill(self, block: Array, count: int, times: Any, status: Any) -> None:
        block.fill(0)
        if (take := self._take) and len(take.unplayed):
            piece, take.unplayed = take.unplayed[:count], take.unplayed[count:]
            block[: len(piece), self._port.output_channel - 1] = piece
            if status.output_underflow:
                take.mishap = "output ran out of samples"

    def _keep(self, block: Array, count: int, times: Any, status: Any) -> None:
        if take := self._take:
            take.blocks.append(block[:, self._columns])
            take.recorded += count
            if status.input_overflow:
                take.mishap = "input lost samples"

    def _open(self, kind: Kind, device: SoundDevice, highest_channel: int) -> None:
        # One channel alone would be copied to both of a pair, or be their mean.
        channels = min(max(highest_channel, 2), device.channels(kind))
        stream = self._started(kind, device, channels)
        route = route_of(kind, self._timeout_s) if device.system == "ALSA" and not device.is_direct else None
        self._routes[kind] = route
        self.names[kind] = f"{device.name} ({route.name if route else device.system})"
        if (available := route.channels if route else device.channels(kind)) < highest_channel:
            raise ValueError(
                f"the {kind} {self.names[kind]} has no channel {highest_channel}, only {available}. Choose another."
            )
        self._check_rate(kind, device, route)
        if available < channels:  # the server would mix them
            stream.close()
            stream = self._started(kind, device, available)
        stream.stop()
        self._streams[kind] = stream

    def _started(self, kind: Kind, device: SoundDevice, channels: int) -> Any:
        sounddevice, rate_hz = library(), self._port.sample_rate_hz
        callback: Callable[..., None] = self._fill if kind == "output" else self._keep
        try:
            stream = (sounddevice.OutputStream if kind == "output" else sounddevice.InputStream)(
                rate_hz, device=device.number, channels=channels, dtype="float32", latency=_BUFFER_S, callback=callback
            )
            self._opened.callback(stream.close)
            stream.start()
        except sounddevice.PortAudioError as error:
            if (rates_hz := accepted_rates_hz(device, kind, rate_hz)) and rate_hz not in rates_hz:
                raise ValueError(
                    f"the {kind} {device.name} does not run at {rate_hz} Hz. Set sound_card.sample_rate_hz to one of "
                    f"{', '.join(map(str, rates_hz))}."
                ) from None
            raise InstrumentError(
                f"the sound card's {kind} {device.name} does not open: {error.args[0]}", fault="device"
            ) from None
        return stream

    def _check_rate(self, kind: Kind, device: SoundDevice, route: Route | None) -> None:
        if device.is_direct:
            return
        if device.system == "ALSA" and not route:
            log.warning(
                "whether the system resamples the %s %s cannot be told. Choose a device with hw: in its name, or "
                "install pactl (in pulseaudio-utils)",
                *(kind, device.name),
            )
            return
        true_hz = route.rate_hz if route else round(device.default_rate_hz)
        if true_hz != self._port.sample_rate_hz:
            raise ValueError(
                f"the {kind} {self.names[kind]} runs at {true_hz} Hz, so the system would resample "
                f"{self._port.sample_rate_hz} Hz. Set sound_card.sample_rate_hz = {true_hz}, or change the device's "
                "rate in the system's sound settings."
            )
