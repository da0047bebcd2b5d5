"""The one seam between transmitter and receiver, and its simulated side."""

from collections.abc import Callable

import numpy as np
import scipy

from ..response import Response
from ..waveform import Array, Interpolator, Waveform, fast_length, phasor, tone

Medium = Callable[[Waveform], Waveform]
"""Takes the source's open-circuit volts, and returns the volts across the receiver's load.

Both are envelopes at the same carrier and nominal rate. What returns may be longer, and start at any time.
"""

_MAX_DELAY = 48  # samples


class SimulatedBody:
    """A response as a medium, with receiver noise, a clock offset, and a random delay and carrier phase."""

    def __init__(self, response: Response, rng: np.random.Generator) -> None:
        self._response, self._rng = response, rng

    def __call__(self, sent: Waveform) -> Waveform:
        front_end = self._response.front_end
        count = fast_length(len(sent.samples) + 2 * _MAX_DELAY)
        gain = self._response.on_bins("gain", sent, count)
        spectrum = scipy.fft.fft(sent.samples.astype(np.complex64, copy=False), count) * gain
        offset = front_end.clock_offset_ppm * 1e-6
        delay = _MAX_DELAY * self._rng.random()
        phase = self._rng.random()
        slip = offset * count / 2  # in samples, by the middle of the burst
        through = Interpolator(spectrum, origin=slip - delay, reach=abs(slip))
        received = through.evenly(-delay, 1 + offset, count)
        received *= tone(offset * sent.carrier_hz / sent.sample_rate_hz, count, phase)
        received += self._noise(count, front_end.noise_v_per_rthz**2 * sent.sample_rate_hz)
        return sent.with_samples(received)

    def _noise(self, count: int, power: float) -> Array:
        """Complex Gaussian noise has exponential power and uniform phase, which are quicker drawn than two normals."""
        size = np.sqrt(np.float32(power) * self._rng.standard_exponential(count, np.float32))
        return size * phasor(self._rng.random(count, np.float32))
