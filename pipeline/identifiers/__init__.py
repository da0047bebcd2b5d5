"""Identifiers: from a person's beats to a score against each enrolled person."""

from ..legacy.embedding import FirstEmbedding
from ..legacy.tables import MethodTable, for_weights_in_use
from .cnn import Cnn
from .ecoil import Ecoil
from .embedding import Cosine, Embedder, Embedding
from .forest_wavelet import ForestWavelet
from .image_cnn import ImageCnn
from .protocol import Identifier

IDENTIFIERS: MethodTable[Identifier] = MethodTable(
    {
        "embedding": Embedding(),
        "embedding-fixed": Embedding(adapt=False),
        "cosine": Cosine(),
        "embedding-1": FirstEmbedding(),
        "embedding-fixed-1": FirstEmbedding(adapt=False),
        "cnn": Cnn(),
        "cnn-amplitude": Cnn(amplitude=True),
        "ferst-2d": ImageCnn(),
        "forest-wavelet": ForestWavelet(),
        "forest": ForestWavelet(first_level=None),
        "forest-3": ForestWavelet(points=3, first_level=None),
        "forest-9": ForestWavelet(points=9, first_level=None),
        "wavelet-distance": ForestWavelet(points=None),
        "ecoil": Ecoil(),
    }
)


def current_embedder() -> Embedder:
    """The embedder that the weights in use were trained for."""
    return for_weights_in_use(Embedder())
