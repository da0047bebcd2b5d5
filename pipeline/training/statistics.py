"""Carry the shipped statistics of public ECG over to other networks, without the databases that they were fitted on.

The key's population, the cosine threshold and the guessing attack's model all describe embeddings, so new networks
outdate them. The shipped background cohort is embedded by the shipped and by the new networks, and a linear regression
between the two maps each Gaussian across. No user's ECG takes part, so the result describes no one of theirs.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..ecg import Array
from ..identifiers.embedding import Embedder
from ..keys.population import directions, fit_population
from ..keys.protocol import Arrays
from ..progress import track
from ..receiver import Receiver
from ..scoring.background import background_cohort
from ..storage import load_arrays
from ..weights import SHIPPED, current_weights, shipped_weights, using_weights
from . import save_weights
from .population import cosine_threshold

_PEOPLE, _SAMPLE_RATE_HZ, _BATCH = 500, 250.0, 50
_RIDGE = 0.3  # pulls the map towards the identity along axes on which the cohort hardly varies
_DRAWS = 3000
_CLOSE_PCT = 1.0  # of pairs, whose distance shows how the radius should change


class _Map(NamedTuple):
    """A new embedding is `old @ matrix + offset`, plus Gaussian noise with the covariance `residual`."""

    matrix: Array
    offset: Array
    residual: Array

    def of_mean(self, mean: Array) -> Array:
        return mean @ self.matrix + self.offset

    def of_covariance(self, covariance: Array) -> Array:
        return self.matrix.T @ covariance @ self.matrix + self.residual


def carry_statistics_over(folder: Path) -> None:
    """Write `population` for the networks in `folder`, and `background` too if it has an embedding of its own."""
    old, new = _cohort_embeddings(folder)
    mapping = _regression(old, new)
    shipped, metadata = load_arrays(shipped_weights("population").path, "weights")
    save_weights(folder, "population", _population(shipped, mapping, old, new), metadata["people"], carried_over=True)
    with using_weights(folder):
        embedding = current_weights("embedding")
    if embedding != shipped_weights("embedding"):
        shipped, metadata = load_arrays(shipped_weights("background").path, "weights")
        arrays = _background(shipped, mapping) | {"embedding": np.frombuffer(bytes.fromhex(embedding.sha256), np.uint8)}
        save_weights(folder, "background", arrays, metadata["people"], carried_over=True)


def _cohort_embeddings(folder: Path) -> tuple[Array, Array]:
    """Under the shipped weights and under those in `folder`, of the people in whom both find beats."""
    with using_weights(SHIPPED):
        ecgs = background_cohort(_PEOPLE, _SAMPLE_RATE_HZ, spread=1.0)
    embedder, pairs = Embedder(), []
    for start in track(range(0, _PEOPLE, _BATCH), "fitting the key's population", _PEOPLE // _BATCH):
        with using_weights(SHIPPED):
            old = Receiver().beats(ecgs[start : start + _BATCH])
        with using_weights(folder):
            is_same = current_weights("unet") == shipped_weights("unet")
            new = old if is_same else Receiver().beats(ecgs[start : start + _BATCH])
        pairs += [list(map(embedder.beat_rows, pair)) for pair in zip(old, new, strict=True) if all(map(len, pair))]
    if len(pairs) < _PEOPLE / 2:
        raise RuntimeError("the new denoiser leaves too few heartbeats to make keys from. Train it for more --steps.")
    with using_weights(SHIPPED):
        before = embedder.embed([pair[0] for pair in pairs])
    with using_weights(folder):
        return before.astype(float), embedder.embed([pair[1] for pair in pairs]).astype(float)


def _regression(old: Array, new: Array) -> _Map:
    inputs, changes = old - old.mean(axis=0), new - old - (new - old).mean(axis=0)
    identity = np.eye(old.shape[1])
    matrix = identity + np.linalg.solve(inputs.T @ inputs + _RIDGE * identity, inputs.T @ changes)
    errors = new - old @ matrix
    return _Map(matrix, errors.mean(axis=0), np.cov(errors.T, ddof=old.shape[1]))


def _population(shipped: Arrays, mapping: _Map, old: Array, new: Array) -> dict[str, Array]:
    """The radius and the threshold lie in tails that are not Gaussian, so they move as the cohort's own do."""
    mean, covariance = mapping.of_mean(shipped["mean"]), mapping.of_covariance(shipped["covariance"])
    population = fit_population(np.random.default_rng(0).multivariate_normal(mean, covariance, _DRAWS))
    radius = shipped["radius"] * _close_distance(population, new) / _close_distance(shipped, old)
    shortfall = (1 - shipped["threshold"]) * (1 - cosine_threshold(new)) / (1 - cosine_threshold(old))
    return population | {"radius": np.asarray(radius), "tail": shipped["tail"], "threshold": np.asarray(1 - shortfall)}


def _close_distance(population: Arrays, vectors: Array) -> float:
    own = directions(population, vectors)
    return float(np.sqrt(2 - 2 * np.percentile((own @ own.T)[np.triu_indices(len(own), 1)], 100 - _CLOSE_PCT)))


def _background(shipped: Arrays, mapping: _Map) -> dict[str, Array]:
    factors = mapping.matrix.T @ shipped["factors"] * shipped["steps"]
    steps = np.abs(factors).max(axis=1, keepdims=True) / 127
    return {
        "weights": shipped["weights"],
        "means": mapping.of_mean(shipped["means"]).astype(np.float16),
        "factors": np.rint(factors / steps).astype(np.int8),
        "steps": steps.astype(np.float32),
        "residual": mapping.of_covariance(shipped["residual"]).astype(np.float32),
    }
