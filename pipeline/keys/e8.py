"""A product of copies of the lattice E8, the best known quantizer in eight dimensions. Its cells have unit volume."""

import math
from functools import cache

import numpy as np

from ..ecg import Array

# Rows that generate E8: twice the first unit vector, differences of neighbouring ones, and all halves.
BASIS = np.vstack([2 * np.eye(8)[:1], np.diff(np.eye(8), axis=0)[:6], np.full(8, 0.5)])
TO_BASIS = np.linalg.inv(BASIS)
SECOND_MOMENT = 929 / 12960  # of a cell, along each axis (Conway and Sloane 1982)


def basis(dimensions: int) -> Array:
    """The generator matrix, which is lower triangular."""
    return np.kron(np.eye(dimensions // 8), BASIS)


def coordinates_of(points: Array) -> Array:
    return (points.reshape(-1, 8) @ TO_BASIS).reshape(points.shape)


def points_at(coordinates: Array) -> Array:
    return (coordinates.reshape(-1, 8) @ BASIS).reshape(coordinates.shape)


def nearest(points: Array) -> Array:
    """The closest lattice point. E8 is D8 and D8 shifted by a half, so both are decoded (Conway and Sloane 1982)."""
    blocks = points.reshape(-1, 8)
    whole, halves = _nearest_even(blocks), _nearest_even(blocks - 0.5) + 0.5
    is_nearer = np.sum((blocks - whole) ** 2 - (blocks - halves) ** 2, axis=-1, keepdims=True) <= 0
    return np.where(is_nearer, whole, halves).reshape(points.shape)


def within(centre: Array, radius: float) -> Array:
    """Sphere decoding: every lattice point within `radius` of `centre`, the nearest first (Fincke and Pohst 1985)."""
    errors, rows = -centre[None], basis(len(centre))
    most_steps = math.ceil(2 * radius) + 1
    for axis in reversed(range(len(centre))):
        steps = np.rint(-errors[:, axis] / rows[axis, axis])[:, None] + np.arange(-most_steps, most_steps + 1)
        spent = np.sum(errors[:, axis + 1 :] ** 2, axis=1, keepdims=True)
        parent, child = np.nonzero(spent + (errors[:, [axis]] + steps * rows[axis, axis]) ** 2 <= radius**2)
        errors = errors[parent] + steps[parent, child, None] * rows[axis]
    return np.rint(2 * (centre + errors[np.argsort(np.sum(errors**2, axis=1))])) / 2


def closest(centre: Array, count: int) -> Array:
    """The `count` closest lattice points, the nearest first. Those within 1.8 of `centre` are sure to be right.

    Unlike `within`, it does the same amount of work wherever `centre` lies.
    """
    points, squares = np.empty((1, 0)), np.zeros(1)
    for block in centre.reshape(-1, 8):
        around = nearest(block) + _short_vectors()
        own = np.sum((around - block) ** 2, axis=1)
        best = np.argsort(own)[:count]
        totals = (squares[:, None] + own[best]).ravel()
        kept = np.argsort(totals)[:count]
        points, squares = np.hstack([points[kept // count], around[best[kept % count]]]), totals[kept]
    return points


def radius_that_holds(points: float, dimensions: int) -> float:
    """The radius of a ball that holds so many lattice points on average."""
    return (points * math.gamma(dimensions / 2 + 1)) ** (1 / dimensions) / math.sqrt(math.pi)


def gray_bits(points: Array, each: int) -> Array:
    """The Gray code of the lowest `each` bits of every coordinate, as (point, bit)."""
    low = (np.rint(coordinates_of(points)).astype(np.int64) % 2**each).astype(np.uint8)
    gray = low ^ (low >> 1)
    return np.hstack([gray >> bit & 1 for bit in range(each)])


@cache
def _short_vectors() -> Array:
    """E8 out to a squared length of 6. The next have 8, and no point is further than 1 from the lattice."""
    return within(np.zeros(8), 2.5)


def _nearest_even(points: Array) -> Array:
    rounded = np.rint(points)
    errors = points - rounded
    worst = np.abs(errors).argmax(axis=-1, keepdims=True) == np.arange(8)
    return rounded + worst * np.copysign(rounded.sum(axis=-1, keepdims=True) % 2, errors)
