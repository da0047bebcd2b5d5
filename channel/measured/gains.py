"""A gain that was measured without impedances, and what must be assumed to make a channel of it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..response import Response
from ..terminals import FrontEnd
from ..waveform import Array

if TYPE_CHECKING:
    from ..solver.models import Channel

MINIMUM_PHASE = "The phase is the least that the gain allows (minimum phase), since none was measured."
_STEP, _REACH = 0.01, 12.0  # in the natural logarithm of frequency
_PORT_POINTS = 60


@dataclass(frozen=True, eq=False)
class MeasuredGain:
    """Volts across one set-up's load over its source's open-circuit volts. Real where no phase was measured."""

    frequency_hz: Array
    gain: Array
    assumptions: tuple[str, ...] = ()

    def response(self, like: "Channel", measured_with: FrontEnd | None = None) -> Response:
        """The response between the source and load of `like`, whose body lends its pads' impedances.

        `measured_with` has the set-up's own source and load. Without it they are taken to be those of `like`.
        """
        set_up = measured_with or like.front_end
        has_phase = np.iscomplexobj(self.gain)
        gain = self.gain if has_phase else self.gain * np.exp(1j * minimum_phase_rad(self.frequency_hz, self.gain))
        low_hz, high_hz = np.clip(self.frequency_hz[[0, -1]], *like.band)
        modelled_hz = np.unique(np.geomspace(low_hz, high_hz, _PORT_POINTS).clip(low_hz, high_hz))
        model = like.changed({"model": "network"}).response(modelled_hz)
        measured = replace(model.at(self.frequency_hz), front_end=set_up).with_gain(gain)
        load = f"{set_up.load_ohm:,.7g} ohm beside {set_up.load_pf:g} pF"
        terminals = f"The gain was measured from a source of {round(set_up.source_ohm, 3):g} ohm into {load}"
        terminals += ", as stated." if measured_with else ", like the link's own, since no others are named."
        assumptions = (*self.assumptions, *[MINIMUM_PHASE] * (not has_phase), terminals, *measured.assumptions)
        return replace(measured, front_end=like.front_end, assumptions=assumptions)


def minimum_phase_rad(frequency_hz: Array, gain: Array) -> Array:
    """Bode's gain-phase relation: the slope of the gain on log axes, weighted by ln coth of half the distance.

    Beyond each end, the gain is taken to keep the slope of its last half octave.
    """
    position, level = np.log(frequency_hz), np.log(np.abs(gain))
    grid = np.arange(position[0], position[-1] + _STEP, _STEP)
    slopes = np.diff(np.interp(grid, position, level))[:-1] / _STEP
    if not len(slopes):
        return np.zeros(len(gain))
    end, reach = round(math.log(2) / 2 / _STEP), round(_REACH / _STEP)
    slopes = np.pad(slopes, reach, constant_values=(slopes[:end].mean(), slopes[-end:].mean()))
    side = -np.log(np.tanh(_STEP * np.arange(1, reach + 1) / 2)) * _STEP / math.pi
    weights = np.concatenate([side[::-1], [math.pi / 2 - 2 * side.sum()], side])  # a slope of 1 turns by 90 degrees
    phase = np.convolve(slopes, weights, "valid")
    return np.interp(position, grid[: len(phase)] + _STEP / 2, phase)
