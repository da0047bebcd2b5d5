"""ECOIL (Yang et al. 2013): the Euclidean distance between templates of normalized R-to-R cycles.

Equation 2 prints the first sample in both denominators; the second is taken to be the last sample. Cycles
are interpolated by local cubics, not one spline. The paper's So-Chan detector is a setting of its own.
R is the highest point of its complex, also where the S wave is larger, since equation 2 scales by it.
Under `random-beats` a cycle may not reach into the next beat, so it goes round its own beat instead.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..beats.finding import Beats
from ..ecg import Array
from .protocol import Model, Scorer

_PHASES = np.linspace(0, 1, 101)
_CHOSEN = 10
_AROUND_MARK_S = np.arange(-50, 51) / 500


@dataclass(frozen=True)
class Ecoil:
    # Two other readings of the paper. Both were found by trials on its probes, so runs use neither.
    every_cycle: bool = False  # a template is the median of all cycles, and not of ten from the larger cluster
    unit_range: bool = False  # a cycle is scaled from 0 to 1, as the paper's text has it, and not by equation 2

    def features(self, beats: Beats) -> Array:
        """Each beat's cycle. The last beat starts no whole cycle, so it repeats the one before."""
        beats, scaled = beats.filtered(0.5, 45), _in_unit_range if self.unit_range else normalized
        beats = replace(beats, times_s=beats.times_s + _AROUND_MARK_S[beats.at(_AROUND_MARK_S).argmax(axis=1)])
        if beats.bounds_s is None:
            cycles = scaled(beats.at(_PHASES * beats.intervals_s[1][:, None]))
            return cycles[np.minimum(np.arange(len(cycles)), max(len(cycles) - 2, 0))]
        lengths_s, end_s = np.diff(beats.bounds_s), beats.bounds_s[:, 1:] - beats.times_s[:, None]
        return scaled(beats.at(_PHASES * lengths_s - lengths_s * (_PHASES * lengths_s > end_s)))

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        templates = np.array([self._template(rows, rng) for rows in people])
        return {"templates": templates, "seed": np.array(rng.integers(2**31))}

    def scorer(self, model: Model) -> Scorer:
        def scores(probes: Sequence[Array]) -> Array:
            # Each probe draws afresh, so that its score does not depend on which probes came before.
            templates = [self._template(rows, np.random.default_rng(int(model["seed"]))) for rows in probes]
            return -scipy.spatial.distance.cdist(templates, model["templates"])

        return scores

    def _template(self, cycles: Array, rng: np.random.Generator) -> Array:
        return np.median(cycles, axis=0) if self.every_cycle else template(cycles, rng)


def _in_unit_range(cycles: Array) -> Array:
    return (cycles - cycles.min(axis=1, keepdims=True)) / np.maximum(np.ptp(cycles, axis=1, keepdims=True), 1e-12)


def normalized(cycles: Array) -> Array:
    """The paper's equation 2: both R peaks become 1 and the lowest point 0."""
    raised = cycles - cycles.min(axis=1, keepdims=True)
    # In a complex with no R wave, the equation may divide by next to nothing.
    peaks = np.maximum(raised[:, [0, -1]], 0.2 * raised.max(axis=1, keepdims=True) + 1e-12)
    return raised * ((1 - _PHASES) / peaks[:, :1] + _PHASES / peaks[:, 1:])


def template(cycles: Array, rng: np.random.Generator) -> Array:
    """The median of ten cycles drawn from the larger of two clusters."""
    if len(cycles) > 2:
        seeds = cycles[np.argsort(np.linalg.norm(cycles - np.median(cycles, axis=0), axis=1))[[0, -1]]]
        with warnings.catch_warnings(action="ignore"):  # identical cycles leave one cluster empty, which is fine
            labels = scipy.cluster.vq.kmeans2(cycles, seeds, minit="matrix")[1]
        cycles = cycles[labels == np.bincount(labels).argmax()]
    return np.median(rng.permutation(cycles)[:_CHOSEN], axis=0)
