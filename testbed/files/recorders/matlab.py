"""A MATLAB file as a recording: which variables are signals, and which give their time, rate, names and units."""

import io
import itertools
import math
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....pipeline.data.physionet import check_length, folded, lead_index
from ....pipeline.ecg import Array
from ..errors import OverLimit, allowance, check_unpacked, inflated, library, whole
from ..reading import Reading, ReadOptions, kind_at
from ..tables.cells import SECONDS_PER, name_and_unit, unit_named, usual_unit
from ..tables.structure import is_time_name
from ..text import Warn
from ..timing import rounded
from .binary import as_table, companion, in_time, is_time, read_physionet_mat

Variables = dict[str, Array | list[str]]  # numbers or lines of text, under names such as `data.ecg`
MATLAB = "MATLAB"
_RATE = r"(e[ck]g)?(fs|sfreq|sr|srate|(sampl(e|ing)|samp)(rate|freq(uency)?))(e[ck]g)?(hz)?"
_INTERVAL = r"isi|dt|ts|tinterval|sampl(e|ing)(interval|period|time)"  # BIOPAC writes isi, and PicoScope Tinterval
_FEWEST_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class _Signal:
    name: str
    variable: str
    values: Array
    unit: str | None
    times: Array | None  # from its own matrix


def read_mat(path: Path, options: ReadOptions, warn: Warn) -> Reading:
    if info := companion(path, ".info"):
        return read_physionet_mat(path, info, options, warn)
    variables = variables_in(path)
    tables = {
        name: table
        for name, value in variables.items()
        if not isinstance(value, list) and (table := as_table(value)) is not None and table.shape[1] >= _FEWEST_SAMPLES
    }
    clocks = {name: table[0] for name, table in tables.items() if len(table) == 1 and _is_clock(name, table[0])}
    signals = [one for name in tables if name not in clocks for one in _signals(name, tables[name], variables)]
    if not signals:
        held = ", ".join(variables)[:200] or "no plain variable"
        raise ValueError(
            f"{path} holds no signal, only {held}. Save a vector of real numbers, not a table or an object."
        )
    signal = _chosen(path, signals, options.lead, warn)
    check_length(path, len(signal.values))
    stated_hz = _rate_hz(variables, signal.variable)
    if signal.variable == "val" and not (stated_hz or options.sample_rate_hz):  # as PhysioNet exports it
        raise ValueError(
            f"{path} needs {path.stem}.info or {path.stem}.hea, which give its rate and gain. Put one beside it, or "
            "pass --sample-rate."
        )
    clock = next((name for name in _nearest(clocks, signal.variable) if len(clocks[name]) == len(signal.values)), None)
    unit = name_and_unit(clock or "")[1]
    known = {"sample_rate_hz": stated_hz or options.sample_rate_hz}
    timing = options.model_copy(update=known | ({"time_unit": unit} if unit in SECONDS_PER else {}))
    values, rate_hz = in_time(path, signal.values, clocks[clock] if clock else signal.times, timing, warn)
    if stated_hz and rate_hz and abs(stated_hz / rate_hz - 1) > 0.01:
        warn(f"{path} names a rate of {stated_hz:g} Hz; its times give {rate_hz:g} Hz, which is used.")
    rate_hz = rate_hz or stated_hz or options.sample_rate_hz
    names = tuple(one.name for one in signals)
    return Reading(kind_at(rate_hz), MATLAB, values, rate_hz, names, signal.name, signal.unit)


def _is_clock(name: str, values: Array) -> bool:
    return (is_time_name(_last(name)) or _last(name) in ("tm", "x")) and is_time(values)


def _signals(name: str, table: Array, variables: Variables) -> list[_Signal]:
    times = table[0] if len(table) > 1 and is_time(table[0]) else None
    labels = _texts(variables, name, "labels?|(channel|lead|signal)(name|label)?s", len(table))
    units = _texts(variables, name, "units?", len(table)) or [name_and_unit(name)[1] or ""] * len(table)
    rows = range(times is not None, len(table))
    names = labels or [name if len(rows) == 1 else f"{name} {row + 1 - rows.start}" for row in range(len(table))]
    return [_Signal(names[row], name, table[row], usual_unit(units[row]), times) for row in rows]


def _chosen(path: Path, signals: list[_Signal], lead: str | None, warn: Warn) -> _Signal:
    """By default one of the longest: the others are likely to be beats or marks."""
    if lead:
        names = [one.name for one in signals]
        own = [name for name in names if folded(_last(name)) == folded(lead)]
        return signals[lead_index(names, own[0] if own and lead not in names else lead, path)]
    longest = max(len(one.values) for one in signals)
    likely = [one for one in signals if 10 * len(one.values) >= longest]
    likely.sort(key=lambda one: not re.search("(?i)e[ck]g", _last(one.name)))
    chosen = likely[lead_index([one.name for one in likely], None, path, units=[one.unit or "" for one in likely])]
    others = {one.variable for one in likely} - {chosen.variable}
    if others and not re.search("(?i)e[ck]g", _last(chosen.name)):
        warn(f"{path} is read in {chosen.name}. Pass --lead for another, such as {min(others)}.")
    return chosen


def _rate_hz(variables: Variables, signal: str) -> float | None:
    for name in _nearest(variables, signal):
        value, key = variables[name], folded(_last(name))
        if isinstance(value, list) or value.size != 1 or value.dtype.kind not in "iuf":
            continue
        if not 0 < (number := float(value.item())) < math.inf:
            continue
        if re.fullmatch(_RATE, key):
            return number
        if re.fullmatch(_INTERVAL, key):
            unit = _texts(variables, name, f"{key}units?", 1)
            seconds = SECONDS_PER.get(unit_named(unit[0]) or "") if unit else 1 if 1e-15 < number <= 0.025 else None
            if seconds:
                return rounded(1 / (number * seconds), 1e-6)
    return None


def _texts(variables: Variables, beside: str, pattern: str, count: int) -> list[str]:
    for name, value in variables.items():
        is_named = _parent(name) == _parent(beside) and re.fullmatch(pattern, folded(_last(name)))
        if is_named and isinstance(value, list) and len(value) == count:
            return value
    return []


def _nearest(names: Iterable[str], signal: str) -> list[str]:
    """Those in the signal's own struct first, and those that name the ECG before the others."""
    return sorted(names, key=lambda name: (_parent(name) != _parent(signal), "ecg" not in _last(name).lower()))


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


def _last(name: str) -> str:
    return name.rpartition(".")[2]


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
