"""Artifacts at the wrist: baseline wander (bw), muscle (ma), electrode motion (em), mains and white noise."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..data.databases import database_folder
from ..data.physionet import read_wfdb
from ..ecg import Array, Ecg
from ..filters import resample

NOISE_RATE_HZ = 360.0
RECORDED_KINDS = ("bw", "ma", "em")
NOISE_KINDS = ("none", *RECORDED_KINDS, "mixed", "mains", "white")
NoiseBank = Mapping[str, Array]
"""For each recorded kind, a long stretch of it as (channel, sample) at 360 Hz."""

_MAINS_HARMONICS = {1: 1.0, 2: 0.1, 3: 0.2}  # an assumption


def recorded_noise(part: Literal["training", "test"], base_url: str | None = None) -> NoiseBank:
    """The noise records of nstdb. Whatever is fitted or trained takes their first half, and runs the second."""
    folder = database_folder("nstdb", base_url)
    bank = {}
    for kind in RECORDED_KINDS:
        channels = np.array([read_wfdb(folder / f"{kind}.hea", f"noise{n}")[0].samples for n in (1, 2)])
        bank[kind] = np.array_split(channels, 2, axis=1)[part == "test"].copy()
    return bank


def expand_kinds(kinds: Sequence[str]) -> list[str]:
    """The noise sources that `kinds` name, each once, with `mixed` expanded."""
    named = (RECORDED_KINDS if kind == "mixed" else (kind,) for kind in kinds if kind != "none")
    return list(dict.fromkeys(kind for group in named for kind in group))


def add_noise(
    ecg: Ecg, kinds: Sequence[str], snr_db: float, bank: NoiseBank, rng: np.random.Generator, mains_hz: float = 50.0
) -> Ecg:
    """Add the kinds at equal power, so that the mean-free ECG stands `snr_db` above their sum."""
    count, sources = len(ecg.samples), expand_kinds(kinds)
    if not sources or ecg.gaps.all():
        return ecg
    noise = _unit_power(np.sum([draw_noise(k, count, ecg.sample_rate_hz, bank, rng, mains_hz) for k in sources], 0))
    return ecg.with_samples(ecg.samples + noise * (ecg.samples[~ecg.gaps].std() * 10 ** (-snr_db / 20)))


def draw_noise(
    kind: str, count: int, sample_rate_hz: float, bank: NoiseBank, rng: np.random.Generator, mains_hz: float = 50.0
) -> Array:
    """`count` samples of one source, with no mean and unit power."""
    if kind == "white":
        return _unit_power(rng.standard_normal(count, np.float32))
    if kind == "mains":
        # Harmonics above half the sample rate fold down, as they do in a recorder with no filter for them.
        phase = 2 * np.pi * (mains_hz + rng.normal(0, 0.03)) / sample_rate_hz * np.arange(count)
        tones = [size * np.sin(n * phase + rng.uniform(0, 2 * np.pi)) for n, size in _MAINS_HARMONICS.items()]
        return _unit_power(np.sum(tones, axis=0))
    track = bank[kind][rng.integers(len(bank[kind]))]
    needed = max(2, round(count * NOISE_RATE_HZ / sample_rate_hz))
    if needed > len(track):
        track = np.pad(track, (0, needed), mode="symmetric")
    start = rng.integers(len(track) - needed + 1)
    return _unit_power(resample(track[start : start + needed], count))


def _unit_power(noise: Array) -> Array:
    noise = noise - noise.mean()
    return noise / (noise.std() or 1)
