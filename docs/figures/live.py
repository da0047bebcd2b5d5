"""The figures of docs/live.md."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from texts import bracketed
from threadpoolctl import threadpool_limits

from galvanic.pipeline import Ecg, load_database
from galvanic.pipeline.continuous import Authenticator, BeatScorer, Cusum, StreamingDetector
from galvanic.pipeline.data.protocols import split_recordings
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.intervals import pair_rate, rate
from galvanic.testbed.tools.live.seconds import seconds_of
from galvanic.testbed.tools.recordings import received_beats

SETTLING_S = 5  # after a start or a swap, which the times to accept and to lock describe
SWAPS = 3  # for each person


class Person(NamedTuple):
    enrolment: list
    streams: list


def mitdb():
    recordings = load_database("mitdb")
    first = {recording.person: recording.ecg for recording in reversed(recordings)}
    later = (900, 1200, 1500)
    return [Person([ecg.between(0, 120)], [ecg.between(s, s + 60) for s in later]) for ecg in first.values()]


def on_other_days(recordings):
    split = split_recordings(recordings, "other-day", np.random.default_rng(1))

    def own(pieces, person):
        return [piece.recording.ecg for piece in pieces if piece.recording.person == person]

    return [Person(own(split.enrolment, person), own(split.probes, person)) for person in split.people]


def scorer_of(person):
    beats = []
    for ecg in person.enrolment:
        try:
            beats.append(received_beats(ecg, Receiver()))
        except ValueError:
            continue
    return beats and Receiver().enrol([beats], np.random.default_rng(0))


def detected(ecg):
    """The new beats of each second. They do not depend on the claim, so all claims can share them."""
    detector = StreamingDetector(Receiver())
    return [(detector.add(second), detector.time_s) for second in seconds_of([ecg])]


def accepted(claim, seconds):
    """At the end of each second."""
    with_beats = [new for new, _ in seconds if len(new[0])]
    scored = iter(BeatScorer(claim).score(*map(np.concatenate, zip(*with_beats, strict=True))) if with_beats else [])
    cusum, states = Cusum(), []
    for new, time_s in seconds:
        for _ in new[0]:
            cusum.add(next(scored))
        cusum.wait_until(time_s)
        states.append(cusum.state == "accepted")
    return np.array(states)


def first_second(states):
    return 1 + np.argmax(states) if states.any() else np.inf


def scored(people):
    rng = np.random.default_rng(1)
    claims = [scorer_of(person) for person in people]
    streams = [(owner, ecg) for owner, person in enumerate(people) for ecg in person.streams]
    owners = np.array([owner for owner, _ in streams])
    to_accept, kept, lengths, let_in = [], [], [], []
    for owner, ecg in streams:
        seconds = detected(ecg)
        states = [accepted(claim, seconds) if claim else np.zeros(len(seconds), bool) for claim in claims]
        own = states.pop(owner)
        to_accept.append(first_second(own))
        kept.append(own[SETTLING_S:].sum())
        lengths.append(len(own[SETTLING_S:]))
        let_in.append(np.mean([other[SETTLING_S:].sum() for other in states]))

    to_lock, after_swap = [], []
    for owner in np.unique(owners):
        for _ in range(SWAPS if claims[owner] else 0):
            before, after = (
                streams[rng.choice(np.flatnonzero(whose))][1] for whose in (owners == owner, owners != owner)
            )
            swap_s = min(int(before.duration_s), 20)
            parts = [before.between(0, swap_s).samples, after.between(0, 30).samples]
            spliced = Ecg(np.concatenate([part - np.nanmedian(part) for part in parts]), before.sample_rate_hz)
            states = accepted(claims[owner], detected(spliced))
            if states[swap_s - 1]:
                to_lock.append(first_second(~states[swap_s:]))
                after_swap.append(states[swap_s + SETTLING_S :].mean())
    others, lengths = len(people) - 1, np.array(lengths)
    return {
        "people with streams": f"{len(set(owners))} of {len(people)}",
        "accepted after, s": f"{np.median(to_accept):g}",
        "locked after, s": f"{np.median(to_lock):g}",
        "owner kept, %": bracketed(rate(np.array(kept), lengths, owners), 1),
        "impostor accepted, %": bracketed(pair_rate(np.array(let_in) * others, lengths * others, owners), 2),
        "after a swap, %": f"{100 * np.mean(after_swap):.1f}",
    }


def streams():
    unseen = [each for each in load_database("heartprint") if int(each.person.rpartition("/")[2]) >= 100]
    sets = {
        "mitdb, 15 to 26 minutes on": mitdb,
        "ecgiddb, later days": lambda: on_other_days(load_database("ecgiddb")),
        "heartprint from 100 up, later sessions": lambda: on_other_days(unseen),
    }
    with threadpool_limits(1):
        return pd.DataFrame([{"streams": name, **scored(people())} for name, people in sets.items()])


def speed():
    ecg = load_database("mitdb", people=1)[0].ecg
    authenticator = Authenticator(Receiver(), [received_beats(ecg.between(0, 120), Receiver())])
    with threadpool_limits(1):
        started = time.process_time()
        for second in seconds_of([ecg.between(900, 1500)]):
            authenticator.update(second)
    return f"{600 / (time.process_time() - started):.0f}"
