"""What impairs a link besides noise: the fading of a contact, and interference.

No measurements of a contact that settles and wanders were found, so its form is assumed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from ..description import Description
from ..waveform import Array, Waveform, tone

Fading = Callable[[Array], Array]
"""The factor on a link's gain, at places that are counted in the recording's samples."""

_WAVES = 4


class Contact(Description):
    """Both are losses against a firm contact, so neither can raise a current."""

    settle_db: float = Field(default=0.0, ge=0, le=60)  # at the first instant
    settle_s: float = Field(default=0.5, gt=0)  # the time constant
    wander_db: float = Field(default=0.0, ge=0, le=60)  # at the deepest
    wander_hz: float = Field(default=0.3, gt=0, le=100)  # at the fastest

    @property
    def changes(self) -> bool:
        return bool(self.settle_db or self.wander_db)

    def fading(self, sample_rate_hz: float, rng: np.random.Generator) -> Fading:
        """One touch. It wanders as a few sines at random frequencies in the octave under `wander_hz`."""
        frequencies_hz = self.wander_hz * rng.uniform(0.5, 1, _WAVES)
        phases = rng.uniform(0, 2 * np.pi, _WAVES)

        def factor(places: Array) -> Array:
            time_s = places / sample_rate_hz
            swing = np.sin(2 * np.pi * np.outer(time_s, frequencies_hz) + phases).mean(axis=1)
            loss_db = self.settle_db * np.exp(-time_s / self.settle_s) + self.wander_db * (1 + swing) / 2
            return 10 ** (-loss_db / 20)

        return factor


@dataclass(frozen=True, eq=False)
class Interference:
    """In volts across the receiver's load."""

    tones_hz: tuple[float, ...] = ()
    tone_v: float = 0.0  # rms, of each
    recorded: Array | None = None  # an envelope, at the carrier and the rate of the link's waveforms

    def added_to(self, received: Waveform, rng: np.random.Generator) -> Waveform:
        """Each tone has a random phase. The recording starts at a random place, and loops if it is too short."""
        samples, count = received.samples, len(received.samples)
        for tone_hz in self.tones_hz:
            cycles_per_sample = (tone_hz - received.carrier_hz) / received.sample_rate_hz
            phase = rng.random()
            if abs(cycles_per_sample) < 0.5:  # the receiver's filter is taken to remove any other
                samples = samples + np.float32(self.tone_v) * tone(cycles_per_sample, count, phase)
        if self.recorded is not None:
            spare = len(self.recorded) - count
            start = rng.integers(spare + 1 if spare >= 0 else len(self.recorded))
            samples = samples + self.recorded.take(start + np.arange(count), mode="wrap")
        return received.with_samples(samples)
