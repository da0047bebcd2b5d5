"""The embedding of release 0.1.0: a convolutional network on each beat's shape, fine-tuned on the enrolled people.

Its helper files give their keys only with these very features, so nothing here may change its result.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..beats.finding import Beats
from ..beats.marks import standardized
from ..ecg import Array, spread_out
from ..identifiers.augment import read_rows, varied_shapes, varied_times
from ..identifiers.embedding import Embedder
from ..identifiers.embedding.encoders import unit
from ..identifiers.protocol import Model, Scorer, split_like
from ..weights import WeightsFile
from .weights import first_weights

if TYPE_CHECKING:
    from torch import Tensor, nn

ROW_RATE_HZ, ROW_BEFORE_S, ROW_AFTER_S = 200.0, 0.42, 0.66  # wider than the network sees, to leave room to stretch
OFFSETS_S = np.arange(-48, 80) / 160
DIMENSIONS = 128
_LAYERS = ((32, 2, 7), (48, 2, 5), (48, 1, 3), (64, 2, 5), (64, 1, 3), (96, 2, 5))
_CORRELATION_SCALE = 0.1  # of a correlation of 1
_MOST_PER_BLOCK = 8  # each is already a mean over the whole block, so more would only cost time
_BATCH, _SCALE, _MARGIN = 128, 16.0, 0.5  # of the adaptation's cosine loss
_AUGMENTATION = 0.6  # of the adaptation: more would blur what tells two similar people apart
_POOLING_SHARPNESS = 8.0
_ROW_TIMES_S = np.arange(-round(ROW_BEFORE_S * ROW_RATE_HZ), round(ROW_AFTER_S * ROW_RATE_HZ)) / ROW_RATE_HZ


def beat_rows(beats: Beats) -> Array:
    """Each beat with its T wave moved to where it would be at a fixed heart rate, by Fridericia's cube root."""
    rr_s = np.clip(np.mean(beats.intervals_s, axis=0), 0.35, 1.6)
    interval_s = scipy.ndimage.uniform_filter1d(rr_s, 15, mode="reflect")
    stretch = (interval_s[:, None] / 0.85) ** (1 / 3)
    return beats.filtered(0.7, 40).at(_ROW_TIMES_S + np.maximum(_ROW_TIMES_S - 0.05, 0) * (stretch - 1))


def centred(rows: Array, offsets_s: Array) -> Array:
    """Each row at `offsets_s` from the centroid of its QRS complex's slope energy."""
    near = slice(*np.searchsorted(_ROW_TIMES_S, [-0.15, 0.15]))
    times_s, energy = _ROW_TIMES_S[near].astype(np.float32), np.gradient(rows[:, near], axis=1) ** 2
    centre_s = np.zeros((len(rows), 1), np.float32)
    for _ in range(2):
        weights = energy * np.exp(-0.5 * ((times_s - centre_s) / 0.05) ** 2) + 1e-30
        centre_s = (weights @ times_s / weights.sum(axis=1))[:, None]
    return read_rows(rows, (centre_s + offsets_s + ROW_BEFORE_S) * ROW_RATE_HZ)


def new_network() -> "nn.Module":
    from torch import nn

    from ..networks import conv_stack

    features = _LAYERS[-1][0] * len(OFFSETS_S) // 16
    return nn.Sequential(conv_stack(_LAYERS), nn.Linear(features, DIMENSIONS, bias=False), nn.BatchNorm1d(DIMENSIONS))


def shipped_network() -> "nn.Module":
    return _stored_network(first_weights("embedding"))


@cache
def _stored_network(file: WeightsFile) -> "nn.Module":
    from ..networks import load_weights

    return load_weights(file.path, new_network())


def embed(network: "nn.Module", groups: Sequence[Array]) -> Array:
    """A unit vector for each group of beats."""
    return _directions(_beat_vectors(network, groups))


def _directions(groups: Sequence[Array]) -> Array:
    return unit(np.array([vectors.sum(axis=0) for vectors in groups]))


def _beat_vectors(network: "nn.Module", groups: Sequence[Array]) -> list[Array]:
    """For each group, its beats' vectors, each as long as its weight."""
    from ..networks import infer

    shapes = split_like(standardized(centred(np.concatenate(groups), OFFSETS_S)), groups)
    averages, weights = zip(*map(_ensemble_averaged, shapes), strict=True)
    vectors = unit(infer(network, standardized(np.concatenate(averages)))) * np.concatenate(weights)[:, None]
    return split_like(vectors, averages)


def _ensemble_averaged(shapes: Array) -> tuple[Array, Array]:
    """Correlation-weighted averages within each block, and weights that grow with the number of similar beats."""
    averages, weights = [], []
    for block in _blocks(shapes):
        similar = spread_out(np.exp((block @ block.T / block.shape[1] - 1) / _CORRELATION_SCALE), _MOST_PER_BLOCK)
        averages.append(similar @ block)
        weights.append(np.sqrt(similar.sum(axis=1) - 0.9) * len(block) / len(similar))
    return np.concatenate(averages), np.concatenate(weights)


def _blocks(rows: Array) -> list[Array]:
    return np.array_split(rows, max(1, round(len(rows) / 12)))


class FirstEmbedder(Embedder):
    generation = 1
    beat_rows = staticmethod(beat_rows)
    weights = staticmethod(first_weights)

    def embed(self, groups: Sequence[Array]) -> Array:
        return embed(shipped_network(), groups)

    def key_population(self) -> Mapping[str, Array]:
        """Today's key scheme can use only the stored mean and covariance, so it is fitted on a draw from those."""
        from ..keys.population import MOST_PEOPLE, fit_population

        stored, rng = self.population(), np.random.default_rng(0)
        return fit_population(unit(rng.multivariate_normal(stored["mean"], stored["covariance"], MOST_PEOPLE)))


@dataclass(frozen=True)
class FirstEmbedding:
    """A score is the mean of two cosines: with the person's template, and with the nearest block of their beats."""

    adapt: bool = True

    features = staticmethod(beat_rows)
    fits_quickly = False

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        from ..networks import arrays_of

        people = [spread_out(rows, 2000) for rows in people]
        network = _adapted(shipped_network(), people, rng) if self.adapt else shipped_network()
        by_block = [_beat_vectors(network, _blocks(rows)) for rows in people]
        counts = np.array([len(own) for own in by_block])
        return arrays_of(network) | {
            "templates": _directions([np.concatenate(own) for own in by_block]),
            "runs": _directions([block for own in by_block for block in own]),
            "first_runs": np.cumsum(counts) - counts,
        }

    def scorer(self, model: Model) -> Scorer:
        from ..networks import with_arrays

        network = with_arrays(new_network(), model)

        def similarity(vectors: Array) -> Array:
            nearest = np.maximum.reduceat(vectors @ model["runs"].T, model["first_runs"], axis=1)
            return (vectors @ model["templates"].T + nearest) / 2

        def scores(probes: Sequence[Array]) -> Array:
            groups = _beat_vectors(network, probes)
            vectors = np.concatenate(groups)
            # A beat that is like no one's is an artifact, or of a shape that enrolment never saw.
            weights = np.exp(_POOLING_SHARPNESS * similarity(unit(vectors)).max(axis=1, keepdims=True))
            return similarity(_directions(split_like(weights * vectors, groups)))

        return scores


def _adapted(shipped: "nn.Module", people: Sequence[Array], rng: np.random.Generator) -> "nn.Module":
    """A copy of the network, fine-tuned on these people with an additive-margin softmax loss."""
    import torch
    from torch.nn import functional

    from ..networks import seeded, tensor, train

    network = copy.deepcopy(shipped)
    centres = torch.nn.Parameter(tensor(np.concatenate([embed(shipped, [rows]) for rows in people])))
    counts = np.array([len(rows) for rows in people])
    starts, rows = np.cumsum(counts) - counts, standardized(np.concatenate(people))

    def loss() -> "Tensor":
        labels = rng.integers(len(people), size=_BATCH)
        one, other = (rows[starts[labels] + rng.integers(counts[labels])] for _ in range(2))
        # Blends of similar beats are what the network is given later.
        share = (np.mean(one * other, axis=1, keepdims=True) > 0.8) * rng.random((_BATCH, 1))
        beats = centred(one + share * other, varied_times(OFFSETS_S, _BATCH, rng, _AUGMENTATION))
        beats = varied_shapes(beats, OFFSETS_S, rng, _AUGMENTATION)
        cosines = functional.normalize(network(tensor(beats))) @ functional.normalize(centres).T
        own = functional.one_hot(torch.tensor(labels), len(people))
        return functional.cross_entropy(_SCALE * (cosines - _MARGIN * own), torch.tensor(labels))

    steps = min(100 + 8 * len(people) + len(rows) // 50, 1500)
    with seeded(rng):
        trained = torch.nn.ParameterList([network, centres])
        train(trained, loss, steps, "adapting to the enrolled people", learning_rate=1e-3)
    return network
