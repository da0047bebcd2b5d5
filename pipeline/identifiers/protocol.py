"""The interface of an identifier."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from ..beats.finding import Beats
from ..ecg import Array

Model = Mapping[str, Array]
"""The result of enrolment. It holds only arrays, so that it can be cached without a pickle."""

Scorer = Callable[[Sequence[Array]], Array]
"""Maps the features of some probes, none of them empty, to similarity scores as (probe, person)."""


class Identifier(Protocol):
    """Tells enrolled people apart by their beats. An object with these methods can be `receiver.identifier`."""

    def features(self, beats: Beats) -> Array:
        """A row for each beat. For speed, it may have an attribute `many` that takes a list of `Beats`."""

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        """Enrol each person from the feature rows of their beats, which are in time order."""

    def scorer(self, model: Model) -> Scorer: ...


def split_like(values: Array, groups: Sequence[Array]) -> list[Array]:
    """Split `values` into arrays with as many rows as each of `groups` has."""
    return np.split(values, np.cumsum([len(rows) for rows in groups])[:-1])
