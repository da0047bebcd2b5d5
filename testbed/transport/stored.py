"""How a burst, a scope's record, a response and a split are stored. docs/formats.md describes the files."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...channel import FrontEnd, Response, to_baseband
from ...channel.link.burst import Layout
from ...channel.link.delivery import Arrival, Sent
from ...channel.link.link import Burst
from ...channel.link.modems import Modem
from ...instruments import Record
from ...pipeline.data.protocols import EcgSegment, Split
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.storage import load_arrays, save_arrays

_CAPTURE_METADATA = ("volts_per_code", "zero_v", "sample_rate_hz", "clipped", "settings")
_SENT_FIGURES = ("volts_per_symbol", "margin_db", "airtime_s", "current_ma", "energy_j")
_RECORDING_METADATA = tuple(field.name for field in dataclasses.fields(Recording) if field.name != "ecg")


class Capture(NamedTuple):
    record: Record
    sent: Sent

    def arrival(self, burst: Burst) -> Arrival:
        """With the record as an envelope like the burst's."""
        like = burst.waveform
        return Arrival(self.sent, to_baseband(self.record.volts(), like.carrier_hz, like.sample_rate_hz))


def save_capture(path: Path, capture: Capture) -> None:
    record, sent = capture
    arrays = {"codes": record.codes, "symbols": as_pairs(sent.symbols)}
    metadata = {**_record_metadata(record), "sent": sent_metadata(sent)}
    if record.current:
        arrays["current_codes"] = record.current.codes
        metadata["current"] = _record_metadata(record.current)
    save_arrays(path, "capture", arrays, metadata)


def load_capture(path: Path, burst: Burst) -> Capture:
    """Version 1 does not say what was sent, so there it is `burst`."""
    arrays, metadata = load_arrays(path, "capture")
    record = _record(arrays["codes"], metadata)
    if "current" in metadata:
        record = dataclasses.replace(record, current=_record(arrays["current_codes"], metadata["current"]))
    if "sent" not in metadata:
        return Capture(record, unmeasured(burst))
    return Capture(record, sent_from(arrays["symbols"], metadata["sent"], burst.layout.modem))


def unmeasured(sent: Sent) -> Sent:
    """The burst without the current and energy that a model gave it, which on a bench are no more than a guess."""
    return dataclasses.replace(sent, current_ma=math.nan, energy_j=math.nan)


def sent_metadata(sent: Sent) -> dict[str, Any]:
    figures = {name: getattr(sent, name) for name in _SENT_FIGURES}
    known = {name: float(figure) for name, figure in figures.items() if not math.isnan(figure)}
    return {"first": sent.place.start, "end": sent.place.stop, "frames": sent.layout.frames, **known}


def sent_from(symbols: Array, metadata: Mapping[str, Any], modem: Modem) -> Sent:
    return Sent(
        place=slice(metadata["first"], metadata["end"]),
        layout=Layout(modem, metadata["frames"]),
        symbols=from_pairs(symbols),
        **{name: metadata.get(name, math.nan) for name in _SENT_FIGURES},
    )


def response_metadata(response: Response) -> dict[str, Any]:
    return {
        "frequency_hz": response.frequency_hz.tolist(),
        "s": as_pairs(response.s).tolist(),
        "z21_ohm": as_pairs(np.nan_to_num(response.z21_ohm)).tolist(),
    }


def response_from(metadata: Mapping[str, Any], front_end: FrontEnd) -> Response:
    return Response(
        frequency_hz=np.array(metadata["frequency_hz"]),
        s=from_pairs(np.array(metadata["s"])),
        front_end=front_end,
        z21_ohm=from_pairs(np.array(metadata["z21_ohm"])),
    )


def save_split(path: Path, split: Split) -> None:
    # Under random-beats one recording both enrols and probes, and is stored once.
    recordings = list(dict.fromkeys(segment.recording for segment in split.enrolment + split.probes))
    numbers = {recording: number for number, recording in enumerate(recordings)}
    arrays = {f"ecg.{number}": recording.ecg.samples for recording, number in numbers.items()}
    metadata: dict[str, Any] = {"recordings": [_recording_metadata(recording) for recording in recordings]}
    for side, segments in (("enrolment", split.enrolment), ("probes", split.probes)):
        metadata[side] = [numbers[segment.recording] for segment in segments]
        for index, segment in enumerate(segments):
            if segment.stretches_s is not None:
                arrays[f"{side}.{index}"] = segment.stretches_s
    save_arrays(path, "ecg", arrays, metadata)


def load_split(path: Path) -> Split:
    arrays, metadata = load_arrays(path, "ecg")
    recordings = [_recording(arrays[f"ecg.{number}"], own) for number, own in enumerate(metadata["recordings"])]

    def segments(side: str) -> list[EcgSegment]:
        return [
            EcgSegment(recordings[number], arrays.get(f"{side}.{index}")) for index, number in enumerate(metadata[side])
        ]

    return Split(segments("enrolment"), segments("probes"))


def as_pairs(values: Array) -> Array:
    """Real and imaginary parts along a last axis, which JSON and every version of safetensors can hold."""
    return np.stack([values.real, values.imag], axis=-1)


def from_pairs(pairs: Array) -> Array:
    return pairs[..., 0] + 1j * pairs[..., 1]


def _record_metadata(record: Record) -> dict[str, Any]:
    return {name: getattr(record, name) for name in _CAPTURE_METADATA}


def _record(codes: Array, metadata: Mapping[str, Any]) -> Record:
    return Record(codes, **{name: metadata[name] for name in _CAPTURE_METADATA})


def _recording_metadata(recording: Recording) -> dict[str, Any]:
    metadata = {name: getattr(recording, name) for name in _RECORDING_METADATA}
    date = recording.date.isoformat() if recording.date else None
    return metadata | {"date": date, "sample_rate_hz": recording.ecg.sample_rate_hz}


def _recording(samples: Array, metadata: Mapping[str, Any]) -> Recording:
    known = {name: metadata[name] for name in _RECORDING_METADATA if name in metadata}
    known["date"] = datetime.date.fromisoformat(metadata["date"]) if metadata["date"] else None
    return Recording(Ecg(samples, metadata["sample_rate_hz"]), **known)
