"""Fit chosen parameters of a model to a measured response, and say which of them the data cannot pin down."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..response import Response, decibels
from ..solver.models import HIGHEST_HZ, LOWEST_HZ, Channel
from ..waveform import Array, Band
from .parameters import check_parameters, first_value, is_shared, moved

_DB_PER_NEPER = 20 / math.log(10)
_REACH = math.log(20)  # a parameter may move this far from where it starts
# A model's own error is smooth, so a dense sweep holds only about this many independent points, this good.
_INDEPENDENT_POINTS, _MODEL_ERROR_DB = 10, 0.1
_PENALTY_DB = 1e3
_CONFOUNDED, _UNDETERMINED_FACTOR = 0.95, 2.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A body that was fitted to a measured response, and how well the data determine it."""

    channel: Channel
    values: dict[str, float]
    factors: dict[str, float]  # one standard error, as a factor on the value
    residual_db: float  # rms, of the gain
    confounded: list[tuple[str, str]]  # pairs of which one can stand in for the other
    assumptions: tuple[str, ...] = ()  # about the measurement

    @property
    def undetermined(self) -> list[str]:
        return [key for key, factor in self.factors.items() if factor > _UNDETERMINED_FACTOR]


class JointFit(NamedTuple):
    fits: list[Fit]  # one for each measurement
    # For each parameter: the logarithm of fitted over starting value, for each person or one for all, and the
    # standard error of their mean.
    log_factors: dict[str, tuple[Array, float]]
    start_residual_db: float


def fit_channel(measured: Response, start: Channel, parameters: Sequence[str]) -> Fit:
    """Least squares on the gain in dB and, where it was measured, on the impedance that the source sees.

    The gain's phase is left out, since cables and the order of the leads move it as much as a body does. So is any
    pure delay in the impedance.
    As in `Body.changed`, to vary `body.muscle_anisotropy` from the default tissues is to choose `gabriel`.
    """
    return fit_together([measured], [start], parameters, [""]).fits[0]


def fit_together(
    measured: Sequence[Response], starts: Sequence[Channel], parameters: Sequence[str], people: Sequence[str]
) -> JointFit:
    """The same for several measurements at once, each of one of `people`, who share the parameters that `is_shared`."""
    from scipy.optimize import least_squares  # slow to import

    keys = list(dict.fromkeys(parameters))
    unknowns: dict[tuple[str, str], int] = {}
    terms = []
    for response, start, person in zip(measured, starts, people, strict=True):
        check_parameters(start, keys)
        _check_band(response, start)
        places = [unknowns.setdefault((key, "" if is_shared(key) else person), len(unknowns)) for key in keys]
        terms.append(_Term(response, start, keys, places))

    def jacobian(steps: Array) -> Array:
        return np.vstack([term.jacobian(steps) for term in terms])

    def residuals(steps: Array) -> Array:
        return np.concatenate([term.residuals(steps) for term in terms])

    first = np.zeros(len(unknowns))
    best = least_squares(residuals, first, jacobian, bounds=(-_REACH, _REACH), xtol=1e-4, ftol=1e-4, max_nfev=40)
    noise_db = max(math.sqrt(np.mean([np.mean(term.errors_db(best.x) ** 2) for term in terms])), _MODEL_ERROR_DB)
    covariance = np.linalg.inv(best.jac.T @ best.jac / noise_db**2 + np.eye(len(unknowns)) / _REACH**2)
    log_factors = {}
    for key in keys:
        places = [place for (own, _), place in unknowns.items() if own == key]
        log_factors[key] = best.x[places], math.sqrt(covariance[np.ix_(places, places)].mean())
    start_residual_db = math.sqrt(np.mean([term.gain_residual_db(first) ** 2 for term in terms]))
    return JointFit([term.fit(best.x, covariance) for term in terms], log_factors, start_residual_db)


@dataclass(frozen=True, eq=False)
class _Term:
    """One measurement's part of the least squares. `steps` are the logarithms of all the unknown factors."""

    measured: Response
    start: Channel
    keys: list[str]
    places: list[int]  # of its keys among the unknowns

    def channel(self, steps: Array) -> Channel:
        return moved(self.start, dict(zip(self.keys, np.exp(steps[self.places]).tolist(), strict=True)))

    def errors_db(self, steps: Array) -> Array:
        measured = self.measured
        try:
            model = _response(self.channel(steps), tuple(measured.frequency_hz.tolist()))
        except ValueError:  # an impossible body: a penalty sends the search back
            return np.full(len(measured.frequency_hz) * (3 if measured.ports_measured else 1), _PENALTY_DB)
        parts = [decibels(model.gain / measured.gain)]
        if measured.ports_measured:
            ratio = _DB_PER_NEPER * np.log(model.drive_admittance_s / measured.drive_admittance_s)
            parts += [ratio.real, _without_delay(ratio.imag, measured.frequency_hz)]
        return np.concatenate(parts)

    def residuals(self, steps: Array) -> Array:
        """Weighted so that a dense sweep counts for no more than a sparse one."""
        return self.errors_db(steps) * math.sqrt(min(1, _INDEPENDENT_POINTS / len(self.measured.frequency_hz)))

    def jacobian(self, steps: Array) -> Array:
        # Wide steps, because the model's slices change in number as a size does.
        here = self.residuals(steps)
        columns = np.zeros((len(steps), len(here)))
        for place in self.places:
            step = 0.02 * np.eye(len(steps))[place]
            sides = [(self.residuals(steps + sign * step) - here) / (sign * 0.02) for sign in (1, -1)]
            columns[place] = np.mean([side for side in sides if np.abs(side).max() < _PENALTY_DB] or [0 * here], axis=0)
        return columns.T

    def gain_residual_db(self, steps: Array) -> float:
        return math.sqrt(np.mean(self.errors_db(steps)[: len(self.measured.frequency_hz)] ** 2))

    def fit(self, steps: Array, covariance: Array) -> Fit:
        keys, own = self.keys, covariance[np.ix_(self.places, self.places)]
        errors = np.sqrt(np.diag(own))
        correlation = np.abs(own) / np.outer(errors, errors)
        return Fit(
            self.channel(steps),
            {key: first_value(self.start, key) * math.exp(steps[i]) for key, i in zip(keys, self.places, strict=True)},
            dict(zip(keys, np.exp(errors).tolist(), strict=True)),
            self.gain_residual_db(steps),
            [(keys[i], keys[j]) for i, j in combinations(range(len(keys)), 2) if correlation[i, j] > _CONFOUNDED],
        )


def _without_delay(phase: Array, frequency_hz: Array) -> Array:
    """A sounding finds its record's delay only to some nanoseconds, and what is left would pass for the body's."""
    if len(phase) < 3:
        return phase
    return phase - frequency_hz * (frequency_hz @ phase) / (frequency_hz @ frequency_hz)


@lru_cache(maxsize=1024)
def _response(channel: Channel, frequency_hz: tuple[float, ...]) -> Response:
    """A person's sessions share their model, and solving it is nearly all the work."""
    return channel.response(frequency_hz)


def _check_band(measured: Response, start: Channel) -> None:
    if measured.frequency_hz[0] < LOWEST_HZ or measured.frequency_hz[-1] > HIGHEST_HZ:
        raise ValueError("the measurement reaches outside the 10 Hz to 100 MHz that is modelled. Narrow its band.")
    start.check_covers(Band(measured.frequency_hz[0], measured.frequency_hz[-1]))
