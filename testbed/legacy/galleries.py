"""Galleries of version 1, which hold one template for each person, from the network of release 0.1.0."""

from collections.abc import Mapping
from typing import Any

from ...pipeline.ecg import Array
from ...pipeline.identifiers.embedding import Cosine
from ...pipeline.legacy.embedding import FirstEmbedder

IDENTIFIER = Cosine(FirstEmbedder())


def stored_templates(arrays: Mapping[str, Array], metadata: Mapping[str, Any]) -> Array | None:
    """Each person's embedding as (person, polarity, dimension), or None if it was made under other weights."""
    is_valid = metadata["weights"] == IDENTIFIER.embedder.fingerprint("unet", "embedding", "population")
    return arrays["templates"][:, None] if is_valid else None
