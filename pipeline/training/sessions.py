"""A user's recordings as training data: their beats, the session that each belongs to, and who is held out."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np

from ..beats.finding import Beats
from ..ecg import Array, Recording
from ..identifiers.embedding.preprocessing import beat_rows
from ..progress import track
from ..receiver import Receiver

log = logging.getLogger("galvanic")
Person = list[list[Array]]
"""The `beat_rows` of each recording of each session."""

LONGEST_S = 600.0  # of each recording
_FEWEST_BEATS = 4
_INVERTED_BELOW = -0.7  # as a correlation between median beats


def with_beats(recordings: Sequence[Recording], receiver: Receiver) -> list[tuple[Recording, Beats]]:
    """The recordings that hold a heartbeat. A warning names the others."""
    found = [
        (recording, receiver.beats([recording.ecg.between(0, LONGEST_S)])[0])
        for recording in track(recordings, "finding the beats", len(recordings))
    ]
    if unusable := [recording.name for recording, beats in found if len(beats) < _FEWEST_BEATS]:
        more = f" and {len(unusable) - 10} more" if len(unusable) > 10 else ""
        log.warning("these hold too few heartbeats and are left out: %s%s", ", ".join(unusable[:10]), more)
    return [(recording, beats) for recording, beats in found if len(beats) >= _FEWEST_BEATS]


def people_by_session(recordings: Sequence[Recording]) -> dict[str, Person]:
    """Behind the default receiver. A session is a database's own, or else a date, a subfolder or a file."""
    people: dict[str, dict[object, list[Array]]] = {}
    first_beats, undated = dict[str, Array](), set()
    for recording, beats in with_beats(recordings, Receiver()):
        path, rows = PurePosixPath(recording.name), beat_rows(beats)
        session = recording.session or recording.date or (path.parent if len(path.parts) > 2 else path)
        beat = np.median(rows, axis=0)
        is_inverted = np.corrcoef(beat, first_beats.setdefault(recording.person, beat))[0, 1] < _INVERTED_BELOW
        people.setdefault(recording.person, {}).setdefault(session, []).append(-rows if is_inverted else rows)
        if session == path:
            undated.add(recording.person)
    if count := sum(len(people[person]) > 1 for person in undated):
        log.warning(
            "%d people have files without a date, so nothing shows that they have two days. Each file is taken as a "
            "day of its own. If some are of one day, give each day a subfolder, as in ana/monday/1.csv",
            count,
        )
    return {person: list(sessions.values()) for person, sessions in people.items()}


def in_halves(people: Mapping[str, Person]) -> dict[str, Person]:
    """Each person who has one session gets its two halves as sessions."""
    return {
        name: own if len(own) > 1 else [[half] for half in np.array_split(np.concatenate(own[0]), 2)]
        for name, own in people.items()
    }


def folds_of(people: Sequence[str], count: int, rng: np.random.Generator) -> list[list[str]]:
    """The people, dealt at random into groups that are held out."""
    shuffled = [people[index] for index in rng.permutation(len(people))]
    return [shuffled[start::count] for start in range(count)]
