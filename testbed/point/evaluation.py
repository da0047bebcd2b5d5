"""One point of an experiment: enrol its people, send every probe, and score what arrives."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...pipeline.data.protocols import Piece
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.progress import track
from ...pipeline.receiver import Features
from ...pipeline.scoring.intervals import Rate
from ...pipeline.scoring.keys import KeyFigures, Keys, score_keys
from ...pipeline.scoring.scores import STRANGER, Scores
from ...pipeline.weights import trained_on
from ..experiment.columns import spread_rates
from ..experiment.settings import ReceiverChoice, Settings
from .curves import det_curve, plain, response_curve
from .enrolment import Enrolment
from .inputs import Inputs
from .memory import Memory
from .probes import Chain, Spread, chunks
from .receiver import build_receiver
from .tally import Tally
from .transport import Passage

_BATCH = 160  # probes that are scored at a time
_WEIGHTS_OF = {
    **{name: name for name in ("unet", "ferst", "lanld")},
    **dict.fromkeys(("embedding", "embedding-fixed", "lattice"), "embedding"),
    **dict.fromkeys(("embedding-1", "embedding-fixed-1", "lattice-1"), "embedding-1"),
}


class _Outcomes(NamedTuple):
    """A row for each probe. One that failed has the lowest score, and no vector to make a key from."""

    scores: Array  # (probe, person)
    as_strangers: Array  # likewise, by a model that has not seen the probe's owner. NaN where there is none
    vectors: Array
    failed: int


def evaluate(settings: Settings, inputs: Inputs, passage: Passage, run_id: str, spread: Spread = map) -> dict[str, Any]:
    """The point's row of results, and the curves behind it. The settings go no deeper than the objects made here."""
    split = inputs.split
    receiver = build_receiver(settings, passage)

    def way_to_enrolment(recording: Recording) -> Ecg:
        if settings.data.enrolment == "direct":
            return recording.ecg
        return recording.ecg.with_samples(passage.send([recording])[0].samples)

    memory = Memory(settings, inputs.hashes, run_id, passage.is_repeatable)
    enrolment = Enrolment(split.enrolment, way_to_enrolment, receiver, memory, settings.seed)
    keys = enrolment.keys(receiver.scheme) if receiver.scheme else None

    # Those who failed to enrol come last, and never score.
    columns = {person: index for index, person in enumerate(dict.fromkeys([*enrolment.people, *split.people]))}
    owners = [piece.recording.person for piece in split.probes for _ in range(piece.probes)]
    truth = np.array([columns.get(person, STRANGER) for person in owners])
    everyone = {*columns, *owners}

    tally = Tally()
    probes = _probes(
        Chain(passage, receiver, 0 if isinstance(settings.receiver.denoiser, str) else 0.25),
        split.probes,
        spread,
        tally,
    )
    outcomes = _score(probes, truth, len(columns), enrolment, keys)
    scores = Scores(outcomes.scores, truth, np.array(owners))
    against_strangers = scores.against(outcomes.as_strangers)

    figures: dict[str, float | Rate] = {
        "people": len(columns),
        "probes": len(owners),
        "failed_probes": outcomes.failed,
        "failed_enrolments": len(columns) - len(enrolment.people),
        "people_seen_in_training": len(everyone & _seen_in_training(settings.receiver)),
        "channel_gain_db": passage.gain_db(list(dict.fromkeys(owners)), tally.quality),
        **tally.figures(),
        "rank1_pct": scores.rank1(),
        "eer_pct": scores.eer(),
        "stranger_eer_pct": against_strangers.eer(),
        "strict_accept_pct": against_strangers.strict_accepts(),
    }
    curves = {
        "response": response_curve(passage.link(owners[0])),
        "ecg": tally.example,
        "det": det_curve(*scores.det()),
        "cmc": plain(scores.cmc()),
        "no_beats": max(tally.no_beats, key=tally.no_beats.__getitem__, default=None),
        "without_beats": [person for person in split.people if person not in enrolment.with_beats],
    }
    if settings.data.strangers_pct:
        single_beats = settings.data.protocol == "random-beats"
        threshold = enrolment.threshold(settings.receiver.false_accept_pct, single_beats=single_beats)
        figures["strangers"] = len(everyone) - len(columns)
        figures["threshold"] = threshold
        figures["false_accept_pct"] = scores.false_accepts(threshold)
        figures["false_reject_pct"] = scores.false_rejects(threshold)
    if receiver.scheme and keys:
        key = score_keys(receiver.scheme, keys, outcomes.vectors, truth, np.array(owners))
        figures |= _key_figures(key)
        curves["keys"] = {"genuine": key.genuine_histogram.tolist(), "impostor": key.impostor_histogram.tolist()}
        curves["guesses_bits"] = plain(np.log2(keys.guesses))
    return {"row": spread_rates(figures), "curves": curves, "assumed": passage.assumed}


def _probes(chain: Chain, pieces: Sequence[Piece], spread: Spread, tally: Tally) -> Iterator[Features]:
    everything = itertools.chain.from_iterable(spread(chain.hear, chunks(pieces)))
    for piece, heard in zip(pieces, track(everything, "sending probes", len(pieces)), strict=True):
        tally.add(piece, heard)
        yield from heard.probes


def _score(probes: Iterable[Features], truth: Array, people: int, enrolment: Enrolment, keys: Keys | None) -> _Outcomes:
    receiver = enrolment.receiver
    enrolled = len(enrolment.people)
    scorer = receiver.identifier.scorer(enrolment.model()) if enrolled else None
    is_stranger = truth == STRANGER
    stranger_scorer = None if is_stranger.any() else enrolment.stranger_scorer()
    scores = np.full((len(truth), people), -np.inf)
    as_strangers = np.full(scores.shape, -np.inf if stranger_scorer else np.nan)
    vectors = np.full((len(scores), keys.vectors.shape[1] if keys else 0), np.nan, np.float32)
    failed = len(scores)

    arrived = ((place, rows) for place, rows in enumerate(probes) if len(rows.identity))
    while batch := dict(itertools.islice(arrived, _BATCH)):
        failed -= len(batch)
        if scorer is None:
            continue
        places = list(batch)
        identities = [rows.identity for rows in batch.values()]
        scores[places, :enrolled] = np.nan_to_num(scorer(identities), nan=-np.inf, neginf=-np.inf)
        if stranger_scorer:
            as_strangers[places, :enrolled] = stranger_scorer(identities, truth[places])
        if receiver.scheme:
            vectors[places] = receiver.scheme.vectors([rows.key for rows in batch.values()])
    as_strangers[is_stranger] = scores[is_stranger]
    return _Outcomes(scores, as_strangers, vectors, failed)


def _key_figures(key: KeyFigures) -> dict[str, float | Rate]:
    return {
        "key_bits": key.bits,
        "key_effective_bits": key.effective_bits,
        "key_most_bits": key.most_bits,
        "key_bit_reliability_pct": key.bit_reliability,
        "key_match_pct": key.match,
        "key_impostor_match_pct": key.impostor_match,
        "key_impostor_distance_pct": key.impostor_distance,
        "key_guesses_bits": key.guesses_bits,
        "key_guess_pct": key.guess,
        "key_guess_100_pct": key.guess_100,
        "key_guess_10000_pct": key.guess_10000,
        "key_guessed_bits_pct": key.guessed_bits,
    }


def _seen_in_training(receiver: ReceiverChoice) -> set[str]:
    names = [name for name in (receiver.denoiser, receiver.identifier, receiver.keys) if isinstance(name, str)]
    return {person for name in names if name in _WEIGHTS_OF for person in trained_on(_WEIGHTS_OF[name])}
