"""From beats to one vector that stands for them, with no cohort: what galleries and keys are made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...beats.finding import Beats
from ...ecg import Array
from ...legacy import embedding as first_embedding
from ...storage import load_arrays
from ...weights import WeightsFile, current_weights, first_weights, has_own_first_weights
from ..protocol import by_probe
from .encoders import BY_SHAPE, encode, unit
from .preprocessing import beat_rows, quiet_shapes


def embed(groups: Sequence[Array]) -> Array:
    """A unit vector for each group of `beat_rows`. It depends on their shape alone, and not on their unit."""
    shapes = [quiet_shapes(rows) for rows in groups]
    vectors = encode(BY_SHAPE, np.concatenate([own.rows for own in shapes]))
    by_group = by_probe(vectors, [own.rows for own in shapes])
    return unit(np.array([own.weights @ rows for rows, own in zip(by_group, shapes, strict=True)]))


def likeness(vectors: Array, own: Array) -> Array:
    """For each of `vectors`, the mean of two cosines: with the mean of a person's `own`, and with the nearest."""
    return (vectors @ unit(own.sum(axis=0)) + np.max(vectors @ own.T, axis=-1)) / 2


@dataclass(frozen=True)
class Embedder:
    """A network, with the rows that it takes and the population that was fitted on it."""

    beat_rows: Callable[[Beats], Array]
    embed: Callable[[Sequence[Array]], Array]
    weights: Callable[[str], WeightsFile]

    def either_way_up(self, beats: Beats) -> Array:
        """The beats' vector as they are, and as it would be with the two electrodes swapped."""
        rows = self.beat_rows(beats)
        return self.embed([rows, -rows])

    def population(self) -> dict[str, Array]:
        return load_arrays(self.weights("population").path, "weights")[0]


FIRST_EMBEDDER = Embedder(first_embedding.beat_rows, first_embedding.shipped_embed, first_weights)
"""What the first version stored needs this one."""


def current_embedder() -> Embedder:
    return FIRST_EMBEDDER if has_own_first_weights() else Embedder(beat_rows, embed, current_weights)
