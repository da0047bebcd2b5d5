"""The key scheme of release 0.1.0, which its helper files and runs need. An attacker guesses its key in a few tries.

The embedding, reduced to 32 dimensions, is centred in a cell of a lattice by a public offset. The bits are the cell's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..beats.finding import Beats
from ..ecg import Array
from ..keys import e8
from ..keys.population import DEFAULT_IMPOSTOR_PCT, FEWEST_PEOPLE, MOST_PEOPLE, pair_quantile, principal_axes
from ..keys.protocol import Arrays
from .embedding import FirstEmbedder, beat_rows

OFFSET_STEPS = 2**16
_DIMENSIONS = 32


@dataclass(frozen=True)
class FirstLattice:
    impostor_pct: float = DEFAULT_IMPOSTOR_PCT  # the false match rate that a cell is sized for
    embedder = FirstEmbedder()
    features = staticmethod(beat_rows)

    def vectors(self, groups: Sequence[Array]) -> Array:
        return self.embedder.embed(groups)

    def population(self, people: Sequence[Array]) -> Arrays:
        prior = self.embedder.population()
        if len(people) < FEWEST_PEOPLE:
            return {**prior, "cell": prior["cell"] * (self.impostor_pct / DEFAULT_IMPOSTOR_PCT) ** prior["tail"]}
        return fit_cells(self.vectors(people[:MOST_PEOPLE]), self.impostor_pct, prior)

    def enrol(self, population: Arrays, rows: Array, beats: Beats, rng: np.random.Generator) -> Arrays:
        helper = {"projection": population["projection"], "cell": population["cell"]}
        coordinates = e8.coordinates_of(in_cells(helper, self.vectors([rows])[0]))
        return helper | {"offset": (np.rint(coordinates * OFFSET_STEPS) % OFFSET_STEPS).astype(np.uint16)}

    def bits(self, helper: Arrays, vectors: Array) -> Array:
        return e8.gray_bits(e8.nearest(in_cells(helper, vectors) - e8.points_at(helper["offset"] / OFFSET_STEPS)), 2)

    def guess(self, population: Arrays, helper: Arrays, rng: np.random.Generator) -> Array:
        """Of the points that the offset leaves possible, the likeliest is the one nearest the population's mean."""
        return population["mean"]


def in_cells(helper: Arrays, vectors: Array) -> Array:
    return vectors @ helper["projection"] / helper["cell"]


def fit_cells(vectors: Array, impostor_pct: float, prior: Arrays) -> dict[str, Array]:
    """The directions in which people differ most, and the cell width at which that share of pairs would collide."""

    def widths(held_out: Array, others: Array) -> Array:
        projection = _projection(others, prior)
        return narrowest_cell(((held_out @ projection)[:, None] - others @ projection).reshape(-1, _DIMENSIONS))

    vectors = vectors.astype(float)
    cell, _ = pair_quantile(vectors, widths, impostor_pct, float(prior.get("tail", 0)))
    return {"mean": vectors.mean(axis=0), "projection": _projection(vectors, prior), "cell": cell}


def _projection(vectors: Array, prior: Arrays) -> Array:
    # Dealt round the four lattices and mixed within each, so that every coordinate gets its share of the spread.
    dealt = principal_axes(vectors, prior, _DIMENSIONS).reshape(-1, 8, 4).swapaxes(1, 2)
    return (dealt @ scipy.fft.dct(np.eye(8), 4, norm="ortho")).reshape(-1, _DIMENSIONS)


def narrowest_cell(differences: Array) -> Array:
    """The least width at which each difference stays inside the central cell, whose walls are E8's 240 roots."""
    blocks = differences.reshape(len(differences), -1, 8)
    sizes, is_odd = np.sort(np.abs(blocks)), np.sum(blocks < 0, axis=-1) % 2
    return np.maximum(sizes[..., -2:].sum(axis=-1), sizes.sum(axis=-1) / 2 - is_odd * sizes[..., 0]).max(axis=1)
