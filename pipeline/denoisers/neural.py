"""Run a trained network on continuous ECG of any length, sample rate and unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, islice
from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..ecg import Array, Ecg
from ..filters import apply_to_rows, high_pass, resample, to_rate
from ..weights import WeightsFile, current_weights

if TYPE_CHECKING:
    from torch import nn

# Far enough under the 0.5 Hz at which ECG is scored that the two filters do not add up.
WANDER_HZ = 0.33
WINDOW_S, _OVERLAP_S = 10.0, 1.0
BATCH = 16  # windows; more would not stay in the CPU's cache
STRIDE = 32  # every network here takes multiples of this many samples
# FERST's code layer keeps one value in 32. At 1 kHz that leaves about 25 for a beat, near the 35 of its images.
NETWORK_RATES_HZ = {"unet": 250.0, "ferst": 1000.0, "lanld": 360.0}

_BLOCK_S, _FEWEST_BLOCKS = 0.1, 15  # longer than the pause between two beats
_FLAT = 0.01  # of a QRS complex's swing. It is not 0, since a flat line arrives with the link's noise on it
_WIDE_SHARE = 0.02  # of the blocks. More than these hold a QRS complex, and an artifact seldom fills as many


def new_network(name: str) -> "nn.Module":
    from .published import Autoencoder, Lanld
    from .unet import UNet

    return Autoencoder(kernel=3) if name == "ferst-k3" else {"unet": UNet, "ferst": Autoencoder, "lanld": Lanld}[name]()


@dataclass(frozen=True)
class NeuralDenoiser:
    """The network takes windows of 10 s at its own rate, high-passed and scaled to unit power."""

    name: str

    def __call__(self, ecg: Ecg) -> Ecg:
        return self.many([ecg])[0] if len(ecg.samples) else ecg

    def many(self, ecgs: Sequence[Ecg]) -> list[Ecg]:
        """Denoise a batch, which is faster than one ECG at a time.

        Flat segments are skipped, since the network would take them for the noise floor and so remove no noise.
        """
        spans = [active_segments(ecg) for ecg in ecgs]
        segments = [ecg.with_samples(ecg.samples[span]) for ecg, own in zip(ecgs, spans, strict=True) for span in own]
        denoised, outputs = iter(self._denoised(segments)), []
        for ecg, own in zip(ecgs, spans, strict=True):
            samples = np.zeros_like(ecg.samples)
            for span in own:
                samples[span] = next(denoised)
            outputs.append(ecg.keeping_gaps(samples))
        return outputs

    def _denoised(self, ecgs: Sequence[Ecg]) -> list[Array]:
        rate_hz = NETWORK_RATES_HZ[self.name]
        size, overlap = round(WINDOW_S * rate_hz), round(_OVERLAP_S * rate_hz)
        inputs = apply_to_rows(lambda rows, own_hz: high_pass(to_rate(rows, own_hz, rate_hz), rate_hz, WANDER_HZ), ecgs)
        spans = [_windows(len(samples), size, overlap) for samples in inputs]
        outputs = self._inferred(samples[span] for samples, own in zip(inputs, spans, strict=True) for span in own)
        denoised: list[Array] = []
        for (count, _), group in groupby(zip(ecgs, spans, strict=True), lambda pair: (len(pair[0].samples), pair[1])):
            denoised.extend(resample(np.array([_overlap_added(outputs, own, overlap) for _, own in group]), count))
        return denoised

    def _inferred(self, windows: Iterator[Array]) -> Iterator[Array]:
        from ..networks import infer

        network = _trained(self.name, current_weights(self.name))
        for size, group in groupby(windows, len):
            while len(rows := np.array(list(islice(group, BATCH)))):
                scales = rows.std(axis=1, keepdims=True)
                padded = np.pad(rows / np.where(scales, scales, 1), [(0, 0), (0, -size % STRIDE)], mode="symmetric")
                yield from scales * infer(network, padded)[:, :size]


def _windows(count: int, size: int, overlap: int) -> list[slice]:
    if count <= size + overlap:
        return [slice(0, count)]
    return [slice(start, start + size) for start in [*range(0, count - size, size - overlap), count - size]]


def _overlap_added(outputs: Iterator[Array], spans: list[slice], overlap: int) -> Array:
    """Cross-fade the next window of `outputs` into each span, since a window's edges lack context."""
    if len(spans) == 1:
        return next(outputs)
    rising = np.arange(1, spans[0].stop + 1, dtype=np.float32)
    fade = np.minimum(np.minimum(rising, rising[::-1]) / overlap, 1)
    total, weight = np.zeros((2, spans[-1].stop), np.float32)
    for span in spans:
        total[span] += fade * next(outputs)
        weight[span] += fade
    return total / weight


@lru_cache(maxsize=8)
def _trained(name: str, file: WeightsFile) -> "nn.Module":
    from ..networks import load_weights

    return load_weights(file.path, new_network(name))


def active_segments(ecg: Ecg) -> list[slice]:
    """The segments between the flat ones, which come from long gaps and from electrodes that do not touch."""
    count, width = len(ecg.samples), max(2, round(_BLOCK_S * ecg.sample_rate_hz))
    starts = np.arange(0, count, width)
    if len(starts) < _FEWEST_BLOCKS:
        return [slice(0, count)]
    swings = np.nan_to_num(np.fmax.reduceat(ecg.samples, starts) - np.fmin.reduceat(ecg.samples, starts), posinf=0)
    is_flat = swings <= _FLAT * np.sort(swings)[-1 - int(_WIDE_SHARE * np.count_nonzero(swings))]
    if np.count_nonzero(is_flat) < _FEWEST_BLOCKS:
        return [slice(0, count)]
    is_active = ~scipy.ndimage.binary_opening(is_flat, np.ones(_FEWEST_BLOCKS))
    edges = width * np.flatnonzero(np.diff(is_active, prepend=False, append=False))
    return [slice(start, min(end, count)) for start, end in edges.reshape(-1, 2)]
