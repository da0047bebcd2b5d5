"""Continuous authentication of real streams, as they were recorded, with no link."""

import functools
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from galleries import by_person, galleries_in, gallery_of, is_blind, recordings_of
from texts import bracketed
from threadpoolctl import threadpool_limits

from galvanic.pipeline import Ecg
from galvanic.pipeline.continuous import SlidingVerification, detections, statuses
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.intervals import pair_rate, rate
from galvanic.testbed.tools.live.seconds import seconds_of

SETTLING_S = 5  # after a start or a swap, which the times to accept and to lock describe
STRANGERS = 16  # who try each gallery of one


@functools.cache
def mitdb():
    """Each person's enrolment, and their streams."""
    first = {recording.person: recording for recording in reversed(recordings_of("mitdb"))}
    return [
        {person: [replace(r, ecg=r.ecg.between(*span)) for span in spans] for person, r in sorted(first.items())}
        for spans in ([(0, 120)], [(start_s, start_s + 60) for start_s in (900, 1200, 1500)])
    ]


@functools.cache
def detected(*recordings):
    """Of one stream, or of two that are spliced. It does not depend on the gallery, so all can share it."""
    ecgs = [recording.ecg for recording in recordings]
    if len(ecgs) > 1:
        parts = [ecgs[0].between(0, swap_s(recordings[0])).samples, ecgs[1].between(0, 20).samples]
        ecgs = [Ecg(np.concatenate([part - np.nanmedian(part) for part in parts]), ecgs[0].sample_rate_hz)]
    return list(detections(seconds_of(ecgs), Receiver()))


def swap_s(recording):
    return min(int(recording.ecg.duration_s), 20)


def accepted(gallery, *recordings):
    """As (second, person)."""
    verification, states = SlidingVerification(gallery.verifier), []
    for detection in detected(*recordings):
        verification.update(detection)
        states.append(verification.is_accepted.copy())
    return np.array(states)


def first_second(states):
    return 1 + np.argmax(states) if states.any() else np.inf


def scored(enrolling, streams, galleries):
    to_accept, kept, let_in, to_lock, after_swap = [], [], [], [], []
    for number, names in enumerate(galleries):
        gallery, rng = gallery_of(enrolling, names), np.random.default_rng(number)
        strangers = [recording for person, own in streams.items() if person not in names for recording in own]
        for index in rng.permutation(len(strangers))[: STRANGERS if len(names) == 1 else None]:
            states = accepted(gallery, strangers[index])[SETTLING_S:]
            let_in.append((states.sum(), states.size, strangers[index].person))
        for column, name in enumerate(gallery.names):
            for recording in streams[name]:
                own = accepted(gallery, recording)[:, column]
                to_accept.append(first_second(own))
                kept.append((own[SETTLING_S:].sum(), len(own[SETTLING_S:]), name))
            for recording in streams[name][:1]:
                other = strangers[rng.integers(len(strangers))]
                before, after = np.split(accepted(gallery, recording, other)[:, column], [swap_s(recording)])
                if before[-1]:
                    to_lock.append(first_second(~after))
                    after_swap.append(after[SETTLING_S:].mean())
    hits, claims, claimants = map(np.array, zip(*let_in, strict=True))
    return {
        "accepted after, s": f"{np.median(to_accept):g}",
        "locked after, s": f"{np.median(to_lock):g}",
        "owner kept, %": bracketed(rate(*map(np.array, zip(*kept, strict=True))), 1),
        "impostor accepted, %": bracketed(pair_rate(hits, claims, claimants), 2),
        "after a swap, %": f"{100 * np.mean(after_swap):.1f}",
    }


def streams():
    heartprint = by_person("heartprint", "other-day")
    blind = list(filter(is_blind, heartprint[0]))
    cases = [
        ("heartprint, later sessions", heartprint, list(heartprint[0]), (50, 1)),
        ("the same, owners from number 100", heartprint, blind, (len(blind), 1)),
        ("mitdb, 15 to 26 minutes on", mitdb(), list(mitdb()[0]), (24, 1)),
    ]
    with threadpool_limits(1):
        return pd.DataFrame(
            {"streams": label, "gallery of": size, **scored(*data, galleries_in(people, size))}
            for label, data, people, sizes in cases
            for size in sizes
        )


def speed():
    gallery = gallery_of(mitdb()[0], mitdb()[0])
    decide, ecg = gallery.decision_on(gallery.names[0]), recordings_of("mitdb")[0].ecg.between(900, 1500)
    with threadpool_limits(1):
        started = time.process_time()
        list(statuses(detections(seconds_of([ecg]), gallery.receiver), decide))
    return f"{600 / (time.process_time() - started):.0f}"
