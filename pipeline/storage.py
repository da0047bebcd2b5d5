"""Atomic writes, file locks, and the versioned JSON and safetensors files of docs/formats.md."""

import errno
import json
import os
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import safetensors
import safetensors.numpy

from .ecg import Array

_VERSIONS = {"setup": 2, "capture": 2, "burst": 2, "gallery": 3, "helper": 3}
"""What this release writes of each format in docs/formats.md, where that is not version 1."""
_RETRY_PAUSES_S = (0, 0.05, 0.1, 0.2, 0.4, 0.8)
_WINDOWS_IN_USE = (5, 32)  # ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION


def cache_folder() -> Path:
    return Path(os.environ.get("GALVANIC_CACHE") or platformdirs.user_cache_dir("galvanic"))


def write_atomically(path: Path, content: bytes | str, *, private: bool = False) -> None:
    """Replace `path`, or the file that it links to, in one step. Only its owner can ever read a `private` file."""
    content = content.encode() if isinstance(content, str) else content
    if path.exists() and not path.is_file():  # a device or a pipe must be written to, never replaced
        path.write_bytes(content)
        return
    target = _followed(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        with os.fdopen(os.open(partial, flags, 0o600 if private else 0o666), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def replace_file(source: Path, target: Path) -> None:
    """Rename `source` over `target`.

    Windows refuses while another program has the target open. A virus scanner soon lets go, so try again briefly.
    """
    for pause_s in _RETRY_PAUSES_S:
        time.sleep(pause_s)
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _WINDOWS_IN_USE:
                raise
    reason = "it is open in another program, such as Excel, or is read-only. Close it there and try again"
    raise PermissionError(errno.EACCES, reason, str(target))


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes from changing the file meanwhile, whichever link they reach it by."""
    from filelock import FileLock  # it imports asyncio, which commands that only read would wait for

    target = _followed(path)
    with FileLock(target.with_name(f".{target.name}.lock"), mode=0o600):
        yield


def _followed(path: Path) -> Path:
    """The file at the end of any symbolic links. It need not exist yet."""
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError(errno.ELOOP, "its symbolic links form a loop", str(path))
    return target


def check_replaceable(path: Path, mark: str) -> None:
    """Refuse to write over a file, unless `mark` near its start shows that the same command wrote it."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if mark.encode() not in file.read(2000):
                raise ValueError(
                    f"{path} exists, and this command did not write it. Choose another name, or delete it."
                )


def check_format(header: Any, kind: str, path: Path) -> None:
    """Refuse a stored file that is of another kind, or that a later release wrote."""
    if not isinstance(header, dict) or header.get("format") != f"galvanic-{kind}":
        raise ValueError(f"{path} is not a galvanic {kind} file. Check the path.")
    version, newest = header.get("version"), _VERSIONS.get(kind, 1)
    if version not in range(1, newest + 1):
        readable = "1" if newest == 1 else f"1 to {newest}"
        raise ValueError(f"{path} has {kind} format {version}, and this release reads {readable}. Upgrade galvanic.")


def _header(kind: str, metadata: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": f"galvanic-{kind}", "version": _VERSIONS.get(kind, 1), **metadata}


def save_json(
    path: Path, kind: str, metadata: Mapping[str, Any], *, indent: int | None = None, private: bool = False
) -> None:
    write_atomically(path, json.dumps(_header(kind, metadata), indent=indent) + "\n", private=private)


def load_json(path: Path, kind: str) -> dict[str, Any]:
    if not path.is_file():
        raise ValueError(f"there is no {kind} file at {path}. Check the path.")
    try:
        metadata = json.loads(path.read_text("utf-8-sig"))
    except ValueError:
        raise ValueError(f"{path} is damaged, or is no {kind} file. Restore or remake it.") from None
    check_format(metadata, kind, path)
    return metadata


def save_arrays(
    path: Path, kind: str, arrays: Mapping[str, Array], metadata: Mapping[str, Any], *, private: bool = False
) -> None:
    """Store arrays as safetensors, which unlike a pickle cannot carry code, with `metadata` in the header."""
    header = json.dumps(_header(kind, metadata))
    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    fields = {"galvanic": header, "crc32": _checksum(header, contiguous)}
    write_atomically(path, safetensors.numpy.save(contiguous, fields), private=private)


def load_arrays(path: Path, kind: str) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arrays and metadata that `save_arrays` stored."""
    if not path.is_file():
        raise ValueError(f"there is no {kind} file at {path}. Check the path.")
    damaged = ValueError(f"{path} is damaged, or is no {kind} file. Restore or remake it.")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            fields, names = file.metadata() or {}, file.keys()
            metadata = json.loads(fields.get("galvanic", "null"))
            check_format(metadata, kind, path)
            arrays = {name: file.get_tensor(name) for name in names}
    except (safetensors.SafetensorError, json.JSONDecodeError, TypeError):
        raise damaged from None
    if "crc32" in fields and fields["crc32"] != _checksum(fields["galvanic"], arrays):
        raise damaged
    return arrays, metadata


def _checksum(header: str, arrays: Mapping[str, Array]) -> str:
    total = zlib.crc32(header.encode())
    for name in sorted(arrays):
        total = zlib.crc32(arrays[name].tobytes(), zlib.crc32(name.encode(), total))
    return f"{total:08x}"
