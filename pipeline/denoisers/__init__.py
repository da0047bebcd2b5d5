"""Denoisers. Each returns an ECG of the same length and rate, without delay, and keeps its gaps."""

from collections.abc import Callable, Sequence

from ..ecg import Ecg
from .classical import bandpass, fir, iir, unchanged, wavelet
from .neural import NeuralDenoiser

Denoiser = Callable[[Ecg], Ecg]

DENOISERS: dict[str, Denoiser] = {
    "unet": NeuralDenoiser("unet"),
    "none": unchanged,
    "bandpass": bandpass,
    "fir": fir,
    "iir": iir,
    "wavelet": wavelet,
    "ferst": NeuralDenoiser("ferst"),
    "lanld": NeuralDenoiser("lanld"),
}


def denoise_each(denoiser: Denoiser, ecgs: Sequence[Ecg]) -> list[Ecg]:
    """A network takes them in batches. Any other denoiser may be a user's own, so what it returns is checked."""
    return denoiser.many(ecgs) if isinstance(denoiser, NeuralDenoiser) else [_checked(denoiser, ecg) for ecg in ecgs]


def _checked(denoiser: Denoiser, ecg: Ecg) -> Ecg:
    if ecg.gaps.all():
        return ecg
    output = denoiser(ecg)
    if not isinstance(output, Ecg) or len(output.samples) != len(ecg.samples):
        raise ValueError("a denoiser must return an Ecg as long as the one it is given. Use ecg.with_samples(...).")
    return output
