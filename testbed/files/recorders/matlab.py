"""A MATLAB file as a recording: which variables are signals, and which give their time, rate, names and units."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....pipeline.data.leads import folded, lead_index
from ....pipeline.data.limits import OverLimit, UnpackingBudget, check_length, parsing
from ....pipeline.data.mat_files import MAX_NESTING, load_mat, mat_lead
from ....pipeline.ecg import Array
from ..reading import Reading, Source
from ..tables.cells import is_time_name, name_and_unit, unit_named, usual_unit
from ..text import all_text
from ..timing import SECONDS_PER, rounded
from .binary import as_table, companion, is_time, lead_reading, timed_signal

MATLAB = "MATLAB"
Variables = dict[str, Array | list[str]]  # numbers or lines of text, under names such as `data.ecg`
_RATE = r"(e[ck]g)?(fs|sfreq|sr|srate|(sampl(e|ing)|samp)(rate|freq(uency)?))(e[ck]g)?(hz)?"
_INTERVAL = r"isi|dt|ts|tinterval|sampl(e|ing)(interval|period|time)"  # BIOPAC writes isi, and PicoScope Tinterval
_FEWEST_SAMPLES, _MOST_VARIABLES = 16, 10_000


class _Signal(NamedTuple):
    name: str
    variable: str
    values: Array
    unit: str | None
    times: Array | None  # from its own matrix


def read_mat(source: Source) -> Reading:
    path, start = source.path, source.start()
    if info := companion(path, ".info"):
        lead = mat_lead(path, all_text(replace(source, path=info)), source.options.lead)
        return lead_reading(source, "PhysioNet .mat", lead)
    if b"\x89HDF" in (start[:4], start[512:516]):
        variables = _hdf5_variables(path, *source.libraries("h5py"))
    else:
        variables = dict(pair for name, value in load_mat(path).items() for pair in _flattened(name, value))
    arrays = {name: as_table(value) for name, value in variables.items() if not isinstance(value, list)}
    tables = {name: one for name, one in arrays.items() if one is not None and one.shape[1] >= _FEWEST_SAMPLES}
    clocks = {name: table[0] for name, table in tables.items() if len(table) == 1 and _is_clock(name, table[0])}
    signals = [one for name in tables if name not in clocks for one in _signals(name, tables[name], variables)]
    if not signals:
        held = ", ".join(variables)[:200] or "no plain variable"
        raise source.error(f"holds no signal, only {held}", "save a vector of real numbers, not a table or an object")
    signal = _chosen(source, signals)
    check_length(path, len(signal.values))
    stated_hz = _rate_hz(variables, signal.variable)
    if signal.variable == "val" and not (stated_hz or source.options.sample_rate_hz):  # as PhysioNet exports it
        problem = f"needs {path.stem}.info or {path.stem}.hea, which give its rate and gain"
        raise source.error(problem, "put one beside it, or $sample_rate_hz")
    clock = next((name for name in _nearest(clocks, signal.variable) if len(clocks[name]) == len(signal.values)), "")
    times, unit = clocks[clock] if clock else signal.times, name_and_unit(clock)[1]
    values, rate_hz = timed_signal(source, signal.values, times, unit if unit in SECONDS_PER else None, stated_hz)
    return Reading("ecg", MATLAB, values, rate_hz, tuple(one.name for one in signals), signal.name, signal.unit)


def _is_clock(name: str, values: Array) -> bool:
    return (is_time_name(_last(name)) or _last(name) in ("tm", "x")) and is_time(values)


def _signals(name: str, table: Array, variables: Variables) -> list[_Signal]:
    times = table[0] if len(table) > 1 and is_time(table[0]) else None
    labels = _texts(variables, name, "labels?|(channel|lead|signal)(name|label)?s", len(table))
    units = _texts(variables, name, "units?", len(table)) or [name_and_unit(name)[1] or ""] * len(table)
    rows = range(times is not None, len(table))
    names = labels or [name if len(rows) == 1 else f"{name} {row + 1 - rows.start}" for row in range(len(table))]
    return [_Signal(names[row], name, table[row], usual_unit(units[row]), times) for row in rows]


def _chosen(source: Source, signals: list[_Signal]) -> _Signal:
    """By default one of the longest, because the others are likely to be beats or markers."""
    if lead := source.options.lead:
        names = [one.name for one in signals]
        own = [name for name in names if folded(_last(name)) == folded(lead)]
        return signals[lead_index(source.path, names, own[0] if own and lead not in names else lead)]
    longest = max(len(one.values) for one in signals)
    likely = [one for one in signals if 10 * len(one.values) >= longest]
    likely.sort(key=lambda one: not re.search("(?i)e[ck]g", _last(one.name)))
    chosen = likely[lead_index(source.path, [one.name for one in likely], None, [one.unit or "" for one in likely])]
    others = {one.variable for one in likely} - {chosen.variable}
    if others and not re.search("(?i)e[ck]g", _last(chosen.name)):
        source.warn(f"is read in {chosen.name}, and also holds {min(others)}", "$lead to read another")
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


def _hdf5_variables(path: Path, h5py: Any) -> Variables:
    """The variables of version 7.3, but only those in the file itself: HDF5 can also point into other files."""
    budget, visits = UnpackingBudget(path), itertools.count()

    def read(item: Any) -> Array:
        budget.spend(max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize)
        return np.asarray(item[()]).T

    def flattened(name: str, item: Any, depth: int) -> Iterator[tuple[str, Array | list[str]]]:
        if depth > MAX_NESTING or next(visits) > _MOST_VARIABLES:
            raise OverLimit(f"{path} has too many variables, or too deep within each other. Save the signal alone.")
        if isinstance(item, h5py.Group):
            for key in item:
                if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                    yield from flattened(f"{name}.{key}".lstrip("."), item[key], depth + 1)
        elif not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or "MATLAB_empty" in item.attrs:
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            items = enumerate((file[reference] for reference in read(item).flat), 1)
            cells = [pair for number, cell in items for pair in flattened(f"{name}{{{number}}}", cell, depth + 1)]
            is_text = all(isinstance(value, list) for _, value in cells)
            yield from [(name, [line for _, value in cells for line in value])] if is_text else cells
        elif item.dtype.kind in "iuf" and "MATLAB_object_decode" not in item.attrs:
            is_text, values = item.attrs.get("MATLAB_class") in (b"char", "char"), np.atleast_2d(read(item))
            yield name, ["".join(map(chr, row)).strip() for row in values.tolist()] if is_text else values

    with parsing(path, MATLAB), h5py.File(path, "r") as file:
        return dict(flattened("", file, 0))
