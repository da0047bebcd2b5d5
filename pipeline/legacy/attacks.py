"""The guessing attack on the key scheme of release 0.1.0. It has no statistics of public ECG for that embedding."""

import numpy as np

from ..ecg import Array
from ..keys import e8
from ..keys.attacks.density import person_density
from ..keys.attacks.lattices import rank_of
from ..keys.attacks.mixtures import Mixture
from ..keys.protocol import Arrays
from .lattice import OFFSET_STEPS, FirstLattice, in_cells


def guess_first_lattice(
    scheme: FirstLattice, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    public, points = scheme.embedder.population(), in_cells(helper, others)
    covariance = in_cells(helper, in_cells(helper, public["covariance"]).T)
    prior = Mixture.of(np.ones(1), in_cells(helper, population["mean"])[None], covariance[None])
    density = person_density(points, prior, None, of_directions=False)
    offset = e8.points_at(helper["offset"] / OFFSET_STEPS)
    key = e8.nearest(in_cells(helper, victim) - offset) + offset
    return rank_of(key, density, lambda points: (np.ones(len(points), bool), density.log_terms(points)), rng)
