"""Enrol a point's people: the identifier's model, a threshold for an open set, and everyone's key helper data.

Each part is cached under what it depends on, so that the points of a sweep share it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ...pipeline.beats.finding import Beats
from ...pipeline.ecg import Array, Recording
from ...pipeline.enrolment import Arrays, Cohort, scorer_of
from ...pipeline.identifiers.protocol import Model, Scorer
from ...pipeline.receiver import Features, Receiver
from ...pipeline.scoring.keys import Keys, enrol_keys
from ...pipeline.scoring.open_set import FEWEST_PEOPLE, OpenSetScorer, open_set_models
from ...pipeline.scoring.thresholds import Impostors
from ..experiment.seeds import stream
from ..experiment.settings import SENDING, Settings
from ..parallel import shared_map
from .cache import Entry, cached
from .inputs import Inputs
from .transport import Transport, send

_FEWEST_BEATS = 2
_Part = Literal["beats", "identifier", "folds", "threshold", "keys"]


class ProbeScores(NamedTuple):
    """A row for each probe. One that failed has the lowest score, and no vector to make a key from."""

    scores: Array  # (probe, person)
    open_set_scores: Array  # likewise, by a model that has not seen the probe's owner. NaN where there is none
    key_vectors: Array


@dataclass(frozen=True, eq=False)
class Enrolled:
    """What scoring a probe needs of an enrolment. It is small enough to send to a worker."""

    receiver: Receiver
    columns: Mapping[str, int]  # of the scores, by person. Those who failed to enrol come last, and never score
    count: int  # of those who did enrol
    model: Model
    fold_models: Sequence[Model]
    key_width: int

    def score(self, probes: Sequence[Features], owners: Sequence[str]) -> ProbeScores:
        scores = np.full((len(probes), len(self.columns)), -np.inf)
        open_set = np.full(scores.shape, -np.inf if self.fold_models else np.nan)
        vectors = np.full((len(probes), self.key_width), np.nan, np.float32)
        arrived = [index for index, probe in enumerate(probes) if len(probe.identity)]
        if arrived and self.count:
            rows = [probes[index].identity for index in arrived]
            scores[arrived, : self.count] = self._scorer(rows)
            if self.fold_models:
                truth = np.array([self.columns[owners[index]] for index in arrived])
                open_set[arrived, : self.count] = self._open_set_scorer(rows, truth)
            if self.receiver.scheme:
                vectors[arrived] = self.receiver.scheme.vectors([probes[index].key for index in arrived])
        unenrolled = [owner not in self.columns for owner in owners]
        open_set[unenrolled] = scores[unenrolled]
        return ProbeScores(scores, open_set, vectors)

    @cached_property
    def _scorer(self) -> Scorer:
        return scorer_of(self.receiver.identifier, self.model, self.count)

    @cached_property
    def _open_set_scorer(self) -> OpenSetScorer:
        return OpenSetScorer(self.receiver.identifier, self.fold_models, self.count)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def cohort_of(settings: Settings, receiver: Receiver, people: Sequence[Sequence[Beats]]) -> Cohort:
    """The people of a run or of a gallery. The work on the background cohort is cached for both alike."""
    methods = [settings.identity_of(kind) for kind in ("denoiser", "detector", "identifier")]

    def cache(key: list[object], compute: Callable[[], Arrays]) -> Arrays:
        if settings.has_own_methods:  # nothing shows that a user's own object is unchanged
            return compute()
        return cached("background", [methods, key], lambda: (compute(), {}))[0]

    return Cohort(receiver, people, partial(stream, settings.seed), cache, settings.data.protocol == "random-beats")


def enrolment_settings(settings: Settings) -> dict[str, Any]:
    """The settings that the enrolled beats depend on."""
    groups = {"seed", "data", *(SENDING if settings.data.enrolment == "link" else ())}
    values = settings.model_dump(mode="json", include=groups, exclude={"data": {"probes", "base_url"}})
    return values | {"receiver": [settings.identity_of("denoiser"), settings.identity_of("detector")]}


@dataclass(frozen=True, eq=False)
class Enrolment:
    """Each part is worked out when first asked for, unless the cache has it."""

    settings: Settings
    inputs: Inputs
    transport: Transport
    receiver: Receiver
    run_id: str

    def enrolled(self) -> Enrolled:
        columns = {
            person: index for index, person in enumerate(dict.fromkeys([*self.people, *self.inputs.split.people]))
        }
        model = self.model() if self.people else {}
        key_width = self.keys.vectors.shape[1] if self.keys else 0
        return Enrolled(self.receiver, columns, len(self.people), model, self._fold_models(), key_width)

    @property
    def people(self) -> dict[str, list[Beats]]:
        """The beats of those who could be enrolled."""
        return self.with_beats if len(self.with_beats) > 1 else {}  # one person alone would be named for every probe

    @cached_property
    def with_beats(self) -> dict[str, list[Beats]]:
        arrays, _ = self._cached("beats", self._find_beats)
        found: dict[str, list[Beats]] = {}
        for index, segment in enumerate(self.inputs.split.enrolment):
            beats = Beats(segment.recording.ecg.with_samples(arrays[f"{index}.ecg"]), arrays[f"{index}.times"])
            if segment.stretches_s is not None:
                beats, _ = beats.within(segment.stretches_s)
            if len(beats):
                found.setdefault(segment.recording.person, []).append(beats)
        return {person: own for person, own in found.items() if sum(map(len, own)) >= _FEWEST_BEATS}

    def model(self) -> Model:
        return self._cached("identifier", lambda: (self._cohort.model(), {}))[0]

    def _fold_models(self) -> list[Model]:
        """None in an open set, where the identifier would take too long to fit again, or where people are too few."""
        identifier = self.receiver.identifier
        is_wanted = getattr(identifier, "fits_quickly", False) and not self.settings.data.strangers_pct
        if not is_wanted or len(self.people) < FEWEST_PEOPLE:
            return []

        def fit() -> Entry:
            models = open_set_models(identifier, self.rows, stream(self.settings.seed, "folds"))
            arrays = {f"{i}/{name}": array for i, model in enumerate(models) for name, array in model.items()}
            return arrays, {"names": [list(model) for model in models]}

        arrays, metadata = self._cached("folds", fit)
        return [{name: arrays[f"{i}/{name}"] for name in names} for i, names in enumerate(metadata["names"])]

    def threshold(self) -> float:
        """The score that lets in `receiver.false_accept_pct` of strangers. No probe has a part in setting it."""
        if not self.people:
            return math.inf
        held_out, _ = self._cached("threshold", lambda: (self._cohort.held_out_impostors()._asdict(), {}))
        calibration, _ = self._cohort.calibrate(self.settings.receiver.false_accept_pct, Impostors(**held_out))
        return calibration.threshold

    @cached_property
    def keys(self) -> Keys | None:
        if (scheme := self.receiver.scheme) is None:
            return None
        if not self.people:
            return Keys([], np.empty((0, 1)), np.empty(0), np.empty(0))

        def enrol() -> Entry:
            rows = self.rows if self.receiver.shares_features else None
            keys = enrol_keys(scheme, list(self.people.values()), stream(self.settings.seed, "keys"), rows=rows)
            arrays = {f"{i}.{name}": array for i, helper in enumerate(keys.helpers) for name, array in helper.items()}
            arrays |= {"vectors": keys.vectors, "guessed": keys.guessed, "guesses": keys.guesses}
            return arrays, {"names": list(keys.helpers[0])}

        arrays, metadata = self._cached("keys", enrol)
        helpers = [{name: arrays[f"{i}.{name}"] for name in metadata["names"]} for i in range(len(self.people))]
        return Keys(list(helpers), arrays["vectors"], arrays["guessed"], arrays["guesses"])

    @property
    def rows(self) -> list[Array]:
        """The identifier's features of each person."""
        return self._cohort.rows

    @cached_property
    def _cohort(self) -> Cohort:
        return cohort_of(self.settings, self.receiver, list(self.people.values()))

    def _find_beats(self) -> Entry:
        transport = self.transport if self.settings.data.enrolment == "link" else None
        recordings = [segment.recording for segment in self.inputs.split.enrolment]
        find = partial(_beats_of, receiver=self.receiver, transport=transport)
        arrays: dict[str, Array] = {}
        for index, beats in enumerate(
            shared_map(find, recordings, "enrolling", share=not self.settings.has_own_methods)
        ):
            arrays[f"{index}.ecg"] = beats.ecg.samples
            arrays[f"{index}.times"] = beats.times_s
        return arrays, {}

    def _cached(self, part: _Part, compute: Callable[[], Entry]) -> Entry:
        settings, hashes = self.settings, self.inputs.hashes
        depends_on: list[Any] = [enrolment_settings(settings)]
        if part == "keys":
            depends_on += [settings.identity_of("key scheme"), settings.key.model_dump(mode="json")]
        elif part != "beats":
            depends_on.append(settings.identity_of("identifier"))

        through_link = settings.data.enrolment == "link" or (part == "keys" and settings.key.assess_link)
        if through_link:
            depends_on += [settings.model_dump(mode="json", include=set(SENDING)), hashes, settings.receiver.tracking]
            depends_on += [settings.identity_of("modem"), settings.identity_of("equalizer")]
        else:
            depends_on.append({name: hashes[name] for name in settings.data.source if name in hashes})

        # Nothing vouches for a user's own object, or for what a bench did, beyond the run that it is part of.
        lasts = not settings.has_own_methods and (self.transport.is_repeatable or not through_link)
        return cached(part, depends_on if lasts else [*depends_on, self.run_id], compute, on_disk=lasts)


def _beats_of(recording: Recording, receiver: Receiver, transport: Transport | None) -> Beats:
    """Recorded cleanly at a desk, unless there is a `transport` to send it through."""
    ecg = send([recording], transport)[0].received if transport else recording.ecg
    return receiver.beats([ecg])[0]
