"""Say how a file is read, and what it holds."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...channel.measured.gains import MINIMUM_PHASE
from ...channel.response import decibels
from ...pipeline.beats.finding import find_beats
from ...pipeline.beats.overloads import without_overloads
from ...pipeline.ecg import Ecg
from ..files.formats import check_ecg_rate, read_source
from ..files.reading import NO_OPTIONS, ReadOptions, Source


def inspect_file(path: str | os.PathLike[str], options: ReadOptions | None = None) -> dict[str, Any]:
    """How a file is read: `kind`, `format`, `samples` and `channels`, and what else applies to its kind."""
    reading = read_source(source := Source(Path(path), options or NO_OPTIONS))
    summary: dict[str, Any] = {"kind": reading.kind, "format": reading.format, "samples": reading.samples}
    summary |= {"channels": list(reading.channels), "channel": reading.channel, "unit": reading.unit}
    if reading.sample_rate_hz:
        summary |= {"sample_rate_hz": reading.sample_rate_hz, "duration_s": reading.samples / reading.sample_rate_hz}
        summary["missing_samples"] = int(np.isnan(reading.values).sum())
    if (frequency_hz := reading.frequency_hz if reading.network is None else reading.network.f) is not None:
        gain_db, has_phase = decibels(reading.values).tolist(), np.iscomplexobj(reading.values)
        summary |= {"low_hz": float(frequency_hz[0]), "high_hz": float(frequency_hz[-1]), "first_db": gain_db[0]}
        if reading.network is None:
            summary["note"] = " ".join([*reading.assumptions, *[MINIMUM_PHASE] * (not has_phase)])
            summary |= {"frequency_hz": frequency_hz.tolist(), "gain_db": gain_db}
            summary["phase_deg"] = np.angle(reading.values, deg=True).tolist() if has_phase else None
        elif reading.network.nports == 1:
            summary["note"] = "it has one port, so no S21, and cannot serve as a channel"
    if reading.kind == "ecg" and reading.sample_rate_hz:
        check_ecg_rate(source, reading.sample_rate_hz)
        beats = find_beats(without_overloads(Ecg(reading.values, reading.sample_rate_hz)))
        summary |= {"beats": len(beats), "note": beats.reason and f"no heartbeat: {beats.reason}"}
        summary["heart_rate_bpm"] = round(60 / float(np.median(np.diff(beats.times_s))), 1) if len(beats) > 1 else None
    summary |= {"date": reading.date and reading.date.isoformat(), "warnings": list(reading.warnings)}
    return {name: value for name, value in summary.items() if value not in (None, "")}
