"""Our identifier: networks map a mean beat to a direction, and people are told apart by the angle between them."""

from .cosine import FIRST_EMBEDDER, Embedder, current_embedder, embed, likeness
from .identifier import Embedding
from .preprocessing import beat_rows, runs

__all__ = ["FIRST_EMBEDDER", "Embedder", "Embedding", "beat_rows", "current_embedder", "embed", "likeness", "runs"]
