"""A secured link: every frame is encrypted and authenticated under a key that is new for each touch.

    device -> wearable   a fresh challenge
    wearable -> device   a fresh salt
    both                 session key = HKDF-SHA256(pairing key, challenge | salt)
    wearable -> device   AES-256-GCM(session key, nonce = the frame's position in the touch, samples)

The challenge stops a replay. The salt keeps the wearable from using a nonce twice when it is sent an old challenge.
"""

import hmac
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .delivery import Delivery, combined
from .link import Link
from .medium import Medium
from .modems.digital import Crc32, Digital

NONCE_BYTES, _TAG_BYTES = 16, 16
_TRIES = 3


@dataclass(frozen=True)
class Seal:
    """The frame check of one burst, which starts at sample `first` of its touch.

    Without a key it is a listener's, who takes the ciphertext as it comes.
    """

    key: bytes | None = field(default=None, repr=False)
    first: int = 0
    added_bits = 8 * _TAG_BYTES

    @property
    def range_mask(self) -> int:
        """Hides the burst's range word, since the ECG's amplitude tells people apart too."""
        return hmac.digest(self.key[32:], self.first.to_bytes(8), "sha256")[0] if self.key else 0

    def protect(self, payload: bytes, number: int, tag: int) -> bytes:
        if self.key is None:
            raise ValueError("a secured link sends nothing without a session key.")
        return AESGCM(self.key[:32]).encrypt(self._nonce(number), payload, bytes([tag]))

    def recover(self, frame: bytes, number: int, tag: int) -> bytes | None:
        if self.key is None:
            return frame[:-_TAG_BYTES]
        try:
            return AESGCM(self.key[:32]).decrypt(self._nonce(number), frame, bytes([tag]))
        except InvalidTag:
            return None

    def _nonce(self, number: int) -> bytes:
        """The receiver counts for itself, so a frame in any other position fails."""
        return self.first.to_bytes(8) + number.to_bytes(4)


def session_key(pairing_key: bytes, challenge: bytes, salt: bytes) -> bytes:
    """32 bytes for the cipher, and 32 for the range words."""
    return HKDF(SHA256(), 64, challenge + salt, b"galvanic link 1").derive(pairing_key)


class Handshake(NamedTuple):
    is_done: bool
    cost: Delivery  # the airtime and energy of every try, at both ends


def handshake(
    outward: Link, back: Link, medium_of: Callable[[Link], Medium], challenge: bytes, salt: bytes
) -> Handshake:
    """Send the challenge `back` to the wearable and the salt `outward` to the device, up to three times."""
    bursts: list[Delivery] = []

    def arrives(link: Link, message: bytes) -> bool:
        assert isinstance(link.modem, Digital)
        modem = replace(link.modem, frame_samples=len(message), sample_bits=8, converter_range=255, check=Crc32())
        words = np.frombuffer(message, np.uint8) - np.float32(127.5)
        bursts.append(replace(link, modem=modem).carry(words, medium_of(link)))
        return bool(np.allclose(bursts[-1].samples, words, atol=0.1))

    is_done = any(arrives(back, challenge) and arrives(outward, salt) for _ in range(_TRIES))
    return Handshake(is_done, combined(bursts))
