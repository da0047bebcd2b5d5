"""What a gallery's size, several days and updates do, on records as they are, with no link."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
from texts import bracketed

from galvanic.pipeline import load_database
from galvanic.pipeline.data.protocols import split_recordings, with_fewer_probes
from galvanic.pipeline.scoring.intervals import pair_rate, rate
from galvanic.pipeline.scoring.scores import Scores
from galvanic.pipeline.verification import Probe
from galvanic.testbed.experiment.sweeps import one_point
from galvanic.testbed.tools.gallery.gallery import Gallery
from galvanic.testbed.tools.gallery.templates import with_learned
from galvanic.testbed.tools.recordings import NoHeartbeat

recordings_of = functools.cache(load_database)


@functools.cache
def empty_gallery():
    return Gallery(one_point(None, {}))


@functools.cache
def template_of(recording):
    """None for one that `enroll` or `verify` would refuse."""
    try:
        return empty_gallery().template(recording.ecg, recording.name)
    except NoHeartbeat:
        return None


@functools.cache
def probe_of(recording):
    return template_of(recording) and Probe.of(template_of(recording).beats, empty_gallery().receiver)


@functools.cache
def by_person(database, protocol):
    """Each person's recordings that enrol, and those that probe."""
    split = split_recordings(recordings_of(database), protocol, np.random.default_rng(1))
    split = with_fewer_probes(split, 10) if protocol == "later" else split
    return [
        {person: [p.recording for p in pieces if p.recording.person == person] for person in split.people}
        for pieces in (split.enrolment, split.probes)
    ]


def gallery_of(recordings, names):
    people = {name: list(filter(None, map(template_of, recordings[name]))) for name in names}
    return replace(empty_gallery(), people={name: own for name, own in people.items() if own})


def scores_of(gallery, recording):
    probe = probe_of(recording)
    return dict(zip(gallery.names, gallery.verifier.scores(probe), strict=True)) if probe else {}


def accepted_as(gallery, recording):
    return {name for name, score in scores_of(gallery, recording).items() if score > gallery.threshold}


def galleries_in(people, size):
    """Each person is enrolled once, among `size` or a few less. Everyone outside a gallery is a stranger to it."""
    count = -(-len(people) // size)
    return [people[start::count] for start in range(count)]


def is_blind(person):
    return int(person.rpartition("/")[2]) >= 100


def errors(database, protocol, galleries):
    enrolling, probing = by_person(database, protocol)
    genuine, impostors, vouched = [], [], []
    for names in galleries:
        gallery = gallery_of(enrolling, names)
        genuine += [(name not in accepted_as(gallery, r), name) for name in names for r in probing[name]]
        claims = [r for name, own in probing.items() if name not in names for r in own]
        impostors += [(len(accepted_as(gallery, r)), len(names), r.person, r.name) for r in claims]
        vouched.append(gallery.calibration.measured.high_pct)
    rejected, owners = map(np.array, zip(*genuine, strict=True))
    totals = pd.DataFrame(impostors, columns=["hits", "claims", "person", "record"]).groupby(["person", "record"]).sum()
    accepts = pair_rate(totals.hits.to_numpy(), totals.claims.to_numpy(), totals.reset_index().person.to_numpy())
    return {
        "vouches for, %": "" if np.isnan(vouched).any() else f"{np.median(vouched):.1f}",
        "false accepts %": bracketed(accepts, 2),
        "false rejects %": bracketed(rate(rejected, 1, owners)),
    }


def thresholds():
    heartprint, rows = ("heartprint", "other-day"), []
    for data, sizes in (
        (heartprint, (50, 25, 1)),
        (("ecgiddb", "next-record"), (45, 1)),
        (("mitdb", "later"), (24, 1)),
    ):
        people = list(by_person(*data)[0])
        for size in sizes:
            label = {"data and protocol": "{}, `{}`".format(*data), "gallery of": size}
            rows.append(label | errors(*data, galleries_in(people, size)))
        if data == heartprint:
            blind = list(filter(is_blind, people))
            for size in (len(blind), 1):
                label = {"data and protocol": "the same, owners from number 100", "gallery of": size}
                rows.append(label | errors(*data, galleries_in(blind, size)))
    return pd.DataFrame(rows)


def several_days():
    """The last day of Heartprint's people who have three or more. Everyone else is enrolled too."""
    earlier, last = by_person("heartprint", "last-day")
    first = {name: [r for r in own if r.date == own[0].date] for name, own in earlier.items()}
    probes = [r for name, own in last.items() if len(first[name]) < len(earlier[name]) for r in own]
    owners = np.array([recording.person for recording in probes])
    start = updated = gallery_of(first, first)
    for name in dict.fromkeys(owners.tolist()):
        for template in filter(None, map(template_of, earlier[name][len(first[name]) :])):
            # Only enrolled recordings judge an update, so the first gallery can judge them all.
            if start.updated_with(name, template, None) and (own := with_learned(updated.people[name], template)):
                updated = updated.with_person(name, own)
    rows = []
    for label, gallery in (
        ("the first day", start),
        ("that, and `--update` between", updated),
        ("all earlier days", gallery_of(earlier, earlier)),
    ):
        values = np.array([list(scores_of(gallery, r).values()) or [-np.inf] * len(gallery.names) for r in probes])
        scores = Scores(values, np.array([gallery.names.index(owner) for owner in owners]), owners)
        rows.append([label, bracketed(scores.rank1()), bracketed(scores.false_rejects(gallery.threshold))])
    return pd.DataFrame(rows, columns=["enrolled on", "rank-1 %", "false rejects %"])


def update_risk():
    """Each stranger of Heartprint tries all their recordings in turn on each enrolled person, under `--update`."""
    enrolling, probing = by_person("heartprint", "other-day")
    clean, attempts = gallery_of(enrolling, list(enrolling)[::2]), []
    for stranger in list(enrolling)[1::2]:
        recordings = list(filter(template_of, enrolling[stranger] + probing[stranger]))
        passed = [accepted_as(clean, recording) for recording in recordings]
        for victim in clean.names:
            gallery = clean
            for recording, before in zip(recordings, passed, strict=True):
                is_in = gallery is not clean
                after = victim in (accepted_as(gallery, recording) if is_in else before)
                attempts.append(
                    {"pair": (victim, stranger), "before": victim in before, "after": after, "is_in": is_in}
                )
                gallery = (after and gallery.updated_with(victim, template_of(recording), None)) or gallery
    table = pd.DataFrame(attempts)
    once_in = table[table.is_in]
    return {
        "pairs": f"{table.pair.nunique():,}",
        "got_in": once_in.pair.nunique(),
        "in_before": f"{100 * once_in.before.mean():.0f}",
        "in_after": f"{100 * once_in.after.mean():.0f}",
    }
