"""Judge the current that really flowed, and stop the bench if it was too much.

The interlock judges a burst beforehand, and has to trust the bench file. This sees a burst only afterwards, and
needs to trust nothing but the current sensor.
"""

import logging

import numpy as np
from scipy import fft

from ...channel import Exposure, Waveform, judge_current
from ...channel.limits import TOTAL_LIMIT_MA
from ...channel.waveform import Array, fast_length, resampled
from ..bench_file import BenchFile
from ..capture.alignment import energy_band
from ..device import Record
from ..errors import UnsafeError

log = logging.getLogger("galvanic")
_BAND_BINS = 32
_ABOVE_NOISE = 3.5  # in power. Noise alone gets there in fewer than one band in a billion
_HUM_HZ = 2e3  # below it, a sensor's drift and the mains that it picks up could pass for current
_TOLERANCE = 1.25  # for the errors of a resistor, a sensor, a generator and a scope together


def worst_case(bench: BenchFile, volts: Waveform) -> Exposure:
    """The current of the source's open-circuit volts, were the body a short circuit."""
    return judge_current(volts.with_samples(volts.samples / bench.source_ohm))


class CurrentGuard:
    """Once it has refused a current, it refuses everything."""

    def __init__(self, file: BenchFile) -> None:
        self._file = file
        self._refusal = ""
        self._warned = False

    def check_not_stopped(self) -> None:
        if self._refusal:
            raise UnsafeError(f"this bench has stopped, because {self._refusal}", "Nothing more was sent.")

    def judge(self, current: Record, played: Waveform, may_be_stale: bool = False) -> None:
        """A clipped record shows less than flowed, so it can fail here but is not cleared by passing.

        A record that may be an earlier burst's is held to the limits, and not to what was played.
        """
        file = self._file
        flowed = measured_exposure(current, played)
        # An input's offset cannot be told from a direct current, which the series capacitors have to block.
        shares = {kind: share for kind, share in flowed.shares.items() if kind != "DC"}
        kind = max(shares, key=shares.__getitem__)
        times_limit = shares[kind] * TOTAL_LIMIT_MA / file.current_limit_ma
        measured = f"the measured current was {'at least ' * current.clipped}{flowed.rms_ma:.3g} mA"
        remedy = f"Check that the series resistor has the declared {file.series_ohm:g} ohm, and check [current_sense]."
        if not times_limit <= 1:
            self._stop(f"{measured}, {times_limit:.3g} times the limit ({kind}) for this {file.connected}. {remedy}")

        most_ma = worst_case(file, played).rms_ma
        if flowed.rms_ma > _TOLERANCE * most_ma and not may_be_stale:
            impossible = f"{measured}, though the declared resistance lets only {most_ma:.3g} mA pass. {remedy}"
            if file.connected == "person":
                self._stop(impossible)
            if not self._warned:
                log.warning("%s", impossible)
            self._warned = True

    def require_unclipped(self, clipped: bool) -> None:
        """For a burst's last record, when no wider range is left to try."""
        if clipped:
            self._stop("the measured current clips, so it cannot be judged. Use a less sensitive current sensor.")

    def _stop(self, reason: str) -> None:
        self._refusal = reason
        raise UnsafeError(reason, "The output is off.")


def measured_exposure(current: Record, played: Waveform) -> Exposure:
    """The current of one burst as the limits see it, without the input's offset and noise."""
    record = current.volts()
    amperes = record.samples - record.samples.mean()
    burst = _loudest(amperes, round(_active_s(played) * record.sample_rate_hz))
    band, rate_hz = energy_band(played, 0.01), record.sample_rate_hz
    if band.high_hz > 3 / 8 * rate_hz:  # oversample, so that some bands are empty
        burst, rate_hz = resampled(burst, 2).real, 2 * rate_hz
    return judge_current(_without_noise(Waveform(burst, rate_hz), min(_HUM_HZ, band.low_hz / 4)))


def _active_s(played: Waveform) -> float:
    size = np.abs(played.samples)
    active = np.flatnonzero(size >= 0.01 * size.max())
    return float(active[-1] - active[0] + 1) / played.sample_rate_hz


def _loudest(samples: Array, count: int) -> Array:
    """The `count` samples in a row that hold the most energy. The rest of a record would dilute its rms."""
    count = min(max(count, 2), len(samples))
    energy = np.append(0, np.cumsum(samples**2, dtype=float))
    start = int(np.argmax(energy[count:] - energy[:-count]))
    return samples[start : start + count]


def _without_noise(current: Waveform, lowest_hz: float) -> Waveform:
    """Keep the bands that stand above the noise, whatever they hold: the generator may have played anything."""
    count = 2 * _BAND_BINS * fast_length(-(-len(current.samples) // (2 * _BAND_BINS)))
    spectrum = fft.rfft(current.samples, count)[:-1]
    spectrum[: int(np.ceil(lowest_hz / current.sample_rate_hz * count))] = 0
    bands = spectrum.reshape(-1, _BAND_BINS)
    if len(bands) < 8:  # too few to tell signal from noise, so all of it counts
        return current.with_samples(fft.irfft(spectrum, count)[: len(current.samples)])

    power = np.mean(np.abs(bands) ** 2, axis=1)
    noise = np.quantile(power, 0.25)  # a record is sampled fast enough to leave most bands empty
    kept = power > _ABOVE_NOISE * noise
    bands[~kept] = 0
    bands[kept] *= np.sqrt(1 - 2 * noise / power[kept])[:, None]

    # Some scopes sample a thousand times faster than is needed, which would only take time.
    highest_bin = _BAND_BINS * (1 + np.flatnonzero(kept).max(initial=0))
    fewer = min(count, fast_length(8 * int(highest_bin)))
    samples = fft.irfft(spectrum, fewer) * (fewer / count)
    return Waveform(samples[: -(-len(current.samples) * fewer // count)], current.sample_rate_hz * fewer / count)
