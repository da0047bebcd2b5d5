"""A key from one recording, and the helper file that brings it back. The file holds no key and no template."""

import base64
import logging
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.ecg import Array
from ...pipeline.identifiers.embedding import FIRST_EMBEDDER
from ...pipeline.keys.lattice import Lattice, disguised
from ...pipeline.keys.population import DIMENSIONS, USUAL_IMPOSTOR_PCT
from ...pipeline.keys.protocol import Arrays
from ...pipeline.keys.sealing import SALT_BYTES, Seal, disguise_of, masked, seal, unseal
from ...pipeline.legacy.lattice import FirstLattice
from ...pipeline.storage import load_json, save_json
from ..experiment.seeds import digest, stream
from ..files import ReadOptions
from .key_populations import IMPOSTOR_PCTS, PathLike, load_key_population, networks_version
from .recordings import EcgSource, received_beats, usable_ecg, vectors_of, weights_version

log = logging.getLogger("galvanic")
Facts = Mapping[str, Any]
_PUBLIC = {
    1: ("weights", "cell", "offset", "salt"),
    2: ("weights", "mean", "projection", "cell", "radius", "offset", "halves", "salt"),
}
_LEAST_IMPOSTOR_PCT, _LARGEST_RADIUS = 0.001, 2.0


def enroll_key(
    recording: EcgSource,
    helper: PathLike,
    *,
    secret: str | bytes = b"",
    options: ReadOptions | None = None,
    replace: bool = False,
    population: PathLike | None = None,
    impostor_pct: float = USUAL_IMPOSTOR_PCT,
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
    vectors = scheme.vectors([scheme.features(received_beats(usable_ecg(recording, options)))])
    salt = secrets.token_bytes(SALT_BYTES)
    disguise = disguise_of(secret, salt) if secret else None
    # Two open offsets of one recording that differed by their jitter alone would point straight at the person.
    jitter = np.random.default_rng() if secret else stream(0, vectors.tolist())
    facts = _stored(scheme.helper_for(others, vectors[0], jitter, disguise), others, salt)
    key, sealed = seal(scheme.bits(helper_data(facts, secret), vectors)[0], secret, _bound_salt(facts))
    facts["check"] = sealed.check.hex()
    save_json(path, "helper", facts | {"checksum": _checksum(facts, 2)}, indent=1, private=True)
    return key


def recover_key(
    recording: EcgSource, helper: PathLike, *, secret: str | bytes = b"", options: ReadOptions | None = None
) -> bytes | None:
    """Exactly the enrolled key, or None: for another person, another secret, or a recording too unlike the first."""
    facts, secret = load_json(Path(helper), "helper"), _as_bytes(secret)
    is_first = facts["version"] == 1
    damaged = ValueError(f"{helper} is damaged. Restore it from a copy, or enrol a new key.")
    if facts.get("checksum") != _checksum(facts, facts["version"]):
        raise damaged
    if facts["weights"] != (weights_version(FIRST_EMBEDDER) if is_first else networks_version()):
        raise ValueError(f"{helper} was made with other weights. Set GALVANIC_WEIGHTS as it was then.")
    if is_first:
        log.warning(
            "%s is of version 1: a guesser finds its key in a few tries, and two such files give away their PIN. "
            "Enrol again with a new PIN, and delete every copy of this file",
            helper,
        )
        return _first_key(facts, secret, vectors_of(usable_ecg(recording, options), FIRST_EMBEDDER))
    if not 0 < facts["radius"] <= _LARGEST_RADIUS:  # the search would fill the memory
        raise damaged
    scheme, data = Lattice(), helper_data(facts, secret)
    vectors = vectors_of(usable_ecg(recording, options), scheme.embedder)
    candidates = (bits for vector in vectors for bits in scheme.candidates(data, vector))
    return _unsealed(candidates, secret, Seal(_bound_salt(facts), bytes.fromhex(facts["check"])))


def helper_data(facts: Facts, secret: bytes) -> Arrays:
    """What the scheme takes, from a file of version 2. A wrong secret gives data that looks just as good."""
    data = {"mean": _from_text(facts["mean"]), "projection": _from_text(facts["projection"]).reshape(-1, DIMENSIONS)}
    data |= {name: np.array(facts[name], float) for name in ("cell", "radius", "offset", "halves") if name in facts}
    return disguised(data, disguise_of(secret, bytes.fromhex(facts["salt"]))) if "halves" in data else data


def first_helper_data(facts: Facts, secret: bytes) -> Arrays:
    offset = masked(np.frombuffer(bytes.fromhex(facts["offset"]), "<u2"), secret, bytes.fromhex(facts["salt"]))
    return {"projection": FIRST_EMBEDDER.population()["projection"], "cell": np.array(facts["cell"]), "offset": offset}


def _first_key(facts: Facts, secret: bytes, vectors: Array) -> bytes | None:
    sealed = Seal(bytes.fromhex(facts["salt"]), bytes.fromhex(facts["check"]))
    return _unsealed(FirstLattice().bits(first_helper_data(facts, secret), vectors), secret, sealed)


def _unsealed(candidates: Iterable[Array], secret: bytes, sealed: Seal) -> bytes | None:
    return next(filter(None, (unseal(bits, secret, sealed) for bits in candidates)), None)


def _stored(data: Arrays, population: Arrays, salt: bytes) -> dict[str, Any]:
    """Nothing that a disguise has touched is kept, but for the halves."""
    own = {"halves": data["halves"].astype(int).tolist()} if "halves" in data else {"offset": data["offset"].tolist()}
    shared = {name: _as_text(population[name]) for name in ("mean", "projection")}
    sizes = {name: float(data[name]) for name in ("cell", "radius")}
    return {"weights": networks_version(), **shared, **sizes, **own, "salt": salt.hex()}


def _bound_salt(facts: Facts) -> bytes:
    """A file that someone has altered gives no key, so whether it works tells them nothing."""
    return bytes.fromhex(digest([facts.get(field) for field in _PUBLIC[2]]))


def _checksum(facts: Facts, version: int) -> str:
    return digest([facts.get(field) for field in (*_PUBLIC[version], "check")])[:16]


def _as_text(array: Array) -> str:
    return base64.b64encode(array.astype("<f4").tobytes()).decode()


def _from_text(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(float)


def _as_bytes(secret: str | bytes) -> bytes:
    return secret.encode() if isinstance(secret, str) else secret
