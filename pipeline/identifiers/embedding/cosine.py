"""One embedding for a whole recording, and cosine scoring on it. Galleries and keys are built on these."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...beats.finding import Beats
from ...ecg import Array
from ...storage import load_arrays
from ...weights import GENERATION, current_weights
from ..protocol import Model, Scorer
from .encoders import SHAPE_ENCODERS, encode_groups, unit
from .preprocessing import beat_rows, ensemble_averages


@dataclass(frozen=True)
class Embedder:
    """The networks that ignore amplitude, with the population statistics that were fitted on their output."""

    generation = GENERATION
    beat_rows = staticmethod(beat_rows)
    weights = staticmethod(current_weights)

    def embed(self, groups: Sequence[Array]) -> Array:
        """A unit vector for each group of `beat_rows`: the weighted mean of its ensemble averages' embeddings."""
        encoded = encode_groups(SHAPE_ENCODERS, [ensemble_averages(rows) for rows in groups])
        return unit(np.array([own.weights @ own.rows for own in encoded]))

    def in_both_polarities(self, groups: Sequence[Array]) -> Array:
        """Each group embedded as recorded and with its electrodes swapped, as (group, polarity, dimension)."""
        return self.embed([signed for rows in groups for signed in (rows, -rows)]).reshape(len(groups), 2, -1)

    def population(self) -> dict[str, Array]:
        return load_arrays(self.weights("population").path, "weights")[0]

    def key_population(self) -> Mapping[str, Array]:
        return self.population()

    def fingerprint(self, *names: str) -> str:
        """A hash of those weights files, which a stored embedding or helper file is only valid with."""
        parts = [file.path.name.encode() + bytes.fromhex(file.sha256) for file in map(self.weights, names)]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


@dataclass(frozen=True)
class Cosine:
    """Cosine scoring of whole recordings, in whichever polarity matches better. A gallery scores in this way.

    `fit` takes a person's whole enrolment as one recording, and subtracts no cohort mean.
    """

    embedder: Embedder = field(default_factory=Embedder)
    fits_quickly = True

    @property
    def features(self) -> Callable[[Beats], Array]:
        return self.embedder.beat_rows

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        return {"templates": self.embedder.embed(people)}

    def scorer(self, model: Model) -> Scorer:
        return lambda probes: self.compare(self.embedder.in_both_polarities(probes), model["templates"][:, None])

    @staticmethod
    def compare(probes: Array, people: Sequence[Array] | Array, centre: Array | float = 0.0) -> Array:
        """Score embeddings, as (probe, polarity, dimension), against each person's, as (recording, dimension).

        The result is (probe, person). A score is the mean of two cosines about `centre`: with the mean of the person's
        recordings, and with the nearest of them.
        """
        probes, scores = unit(probes - centre), []
        for own in (unit(recordings - centre) for recordings in people):
            cosines = (probes @ unit(own.sum(axis=0)) + np.max(probes @ own.T, axis=-1)) / 2
            scores.append(cosines.max(axis=-1))
        return np.transpose(scores)
