"""Identifiers: from a person's beats to a score against each enrolled person."""

from collections.abc import Callable, Sequence

from ..beats.finding import Beats
from ..ecg import Array
from ..legacy.embedding import FirstEmbedding
from .cnn import Cnn
from .ecoil import Ecoil
from .embedding import Embedding
from .embedding.preprocessing import beat_rows, beat_rows_of_each
from .forest_wavelet import ForestWavelet
from .protocol import Identifier

IDENTIFIERS: dict[str, Identifier] = {
    "embedding": Embedding(),
    "embedding-fixed": Embedding(adapt=False),
    "embedding-1": FirstEmbedding(),
    "embedding-fixed-1": FirstEmbedding(adapt=False),
    "cnn": Cnn(),
    "cnn-amplitude": Cnn(amplitude=True),
    "forest-wavelet": ForestWavelet(),
    "forest": ForestWavelet(first_level=None),
    "forest-3": ForestWavelet(points=3, first_level=None),
    "forest-9": ForestWavelet(points=9, first_level=None),
    "wavelet-distance": ForestWavelet(points=None),
    "ecoil": Ecoil(),
}


def features_of_each(features: Callable[[Beats], Array], found: Sequence[Beats]) -> list[Array]:
    return beat_rows_of_each(found) if features is beat_rows else [features(beats) for beats in found]
