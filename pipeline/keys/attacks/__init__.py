"""Offline guessing attacks on each scheme, by an attacker who has the helper data and other people's recordings."""

from collections.abc import Callable, Sequence

import numpy as np

from ...ecg import Array
from ...legacy.attacks import guess_first_lattice
from ...legacy.lattice import FirstLattice
from ..iomba import Iomba
from ..lattice import Lattice
from ..protocol import Arrays, KeyScheme
from .lattices import guess_lattice
from .sampling import guess_by_sampling
from .thresholds import guess_iomba

# By exact type, since a subclass may make its bits in a way that the attack knows nothing of.
_ATTACKS: dict[type, Callable[..., Array]] = {
    Lattice: guess_lattice,
    FirstLattice: guess_first_lattice,
    Iomba: guess_iomba,
}


def guesses_needed(
    scheme: KeyScheme, population: Arrays, helper: Arrays, others: Array, victim: Array, rng: np.random.Generator
) -> Array:
    """The rank of the victim's key in each of the orders in which an attacker might try keys."""
    return _ATTACKS.get(type(scheme), guess_by_sampling)(scheme, population, helper, others, victim, rng)


def under_best_order(guesses: Sequence[Array]) -> Array:
    """From ranks as (person, order), the guesses within which 1, 2, ... keys fall, under the best order for each.

    Taking the best order for each person would credit the attacker with knowing them.
    """
    return np.sort(guesses, axis=0).min(axis=1) if len(guesses) else np.empty(0)
