"""MATLAB files up to version 7, and the pair of `.mat` and `.info` files that PhysioNet's website exports."""

import io
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .leads import lead_index
from .limits import UnpackingBudget, check_length, parsing
from .physionet import Lead
from .wfdb_headers import Header, Signal, date_after

MAX_NESTING = 16
_MATRIX, _COMPRESSED, _PLAIN_ELEMENTS = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # types of element
_CELL, _STRUCT, _TEXT, _NUMBERS, _COMPLEX = 1, 2, 4, range(6, 16), 0x800  # classes of matrix, and a flag


def info_header(path: Path, info: str) -> Header:
    """What the text of an `.info` file says of the `.mat` file at `path`."""
    rows = re.findall(r"^\d+\t([^\t\n]*)\t([-\d.e+]+)\t([-\d.e+]+)\t(\S*)", info, flags=re.MULTILINE)
    if not rows:
        raise ValueError(f"the .info file of {path} lists no signal. Export both again.")
    with parsing(path.with_suffix(".info"), ".info"):
        signals = [Signal(name.strip(), unit, float(gain), float(base)) for name, gain, base, unit in rows]
    rate = re.search(r"Sampling frequency: *(\d{1,9}(\.\d+)?) *Hz", info)
    source = re.search(r"Source: record (\S+)", info)
    record = source[1].rpartition("/")[2] if source else path.stem
    return Header(record, (float(rate[1]) or None) if rate else None, date_after(r"Start: \[[\d:.]+ ", info), signals)


def mat_lead(path: Path, info: str, lead: str | None = None) -> Lead:
    """One lead of the matrix `val`, scaled as the text of the `.info` file says."""
    header, matrix = info_header(path, info), load_mat(path).get("val", np.empty(0))
    index = lead_index(path, header.names, lead, [signal.unit for signal in header.signals])
    signal, is_real = header.signals[index], isinstance(matrix, np.ndarray) and matrix.dtype.kind in "iuf"
    if not (is_real and matrix.shape[:-1] == (len(header.signals),) and 0 < abs(signal.gain) < math.inf):
        raise ValueError(f"{path} has no matrix val that matches its .info file. Export both again.")
    check_length(path, matrix.shape[1])
    counts = np.array(matrix[index], np.float32)
    counts[counts == -32768] = np.nan  # WFDB's mark for a missing sample
    return Lead(header, index, (counts - signal.baseline) / signal.gain)


def load_mat(path: Path) -> dict[str, Any]:
    """The numbers, text, cells and structs in a file, as scipy gives them. Objects are never built."""
    from scipy.io import loadmat

    with parsing(path, "MATLAB"):
        data = path.read_bytes()
        found = loadmat(io.BytesIO(data if 0 in data[:4] else _sanitized(path, data)))  # version 4 is flat and plain
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _sanitized(path: Path, data: bytes) -> bytes:
    """A MAT-5 file unpacked, with only matrices of the classes that are read, each as large as it says.

    scipy inflates without a bound, and a damaged element can crash the interpreter inside it.
    """
    order, budget = {b"IM": "<", b"MI": ">"}[data[126:128]], UnpackingBudget(path)
    kept = [data[:116] + bytes(8) + data[124:128]]
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(budget.inflate(body)), order))
        if kind == _MATRIX and (matrix := _sanitized_matrix(body, order, 0)):
            kept.append(_element(_MATRIX, matrix, order))
    return b"".join(kept)


def _sanitized_matrix(body: memoryview, order: str, depth: int) -> bytes:
    """The matrix with its elements written afresh, or nothing for a class that is not read."""
    parts = list(_elements(body, order))
    flags = struct.unpack_from(order + "I", parts[0][1])[0] if parts else 0
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _TEXT, *_NUMBERS) or depth > MAX_NESTING:
        return b""
    shape = np.frombuffer(parts[1][1], order + "u4").tolist()
    plain, nested = 5 if kind == _STRUCT else 3 if kind == _CELL else 4 + bool(flags & _COMPLEX), 0
    if kind in (_CELL, _STRUCT):
        fields = 1 if kind == _CELL else len(parts[4][1]) // struct.unpack(order + "i", parts[3][1])[0]
        nested = fields * math.prod(shape)
    is_sound = len(parts[0][1]) == 8 and len(shape) > 1 and math.prod(shape) <= len(body)
    if not (is_sound and len(parts) == plain + nested and all(own in _PLAIN_ELEMENTS for own, _ in parts[:plain])):
        raise ValueError("a variable is damaged")
    inner = [_element(_MATRIX, _sanitized_matrix(part, order, depth + 1), order) for _, part in parts[plain:]]
    return b"".join([_element(own, part, order) for own, part in parts[:plain]] + inner)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each. Up to four bytes share the tag; only compressed ones go unpadded."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "2I", data)
        if kind >> 16:
            yield kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)]
            data = data[8:]
        elif not kind:
            return
        elif size >= len(data):  # the last element may lack its padding
            raise ValueError("it is cut short")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _element(kind: int, body: bytes | memoryview, order: str) -> bytes:
    return b"".join([struct.pack(order + "2I", kind, len(body)), body, bytes(-len(body) % 8)])
