"""Key derivation: from quantized bits to a key that is reproduced exactly or not at all.

ECG has too little entropy to withstand offline guessing, since the check value lets a guess be tested. A PIN or a
device's secret is therefore mixed into the key. It also selects the lattice's transform, so that the helper data says
nothing about the person without it.
"""

import hashlib
import hmac
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import scipy

from ..ecg import Array
from .lattice import SecretTransform
from .population import DIMENSIONS

_KEY_BYTES, SALT_BYTES = 32, 16
_SCRYPT = {"n": 2**15, "r": 8, "p": 1, "maxmem": 2**26}
_MOST_THREADS = 4


@dataclass(frozen=True)
class Seal:
    """A public commitment to a key. It tells the right key from a wrong one, and reveals nothing else."""

    salt: bytes
    check: bytes


def seal(bits: Array, secret: bytes, salt: bytes) -> tuple[bytes, Seal]:
    """Derive the key and its commitment. A fresh salt makes each enrolment's key unrelated to the last."""
    key, check = _derive(bits, secret, salt)
    return key, Seal(salt, check)


def unseal(candidates: Iterable[Array], secret: bytes, sealed: Seal) -> tuple[int, bytes] | None:
    """The index and the key of the first candidate bits that give the check value. A refusal has tried them all."""
    with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:  # scrypt releases the GIL
        try:
            derived = enumerate(pool.map(lambda bits: _derive(bits, secret, sealed.salt), candidates))
            return next(((i, key) for i, (key, check) in derived if hmac.compare_digest(check, sealed.check)), None)
        finally:
            pool.shutdown(cancel_futures=True)


def unseal_any(candidates: Iterable[Array], secret: bytes, sealed: Seal) -> bytes | None:
    found = unseal(candidates, secret, sealed)
    return found[1] if found else None


def secret_transform(secret: bytes, salt: bytes) -> SecretTransform:
    """A uniformly random rotation and shift. They come from scrypt alone, since numpy's generators may change."""
    stream = stretched(secret, b"lattice" + salt, 4 * DIMENSIONS * (DIMENSIONS + 1))
    uniform = (np.frombuffer(stream, "<u4").reshape(-1, DIMENSIONS) + 0.5) / 2**32
    rotation, triangle = np.linalg.qr(scipy.special.ndtri(uniform[1:]))
    return SecretTransform(rotation * np.sign(np.diag(triangle)), uniform[0])


def stretched(secret: bytes, salt: bytes, length: int) -> bytes:
    """Key stretching by scrypt, which makes every guess at `secret` cost about 0.1 s and 32 MB."""
    return hashlib.scrypt(secret, salt=salt, dklen=length, **_SCRYPT)


def _derive(bits: Array, secret: bytes, salt: bytes) -> tuple[bytes, bytes]:
    material = hashlib.sha256(np.packbits(bits).tobytes()).digest() + secret
    derived = stretched(material, b"key" + salt, 2 * _KEY_BYTES)
    return derived[:_KEY_BYTES], derived[_KEY_BYTES:]
