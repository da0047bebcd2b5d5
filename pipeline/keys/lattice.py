"""Our key scheme. A public offset moves a lattice so that one of its points lies on the person, and that is the key.

A later recording tries the few points within a radius of where it lands. A lattice whose cells were wide enough
for the nearest point to be right would leave a guesser almost nothing else to try.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..beats.finding import Beats
from ..ecg import Array
from ..identifiers import current_embedder
from ..identifiers.embedding import Embedder
from . import e8
from .population import (
    DIMENSIONS,
    FEWEST_PEOPLE,
    MOST_PEOPLE,
    USUAL_IMPOSTOR_PCT,
    directions,
    fit_population,
    radius_for,
)
from .protocol import Arrays

# In cells. Were a person's distance from the centre exactly 1, only their own point would lie there.
JITTER = 0.35
_BITS_EACH = 3


class Disguise(NamedTuple):
    """How a secret turns and shifts the lattice."""

    rotation: Array
    shift: Array  # in the lattice's coordinates, each from 0 to 1


@dataclass(frozen=True)
class Lattice:
    impostor_pct: float = USUAL_IMPOSTOR_PCT  # the share of other people that the radius is sized to let in
    tries: int = 16  # the points within the radius, on average
    embedder: Embedder = field(default_factory=current_embedder)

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
        self, population: Arrays, vector: Array, rng: np.random.Generator, disguise: Disguise | None = None
    ) -> dict[str, Array]:
        """The `radius` is in cells. Under a disguise, the offset says only which half of each coordinate it is.

        Finer offsets of one person would agree with each other under the right secret, and so give it away.
        """
        radius = e8.radius_that_holds(self.tries, DIMENSIONS)
        rounding = DIMENSIONS * e8.SECOND_MOMENT / 4 if disguise else 0
        cell = radius_for(population, self.impostor_pct) / np.sqrt(radius**2 - rounding - JITTER**2 / 3)
        helper = {"mean": population["mean"], "projection": population["projection"]}
        helper |= {"cell": np.asarray(cell), "radius": np.asarray(radius)}
        point = directions(helper, vector) * (1 / cell + rng.uniform(-JITTER, JITTER))
        if not disguise:
            return helper | {"offset": e8.coordinates_of(point) % 1}
        halves = e8.coordinates_of(e8.nearest(2 * (point @ disguise.rotation - e8.points_at(disguise.shift))))
        return disguised(helper | {"halves": np.rint(halves) % 2}, disguise)

    def bits(self, helper: Arrays, vectors: Array) -> Array:
        """Of the nearest point."""
        return e8.gray_bits(e8.nearest(_in_cells(helper, vectors)), _BITS_EACH)

    def candidates(self, helper: Arrays, vector: Array) -> Array:
        """The bits that a recording tries, in turn."""
        return e8.gray_bits(e8.within(_in_cells(helper, vector), float(helper["radius"])), _BITS_EACH)

    def reaches(self, helper: Arrays, enrolled: Array, vectors: Array) -> Array:
        """Whether the key is among each vector's `candidates`."""
        key = e8.nearest(_in_cells(helper, enrolled))
        return np.linalg.norm(_in_cells(helper, vectors) - key, axis=1) <= helper["radius"]

    def guess(self, population: Arrays, helper: Arrays, rng: np.random.Generator) -> Array:
        """No direction is favoured, so take one along which people differ most."""
        return population["mean"] + population["projection"][:, 0]


def disguised(helper: Arrays, disguise: Disguise) -> dict[str, Array]:
    """Helper data that is ready for use, from what may be stored. Any disguise fits any `halves`."""
    turned = {"projection": helper["projection"] @ disguise.rotation, "offset": disguise.shift + helper["halves"] / 2}
    return {**helper, **turned}


def _in_cells(helper: Arrays, vectors: Array) -> Array:
    return directions(helper, vectors) / helper["cell"] - e8.points_at(helper["offset"])
