"""The first version's embedding: a convolutional network on the shape of each beat, adapted to the enrolled people.

Helper files of that version give their keys only with these very features, so nothing here may change its result.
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
from ..identifiers.protocol import Model, Scorer, by_probe
from ..weights import WeightsFile
from .weights import first_weights

if TYPE_CHECKING:
    from torch import Tensor, nn

ROW_RATE_HZ, ROW_BEFORE_S, ROW_AFTER_S = 200.0, 0.42, 0.66  # wider than the network sees, to leave room to stretch
OFFSETS_S = np.arange(-48, 80) / 160
DIMENSIONS = 128
_LAYERS = ((32, 2, 7), (48, 2, 5), (48, 1, 3), (64, 2, 5), (64, 1, 3), (96, 2, 5))
_ALIKE_WITHIN = 0.1  # of a correlation of 1
_MOST_PER_RUN = 8  # each is already a mean over the whole run, so more would only cost time
_BATCH, _SCALE, _MARGIN = 128, 16.0, 0.5  # of the adaptation's cosine loss
_AUGMENTATION = 0.6  # of the adaptation: more would blur what tells two like people apart
_TRUST = 8.0
_ROW_TIMES_S = np.arange(-round(ROW_BEFORE_S * ROW_RATE_HZ), round(ROW_AFTER_S * ROW_RATE_HZ)) / ROW_RATE_HZ


def beat_rows(beats: Beats) -> Array:
    """Each beat with its T wave moved to where it would be at a fixed heart rate, by Fridericia's cube root."""
    interval_s = scipy.ndimage.uniform_filter1d(
        np.clip(np.mean(beats.intervals_s, axis=0), 0.35, 1.6), 15, mode="reflect"
    )
    stretch = (interval_s[:, None] / 0.85) ** (1 / 3)
    return beats.filtered(0.7, 40).at(_ROW_TIMES_S + np.maximum(_ROW_TIMES_S - 0.05, 0) * (stretch - 1))


def centred(rows: Array, offsets_s: Array) -> Array:
    """Each row at `offsets_s` from the centre of its QRS complex's slope energy.

    Which of R and S is taller can change from one day to the next, and the peak then jumps. The centre does not.
    """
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

    shapes = by_probe(standardized(centred(np.concatenate(groups), OFFSETS_S)), groups)
    quiet, weights = zip(*map(_quietened, shapes), strict=True)
    vectors = unit(infer(network, standardized(np.concatenate(quiet)))) * np.concatenate(weights)[:, None]
    return by_probe(vectors, quiet)


def _quietened(shapes: Array) -> tuple[Array, Array]:
    """Average each beat with those like it in its run, which lowers noise and leaves an ectopic beat as it is.

    A beat's weight grows with how many are like it, so that one spoilt by an artifact counts for little.
    """
    quiet, weights = [], []
    for run in runs(shapes):
        alike = spread_out(np.exp((run @ run.T / run.shape[1] - 1) / _ALIKE_WITHIN), _MOST_PER_RUN)
        quiet.append(alike @ run)
        weights.append(np.sqrt(alike.sum(axis=1) - 0.9) * len(run) / len(alike))
    return np.concatenate(quiet), np.concatenate(weights)


def runs(rows: Array) -> list[Array]:
    """Neighbouring beats, about as many at a time as a probe has."""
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
    """A score is the mean of two cosines: with the person's template, and with the nearest run of their beats.

    The second lets a person have more than one rhythm.
    """

    adapt: bool = True

    features = staticmethod(beat_rows)
    fits_quickly = False

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        from ..networks import arrays_of

        people = [spread_out(rows, 2000) for rows in people]
        network = _adapted(shipped_network(), people, rng) if self.adapt else shipped_network()
        by_run = [_beat_vectors(network, runs(rows)) for rows in people]
        counts = np.array([len(own) for own in by_run])
        return arrays_of(network) | {
            "templates": _directions([np.concatenate(own) for own in by_run]),
            "runs": _directions([run for own in by_run for run in own]),
            "first_runs": np.cumsum(counts) - counts,
        }

    def scorer(self, model: Model) -> Scorer:
        from ..networks import with_arrays

        network = with_arrays(new_network(), model)

        def likeness(vectors: Array) -> Array:
            nearest_run = np.maximum.reduceat(vectors @ model["runs"].T, model["first_runs"], axis=1)
            return (vectors @ model["templates"].T + nearest_run) / 2

        def scores(probes: Sequence[Array]) -> Array:
            groups = _beat_vectors(network, probes)
            vectors = np.concatenate(groups)
            # A beat that is like no one's is an artifact, or of a shape that enrolment never saw.
            trust = np.exp(_TRUST * likeness(unit(vectors)).max(axis=1, keepdims=True))
            return likeness(_directions(by_probe(trust * vectors, groups)))

        return scores


def _adapted(shipped: "nn.Module", people: Sequence[Array], rng: np.random.Generator) -> "nn.Module":
    """A copy of the network, trained a little further to hold these people apart."""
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
        # Blends of alike beats are what the network is given later.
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
