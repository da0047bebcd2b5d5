"""Correct the sweeps of an analyzer that measures one way, by what it gave for four known standards."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...channel.waveform import Array
from ..drivers.nanovna import Sweep

if TYPE_CHECKING:
    import skrf

_LEAST_THROUGH = 0.01
_LEAST_CONTRAST = 0.2  # of the reflections of any two standards, beside that of the two that differ most


@dataclass(frozen=True)
class Standards:
    """The load's sweep also shows what leaks from one port to the other inside the analyzer."""

    open: Sweep
    short: Sweep
    load: Sweep
    through: Sweep

    def check(self) -> None:
        """A standard that was left out or left on would give a calibration that is silently wrong."""
        if np.abs(self.through.s21).min() < _LEAST_THROUGH:
            raise RuntimeError(
                "the through passes under -40 dB, so it cannot calibrate. Check the cables and try again."
            )
        reflections = np.array([self.open.s11, self.short.s11, self.load.s11])
        contrasts = np.abs(reflections - np.roll(reflections, 1, axis=0))
        open_to_short = contrasts[1]
        is_in_order = (open_to_short >= contrasts.max(axis=0)) & (
            contrasts.min(axis=0) > _LEAST_CONTRAST * open_to_short
        )
        if not is_in_order.all() or open_to_short.min() < _LEAST_THROUGH:
            raise RuntimeError(
                "the open, the short and the load do not reflect as they should, so they cannot calibrate. "
                "Check that each was fitted when it was asked for, and try again."
            )


def corrected(standards: Standards, forward: Sweep, reverse: Sweep) -> Array:
    """The S-parameters, as (frequency, 2, 2), of a two-port that was swept one way and then the other."""
    from skrf.calibration import TwelveTerm

    def ideal(s11: float, s21: float) -> "skrf.Network":
        ones = np.ones(len(forward.frequency_hz), complex)
        sweep = Sweep(forward.frequency_hz, s11 * ones, s21 * ones)
        return _network(sweep, sweep)

    # Turning the two-port round is the same as having a second analyzer with the same errors.
    sweeps = (standards.open, standards.short, standards.load, standards.through)
    calibration = TwelveTerm(
        measured=[_network(sweep, sweep) for sweep in sweeps],
        ideals=[ideal(1, 0), ideal(-1, 0), ideal(0, 0), ideal(0, 1)],
        n_thrus=1,
        isolation=_network(standards.load, standards.load),
    )
    return calibration.apply_cal(_network(forward, reverse)).s


def _network(forward: Sweep, reverse: Sweep) -> "skrf.Network":
    import skrf

    s = np.array([[forward.s11, reverse.s21], [forward.s21, reverse.s11]]).transpose(2, 0, 1)
    return skrf.Network(frequency=skrf.Frequency.from_f(forward.frequency_hz, unit="Hz"), s=s)
