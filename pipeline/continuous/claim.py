"""How each beat of a stream scores against the person whom it is claimed to be."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..beats.finding import Beats
from ..beats.marks import standardized
from ..ecg import Array
from ..identifiers.embedding import Embedding
from ..weights import has_own_first_weights

_REMEMBERED = 4  # beats, the newest among them
_ALIKE_WITHIN = 0.1  # as a correlation


class Scored(NamedTuple):
    time_s: float
    score: float
    likeness: float  # its best correlation with one of the beats just before it


class Claim:
    """It rests on that person's enrolment alone, so it is the same in a gallery of one."""

    def __init__(self, enrolment: Sequence[Beats]) -> None:
        if has_own_first_weights():
            raise ValueError("a stream cannot be checked with weights of the first version. Unset GALVANIC_WEIGHTS.")
        identifier = Embedding()
        self.features = identifier.features
        rows = np.concatenate([self.features(beats) for beats in enrolment])
        self._scorer = identifier.scorer(identifier.fit([rows], np.random.default_rng(0)))
        self._recent: deque[Array] = deque(maxlen=_REMEMBERED)

    def afresh(self) -> Self:
        """Ready for another stream."""
        self._recent.clear()
        return self

    def score(self, times_s: Array, rows: Array) -> list[Scored]:
        """A beat is averaged with those like it just before, which quietens it and leaves another person's out."""
        quiet, likenesses = [], []
        for row in rows:
            self._recent.append(row)
            recent = np.array(self._recent)
            shapes = standardized(recent)
            correlations = shapes @ shapes[-1] / shapes.shape[1]
            weights = np.exp((correlations - correlations[-1]) / _ALIKE_WITHIN)
            quiet.append((weights @ recent / weights.sum())[None])
            likenesses.append(float(correlations[:-1].max(initial=0)))
        if not quiet:
            return []
        # Either way up, since the two electrodes may be swapped.
        scores = self._scorer([*quiet, *(-row for row in quiet)]).reshape(2, -1).max(axis=0)
        return list(map(Scored, times_s.tolist(), scores.tolist(), likenesses))
