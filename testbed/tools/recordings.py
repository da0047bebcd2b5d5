"""Single recordings through the receiver, for galleries, keys and continuous authentication."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from ...pipeline.beats.finding import Beats
from ...pipeline.denoisers.classical import unchanged
from ...pipeline.ecg import Array, Ecg
from ...pipeline.identifiers.embedding import Cosine
from ...pipeline.receiver import Features, Receiver
from ..files import ReadOptions, read_ecg

log = logging.getLogger("galvanic")
PathLike = str | os.PathLike[str]
EcgSource = Ecg | PathLike
_FEWEST_BEATS, _LONGEST_S, _DETAILED_HZ = 4, 300.0, 95.0


class NoHeartbeat(ValueError):
    """A recording has too few beats to use."""

    def __init__(self, finding: str, remedy: str) -> None:
        super().__init__(f"{finding}. {remedy}.")
        self.finding = finding


def named_ecg(source: EcgSource, options: ReadOptions | None) -> tuple[Ecg, str]:
    """The recording, and what messages call it."""
    if isinstance(source, Ecg):
        return source, "the recording"
    return read_ecg(Path(source), options or ReadOptions()), str(source)


def usable_ecg(source: EcgSource, options: ReadOptions | None = None, *, name: str = "") -> Ecg:
    """Up to five minutes of a recording from its first heartbeat, with overloads blanked. Too few beats are refused."""
    recorded, own_name = named_ecg(source, options)
    (beats,) = Receiver(denoiser=unchanged).beats([recorded])
    ecg = beats.ecg
    if len(beats) < _FEWEST_BEATS:  # in heavy noise, only the denoiser may tell beats from artifacts
        beats = max(beats, *Receiver(blanks_overloads=False).beats([ecg.between(0, _LONGEST_S)]), key=len)
    enough_beats(beats, name or own_name)
    if ecg.sample_rate_hz < _DETAILED_HZ:
        log.warning("at %g Hz the shape of a beat is lost, so people are hard to match", ecg.sample_rate_hz)
    start_s = max(0, beats.times_s[0] - 2)
    return ecg.between(start_s, start_s + _LONGEST_S)


def received_beats(ecg: Ecg, receiver: Receiver) -> Beats:
    """The beats of what `usable_ecg` gave, which is also what a gallery stores."""
    return enough_beats(replace(receiver, blanks_overloads=False).beats([ecg])[0], "once denoised, the recording")


def features_of(ecg: Ecg, receiver: Receiver) -> Features:
    return receiver.features([received_beats(ecg, receiver)])[0]


def vectors_of(ecg: Ecg, identifier: Cosine) -> Array:
    """The recording's embedding, as (polarity, dimension)."""
    return identifier.embedder.in_both_polarities([features_of(ecg, Receiver(identifier=identifier)).identity])[0]


def enough_beats(beats: Beats, name: str) -> Beats:
    if not len(beats):
        raise NoHeartbeat(
            f"{name} holds no heartbeat: {beats.reason}", "Check the electrodes, --lead and the sample rate"
        )
    if len(beats) < _FEWEST_BEATS:
        raise NoHeartbeat(f"{name} holds {len(beats)} beats, and {_FEWEST_BEATS} are needed", "Record for 10 s or more")
    return beats
