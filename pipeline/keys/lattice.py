"""Our key scheme: a code-offset fuzzy extractor on the lattice E8, with list decoding.

The public offset shifts the lattice so that one of its points lies on the person's embedding, and that point is the
key. A later recording tries every point within a radius. Cells wide enough for the nearest point to be right would
leave an attacker almost nothing else to try.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import identifiers
from ..beats.finding import Beats
from ..ecg import Array
from ..identifiers.embedding import Embedder
from . import e8
from .population import (
    DEFAULT_IMPOSTOR_PCT,
    DIMENSIONS,
    FEWEST_PEOPLE,
    MOST_PEOPLE,
    directions,
    fit_population,
    radius_for,
)
from .protocol import Arrays

JITTER = 0.35  # a radial dither in cells, without which the key would be the only lattice point on its sphere
ROUNDING = e8.SECOND_MOMENT / 4  # the variance on each axis that rounding to half a cell adds
_BITS_EACH = 3


class SecretTransform(NamedTuple):
    """The rotation and shift of the lattice that a secret selects, as in cancelable biometrics."""

    rotation: Array
    shift: Array  # in the lattice's coordinates, each from 0 to 1


@dataclass(frozen=True)
class Lattice:
    impostor_pct: float = DEFAULT_IMPOSTOR_PCT  # the false match rate that the radius is sized for
    tries: int = 16  # the mean number of lattice points within the radius
    embedder: Embedder = field(default_factory=lambda: identifiers.current_embedder())

    @property
    def features(self) -> Callable[[Beats], Array]:
        return self.embedder.beat_rows

    def vectors(self, groups: Sequence[Array]) -> Array:
        return self.embedder.embed(groups)

    def population(self, people: Sequence[Array]) -> Arrays:
        prior = self.embedder.key_population()
        return prior if len(people) < FEWEST_PEOPLE else fit_population(self.vectors(people[:MOST_PEOPLE]), prior)

    def enrol(self, population: Arrays, rows: Array, beats: Beats, rng: np.random.Generator) -> Arrays:
        return self.helper_for(population, self.vectors([rows])[0], rng)

    def helper_for(
        self, population: Arrays, vector: Array, rng: np.random.Generator, transform: SecretTransform | None = None
    ) -> dict[str, Array]:
        """The helper data for one embedding, with `radius` in cells. A `transform` rounds the offset to half a cell.

        Finer offsets of one person would agree with each other under the right secret, and so give it away.
        """
        radius = e8.radius_that_holds(self.tries, DIMENSIONS)
        rounding = DIMENSIONS * ROUNDING if transform else 0
        cell = radius_for(population, self.impostor_pct) / np.sqrt(radius**2 - rounding - JITTER**2 / 3)
        helper = {"mean": population["mean"], "projection": population["projection"]}
        helper |= {"cell": np.asarray(cell), "radius": np.asarray(radius)}
        point = directions(helper, vector) * (1 / cell + rng.uniform(-JITTER, JITTER))
        if not transform:
            return helper | {"offset": e8.coordinates_of(point) % 1}
        halves = e8.coordinates_of(e8.nearest(2 * (point @ transform.rotation - e8.points_at(transform.shift))))
        return transformed(helper | {"halves": np.rint(halves) % 2}, transform)

    def bits(self, helper: Arrays, vectors: Array) -> Array:
        """The bits of the nearest lattice point."""
        return e8.gray_bits(e8.nearest(_in_cells(helper, vectors)), _BITS_EACH)

    def candidates(self, helper: Arrays, vector: Array) -> Array:
        """The bits of every point within the radius, in the order in which a recording tries them."""
        return e8.gray_bits(e8.within(_in_cells(helper, vector), float(helper["radius"])), _BITS_EACH)

    def reaches(self, helper: Arrays, enrolled: Array, vectors: Array) -> Array:
        """Whether the key is among each vector's `candidates`."""
        return within_radius(helper, e8.nearest(_in_cells(helper, enrolled)), vectors)

    def guess(self, population: Arrays, helper: Arrays, rng: np.random.Generator) -> Array:
        """No direction is more likely than another, so guess along the first principal axis."""
        return population["mean"] + population["projection"][:, 0]


def transformed(helper: Arrays, transform: SecretTransform) -> dict[str, Array]:
    """Usable helper data from the stored `halves`. Every transform is consistent with every value of them."""
    rotated = {
        "projection": helper["projection"] @ transform.rotation,
        "offset": transform.shift + helper["halves"] / 2,
    }
    return {**helper, **rotated}


def fixed_candidates(helper: Arrays, vectors: Array, count: int) -> tuple[Array, Array]:
    """Exactly `count` lattice points and their bits, the nearest to any of the vectors first.

    How many points lie within the radius depends on the ECG, so trying only those would leak it through the time taken.
    The points beyond the radius therefore stay in the list, as decoys with random bits.
    """
    centres = _in_cells(helper, vectors)
    points = np.vstack([e8.closest(centre, count) for centre in centres])
    distances = np.linalg.norm(points - np.repeat(centres, count, axis=0), axis=1)
    order = np.argsort(distances)[:count]
    bits = e8.gray_bits(points[order], _BITS_EACH)
    decoys = np.random.default_rng().integers(2, size=bits.shape, dtype=bits.dtype)
    return points[order], np.where(distances[order, None] <= helper["radius"], bits, decoys)


def within_radius(helper: Arrays, point: Array, vectors: Array) -> Array:
    """Whether each vector would try that lattice point."""
    return np.linalg.norm(_in_cells(helper, vectors) - point, axis=1) <= helper["radius"]


def _in_cells(helper: Arrays, vectors: Array) -> Array:
    return directions(helper, vectors) / helper["cell"] - e8.points_at(helper["offset"])
