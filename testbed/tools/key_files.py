"""A key from one recording, and the helper file that brings it back. The file holds no key and no template."""

import base64
import logging
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.ecg import Array
from ...pipeline.identifiers.embedding import Cosine, Embedder
from ...pipeline.keys.lattice import Lattice, transformed
from ...pipeline.keys.population import DEFAULT_IMPOSTOR_PCT, DIMENSIONS
from ...pipeline.keys.protocol import Arrays
from ...pipeline.keys.sealing import SALT_BYTES, Seal, seal, secret_transform, unseal_any
from ...pipeline.receiver import Receiver
from ...pipeline.storage import load_json, save_json
from ..experiment.seeds import digest, stream
from ..files import ReadOptions
from ..legacy import biometrics as version_1
from .key_populations import IMPOSTOR_PCTS, NETWORKS, load_key_population, networks_version
from .recordings import EcgSource, PathLike, features_of, usable_ecg, vectors_of

log = logging.getLogger("galvanic")
Stored = Mapping[str, Any]
_PUBLIC_FIELDS = ("weights", "mean", "projection", "cell", "radius", "offset", "halves", "salt")
_LEAST_IMPOSTOR_PCT = 0.001
_LARGEST_RADIUS = 2.0  # in cells. The search of a larger one would fill the memory


def enroll_key(
    recording: EcgSource,
    helper: PathLike,
    *,
    secret: str | bytes = b"",
    options: ReadOptions | None = None,
    replace: bool = False,
    population: PathLike | None = None,
    impostor_pct: float = DEFAULT_IMPOSTOR_PCT,
) -> bytes:
    """A new 256-bit key. `secret` is a PIN or a device's secret: without one, the key can be guessed offline.

    `population` is a file from `fit_key_population`. A lower `impostor_pct` is stronger, and comes back less often.
    """
    path, secret = Path(helper), _as_bytes(secret)
    if path.exists() and not replace:
        raise ValueError(f"{path} exists, and its key would be lost with it. Choose another file, or pass --replace.")
    if not _LEAST_IMPOSTOR_PCT <= impostor_pct <= IMPOSTOR_PCTS[-1]:
        raise ValueError(
            f"{impostor_pct:g} % of impostors is out of range. Give {_LEAST_IMPOSTOR_PCT} to {IMPOSTOR_PCTS[-1]:g}."
        )
    scheme, others = Lattice(impostor_pct), load_key_population(population).arrays
    vectors = scheme.vectors([features_of(usable_ecg(recording, options), Receiver(scheme=scheme)).key])
    salt = secrets.token_bytes(SALT_BYTES)
    transform = secret_transform(secret, salt) if secret else None
    # Without a secret the dither is fixed by the recording: two offsets that differed by it alone would reveal the key.
    jitter = np.random.default_rng() if secret else stream(0, vectors.tolist())
    stored = _public_fields(scheme.helper_for(others, vectors[0], jitter, transform), others, salt)
    key, sealed = seal(scheme.bits(helper_data(stored, secret), vectors)[0], secret, _bound_salt(stored))
    stored["check"] = sealed.check.hex()
    save_json(path, "helper", stored | {"checksum": _checksum(stored)}, indent=1, private=True)
    return key


def recover_key(
    recording: EcgSource, helper: PathLike, *, secret: str | bytes = b"", options: ReadOptions | None = None
) -> bytes | None:
    """Exactly the enrolled key, or None: for another person, another secret, or a recording too unlike the first."""
    stored, secret = load_json(Path(helper), "helper"), _as_bytes(secret)

    def checked_vectors(fields: Sequence[str], embedder: Embedder, weights: Sequence[str]) -> Array:
        if stored.get("checksum") != _checksum(stored, fields) or not 0 < stored.get("radius", 1) <= _LARGEST_RADIUS:
            raise ValueError(f"{helper} is damaged. Restore it from a copy, or enrol a new key.")
        if stored["weights"] != embedder.fingerprint(*weights):
            raise ValueError(f"{helper} was made with other weights. Set GALVANIC_WEIGHTS as it was then.")
        return vectors_of(usable_ecg(recording, options), Cosine(embedder))

    if stored["version"] == 1:
        vectors = checked_vectors(version_1.PUBLIC_FIELDS, version_1.EMBEDDER, version_1.WEIGHTS)
        log.warning(version_1.WARNING, helper)
        return version_1.recovered_key(stored, secret, vectors)
    scheme = Lattice()
    vectors, data = checked_vectors(_PUBLIC_FIELDS, scheme.embedder, NETWORKS), helper_data(stored, secret)
    candidates = (bits for vector in vectors for bits in scheme.candidates(data, vector))
    return unseal_any(candidates, secret, Seal(_bound_salt(stored), bytes.fromhex(stored["check"])))


def helper_data(stored: Stored, secret: bytes) -> Arrays:
    """The scheme's helper data from a file of version 2. A wrong secret gives data that looks just as valid."""
    data = {"mean": _from_text(stored["mean"]), "projection": _from_text(stored["projection"]).reshape(-1, DIMENSIONS)}
    data |= {name: np.array(stored[name], float) for name in ("cell", "radius", "offset", "halves") if name in stored}
    return transformed(data, secret_transform(secret, bytes.fromhex(stored["salt"]))) if "halves" in data else data


def _public_fields(data: Arrays, population: Arrays, salt: bytes) -> dict[str, Any]:
    """What the file holds. Of all that depends on the secret's transform, only the halves are kept."""
    own = {"halves": data["halves"].astype(int).tolist()} if "halves" in data else {"offset": data["offset"].tolist()}
    shared = {name: _as_text(population[name]) for name in ("mean", "projection")}
    sizes = {name: float(data[name]) for name in ("cell", "radius")}
    return {"weights": networks_version(), **shared, **sizes, **own, "salt": salt.hex()}


def _bound_salt(stored: Stored) -> bytes:
    """Bind the key to every public field, so that an altered file gives no key and cannot serve as an oracle."""
    return bytes.fromhex(digest([stored.get(field) for field in _PUBLIC_FIELDS]))


def _checksum(stored: Stored, fields: Sequence[str] = _PUBLIC_FIELDS) -> str:
    return digest([stored.get(field) for field in (*fields, "check")])[:16]


def _as_text(array: Array) -> str:
    return base64.b64encode(array.astype("<f4").tobytes()).decode()


def _from_text(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(float)


def _as_bytes(secret: str | bytes) -> bytes:
    return secret.encode() if isinstance(secret, str) else secret
