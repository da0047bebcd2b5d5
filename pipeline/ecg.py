"""The two types that the rest of the pipeline passes around, and a few helpers on them."""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class Ecg:
    """One lead, in millivolts where the source names a unit. NaN marks a gap."""

    samples: Array
    sample_rate_hz: float

    def __post_init__(self) -> None:
        # Single precision is far finer than any ECG converter, and halves a cohort's memory.
        samples = np.asarray(self.samples, dtype=np.float32)
        if samples.ndim != 1:
            raise ValueError(f"an ECG is one lead, but these samples have the shape {samples.shape}. Pick one.")
        if not 0 < self.sample_rate_hz < math.inf:
            raise ValueError(f"the sample rate must be above 0 Hz, not {self.sample_rate_hz}.")
        object.__setattr__(self, "samples", samples)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz

    @property
    def gaps(self) -> Array:
        """True at each missing sample."""
        return ~np.isfinite(self.samples)

    def with_samples(self, samples: Array) -> "Ecg":
        return Ecg(samples, self.sample_rate_hz)

    def between(self, start_s: float, end_s: float) -> "Ecg":
        """The segment from `start_s` up to, but not including, `end_s`."""
        start, end = (round(min(t, self.duration_s) * self.sample_rate_hz) for t in (start_s, end_s))
        return self.with_samples(self.samples[start:end])

    def bridged(self) -> Array:
        """The samples with each gap linearly interpolated, so that a filter can run over them."""
        gaps = self.gaps
        if not gaps.any():
            return self.samples
        if gaps.all():
            return np.zeros_like(self.samples)
        known = np.flatnonzero(~gaps)
        samples = self.samples.copy()
        samples[gaps] = np.interp(np.flatnonzero(gaps), known, self.samples[known])
        return samples

    def keeping_gaps(self, samples: Array) -> "Ecg":
        """An ECG of the processed `samples`, with this one's gaps put back."""
        return self.with_samples(np.where(self.gaps, np.float32(np.nan), samples))


@dataclass(frozen=True, eq=False)
class Recording:
    """An ECG and its subject. A person has the same `person` name in every database that holds their records."""

    ecg: Ecg
    person: str
    name: str
    date: datetime.date | None = None
    healthy: bool | None = None
    session: int | None = None  # where a database numbers a person's visits


def look_up(table: Mapping[str, T], name: str, kind: str) -> T:
    """The method called `name`, or an error that lists the names that exist."""
    if name not in table:
        raise ValueError(f"there is no {kind} called {name!r}. Choose from {', '.join(table)}.")
    return table[name]


def spread_out(rows: Array, most: int) -> Array:
    """At most `most` rows, evenly spaced from the first to the last."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def apply_to_all(method: Callable[[T], U], inputs: Sequence[T]) -> list[U]:
    """Apply a denoiser, a detector or a feature function to each input, as one batch where the method allows it.

    A method that is faster on batches has an attribute `many`, which maps a list of inputs to the list of outputs.
    """
    # functools.wraps copies `many` onto a wrapper, and calling that would bypass the wrapper.
    if hasattr(method, "many") and not hasattr(method, "__wrapped__"):
        return list(method.many(inputs)) if inputs else []
    return [method(one) for one in inputs]
