"""The figures of keys.md. The ECG is taken as it was recorded, through the default denoiser and no body."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from linkage import linkage_evidence_bits, offsets_apart
from texts import bracketed

from galvanic.pipeline import DENOISERS, KEY_SCHEMES, load_database
from galvanic.pipeline.data.protocols import split_recordings, with_fewer_probes
from galvanic.pipeline.keys import Assessment, FirstLattice, Iomba, Lattice, e8
from galvanic.pipeline.keys.attacks import guesses_needed, under_best_order
from galvanic.pipeline.keys.lattice import SecretTransform, transformed, within_radius
from galvanic.pipeline.keys.population import DIMENSIONS, directions, fit_population
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.scoring.keys import Keys, enrol_keys, guesses_bits, score_keys
from galvanic.testbed.results.report.style import legend, log_axis, panels
from galvanic.testbed.tools.key_files import lets_in_strangers
from galvanic.testbed.tools.key_populations import IMPOSTOR_PCTS, SHIPPED_GUESSES_BITS

ECGID, HEARTPRINT = ("ecgiddb", "next-record"), ("heartprint", "other-day")
DATA = (ECGID, ("ecgiddb", "other-day"), HEARTPRINT, ("mitdb", "later"))
SEEDS = range(1, 6)
MITDB_PROBES, PINS = 20, 100


class Cohort(NamedTuple):
    people: dict  # each one's enrolment beats
    probes: list  # of recordings
    beats: list  # of each probe


@dataclass(frozen=True)
class Variant:
    scheme: object = Lattice()
    shipped: bool = False
    secret: bool = False
    people_known: int | None = None  # to the attacker, if not everyone else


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
def enrolled(data, variant, seed):
    scheme, rng = variant.scheme, np.random.default_rng(seed)
    rows, people = features(data, type(scheme)())[0], list(cohort(data).people.values())
    if not isinstance(scheme, Lattice | FirstLattice):
        return enrol_keys(scheme, people, rng, rows=rows)
    vectors, folds, helpers, guesses = scheme.vectors(rows), rng.permutation(len(rows)) % 5, [], []
    fitted_on = [[] if variant.shipped else [rows[i] for i in np.flatnonzero(folds != fold)] for fold in range(5)]
    populations, (attacker,) = [scheme.population(others) for others in fitted_on], rng.spawn(1)
    for person, vector in enumerate(vectors):
        population = populations[folds[person]]
        if variant.secret:
            helpers.append(scheme.helper_for(population, vector, rng, random_transform(rng)))
        else:
            helpers.append(scheme.enrol(population, rows[person], None, rng))
        others = attacker.permutation(np.delete(vectors, person, 0))[: variant.people_known]
        guesses.append(guesses_needed(scheme, population, helpers[-1], others, vector, attacker))
    return Keys(helpers, vectors, np.zeros(len(rows)), under_best_order(guesses))


def scored(data, variant, wanted=lambda probe: True, seeds=SEEDS):
    """The figures under each seed."""
    people, probes, _ = cohort(data)
    indices = {person: index for index, person in enumerate(people)}
    chosen = [index for index, probe in enumerate(probes) if wanted(probe)]
    owners = np.array([probes[index].person for index in chosen])
    truth = np.array([indices.get(owner, len(indices)) for owner in owners])
    vectors = features(data, type(variant.scheme)())[1][chosen]
    return [score_keys(variant.scheme, enrolled(data, variant, seed), vectors, truth, owners) for seed in seeds]


def median(figures, name):
    return np.median([getattr(each, name) for each in figures], axis=0)


def median_bits(data, variant, enrol=enrolled):
    return np.median([guesses_bits(enrol(data, variant, seed).guesses) for seed in SEEDS])


def count(bits):
    return f"{round(float(f'{2**bits:.2g}')):,}"


def cells(figures):
    fallen = (median(figures, name)[0] for name in ("guess", "guess_100", "guess_10000"))
    bits = [each.guesses_bits for each in figures]
    return {
        "whole key, %": bracketed(median(figures, "match")),
        "impostor gets key, %": bracketed(median(figures, "impostor_match"), 2),
        "median guesses": count(np.median(bits)),
        "over seeds": f"{count(min(bits))} to {count(max(bits))}",
        "fall in 1, 100, 10,000, %": ", ".join(f"{pct:.0f}" for pct in fallen),
    }


def table(heading, variants, all_data=DATA, seeds=SEEDS):
    return pd.DataFrame(
        {"data": "{}, `{}`".format(*data), heading: name, **cells(scored(data, variant, seeds=seeds))}
        for data in all_data
        for name, variant in variants.items()
    )


def default():
    return table("population", {"same device": Variant(), "shipped": Variant(shipped=True)})


def headline():
    """For other pages: the median guesses within a day, and the share of keys that come back on a later one."""
    later = median(scored(HEARTPRINT, Variant()), "match")[0]
    return {"guesses": count(median_bits(ECGID, Variant())), "later": f"{later:.0f}"}


def other_schemes():
    variants = {
        "`lattice`, given the secret": Variant(secret=True),
        "`lattice`, one try": Variant(Lattice(tries=1)),
        "`lattice-1`, shipped": Variant(FirstLattice(), shipped=True),
        "`lattice-1`": Variant(FirstLattice()),
        "`iomba`": Variant(KEY_SCHEMES["iomba"]),
        "`na-iomba`": Variant(replace(Iomba(), assessment=Assessment(through=DENOISERS["unet"]))),
    }
    file = Path(__file__).parents[1] / "tables" / "key_schemes.csv"
    file.parent.mkdir(exist_ok=True)
    found = table("scheme", variants, (ECGID, HEARTPRINT), SEEDS[:3]).replace("`", "", regex=True)
    found.to_csv(file, index=False, lineterminator="\n")
    return f"[{file.name}](tables/{file.name})"


def heartprint():
    """The people who had no part in the design of the scheme or of the attack."""

    def is_apart(person):
        return int(person.split("/")[1]) >= 100

    apart, scheme, bits = np.flatnonzero([*map(is_apart, cohort(HEARTPRINT).people)]), Lattice(), []
    for seed in SEEDS:
        keys, rng = enrolled(HEARTPRINT, Variant(), seed), np.random.default_rng(seed)
        known = ((keys.helpers[i], np.delete(keys.vectors, i, 0), keys.vectors[i]) for i in apart)
        bits.append(guesses_bits(under_best_order([guesses_needed(scheme, {}, *each, rng) for each in known])))
    figures = scored(HEARTPRINT, Variant(), lambda probe: is_apart(probe.person))
    return {"apart": bracketed(median(figures, "match")), "apart-guesses": count(np.median(bits))}


def recovery_against_guesses():
    figure, (axes,) = panels(1, 1, 3.2)
    for data in (ECGID, HEARTPRINT):
        figures = [scored(data, Variant(Lattice(pct))) for pct in IMPOSTOR_PCTS]
        points = [(2 ** median(each, "guesses_bits"), median(each, "match")[0]) for each in figures]
        axes.plot(*zip(*points, strict=True), "o-")
    log_axis(axes, "x")
    axes.set(xlabel="Median guesses", ylabel="Owner gets the whole key, %", ylim=(0, 102))
    legend(figure, axes.lines, [", ".join(ECGID), ", ".join(HEARTPRINT)])
    return figure


def stated():
    """What `galvanic key enroll` says of the shipped population must be what is measured."""
    least = {pct: min(median_bits(data, Variant(Lattice(pct), shipped=True)) for data in DATA) for pct in IMPOSTOR_PCTS}
    if any(abs(bits - least[pct]) > 0.5 for pct, bits in SHIPPED_GUESSES_BITS.items()):
        raise SystemExit(f"set SHIPPED_GUESSES_BITS to {least}")
    return count(SHIPPED_GUESSES_BITS[Lattice.impostor_pct])


def better_informed():
    """The same victims and helper data, against attackers who know more and more."""

    def row(name, people_known, enrol=enrolled):
        variant = Variant(people_known=people_known)
        return {"the attacker knows": name} | {
            data[0]: count(median_bits(data, variant, enrol)) for data in (ECGID, HEARTPRINT)
        }

    with mock.patch("galvanic.pipeline.keys.attacks.lattices.projected_background", return_value=None):
        rows = [row("everyone else, and no public ECG", None, enrolled.__wrapped__)]
    known = {"public ECG alone": 0, "public ECG and 20 others": 20, "public ECG and everyone else": None}
    return pd.DataFrame(rows + [row(*each) for each in known.items()])


@functools.cache
def recorded(name):
    """The rows of each person's recordings, by session."""
    people = {}
    for recording in load_database(name):
        if len(beats := received(recording.ecg)) > 3:
            people.setdefault(recording.person, {}).setdefault(recording.session, []).append(Lattice().features(beats))
    return [list(sessions.values()) for sessions in people.values()]


def several_days():
    """Heartprint's people enrol with one recording, or with one from the session before too, and come back later.

    The population is fitted on single recordings of those with too few sessions, as `key population` would do it.
    """
    scheme, people = Lattice(), [sessions for sessions in recorded("heartprint") if len(sessions) > 2]
    others = [sessions[0][0] for sessions in recorded("heartprint") if len(sessions) <= 2]
    population, known = scheme.population(others), scheme.vectors(others)
    probes = [scheme.vectors([rows for session in own[2:] for rows in session]) for own in people]
    owners, found = np.repeat(np.arange(len(people)), [len(own) for own in probes]), {"people": len(people)}

    def figures(vectors, rng):
        helpers = [scheme.helper_for(population, vector, rng) for vector in vectors]
        guesses = [
            guesses_needed(scheme, population, helper, np.vstack([known, np.delete(vectors, i, 0)]), vectors[i], rng)
            for i, helper in enumerate(helpers)
        ]
        keys = Keys(helpers, vectors, np.zeros(len(vectors)), under_best_order(guesses))
        return score_keys(scheme, keys, np.vstack(probes), owners, owners)

    for name, days in {"one": 1, "two": 2}.items():
        vectors = scheme.vectors([np.concatenate([session[0] for session in own[2 - days : 2]]) for own in people])
        seeds = [figures(vectors, np.random.default_rng(seed)) for seed in SEEDS]
        found |= {name: f"{median(seeds, 'match')[0]:.0f}", f"{name}-guesses": count(median(seeds, "guesses_bits"))}
    return found


def planted():
    """A forger centres a key on ecgiddb's people, with the widest cell that is not refused, and Heartprint's use it."""
    scheme = Lattice()
    population, known = scheme.population([]), scheme.vectors(features(ECGID, scheme)[0])
    helper = scheme.helper_for(population, known.mean(axis=0), np.random.default_rng(1))
    centre, victims = directions(helper, known.mean(axis=0)), scheme.vectors(features(HEARTPRINT, scheme)[0])
    forgeries = (helper | {"cell": cell, "offset": e8.coordinates_of(centre / cell)} for cell in np.geomspace(2, 0.2))
    key = np.zeros(DIMENSIONS)
    forged = next(each for each in forgeries if not lets_in_strangers(each, key, scheme.embedder))
    return f"{100 * within_radius(forged, key, victims).mean():.0f}"


def several_files():
    """ecgiddb's people enrol several times under one PIN. A wrong PIN gives an offset, or a transform, at random."""
    scheme, first = Lattice(), FirstLattice()
    records = [[rows for session in own for rows in session] for own in recorded("ecgiddb")]
    everyone = scheme.vectors([own[0] for own in records])
    people = {index: scheme.vectors(own[:3]) for index, own in enumerate(records) if len(own) > 2}
    population = fit_population(np.delete(everyone, list(people), 0), scheme.population([]))

    def shares(name, scores_under):
        """Scores are (person, guess): everyone's further files under the right PIN, then their own under wrong ones."""
        scores = np.array(scores_under(np.random.default_rng(1)))
        right, (others, wrong) = scores.diagonal(), np.hsplit(scores, [len(scores)])
        found, linked = (
            f"{100 * np.mean(won):.0f}" for won in (right > wrong.max(axis=1), right >= others.max(axis=1))
        )
        return {name: found, f"{name}-linked": linked, f"{name}-people": len(scores)}

    def by_offsets(rng):
        (_, probes, beats), shipped = cohort(ECGID), first.population([])
        enrolment = dict(zip(cohort(ECGID).people, features(ECGID, first)[0], strict=True))
        pairs = [
            (enrolment[probe.person], first.features(own)) for probe, own in zip(probes, beats, strict=True) if len(own)
        ]
        ones, seconds = ([first.enrol(shipped, rows, None, rng) for rows in each] for each in zip(*pairs, strict=True))
        wrong = [{"offset": rng.random(len(ones[0]["offset"]))} for _ in range(PINS - 1)]
        return [[-offsets_apart(one, other) for other in seconds + wrong] for one in ones]

    def by_search(chosen, rng):
        files = [
            [scheme.helper_for(population, vector, rng, random_transform(rng)) for vector in own[chosen]]
            for own in people.values()
        ]
        scores = []
        for index, (one, *more) in zip(people, files, strict=True):
            wrong = [[transformed(each, random_transform(rng)) for each in more] for _ in range(PINS - 1)]
            groups = [own[1:] for own in files] + wrong
            scores.append(linkage_evidence_bits(one, groups, np.delete(everyone, index, 0), rng))
        return scores

    same, three = (functools.partial(by_search, recordings) for recordings in ([0, 0, 0], [0, 1, 2]))
    return shares("first", by_offsets) | shares("same", same) | shares("three", three)
