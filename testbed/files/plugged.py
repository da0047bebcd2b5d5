"""A reader from a plug-in: a function from a path to an Ecg, to several of them by name, or to a Reading."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.waveform import Waveform
from ...pipeline.data.leads import lead_index
from ...pipeline.data.limits import MAX_FILE_BYTES, check_length
from ...pipeline.ecg import Ecg
from ..plugins.guards import MethodError
from ..plugins.methods import find_reader
from .errors import Declined, ReadError
from .reading import Reading, Source
from .timing import noting_gaps

_REMEDY = "make it return Ecg(samples, sample_rate_hz), as docs/plugins.md shows"


def read_plugged(source: Source, shipped: Mapping[str, Any]) -> Reading:
    name = source.options.reader or ""
    read = find_reader(name, source.options.reader_options, shipped).build()
    source.check_size(MAX_FILE_BYTES)
    try:
        result = read(source.path)
    except MethodError as error:
        raise ReadError(f"{source.path} cannot be read: {error}") from error
    if result is None:
        raise Declined(f"{source.path} is not read, since the reader {name} returned None", _REMEDY)
    try:
        reading = _as_reading(result, source, f"plug-in reader {name}")
    except TypeError as error:
        raise source.error(f"cannot be read: the reader {name} returned {error}", _REMEDY) from None
    check_length(source.path, reading.samples)
    source.warn_of_unused_layout(reading.format)
    return replace(reading, values=noting_gaps(source, reading.values))


def _as_reading(result: Any, source: Source, form: str) -> Reading:
    """Raises a TypeError that says what `result` is, if that is no signal."""
    if isinstance(result, Reading):
        if result.kind not in ("ecg", "capture") or not isinstance(result.date, datetime.date | None):
            raise TypeError("a Reading of another kind than ecg or capture, or with a date that is no datetime.date")
        if source.options.lead:  # it holds one channel, so no other can be chosen
            lead_index(source.path, [result.channel], source.options.lead)
        date = result.date.date() if isinstance(result.date, datetime.datetime) else result.date
        return _checked(replace(result, format=form, date=date))
    signals = dict(result) if isinstance(result, Mapping) and result else {"signal 1": result}
    for signal in signals.values():
        if not isinstance(signal, Ecg | Waveform):
            raise TypeError(f"a value of type {type(signal).__name__}")
    names = tuple(map(str, signals))
    index = lead_index(source.path, names, source.options.lead)
    signal = list(signals.values())[index]
    kind: Any = "ecg" if isinstance(signal, Ecg) else "capture"
    return _checked(Reading(kind, form, signal.samples, signal.sample_rate_hz, names, names[index]))


def _checked(reading: Reading) -> Reading:
    values, rate_hz = np.asarray(reading.values), reading.sample_rate_hz
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).any():
        raise TypeError(f"no signal of real numbers, but {values.dtype} in the shape {values.shape}")
    if rate_hz is not None and not 0 < float(rate_hz) < np.inf:
        raise TypeError(f"a sample rate of {rate_hz} Hz")
    return replace(reading, values=values.astype(np.float32), sample_rate_hz=rate_hz and float(rate_hz))
