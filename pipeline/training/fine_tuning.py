"""Train a network on a user's recordings, from the weights in use or from scratch, and test it on held-out people."""

import logging
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..data.databases import find_database
from ..denoisers.classical import unchanged
from ..denoisers.neural import NETWORK_RATES_HZ, WINDOW_S, NeuralDenoiser, new_network
from ..ecg import Array, Ecg, Recording, spread_out
from ..filters import to_rate
from ..networks import load_weights, stored_arrays
from ..noise.artifacts import NOISE_RATE_HZ, NoiseBank, add_noise, recorded_noise
from ..noise.model import modelled_noise
from ..receiver import Receiver
from ..scoring.metrics import ecg_snrs_db
from ..weights import SHIPPED, current_weights, trained_on, using_weights
from . import FINE_TUNING_STEPS, TRAINING_STEPS, minutes_since, save_weights
from .beat_corpus import RATE_HZ, beat_corpus
from .comparison import Comparison, identification_changes, identification_scores, mean_of, paired_change
from .corpus import Source
from .denoisers import OWN_NOISE, fit_denoiser
from .embedding import fine_tune_encoders, train_encoders
from .sessions import LONGEST_S, Person, folds_of, in_halves, people_by_session, with_beats

log = logging.getLogger("galvanic")
_FOLDS, _FEWEST_PEOPLE = 3, 4
_SHORTEST_CLEAN_S = 8.0  # a shorter recording would have to be stretched to fill the denoiser's window
_CLEAN_ABOVE_DB = 12.0
_TRAINING_NOISE_SHARE = 0.75
_TEST_WINDOWS = 6  # of each held-out person


@dataclass(frozen=True)
class _Trained:
    arrays: Mapping[str, Array]
    people: Sequence[str]
    comparison: Comparison


def train_on(
    name: str,
    recordings: Sequence[Recording],
    folder: Path,
    *,
    from_scratch: bool = False,
    noise: Sequence[Ecg] = (),
    seed: int = 1,
    steps: int | None = None,
) -> Comparison:
    """Write the network's weights into `folder`, and compare them with those in use. `noise` is for a denoiser."""
    steps = steps or (TRAINING_STEPS if from_scratch else FINE_TUNING_STEPS)[name]
    rng, started, seen_before = np.random.default_rng(seed), time.process_time(), trained_on(name)
    if name == "embedding":
        trained = _embedding(recordings, from_scratch, steps, rng)
    else:
        trained = _denoiser(name, recordings, noise, from_scratch, steps, rng)
    if overlap := len(seen_before & {*trained.comparison.held_out}):
        log.warning(
            "the earlier weights were trained on %d of the held-out people, which flatters the figures", overlap
        )
    people = {*trained.people, *(() if from_scratch else seen_before)}
    start = None if from_scratch else current_weights(name).sha256
    save_weights(
        folder, name, trained.arrays, people, seed=seed, steps=steps, minutes=minutes_since(started), start=start
    )
    return trained.comparison


def _embedding(recordings: Sequence[Recording], from_scratch: bool, steps: int, rng: np.random.Generator) -> _Trained:
    """Fine-tuning takes seconds, so it is cross-validated and then repeated on everyone. From scratch it is not."""
    everyone = people_by_session(recordings)
    people, probes = _with_two_sessions(everyone)

    def trained_without(held_out: Sequence[str]) -> dict[str, Array]:
        others = [own for name, own in people.items() if name not in held_out]
        if not from_scratch:
            return fine_tune_encoders(others, steps, rng)
        corpus = beat_corpus(_sources([r for r in recordings if r.person not in held_out], RATE_HZ))
        with _trying("embedding", train_encoders(corpus, steps, rng)):
            return fine_tune_encoders(others, min(steps, FINE_TUNING_STEPS["embedding"]), rng)

    folds = folds_of(list(people), min(_FOLDS, len(people) // 2), rng)[: 1 if from_scratch else None]
    before, after = [], []
    for fold in folds:
        before.append(identification_scores([people[name] for name in fold]))
        with _trying("embedding", arrays := trained_without(fold)):
            after.append(identification_scores([people[name] for name in fold]))
    held_out = [name for fold in folds for name in fold]
    how = f"{len(held_out)} people were held out of training."
    if not from_scratch:
        arrays = trained_without(())
        how = f"{len(held_out)} people were held out in {len(folds)} groups in turn. The saved weights saw them all."
    protocol = f"{how} Each is told from the others of their group, on {probes}, with no link."
    seen = [name for name in everyone if name not in held_out] if from_scratch else list(people)
    return _Trained(arrays, seen, Comparison(identification_changes(before, after), held_out, protocol))


def _with_two_sessions(everyone: Mapping[str, Person]) -> tuple[dict[str, Person], str]:
    """The people who give pairs of sessions, and what their probes are."""
    _check_enough(len(everyone), _FEWEST_PEOPLE, "the embedding")
    people = {name: own for name, own in everyone.items() if len(own) > 1}
    if len(people) >= _FEWEST_PEOPLE:
        if len(people) < len(everyone):
            log.info("%d of the %d people have two days or more, and give the pairs", len(people), len(everyone))
        return people, "blocks of a dozen beats from other days than their enrolment"
    log.warning(
        "%s two days, and it is pairs of days that improve the embedding. The halves of a session stand in for them, "
        "so expect no gain on another day. Record each person again on a second day",
        f"only {len(people)} of the {len(everyone)} people have" if people else "no one has",
    )
    return in_halves(everyone), "the second half of the session that enrols them, which says nothing of another day"


def _denoiser(
    name: str,
    recordings: Sequence[Recording],
    noise: Sequence[Ecg],
    from_scratch: bool,
    steps: int,
    rng: np.random.Generator,
) -> _Trained:
    long_enough = [recording for recording in recordings if recording.ecg.duration_s >= _SHORTEST_CLEAN_S]
    if short := len(recordings) - len(long_enough):
        log.warning("%d recordings are under %g s long and are left out", short, _SHORTEST_CLEAN_S)
    clean = [Recording(beats.ecg, r.person, r.name) for r, beats in with_beats(long_enough, Receiver(unchanged))]
    people = list(dict.fromkeys(recording.person for recording in clean))
    _check_enough(len(people), 2, "a denoiser")
    held_out, (training_noise, test_noise) = folds_of(people, _FOLDS, rng)[0], _noise_banks(noise)
    tests = [_windows([r.ecg for r in clean if r.person == person]) for person in held_out]
    protocol = f"{len(held_out)} of {len(people)} people were held out of training, as was the noise added to them."
    if (clean_db := _clean_snr_db(tests)) < _CLEAN_ABOVE_DB:
        log.warning(
            "the ECG is not clean: the shipped unet puts its own SNR at %.0f dB. The denoiser will learn to keep that "
            "noise. Give ECG that was recorded at rest, without hum",
            clean_db,
        )
        protocol += " Their ECG is not clean, so a gain may only mean that more of its own noise is kept."

    start = None if from_scratch else load_weights(current_weights(name).path, new_network(name))
    sources = _sources([r for r in clean if r.person not in held_out], NETWORK_RATES_HZ[name])
    arrays = stored_arrays(fit_denoiser(name, sources, training_noise, steps, rng, start))

    own = {"your noise at 0 dB": (OWN_NOISE, 0), "your noise at 12 dB": (OWN_NOISE, 12)} if noise else {}
    changes = []
    for label, (kind, snr_db) in (own | {"mixed artifacts at 6 dB": ("mixed", 6), "no noise": ("none", 0)}).items():
        noisy = [[add_noise(ecg, [kind], snr_db, test_noise, rng) for ecg in windows] for windows in tests]
        before = _snr_totals(name, tests, noisy)
        with _trying(name, arrays):
            changes.append(paired_change(f"ECG SNR dB, {label}", mean_of, before, _snr_totals(name, tests, noisy)))
    seen = [person for person in people if person not in held_out]
    return _Trained(arrays, seen, Comparison(changes, held_out, protocol))


def _clean_snr_db(people: Sequence[Sequence[Ecg]]) -> float:
    with using_weights(SHIPPED):
        return mean_of(_snr_totals("unet", people, people).sum(axis=0))


def _noise_banks(own: Sequence[Ecg]) -> tuple[NoiseBank, NoiseBank]:
    """For training and for the test. The usual artifacts stay in, so that the network does not forget them."""
    if find_database("nstdb"):
        training, test = recorded_noise("training"), recorded_noise("test")
    else:
        log.info("nstdb is not at hand, so the usual artifacts are synthetic, from the shipped models of it")
        training, test = modelled_noise(0), modelled_noise(1)
    if not own:
        return training, test
    tracks = [to_rate(ecg.bridged() - ecg.bridged().mean(), ecg.sample_rate_hz, NOISE_RATE_HZ) for ecg in own]
    parts = [np.split(track, [round(_TRAINING_NOISE_SHARE * len(track))]) for track in tracks]
    early, late = (np.fromiter(column, object) for column in zip(*parts, strict=True))  # of different lengths
    return {**training, OWN_NOISE: early}, {**test, OWN_NOISE: late}


def _windows(ecgs: Sequence[Ecg]) -> list[Ecg]:
    windows = [
        ecg.between(WINDOW_S * number, WINDOW_S * (number + 1))
        for ecg in ecgs
        for number in range(max(1, int(ecg.duration_s / WINDOW_S)))
    ]
    windows = [window for window in windows if np.ptp(window.bridged())]
    return [windows[index] for index in spread_out(np.arange(len(windows)), _TEST_WINDOWS)]


def _snr_totals(name: str, clean: Sequence[Sequence[Ecg]], noisy: Sequence[Sequence[Ecg]]) -> Array:
    """For each person, the sum of their windows' SNRs and the number of those."""
    snrs_db = [ecg_snrs_db(own, NeuralDenoiser(name).many(inputs)) for own, inputs in zip(clean, noisy, strict=True)]
    return np.array([[sum(own), len(own)] for own in snrs_db])


def _sources(recordings: Sequence[Recording], rate_hz: float) -> list[Source]:
    return [
        Source(r.person, to_rate(r.ecg.between(0, LONGEST_S).bridged()[None], r.ecg.sample_rate_hz, rate_hz))
        for r in recordings
    ]


def _check_enough(people: int, needed: int, network: str) -> None:
    if people < needed:
        raise ValueError(
            f"training {network} takes {needed} people, so that some can be held out, and the data has usable ECG of "
            f"{people}. Give a folder with a subfolder or a file for each person."
        )


@contextmanager
def _trying(name: str, arrays: Mapping[str, Array]) -> Iterator[None]:
    """Use those weights for that network inside the block, exactly as a file would give them."""
    with tempfile.TemporaryDirectory() as folder:
        save_weights(Path(folder), name, arrays, ())
        with using_weights(Path(folder)):
            yield
