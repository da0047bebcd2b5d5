"""FERST's classifier (Kassab et al.): eight convolutions of one kernel size, then a dense softmax layer.

As in the paper it sees the P wave and QRS complex of single beats, normalized for heart rate and amplitude.
The paper leaves the following open, so they are ours: the widths and kernel below, batch norm, a window
from -256 to +128 ms, unit power, and a PR segment scaled by the fifth root of the beat interval.
Departures: beats are 1-D and not images; training is by Adam for a fixed number of steps, not by SGD for
100 epochs; and training beats are lightly augmented. A probe's score is the mean of its beats' log probabilities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..beats.finding import Beats
from ..beats.marks import standardized
from ..ecg import Array, spread_out
from .augment import read_rows, varied_shapes, varied_times
from .protocol import Model, Scorer, split_like

if TYPE_CHECKING:
    from torch import Tensor, nn

RATE_HZ, _MARGIN = 250.0, 16
_OFFSETS_S = np.arange(-64, 32) / RATE_HZ
_LAYERS = ((16, 1), (24, 2), (24, 1), (32, 2), (32, 1), (48, 2), (48, 1), (64, 2))  # width and stride
_KERNEL, _BATCH = 5, 96
_MOST_BEATS = 2000  # a person
_AUGMENTATION = 0.2  # more loses single beats of the same recording, and less loses later ones
_GAIN_SPREAD = 0.05  # of a training beat's height, where that is kept


@dataclass(frozen=True)
class Cnn:
    amplitude: bool = False  # keep each beat's height, which the paper normalizes away. It ties a model to its recorder

    def features(self, beats: Beats) -> Array:
        # The window has a margin on both sides for augmentation to stretch into.
        return p_and_qrs(beats.filtered(0.7, 45), _MARGIN)

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        import torch

        from ..networks import arrays_of, seeded, tensor, train

        people = [spread_out(rows, _MOST_BEATS) for rows in people]
        # Heights are relative to the cohort's median, so that the unit does not matter.
        unit = {"usual_height": np.median([np.median(_heights(rows)) for rows in people])} if self.amplitude else {}

        def loss() -> "Tensor":
            labels = rng.integers(len(people), size=_BATCH)
            rows = np.array([people[label][rng.integers(len(people[label]))] for label in labels])
            positions = (varied_times(_OFFSETS_S, _BATCH, rng, _AUGMENTATION) - _OFFSETS_S[0]) * RATE_HZ + _MARGIN
            beats = varied_shapes(read_rows(rows, positions), _OFFSETS_S, rng, _AUGMENTATION)
            if self.amplitude:
                beats *= _heights(rows) / unit["usual_height"] * rng.lognormal(0, _GAIN_SPREAD, (_BATCH, 1))
            return torch.nn.functional.cross_entropy(network(tensor(beats)), torch.tensor(labels), label_smoothing=0.05)

        # Enough to see each beat a few times, and each person often.
        steps = min(200 + 10 * len(people) + sum(map(len, people)) // 10, 12_000)
        with seeded(rng):
            network = _network(len(people))
            train(network, loss, steps, "training the CNN", learning_rate=4e-3)
        return arrays_of(network) | {name: np.array(value) for name, value in (unit | {"people": len(people)}).items()}

    def scorer(self, model: Model) -> Scorer:
        from ..networks import infer, with_arrays

        network = with_arrays(_network(int(model["people"])), model)

        def scores(probes: Sequence[Array]) -> Array:
            from scipy.special import log_softmax

            rows = np.concatenate(probes)
            heights = _heights(rows) / model["usual_height"] if self.amplitude else 1
            logits = infer(network, heights * standardized(rows[:, _MARGIN:-_MARGIN]))
            return np.array([beats.mean(axis=0) for beats in split_like(log_softmax(logits, axis=1), probes)])

        return scores


def p_and_qrs(beats: Beats, margin: int = 0) -> Array:
    """Each beat's P wave and QRS complex at `RATE_HZ`, with the PR segment normalized for heart rate."""
    offsets_s = np.arange(-64 - margin, 32 + margin) / RATE_HZ
    stretch = (np.clip(np.mean(beats.intervals_s, axis=0), 0.4, 1.5)[:, None] / 0.8) ** 0.2
    return beats.at(offsets_s + np.minimum(offsets_s + 0.05, 0) * (stretch - 1))


def _heights(rows: Array) -> Array:
    return rows[:, _MARGIN:-_MARGIN].std(axis=1, keepdims=True)


def _network(people: int) -> "nn.Module":
    from torch import nn

    from ..networks import conv_stack

    features = _LAYERS[-1][0] * len(_OFFSETS_S) // 16
    return nn.Sequential(conv_stack([(*layer, _KERNEL) for layer in _LAYERS]), nn.Linear(features, people))
