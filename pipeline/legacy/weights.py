"""The weights of release 0.1.0: those that it shipped, and those that its users trained."""

from functools import lru_cache

from ..storage import load_arrays
from ..weights import WeightsFile, current_weights, own_weights, shipped_weights

_RETRAINED = ("embedding", "population")


def first_weights(name: str) -> WeightsFile:
    """The user's own file if that release wrote it, or else the one that it shipped."""
    if name not in _RETRAINED:
        return current_weights(name)
    return _own_first(name) or shipped_weights(f"version-1/{name}")


def has_own_first_weights() -> bool:
    return any(map(_own_first, _RETRAINED))


def _own_first(name: str) -> WeightsFile | None:
    return own if (own := own_weights(name)) and _is_first_version(own) else None


@lru_cache(maxsize=32)
def _is_first_version(file: WeightsFile) -> bool:
    return "generation" not in load_arrays(file.path, "weights")[1]
