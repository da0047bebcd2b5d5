"""The people of a gallery, how a recording scores against them, and the score that it has to exceed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...pipeline.ecg import Array, Ecg
from ...pipeline.identifiers import current_embedder
from ...pipeline.identifiers.embedding import Cosine
from ...pipeline.scoring.open_set import safe_threshold

USUAL_FALSE_ACCEPT_PCT = 1.0
_MOST_LEARNED = 5
_CONFIDENCE = 0.15  # of the way from the threshold to a perfect score


def current_identifier() -> Cosine:
    return Cosine(current_embedder())


@dataclass(frozen=True)
class Match:
    """How one recording scores against one enrolled person."""

    name: str
    score: float  # a cosine between the recording and the person's
    threshold: float
    updated: bool = False  # whether the recording was added to the person's template

    @property
    def accepted(self) -> bool:
        return self.score > self.threshold


class Calibration(NamedTuple):
    """A threshold, the most strangers that it lets in, and the number of people that it was set on."""

    threshold: float
    false_accept_pct: float
    people: int
    centre: Array | float = 0.0  # what they share, such as their device. Angles taken from it make strangers less alike


@dataclass(frozen=True, eq=False)
class Sample:
    ecg: Ecg
    vectors: Array  # as it is, and upside down
    is_learned: bool = False  # from a match, and not enrolled


@dataclass(frozen=True, eq=False)
class Gallery:
    people: Mapping[str, Sequence[Sample]] = field(default_factory=dict)
    others: Sequence[Array] = ()  # the people who only calibrate, each as (recording, way up, dimension)
    calibration: Calibration | None = None
    false_accept_pct: float = USUAL_FALSE_ACCEPT_PCT
    identifier: Cosine = field(default_factory=current_identifier)

    @property
    def threshold(self) -> float:
        """The shipped one, until there are enough people to calibrate on."""
        if self.calibration:
            return self.calibration.threshold
        return float(self.identifier.embedder.population()["threshold"])

    def matches(self, vectors: Array, threshold: float | None = None) -> list[Match]:
        """With each person, the best first. `vectors` are those of one recording, either way up."""
        threshold = self.threshold if threshold is None else threshold
        scores = self.identifier.compare(vectors, list(map(_embeddings, self.people.values())), self._centre)
        found = [Match(name, float(score), threshold) for name, score in zip(self.people, scores, strict=True)]
        return sorted(found, key=lambda match: -match.score)

    def with_person(self, name: str, samples: Sequence[Sample]) -> "Gallery":
        return replace(self, people={**self.people, name: samples})

    def learning(self, name: str, probe: Sample, threshold: float) -> "Gallery | None":
        """The gallery with `probe` in that person's template, if the match is a confident one.

        It is judged by the enrolled recordings alone, which are never dropped. So a template cannot be walked, step
        by step, to someone whom its enrolment would not let in.
        """
        enrolled = [sample for sample in self.people[name] if not sample.is_learned]
        learned = [sample for sample in self.people[name] if sample.is_learned]
        needed = max(threshold, self.threshold)
        is_confident = _score(probe.vectors, enrolled, self._centre) > needed + _CONFIDENCE * (1 - needed)
        probe = upright(probe, enrolled)
        if not is_confident or self.matches(probe.vectors)[0].name != name or is_among(probe, self.people[name]):
            return None
        return self.with_person(name, enrolled + [*learned, replace(probe, is_learned=True)][-_MOST_LEARNED:])

    def calibrated(self) -> "Gallery":
        """With the threshold set afresh: each recording of the enrolled and the others claims to be everyone else."""
        everyone = [*(np.array([sample.vectors for sample in own]) for own in self.people.values()), *self.others]
        centre = np.mean([own[:, 0].mean(axis=0) for own in everyone], axis=0)
        owners = np.repeat(np.arange(len(everyone)), [len(own) for own in everyone])
        scores = self.identifier.compare(np.concatenate(everyone), [own[:, 0] for own in everyone], centre)
        scores[np.arange(len(owners)), owners] = np.nan
        threshold = safe_threshold(scores, owners, self.false_accept_pct)
        if threshold is None:
            return replace(self, calibration=None)
        # The enrolled may be plainer than the others, or have more recordings to be matched by.
        for_enrolled = np.nanpercentile(scores[:, : len(self.people)], 100 - self.false_accept_pct, method="higher")
        threshold = max(threshold, float(for_enrolled))
        return replace(self, calibration=Calibration(threshold, self.false_accept_pct, len(everyone), centre))

    @property
    def _centre(self) -> Array | float:
        return self.calibration.centre if self.calibration else 0.0


def upright(sample: Sample, known: Sequence[Sample]) -> Sample:
    """Turned over if that makes it more like the `known` ones, as when its electrodes were swapped."""
    if _score(sample.vectors[:1], known) >= _score(sample.vectors[1:], known):
        return sample
    return replace(sample, ecg=sample.ecg.with_samples(-sample.ecg.samples), vectors=sample.vectors[::-1])


def is_among(sample: Sample, known: Sequence[Sample]) -> bool:
    return any(np.array_equal(sample.ecg.samples, other.ecg.samples, equal_nan=True) for other in known)


def _score(vectors: Array, samples: Sequence[Sample], centre: Array | float = 0.0) -> float:
    return float(Cosine.compare(vectors, [_embeddings(samples)], centre)[0])


def _embeddings(samples: Sequence[Sample]) -> Array:
    return np.array([sample.vectors[0] for sample in samples])
