"""The shipped weights, which `galvanic train` rebuilds, and a user's own."""

import hashlib
import os
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from ..storage import load_arrays

GENERATION = 2  # of the networks' design, which every trained file records
_SHIPPED = Path(__file__).parent
_EMBEDDING_METHODS = ("embedding-fixed", "cosine", "lattice")


@dataclass(frozen=True)
class WeightsFile:
    """A file that compares by its contents, so that nothing cached under it outlives a retraining."""

    path: Path = field(compare=False)
    sha256: str


def current_weights(name: str) -> WeightsFile:
    """A user's own weights, from the folder that GALVANIC_WEIGHTS names, come before the shipped ones."""
    return own_weights(name) or shipped_weights(name)


def own_weights(name: str) -> WeightsFile | None:
    folder = os.environ.get("GALVANIC_WEIGHTS")
    return _identified(path) if folder and (path := Path(folder, f"{name}.safetensors")).is_file() else None


def shipped_weights(name: str) -> WeightsFile:
    return _identified(_SHIPPED / f"{name}.safetensors")


def trained_on(name: str) -> frozenset[str]:
    """The people in the training data of the weights, or of the method, of that name. Most methods have none."""
    from ..legacy.weights import first_weights, has_own_first_weights

    base = name.removesuffix("-1")
    weights = "embedding" if base in _EMBEDDING_METHODS else base
    if not (_SHIPPED / f"{weights}.safetensors").is_file():
        return frozenset()
    file = first_weights(weights) if base != name or has_own_first_weights() else current_weights(weights)
    return frozenset(load_arrays(file.path, "weights")[1].get("people", ()))


def _identified(path: Path) -> WeightsFile:
    stat = path.stat()
    return _hashed(path, (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))


@lru_cache(maxsize=64)
def _hashed(path: Path, last_write: tuple[int, ...]) -> WeightsFile:
    return WeightsFile(path, hashlib.sha256(path.read_bytes()).hexdigest())
