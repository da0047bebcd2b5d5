"""The lattice scheme's background model: a PCA of other people's embeddings, and their impostor distances."""

from collections.abc import Callable

import numpy as np

from ..ecg import Array
from ..identifiers.embedding.encoders import unit
from .protocol import Arrays

DIMENSIONS = 24
FEWEST_PEOPLE, MOST_PEOPLE = 6, 400  # to fit on
DEFAULT_IMPOSTOR_PCT = 0.05
PRIOR_PEOPLE, _PRIOR_PAIRS = 20, 100  # the weight of the shipped population as a prior
_PRIOR_MEANS = 2  # a mean takes far fewer people than a covariance, and holds what the device adds
_INNER_FOLDS = 6
_WHITENING = 0.3  # each axis is divided by its spread to this power, so that the first few do not dominate
_LONGEST_AXIS = 100  # its variance would be 1e-13 of the first
# As if people spread in eight dimensions. The shipped population's own tail is no guide: its close pairs are far
# closer than a cohort's, as they would be if some people had recorded themselves twice.
_DEFAULT_TAIL = 1 / 8


def fit_population(vectors: Array, prior: Arrays | None = None) -> dict[str, Array]:
    """Fit the mean, the projection, and the `radius` within which the default share of impostor pairs lie."""
    vectors, prior = vectors.astype(float), prior or {}

    def distances(held_out: Array, others: Array) -> Array:
        subspace = _subspace(others, prior)
        return np.sqrt(np.maximum(2 - 2 * directions(subspace, held_out) @ directions(subspace, others).T, 0))

    radius, tail = pair_quantile(vectors, distances, DEFAULT_IMPOSTOR_PCT, _DEFAULT_TAIL if prior else None)
    return _subspace(vectors, prior) | {"covariance": np.cov(vectors.T), "radius": radius, "tail": tail}


def radius_for(population: Arrays, impostor_pct: float) -> float:
    return float(population["radius"] * (impostor_pct / DEFAULT_IMPOSTOR_PCT) ** population["tail"])


def directions(population: Arrays, vectors: Array) -> Array:
    """Centre, project and length-normalize the vectors. Between sessions the direction is steadier than the length."""
    return unit((vectors - population["mean"]) @ population["projection"])


def revealed_covariance(projection: Array) -> Array:
    """The population's covariance along the projection's axes, at unit trace. Whitening left it in their lengths."""
    squares, axes = np.linalg.eigh(projection.T @ projection)
    variances = squares ** (1 - 1 / _WHITENING)
    return axes * variances / variances.sum() @ axes.T


def is_plausible_subspace(mean: Array, projection: Array) -> bool:
    """Whether a fit to unit vectors could have given these. Its axes are orthogonal, and little longer than 1."""
    if len(mean) < DIMENSIONS or projection.size != len(mean) * DIMENSIONS or not np.isfinite(projection).all():
        return False
    lengths = np.linalg.svd(projection.reshape(-1, DIMENSIONS), compute_uv=False)
    return bool(np.linalg.norm(mean) < 1.01 and lengths.min() > 0.99 and lengths.max() < _LONGEST_AXIS)


def pair_quantile(
    vectors: Array, distances: Callable[[Array, Array], Array], share_pct: float, prior_tail: float | None
) -> tuple[Array, Array]:
    """The distance within which `share_pct` of impostor pairs lie, and the exponent of its growth with that share.

    Too few pairs lie that close to count, so a power law is fitted to the closest 2 % (Hill's estimator). Distances are
    cross-validated, because people lie further apart along axes that were fitted on them.
    """
    folds = np.arange(len(vectors)) % _INNER_FOLDS
    found = [distances(vectors[folds == fold], vectors[folds != fold]).ravel() for fold in np.unique(folds)]
    ordered = np.maximum(np.sort(np.concatenate(found)), 1e-3)
    close = max(len(ordered) // 50, 20)
    own_tail = np.log(ordered[close] / ordered[:close]).mean()
    tail = (close * own_tail + _PRIOR_PAIRS * (prior_tail or own_tail)) / (close + _PRIOR_PAIRS)
    return np.asarray(ordered[close] * (share_pct / 100 * len(ordered) / (close + 1)) ** tail), np.asarray(tail)


def principal_axes(vectors: Array, prior: Arrays, count: int, whitening: float = 0.0) -> Array:
    scatter = len(vectors) * np.cov(vectors.T) + PRIOR_PEOPLE * prior.get("covariance", 0)
    variances, axes = (part[..., ::-1][..., :count] for part in np.linalg.eigh(scatter))
    axes = axes * np.sign(axes.sum(axis=0))  # an eigenvector's sign differs between libraries
    return axes * (variances / variances[0]) ** (-whitening / 2)


def _subspace(vectors: Array, prior: Arrays) -> dict[str, Array]:
    total = vectors.sum(axis=0) + _PRIOR_MEANS * prior.get("mean", vectors.mean(axis=0))
    projection = principal_axes(vectors, prior, DIMENSIONS, _WHITENING)
    return {"mean": total / (len(vectors) + _PRIOR_MEANS), "projection": projection}
