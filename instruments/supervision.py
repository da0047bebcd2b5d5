"""Hold a user's device to the protocol: each call returns in time, and gives a valid record or an InstrumentError."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..channel.waveform import Array
from .device import Capabilities, Input, ReadBack, Record
from .errors import InstrumentError, Worker

_NUMBERS, _METHODS = ("sample_rate_hz", "max_samples", "full_scale_v"), ("play", "off")
_FEWEST_SAMPLES = 1024
_ADJUSTABLE_BAND = 0.3  # of the sample rate. No output filter follows a clock that can be set, so leave more room
_FULL = 0.995  # of an input's range
_UNCALIBRATED = "The device {} is taken to be flat and true to its stated volts. Its own response counts as the body's."


class Supervised:
    """Makes a device with `factory`, and stands in for it.

    All calls are made on one thread of its own, so that one which hangs can be given up after `timeout_s`.
    """

    def __init__(self, name: str, factory: Callable[[], Any], timeout_s: float) -> None:
        self.label, self._timeout_s = f"the device {name}", timeout_s
        self._worker, self._has_deadlines = Worker(), bool(getattr(factory, "has_deadlines", False))
        self._device: Any = None
        try:
            self._device = self._call("its factory", factory, passed=ValueError)
        except BaseException:
            self._worker.close()
            raise
        self._played, self._ranges_v = np.zeros(1), dict[Input, float]()
        self.identities, self.assumptions = {"device": name}, [_UNCALIBRATED.format(name)]
        if hasattr(self._device, "set_rates"):
            self.relative_bandwidth = _ADJUSTABLE_BAND
        for option in fields(Capabilities):
            value, is_method = getattr(self._device, option.name, None), "Callable" in str(option.type)
            if value is not None and callable(value) == is_method:
                wrapper = getattr(self, f"_{option.name}", partial(self._call, option.name, value))
                setattr(self, option.name, wrapper if is_method else value)

    def check_members(self) -> None:
        device = self._device
        if missing := [name for name in (*_NUMBERS, *_METHODS) if not hasattr(device, name)]:
            raise ValueError(f"{self.label} has no {' and no '.join(missing)}. See docs/bench.md for what one needs.")
        for name in _NUMBERS:
            value, least = getattr(device, name), _FEWEST_SAMPLES * (name == "max_samples")
            if not (isinstance(value, Real) and value and least <= float(value) < math.inf):
                raise ValueError(f"{self.label} has {name} = {value!r}. Make it a number above {least}.")
        if (len(getattr(device, "input_ranges_v", ())) > 1) != hasattr(device, "set_range"):
            raise ValueError(f"{self.label} needs both set_range and several input_ranges_v, or neither.")

    @property
    def sample_rate_hz(self) -> float:
        return float(self._device.sample_rate_hz)

    @property
    def max_samples(self) -> int:
        return int(self._device.max_samples)

    @property
    def full_scale_v(self) -> float:
        return float(self._device.full_scale_v)

    def play(self, volts: Array) -> Record:
        self._played, duration_s = volts, len(volts) / self.sample_rate_hz
        result = self._call("play", self._device.play, volts.copy(), extra_s=3 * duration_s)
        return self._record("signal", result, duration_s)

    def off(self) -> None:
        self._call("off", self._device.off)

    def close(self, is_owned: bool) -> None:
        if is_owned and hasattr(self._device, "close"):
            with suppress(InstrumentError):  # its output is off by now
                self._call("close", self._device.close)
        self._worker.close()

    def _read_current(self) -> Record:
        result = self._call("read_current", self._device.read_current)
        return self._record("current", result, len(self._played) / self.sample_rate_hz)

    def _listen(self, duration_s: float) -> Record:
        self._played = np.zeros(1)
        result = self._call("listen", self._device.listen, duration_s, extra_s=3 * duration_s, passed=ValueError)
        return self._record("signal", result, duration_s)

    def _set_range(self, input: Input, peak_v: float) -> None:
        self._call("set_range", self._device.set_range, input, peak_v)
        self._ranges_v[input] = peak_v

    def _read_back(self) -> ReadBack:
        held = self._call("read_back", self._device.read_back)
        held = held if isinstance(held, ReadBack) else ReadBack(held, self.sample_rate_hz)
        return held._replace(volts=self._volts(held.volts))

    def _call(self, method: str, function: Any, *arguments: Any, extra_s: float = 0, passed: Any = ()) -> Any:
        """Errors of the `passed` kinds are the user's bad input, and no failure of the device."""
        seconds, call = self._timeout_s + extra_s, partial(function, *arguments)
        try:
            # A call that was given up may yet come to switch the output on, so it is followed by another `off`.
            return call() if self._has_deadlines else self._worker.call(seconds, call, self._off_at_last)
        except Exception as error:
            if isinstance(error, (InstrumentError, passed)):
                raise
            problem = f"raised {type(error).__name__} in {method}: {error}"
            if self._worker.has_given_up:
                problem = f"hung: {method} did not return in {seconds:.3g} s (timeout_s)"
            raise InstrumentError(f"{self.label} {problem}", fault="device") from error

    def _off_at_last(self) -> None:
        with suppress(Exception):
            self._device.off()

    def _volts(self, result: Any) -> Array:
        with suppress(TypeError, ValueError):
            if (volts := np.squeeze(result)).ndim == 1 and volts.dtype.kind in "fiu" and np.isfinite(volts).all():
                return volts.astype(np.float32)
        raise InstrumentError(f"{self.label} returned {repr(result)[:60]}, not a row of finite volts", fault="device")

    def _record(self, input: Input, result: Any, duration_s: float) -> Record:
        if not isinstance(result, Record):
            volts = self._volts(result)
            range_v = self._ranges_v.get(input, max(getattr(self, "input_ranges_v", ()), default=math.inf))
            clipped = np.abs(volts).max(initial=0) >= _FULL * range_v or _is_flat_topped(volts, self._played)
            result = Record(volts, 1.0, 0.0, self.sample_rate_hz, bool(clipped), {})
        if len(result.codes) < (needed := round(duration_s * result.sample_rate_hz)):
            problem = f"returned a short record, of {len(result.codes)} samples in place of {needed}"
            raise InstrumentError(f"{self.label} {problem}", fault="device")
        return result


def _is_flat_topped(volts: Array, played: Array) -> bool:
    """Clipping piles samples up on the highest or the lowest value, as neither a steady tone nor rounding does."""
    crests = np.count_nonzero(np.abs(played) > 0.99 * np.abs(played).max())
    counts = np.unique(volts, return_counts=True)[1]
    # With few distinct values, as in a faint record without noise, the end of the histogram says nothing.
    return len(counts) > 8 and any(
        counts[end] > 4 + 3 * max(crests, counts[inner]) for end, inner in ((0, 1), (-1, -2))
    )
