"""What reaches the receiver from elsewhere than the transmitter."""

from dataclasses import dataclass

import numpy as np

from ..waveform import Array, Waveform, tone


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
