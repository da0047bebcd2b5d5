"""The variables of a MATLAB file, by scipy up to version 7 and by h5py for 7.3. Objects are never built from them."""

import io
import itertools
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....pipeline.ecg import Array
from ..limits import OverLimit, allowance, check_unpacked, inflated, library, whole

Variables = dict[str, Array | list[str]]  # numbers or lines of text, under names such as `data.ecg`
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_ELEMENTS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _TEXT, _NUMBERS = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_DEEPEST, _MOST_VARIABLES = 16, 10_000


def variables_in(path: Path) -> Variables:
    with path.open("rb") as file:
        start = file.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        h5py = library("h5py", path)
        with whole(path, "MATLAB"), h5py.File(path, "r") as file:
            return _hdf5_variables(path, file, h5py)
    from scipy.io import loadmat

    with whole(path, "MATLAB"):
        data = path.read_bytes()
        stream = io.BytesIO(data if 0 in start[:4] else _vetted(path, data))  # version 4 has no compression or nesting
        found = loadmat(stream)
        # The innards of tables and other objects come as bytes under the name __function_workspace__.
        return dict(pair for name in found if not name.startswith("__") for pair in _flattened(name, found[name]))


def _vetted(path: Path, data: bytes) -> bytes:
    """The file unpacked, with nothing but numbers, text, cells and structs that are as large as they say.

    scipy inflates without a bound, and a damaged element can crash the interpreter inside it.
    """
    order, left = {b"IM": "<", b"MI": ">"}[data[126:128]], allowance(path)
    kept = [data[:116] + bytes(8) + data[124:128]]
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            unpacked = inflated(path, body, left)
            left -= len(unpacked)
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind == _MATRIX and (matrix := _vetted_matrix(body, order, 0)):
            kept.append(_element(_MATRIX, matrix, order))
    return b"".join(kept)


def _vetted_matrix(body: memoryview, order: str, depth: int) -> bytes:
    """Its elements written afresh, or nothing for a class that is not read."""
    parts = list(_elements(body, order))
    flags = struct.unpack_from(order + "I", parts[0][1])[0] if parts else 0
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _TEXT, *_NUMBERS) or depth > _DEEPEST:
        return b""
    shape = np.frombuffer(parts[1][1], order + "u4").tolist()
    plain, nested = 5 if kind == _STRUCT else 3 if kind == _CELL else 4 + bool(flags & _COMPLEX), 0
    if kind in (_CELL, _STRUCT):
        fields = 1 if kind == _CELL else len(parts[4][1]) // struct.unpack(order + "i", parts[3][1])[0]
        nested = fields * math.prod(shape)
    is_sound = len(parts[0][1]) == 8 and len(shape) > 1 and math.prod(shape) <= len(body)
    if not (is_sound and len(parts) == plain + nested and all(own in _PLAIN_ELEMENTS for own, _ in parts[:plain])):
        raise ValueError("a variable is damaged")
    return b"".join(
        [_element(own, part, order) for own, part in parts[:plain]]
        + [_element(_MATRIX, _vetted_matrix(part, order, depth + 1), order) for _, part in parts[plain:]]
    )


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each. Up to four bytes share the tag; only compressed ones go unpadded."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "2I", data)
        if kind >> 16:
            yield kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)]
            data = data[8:]
        elif not kind:
            return
        elif size > len(data) - 8:
            raise ValueError("it is cut short")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _element(kind: int, body: bytes | memoryview, order: str) -> bytes:
    return b"".join([struct.pack(order + "2I", kind, len(body)), body, bytes(-len(body) % 8)])


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array | list[str]]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for number, one in enumerate(value.flat, 1):
            for field in value.dtype.names:
                yield from _flattened(f"{name}({number}).{field}" if value.size > 1 else f"{name}.{field}", one[field])
    elif value.dtype.kind == "U":
        yield name, [str(line).strip() for line in value.flat]
    elif value.dtype.kind != "O":
        yield name, value
    elif all(getattr(cell, "dtype", np.dtype(int)).kind == "U" for cell in value.flat):
        yield name, ["".join(cell.flat).strip() for cell in value.flat]
    else:
        for number, cell in enumerate(value.flat, 1):
            yield from _flattened(f"{name}{{{number}}}", cell)


def _hdf5_variables(path: Path, file: Any, h5py: Any) -> Variables:
    """Only what lies in the file itself: HDF5 can also point into other files."""
    left, visits = allowance(path), itertools.count()

    def read(item: Any) -> Array:
        nonlocal left
        size = max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize
        check_unpacked(path, size, left)
        left -= size
        return np.asarray(item[()]).T

    def flattened(name: str, item: Any, depth: int) -> Iterator[tuple[str, Array | list[str]]]:
        if depth > _DEEPEST or next(visits) > _MOST_VARIABLES:
            raise OverLimit(f"{path} has too many variables, or too deep within each other. Save the signal alone.")
        if isinstance(item, h5py.Group):
            for key in item:
                if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                    yield from flattened(f"{name}.{key}".lstrip("."), item[key], depth + 1)
        elif not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or "MATLAB_empty" in item.attrs:
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            cells = [
                pair
                for number, cell in enumerate(read(item).flat, 1)
                for pair in flattened(f"{name}{{{number}}}", file[cell], depth + 1)
            ]
            is_text = all(isinstance(value, list) for _, value in cells)
            yield from [(name, [line for _, value in cells for line in value])] if is_text else cells
        elif item.dtype.kind in "iuf" and "MATLAB_object_decode" not in item.attrs:
            is_text, values = item.attrs.get("MATLAB_class") in (b"char", "char"), np.atleast_2d(read(item))
            yield name, ["".join(map(chr, row)).strip() for row in values.tolist()] if is_text else values

    return dict(flattened("", file, 0))
