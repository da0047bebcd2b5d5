"""The `.mat` file, with an `.info` beside it, that PhysioNet's website exports."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..ecg import Array, Ecg
from .physionet import Header, Lead, check_length, day_first, lead_index

_MAT5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MAT4_TYPES = {0: "f8", 10: "f4", 20: "i4", 30: "i2", 40: "u2", 50: "u1"}


def read_mat(path: Path, info: str, lead: str | None = None) -> Ecg:
    """One lead of an exported `.mat` file, scaled by the text of the `.info` file that came with it."""
    return mat_lead(path, info, lead).ecg(path)


def mat_header(path: Path, info: str) -> Header:
    rows = _info_rows(info)
    if not rows:
        raise ValueError(f"the .info file of {path} lists no signal. Export both again.")
    rate = re.search(r"Sampling frequency: *(\d{1,9}(\.\d+)?) *Hz", info)
    source = re.search(r"Source: record (\S+)", info)
    record = source[1].rpartition("/")[2] if source else path.stem
    names, units = [row[0].strip() for row in rows], [row[3] for row in rows]
    date = day_first(r"Start: \[[\d:.]+ ", info)
    return Header(record, (float(rate[1]) or None) if rate else None, names, units, date)


def mat_lead(path: Path, info: str, lead: str | None = None) -> Lead:
    header = mat_header(path, info)
    index = lead_index(header.names, lead, path, units=header.units)
    try:
        gain, base = map(float, _info_rows(info)[index][1:3])
        matrix = _val(memoryview(np.memmap(path, mode="r").data))
        if len(matrix) != len(header.names) or not 0 < abs(gain) < math.inf:
            raise ValueError("their signals differ")
    except (ValueError, LookupError, struct.error, zlib.error) as error:
        raise ValueError(f"{path} does not match its .info file ({str(error)[:100]}). Export both again.") from None
    check_length(path, matrix.shape[1])
    counts = np.array(matrix[index], np.float32)
    counts[counts == -32768] = np.nan  # WFDB's mark for a missing sample
    return Lead(header, index, (counts - base) / gain, header.frame_rate_hz)


def _info_rows(info: str) -> list[tuple[str, str, str, str]]:
    return re.findall(r"^\d+\t([^\t\n]*)\t([-\d.e+]+)\t([-\d.e+]+)\t(\S*)", info, flags=re.MULTILINE)


def _val(data: memoryview) -> Array:
    """The matrix `val` of a little-endian MAT file of level 4 or 5.

    scipy's reader inflates without a bound, and a damaged file can crash the interpreter inside it.
    """
    if data[:6] != b"MATLAB":
        kind, rows, columns, imaginary, name = struct.unpack_from("<4i4x4s", data)
        if name == b"val\0" and kind in _MAT4_TYPES and not imaginary and min(rows, columns) > 0:
            return np.frombuffer(data, "<" + _MAT4_TYPES[kind], rows * columns, 24).reshape(columns, rows).T
    elif data[124:128] == b"\0\1IM":
        allowance = max(50_000_000, 50 * len(data))
        for kind, body in _elements(data[128:]):
            if kind == 15:
                inflated = zlib.decompressobj().decompress(body, allowance + 1)
                if (allowance := allowance - len(inflated)) < 0:
                    raise ValueError("it unpacks to over 50 times its size")
                body = memoryview(inflated)[8:]
            fields = [field for field, _ in zip(_elements(body), range(5), strict=False)]
            if len(fields) == 4 and fields[2][1] == b"val" and fields[3][0] in _MAT5_TYPES:
                rows, columns = struct.unpack("<2I", fields[1][1])
                return np.frombuffer(fields[3][1], "<" + _MAT5_TYPES[fields[3][0]]).reshape(columns, rows).T
    raise ValueError("it holds no matrix called val, in MATLAB's format 4, 6 or 7")


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each element. Up to four bytes share the tag; only compressed ones go unpadded."""
    while len(data) >= 8:
        kind, size = struct.unpack_from("<2I", data)
        if not kind:
            return
        if kind >> 16:
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == 15 else -size % 8) :]
