"""Send probes, a fixed chunk at a time, so that no result depends on which process took which."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...channel import Delivery
from ...pipeline.beats.finding import Beats
from ...pipeline.data.protocols import Piece
from ...pipeline.receiver import Features, Receiver
from ...pipeline.scoring.metrics import ecg_snrs_db
from .curves import Example
from .transport import Passage

# Each stage runs faster on several probes in a row, while its code and tables are in the CPU's cache.
_CHUNK_PIECES, _CHUNK_SAMPLES = 32, 1_000_000


@dataclass(frozen=True, eq=False)
class Heard:
    """What the receiver made of one piece."""

    delivery: Delivery  # without its samples
    ecg_snr_db: float
    probes: list[Features]
    no_beats: str  # why none were found, if so
    example: Example | None  # for the report. Only the first of a chunk has one


Hear = Callable[[Sequence[Piece]], list[Heard]]
Spread = Callable[[Hear, Iterable[Sequence[Piece]]], Iterator[list[Heard]]]
"""Like `map`, on whatever cores there are."""


@dataclass(frozen=True, eq=False)
class Chain:
    passage: Passage
    receiver: Receiver
    longest_delay_s: float = 0.0  # of the denoiser

    def hear(self, pieces: Sequence[Piece]) -> list[Heard]:
        recordings = [piece.recording for piece in pieces]
        deliveries = self.passage.send(recordings)
        received = [own.ecg.with_samples(sent.samples) for own, sent in zip(recordings, deliveries, strict=True)]
        found = self.receiver.beats(received)
        snrs_db = ecg_snrs_db([own.ecg for own in recordings], [beats.ecg for beats in found], self.longest_delay_s)
        probes = self._probes(pieces, found)
        example = Example(recordings[0], received[0], found[0].ecg)
        return [
            Heard(
                delivery=replace(delivery, samples=np.empty(0)),
                ecg_snr_db=snr_db,
                probes=own,
                no_beats=beats.reason,
                example=example if piece is pieces[0] else None,
            )
            for piece, delivery, beats, snr_db, own in zip(pieces, deliveries, found, snrs_db, probes, strict=True)
        ]

    def _probes(self, pieces: Sequence[Piece], found: Sequence[Beats]) -> list[list[Features]]:
        """Each piece's rows, split among its probes."""
        kept, cuts = zip(*map(_in_probes, pieces, found), strict=True)
        return [
            list(map(Features, np.split(rows.identity, own), np.split(rows.key, own)))
            for rows, own in zip(self.receiver.features(kept), cuts, strict=True)
        ]


def _in_probes(piece: Piece, beats: Beats) -> tuple[Beats, list[int]]:
    """The beats that belong to one of the piece's probes, and where each later probe's begin."""
    if piece.stretches_s is None:
        return beats, []
    beats, stretch = beats.within(piece.stretches_s)
    return beats, np.searchsorted(stretch, np.arange(1, piece.probes)).tolist()


def chunks(pieces: Sequence[Piece]) -> list[Sequence[Piece]]:
    longest = max(len(piece.recording.ecg.samples) for piece in pieces)
    step = max(1, min(_CHUNK_PIECES, _CHUNK_SAMPLES // longest))
    return [pieces[start : start + step] for start in range(0, len(pieces), step)]
