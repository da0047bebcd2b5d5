"""The default identifier: score fusion of a shape and an amplitude matcher, then cohort score normalization."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ...ecg import Array, spread_out
from ..protocol import Model, Scorer
from .encoders import AMPLITUDE_ENCODERS, SHAPE_ENCODERS, amplitudes, encode, encode_groups
from .matcher import Matcher, fit_matcher
from .preprocessing import Averages, beat_rows, ensemble_averages

_MOST_BEATS = 2000  # of one person
_AMPLITUDE_SHARE = 0.65
_AMPLITUDE_MARGIN = 2.0  # a beat this far outside the enrolled range is taken to be in another unit
_LARGEST_PENALTY = 0.2
_POOLING_SHARPNESS = 8.0
_COHORT_SHARPNESS = 6.0
_PRIOR_COHORT, _PRIOR_SCORE = 5, 0.2  # imagined members, which steady a small cohort


@dataclass(frozen=True)
class Embedding:
    """With `adapt`, the enrolled people are taken as a cohort recorded by one device, and amplitude counts too.

    Without it, a score is a cosine between beat shapes, whatever the unit and whoever else is enrolled.
    """

    adapt: bool = True
    features = staticmethod(beat_rows)
    fits_quickly = True  # so a run can refit it without some people, to score those as open-set impostors

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        shapes = [ensemble_averages(spread_out(rows, _MOST_BEATS)) for rows in people]
        model = _named("shape", fit_matcher(encode_groups(SHAPE_ENCODERS, shapes), as_cohort=self.adapt))
        if not self.adapt:
            return model
        levels = [np.average(amplitudes(own.rows), weights=own.weights) for own in shapes]
        amplitude_range = np.array([min(levels), np.median(levels), max(levels)], np.float32)
        amplitude = fit_matcher(encode_groups(AMPLITUDE_ENCODERS, shapes, amplitude_range[1]), as_cohort=True)
        return model | _named("amplitude", amplitude) | {"amplitude_range": amplitude_range}

    def scorer(self, model: Model) -> Scorer:
        def scores(probes: Sequence[Array]) -> Array:
            shapes = [ensemble_averages(rows) for rows in probes]
            rows = np.concatenate([own.rows for own in shapes])
            values = _matcher_in(model, "shape")(encode(SHAPE_ENCODERS, rows))
            if not self.adapt:
                return _pooled(values, shapes)
            return _cohort_normalized(_pooled(_fused_with_amplitude(values, rows, model), shapes))

        return scores


def _fused_with_amplitude(by_shape: Array, rows: Array, model: Model) -> Array:
    """Weighted score fusion. The amplitude matcher's penalty is capped, so that a change of gain locks no one out."""
    smallest, typical, largest = model["amplitude_range"]
    by_amplitude = _matcher_in(model, "amplitude")(encode(AMPLITUDE_ENCODERS, rows, typical))
    by_amplitude = np.maximum(by_amplitude, by_shape - _LARGEST_PENALTY)
    amplitude = amplitudes(rows)[:, None]
    is_comparable = (amplitude > smallest / _AMPLITUDE_MARGIN) & (amplitude < largest * _AMPLITUDE_MARGIN)
    return np.where(is_comparable, by_shape + _AMPLITUDE_SHARE * (by_amplitude - by_shape), by_shape)


def _pooled(values: Array, shapes: Sequence[Averages]) -> Array:
    """The weighted mean over each probe's averaged beats. One that matches no one, such as an artifact, counts less."""
    counts = np.array([len(own.rows) for own in shapes])
    firsts = np.cumsum(counts) - counts
    weights = np.concatenate([own.weights for own in shapes]) * np.exp(_POOLING_SHARPNESS * values.max(axis=1))
    return np.add.reduceat(weights[:, None] * values, firsts) / np.add.reduceat(weights, firsts)[:, None]


def _cohort_normalized(values: Array) -> Array:
    """Subtract the log-mean-exp of the other people's scores, because a typical beat scores high against everyone."""
    odds = np.exp(_COHORT_SHARPNESS * values.astype(float))
    others = odds.sum(axis=1, keepdims=True) - odds + _PRIOR_COHORT * np.exp(_COHORT_SHARPNESS * _PRIOR_SCORE)
    return values - np.log(others / (values.shape[1] - 1 + _PRIOR_COHORT)) / _COHORT_SHARPNESS


def _named(part: str, matcher: Matcher) -> dict[str, Array]:
    return {f"{part}.{name}": array for name, array in asdict(matcher).items()}


def _matcher_in(model: Model, part: str) -> Matcher:
    return Matcher(**{name.partition(".")[2]: array for name, array in model.items() if name.startswith(f"{part}.")})
