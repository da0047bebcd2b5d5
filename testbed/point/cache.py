"""Work that points share, done once and kept under everything that it depends on."""

import contextlib
import hashlib
import importlib.metadata
import logging
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ... import channel, pipeline
from ...pipeline.ecg import Array
from ...pipeline.storage import cache_folder, load_arrays, save_arrays
from ...pipeline.training import TRAINING_STEPS
from ...pipeline.weights import current_weights
from ..experiment.seeds import digest

log = logging.getLogger("galvanic")
Entry = tuple[Mapping[str, Array], Mapping[str, Any]]
"""Arrays, and plain metadata about them."""

_PACKAGES = ("galvanic", "numpy", "scipy", "torch", "scikit-learn", "pywavelets", "sleepecg", "wfdb", "scikit-rf")
_DISK_BYTES, _MEMORY_BYTES, _MEMORY_ENTRIES = 4e9, 3e8, 2000
_recent: OrderedDict[str, tuple[Entry, int]] = OrderedDict()


def cached(kind: str, depends_on: Any, compute: Callable[[], Entry], *, on_disk: bool = True) -> Entry:
    """What `compute` gives, from memory or disk if it was asked for before. Processes wait for one another."""
    name = f"{kind}-{digest(depends_on, code_version())[:32]}"
    if name not in _recent:
        entry = _from_disk(cache_folder() / "work" / f"{name}.safetensors", compute) if on_disk else compute()
        _recent[name] = entry, sum(array.nbytes for array in entry[0].values())
        while len(_recent) > _MEMORY_ENTRIES or (
            len(_recent) > 1 and sum(size for _, size in _recent.values()) > _MEMORY_BYTES
        ):
            _recent.popitem(last=False)
    _recent.move_to_end(name)
    return _recent[name][0]


@cache
def package_versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _PACKAGES}


def weights_in_use() -> dict[str, str]:
    """The hash of each network's and fitted model's file, shipped or the user's own."""
    return {name: current_weights(name).sha256 for name in TRAINING_STEPS}


def code_version() -> str:
    """Changes with the source and its tables, the weights in use and the numerical libraries."""
    return digest(_source_hash(), list(weights_in_use().values()), package_versions())


@cache
def _source_hash() -> str:
    folders = [Path(channel.__file__).parent, Path(pipeline.__file__).parent, Path(__file__).parents[1]]
    files = [path for folder in folders for path in sorted(folder.rglob("*"), key=Path.as_posix)]
    return hash_files(path for path in files if path.is_file() and path.suffix not in (".pyc", ".safetensors"))


def hash_files(paths: Iterable[Path], root: Path | None = None) -> str:
    """One SHA-256 over the files' names and contents."""
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            total.update((path.relative_to(root).as_posix() if root else path.name).encode(errors="surrogateescape"))
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _from_disk(path: Path, compute: Callable[[], Entry]) -> Entry:
    with _locked(path):
        with contextlib.suppress(ValueError, OSError):  # absent or damaged
            entry = load_arrays(path, "cache")
            path.touch()
            return entry
        arrays, metadata = compute()
        try:
            save_arrays(path, "cache", arrays, metadata)
            _prune(path.parent)
        except OSError as error:
            log.warning("cannot cache in %s (%s), so some work may be done again", path.parent, error.strerror)
        return arrays, metadata


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    from filelock import FileLock  # it imports asyncio, which the quick commands would wait for

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a cache that cannot be written must not stop a run
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        yield


def _prune(folder: Path) -> None:
    """Delete what was used longest ago, once the cache is past its size."""
    with contextlib.suppress(FileNotFoundError):  # another process is at it too
        total = 0
        for stat, path in sorted(((p.stat(), p) for p in folder.glob("*.safetensors")), key=lambda e: -e[0].st_mtime):
            total += stat.st_size
            if total > _DISK_BYTES:
                path.unlink()
