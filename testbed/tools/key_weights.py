"""The weights that a helper file or a population rests on."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from ...pipeline.identifiers import current_embedder
from ...pipeline.weights import find_weights, using_weights


def networks_version() -> str:
    return current_embedder().fingerprint("unet", "embedding")


def weights_that_made(
    path: Path, recorded: object, remedy: str, version: Callable[[], str] = networks_version
) -> AbstractContextManager[None]:
    """Use the weights whose `version` the file has `recorded`: those of GALVANIC_WEIGHTS, or else the shipped ones."""
    if folder := find_weights(lambda: version() == recorded):
        return using_weights(folder)
    raise ValueError(
        f"{path} was made with other weights, which are neither the shipped ones nor in GALVANIC_WEIGHTS. "
        f"Set that as it was then, or {remedy}."
    )
