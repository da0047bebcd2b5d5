"""Denoisers. Each returns an ECG of the same length and rate, without delay, and keeps its gaps."""

from collections.abc import Callable, Sequence

from ..ecg import Ecg, apply_to_all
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
    """Denoise each ECG that has any samples, and check the outputs, since the denoiser may be a user's own."""
    usable = [ecg for ecg in ecgs if not ecg.gaps.all()]
    outputs = apply_to_all(denoiser, usable)
    if [len(out.samples) if isinstance(out, Ecg) else None for out in outputs] != [len(ecg.samples) for ecg in usable]:
        raise ValueError("a denoiser must return an Ecg as long as the one it is given. Use ecg.with_samples(...).")
    denoised = dict(zip(usable, outputs, strict=True))
    return [denoised.get(ecg, ecg) for ecg in ecgs]
