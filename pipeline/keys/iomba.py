"""IOMBA and its noise-aware form, NA-IOMBA (Karimian et al.).

What the paper leaves open, and our choice:
- The Gaussian test is Shapiro and Wilk's, at 1 %.
- Correlation reduction goes through the features from the most reliable down, and drops each that correlates
  above `max_correlation` with one that was kept.
- alpha has no value there, and section IV swaps its role with beta's. We follow equations 5 and 6.
- A person's own distribution is a Gaussian fitted to their single beats. Margins, and so thresholds, are theirs.
  A key is made from a mean, whose spread is smaller, but the ECG drifts further in minutes than an enrolment shows.
  `own_means` takes the smaller spread, for keys that are longer and less reliable.
- NA-IOMBA widens that Gaussian by the rms distance of noisy synthetic means from the person's real mean.
  The paper's margins may also shrink. With `noise_alone` they do: the scatter of those synthetic means replaces the
  person's own spread. That allows neither for drift nor for what the model misses of the beat, so runs do not use it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..beats.detectors import Detector, envelope
from ..beats.finding import Beats, find_beats
from ..data.synthesis import Heart, beat_periods, fit_heart, synthesize
from ..ecg import Array, Ecg
from ..noise.artifacts import add_noise
from ..noise.model import modelled_noise
from .features import KEY_FEATURES
from .protocol import Arrays
from .quantizer import allocate, margins, quantize

_FEWEST_TO_TEST = 8  # people; with fewer, neither normality nor a correlation can be judged
_ASSESSED_WINDOWS, _ASSESSED_S = 8, 10.0
_GUESSES = 2000
_NOISE_SEED = 2**40  # not one that a run would use, so an assessment never meets the noise of its probes


@dataclass(frozen=True)
class Assessment:
    """The noise that NA-IOMBA expects. `through` is whatever else the ECG will pass, such as a body and a denoiser."""

    kinds: Sequence[str] = ("mixed",)
    snr_db: float = 10.0
    through: Callable[[Ecg], Ecg] | None = None
    detector: Detector = envelope

    def noisy_beats(self, heart: Heart, rate_hz: float, rng: np.random.Generator) -> list[Beats]:
        found = []
        for _ in range(_ASSESSED_WINDOWS):
            clean = synthesize(heart, beat_periods(heart.period_s, _ASSESSED_S, rng), rate_hz).between(0, _ASSESSED_S)
            noisy = add_noise(clean, self.kinds, self.snr_db, modelled_noise(_NOISE_SEED), rng)
            found.append(find_beats(self.through(noisy) if self.through else noisy, self.detector))
        return [beats for beats in found if len(beats)]


@dataclass(frozen=True)
class Iomba:
    feature: str = "morphology"
    alpha: float = 1.5
    beta: float = 0.01
    max_correlation: float = 0.98
    rate_hz: float = 250.0
    filtered: bool = True  # by the paper's 1 to 40 Hz; its experiments filter only the reference
    assessment: Assessment | None = None  # makes it NA-IOMBA
    window_s: float = 10.0  # of the ECG that will be averaged to get the key back. 0 stands for single beats
    own_means: bool = False  # a person's own spread is that of such means, and not of single beats
    noise_alone: bool = False  # NA-IOMBA sets its margins anew from the assessed noise, so that they may shrink

    def features(self, beats: Beats) -> Array:
        return KEY_FEATURES[self.feature](beats.filtered(1, 40) if self.filtered else beats, self.rate_hz)

    def vectors(self, groups: Sequence[Array]) -> Array:
        return np.array([rows.mean(axis=0) for rows in groups], float)

    def population(self, people: Sequence[Array]) -> Arrays:
        from scipy.stats import shapiro

        means = self.vectors(people)
        mean, scale = means.mean(axis=0), means.std(axis=0, ddof=min(1, len(means) - 1))
        kept = np.flatnonzero(scale > 1e-9)
        scores = (means - mean) / np.maximum(scale, 1e-9)
        if len(people) >= _FEWEST_TO_TEST:
            kept = kept[shapiro(scores[:, kept], axis=0).pvalue > 0.01]
            noise = np.median([rows[:, kept].std(axis=0) for rows in people], axis=0) / scale[kept]
            kept = _uncorrelated(scores, kept[np.argsort(noise)], self.max_correlation)
        return {"features": kept, "mean": mean[kept], "scale": scale[kept], "scores": scores[:, kept]}

    def enrol(self, population: Arrays, rows: Array, beats: Beats, rng: np.random.Generator) -> Arrays:
        own = _normalized(population, rows)
        averaged = max(1, round(self.window_s / np.median(beats.intervals_s[0])))
        means, spreads = own.mean(axis=0), spread_of_means(own, averaged) if self.own_means else _spread(own)
        counts, limits = allocate(means, margins(spreads, self.beta), self.alpha)
        if self.assessment:
            noisy = self._noisy_means(self.assessment, beats, averaged, rng)
            errors = _normalized(population, np.array(noisy)) - means if noisy else np.full((1, len(means)), np.inf)
            spreads = _spread(errors) if self.noise_alone else np.hypot(spreads, np.sqrt(np.mean(errors**2, axis=0)))
            counts, limits = allocate(means, margins(np.where(counts > 0, spreads, np.inf), self.beta), self.alpha)
        used = counts > 0
        helper = {name: population[name][used] for name in ("features", "mean", "scale")}
        return helper | {"bits": counts[used], "thresholds": limits[used]}

    def bits(self, helper: Arrays, vectors: Array) -> Array:
        return quantize(_normalized(helper, vectors), helper["bits"], helper["thresholds"])

    def guess(self, population: Arrays, helper: Arrays, rng: np.random.Generator) -> Array:
        """Features are selected for lying far from zero, so guess a likely person who does so in just those."""
        scores, used = population["scores"], np.isin(population["features"], helper["features"])
        candidates = rng.standard_normal((_GUESSES, len(scores))) @ scores / np.sqrt(max(len(scores) - 1, 1))
        fits = np.minimum(np.abs(candidates), 1) @ np.where(used, 1 - used.mean(), -used.mean()) if used.any() else [0]
        vector = np.zeros(population["features"].max(initial=0) + 1)
        vector[population["features"]] = population["mean"] + population["scale"] * candidates[np.argmax(fits)]
        return vector

    def _noisy_means(
        self, assessment: Assessment, beats: Beats, averaged: int, rng: np.random.Generator
    ) -> list[Array]:
        """The mean features of synthetic ECG from the person's fitted model, under the expected noise."""
        if len(beats) < 3:
            return []
        windows = map(self.features, assessment.noisy_beats(_fitted_model(beats), beats.ecg.sample_rate_hz, rng))
        return [run.mean(axis=0) for rows in windows for run in np.array_split(rows, max(1, len(rows) // averaged))]


@lru_cache(maxsize=64)  # a comparison of schemes enrols the same beats many times
def _fitted_model(beats: Beats) -> Heart:
    return fit_heart(beats.filtered(1, 40).ecg, beats.times_s)[0]


def _spread(rows: Array) -> Array:
    """One beat shows no spread, so none of its features can be relied on."""
    return rows.std(axis=0, ddof=1) if len(rows) > 1 else np.full(rows.shape[1], np.inf)


def spread_of_means(rows: Array, count: int) -> Array:
    """The rms distance of a later mean of `count` rows from the mean of these, which come in the order of time.

    Neighbouring beats are alike, so it is read off overlapping runs of them, and not off single rows.
    """
    total, run = len(rows), min(count, len(rows) // 2)
    if not run:
        return _spread(rows)
    sums = np.cumsum(np.pad(rows - rows.mean(axis=0), [(1, 0), (0, 0)]), axis=0)
    variance_of_one = np.mean((sums[run:] - sums[:-run]) ** 2, axis=0) / run * total / (total - run)
    return np.sqrt(variance_of_one * (1 / count + 1 / total))


def _normalized(statistics: Arrays, rows: Array) -> Array:
    return (rows[:, statistics["features"]] - statistics["mean"]) / statistics["scale"]


def _uncorrelated(scores: Array, best_first: Array, limit: float) -> Array:
    correlation = np.abs(scores.T @ scores) / (len(scores) - 1)
    kept: list[int] = []
    for feature in best_first:
        if limit >= 1 or not np.any(correlation[feature, kept] > limit):
            kept.append(feature)
    return np.sort(np.array(kept, np.int64))
