"""Enrol people, and score a probe's beats against them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ...ecg import Array, spread_out
from ..protocol import Model, Scorer, by_probe
from .encoders import BY_SHAPE, BY_SIZE, encode, sizes
from .matcher import Matcher, Vectors, fit_matcher
from .preprocessing import Shapes, beat_rows, quiet_shapes

_MOST_BEATS = 2000  # of one person
_SIZED_SHARE = 0.65
_SIZE_MARGIN = 2.0  # a beat this far outside the sizes of the enrolled comes in another unit
_MOST_LOST_TO_SIZE = 0.2
_TRUST = 8.0
_RIVALRY = 6.0
_UNSEEN_RIVALS, _UNSEEN_RIVAL_SCORE = 5, 0.2


@dataclass(frozen=True)
class Embedding:
    """With `adapt` the enrolled are taken as a cohort recorded by one device, and a beat's amplitude counts too.

    Without it, a score is a cosine between shapes, whatever the unit and whoever else is enrolled.
    """

    adapt: bool = True
    features = staticmethod(beat_rows)
    fits_quickly = True  # so a run can refit it without some people, to score those as open-set impostors

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        shapes = [quiet_shapes(spread_out(rows, _MOST_BEATS)) for rows in people]
        rows = np.concatenate([own.rows for own in shapes])
        model = _named("shape", self._matcher(encode(BY_SHAPE, rows), shapes))
        if not self.adapt:
            return model
        own_sizes = [np.average(sizes(own.rows), weights=own.weights) for own in shapes]
        size_range = np.array([min(own_sizes), np.median(own_sizes), max(own_sizes)], np.float32)
        sized = self._matcher(encode(BY_SIZE, rows, size_range[1]), shapes)
        return model | _named("sized", sized) | {"size_range": size_range}

    def scorer(self, model: Model) -> Scorer:
        def scores(probes: Sequence[Array]) -> Array:
            shapes = [quiet_shapes(rows) for rows in probes]
            rows = np.concatenate([own.rows for own in shapes])
            values = _matcher_in(model, "shape")(encode(BY_SHAPE, rows))
            if not self.adapt:
                return _pooled(values, shapes)
            return _against_rivals(_pooled(_with_size(values, rows, model), shapes))

        return scores

    def _matcher(self, vectors: Array, shapes: Sequence[Shapes]) -> Matcher:
        by_person = by_probe(vectors, [own.rows for own in shapes])
        people = [Vectors(rows, own.weights) for rows, own in zip(by_person, shapes, strict=True)]
        return fit_matcher(people, as_cohort=self.adapt)


def _with_size(by_shape: Array, rows: Array, model: Model) -> Array:
    """Amplitude tells much about a person, but a change of gain must not lock them out."""
    smallest, usual, largest = model["size_range"]
    by_size = _matcher_in(model, "sized")(encode(BY_SIZE, rows, usual))
    by_size = np.maximum(by_size, by_shape - _MOST_LOST_TO_SIZE)
    size = sizes(rows)[:, None]
    is_comparable = (size > smallest / _SIZE_MARGIN) & (size < largest * _SIZE_MARGIN)
    return np.where(is_comparable, by_shape + _SIZED_SHARE * (by_size - by_shape), by_shape)


def _pooled(values: Array, shapes: Sequence[Shapes]) -> Array:
    """The mean over each probe's shapes. One that is like no one's is an artifact, or one that enrolment never saw."""
    counts = np.array([len(own.rows) for own in shapes])
    firsts = np.cumsum(counts) - counts
    weights = np.concatenate([own.weights for own in shapes]) * np.exp(_TRUST * values.max(axis=1))
    return np.add.reduceat(weights[:, None] * values, firsts) / np.add.reduceat(weights, firsts)[:, None]


def _against_rivals(values: Array) -> Array:
    """Each score less a soft maximum of the others': a plain beat is like many people, and an odd one like none."""
    strengths = np.exp(_RIVALRY * values.astype(float))
    rivals = strengths.sum(axis=1, keepdims=True) - strengths + _UNSEEN_RIVALS * np.exp(_RIVALRY * _UNSEEN_RIVAL_SCORE)
    return values - np.log(rivals / (values.shape[1] - 1 + _UNSEEN_RIVALS)) / _RIVALRY


def _named(part: str, matcher: Matcher) -> dict[str, Array]:
    return {f"{part}.{name}": array for name, array in asdict(matcher).items()}


def _matcher_in(model: Model, part: str) -> Matcher:
    return Matcher(**{name.partition(".")[2]: array for name, array in model.items() if name.startswith(f"{part}.")})
