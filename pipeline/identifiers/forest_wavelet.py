"""Tan and Perkowski (2016): a random forest on fiducial features names candidates, and a wavelet distance decides.

The paper's figure of its features was not available, so `fiducials` states ours. It averages "L" complexes
without giving L: here a probe's complexes are averaged in fours, and the forest learns from single and
averaged ones alike. Records of every rate are read at the 360 Hz for which the paper lists its sub-bands. It
does not say how a person's complexes become a template: here the distance is to the nearest of them, since their
mean blurs the days and rhythms together.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..beats.finding import Beats
from ..beats.marks import standardized
from ..ecg import Array, spread_out
from ..filters import fft_band_pass
from .fiducials import AFTER_S, BEFORE_S, RATE_HZ, fiducial_features
from .protocol import Model, Scorer, split_like

_CANDIDATE, _AVERAGED, _LEVELS = 0.15, 4, 5
_MOST_BEATS = 400  # a person, which bounds the forest's memory


@dataclass(frozen=True)
class ForestWavelet:
    points: int | None = 5  # fiducial points for the forest: 3, 5 or 9. None leaves the forest out
    first_level: int | None = 2  # the finest wavelet detail that is compared. None leaves that stage out
    trees: int = 100
    wavelet: str = "db3"

    def features(self, beats: Beats) -> Array:
        """Each complex, and in a last column its beat interval."""
        filtered = fft_band_pass(beats.ecg.bridged(), beats.ecg.sample_rate_hz, 2, 50)
        windows = replace(beats, ecg=beats.ecg.with_samples(filtered)).windows(BEFORE_S, AFTER_S, RATE_HZ)
        return np.column_stack([windows, beats.intervals_s[0]]).astype(np.float32)

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        kept = [spread_out(without_outliers(rows), _MOST_BEATS) for rows in people]
        return self.fit_complexes([np.vstack([rows, averaged(rows, _AVERAGED)]) for rows in kept], rng)

    def fit_complexes(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        """Enrol from complexes as they are. A forest is refitted from its rows, since storing one takes a pickle."""
        return {
            "features": fiducial_features(np.concatenate(people), self.points or 3),
            "labels": np.repeat(np.arange(len(people)), [len(rows) for rows in people]),
            "templates": np.concatenate(people)[:, :-1],
            "seed": np.array(rng.integers(2**31)),
        }

    def scorer(self, model: Model) -> Scorer:
        from sklearn.ensemble import RandomForestClassifier

        templates = np.split(model["templates"], np.flatnonzero(np.diff(model["labels"])) + 1)
        if self.points:
            forest = RandomForestClassifier(self.trees, random_state=int(model["seed"]))
            forest.fit(model["features"], model["labels"])

        def similarity(means: Array, wanted: Array) -> Array:
            """1 / (1 + wavelet distance) as (probe, person), for the wanted pairs only."""
            values = np.zeros(wanted.shape)
            for person in np.flatnonzero(wanted.any(axis=0)):
                probes = wanted[:, person]
                distances = wavelet_distances(means[probes], templates[person], self.first_level or 1, self.wavelet)
                values[probes, person] = 1 / (1 + distances.min(axis=1))
            return values

        def scores(probes: Sequence[Array]) -> Array:
            kept = [without_outliers(rows) for rows in probes]
            means = np.array([rows[:, :-1].mean(axis=0) for rows in kept])
            if not self.points:
                return similarity(means, np.ones((len(means), len(templates)), bool))
            groups = [averaged(rows, _AVERAGED) for rows in kept]
            votes = forest.predict_proba(fiducial_features(np.concatenate(groups), self.points))
            probabilities = np.array([own.mean(axis=0) for own in split_like(votes, groups)])
            if not self.first_level:
                return probabilities
            # Candidates rank above everyone else, and among themselves by distance.
            candidates = probabilities > _CANDIDATE
            return np.where(candidates, 1 + similarity(means, candidates), probabilities)

        return scores


def without_outliers(rows: Array) -> Array:
    """Drop the complexes whose correlation with the mean one is over half a deviation below the mean."""
    shapes = rows[:, :-1].astype(float)
    correlations = standardized(shapes) @ standardized(shapes.mean(axis=0)) / shapes.shape[1]
    return rows[correlations >= correlations.mean() - 0.5 * correlations.std() - 1e-9]


def averaged(rows: Array, count: int) -> Array:
    """The means of runs of about `count` complexes."""
    return np.array([run.mean(axis=0) for run in np.array_split(rows, max(1, len(rows) // count))])


def wavelet_distances(probes: Array, templates: Array, first_level: int, wavelet: str = "db3") -> Array:
    """The paper's equation 7 over the details from `first_level` to 5, as (probe, template)."""
    import pywt
    from scipy.spatial.distance import cdist

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a long wavelet wraps round the complex
        levels = [pywt.wavedec(rows, wavelet, "periodization", _LEVELS)[:0:-1] for rows in (probes, templates)]
    pairs = list(zip(*levels, strict=True))[first_level - 1 :]
    return np.sum([cdist(probe, own) / np.maximum(np.abs(own).max(axis=1), 1e-12) for probe, own in pairs], axis=0)
