"""How well a link did. This is the testbed's bookkeeping: it compares with what was sent, as no receiver can."""

import math
from dataclasses import dataclass

import numpy as np

from ..waveform import Array, energy

_TAPS, _FITTED_SYMBOLS = 17, 400
_WINDOWS = np.arange(_FITTED_SYMBOLS)[:, None] + np.arange(_TAPS)


@dataclass(frozen=True)
class Quality:
    """Counts and sums, so that the qualities of bursts add up to that of a run."""

    frames: int = 0
    lost_frames: int = 0
    bits: int = 0
    bit_errors: float = 0.0
    locked_bursts: int = 0
    # Sums over the locked bursts, of each one's own figure:
    error_power: float = 0.0  # relative to the payload's
    noise_power: float = 0.0  # relative to the whole burst's
    gain: float = 0.0

    def __add__(self, other: "Quality") -> "Quality":
        return Quality(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def ber(self) -> float:
        """Before the CRC. A burst that was never found counts as guessed, with half its bits wrong."""
        return self.bit_errors / self.bits if self.bits else math.nan

    @property
    def frame_loss_pct(self) -> float:
        return 100 * self.lost_frames / self.frames if self.frames else math.nan

    @property
    def evm_pct(self) -> float:
        """The rms error of the payload's symbols: noise and distortion together."""
        return 100 * math.sqrt(self._mean(self.error_power))

    @property
    def snr_db(self) -> float:
        """Symbol energy over noise density, with linear distortion left out."""
        return -10 * math.log10(self._mean(self.noise_power) + 1e-30)

    @property
    def gain_db(self) -> float:
        """The channel's gain at the carrier, as measured through the link."""
        return 20 * math.log10(self._mean(self.gain) + 1e-30)

    def _mean(self, total: float) -> float:
        return total / self.locked_bursts if self.locked_bursts else math.nan


def fit_filter(sent: Array, received: Array) -> tuple[complex, float]:
    """Fit a short filter from the sent symbols to the received: its gain at the carrier, and the noise left."""
    count = min(len(sent) - _TAPS + 1, _FITTED_SYMBOLS)
    rows = sent[: count + _TAPS - 1].astype(complex).take(_WINDOWS[:count])
    wanted = received[_TAPS // 2 :][:count]
    adjoint = rows.conj().T
    taps = np.linalg.solve(adjoint @ rows, adjoint @ wanted)
    noise = energy(wanted - rows @ taps) / (count - _TAPS)
    return complex(taps.sum()), noise * len(sent) / energy(sent)
