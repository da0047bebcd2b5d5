"""A key from a person's recordings, and the helper file that brings it back. The file holds no key and no template."""

import hashlib
import logging
import os
import secrets
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...pipeline.ecg import Array, Ecg
from ...pipeline.identifiers.embedding import Cosine, Embedder
from ...pipeline.identifiers.embedding.encoders import unit
from ...pipeline.keys.lattice import Lattice, fixed_candidates, within_radius
from ...pipeline.keys.population import DEFAULT_IMPOSTOR_PCT
from ...pipeline.keys.protocol import Arrays
from ...pipeline.keys.sealing import SALT_BYTES, Seal, seal, secret_transform, stretched, unseal
from ...pipeline.receiver import Receiver
from ..experiment.seeds import stream
from ..files import ReadOptions
from ..legacy import biometrics as version_1
from .key_helpers import Stored, bound_salt, damaged, helper_data, load_helper, public_fields, save_helper
from .key_populations import IMPOSTOR_PCTS, using_key_population
from .key_secrets import Secret, password, released_passwords
from .key_weights import networks_version, weights_that_made
from .recordings import EcgSource, PathLike, features_of, usable_ecg, vectors_of

log = logging.getLogger("galvanic")
# The keys that a recording tries, by the file's version. Release 0.2.0 had no limit, so its files get a generous one.
TRIES = {2: 96, 3: 64}
# Enrolment has given at most a third: at the highest --impostor-pct, with the population of another kind of device.
MOST_STRANGERS_SHARE = 0.5
_STRANGERS = 1000
_LEAST_IMPOSTOR_PCT = 0.001
_REMEDY = "enrol a new key"


def enroll_key(
    recording: EcgSource | Sequence[EcgSource],
    helper: PathLike,
    *,
    secret: Secret = b"",
    options: ReadOptions | None = None,
    replace: bool = False,
    population: PathLike | None = None,
    impostor_pct: float = DEFAULT_IMPOSTOR_PCT,
) -> bytes:
    """A new 256-bit key, from one recording or a list of one person's, best from several days.

    `secret` is a PIN, a device's secret, or a list of both. Without one, the key can be guessed offline.
    `population` is a file from `fit_key_population`. A lower `impostor_pct` is stronger, and comes back less often.
    """
    path, secret = Path(helper), password(secret)
    sources = [recording] if isinstance(recording, Ecg | str | os.PathLike) else list(recording)
    if path.exists() and not replace:
        raise ValueError(f"{path} exists, and its key would be lost with it. Choose another file, or pass --replace.")
    if not _LEAST_IMPOSTOR_PCT <= impostor_pct <= IMPOSTOR_PCTS[-1]:
        raise ValueError(
            f"{impostor_pct:g} % of impostors is out of range. Give {_LEAST_IMPOSTOR_PCT} to {IMPOSTOR_PCTS[-1]:g}."
        )
    if not sources:
        raise ValueError("enrolling a key takes at least one recording. Give one.")
    with using_key_population(population) as others:
        scheme, ecgs = Lattice(impostor_pct), [usable_ecg(source, options) for source in sources]
        rows = {_hash_of(ecg): features_of(ecg, Receiver(scheme=scheme)).key for ecg in ecgs}
        rows = dict(zip(rows, _polarity_aligned(list(rows.values()), scheme), strict=True))
        vectors = scheme.vectors([np.concatenate([rows[name] for name in sorted(rows)])])
        stored = _helper_fields(scheme, others.arrays, vectors, secret, b"".join(sorted(rows)))
        data = helper_data(stored, secret)
        if not secret and lets_in_strangers(data, fixed_candidates(data, vectors, 1)[0][0], scheme.embedder):
            raise ValueError(f"most people would get this key. Check that {population} is of the same device.")
        for number, ecg in enumerate(ecgs, 1):
            if not scheme.reaches(data, vectors[0], scheme.vectors([rows[_hash_of(ecg)]]))[0]:
                log.warning("recording %d alone would not give this key back. Check that it is this person's", number)
    key, sealed = seal(scheme.bits(data, vectors)[0], secret, bound_salt(stored))
    save_helper(path, {**stored, "check": sealed.check.hex()})
    return key


def recover_key(
    recording: EcgSource, helper: PathLike, *, secret: Secret = b"", options: ReadOptions | None = None
) -> bytes | None:
    """Exactly the enrolled key, or None: for another person, another secret, or a recording too unlike the first.

    A refusal takes the same work for every ECG, whatever the file holds.
    """
    path = Path(helper)
    stored = load_helper(path)
    if stored["version"] == 1:
        return _recover_version_1(recording, path, stored, secret, options)
    passwords = released_passwords(secret) if stored["version"] == 2 else [password(secret)]
    with weights_that_made(path, stored["weights"], _REMEDY):
        embedder, has_secret = Lattice().embedder, "halves" in stored
        vectors = vectors_of(usable_ecg(recording, options), Cosine(embedder))
        if has_secret != bool(passwords[0]):
            log.warning("%s was made %s a PIN or a secret", path, "with" if has_secret else "without")
            return None
        for each in passwords:
            data = helper_data(stored, each)
            if len(data["mean"]) != vectors.shape[1]:
                raise damaged(path, "mean or projection")
            points, bits = fixed_candidates(data, vectors, TRIES[stored["version"]])
            if found := unseal(bits, each, Seal(bound_salt(stored), bytes.fromhex(stored["check"]))):
                if not has_secret:
                    _check_not_planted(path, data, points[found[0]], embedder)
                return found[1]
    return None


def lets_in_strangers(data: Arrays, point: Array, embedder: Embedder) -> bool:
    """Whether most people get the key at that lattice point, among a draw from the shipped population."""
    public, rng = embedder.population(), np.random.default_rng(0)
    strangers = unit(rng.multivariate_normal(public["mean"], public["covariance"], _STRANGERS, method="eigh"))
    return bool(within_radius(data, point, strangers).mean() > MOST_STRANGERS_SHARE)


def _check_not_planted(path: Path, data: Arrays, point: Array, embedder: Embedder) -> None:
    if lets_in_strangers(data, point, embedder):
        raise ValueError(f"{path} gives its key to most people, so it may be forged. Restore it, or {_REMEDY}.")
    log.warning("%s has no secret, so whoever could write to it could have chosen this key", path)


def _helper_fields(scheme: Lattice, population: Arrays, vectors: Array, secret: bytes, recordings: bytes) -> Stored:
    """Only the key's salt is fresh. The rest is fixed by the recordings, so enrolling them again reveals nothing new.

    Without a secret, two offsets that differed by the dither alone would reveal the key. With one, three independent
    transforms of one embedding would let a guess at the secret be tested alone.
    """
    transform, transform_salt, dither = None, b"", stream(0, vectors.tolist())
    if secret:
        drawn = stretched(secret, b"enrolment" + recordings, 2 * SALT_BYTES)
        transform_salt, dither = drawn[:SALT_BYTES], stream(0, drawn[SALT_BYTES:].hex())
        transform = secret_transform(secret, transform_salt)
    data = scheme.helper_for(population, vectors[0], dither, transform)
    return public_fields(data, population, networks_version(), secrets.token_bytes(SALT_BYTES), transform_salt)


def _polarity_aligned(recordings: list[Array], scheme: Lattice) -> list[Array]:
    """Each recording's rows, inverted if that makes them more like the first's, as after swapping the electrodes."""
    vectors = scheme.embedder.in_both_polarities(recordings)
    return [rows if own.argmax() == 0 else -rows for rows, own in zip(recordings, vectors @ vectors[0, 0], strict=True)]


def _hash_of(ecg: Ecg) -> bytes:
    return hashlib.sha256(ecg.samples.tobytes()).digest()


def _recover_version_1(
    recording: EcgSource, path: Path, stored: Stored, secret: Secret, options: ReadOptions | None
) -> bytes | None:
    with weights_that_made(
        path, stored["weights"], _REMEDY, lambda: version_1.EMBEDDER.fingerprint(*version_1.WEIGHTS)
    ):
        if not version_1.is_well_formed(stored):
            raise damaged(path, "cell or offset")
        vectors = vectors_of(usable_ecg(recording, options), Cosine(version_1.EMBEDDER))
        log.warning(version_1.WARNING, path)
        keys = (version_1.recovered_key(stored, each, vectors) for each in released_passwords(secret))
        return next(filter(None, keys), None)
