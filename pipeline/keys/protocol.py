"""The interface of a key scheme."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from ..beats.finding import Beats
from ..ecg import Array

Arrays = Mapping[str, Array]


class KeyScheme(Protocol):
    """Turns ECG into bits that public helper data helps to reproduce. The key is the bits of the enrolment ECG."""

    def features(self, beats: Beats) -> Array:
        """A row for each beat."""

    def vectors(self, groups: Sequence[Array]) -> Array:
        """The vector to be quantized, for each group of feature rows."""

    def population(self, people: Sequence[Array]) -> Arrays:
        """Fit the background model on the feature rows of other people."""

    def enrol(self, population: Arrays, rows: Array, beats: Beats, rng: np.random.Generator) -> Arrays:
        """One person's helper data, from all their rows and the longest recording behind them."""

    def bits(self, helper: Arrays, vectors: Array) -> Array:
        """Zeros and ones, as (vector, bit)."""

    def guess(self, population: Arrays, helper: Arrays, rng: np.random.Generator) -> Array:
        """The vector that an attacker would try first, knowing only the population and the helper data."""


@runtime_checkable
class TriesSeveral(Protocol):
    """A scheme with list decoding, in which a recording tries other keys besides its own bits."""

    def reaches(self, helper: Arrays, enrolled: Array, vectors: Array) -> Array:
        """Whether each vector tries the key of the `enrolled` one."""
