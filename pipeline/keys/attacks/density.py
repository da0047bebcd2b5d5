"""The attacker's density for a person whom they have not recorded, from other people and from public ECG.

Several models are mixed, with the weights that maximize the leave-one-out likelihood of the other people (stacking).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...ecg import Array, spread_out
from ...identifiers.embedding.encoders import unit
from .mixtures import Mixture, joined, posterior

_MOST_PEOPLE, _MOST_LEFT_OUT = 1000, 40
_PRIOR_PEOPLE = 30  # the weight of the prior in the cohort's Gaussian
_KERNEL_SHARES = (0.6, 0.3)  # of the cohort's covariance
_RELEVANCE, _SHIFT_RELEVANCE = 30, 10  # the background's weight in MAP adaptation, as a number of people
_TEMPERATURE = 3.0  # softens responsibilities, since the background is surer of itself than it should be
_LOCAL_KERNELS = 4  # for each person: one for each of the background's components that fit them best
_LOCAL_PULL, _LOCAL_SHARE = 0.55, 0.65  # of the way from such a component to the person, and of its covariance
_PRIOR_SHARE = 0.05
_LEAST_SHARE = 0.04  # a model with less is not worth its time


class _Model(NamedTuple):
    mixture: Mixture
    left_out: Callable[[Array], Array]  # for those people, the factors on the weights that undo their own part in it


def person_density(others: Array, prior: Mixture, background: Mixture | None, *, of_directions: bool) -> Mixture:
    """`prior` is one broad Gaussian. It always keeps a share, so that no one is ruled out."""
    if len(others) < 2:
        return joined([prior, background], np.array([0.5, 0.5])) if background else prior
    others = spread_out(others, _MOST_PEOPLE)
    models = [_Model(prior, lambda people: np.ones(1)), *_cohort_models(others, prior)]
    models += _adapted_models(others, background) if background else []
    people = spread_out(np.arange(len(others)), _MOST_LEFT_OUT)
    points = unit(others[people]) if of_directions else others[people]
    log_densities = [
        posterior(mixture.log_terms(points, of_directions=of_directions) + np.log(left_out(people) + 1e-300))[1]
        for mixture, left_out in models
    ]
    shares = _stacked(np.transpose(log_densities))
    shares[0] += _PRIOR_SHARE
    kept = np.flatnonzero(shares >= _LEAST_SHARE)
    return joined([models[index].mixture for index in kept], shares[kept] / shares[kept].sum())


def _cohort_models(others: Array, prior: Mixture) -> Iterator[_Model]:
    """Kernels at the other people, with their covariance."""
    mean = (others.sum(axis=0) + prior.means[0]) / (len(others) + 1)
    scatter = (others - mean).T @ (others - mean) + _PRIOR_PEOPLE * prior.shapes.covariances[0]
    gaussian = Mixture.of(np.ones(1), mean[None], scatter[None] / (len(others) + _PRIOR_PEOPLE))
    everyone = np.arange(len(others))
    for share in _KERNEL_SHARES:
        kernels = gaussian.kernels(mean + (1 - share) ** 0.5 * (others - mean), 0 * everyone, share)
        yield _Model(kernels, lambda people: people[:, None] != everyone)


def _adapted_models(others: Array, background: Mixture) -> Iterator[_Model]:
    """The background with the cohort's weights, that shifted for their device, and kernels with its local shapes."""
    shares = posterior(background.log_terms(others) / _TEMPERATURE)[0]
    counts = shares.sum(axis=0) + _RELEVANCE * background.weights
    shift = np.sum(others - shares @ background.means, axis=0) / (len(others) + _SHIFT_RELEVANCE)
    reweighted = replace(background, weights=counts / counts.sum())
    shifted = replace(reweighted, means=background.means + shift)
    for mixture in (reweighted, shifted):
        yield _Model(mixture, lambda people: 1 - shares[people] / counts)

    each = min(_LOCAL_KERNELS, _MOST_PEOPLE // len(others))
    nearest = np.argpartition(-shifted.log_terms(others), each - 1, axis=1)[:, :each].ravel()
    owners = np.repeat(np.arange(len(others)), each)
    centres = _LOCAL_PULL * others[owners] + (1 - _LOCAL_PULL) * shifted.means[nearest]
    yield _Model(shifted.kernels(centres, nearest, _LOCAL_SHARE), lambda people: people[:, None] != owners)


def _stacked(log_densities: Array) -> Array:
    """The share of each model, by EM, from log densities as (person, model)."""
    densities, shares = posterior(log_densities)[0], np.ones(log_densities.shape[1])
    for _ in range(10):
        counts = shares * ((1 / (densities @ shares)) @ densities) + 0.1
        shares = counts / counts.sum()
    return shares
