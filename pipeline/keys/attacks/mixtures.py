"""Gaussian mixtures whose components share a table of covariances, and the density of their directions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...ecg import Array

_BLOCK = 2**15  # pairs of point and component at a time, which stay in the CPU's cache
_pairs = cache(np.triu_indices)


class Shapes(NamedTuple):
    """Covariance matrices, with what a density needs of each."""

    covariances: Array
    roots: Array  # Cholesky factors, with the axes in reverse order, as the lattice is searched
    precisions: Array
    pair_weights: Array  # what each product of two coordinates adds to the squared Mahalanobis distance

    @classmethod
    def of(cls, covariances: Array) -> "Shapes":
        precisions, (rows, columns) = np.linalg.inv(covariances), _pairs(covariances.shape[1])
        pair_weights = precisions[:, rows, columns] * np.where(rows == columns, 1, 2)
        roots = np.linalg.cholesky(covariances[:, ::-1, ::-1])
        return cls(*(each.astype(np.float32) for each in (covariances, roots, precisions, pair_weights)))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component `i` has the covariance `scales[i] * shapes.covariances[shape_of[i]]`."""

    weights: Array
    means: Array
    shapes: Shapes
    shape_of: Array
    scales: Array

    @classmethod
    def of(cls, weights: Array, means: Array, covariances: Array) -> "Mixture":
        return cls(weights, means, Shapes.of(covariances), np.arange(len(means)), np.ones(len(means)))

    def kernels(self, centres: Array, like: Array, scale: float) -> "Mixture":
        """Equal components at `centres`, with the covariances of the components `like`, scaled."""
        weights = np.full(len(centres), 1 / len(centres))
        return Mixture(weights, centres, self.shapes, self.shape_of[like], scale * self.scales[like])

    def log_terms(self, points: Array, *, of_directions: bool = False) -> Array:
        """The log of each component's weighted density, as (point, component), up to a constant.

        With `of_directions` the points are unit vectors, and each Gaussian is integrated along the ray through them.
        That is the projected normal distribution, here by Laplace's method.
        """
        dimensions, (rows, columns) = points.shape[1], _pairs(points.shape[1])
        points, (pulls, constants, scales) = points.astype(np.float32), self._coefficients
        squares = (points[:, rows] * points[:, columns]) @ self.shapes.pair_weights.T
        terms, step = points @ pulls.T, max(1, _BLOCK // len(scales))
        for start in range(0, len(points), step):
            linear, square = terms[start : start + step], squares[start : start + step].take(self.shape_of, 1) / scales
            if of_directions:
                root = np.sqrt(linear**2 + 4 * dimensions * square)
                length = (linear + root) / (2 * square)  # at which the integrand peaks
                linear[:] = constants + dimensions * np.log(length) + (length * linear - np.log(length * root)) / 2
            else:
                linear += constants - square / 2
        return terms

    @cached_property
    def _coefficients(self) -> list[Array]:
        means, scales = self.means.astype(np.float32), self.scales.astype(np.float32)
        pulls = np.einsum("kij,kj->ki", self.shapes.precisions[self.shape_of], means) / scales[:, None]
        log_volumes = np.log(self.shapes.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)[self.shape_of]
        exponents = means.shape[1] * np.log(scales) + np.sum(pulls * means, axis=1)
        return [pulls, np.log(self.weights, dtype=np.float32) - log_volumes - exponents / 2, scales]


def joined(parts: Sequence[Mixture], shares: Array) -> Mixture:
    """One mixture of several, each with its share of the weight."""
    tables = {id(part.shapes): part.shapes for part in parts}
    firsts = dict(zip(tables, np.cumsum([0, *(len(table.covariances) for table in tables.values())]), strict=False))
    return Mixture(
        weights=np.concatenate([share * part.weights for share, part in zip(shares, parts, strict=True)]),
        means=np.concatenate([part.means for part in parts]),
        shapes=Shapes(*map(np.concatenate, zip(*tables.values(), strict=True))),
        shape_of=np.concatenate([firsts[id(part.shapes)] + part.shape_of for part in parts]),
        scales=np.concatenate([part.scales for part in parts]),
    )


def posterior(log_terms: Array) -> tuple[Array, Array]:
    """Each component's responsibility for each point, and the log of each point's density."""
    top = log_terms.max(axis=1, keepdims=True)
    terms = np.exp(np.maximum(log_terms - top, -60))  # smaller floats are subnormal, and slow
    total = terms.sum(axis=1, keepdims=True)
    return terms / total, (top + np.log(total))[:, 0]
