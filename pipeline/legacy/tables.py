"""Where GALVANIC_WEIGHTS names weights of release 0.1.0, a method's name stands for the network that can load them."""

from collections import UserDict
from dataclasses import replace
from typing import Any

from ..ecg import T
from ..identifiers.embedding import Embedder, Embedding
from .embedding import FirstEmbedder, FirstEmbedding
from .weights import has_own_first_weights


class MethodTable(UserDict[str, T]):
    def __getitem__(self, name: str) -> T:
        return for_weights_in_use(super().__getitem__(name))


def for_weights_in_use(method: Any) -> Any:
    if type(method) is Embedding:
        first: Any = FirstEmbedding(method.adapt)
    elif type(method) is Embedder:
        first = FirstEmbedder()
    elif type(getattr(method, "embedder", None)) is Embedder:
        first = replace(method, embedder=FirstEmbedder())
    else:
        return method
    return first if has_own_first_weights() else method
