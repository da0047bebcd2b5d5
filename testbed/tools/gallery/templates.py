"""What a gallery holds of each recording, and what it says of a probe."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....pipeline.beats.finding import Beats
from ....pipeline.ecg import Array, Ecg
from ....pipeline.identifiers import current_embedder
from ....pipeline.identifiers.embedding import Cosine
from ....pipeline.scoring.thresholds import Calibration as Calibration

DEFAULT_FALSE_ACCEPT_PCT = 1.0
_MOST_LEARNED = 5


@dataclass(frozen=True)
class Match:
    """How one recording scores against one enrolled person."""

    name: str
    score: float  # on the scale of the gallery's identifier, or a cosine where the caller gave the threshold
    threshold: float
    updated: bool = False  # whether the recording was added to the person's template

    @property
    def accepted(self) -> bool:
        return self.score > self.threshold


@dataclass(frozen=True, eq=False)
class Template:
    """One of a person's recordings, and what has been worked out from it."""

    ecg: Ecg
    vectors: Array  # its embedding for cosine scoring, as (polarity, dimension)
    is_learned: bool = False  # added by a template update, and not by enrolment
    beats: Beats | None = None  # behind the gallery's receiver


def cosine_identifier() -> Cosine:
    return Cosine(current_embedder())


def ranked(names: Iterable[str], scores: Iterable[float], threshold: float) -> list[Match]:
    found = [Match(name, float(score), threshold) for name, score in zip(names, scores, strict=False)]
    return sorted(found, key=lambda match: -match.score)


def enrolled_of(templates: Sequence[Template]) -> list[Template]:
    return [template for template in templates if not template.is_learned]


def with_learned(templates: Sequence[Template], probe: Template) -> list[Template] | None:
    """The enrolled templates and the last few learned ones, of which `probe` is the newest. None if it is not new."""
    probe = polarity_aligned(probe, enrolled_of(templates))
    if is_among(probe, templates):
        return None
    learned = [*(template for template in templates if template.is_learned), replace(probe, is_learned=True)]
    return enrolled_of(templates) + learned[-_MOST_LEARNED:]


def polarity_aligned(template: Template, known: Sequence[Template]) -> Template:
    """The template, inverted if that makes it more like the `known` ones, as when its electrodes were swapped."""
    if not known or cosine_score(template.vectors[:1], known) >= cosine_score(template.vectors[1:], known):
        return template
    return Template(template.ecg.with_samples(-template.ecg.samples), template.vectors[::-1])


def is_among(template: Template, known: Sequence[Template]) -> bool:
    return any(np.array_equal(template.ecg.samples, other.ecg.samples, equal_nan=True) for other in known)


def cosine_score(vectors: Array, templates: Sequence[Template], centre: Array | float = 0.0) -> float:
    return float(Cosine.compare(vectors, [embeddings_of(templates)[:, 0]], centre)[0])


def embeddings_of(templates: Sequence[Template]) -> Array:
    """As (recording, polarity, dimension)."""
    return np.array([template.vectors for template in templates])
