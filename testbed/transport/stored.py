"""How a burst, a scope's record, a response and a split are stored. docs/formats.md describes the files."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...channel import FrontEnd, Response
from ...channel.link.burst import Layout
from ...channel.link.delivery import Sent
from ...channel.link.modems import Modem
from ...instruments.roles import Trace
from ...pipeline.data.protocols import Piece, Split
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.storage import load_arrays, save_arrays

_TRACE_FACTS = ("volts_per_code", "zero_v", "sample_rate_hz", "clipped", "settings")
_SENT_FIGURES = ("volts_per_symbol", "margin_db", "airtime_s", "current_ma", "energy_j")
_RECORDING_FACTS = tuple(field.name for field in dataclasses.fields(Recording) if field.name != "ecg")


class Capture(NamedTuple):
    trace: Trace
    sent: Sent | None  # version 1 did not store it


def save_capture(path: Path, trace: Trace, sent: Sent) -> None:
    arrays = {"codes": trace.codes, "symbols": as_pairs(sent.symbols)}
    facts = {**_trace_facts(trace), "sent": sent_facts(sent)}
    if trace.current:
        arrays["current_codes"] = trace.current.codes
        facts["current"] = _trace_facts(trace.current)
    save_arrays(path, "capture", arrays, facts)


def load_capture(path: Path, modem: Modem) -> Capture:
    arrays, facts = load_arrays(path, "capture")
    trace = _trace(arrays["codes"], facts)
    if "current" in facts:
        trace = dataclasses.replace(trace, current=_trace(arrays["current_codes"], facts["current"]))
    return Capture(trace, sent_from(arrays["symbols"], facts["sent"], modem) if "sent" in facts else None)


def unmeasured(sent: Sent) -> Sent:
    """The burst without the current and energy that a model gave it, which on a bench are no more than a guess."""
    return dataclasses.replace(sent, current_ma=math.nan, energy_j=math.nan)


def sent_facts(sent: Sent) -> dict[str, Any]:
    figures = {name: getattr(sent, name) for name in _SENT_FIGURES}
    known = {name: float(figure) for name, figure in figures.items() if not math.isnan(figure)}
    return {"first": sent.place.start, "end": sent.place.stop, "frames": sent.layout.frames, **known}


def sent_from(symbols: Array, facts: Mapping[str, Any], modem: Modem) -> Sent:
    return Sent(
        place=slice(facts["first"], facts["end"]),
        layout=Layout(modem, facts["frames"]),
        symbols=from_pairs(symbols),
        **{name: facts.get(name, math.nan) for name in _SENT_FIGURES},
    )


def response_facts(response: Response) -> dict[str, Any]:
    return {
        "frequency_hz": response.frequency_hz.tolist(),
        "s": as_pairs(response.s).tolist(),
        "z21_ohm": as_pairs(np.nan_to_num(response.z21_ohm)).tolist(),
    }


def response_from(facts: Mapping[str, Any], front_end: FrontEnd) -> Response:
    return Response(
        frequency_hz=np.array(facts["frequency_hz"]),
        s=from_pairs(np.array(facts["s"])),
        front_end=front_end,
        z21_ohm=from_pairs(np.array(facts["z21_ohm"])),
    )


def save_split(path: Path, split: Split) -> None:
    # Under random-beats one recording both enrols and probes, and is stored once.
    recordings = list(dict.fromkeys(piece.recording for piece in split.enrolment + split.probes))
    numbers = {recording: number for number, recording in enumerate(recordings)}
    arrays = {f"ecg.{number}": recording.ecg.samples for recording, number in numbers.items()}
    facts: dict[str, Any] = {"recordings": [_recording_facts(recording) for recording in recordings]}
    for side, pieces in (("enrolment", split.enrolment), ("probes", split.probes)):
        facts[side] = [numbers[piece.recording] for piece in pieces]
        for index, piece in enumerate(pieces):
            if piece.stretches_s is not None:
                arrays[f"{side}.{index}"] = piece.stretches_s
    save_arrays(path, "ecg", arrays, facts)


def load_split(path: Path) -> Split:
    arrays, facts = load_arrays(path, "ecg")
    recordings = [_recording(arrays[f"ecg.{number}"], own) for number, own in enumerate(facts["recordings"])]

    def pieces(side: str) -> list[Piece]:
        return [Piece(recordings[number], arrays.get(f"{side}.{index}")) for index, number in enumerate(facts[side])]

    return Split(pieces("enrolment"), pieces("probes"))


def as_pairs(values: Array) -> Array:
    """Real and imaginary parts along a last axis, which JSON and every version of safetensors can hold."""
    return np.stack([values.real, values.imag], axis=-1)


def from_pairs(pairs: Array) -> Array:
    return pairs[..., 0] + 1j * pairs[..., 1]


def _trace_facts(trace: Trace) -> dict[str, Any]:
    return {name: getattr(trace, name) for name in _TRACE_FACTS}


def _trace(codes: Array, facts: Mapping[str, Any]) -> Trace:
    return Trace(codes, **{name: facts[name] for name in _TRACE_FACTS})


def _recording_facts(recording: Recording) -> dict[str, Any]:
    facts = {name: getattr(recording, name) for name in _RECORDING_FACTS}
    date = recording.date.isoformat() if recording.date else None
    return facts | {"date": date, "sample_rate_hz": recording.ecg.sample_rate_hz}


def _recording(samples: Array, facts: Mapping[str, Any]) -> Recording:
    known = {name: facts[name] for name in _RECORDING_FACTS if name in facts}
    known["date"] = datetime.date.fromisoformat(facts["date"]) if facts["date"] else None
    return Recording(Ecg(samples, facts["sample_rate_hz"]), **known)
