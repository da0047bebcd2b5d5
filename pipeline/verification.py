"""Score single probes against an enrolled cohort, and decide at its calibrated threshold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .beats.finding import Beats
from .beats.marks import standardized
from .ecg import Array
from .enrolment import Cohort, scorer_of
from .identifiers.embedding.preprocessing import beat_rows
from .identifiers.protocol import Model, Scorer
from .receiver import Receiver
from .scoring.thresholds import Calibration, threshold_for

LEVELS = {"confident": 0.1, "entry": 0.75, "mismatch": 5.0}
"""Further thresholds, each for so many times the false accept rate that was asked for."""
_INVERTED_ABOVE = 0.7  # as a correlation with an enrolled person's median beat


class Probe(NamedTuple):
    """Some consecutive beats, with a row for each."""

    features: Array
    inverted: Array  # the features with the electrodes swapped
    shapes: Array

    @classmethod
    def of(cls, beats: Beats, receiver: Receiver) -> "Probe":
        inverted = replace(beats, ecg=beats.ecg.with_samples(-beats.ecg.samples))
        features, inverted_features = receiver.features([beats, inverted])
        return cls(features.identity, inverted_features.identity, beat_rows(beats))

    def only(self, beats: Array | slice) -> "Probe":
        return Probe(*(rows[beats] for rows in self))

    def followed_by(self, later: "Probe") -> "Probe":
        return Probe(*map(np.concatenate, zip(self, later, strict=True)))


@dataclass(frozen=True, eq=False)
class Verifier:
    """All that enrolment works out. But for the receiver it is only numbers, so a gallery can store it."""

    receiver: Receiver
    model: Model
    median_beats: Array  # (person, offset)
    calibration: Calibration
    levels: Mapping[str, float]

    @classmethod
    def of(cls, cohort: Cohort, false_accept_pct: float) -> Self:
        calibration, impostors = cohort.calibrate(false_accept_pct, cohort.held_out_impostors())
        levels = {name: threshold_for(factor * false_accept_pct, impostors) for name, factor in LEVELS.items()}
        shapes = np.array([_median_beat(np.concatenate(list(map(beat_rows, own)))) for own in cohort.people])
        return cls(cohort.receiver, cohort.model(), shapes, calibration, levels)

    def scores(self, probe: Probe) -> Array:
        """The score against each person, which is a run's unless the probe `is_inverted`."""
        return self._scorer([probe.inverted if self.is_inverted(probe) else probe.features])[0]

    def is_inverted(self, probe: Probe) -> bool:
        """Whether its electrodes were swapped: upside down it looks more like the cohort, scores higher and passes.

        To take the better polarity of every probe would give each impostor a second try.
        """
        correlations = self.median_beats @ _median_beat(probe.shapes) / probe.shapes.shape[1]
        if -correlations.min() <= max(correlations.max(), _INVERTED_ABOVE):
            return False
        as_recorded, inverted = self._scorer([probe.features, probe.inverted]).max(axis=1)
        return bool(inverted > max(as_recorded, self.calibration.threshold))

    @cached_property
    def _scorer(self) -> Scorer:
        return scorer_of(self.receiver.identifier, self.model, len(self.median_beats))


def _median_beat(shapes: Array) -> Array:
    return standardized(np.median(shapes, axis=0))
