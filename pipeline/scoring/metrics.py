"""Figures of merit for a denoiser and a detector."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..ecg import Array, Ecg
from ..filters import apply_to_rows, high_pass


def ecg_snr_db(original: Ecg, output: Ecg, max_delay_s: float = 0.0) -> float:
    """The output against the original, both high-passed at 0.5 Hz since real records have wander of their own.

    A delay of up to `max_delay_s` is removed, and no gain is fitted. What was lost on the way counts as silence,
    so a probe that is lost whole scores 0 dB.
    """
    return ecg_snrs_db([original], [output], max_delay_s)[0]


def ecg_snrs_db(originals: Sequence[Ecg], outputs: Sequence[Ecg], max_delay_s: float = 0.0) -> list[float]:
    references, estimates = (apply_to_rows(partial(high_pass, low_hz=0.5), ecgs) for ecgs in (originals, outputs))
    return list(map(partial(_snr_db, max_delay_s=max_delay_s), originals, outputs, references, estimates))


def _snr_db(original: Ecg, output: Ecg, reference: Array, estimate: Array, max_delay_s: float) -> float:
    known = ~original.gaps
    estimate[output.gaps] = 0
    if reach := min(round(max_delay_s * original.sample_rate_hz), len(known) // 4):
        matches = np.correlate(estimate, reference[reach:-reach], "valid")
        estimate = np.roll(estimate, reach - np.argmax(matches))
        known[:reach] = known[-reach:] = False
    signal, error = (np.sum(x[known] ** 2, dtype=float) for x in (reference, estimate - reference))
    return 10 * math.log10(signal / max(error, 1e-15 * signal)) if signal else math.nan


def matched_beats(reference_s: Array, found_s: Array, tolerance_s: float = 0.15) -> int:
    """How many reference beats have a found one of their own within the tolerance."""
    if not len(found_s):
        return 0
    nearest = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, reference_s)
    return len(np.unique(nearest[np.abs(found_s[nearest] - reference_s) <= tolerance_s]))
