"""A gallery that scores by the cosine between whole recordings, as those of versions 1 and 2 do.

They keep their scores and decisions, as does a threshold that a caller passes, so nothing here may change its result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ....pipeline.continuous import Decision
from ....pipeline.ecg import Array, Ecg
from ....pipeline.identifiers import current_embedder
from ....pipeline.identifiers.embedding import Cosine
from ....pipeline.receiver import Receiver
from ....pipeline.scoring.open_set import people_needed, safe_threshold
from ....pipeline.scoring.thresholds import Calibration
from ....pipeline.weights import GENERATION, weights_folder
from ...legacy.cusum import Cusum
from ..recordings import received_beats, usable_ecg, vectors_of
from .templates import (
    DEFAULT_FALSE_ACCEPT_PCT,
    Match,
    Template,
    cosine_identifier,
    cosine_score,
    embeddings_of,
    enrolled_of,
    ranked,
    with_learned,
)

_CONFIDENCE = 0.15  # of the way from the threshold to a perfect score


@dataclass(frozen=True, eq=False)
class CosineGallery:
    people: Mapping[str, Sequence[Template]] = field(default_factory=dict)
    others: Sequence[Array] = ()  # the background cohort, each person as (recording, polarity, dimension)
    calibration: Calibration | None = None
    false_accept_pct: float = DEFAULT_FALSE_ACCEPT_PCT
    identifier: Cosine = field(default_factory=cosine_identifier)
    weights: Path = field(default_factory=weights_folder)

    @property
    def choices(self) -> dict[str, Any]:
        methods = {"receiver.denoiser": "unet", "receiver.detector": "envelope", "receiver.identifier": "cosine"}
        return methods | {"receiver.false_accept_pct": self.false_accept_pct}

    @property
    def receiver(self) -> Receiver:
        return Receiver()

    @property
    def threshold(self) -> float:
        """The shipped one, until there are enough people to calibrate on."""
        if self.calibration:
            return self.calibration.threshold
        return float(self.identifier.embedder.population()["threshold"])

    @property
    def promise(self) -> str:
        if found := self.calibration:
            known = f"the threshold lets in at most {found.false_accept_pct:g} % of strangers, by {found.people} people"
        else:
            known = "the threshold is the shipped one, and promises no rate of false accepts"
        return f"{known}. This gallery is of an earlier version: galvanic migrate moves it to a run's receiver"

    def template(self, ecg: Ecg, name: str) -> Template:
        usable = usable_ecg(ecg, name=name)
        return Template(usable, vectors_of(usable, self.identifier))

    def matches(self, ecg: Ecg, name: str, threshold: float | None = None) -> list[Match]:
        return self.matches_of(self.template(ecg, name).vectors, threshold)

    def matches_of(self, vectors: Array, threshold: float | None = None) -> list[Match]:
        people = [embeddings_of(own)[:, 0] for own in self.people.values()]
        scores = self.identifier.compare(vectors, people, self._centre)
        return ranked(self.people, scores, self.threshold if threshold is None else threshold)

    def decision_on(self, name: str) -> Decision:
        if current_embedder().generation != GENERATION:  # the sequential test is set for today's scale of scores
            raise ValueError("a stream cannot be checked with weights of the first version. Unset GALVANIC_WEIGHTS.")
        return Cusum(self.receiver, [received_beats(template.ecg, self.receiver) for template in self.people[name]])

    def with_person(self, name: str, templates: Sequence[Template]) -> Self:
        return replace(self, people={**self.people, name: templates}).calibrated()

    def with_rate(self, false_accept_pct: float, others: Mapping[str, Sequence[Template]] | None) -> Self:
        vectors = self.others if others is None else list(map(embeddings_of, others.values()))
        gallery = replace(self, others=vectors, false_accept_pct=false_accept_pct).calibrated()
        if not gallery.calibration:
            raise ValueError(
                f"it takes {people_needed(false_accept_pct)} people to show {false_accept_pct:g} % of false accepts, "
                f"and there are {len(self.people) + len(vectors)}. Give a folder of more with --others, allow more, or "
                "run galvanic migrate, after which any number will do."
            )
        return gallery

    def updated_with(self, name: str, probe: Template, threshold: float | None) -> Self | None:
        """Template update: the gallery with `probe` added to that person, or None unless the match is confident."""
        needed = max(threshold or -1, self.threshold)
        score = cosine_score(probe.vectors, enrolled_of(self.people[name]), self._centre)
        if score <= needed + _CONFIDENCE * (1 - needed) or self.matches_of(probe.vectors)[0].name != name:
            return None
        templates = with_learned(self.people[name], probe)
        return self.with_person(name, templates) if templates else None

    def calibrated(self) -> Self:
        """The gallery with its threshold set afresh, from every recording's impostor scores against everyone else."""
        everyone = [*map(embeddings_of, self.people.values()), *self.others]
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
