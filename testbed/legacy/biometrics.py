"""Galleries and helper files of version 1, which rest on the network of release 0.1.0.

A gallery holds one template for each person. A helper file holds a cell width, and an offset that the secret masks.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...pipeline.ecg import Array
from ...pipeline.keys import FirstLattice
from ...pipeline.keys.protocol import Arrays
from ...pipeline.keys.sealing import Seal, stretched, unseal_any

SCHEME = FirstLattice()
EMBEDDER = SCHEME.embedder
WEIGHTS = ("unet", "embedding", "population")
WARNING = (
    "%s is of version 1: an attacker guesses its key in a few tries, and two such files give away their PIN. "
    "Enrol again with a new PIN, and delete every copy of this file"
)


def gallery_templates(arrays: Arrays, metadata: Mapping[str, Any]) -> Array | None:
    """Each person's embedding as (person, polarity, dimension), or None if it was made under other weights."""
    return arrays["templates"][:, None] if metadata["weights"] == EMBEDDER.fingerprint(*WEIGHTS) else None


def is_well_formed(stored: Mapping[str, Any]) -> bool:
    """Whether a helper file has the only cell width that its release wrote. A wider one would let everyone in."""
    cell, offset = stored.get("cell"), stored.get("offset")
    has_cell = isinstance(cell, float) and math.isclose(cell, EMBEDDER.population()["cell"], rel_tol=1e-6)
    return has_cell and isinstance(offset, str) and bool(re.fullmatch("[0-9a-f]{128}", offset))


def recovered_key(stored: Mapping[str, Any], secret: bytes, vectors: Array) -> bytes | None:
    sealed = Seal(bytes.fromhex(stored["salt"]), bytes.fromhex(stored["check"]))
    return unseal_any(SCHEME.bits(helper_data(stored, secret), vectors), secret, sealed)


def helper_data(stored: Mapping[str, Any], secret: bytes) -> Arrays:
    offset = masked(np.frombuffer(bytes.fromhex(stored["offset"]), "<u2"), secret, bytes.fromhex(stored["salt"]))
    return {"projection": EMBEDDER.population()["projection"], "cell": np.array(stored["cell"]), "offset": offset}


def masked(offset: Array, secret: bytes, salt: bytes) -> Array:
    """Apply the secret's XOR mask, or remove it."""
    return offset ^ np.frombuffer(stretched(secret, b"offset" + salt, 2 * len(offset)), "<u2")
