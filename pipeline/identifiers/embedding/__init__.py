"""Our identifiers: networks embed an ensemble-averaged beat as a unit vector, and cosines tell people apart."""

from .cosine import Cosine, Embedder
from .identifier import Embedding

__all__ = ["Cosine", "Embedder", "Embedding"]
