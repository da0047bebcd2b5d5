"""A gallery in memory: its people's templates, their scores for a recording, and the decision threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....pipeline.ecg import Array, Ecg
from ....pipeline.identifiers import current_embedder
from ....pipeline.identifiers.embedding import Cosine
from ....pipeline.scoring.open_set import safe_threshold

DEFAULT_FALSE_ACCEPT_PCT = 1.0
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
    """A threshold, the false accept rate that it stays within, and the number of people that it was set on."""

    threshold: float
    false_accept_pct: float
    people: int
    centre: Array | float = 0.0  # their mean embedding. Subtracting it takes out much of what their device adds


@dataclass(frozen=True, eq=False)
class Template:
    """One of a person's recordings, and its embedding."""

    ecg: Ecg
    vectors: Array  # as (polarity, dimension)
    is_learned: bool = False  # added by a template update, and not by enrolment


@dataclass(frozen=True, eq=False)
class Gallery:
    people: Mapping[str, Sequence[Template]] = field(default_factory=dict)
    others: Sequence[Array] = ()  # the background cohort, each person as (recording, polarity, dimension)
    calibration: Calibration | None = None
    false_accept_pct: float = DEFAULT_FALSE_ACCEPT_PCT
    identifier: Cosine = field(default_factory=current_identifier)

    @property
    def threshold(self) -> float:
        """The shipped one, until there are enough people to calibrate on."""
        if self.calibration:
            return self.calibration.threshold
        return float(self.identifier.embedder.population()["threshold"])

    def matches(self, vectors: Array, threshold: float | None = None) -> list[Match]:
        """The match of one recording's embedding with each person, the best first."""
        threshold = self.threshold if threshold is None else threshold
        scores = self.identifier.compare(vectors, list(map(_embeddings, self.people.values())), self._centre)
        found = [Match(name, float(score), threshold) for name, score in zip(self.people, scores, strict=True)]
        return sorted(found, key=lambda match: -match.score)

    def with_person(self, name: str, templates: Sequence[Template]) -> "Gallery":
        return replace(self, people={**self.people, name: templates})

    def updated_with(self, name: str, probe: Template, threshold: float) -> "Gallery | None":
        """Template update: the gallery with `probe` added to that person, or None unless the match is confident.

        Only the enrolled recordings judge that, and they are never dropped. So small steps cannot walk a template to an
        impostor whom the enrolment would reject.
        """
        enrolled = [template for template in self.people[name] if not template.is_learned]
        learned = [template for template in self.people[name] if template.is_learned]
        needed = max(threshold, self.threshold)
        is_confident = _score(probe.vectors, enrolled, self._centre) > needed + _CONFIDENCE * (1 - needed)
        probe = polarity_aligned(probe, enrolled)
        if not is_confident or self.matches(probe.vectors)[0].name != name or is_among(probe, self.people[name]):
            return None
        return self.with_person(name, enrolled + [*learned, replace(probe, is_learned=True)][-_MOST_LEARNED:])

    def calibrated(self) -> "Gallery":
        """The gallery with its threshold set afresh, from every recording's impostor scores against everyone else."""
        everyone = [*(np.array([template.vectors for template in own]) for own in self.people.values()), *self.others]
        centre = np.mean([own[:, 0].mean(axis=0) for own in everyone], axis=0)
        owners = np.repeat(np.arange(len(everyone)), [len(own) for own in everyone])
        scores = self.identifier.compare(np.concatenate(everyone), [own[:, 0] for own in everyone], centre)
        scores[np.arange(len(owners)), owners] = np.nan
        threshold = safe_threshold(scores, owners, self.false_accept_pct)
        if threshold is None:
            return replace(self, calibration=None)
        # The enrolled may be more typical than the background cohort, or have more recordings to be matched by.
        for_enrolled = np.nanpercentile(scores[:, : len(self.people)], 100 - self.false_accept_pct, method="higher")
        threshold = max(threshold, float(for_enrolled))
        return replace(self, calibration=Calibration(threshold, self.false_accept_pct, len(everyone), centre))

    @property
    def _centre(self) -> Array | float:
        return self.calibration.centre if self.calibration else 0.0


def polarity_aligned(template: Template, known: Sequence[Template]) -> Template:
    """The template, inverted if that makes it more like the `known` ones, as when its electrodes were swapped."""
    if _score(template.vectors[:1], known) >= _score(template.vectors[1:], known):
        return template
    return replace(template, ecg=template.ecg.with_samples(-template.ecg.samples), vectors=template.vectors[::-1])


def is_among(template: Template, known: Sequence[Template]) -> bool:
    return any(np.array_equal(template.ecg.samples, other.ecg.samples, equal_nan=True) for other in known)


def _score(vectors: Array, templates: Sequence[Template], centre: Array | float = 0.0) -> float:
    return float(Cosine.compare(vectors, [_embeddings(templates)], centre)[0])


def _embeddings(templates: Sequence[Template]) -> Array:
    return np.array([template.vectors[0] for template in templates])
