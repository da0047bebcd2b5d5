"""The guessing attack on the key scheme of release 0.1.0."""

import numpy as np

from ..ecg import Array
from ..keys import e8
from ..keys.attacks.lattices import Density, count_guesses
from ..keys.protocol import Arrays
from .lattice import OFFSET_STEPS, FirstLattice, in_cells


def guess_first_lattice(
    scheme: FirstLattice, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    density = Density.of(in_cells(helper, others), in_cells(helper, population["mean"]), 1 / float(helper["cell"]))
    offset = e8.points_at(helper["offset"] / OFFSET_STEPS)
    return count_guesses(density, density.log_densities, offset, in_cells(helper, victim), rng)
