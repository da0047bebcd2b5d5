"""What the three generators share: two outputs, bursts, level limits, and a record of what was played."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...channel.waveform import Array
from .faults import Faults
from .instrument import Instrument
from .output import HIGHEST_VPP, LOWEST_VPP, Output
from .signals import Playback
from .wiring import Wiring

_REMEMBERED = 1000
_NEGLIGIBLE_V = 1e-3  # over half a step of the coarsest DAC, whose middle lies between two codes


@dataclass(frozen=True)
class Play:
    """Open-circuit volts that left an output. A `level` is a steady voltage between bursts.

    Only a `burst` ends by itself; the others have an infinite duration. Bursts that repeat on the
    generator's own trigger are a `free-run`.
    """

    kind: Literal["burst", "free-run", "level"]
    rms_v: float
    peak_v: float
    duration_s: float
    output: int


@dataclass(frozen=True)
class Played:
    count: int
    recent: tuple[Play, ...]  # the last thousand, oldest first


class PlayLog:
    def __init__(self) -> None:
        self._plays: deque[Play] = deque(maxlen=_REMEMBERED)
        self._count = 0

    @property
    def played(self) -> Played:
        return Played(self._count, tuple(self._plays))

    def add(self, playback: Playback, output: int) -> Play:
        play = _summary(playback, output)
        if play.kind != "level" or play.peak_v > _NEGLIGIBLE_V:
            self._plays.append(play)
            self._count += 1
        return play


class Generator(Instrument):
    """A burst takes no time here. That an output which is off gives no sync either is a guess."""

    channels: dict[int, Output]

    def __init__(self, wiring: Wiring, faults: Faults) -> None:
        self.log = PlayLog()
        self._settled: dict[int, Output] = {}
        super().__init__(wiring, faults)

    @property
    def output_on(self) -> bool:
        return any(output.on for output in self.channels.values())

    def sync(self, output: Output) -> int:
        """The sign of the edge on the cable to the scope, or 0 for none."""
        return output.sync * (-1 if output.sync_inverted else 1)

    def admits(self) -> bool:
        return not (self.output_on and self.faults.strikes("generator-lost"))

    def stalls(self) -> bool:
        return self.faults.strikes("stall")

    def settle(self) -> None:
        for index, output in self.channels.items():
            if output == (before := self._settled.get(index)):
                continue
            newly = _bursts_samples(output) and not (before and _bursts_samples(before))
            if newly and self.faults.strikes("no-burst"):
                output.mode = ""
            self._settled[index] = replace(output)
            self._emit(index, output.playback(self.sync(output)))

    def received(self, codes: Array) -> Array | None:
        """What the faults leave of an upload's codes, which may be nothing."""
        if self.faults.strikes("stale-upload"):
            return None
        if self.faults.strikes("cut-upload"):
            codes = codes[: len(codes) // 2]
        return codes.astype("<i2").byteswap() if self.faults.strikes("garbled-upload") else codes

    def trigger(self, index: int) -> None:
        output = self.channels[index]
        if output.on and output.awaits_bus:
            self._emit(index, output.playback(self.sync(output), triggered=True))

    def set_amplitude(self, output: Output, amplitude: float, unit: str = "VPP") -> None:
        emf_vpp = output.emf_vpp_of(amplitude, unit) * (0.5 if self.faults.strikes("silent-clamp") else 1)
        output.emf_vpp = self.limited(emf_vpp, LOWEST_VPP, HIGHEST_VPP - 2 * abs(output.emf_offset_v))

    def set_offset(self, output: Output, offset_v: float) -> None:
        room_v = (HIGHEST_VPP - (LOWEST_VPP if output.function == "DC" else output.emf_vpp)) / 2
        output.emf_offset_v = self.limited(offset_v / output.shown, -room_v, room_v)

    def set_level(self, output: Output, sign: int, level_v: float) -> None:
        """Move the high level (sign 1) or the low level (-1), and leave the other where it is."""
        other_v = self.level_v(output, -sign)
        output.emf_offset_v = 0
        self.set_amplitude(output, sign * (level_v - other_v))
        self.set_offset(output, other_v + sign * output.amplitude("VPP") / 2)

    def level_v(self, output: Output, sign: int) -> float:
        return (output.emf_offset_v + sign * output.emf_vpp / 2) * output.shown

    def _emit(self, index: int, playback: Playback) -> None:
        play = self.log.add(playback, index)
        if index == 1:
            (self.wiring.watcher if play.kind == "burst" else self.wiring.hold)(playback)


def _bursts_samples(output: Output) -> bool:
    return output.mode == "BURST" and output.plays_samples


def _summary(playback: Playback, index: int) -> Play:
    if not playback.cycles:
        return Play("level", abs(playback.idle_v), abs(playback.idle_v), math.inf, index)
    rms_v = math.sqrt(np.mean(np.square(playback.volts), dtype=float))
    peak_v = max(float(np.abs(playback.volts).max()), abs(playback.idle_v))
    if math.isinf(playback.cycles) or math.isfinite(playback.repeat_s):
        return Play("free-run", rms_v, peak_v, math.inf, index)
    return Play("burst", rms_v, peak_v, playback.duration_s, index)
