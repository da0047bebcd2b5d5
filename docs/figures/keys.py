"""The figures of keys.md. The ECG is taken as it was recorded, through the default denoiser and no body."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from linkage import linkage_evidence_bits, offsets_apart
from texts import bracketed

from galvanic.pipeline import DENOISERS, KEY_SCHEMES, load_database
from galvanic.pipeline.data.protocols import split_recordings, with_fewer_probes
from galvanic.pipeline.keys import Assessment, FirstLattice, Iomba, Lattice
from galvanic.pipeline.keys.attacks import guesses_needed, under_best_order
from galvanic.pipeline.keys.lattice import SecretTransform, transformed
from galvanic.pipeline.keys.population import DIMENSIONS, directions, fit_population
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.keys import Keys, enrol_keys, guesses_bits, score_keys
from galvanic.pipeline.training.corpus import MOST_PEOPLE, split_people
from galvanic.testbed.results.report.style import legend, log_axis, panels
from galvanic.testbed.tools.key_populations import IMPOSTOR_PCTS, SHIPPED_GUESSES_BITS

ECGID, HEARTPRINT = ("ecgiddb", "next-record"), ("heartprint", "other-day")
DATA = (ECGID, ("ecgiddb", "other-day"), HEARTPRINT, ("mitdb", "later"))
MITDB_PROBES, PINS, REPEATS = 20, 100, 10


class Cohort(NamedTuple):
    people: dict  # each one's enrolment beats
    probes: list  # of recordings
    beats: list  # of each probe


@dataclass(frozen=True)
class Variant:
    scheme: object = Lattice()
    shipped: bool = False
    secret: bool = False


def received(ecg):
    return Receiver().beats([ecg])[0]


@functools.cache
def cohort(data):
    split = split_recordings(load_database(data[0]), data[1], np.random.default_rng(1))
    split, people = with_fewer_probes(split, MITDB_PROBES if data[0] == "mitdb" else None), {}
    for piece in split.enrolment:
        if len(beats := received(piece.recording.ecg)) > 1:
            people.setdefault(piece.recording.person, []).append(beats)
    probes = [piece.recording for piece in split.probes]
    return Cohort(people, probes, [received(probe.ecg) for probe in probes])


@functools.cache
def features(data, scheme):
    """The enrolment's rows, and the probes' vectors."""
    people, _, beats = cohort(data)
    rows = [np.concatenate([scheme.features(each) for each in own]) for own in people.values()]
    failed = np.full(scheme.vectors(rows[:1]).shape[1], np.nan)
    return rows, np.array([scheme.vectors([scheme.features(each)])[0] if len(each) else failed for each in beats])


def random_transform(rng):
    """What a secret gives, without scrypt's delay."""
    return SecretTransform(np.linalg.qr(rng.normal(size=(DIMENSIONS, DIMENSIONS)))[0], rng.random(DIMENSIONS))


@functools.cache
def enrolled(data, variant):
    scheme, rng = variant.scheme, np.random.default_rng(1)
    rows, people = features(data, type(scheme)())[0], list(cohort(data).people.values())
    if not (variant.shipped or variant.secret):
        return enrol_keys(scheme, people, rng, rows=rows)
    vectors, folds, helpers, guesses = scheme.vectors(rows), rng.permutation(len(rows)) % 5, [], []
    fitted_on = [[] if variant.shipped else [rows[i] for i in np.flatnonzero(folds != fold)] for fold in range(5)]
    populations = [scheme.population(others) for others in fitted_on]
    for person, vector in enumerate(vectors):
        population = populations[folds[person]]
        if variant.secret:
            helpers.append(scheme.helper_for(population, vector, rng, random_transform(rng)))
        else:
            helpers.append(scheme.enrol(population, rows[person], None, rng))
        guesses.append(guesses_needed(scheme, population, helpers[-1], np.delete(vectors, person, 0), vector, rng))
    return Keys(helpers, vectors, np.zeros(len(rows)), under_best_order(guesses))


def scored(data, variant, wanted=lambda probe: True):
    people, probes, _ = cohort(data)
    indices = {person: index for index, person in enumerate(people)}
    chosen = [index for index, probe in enumerate(probes) if wanted(probe)]
    owners = np.array([probes[index].person for index in chosen])
    truth = np.array([indices.get(owner, len(indices)) for owner in owners])
    vectors = features(data, type(variant.scheme)())[1][chosen]
    return score_keys(variant.scheme, enrolled(data, variant), vectors, truth, owners)


def count(bits):
    return f"{round(float(f'{2**bits:.2g}')):,}"


def cells(key):
    return {
        "whole key, %": bracketed(key.match),
        "impostor gets key, %": bracketed(key.impostor_match, 2),
        "median guesses": count(key.guesses_bits),
        "fall in 1, 100, 10,000, %": ", ".join(f"{r.pct:.0f}" for r in (key.guess, key.guess_100, key.guess_10000)),
    }


def table(heading, variants, all_data=DATA, more=lambda key: {}):
    keys = {(data, name): scored(data, variant) for data in all_data for name, variant in variants.items()}
    return pd.DataFrame(
        {"data": "{}, `{}`".format(*data), heading: name, **cells(key), **more(key)}
        for (data, name), key in keys.items()
    )


def default():
    return table("population", {"same device": Variant(), "shipped": Variant(shipped=True)})


def other_schemes():
    variants = {
        "`lattice-1`, shipped": Variant(FirstLattice(), shipped=True),
        "`lattice-1`": Variant(FirstLattice()),
        "`iomba`": Variant(KEY_SCHEMES["iomba"]),
        "`na-iomba`": Variant(replace(Iomba(), assessment=Assessment(through=DENOISERS["unet"]))),
    }
    return table("scheme", variants, (ECGID, HEARTPRINT), lambda key: {"key bits": f"{key.bits:.0f}"})


def with_secret():
    return table("given", {"the secret": Variant(secret=True)}, (ECGID, HEARTPRINT))


def heartprint():
    apart = scored(HEARTPRINT, Variant(), lambda probe: int(probe.person.split("/")[1]) >= 100)
    second = scored(HEARTPRINT, Variant(), lambda probe: probe.session == 2)
    figures = {"apart": bracketed(apart.match), "apart-impostors": f"{apart.impostor_match.pct:.2f}"}
    return figures | {"second": bracketed(second.match)}


def trade():
    variants = {f"`impostor_pct` = {pct:g}": Variant(Lattice(pct)) for pct in sorted([*IMPOSTOR_PCTS, 0.1])}
    return table("setting", variants | {"`tries` = 1": Variant(Lattice(tries=1))}, (ECGID, HEARTPRINT))


def recovery_against_guesses():
    figure, (axes,) = panels(1, 1, 3.2)
    names = []
    for data in (ECGID, HEARTPRINT):
        for shipped in (False, True):
            keys = [scored(data, Variant(Lattice(pct), shipped)) for pct in IMPOSTOR_PCTS]
            axes.plot([2**k.guesses_bits for k in keys], [k.match.pct for k in keys], "o--" if shipped else "o-")
            names.append(f"{data[0]}, {'shipped' if shipped else 'same device'}")
    log_axis(axes, "x")
    axes.set(xlabel="Median guesses", ylabel="Owner gets the whole key, %", ylim=(0, 102))
    legend(figure, axes.lines, names)
    return figure


def stated():
    """What `galvanic key enroll` says of the shipped population must not be above what is measured."""
    least = {
        pct: min(guesses_bits(enrolled(data, Variant(Lattice(pct), shipped=True)).guesses) for data in DATA)
        for pct in IMPOSTOR_PCTS
    }
    if any(bits > least[pct] + 0.5 for pct, bits in SHIPPED_GUESSES_BITS.items()):
        raise SystemExit(f"lower SHIPPED_GUESSES_BITS to {least}")
    return count(SHIPPED_GUESSES_BITS[Lattice.impostor_pct])


def better_informed():
    """The same victims, against an attacker who knows ever more of the other people."""
    scheme, rng = Lattice(), np.random.default_rng(1)
    unseen = split_people(load_database("challenge-2017", people=MOST_PEOPLE["challenge-2017"]))[1]
    found = (received(recording.ecg.between(0, 30)) for recording in unseen)
    cohorts = {
        "heartprint": scheme.vectors(features(HEARTPRINT, scheme)[0]),
        "challenge-2017": scheme.vectors([scheme.features(beats) for beats in found if len(beats) >= 10]),
    }
    rows = []
    for name, everyone in cohorts.items():
        everyone = rng.permutation(everyone)
        population = fit_population(everyone[80:], scheme.population([]))
        helpers = [scheme.helper_for(population, victim, rng) for victim in everyone[:80]]
        for known in (20, 89, len(everyone) - 1):
            guesses = [
                guesses_needed(scheme, population, helper, np.delete(everyone, i, 0)[:known], everyone[i], rng)
                for i, helper in enumerate(helpers)
            ]
            median = count(guesses_bits(under_best_order(guesses)))
            rows.append({"data": name, "people known": known, "median guesses": median})
    return pd.DataFrame(rows)


def day_to_day():
    """Along each direction that the key uses: the spread between people over that between one person's days."""
    people, probes, _ = cohort(HEARTPRINT)
    keys, later = enrolled(HEARTPRINT, Variant()), features(HEARTPRINT, Lattice())[1]
    own, moves = [], []
    for person, helper, vector in zip(people, keys.helpers, keys.vectors, strict=True):
        mine = later[[probe.person == person for probe in probes] & np.isfinite(later).all(axis=1)]
        own.append(directions(helper, vector))
        moves.extend(directions(helper, mine) - own[-1])
    within = np.mean(np.square(moves), axis=0) / 2
    ratios = np.sqrt(np.mean(np.square(own), axis=0) / within - 1)
    return f"{ratios.min():.1f} to {ratios.max():.1f}"


def two_files():
    """Each of ecgiddb's people enrols twice under one PIN. A wrong PIN gives an offset, or a transform, at random."""
    (people, probes, beats), rng = cohort(ECGID), np.random.default_rng(1)
    indices = [list(people).index(probe.person) for probe, own in zip(probes, beats, strict=True) if len(own)]
    first, scheme = FirstLattice(), Lattice()

    def row(files, attack, scores):
        """As (person, file): first all the second files under the right PIN, then their own under the wrong ones."""
        scores = np.array(scores)
        right, seconds, wrong = scores.diagonal(), scores[:, : len(indices)], scores[:, len(indices) :]
        found, linked = np.sum(right > wrong.max(axis=1)), np.sum(right >= seconds.max(axis=1))
        return {"files": files, "attack": attack, "PIN found": found, "linked": linked, "of": len(indices)}

    def by_offsets(ones, seconds):
        wrong = [{"offset": rng.random(len(ones[0]["offset"]))} for _ in range(PINS - 1)]
        return [[-offsets_apart(one, other) for other in seconds + wrong] for one in ones]

    def by_search(ones, seconds):
        scores = []
        for index, one, own in zip(indices, ones, seconds, strict=True):
            wrong = [transformed(own, random_transform(rng)) for _ in range(PINS - 1)]
            scores.append(linkage_evidence_bits(one, seconds + wrong, np.delete(vectors, index, 0), rng))
        return scores

    shipped = first.population([])
    ones = [first.enrol(shipped, features(ECGID, first)[0][index], None, rng) for index in indices]
    seconds = [first.enrol(shipped, first.features(own), None, rng) for own in beats if len(own)]
    rows = [row("version 1", "offsets", by_offsets(ones, seconds))]

    vectors, later = scheme.vectors(features(ECGID, scheme)[0]), features(ECGID, scheme)[1]
    population = scheme.population(features(ECGID, scheme)[0])

    def files(group):
        return [scheme.helper_for(population, vector, rng, random_transform(rng)) for vector in group]

    earlier, later = vectors[indices], later[np.isfinite(later).all(axis=1)]
    repeats = pd.DataFrame(
        row("version 2", "offsets", by_offsets(files(earlier), files(later))) for _ in range(REPEATS)
    )
    means = repeats[["PIN found", "linked"]].mean().map("{:.1f}".format).to_dict()
    rows.append(repeats.iloc[0].to_dict() | means | {"attack": f"offsets, mean of {REPEATS} enrolments"})
    rows.append(row("version 2", "search", by_search(files(earlier), files(later))))
    rows.append(row("version 2, both from one recording", "search", by_search(files(earlier), files(earlier))))
    return pd.DataFrame(rows)
