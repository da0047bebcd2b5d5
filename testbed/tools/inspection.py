"""Say how a file is read, and what it holds."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...channel.measured.gains import MINIMUM_PHASE
from ...channel.response import decibels
from ...pipeline.beats.finding import find_beats
from ...pipeline.beats.overloads import without_overloads
from ...pipeline.ecg import Array, Ecg
from ..files import Reading, ReadOptions, read_file


def inspect_file(path: str | os.PathLike[str], options: ReadOptions | None = None) -> dict[str, Any]:
    """How a file is read: `kind`, `format`, `samples` and `channels`, and what else applies to its kind."""
    reading = read_file(Path(path), options or ReadOptions())
    facts: dict[str, Any] = {"kind": reading.kind, "format": reading.format, "samples": reading.samples}
    facts |= {"channels": list(reading.channels), "channel": reading.channel, "unit": reading.unit}
    if reading.sample_rate_hz:
        facts |= {"sample_rate_hz": reading.sample_rate_hz, "duration_s": reading.samples / reading.sample_rate_hz}
        facts["missing_samples"] = int(np.isnan(reading.values).sum())
    if reading.network is not None:
        facts |= {"low_hz": float(reading.network.f[0]), "high_hz": float(reading.network.f[-1])}
        facts["first_db"] = float(decibels(reading.values[0]))
        facts["note"] = (
            "it has one port, so no S21, and cannot serve as a channel" if reading.network.nports == 1 else None
        )
    if reading.frequency_hz is not None:
        facts |= _response_facts(reading.frequency_hz, reading)
    if reading.kind == "ecg" and reading.sample_rate_hz:
        beats = find_beats(without_overloads(Ecg(reading.values, reading.sample_rate_hz)))
        facts |= {"beats": len(beats), "note": beats.reason and f"no heartbeat: {beats.reason}"}
        facts["heart_rate_bpm"] = round(60 / float(np.median(np.diff(beats.times_s))), 1) if len(beats) > 1 else None
    facts |= {"date": reading.date and reading.date.isoformat(), "warnings": list(reading.warnings)}
    return {name: value for name, value in facts.items() if value not in (None, "")}


def _response_facts(frequency_hz: Array, reading: Reading) -> dict[str, Any]:
    gain_db, has_phase = decibels(reading.values).tolist(), np.iscomplexobj(reading.values)
    return {
        "low_hz": float(frequency_hz[0]),
        "high_hz": float(frequency_hz[-1]),
        "first_db": gain_db[0],
        "note": " ".join([*reading.assumptions, *[MINIMUM_PHASE] * (not has_phase)]),
        "frequency_hz": frequency_hz.tolist(),
        "gain_db": gain_db,
        "phase_deg": np.angle(reading.values, deg=True).tolist() if has_phase else None,
    }
