"""A gallery in memory: its people's recordings, its receiver, and the model and threshold that a run would fit."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, Self

from ....pipeline.beats.finding import Beats
from ....pipeline.continuous import Decision, SlidingVerification
from ....pipeline.data.catalogues import natural_order
from ....pipeline.ecg import Ecg
from ....pipeline.receiver import Receiver
from ....pipeline.scoring.intervals import Rate
from ....pipeline.scoring.thresholds import Calibration
from ....pipeline.verification import Probe, Verifier
from ....pipeline.weights import weights_folder
from ...experiment.settings import Settings
from ...point.enrolment import cohort_of
from ..recordings import enough_beats, usable_ecg, vectors_of
from .cosine import CosineGallery
from .receivers import choices_of, receiver_of
from .templates import Match, Template, cosine_identifier, embeddings_of, enrolled_of, ranked, with_learned

log = logging.getLogger("galvanic")
People = Mapping[str, Sequence[Template]]
_LONGEST_WHOLE_S = 600.0


@dataclass(frozen=True, eq=False)
class Gallery:
    """Any change gives a new gallery, whose model and threshold are fitted when they are first needed."""

    settings: Settings  # of which only the seed, the receiver and its options count
    people: People = field(default_factory=dict)
    others: People = field(default_factory=dict)  # the user's background cohort, which is never named
    weights: Path = field(default_factory=weights_folder)

    @cached_property
    def receiver(self) -> Receiver:
        return receiver_of(self.settings)

    @cached_property
    def verifier(self) -> Verifier:
        everyone = [*(self.people[name] for name in self.names), *self.others.values()]
        cohort = cohort_of(self.settings, self.receiver, [list(map(self.beats_of, own)) for own in everyone])
        return Verifier.of(cohort, self.settings.receiver.false_accept_pct)

    @property
    def choices(self) -> dict[str, Any]:
        return choices_of(self.settings)

    @property
    def calibration(self) -> Calibration:
        return self.verifier.calibration

    @property
    def threshold(self) -> float:
        return self.calibration.threshold

    @property
    def promise(self) -> str:
        return _promise(self.calibration)

    def template(self, ecg: Ecg, name: str) -> Template:
        usable = usable_ecg(ecg, name=name)
        kept = ecg if ecg.duration_s <= _LONGEST_WHOLE_S else usable
        return Template(kept, vectors_of(usable, cosine_identifier()), beats=self._received(kept, name))

    def beats_of(self, template: Template) -> Beats:
        assert template.beats is not None
        return template.beats

    def matches(self, ecg: Ecg, name: str, threshold: float | None = None) -> list[Match]:
        """The match of one recording, which messages call `name`, with each person. The best comes first."""
        if threshold is not None:
            others = list(map(embeddings_of, self.others.values()))
            rate_pct = self.settings.receiver.false_accept_pct
            return CosineGallery(self.people, others, None, rate_pct).calibrated().matches(ecg, name, threshold)
        ecg = ecg if ecg.duration_s <= _LONGEST_WHOLE_S else usable_ecg(ecg, name=name)
        without_dc = ecg.with_samples(ecg.samples - ecg.bridged().mean())  # as a run's wearable sends it
        probe = Probe.of(self._received(without_dc, name), self.receiver)
        if self.verifier.is_inverted(probe):
            log.warning(
                "%s is upside down, as when the electrodes are swapped. It was turned, which a run does not do", name
            )
        return ranked(self.names, self.verifier.scores(probe), self.threshold)

    def decision_on(self, name: str) -> Decision:
        return SlidingVerification(self.verifier).decision_on(self.names.index(name))

    def with_person(self, name: str, templates: Sequence[Template]) -> Self:
        """Someone who was in the background cohort leaves it, or they would be their own impostor."""
        others = {other: own for other, own in self.others.items() if other.rpartition("/")[2] != name}
        received = [own if own.beats else replace(own, beats=self._received(own.ecg, name)) for own in templates]
        return replace(self, people={**self.people, name: received}, others=others)

    def with_rate(self, false_accept_pct: float, others: People | None) -> Self:
        receiver = self.settings.receiver.model_copy(update={"false_accept_pct": float(false_accept_pct)})
        settings = self.settings.model_copy(update={"receiver": receiver})
        return replace(self, settings=settings, others=self.others if others is None else others)

    def updated_with(self, name: str, probe: Template, threshold: float | None) -> Self | None:
        """Template update: the gallery with `probe` added to that person, or None unless the match is confident.

        Only the enrolled recordings judge that, and they are never dropped. So small steps cannot bring in a recording
        that the enrolment would reject.
        """
        enrolled = enrolled_of(self.people[name])
        judge = self.verifier if len(enrolled) == len(self.people[name]) else self.with_person(name, enrolled).verifier
        scores, index = judge.scores(Probe.of(self.beats_of(probe), self.receiver)), self.names.index(name)
        is_confident = scores.argmax() == index and scores[index] > judge.levels["confident"]
        templates = with_learned(self.people[name], probe) if is_confident else None
        return self.with_person(name, templates) if templates else None

    @property
    def names(self) -> list[str]:
        """In the order in which a run reads a folder, since some identifiers' training depends on the order."""
        return sorted(self.people, key=lambda name: (natural_order(PurePath(name)), name))

    def _received(self, ecg: Ecg, name: str) -> Beats:
        return enough_beats(self.receiver.beats([ecg])[0], name)


def _promise(found: Calibration) -> str:
    def with_interval(rate: Rate) -> str:
        return f"{rate.pct:.2g} % of claims (95 % interval {rate.low_pct:.2g} to {rate.high_pct:.3g} %)"

    more = "galvanic calibrate --others DIR adds people from your own recorder"
    aim = f"the threshold aims at {found.false_accept_pct:g} % of false accepts"
    if found.threshold == math.inf:
        return f"no one can pass, since this receiver finds no beats in the shipped background cohort. {more}"
    if math.isnan(found.measured.pct):
        return (
            f"{aim}, by the shipped background cohort alone. Those synthetic people passed in "
            f"{with_interval(found.on_background)}, but real ones can pass several times as often, so the gallery can "
            f"vouch for no rate. {more}"
        )
    helped = f" and, for {found.background_share:.0%} of the weight, the shipped background cohort"
    return (
        f"{aim}, by {found.people} people{helped.replace('%', ' %') * bool(found.background_share)}. Held out in "
        f"turn, the people passed for one another in {with_interval(found.measured)}, so the gallery can vouch for "
        f"{found.measured.high_pct:.3g} %"
    )
