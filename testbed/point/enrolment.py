"""Enrol a point's people: the identifier's model, a threshold for strangers, and everyone's key helper data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...pipeline.beats.finding import Beats
from ...pipeline.data.protocols import Piece
from ...pipeline.ecg import Array, Ecg, Recording, spread_out
from ...pipeline.identifiers.embedding import runs
from ...pipeline.identifiers.protocol import Model
from ...pipeline.keys import KeyScheme
from ...pipeline.progress import track
from ...pipeline.receiver import Receiver
from ...pipeline.scoring.keys import Keys, enrol_keys
from ...pipeline.scoring.open_set import FEWEST_PEOPLE, StrangerScorer, models_without
from ..experiment.seeds import stream
from .cache import Entry
from .memory import Memory

_FEWEST_BEATS = 2
_MOST_TRIALS = 30  # of each stand-in stranger


@dataclass(frozen=True, eq=False)
class Enrolment:
    """Each part is worked out when first asked for, unless the memory has it."""

    pieces: Sequence[Piece]
    way: Callable[[Recording], Ecg]  # to the receiver
    receiver: Receiver
    memory: Memory
    seed: int

    @property
    def people(self) -> dict[str, list[Beats]]:
        """The beats of those who could be enrolled."""
        return self.with_beats if len(self.with_beats) > 1 else {}  # one person alone would be named for every probe

    @cached_property
    def with_beats(self) -> dict[str, list[Beats]]:
        arrays, _ = self.memory.recall("beats", self._find_beats)
        found: dict[str, list[Beats]] = {}
        for index, piece in enumerate(self.pieces):
            beats = Beats(piece.recording.ecg.with_samples(arrays[f"{index}.ecg"]), arrays[f"{index}.times"])
            if piece.stretches_s is not None:
                beats, _ = beats.within(piece.stretches_s)
            if len(beats):
                found.setdefault(piece.recording.person, []).append(beats)
        return {person: own for person, own in found.items() if sum(map(len, own)) >= _FEWEST_BEATS}

    def model(self) -> Model:
        def fit() -> Entry:
            return self.receiver.identifier.fit(self.rows, stream(self.seed, "identifier")), {}

        return self.memory.recall("identifier", fit)[0]

    def stranger_scorer(self) -> StrangerScorer | None:
        """None where the identifier would take too long to fit again, or the people are too few."""
        identifier = self.receiver.identifier
        if not getattr(identifier, "fits_quickly", False) or len(self.people) < FEWEST_PEOPLE:
            return None

        def fit() -> Entry:
            models = models_without(identifier, self.rows, stream(self.seed, "folds"))
            arrays = {f"{i}/{name}": array for i, model in enumerate(models) for name, array in model.items()}
            return arrays, {"names": [list(model) for model in models]}

        arrays, facts = self.memory.recall("folds", fit)
        models = [{name: arrays[f"{i}/{name}"] for name in names} for i, names in enumerate(facts["names"])]
        return StrangerScorer(identifier, models, len(self.people))

    def threshold(self, false_accept_pct: float, *, single_beats: bool) -> float:
        """The score that lets in this share of strangers, found on enrolment data alone.

        A quarter of the enrolled people stand in as strangers to a model of the others.
        """
        identifier = self.receiver.identifier

        def calibrate() -> Entry:
            rng = stream(self.seed, "threshold")
            shuffled = [self.rows[index] for index in rng.permutation(len(self.rows))]
            quarter = math.ceil(len(shuffled) / 4)
            trials = []
            for rows in shuffled[:quarter]:
                own = list(rows[:, None]) if single_beats else runs(rows)
                trials += [own[index] for index in spread_out(np.arange(len(own)), _MOST_TRIALS)]
            scorer = identifier.scorer(identifier.fit(shuffled[quarter:], rng))
            return {"scores": np.asarray(scorer(trials))}, {}

        if len(self.people) <= 2:
            return math.inf
        scores = self.memory.recall("threshold", calibrate)[0]["scores"]
        return float(np.percentile(scores, 100 - false_accept_pct, method="higher"))

    def keys(self, scheme: KeyScheme) -> Keys:
        if not self.people:
            return Keys([], np.empty((0, 1)), np.empty(0), np.empty(0))

        def enrol() -> Entry:
            rows = self.rows if self.receiver.shares_features else None
            keys = enrol_keys(scheme, list(self.people.values()), stream(self.seed, "keys"), rows=rows)
            arrays = {f"{i}.{name}": array for i, helper in enumerate(keys.helpers) for name, array in helper.items()}
            arrays |= {"vectors": keys.vectors, "guessed": keys.guessed, "guesses": keys.guesses}
            return arrays, {"names": list(keys.helpers[0])}

        arrays, facts = self.memory.recall("keys", enrol)
        helpers = [{name: arrays[f"{i}.{name}"] for name in facts["names"]} for i in range(len(self.people))]
        return Keys(list(helpers), arrays["vectors"], arrays["guessed"], arrays["guesses"])

    @cached_property
    def rows(self) -> list[Array]:
        """The identifier's features of each person."""
        features = self.receiver.identifier.features
        return [np.concatenate([features(beats) for beats in own]) for own in self.people.values()]

    def _find_beats(self) -> Entry:
        arrays: dict[str, Array] = {}
        for index, piece in enumerate(track(self.pieces, "enrolling", len(self.pieces))):
            (beats,) = self.receiver.beats([self.way(piece.recording)])
            arrays[f"{index}.ecg"] = beats.ecg.samples
            arrays[f"{index}.times"] = beats.times_s
        return arrays, {}
