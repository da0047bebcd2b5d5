"""The binary formats of small ECG recorders: Kardia's `.atc`, and the HDF5 of OpenSignals."""

import math
import struct
from typing import Any

import numpy as np

from ....pipeline.data.leads import folded, lead_index
from ....pipeline.data.limits import UnpackingBudget, check_length, parsing
from ....pipeline.ecg import Array
from ..reading import Reading, Source
from ..tables.cells import date_in
from ..timing import Rows, by_counter, is_counter

_ATC, _OPENSIGNALS = "Kardia .atc", "OpenSignals HDF5"
_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_ATC_LEADS = {f"ecg{mark}".encode(): lead for mark, lead in zip(" 23456789abc", _LEADS, strict=True)}


def read_atc(source: Source) -> Reading:
    """After 12 bytes of signature and version, each block has a name, a length, its data and the sum of its bytes."""
    data, blocks, start = source.path.read_bytes(), {}, 12
    with parsing(source.path, _ATC):
        if not data.startswith(b"ALIVE"):
            raise ValueError("it lacks the signature")
        while (name := data[start : start + 4]).strip(b"\0"):
            end = start + 8 + int.from_bytes(data[start + 4 : start + 8], "little")
            total = int(np.frombuffer(data[start:end], np.uint8).sum(dtype=np.uint32))
            if data[end : end + 4] != total.to_bytes(4, "little"):
                raise ValueError(f"the block at byte {start} is cut short or fails its checksum")
            blocks[name], start = data[start + 8 : end], end + 4
        leads = {lead: np.frombuffer(blocks[name], "<i2") for name, lead in _ATC_LEADS.items() if name in blocks}
        coding, rate_hz, nanovolts = struct.unpack_from("<BHH", blocks.get(b"fmt ", bytes(5)))
        if not (leads and coding == 1 and rate_hz and nanovolts):
            raise ValueError("it has no 16-bit ECG with a rate and a resolution")
    names, date = tuple(leads), date_in(blocks.get(b"info", b"")[:32].decode("latin-1"))
    lead = names[lead_index(source.path, names, source.options.lead)]
    check_length(source.path, len(leads[lead]))
    return Reading("ecg", _ATC, leads[lead] * np.float32(nanovolts / 1e6), float(rate_hz), names, lead, "mV", date)


def read_opensignals(source: Source) -> Reading:
    """Each device has a group with its rate. That holds `raw/channel_N` for each sensor, and a counter, `raw/nSeq`."""
    path, (h5py,) = source.path, source.libraries("h5py")

    def members(group: Any, kind: type) -> dict[str, Any]:
        """Only what the file itself holds, since HDF5 can also point into other files."""
        own = {key: group[key] for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)}
        kept = [key for key, item in own.items() if isinstance(item, kind) and not _lies_elsewhere(item)]
        return {key: own[key] for key in sorted(kept, key=lambda key: (len(key), key))}

    with parsing(path, "HDF5"):
        file = h5py.File(path, "r")
    with file:
        with parsing(path, _OPENSIGNALS):
            channels = [
                (device, raw, key)
                for device in members(file, h5py.Group).values()
                if "sampling rate" in device.attrs
                for raw in [members(members(device, h5py.Group).get("raw", {}), h5py.Dataset)]
                for key in raw
                if key.startswith("channel_")
            ]
            names = tuple(_attribute(raw[key], "label") or key for _, raw, key in channels)
            sensors = [_attribute(raw[key], "sensor") for _, raw, key in channels]
        if not channels:
            raise source.error("is HDF5 in a layout other than OpenSignals', which is not read", "$reader")
        lead = source.options.lead or ""
        by_sensor = folded(lead) in map(folded, sensors) if lead else any("ECG" in name.upper() for name in sensors)
        index = lead_index(path, sensors if by_sensor else names, lead)
        with parsing(path, _OPENSIGNALS):
            device, raw, key = channels[index]
            values, counter = _column(source, raw[key]), _column(source, raw["nSeq"]) if "nSeq" in raw else np.empty(0)
            rate_hz, date = float(_attribute(device, "sampling rate")), date_in(_attribute(device, "date"))
            if not 0 < rate_hz < math.inf:
                raise ValueError("it has no rate")
    if len(counter) == len(values) and is_counter(counter):
        values = by_counter(source, Rows(values, counter, np.arange(1, len(values) + 1)))
    return Reading("ecg", _OPENSIGNALS, values.astype(np.float32), rate_hz, names, names[index], "counts", date)


def _lies_elsewhere(item: Any) -> bool:
    return bool(getattr(item, "external", None) or getattr(item, "is_virtual", False))


def _attribute(item: Any, name: str) -> str:
    value = np.ravel(item.attrs.get(name, ""))[0]
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _column(source: Source, dataset: Any) -> Array:
    if dataset.size != len(dataset) or dataset.dtype.kind not in "iuf":
        raise ValueError(f"{dataset.name} is no column of numbers")
    check_length(source.path, dataset.size)
    UnpackingBudget(source.path).spend(max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)
    return dataset[()].ravel().astype(float)
