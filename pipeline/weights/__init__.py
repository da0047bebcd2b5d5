"""The shipped weights, which `galvanic train` rebuilds, and a user's own."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import count
from pathlib import Path

from ..storage import load_arrays

log = logging.getLogger("galvanic")
GENERATION = 2  # of the networks' design, which every trained file records
SHIPPED = Path(__file__).parent
_EARLIER = "earlier"
_EMBEDDING_METHODS = ("embedding-fixed", "cosine", "lattice")
_chosen: ContextVar[Path | None] = ContextVar("weights", default=None)


@dataclass(frozen=True)
class WeightsFile:
    """A file that compares by its contents, so that nothing cached under it outlives a retraining."""

    path: Path = field(compare=False)
    sha256: str


def weights_folder() -> Path:
    """The folder whose weights come before the shipped ones: that of `using_weights`, or else GALVANIC_WEIGHTS."""
    folder = _chosen.get() or Path(os.environ.get("GALVANIC_WEIGHTS") or SHIPPED)
    if not folder.is_dir():
        _warn_of_missing(folder)
    return folder


@contextmanager
def using_weights(folder: Path | None) -> Iterator[None]:
    """Take the weights from `folder` for the work inside the block. With None, those in use stay."""
    token = _chosen.set(folder or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def find_weights(made_the_file: Callable[[], bool]) -> Path | None:
    """The folder of the weights that a stored file was made with, or None if they are not at hand.

    `made_the_file` is asked under the weights in use, then under those that their folder held before it was trained
    again, and then under the shipped ones, which are always there.
    """
    earlier = filter(Path.is_dir, sorted((weights_folder() / _EARLIER).glob("*")))
    for folder in (weights_folder(), *earlier, SHIPPED):
        with using_weights(folder):
            if made_the_file():
                return folder
    return None


def next_earlier_folder(folder: Path) -> Path:
    """Where to keep the weights in `folder` before they are replaced, so that `find_weights` still finds them."""
    return next(path for number in count(1) if not (path := folder / _EARLIER / str(number)).exists())


def current_weights(name: str) -> WeightsFile:
    return own_weights(name) or shipped_weights(name)


def own_weights(name: str) -> WeightsFile | None:
    path = weights_folder() / f"{name}.safetensors"
    return _identified(path) if path.parent != SHIPPED and path.is_file() else None


def shipped_weights(name: str) -> WeightsFile:
    return _identified(SHIPPED / f"{name}.safetensors")


def trained_on(name: str) -> frozenset[str]:
    """The people in the training data of the weights, or of the method, of that name. Most methods have none."""
    from ..legacy.weights import first_weights, has_own_first_weights

    base = name.removesuffix("-1")
    weights = "embedding" if base in _EMBEDDING_METHODS else base
    if not (SHIPPED / f"{weights}.safetensors").is_file():
        return frozenset()
    file = first_weights(weights) if base != name or has_own_first_weights() else current_weights(weights)
    return frozenset(load_arrays(file.path, "weights")[1].get("people", ()))


@cache
def _warn_of_missing(folder: Path) -> None:
    log.warning("GALVANIC_WEIGHTS names %s, which is no folder, so the shipped weights are used", folder)


def _identified(path: Path) -> WeightsFile:
    stat = path.stat()
    return _hashed(path, (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))


@lru_cache(maxsize=64)
def _hashed(path: Path, last_write: tuple[int, ...]) -> WeightsFile:
    return WeightsFile(path, hashlib.sha256(path.read_bytes()).hexdigest())
