"""The helper file: its fields, and the checks on them. Whoever could write to it may have chosen any of them."""

import base64
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.ecg import Array
from ...pipeline.keys.lattice import transformed
from ...pipeline.keys.population import DIMENSIONS, is_plausible_subspace
from ...pipeline.keys.protocol import Arrays
from ...pipeline.keys.sealing import secret_transform
from ...pipeline.storage import load_json, save_json
from ..experiment.seeds import digest

Stored = Mapping[str, Any]
VERSION = 3
_SINCE_VERSION_2 = ("weights", "mean", "projection", "cell", "radius", "offset", "halves", "salt")
_PUBLIC_FIELDS = {
    1: ("weights", "cell", "offset", "salt"),
    2: _SINCE_VERSION_2,
    3: (*_SINCE_VERSION_2, "transform_salt"),
}
_LARGEST_BYTES = 2**20
_CELLS, _RADII = (1e-9, 1e3), (1e-9, 1.5)


def public_fields(data: Arrays, population: Arrays, weights: str, salt: bytes, transform_salt: bytes) -> dict[str, Any]:
    """What a new file holds. Of all that depends on the secret's transform, only the halves are kept."""
    if "halves" in data:
        own = {"halves": data["halves"].astype(int).tolist(), "transform_salt": transform_salt.hex()}
    else:
        own = {"offset": data["offset"].tolist()}
    shared = {
        name: base64.b64encode(population[name].astype("<f4").tobytes()).decode() for name in ("mean", "projection")
    }
    sizes = {name: float(data[name]) for name in ("cell", "radius")}
    return {"version": VERSION, "weights": weights, **shared, **sizes, **own, "salt": salt.hex()}


def save_helper(path: Path, stored: Stored) -> None:
    save_json(path, "helper", {**stored, "checksum": checksum(stored)}, indent=1, private=True)


def load_helper(path: Path) -> Stored:
    """A file of any version. Its checksum shows damage, and not tampering, since anyone can compute it."""
    if path.is_file() and path.stat().st_size > _LARGEST_BYTES:
        raise ValueError(f"{path} is too large to be a helper file. Check the path.")
    try:
        stored = load_json(path, "helper")
        if stored.get("checksum") != checksum(stored):
            raise damaged(path, "checksum")
    except RecursionError:
        raise damaged(path, "JSON") from None
    for name, is_valid in _checks(stored).items():
        if not is_valid:
            raise damaged(path, name)
    return stored


def damaged(path: Path, field: str) -> ValueError:
    return ValueError(f"{path} is damaged or was altered: its {field} is wrong. Restore it, or enrol a new key.")


def helper_data(stored: Stored, password: bytes) -> Arrays:
    """The scheme's helper data from a file of version 2 or later. A wrong secret gives data that looks as valid."""
    data = {"mean": _floats(stored["mean"]), "projection": _floats(stored["projection"]).reshape(-1, DIMENSIONS)}
    data |= {name: np.array(stored[name], float) for name in ("cell", "radius", "offset", "halves") if name in stored}
    if "halves" not in data:
        return data
    salt = stored["salt" if stored["version"] == 2 else "transform_salt"]
    return transformed(data, secret_transform(password, bytes.fromhex(salt)))


def bound_salt(stored: Stored) -> bytes:
    """Bind the key to every public field, so that an altered file gives no key and cannot serve as an oracle."""
    return bytes.fromhex(digest([stored.get(field) for field in _PUBLIC_FIELDS[stored["version"]]]))


def checksum(stored: Stored) -> str:
    return digest([stored.get(field) for field in (*_PUBLIC_FIELDS[stored["version"]], "check")])[:16]


def _checks(stored: Stored) -> dict[str, bool]:
    """Whether each field is one that enrolment could have written."""
    hex_digits = {"weights": 16, "salt": 32, "check": 64}
    if stored["version"] > 2 and "halves" in stored:
        hex_digits["transform_salt"] = 32
    checks = {name: _is_hex(stored.get(name), digits) for name, digits in hex_digits.items()}
    if stored["version"] == 1:
        return checks
    own = [stored[name] for name in ("offset", "halves") if name in stored]
    values = own[0] if len(own) == 1 and isinstance(own[0], list) else []
    return checks | {
        "mean or projection": is_plausible_subspace(_floats(stored.get("mean")), _floats(stored.get("projection"))),
        "cell": _is_between(stored.get("cell"), *_CELLS),
        "radius": _is_between(stored.get("radius"), *_RADII),
        "offset": len(values) == DIMENSIONS and all(_is_between(value, 0, 1) for value in values),
    }


def _is_hex(value: Any, digits: int) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(f"[0-9a-f]{{{digits}}}", value))


def _is_between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and low <= value <= high


def _floats(text: Any) -> Array:
    """Empty, unless the text is finite float32 values in base64."""
    try:
        values = np.frombuffer(base64.b64decode(text, validate=True), "<f4")
    except (TypeError, ValueError):
        return np.empty(0)
    return values.astype(float) if np.isfinite(values).all() else np.empty(0)
