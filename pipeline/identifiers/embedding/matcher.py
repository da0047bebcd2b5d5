"""The embedding's back end: whitening, cosine scoring and kernel ridge regression, fitted on the enrolment alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...ecg import Array
from .encoders import unit
from .preprocessing import Averages

_PRIOR_PEOPLE = 10  # shrinks the mean and scatter of a small cohort towards zero
_BETWEEN, _WITHIN = 0.08, 3.0  # the weights of the between-person and the within-person scatter
_COVERED_ABOVE, _MOST_PROTOTYPES = 0.9, 30  # of one person
_MOST_CONTRASTED = 1500  # prototypes of all people; the work grows with the cube
_SHARPNESS, _RIDGE = 2.0, 0.04  # of the kernel ridge regression
_CONTRAST_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Matcher:
    centre: Array
    whitening: Array
    templates: Array
    prototypes: Array  # one person's after another's
    first_prototypes: Array
    contrast: Array  # the kernel ridge coefficients as (prototype, person), or empty

    def __call__(self, vectors: Array) -> Array:
        """Scores as (vector, person), which are about 1 for a person's own beat and 0 for an unrelated one.

        The nearest prototype lets a person have several morphologies or sessions. The contrast is a kernel ridge
        regression from every prototype to its owner, which stresses what tells a person from their nearest neighbours.
        """
        vectors = unit((vectors - self.centre) @ self.whitening)
        cosines = vectors @ self.prototypes.T
        nearest = np.maximum.reduceat(cosines, self.first_prototypes, axis=1)
        similarity = (vectors @ self.templates.T + nearest) / 2
        if not self.contrast.size:
            return similarity
        return (1 - _CONTRAST_SHARE) * similarity + _CONTRAST_SHARE * _kernel(cosines) @ self.contrast


def fit_matcher(people: Sequence[Averages], *, as_cohort: bool) -> Matcher:
    """Without `as_cohort` there is no whitening or contrast, so a person's scores do not depend on anyone else."""
    templates = np.array([unit(own.weights @ own.rows) for own in people])
    centre, whitening = np.zeros_like(templates[0]), np.eye(templates.shape[1], dtype=np.float32)
    if as_cohort:
        centre, whitening = _whitening(people, templates)

    def whitened(vectors: Array) -> Array:
        return unit((vectors - centre) @ whitening)

    most = min(_MOST_PROTOTYPES, _MOST_CONTRASTED // len(people)) if as_cohort else _MOST_PROTOTYPES
    by_person = [_prototypes(Averages(whitened(own.rows), own.weights), most) for own in people]
    prototypes, counts = np.concatenate(by_person), np.array([len(own) for own in by_person])
    contrast = np.empty((0, 0), np.float32)
    if as_cohort and len(prototypes) <= _MOST_CONTRASTED:
        owners = np.repeat(np.eye(len(people)), counts, axis=0)
        contrast = np.linalg.solve(
            _kernel(prototypes @ prototypes.T) + _RIDGE * np.eye(len(prototypes)), owners
        ).astype(np.float32)
    return Matcher(centre, whitening, whitened(templates), prototypes, np.cumsum(counts) - counts, contrast)


def _whitening(people: Sequence[Averages], templates: Array) -> tuple[Array, Array]:
    """The cohort's mean, which holds what the device adds, and a regularized within-class covariance normalization."""
    count, dimensions = templates.shape
    between = templates - templates.mean(axis=0)
    within = np.concatenate([_deviations(own) for own in people])
    scatter = (_BETWEEN * between.T @ between + _WITHIN * within.T @ within) / (count + _PRIOR_PEOPLE)
    variances, directions = np.linalg.eigh(dimensions * scatter)
    centre = templates.sum(axis=0) / (count + _PRIOR_PEOPLE)
    return centre, directions / np.sqrt(1 + variances)


def _deviations(own: Averages) -> Array:
    shares = own.weights / own.weights.sum()
    return (own.rows - shares @ own.rows) * np.sqrt(shares)[:, None]


def _prototypes(own: Averages, most: int) -> Array:
    """Cluster a person's vectors about seeds that are chosen farthest first, and return the clusters' means."""
    seeds = [unit(own.weights @ own.rows)]
    nearest = own.rows @ seeds[0]
    while len(seeds) < most:
        worst = np.argmax((1 - nearest) * np.sqrt(own.weights))
        if nearest[worst] > _COVERED_ABOVE:
            break
        seeds.append(own.rows[worst])
        nearest = np.maximum(nearest, own.rows @ seeds[-1])
    cluster = np.argmax(own.rows @ np.transpose(seeds), axis=1)
    members = cluster == np.unique(cluster)[:, None]
    return unit((members * own.weights) @ own.rows)


def _kernel(cosines: Array) -> Array:
    return np.exp(_SHARPNESS * (cosines - 1))
