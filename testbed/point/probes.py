"""A probe's whole way, from the wrist to its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...channel import Delivery
from ...pipeline.beats.finding import Beats
from ...pipeline.data.protocols import EcgSegment
from ...pipeline.receiver import Features, Receiver
from ...pipeline.scoring.metrics import ecg_snrs_db
from .curves import ecg_curves
from .enrolment import Enrolled, ProbeScores
from .transport import Transport, send

# Probes go a fixed batch at a time, so that no result depends on which process took which. Each stage also runs
# faster on several in a row, while its code and tables are in the processor's cache.
_BATCH_SEGMENTS, _BATCH_SAMPLES = 32, 1_000_000


class BatchResult(NamedTuple):
    scores: ProbeScores  # a row for each probe
    deliveries: list[Delivery]  # one for each segment, without its samples
    ecg_snrs_db: list[float]  # likewise
    failures: list[str]  # for each probe, why it gave no beat, or nothing if it did
    example: dict[str, object]  # the first segment on its way, for the report


@dataclass(frozen=True, eq=False)
class Chain:
    transport: Transport
    enrolled: Enrolled
    longest_delay_s: float = 0.0  # of the denoiser, which the ECG's SNR allows for

    def __call__(self, segments: Sequence[EcgSegment]) -> BatchResult:
        receiver, sent = self.enrolled.receiver, [segment.recording for segment in segments]
        deliveries = send(sent, self.transport)
        received = [own.ecg.with_samples(delivery.samples) for own, delivery in zip(sent, deliveries, strict=True)]
        beats = receiver.beats(received)
        probes = features_by_probe(receiver, segments, beats)
        owners = [segment.recording.person for segment in segments for _ in range(segment.probes)]
        scores = self.enrolled.score([probe for own in probes for probe in own], owners)

        return BatchResult(
            scores=scores,
            deliveries=[replace(delivery, samples=np.empty(0)) for delivery in deliveries],
            ecg_snrs_db=ecg_snrs_db([own.ecg for own in sent], [own.ecg for own in beats], self.longest_delay_s),
            failures=[_failure(probe, found) for own, found in zip(probes, beats, strict=True) for probe in own],
            example=ecg_curves(sent[0], received[0], beats[0].ecg),
        )


def batches(segments: Sequence[EcgSegment]) -> list[Sequence[EcgSegment]]:
    longest = max(len(segment.recording.ecg.samples) for segment in segments)
    step = max(1, min(_BATCH_SEGMENTS, _BATCH_SAMPLES // longest))
    return [segments[start : start + step] for start in range(0, len(segments), step)]


def features_by_probe(
    receiver: Receiver, segments: Sequence[EcgSegment], found: Sequence[Beats]
) -> list[list[Features]]:
    """The features of each segment's beats, split among its probes."""
    kept, cuts = zip(*map(_in_probes, segments, found), strict=True)
    return [
        list(map(Features, np.split(features.identity, own), np.split(features.key, own)))
        for features, own in zip(receiver.features(kept), cuts, strict=True)
    ]


def _in_probes(segment: EcgSegment, beats: Beats) -> tuple[Beats, list[int]]:
    """The beats that belong to one of the segment's probes, and where each later probe's begin."""
    if segment.stretches_s is None:
        return beats, []
    beats, stretch = beats.within(segment.stretches_s)
    return beats, np.searchsorted(stretch, np.arange(1, segment.probes)).tolist()


def _failure(probe: Features, beats: Beats) -> str:
    return "" if len(probe.identity) else beats.reason or "no beat was found in its stretch"
