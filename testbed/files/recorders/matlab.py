"""A MATLAB file as a recording: which variables are signals, and which give their time, rate, names and units."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ....pipeline.data.physionet import check_length, folded, lead_index
from ....pipeline.ecg import Array
from ..reading import Reading, ReadOptions, kind_at
from ..tables.cells import SECONDS_PER, name_and_unit, unit_named, usual_unit
from ..tables.layout import is_time_name
from ..text import Warn
from ..timing import rounded
from .arrays import as_table, in_time, is_time
from .binary import companion, read_physionet_mat
from .mat_variables import Variables, variables_in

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
