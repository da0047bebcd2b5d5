"""What an attacker learns from public ECG: a universal background model of the embedding.

It is a Gaussian mixture whose covariances are of low rank, apart from a residual that they share.
"""

import logging
from functools import lru_cache

import numpy as np

from ...ecg import Array
from ...identifiers.embedding import Embedder
from ...storage import load_arrays
from ...weights import WeightsFile, current_weights, shipped_weights
from ..protocol import Arrays
from .mixtures import Mixture

log = logging.getLogger("galvanic")
_COMPONENTS, _RANK = 256, 32
_CLUSTERED_AXES, _ITERATIONS = 32, 8
_PRIOR_VECTORS = 10  # the weight of the pooled covariance in each component's


def fit_background(vectors: Array, embedder: Embedder, rng: np.random.Generator) -> dict[str, Array]:
    """Fit the model to that embedder's vectors, by stochastic EM on their first principal axes."""
    from sklearn.cluster import KMeans

    vectors = vectors.astype(float)
    reduced = (vectors - vectors.mean(axis=0)) @ np.linalg.eigh(np.cov(vectors.T))[1][:, -_CLUSTERED_AXES:]
    clusters = KMeans(_COMPONENTS, n_init=1, max_iter=20, random_state=rng.integers(2**31)).fit_predict(reduced)
    for _ in range(_ITERATIONS):
        log_terms = Mixture.of(*_moments(reduced, clusters)).log_terms(reduced)
        clusters = np.argmax(log_terms + rng.gumbel(size=log_terms.shape), axis=1)
    weights, means, covariances = _moments(vectors, clusters)
    variances, axes = np.linalg.eigh(covariances)
    factors = axes[..., -_RANK:] * np.sqrt(variances[:, None, -_RANK:])
    residual = np.average(covariances - factors @ factors.swapaxes(1, 2), axis=0, weights=weights)
    steps = np.abs(factors).max(axis=1, keepdims=True) / 127
    return {
        "embedding": _hash_of(embedder.weights("embedding")),
        "weights": weights,
        "means": means.astype(np.float16),
        "factors": np.rint(factors / steps).astype(np.int8),
        "steps": steps.astype(np.float32),
        "residual": residual.astype(np.float32),
    }


def background_file(embedder: Embedder) -> WeightsFile | None:
    """The model that was fitted to that embedder, if there is one."""
    return _fitted_to(embedder.weights("embedding"), current_weights("background"))


def projected_background(embedder: Embedder, helper: Arrays, blur: float) -> Mixture | None:
    """That embedder's model along the helper's axes. `blur` is the variance of noise on each axis, at unit length."""
    file = background_file(embedder)
    if file is None or len(helper["mean"]) != len(_stored(file)["residual"]):
        return None
    return _projected(file, helper["mean"].astype(float).tobytes(), helper["projection"].astype(float).tobytes(), blur)


@lru_cache(maxsize=8)
def _projected(file: WeightsFile, mean_bytes: bytes, projection_bytes: bytes, blur: float) -> Mixture:
    """Everyone in a fold has the same axes, so this is done once for them all."""
    stored, mean = _stored(file), np.frombuffer(mean_bytes)
    projection = np.frombuffer(projection_bytes).reshape(len(mean), -1)
    means, factors = (stored["means"] - mean) @ projection, projection.T @ stored["factors"] * stored["steps"]
    covariances = factors @ factors.swapaxes(1, 2) + projection.T @ stored["residual"] @ projection
    powers = np.sum(means**2, axis=1) + np.trace(covariances, axis1=1, axis2=2)
    return Mixture.of(stored["weights"], means, covariances + blur * powers[:, None, None] * np.eye(means.shape[1]))


@lru_cache(maxsize=8)
def _fitted_to(embedding: WeightsFile, current: WeightsFile) -> WeightsFile | None:
    for file in (current, shipped_weights("background")):
        if np.array_equal(_stored(file).get("embedding", ()), _hash_of(embedding)):
            return file
    log.warning(
        "the guessing attack has no statistics of public ECG for %s, so its counts may be 100 times too high",
        embedding.path,
    )
    return None


@lru_cache(maxsize=2)
def _stored(file: WeightsFile) -> Arrays:
    return load_arrays(file.path, "weights")[0]


def _hash_of(file: WeightsFile) -> Array:
    return np.frombuffer(bytes.fromhex(file.sha256), np.uint8)


def _moments(vectors: Array, clusters: Array) -> tuple[Array, Array, Array]:
    groups = [vectors[clusters == cluster] for cluster in np.unique(clusters)]
    counts, means = np.array([len(group) for group in groups]), np.array([group.mean(axis=0) for group in groups])
    scatters = np.array([(group - mean).T @ (group - mean) for group, mean in zip(groups, means, strict=True)])
    prior = _PRIOR_VECTORS * scatters.sum(axis=0) / len(vectors)
    return counts / len(vectors), means, (scatters + prior) / (counts + _PRIOR_VECTORS)[:, None, None]
