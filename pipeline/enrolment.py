"""Enrolment, as runs, galleries and continuous authentication all do it: a model of the people, and its threshold.

The threshold is set by impostors whom the model has not seen. They are the enrolled people themselves, held out in
turn. Where those are too few, galleries of the same size are also simulated inside the shipped background cohort.
Scoring that cohort against the real people would not do: it has another recorder, so it is far too easy to reject.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .beats.finding import Beats
from .ecg import Array, Ecg
from .identifiers.protocol import Identifier, Model, Scorer
from .progress import track
from .receiver import Receiver
from .scoring.background import LAB_SPREAD, background_cohort
from .scoring.open_set import FEWEST_PEOPLE
from .scoring.thresholds import Calibration, Impostors, impostor_trials, missing_pairs, pooled, threshold_for
from .weights import current_weights

Arrays = Mapping[str, Array]
Cache = Callable[[list[object], Callable[[], Arrays]], Arrays]
"""Gives what the function computes for one receiver, and may keep it under the key."""

_FOLDS = 10
# An identifier that may take long to fit gets fewer folds, of which only enough for so many pairs are held out.
_SLOW_FOLDS, _SLOW_PAIRS, _SLOW_SIMULATED_PEOPLE = 4, 300, 3
_BACKGROUND_PEOPLE, _SIMULATED_PEOPLE = 100, 50
_COMPANIONS = 15
_FEWEST_BEATS = 4  # of a background person


def scorer_of(identifier: Identifier, model: Model, people: int) -> Scorer:
    """Scores against the first `people` of the model. One that could not be worked out is minus infinity."""
    scorer = identifier.scorer(model)
    return lambda probes: np.nan_to_num(np.asarray(scorer(probes))[:, :people], nan=-np.inf, neginf=-np.inf)


@dataclass(frozen=True, eq=False)
class Cohort:
    """The people who are enrolled together, each as the beats of their recordings."""

    receiver: Receiver
    people: Sequence[Sequence[Beats]]
    stream: Callable[[str], np.random.Generator]  # the random numbers for each purpose
    cache: Cache = lambda key, compute: compute()
    single_beats: bool = False  # whether a probe is one beat, and not some seconds of them

    @cached_property
    def rows(self) -> list[Array]:
        """The identifier's features of each person."""
        features = self.receiver.identifier.features
        return [np.concatenate([features(beats) for beats in own]) for own in self.people]

    def model(self) -> Model:
        return self._fit(self.rows, self.stream("identifier"))

    def held_out_impostors(self) -> Impostors:
        """Cross-validation: the people of each fold claim to be everyone in a model of the other folds."""
        if len(self.people) < FEWEST_PEOPLE:
            return Impostors()
        # Sorted by a statistic of their own, so that the threshold does not depend on the order of enrolment.
        people, rng = sorted(self.rows, key=lambda rows: np.abs(rows).mean()), self.stream("threshold")
        folds = np.arange(len(people)) % (_FOLDS if self._fits_quickly else _SLOW_FOLDS)
        held_out = np.unique(folds)
        if not self._fits_quickly:
            pairs = np.bincount(folds) * (len(people) - np.bincount(folds))
            held_out = held_out[np.cumsum(pairs) - pairs < _SLOW_PAIRS]
        tests = (
            (
                self._scorer([people[index] for index in np.flatnonzero(folds != fold)], rng),
                np.flatnonzero(folds == fold),
            )
            for fold in track(held_out, "setting the threshold", len(held_out))
        )
        return impostor_trials(people, tests, single_beats=self.single_beats)

    def calibrate(self, false_accept_pct: float, real: Impostors) -> tuple[Calibration, Impostors]:
        """The threshold, given the `held_out_impostors`, and all the trials that it was set on."""
        missing = missing_pairs(real, false_accept_pct)
        background = self._background_impostors() if missing else Impostors()
        impostors = pooled(real, background, missing)
        found = Calibration(threshold_for(false_accept_pct, impostors), false_accept_pct, len(self.people))
        found.measured, found.on_background = (each.false_accepts(found.threshold) for each in (real, background))
        found.background_share = missing / impostors.pairs if background.pairs else 0.0
        return found, impostors

    def _background_impostors(self) -> Impostors:
        size = min(len(self.people), _SIMULATED_PEOPLE)

        def tests(people: list[Array]) -> Iterator[tuple[Scorer, Array]]:
            count = math.ceil(_SIMULATED_PEOPLE / size)
            count = count if self._fits_quickly else min(count, math.ceil(_SLOW_SIMULATED_PEOPLE / size))
            everyone, rng = np.arange(len(people)), np.random.default_rng(0)
            for start in track(range(0, count * size, size), "simulating impostors", count):
                members, strangers = np.split(np.roll(everyone, -start), [size])
                yield self._scorer([people[index] for index in members], rng), strangers

        def simulate() -> Arrays:
            people = self._background(_BACKGROUND_PEOPLE, LAB_SPREAD)
            found = tests(people) if len(people) > _SIMULATED_PEOPLE else ()
            return impostor_trials(people, found, single_beats=self.single_beats)._asdict()

        return Impostors(**self.cache(["impostors", size, self._amplitude, self.single_beats, *self._source], simulate))

    def _background(self, count: int, spread: float) -> list[Array]:
        """The features of so many background people, as if the enrolled people's recorder had taken them."""

        def received() -> Arrays:
            found = self.receiver.beats(background_cohort(count, self._sample_rate_hz, spread))
            times_s = {str(index): beats.times_s for index, beats in enumerate(found)}
            return {"ecg": np.array([beats.ecg.samples for beats in found]), **times_s}

        arrays = self.cache(["beats", count, spread, *self._source], received)
        found = [
            Beats(Ecg(self._amplitude * samples, self._sample_rate_hz), arrays[str(index)])
            for index, samples in enumerate(arrays["ecg"])
        ]
        usable = [beats for beats in found if len(beats) >= _FEWEST_BEATS]
        return [features.identity for features in replace(self.receiver, scheme=None).features(usable)]

    def _scorer(self, people: Sequence[Array], rng: np.random.Generator) -> Scorer:
        return scorer_of(self.receiver.identifier, self._fit(people, rng), len(people))

    def _fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        return self.receiver.identifier.fit([*people, *self._companions] if len(people) == 1 else people, rng)

    @cached_property
    def _companions(self) -> list[Array]:
        """A classifier of one person would name them for every probe, so it gets background people as other classes.

        Any other identifier does better without them.
        """
        identifier, others = self.receiver.identifier, self._background(_COMPANIONS, 1.0)
        if not others:
            return []
        try:
            scores = np.asarray(identifier.scorer(identifier.fit(others[:1], np.random.default_rng(0)))(others))
        except ValueError:  # as scikit-learn's classifiers raise for one class
            return others
        return [] if len(np.unique(scores[np.isfinite(scores)])) > 1 else others

    @property
    def _fits_quickly(self) -> bool:
        return getattr(self.receiver.identifier, "fits_quickly", False)

    @property
    def _source(self) -> list[object]:
        return [self._sample_rate_hz, current_weights("cohort").sha256]

    @cached_property
    def _sample_rate_hz(self) -> float:
        return round(float(np.median([own[0].ecg.sample_rate_hz for own in self.people])), 1)

    @cached_property
    def _amplitude(self) -> float:
        """The rms of the people's ECG, to the nearest power of two so that galleries can share their simulations."""
        rms = np.median([own[0].filtered(0.7, 15).ecg.samples.std() for own in self.people])
        return 2.0 ** round(math.log2(rms or 1))
