"""Figures of merit for keys: recovery by their owners and by impostors, entropy, and resistance to guessing."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..beats.finding import Beats
from ..ecg import Array, spread_out
from ..keys.attacks import guesses_needed, under_best_order
from ..keys.protocol import Arrays, KeyScheme, TriesSeveral
from ..progress import track
from .intervals import Rate, pair_rate, rate
from .scores import UNENROLLED

log = logging.getLogger("galvanic")
MOST_VICTIMS = 200  # an attack takes longer the more people the attacker knows, so attacking all would be quadratic
_FOLDS = 5
_HISTOGRAM_BINS = 20


@dataclass(frozen=True, eq=False)
class Keys:
    """Everyone's helper data. The keys themselves are kept nowhere: they follow from it and `vectors`."""

    helpers: list[Arrays]
    vectors: Array  # each person's at enrolment
    guessed: Array  # the share of each key's bits that the scheme's own guess gets right
    guesses: Array  # the attack's, sorted, for each key that was attacked. Infinite where it gave up


def enrol_keys(
    scheme: KeyScheme,
    people: Sequence[Sequence[Beats]],
    rng: np.random.Generator,
    *,
    rows: Sequence[Array] | None = None,
    attack: bool = True,
) -> Keys:
    """Enrol each person under a population model that was fitted on other people, in five folds, and attack the keys.

    The attacker knows the enrolment of everyone but the victim. Past `MOST_VICTIMS` people, an even sample is attacked.
    `rows` are each person's features, if the caller has them. Without `attack`, the figures of guessing mean nothing.
    """
    rows = rows or [np.concatenate([scheme.features(beats) for beats in own]) for own in people]
    vectors = scheme.vectors(rows)
    folds = rng.permutation(len(people)) % _FOLDS
    populations = {
        fold: scheme.population([own for own, other in zip(rows, folds, strict=True) if other != fold])
        for fold in np.unique(folds)
    }
    helpers, guessed, guesses = [], [], []
    (attackers,) = rng.spawn(1)
    victims = spread_out(np.arange(len(people)), MOST_VICTIMS) if attack else np.empty(0)
    if attack and len(victims) < len(people):
        log.info("the guessing attack takes an even sample of %d of the %d keys", len(victims), len(people))
    for person in track(range(len(people)), "enrolling keys", len(people)):
        population = populations[folds[person]]
        helper = scheme.enrol(population, rows[person], max(people[person], key=len), rng)
        guess = scheme.guess(population, helper, rng)
        right = scheme.bits(helper, vectors[[person]]) == scheme.bits(helper, guess[None])
        helpers.append(helper)
        guessed.append(right.mean() if right.size else math.nan)
        if person in victims and right.size:
            others = np.delete(vectors, person, axis=0)
            guesses.append(guesses_needed(scheme, population, helper, others, vectors[person], attackers))
    return Keys(helpers, vectors, np.array(guessed), under_best_order(guesses))


@dataclass(frozen=True, eq=False)
class KeyFigures:
    bits: float  # the mean length
    keyless: int  # people whose key has no bits
    effective_bits: float
    most_bits: float  # the most effective bits that this many people can show
    bit_reliability: Rate
    match: Rate
    recovered: Array  # whether each probe gave its owner's whole key
    impostor_match: Rate
    impostor_distance: Rate
    guesses_bits: float
    guess: Rate  # whole keys, at the first try
    guess_100: Rate
    guess_10000: Rate
    guessed_bits: Rate
    genuine_histogram: Array  # of the distances from 0 to 100 %
    impostor_histogram: Array


def score_keys(scheme: KeyScheme, keys: Keys, vectors: Array, truth: Array, owners: Array) -> KeyFigures:
    """Try every probe with every person's helper data.

    A probe that failed is a row of NaN in `vectors`. It gives no key, and its bits count as half right. So do
    those of a person whose key has no bits, and of one who could not enrol, whose `truth` is past the last helper.
    """
    failed, people = np.isnan(vectors).any(axis=1), len(keys.helpers)
    distances = np.full((len(vectors), people), np.nan, np.float32)
    whole = np.zeros(distances.shape, bool)
    between, lengths = np.full((people, people), np.nan), np.zeros(people)
    usable = np.vstack([keys.vectors, vectors[~failed]])
    for person, helper in enumerate(keys.helpers):
        bits = scheme.bits(helper, usable)
        lengths[person] = bits.shape[1]
        if bits.shape[1]:
            apart = np.count_nonzero(bits != bits[person], axis=1) / bits.shape[1]
            reached = scheme.reaches(helper, usable[person], usable) if isinstance(scheme, TriesSeveral) else apart == 0
            apart[reached] = 0
            between[person], distances[~failed, person] = apart[:people], apart[people:]
            whole[~failed, person] = reached[people:]

    genuine, enrolled = truth[:, None] == np.arange(people), truth != UNENROLLED
    own = np.where(genuine.any(axis=1), np.sum(distances, axis=1, where=genuine), np.nan)[enrolled]
    impostor = ~genuine & np.isfinite(distances)
    recovered = np.any(genuine & whole, axis=1)
    everyone, has_key = np.arange(people), np.isfinite(keys.guessed)
    most_bits = math.log2(max(math.comb(people, 2), 1))
    shown_bits = effective_bits(between[~np.eye(people, dtype=bool)])
    return KeyFigures(
        bits=float(lengths.mean()) if people else 0.0,
        keyless=int(np.sum(lengths == 0)),
        effective_bits=min(shown_bits, most_bits, lengths.sum() / (people or 1)),
        most_bits=most_bits,
        bit_reliability=rate(1 - np.nan_to_num(own, nan=0.5), 1, owners[enrolled]),
        match=rate(recovered[enrolled], 1, owners[enrolled]),
        recovered=recovered,
        impostor_match=pair_rate(np.sum(impostor & whole, axis=1), np.sum(~genuine, axis=1), owners),
        impostor_distance=rate(np.sum(distances, axis=1, where=impostor), impostor.sum(axis=1), owners),
        guesses_bits=guesses_bits(keys.guesses),
        guess=guessed_within(keys.guesses, 1),
        guess_100=guessed_within(keys.guesses, 100),
        guess_10000=guessed_within(keys.guesses, 10_000),
        guessed_bits=rate(np.nan_to_num(keys.guessed), has_key, everyone),
        genuine_histogram=np.histogram(own[np.isfinite(own)], _HISTOGRAM_BINS, (0, 1))[0],
        impostor_histogram=np.histogram(distances[impostor], _HISTOGRAM_BINS, (0, 1))[0],
    )


def guesses_bits(guesses: Array) -> float:
    """log2 of the median, or NaN if the attack gave up before half of the keys fell."""
    median = np.median(guesses) if len(guesses) else 1
    return math.log2(median) if math.isfinite(median) else math.nan


def guessed_within(guesses: Array, tries: int) -> Rate:
    return rate(guesses <= tries, 1, np.arange(len(guesses)))


def effective_bits(distances: Array) -> float:
    """The independent bits shown by the distances between different people's keys under one helper.

    It is the lesser of Daugman's degrees of freedom, p (1 - p) / variance, and the collision entropy: minus
    the base-2 logarithm of the share of pairs whose keys are the same.
    """
    distances = distances[np.isfinite(distances)]
    if not distances.any():
        return 0.0
    mean, variance, same = distances.mean(), distances.var(), np.mean(distances == 0)
    return float(min(mean * (1 - mean) / variance if variance else math.inf, -math.log2(same) if same else math.inf))
