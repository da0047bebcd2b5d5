"""What the reproductions share: trials of an identifier, and accuracies as text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...pipeline.beats.detectors import Detector
from ...pipeline.beats.finding import find_beats
from ...pipeline.data.protocols import EcgSegment, Split
from ...pipeline.ecg import Array
from ...pipeline.identifiers import Identifier
from ...pipeline.identifiers.protocol import Scorer
from ...pipeline.scoring.intervals import rate
from ...pipeline.scoring.scores import Scores

TRIAL_SETTINGS = ("seed", "data.people", "data.base_url", "receiver.detector")
"""The settings that a paper without a channel reads."""
FOUND_ON_PROBES = "found by trials on the probes, so it is optimistic, and no default follows it"


@dataclass(frozen=True, eq=False)
class Trial:
    """The features of a split's beats, for the papers that have no channel. Where no beat was found they are empty."""

    enrolled: list[Array]
    probes: list[Array]
    truth: Array

    @classmethod
    def of(cls, split: Split, detector: Detector, identifier: Identifier) -> "Trial":
        def rows(segments: Iterable[EcgSegment]) -> Array:
            found = [find_beats(segment.recording.ecg, detector) for segment in segments]
            return np.concatenate([identifier.features(beats) for beats in found if beats] or [np.empty(0)])

        people = split.people
        return cls(
            [rows(segment for segment in split.enrolment if segment.recording.person == person) for person in people],
            [rows([segment]) for segment in split.probes],
            np.array([people.index(segment.recording.person) for segment in split.probes]),
        )

    @classmethod
    def from_arrays(cls, arrays: Sequence[Array]) -> "Trial":
        truth, *rows = arrays
        return cls(rows[len(truth) :], rows[: len(truth)], truth)

    def arrays(self) -> list[Array]:
        return [self.truth, *self.probes, *self.enrolled]

    def hits(self, identifier: Identifier, rng: np.random.Generator) -> Array:
        """Which probes are named rightly. Whoever has no beats, at enrolment or in a probe, is not."""
        known = [index for index, rows in enumerate(self.enrolled) if len(rows)]
        scorer = identifier.scorer(identifier.fit([self.enrolled[index] for index in known], rng))
        return owners_ranks(scorer, self.probes, self.truth, known) == 1


def owners_ranks(scorer: Scorer, probes: Sequence[Array], truth: Array, known: Sequence[int]) -> Array:
    """The rank of each probe's owner, or infinity. `known` are the people whom the scorer's columns stand for."""
    usable = [index for index, rows in enumerate(probes) if len(rows)]
    values = np.full((len(probes), max(truth.max(), *known) + 1), -np.inf)
    if usable:
        values[np.ix_(usable, known)] = scorer([probes[index] for index in usable])
    return Scores(values, truth, truth).ranks()


def over_seeds(hits: Callable[[np.random.Generator], Array], first: int, seeds: int) -> Array:
    """What `hits` gives under each seed, as (seed, probe)."""
    return np.array([hits(np.random.default_rng(seed)) for seed in range(first, first + seeds)])


def accuracy_text(hits: Array, truth: Array) -> str:
    """The percentage of hits, or its mean over seeds, with an interval over people."""
    if not len(truth):
        return ""
    return "{:.2f} [{:.2f}, {:.2f}]".format(*rate(np.atleast_2d(hits).mean(axis=0), 1, truth))
