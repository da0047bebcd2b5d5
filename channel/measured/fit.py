"""Fit chosen parameters of a model to a measured response, and say which of them the data cannot pin down."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..anatomy.body import LAYER_SIZES, SEGMENTS, Segment
from ..response import Response, decibels
from ..solver.models import HIGHEST_HZ, LOWEST_HZ, Channel
from ..terminals import ENDS
from ..waveform import Array, Band

_SIZES = [name for name in Segment.model_fields if name != "shape"]
_PAD_SIZES = ("contact_scale", "side_mm", "spacing_mm")
FITTABLE = (
    *(f"body.{segment}.{size}" for segment in SEGMENTS for size in _SIZES),
    "body.muscle_anisotropy",
    "body.tissues",
    *(f"electrodes.{end}{name}" for end in ("", "transmit.", "receive.") for name in _PAD_SIZES),
    "electrodes.transmit.turn_deg",
    "front_end.receive_imbalance_pf",
)
_DB_PER_NEPER = 20 / math.log(10)
_REACH = math.log(20)  # a parameter may move this far from where it starts
# A model's own error is smooth, so a dense sweep holds only about this many independent points, this good.
_INDEPENDENT_POINTS, _MODEL_ERROR_DB = 10, 0.1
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


def fit_channel(measured: Response, start: Channel, parameters: Sequence[str]) -> Fit:
    """Least squares on the gain in dB and, where it was measured, on the impedance that the source sees.

    The gain's phase is left out, since cables and the order of the leads move it as much as a body does.
    As in `Body.changed`, to vary `body.muscle_anisotropy` from the default tissues is to choose `gabriel`.
    """
    from scipy.optimize import least_squares  # slow to import

    keys = list(dict.fromkeys(parameters))
    _check(measured, start, keys)
    first = np.array([_first_value(start, key) for key in keys])

    def changed(steps: Array) -> Channel:
        return start.changed(dict(zip(keys, (first * np.exp(steps)).tolist(), strict=True)))

    def residuals(steps: Array) -> Array:
        try:
            model = changed(steps).response(measured.frequency_hz)
        except ValueError:  # an impossible body: a penalty sends the search back
            return np.full(len(measured.frequency_hz) * (3 if measured.ports_measured else 1), 1e3)
        parts = [decibels(model.gain / measured.gain)]
        if measured.ports_measured:
            ratio = _DB_PER_NEPER * np.log(model.drive_admittance_s / measured.drive_admittance_s)
            parts += [ratio.real, ratio.imag]
        return np.concatenate(parts)

    def jacobian(steps: Array) -> Array:
        # Wide steps, because the model's slices change in number as a size does.
        here = residuals(steps)
        columns = []
        for step in 0.02 * np.eye(len(keys)):
            sides = [(residuals(steps + sign * step) - here) / (sign * 0.02) for sign in (1, -1)]
            columns.append(np.mean([side for side in sides if np.abs(side).max() < 1e4] or [0 * here], axis=0))
        return np.transpose(columns)

    best = least_squares(residuals, np.zeros(len(keys)), jacobian, bounds=(-_REACH, _REACH), xtol=1e-4, max_nfev=40)
    points = len(measured.frequency_hz)
    noise_db = max(math.sqrt(np.mean(best.fun**2)), _MODEL_ERROR_DB)
    information = best.jac.T @ best.jac * min(1, _INDEPENDENT_POINTS / points) / noise_db**2
    covariance = np.linalg.inv(information + np.eye(len(keys)) / _REACH**2)
    errors = np.sqrt(np.diag(covariance))
    correlation = np.abs(covariance) / np.outer(errors, errors)
    return Fit(
        changed(best.x),
        dict(zip(keys, (first * np.exp(best.x)).tolist(), strict=True)),
        dict(zip(keys, np.exp(errors).tolist(), strict=True)),
        math.sqrt(np.mean(best.fun[:points] ** 2)),
        [(keys[i], keys[j]) for i, j in combinations(range(len(keys)), 2) if correlation[i, j] > _CONFOUNDED],
    )


def _check(measured: Response, start: Channel, keys: Sequence[str]) -> None:
    if start.model == "ideal":
        raise ValueError("the ideal model has no circuit to fit. Choose network or multipath.")
    if not keys:
        raise ValueError(f"no parameter was chosen. Choose from {', '.join(FITTABLE)}.")
    for key in keys:
        if key not in FITTABLE:
            raise ValueError(
                f"{key} cannot be fitted. Did you mean {difflib.get_close_matches(key, FITTABLE, 1, 0)[0]}?"
            )
        _check_has_effect(start, key, keys)
        if _first_value(start, key) == 0:
            raise ValueError(f"{key} starts at 0, and the fit moves it by factors. Start it above 0.")
    if measured.frequency_hz[0] < LOWEST_HZ or measured.frequency_hz[-1] > HIGHEST_HZ:
        raise ValueError("the measurement reaches outside the 10 Hz to 100 MHz that is modelled. Narrow its band.")
    start.check_covers(Band(measured.frequency_hz[0], measured.frequency_hz[-1]))


def _first_value(start: Channel, key: str) -> float:
    """An end that has no value of its own starts from the shared one."""
    value = start.value(key)
    return start.electrodes.value(key.rpartition(".")[2]) if value is None else value


def _check_has_effect(start: Channel, key: str, keys: Sequence[str]) -> None:
    name = key.rpartition(".")[2]
    if name in _PAD_SIZES:
        own = {end: f"electrodes.{end}.{name}" for end in ENDS}
        in_force = [own[end] if own[end] in keys else start.electrodes.key(end, name) for end in ENDS]
        contacts = {pair.contact for pair, used in zip(start.electrodes.pairs, in_force, strict=True) if used == key}
        if not contacts:
            raise ValueError(f"{key} has no effect, since each end has its own. Vary {' or '.join(own.values())}.")
        if name == "contact_scale" and start.body.is_phantom and "dry" not in contacts:
            raise ValueError(f"{key} has no effect on a uniform phantom. Vary body.tissues, or a length or a radius.")
    if start.body.is_phantom and name in (*LAYER_SIZES, "muscle_anisotropy"):
        raise ValueError(f"{key} has no effect on a uniform phantom. Vary body.tissues, or a length or a radius.")
    if key == "body.tissues" and not start.body.is_phantom:
        raise ValueError("only a phantom's body.tissues can be fitted. Start it at a number of S/m, such as 0.5.")
