"""What a gallery's threshold, several days and updates do, on records as they are, with no link."""

import functools

import numpy as np
import pandas as pd
from texts import bracketed

from galvanic.pipeline import IDENTIFIERS, load_database
from galvanic.pipeline.data.protocols import split_recordings
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.intervals import pair_rate, rate
from galvanic.pipeline.scoring.scores import Scores
from galvanic.testbed.tools.gallery.cosine import Gallery, Template
from galvanic.testbed.tools.recordings import received_beats, usable_ecg, vectors_of

RNG = np.random.default_rng(1)
recordings_of = functools.cache(load_database)


@functools.cache
def beats_of(recording):
    return received_beats(usable_ecg(recording.ecg), Receiver())


@functools.cache
def template_of(recording):
    return Template(recording.ecg, vectors_of(usable_ecg(recording.ecg), IDENTIFIERS["cosine"]))


def by_person(database, protocol):
    """Each person's recordings that enrol, and those that probe."""
    split = split_recordings(recordings_of(database), protocol, RNG)
    return [
        {person: [p.recording for p in pieces if p.recording.person == person] for person in split.people}
        for pieces in (split.enrolment, split.probes)
    ]


def gallery_of(recordings, names, others=()):
    vectors = [np.array([template_of(recording).vectors for recording in recordings[name]]) for name in others]
    return Gallery({name: list(map(template_of, recordings[name])) for name in names}, vectors).calibrated()


def accepted_as(gallery, recording):
    return {match.name for match in gallery.matches(template_of(recording).vectors) if match.accepted}


def thresholds():
    """Every other person is enrolled, and all recordings of the rest claim to be each. Then the halves swap."""
    rows = []
    for database, protocol in (("heartprint", "other-day"), ("ecgiddb", "next-record"), ("ecgiddb", "other-day")):
        enrolling, probing = by_person(database, protocol)
        halves = list(enrolling)[::2], list(enrolling)[1::2]
        for label, size, calibrates in (
            ("shipped", 5, False),
            ("on `--others`", 5, True),
            ("on the gallery", 999, True),
        ):
            genuine, impostors = [], []
            for half, strangers in (halves, halves[::-1]):
                for names in (half[start : start + size] for start in range(0, len(half), size)):
                    gallery = gallery_of(enrolling, names, [name for name in half if calibrates and name not in names])
                    genuine += [(name not in accepted_as(gallery, r), name) for name in names for r in probing[name]]
                    claims = [r for name in strangers for r in enrolling[name] + probing[name]]
                    impostors += [(len(accepted_as(gallery, r)), len(names), r.person, r.name) for r in claims]
            rejected, owners = map(np.array, zip(*genuine, strict=True))
            totals = (
                pd.DataFrame(impostors, columns=["hits", "claims", "person", "record"])
                .groupby(["person", "record"])
                .sum()
            )
            accepts = pair_rate(
                totals.hits.to_numpy(), totals.claims.to_numpy(), totals.reset_index().person.to_numpy()
            )
            rows.append(
                [f"{database}, `{protocol}`", label, bracketed(accepts, 2), bracketed(rate(rejected, 1, owners))]
            )
    return pd.DataFrame(rows, columns=["data and protocol", "threshold", "false accepts %", "false rejects %"])


def several_days():
    """The last day of those with three or more. Everyone else is enrolled too."""
    rows = []
    for database in ("heartprint", "ecgiddb"):
        earlier, last = by_person(database, "last-day")
        first = {name: [r for r in own if r.date == own[0].date] for name, own in earlier.items()}
        probes = [r for name, own in last.items() if len(first[name]) < len(earlier[name]) for r in own]
        owners = np.array([recording.person for recording in probes])
        updated = gallery_of(first, first)
        for name, own in earlier.items():
            for recording in own[len(first[name]) :]:
                updated = updated.updated_with(name, template_of(recording), -1) or updated
        for label, enrolling, gallery in (
            ("the first day", first, gallery_of(first, first)),
            ("the first day, and `--update` on those between", None, updated.calibrated()),
            ("all days before the last", earlier, gallery_of(earlier, earlier)),
        ):
            rejected = np.array([r.person not in accepted_as(gallery, r) for r in probes])
            cohort = _cohort_figures(enrolling, probes, owners) if enrolling else ["", ""]
            rows.append([database, len(set(owners)), label, *cohort, bracketed(rate(rejected, 1, owners))])
    headings = ["data", "people", "enrolled on", "`embedding`: rank-1 %", "EER %", "`verify`: false rejects %"]
    return pd.DataFrame(rows, columns=headings)


def _cohort_figures(enrolling, probes, owners):
    receiver = Receiver()
    scorer = receiver.enrol([list(map(beats_of, own)) for own in enrolling.values()], RNG)
    values = scorer([features.identity for features in receiver.features(list(map(beats_of, probes)))])
    scores = Scores(values, np.array([list(enrolling).index(owner) for owner in owners]), owners)
    return [bracketed(scores.rank1()), f"{scores.eer().pct:.2f}"]


def update_risk():
    """Each stranger of Heartprint tries all their recordings in turn on each enrolled person, under `--update`."""
    enrolling, probing = by_person("heartprint", "other-day")
    victims, strangers = list(enrolling)[::2], list(enrolling)[1::2]
    whole, attempts = gallery_of(enrolling, victims), []
    for victim in victims:
        clean = Gallery(
            {victim: whole.people[victim]}, calibration=whole.calibration
        )  # no other person can veto an update
        for stranger in strangers:
            gallery, recordings = clean, enrolling[stranger] + probing[stranger]
            for recording in recordings:
                attempts.append(
                    {
                        "pair": (victim, stranger),
                        "before": bool(accepted_as(clean, recording)),
                        "after": bool(accepted_as(gallery, recording)),
                        "is_in": gallery is not clean,
                    }
                )
                gallery = gallery.updated_with(victim, template_of(recording), -1) or gallery
    table = pd.DataFrame(attempts)
    once_in = table[table.is_in]
    return {
        "pairs": f"{table.pair.nunique():,}",
        "got_in": once_in.pair.nunique(),
        "before": f"{100 * table.before.mean():.2f}",
        "after": f"{100 * table.after.mean():.2f}",
        "in_before": f"{100 * once_in.before.mean():.0f}",
        "in_after": f"{100 * once_in.after.mean():.0f}",
    }
