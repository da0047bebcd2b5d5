"""The figures of docs/methods.md: what fine-tuning gains."""

import os
import tempfile
from unittest import mock

import numpy as np
import pandas as pd
from galleries import is_blind
from recognition import BLIND, row_of

from galvanic.pipeline import Ecg, load_database
from galvanic.testbed import train

SEEDS = (1, 2, 3)
COLUMNS = {"rank1_pct": "rank-1 %", "eer_pct": "closed-set EER %", "stranger_eer_pct": "open-set EER %"}


def fine_tuning():
    """Tuned on Heartprint's people numbered under 100, and scored by a run on the rest."""
    own, tuned = [recording for recording in load_database("heartprint") if not is_blind(recording.person)], []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            train("embedding", folder, data=own, start="shipped", seed=seed)
            with mock.patch.dict(os.environ, {"GALVANIC_WEIGHTS": folder}):
                tuned.append(row_of.__wrapped__(BLIND))
            assert not tuned[-1].people_seen_in_training
    return pd.DataFrame(
        {"weights": label}
        | {name: f"{np.median([row[column] for row in rows]):.2f}" for column, name in COLUMNS.items()}
        for label, rows in (("shipped", [row_of(BLIND)]), ("fine-tuned", tuned))
    )


def contact_pops(seconds, sample_rate_hz=500):
    """Synthetic noise of a kind that the shipped denoisers never met: steps that ring, about twice a second."""
    rng, times_s = np.random.default_rng(0), np.arange(sample_rate_hz // 2) / sample_rate_hz
    count = seconds * sample_rate_hz
    impulses = (rng.random(count) < 2 / sample_rate_hz) * rng.standard_normal(count)
    return Ecg(
        np.convolve(impulses, np.exp(-times_s / 0.04) * np.sin(2 * np.pi * 18 * times_s), "same"), sample_rate_hz
    )


def own_noise():
    with tempfile.TemporaryDirectory() as folder:
        found = train("unet", folder, data="ecg-arrhythmia", people=60, start="shipped", noise=contact_pops(240))
    noisy, _, usual, clean = (f"{change.before:.1f} to {change.after:.1f}" for change in found.comparison.changes)
    return {"noisy": noisy, "usual": usual, "clean": clean}
