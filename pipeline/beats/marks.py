"""Fiducial marks on a batch of signals of one length and rate, so that each step is vectorized over all their beats."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from ..ecg import Array
from ..filters import interpolate

QRS_S = 0.06  # from a complex's peak to either end


@dataclass(frozen=True, eq=False)
class Marks:
    """The time of each mark and the row of its signal, sorted by row."""

    rows: Array
    times_s: Array
    signals: int
    rate_hz: float

    @classmethod
    def of(cls, times_s: Sequence[Array], rate_hz: float) -> Self:
        """Join the times of each signal's marks."""
        rows = np.repeat(np.arange(len(times_s)), [len(own) for own in times_s])
        return cls(rows, np.concatenate(times_s), len(times_s), rate_hz)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Array) -> "Marks":
        return Marks(self.rows[chosen], self.times_s[chosen], self.signals, self.rate_hz)

    @cached_property
    def counts(self) -> Array:
        """The number of marks on each signal."""
        return np.bincount(self.rows, minlength=self.signals)

    @property
    def nearest_samples(self) -> Array:
        return np.rint(self.times_s * self.rate_hz).astype(np.intp)

    def by_signal(self, values: Array) -> list[Array]:
        """Split `values`, which has a row for each mark, into an array for each signal."""
        return [values[start:end] for start, end in pairwise([0, *np.cumsum(self.counts).tolist()])]

    def samples_around(self, signals: Array, reach: int) -> Array:
        """The samples within `reach` of each mark, as (mark, sample). End samples repeat beyond the ends."""
        indices = (self.nearest_samples[:, None] + np.arange(-reach, reach + 1)).clip(0, signals.shape[1] - 1)
        return signals.take(indices + signals.shape[1] * self.rows[:, None])

    def windows(self, signals: Array, reach_s: float, rate_hz: float) -> Array:
        """A window about each mark's exact time, interpolated at `rate_hz`."""
        offsets_s = np.arange(-round(reach_s * rate_hz), round(reach_s * rate_hz)) / rate_hz
        return interpolate(signals, (self.times_s[:, None] + offsets_s) * self.rate_hz, self.rows)


def standardized(windows: Array) -> Array:
    """Each row scaled to zero mean and unit variance."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.sqrt(np.mean(centred**2, axis=-1, keepdims=True)), 1e-20)
