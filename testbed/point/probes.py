"""A probe's whole way, from the wrist to its scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...channel import Delivery
from ...channel.link.delivery import combined
from ...pipeline.beats.finding import Beats
from ...pipeline.data.protocols import EcgSegment
from ...pipeline.ecg import Ecg
from ...pipeline.receiver import Features, Receiver
from ...pipeline.scoring.metrics import ecg_snrs_db
from ..parallel import shared_map
from .converter import clipped_share, sampled
from .curves import ecg_curves
from .enrolment import Enrolled, ProbeScores
from .session import Listener
from .transport import Reception, Transport, send

# Probes go a fixed batch at a time, so that no result depends on which process took which. Each stage also runs
# faster on several in a row, while its code and tables are in the processor's cache.
_BATCH_SEGMENTS, _BATCH_SAMPLES = 32, 400_000


class ProbeResults(NamedTuple):
    """Of a batch of segments, or of all of a point's."""

    scores: ProbeScores  # a row for each probe
    link: Delivery  # how it did over all of them, without their samples
    ecg_snrs_db: list[float]  # one for each segment
    clipped_shares: list[float]  # likewise
    failures: list[str]  # for each probe, why it gave no beat, or nothing if it did
    example: dict[str, object]  # the first segment on its way, for the report


@dataclass(frozen=True, eq=False)
class Chain:
    transport: Transport
    enrolled: Enrolled
    longest_delay_s: float = 0.0  # of the denoiser, which the ECG's SNR allows for
    listener: Listener = Listener.DEVICE

    def __call__(self, segments: Sequence[EcgSegment]) -> ProbeResults:
        receiver, recordings = self.enrolled.receiver, [segment.recording for segment in segments]
        receptions = send(recordings, self.transport, self.listener)
        beats = receiver.beats([reception.received for reception in receptions])
        probes = features_by_probe(receiver, segments, beats)
        owners = [segment.recording.person for segment in segments for _ in range(segment.probes)]
        scores = self.enrolled.score([probe for own in probes for probe in own], owners)

        originals = [recording.ecg for recording in recordings]
        denoised = list(map(_at_rate_of, originals, (own.ecg for own in beats)))
        return ProbeResults(
            scores=scores,
            link=combined([reception.delivery for reception in receptions]),
            ecg_snrs_db=ecg_snrs_db(originals, denoised, self.longest_delay_s),
            clipped_shares=[clipped_share(own.sent, self.transport.conditions.wearable) for own in receptions],
            failures=[
                _failure(probe, found, reception)
                for own, found, reception in zip(probes, beats, receptions, strict=True)
                for probe in own
            ],
            example=ecg_curves(recordings[0], _at_rate_of(originals[0], receptions[0].received), denoised[0]),
        )


def send_probes(chain: Chain, segments: Sequence[EcgSegment], *, share: bool) -> ProbeResults:
    """All of them, a batch at a time. With `share`, any workers take some of the batches."""
    parts = shared_map(chain, batches(segments), "sending probes", share=share)
    return ProbeResults(
        scores=ProbeScores(*map(np.concatenate, zip(*(part.scores for part in parts), strict=True))),
        link=combined([part.link for part in parts]),
        ecg_snrs_db=[snr_db for part in parts for snr_db in part.ecg_snrs_db],
        clipped_shares=[share for part in parts for share in part.clipped_shares],
        failures=[failure for part in parts for failure in part.failures],
        example=parts[0].example,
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


def _failure(probe: Features, beats: Beats, reception: Reception) -> str:
    if len(probe.identity):
        return ""
    return (beats.reason or "no beat was found in its stretch") if reception.is_open else "the challenge was lost"


def _at_rate_of(original: Ecg, ecg: Ecg) -> Ecg:
    """So that what a lower rate has lost counts against it."""
    if ecg.sample_rate_hz == original.sample_rate_hz:
        return ecg
    return sampled(ecg, np.arange(len(original.samples)) / original.sample_rate_hz, original.sample_rate_hz)
