"""Which ECG enrols a person, and which probes them. The two never share a sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from ..beats.finding import find_beats
from ..ecg import Array, Recording, look_up, spread_out

PROBE_S = 10.0


@dataclass(frozen=True, eq=False)
class EcgSegment:
    """ECG that is sent as one. It is one probe, or else a probe for each of its `stretches_s`."""

    recording: Recording
    stretches_s: Array | None = None

    @property
    def probes(self) -> int:
        return 1 if self.stretches_s is None else len(self.stretches_s)


@dataclass(frozen=True, eq=False)
class Split:
    enrolment: list[EcgSegment]
    probes: list[EcgSegment]

    @property
    def people(self) -> list[str]:
        """Those who are enrolled."""
        return list(dict.fromkeys(segment.recording.person for segment in self.enrolment))

    @property
    def probe_samples(self) -> int:
        return sum(len(segment.recording.ecg.samples) for segment in self.probes)


_Rule = Callable[[list[Recording], np.random.Generator], Split]


def split_recordings(recordings: Sequence[Recording], protocol: str, rng: np.random.Generator) -> Split:
    """Apply a protocol to each person's recordings, which come in the order in which they were made."""
    rule = look_up(PROTOCOLS, protocol, "protocol")
    by_person: dict[str, list[Recording]] = {}
    for recording in recordings:
        by_person.setdefault(recording.person, []).append(recording)
    if len(by_person) < 2:
        raise ValueError(f"telling people apart takes at least 2, and the data holds {len(by_person)}. Add more.")
    parts = [rule(own, rng) for own in by_person.values()]
    probed = sum(bool(part.probes) for part in parts)
    if probed < 2:
        raise ValueError(
            f"the {protocol} protocol finds probes for {probed} of {len(parts)} people, and needs them for 2. "
            "Choose data with more records of each person, or the later protocol."
        )
    return Split([p for part in parts for p in part.enrolment], [p for part in parts for p in part.probes])


def with_fewer_probes(split: Split, most: int | None) -> Split:
    """At most so many probes a person, evenly through their data."""
    if most is None:
        return split
    probes = []
    for _, group in groupby(split.probes, lambda segment: segment.recording.person):
        own = list(group)
        for segment in (own[index] for index in spread_out(np.arange(len(own)), most)):
            if segment.stretches_s is not None:
                segment = replace(segment, stretches_s=spread_out(segment.stretches_s, max(1, most // len(own))))
            probes.append(segment)
    return replace(split, probes=probes)


def with_shorter_probes(split: Split, duration_s: float) -> Split:
    """Each probe from its start, for so long at most. It keeps its name, and with that its noise."""

    def shorter(recording: Recording) -> EcgSegment:
        at_least_a_sample_s = max(duration_s, 1 / recording.ecg.sample_rate_hz)
        return EcgSegment(replace(recording, ecg=recording.ecg.between(0, at_least_a_sample_s)))

    return replace(split, probes=[shorter(segment.recording) for segment in split.probes])


def without_strangers(split: Split, share: float, rng: np.random.Generator) -> Split:
    """The same probes, with a random share of the people who have any kept out of enrolment."""
    probed = list(dict.fromkeys(segment.recording.person for segment in split.probes))
    count = max(1, round(share * len(probed)))
    if count >= len(probed) or len(split.people) - count < 4:
        raise ValueError(
            f"with {count} of {len(split.people)} people as strangers, too few are left to enrol and to set a "
            "threshold on. Use more people or fewer strangers."
        )
    strangers = set(rng.choice(probed, count, replace=False))
    return replace(
        split, enrolment=[segment for segment in split.enrolment if segment.recording.person not in strangers]
    )


def _random_beats(own: list[Recording], rng: np.random.Generator) -> Split:
    # The clean beats only mark off the stretches that are dealt out. Each side detects its own beats in them.
    split = Split([], [])
    for recording in own:
        stretches_s = find_beats(recording.ecg).stretches_s
        if len(stretches_s) >= 3:
            enrols = rng.permutation(len(stretches_s)) < round(0.67 * len(stretches_s))
            split.enrolment.append(EcgSegment(recording, stretches_s[enrols]))
            split.probes.append(EcgSegment(recording, stretches_s[~enrols]))
    if not split.probes:
        raise ValueError(f"{own[0].name} has under the 3 beats that random-beats needs. Leave that person out.")
    return split


def _later(own: list[Recording], rng: np.random.Generator) -> Split:
    first = own[0]
    half_s = first.ecg.duration_s / 2
    if half_s < PROBE_S:
        raise ValueError(
            f"{first.name} lasts {2 * half_s:.3g} s, and the later protocol needs {2 * PROBE_S:g} s. "
            "Use longer records, or the random-beats or next-record protocol."
        )
    starts_s = half_s + PROBE_S * np.arange(int(half_s / PROBE_S))
    enrolment = _cut(first, 0, max(half_s / 3, min(20, half_s)))
    return Split([enrolment], [_cut(first, start_s, start_s + PROBE_S) for start_s in starts_s])


def _next_record(own: list[Recording], rng: np.random.Generator) -> Split:
    return Split([EcgSegment(own[0])], [EcgSegment(recording) for recording in own[1:2]])


def _other_day(own: list[Recording], rng: np.random.Generator) -> Split:
    if all(recording.session for recording in own):  # a database's own numbers are surer than the dates in its names
        first, *later = _grouped(own, lambda recording: recording.session)
    else:
        first, *later = _days(own, "other-day")
    return Split(first, [segment for day in later for segment in day])


def _last_day(own: list[Recording], rng: np.random.Generator) -> Split:
    *earlier, last = _days(own, "last-day")
    if not earlier:
        return Split(last, [])
    return Split([segment for day in earlier for segment in day], last)


def _days(own: list[Recording], protocol: str) -> list[list[EcgSegment]]:
    dated = [recording for recording in own if recording.date]
    if not dated:
        raise ValueError(
            f"{own[0].name} has no date, which the {protocol} protocol needs. Use dated records, or next-record."
        )
    return _grouped(dated, lambda recording: recording.date)


def _grouped(own: list[Recording], when: Callable[[Recording], Any]) -> list[list[EcgSegment]]:
    return [[EcgSegment(recording) for recording in group] for _, group in groupby(sorted(own, key=when), when)]


def _cut(recording: Recording, start_s: float, end_s: float) -> EcgSegment:
    name = f"{recording.name}@{start_s:.0f}s"
    return EcgSegment(replace(recording, ecg=recording.ecg.between(start_s, end_s), name=name))


PROTOCOLS: dict[str, _Rule] = {
    "later": _later,
    "random-beats": _random_beats,
    "next-record": _next_record,
    "other-day": _other_day,
    "last-day": _last_day,
}
