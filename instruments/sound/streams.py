"""An output and an input that stay open, and run only for a burst, since a busy program could not feed them."""

import contextlib
import ctypes
import logging
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...channel.waveform import Array
from ..bench_file import SoundCardPort
from ..errors import InstrumentError, Worker
from .devices import Kind, Route, SoundDevice, accepted_rates_hz, find_device, library, mixer_rate_hz, route_of

log = logging.getLogger("galvanic")
T = TypeVar("T")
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
    """They are two, so that output and input may be different cards. ASIO allows only one, which does both."""

    def __init__(self, port: SoundCardPort, inputs: Sequence[int], timeout_s: float) -> None:
        self._port, self._timeout_s = port, timeout_s
        self._columns = [channel - 1 for channel in inputs]
        self._take: Take | None = None
        self._worker, self._has_hung = Worker(_initialize_com), False
        self._streams: dict[Kind, Any] = {}
        self.names: dict[Kind, str] = {}
        self._routes: dict[Kind, Route | None] = {}
        with contextlib.ExitStack() as self._opened:
            _OPEN.add(self)
            self._opened.callback(_OPEN.discard, self)
            self._opened.callback(self._worker.close)
            output, input = find_device(port.output, "output"), find_device(port.input, "input")
            if output.system == input.system == "ASIO":
                self._open_duplex(output, input, port.output_channel, max(inputs))
            else:
                self._open("output", output, port.output_channel)
                self._open("input", input, max(inputs))
            self._opened = self._opened.pop_all()

    @property
    def is_virtual(self) -> bool:
        """Whether both ends are a sound server's null sinks, with no card behind them."""
        return all(route and route.is_virtual for route in self._routes.values())

    def close(self) -> None:
        with contextlib.suppress(InstrumentError):
            self._opened.close()

    def exchange(self, samples: Array, count: int) -> tuple[Array, str]:
        """Play the samples and record at least `count`, as (input, sample), with any mishap that was reported."""
        take = self._take = Take(samples[:0])
        try:
            self._ask(self._streams["input"].start)
            self._wait(take, 1)  # or the start of the burst could be missed
            take.unplayed = samples.astype(np.float32)
            if "output" in self._streams:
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

    def _ask(self, call: Callable[[], T], failing: str = "") -> T:
        """PortAudio has no timeouts, and waits for ever on a sound server that hangs."""
        if self._has_hung:
            raise InstrumentError(_HUNG, fault="device")
        try:
            return self._worker.call(self._timeout_s, call)
        except TimeoutError:
            self._has_hung = True
            library()._initialized = 0  # or sounddevice would wait for it again when the program ends
            raise InstrumentError(_HUNG, fault="device") from None
        except library().PortAudioError as error:
            raise InstrumentError(f"the sound card{failing or ' failed'}: {error.args[0]}", fault="device") from None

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

    def _fill_and_keep(self, recorded: Array, played: Array, count: int, times: Any, status: Any) -> None:
        self._keep(recorded, count, times, status)
        self._fill(played, count, times, status)

    def _open(self, kind: Kind, device: SoundDevice, highest_channel: int) -> None:
        # One channel alone would be copied to both of a pair, or be their mean.
        channels = min(max(highest_channel, 2), device.channels(kind))
        stream_type = library().OutputStream if kind == "output" else library().InputStream
        new = partial(stream_type, device=device.number, callback=self._fill if kind == "output" else self._keep)
        stream = self._started(kind, device, partial(new, channels=channels))
        route = route_of(kind, self._timeout_s) if device.system == "ALSA" and not device.is_direct else None
        available = self._take_note(kind, device, route, highest_channel)
        if available < channels:  # the server would mix them
            self._ask(stream.close)
            stream = self._started(kind, device, partial(new, channels=available))
        self._ask(stream.stop)
        self._streams[kind] = stream

    def _open_duplex(self, output: SoundDevice, input: SoundDevice, output_channel: int, input_channel: int) -> None:
        if output != input:
            raise ValueError("ASIO runs one card at a time. Name the same one as output and input, or use WASAPI.")
        self._take_note("output", output, None, output_channel)
        self._take_note("input", input, None, input_channel)
        channels = input_channel, output_channel
        new = partial(library().Stream, device=output.number, channels=channels, callback=self._fill_and_keep)
        self._streams["input"] = self._started("output", output, new)
        self.stop()

    def _started(self, kind: Kind, device: SoundDevice, new: Callable[..., Any]) -> Any:
        rate_hz, failing = self._port.sample_rate_hz, f"'s {kind} {device.title} does not open"
        try:
            stream = self._ask(partial(new, rate_hz, dtype="float32", latency=_BUFFER_S), failing)
            self._opened.callback(self._ask, stream.close)
            self._ask(stream.start, failing)
        except InstrumentError:
            if (rates_hz := self._ask(partial(accepted_rates_hz, device, kind, rate_hz))) and rate_hz not in rates_hz:
                raise ValueError(
                    f"the {kind} {device.title} does not run at {rate_hz} Hz. Set sound_card.sample_rate_hz to one of "
                    f"{', '.join(map(str, rates_hz))}, or change the device's rate in the system's sound settings."
                ) from None
            raise
        return stream

    def _take_note(self, kind: Kind, device: SoundDevice, route: Route | None, highest_channel: int) -> int:
        """Name the device, refuse it if it lacks the channel or would be resampled, and count its channels."""
        self._routes[kind] = route
        name = self.names[kind] = f"{device.name} ({route.name if route else device.system})"
        if (available := route.channels if route else device.channels(kind)) < highest_channel:
            raise ValueError(f"the {kind} {name} has no channel {highest_channel}, only {available}. Choose another.")
        if not device.is_direct:
            _check_rate(f"the {kind} {name}", self._port.sample_rate_hz, device, kind, route)
        return available


def _check_rate(name: str, wanted_hz: int, device: SoundDevice, kind: Kind, route: Route | None) -> None:
    if route and route.graph_hz and route.graph_hz < wanted_hz:
        raise ValueError(
            f"{name} passes through PipeWire's graph, which runs at {route.graph_hz} Hz and would resample {wanted_hz} "
            f"Hz. Run pw-metadata -n settings 0 clock.force-rate {wanted_hz}, or set sound_card.sample_rate_hz = "
            f"{route.graph_hz}."
        )
    true_hz = route.rate_hz if route else None if device.system == "ALSA" else mixer_rate_hz(device, kind)
    if true_hz is None:
        remedy = "one with hw: in its name, or install pactl (in pulseaudio-utils)"
        remedy = remedy if device.system == "ALSA" else "it under WASAPI, WDM-KS or ASIO"
        log.warning("whether the system resamples %s cannot be told. Choose %s", name, remedy)
    elif true_hz != wanted_hz:
        raise ValueError(
            f"{name} runs at {true_hz} Hz, so the system would resample {wanted_hz} Hz. Set "
            f"sound_card.sample_rate_hz = {true_hz}, or change the device's rate in the system's sound settings."
        )


def _initialize_com() -> None:
    """WASAPI and ASIO need COM on the thread that calls PortAudio."""
    if sys.platform == "win32":
        ctypes.windll.ole32.CoInitialize(None)
