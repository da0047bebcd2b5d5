"""The keys of one touch on a secured link."""

import hmac
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Self

from ...channel import Modem
from ...channel.link.modems.digital import Digital
from ...channel.link.security import NONCE_BYTES, Seal, session_key


class Listener(Enum):
    """Who demodulates a touch, which on a secured link decides the key that they have."""

    DEVICE = auto()
    EAVESDROPPER = auto()
    DEVICE_LATER = auto()  # which is sent a recording of the touch, after a new challenge


@dataclass(frozen=True)
class Session:
    challenge: bytes
    salt: bytes
    _wearable_key: bytes = field(repr=False)
    _listener_key: bytes | None = field(repr=False)

    @classmethod
    def of(cls, secret: bytes, person: str, occasion: bytes, listener: Listener) -> Self:
        """Each person's wearable has a pairing key of its own, and each occasion its own challenge and salt."""

        def drawn(*purpose: bytes) -> bytes:
            return hmac.digest(secret, b"\0".join(purpose), "sha256")

        pairing_key = drawn(b"pairing", person.encode(errors="surrogateescape"))
        challenge, later, salt = (drawn(name, occasion)[:NONCE_BYTES] for name in (b"challenge", b"later", b"salt"))
        keys = {
            Listener.DEVICE: session_key(pairing_key, challenge, salt),
            Listener.DEVICE_LATER: session_key(pairing_key, later, salt),  # the attacker sends the old salt again
        }
        return cls(challenge, salt, keys[Listener.DEVICE], keys.get(listener))

    def sending(self, modem: Modem, first: int) -> Modem:
        assert isinstance(modem, Digital)
        return replace(modem, check=Seal(self._wearable_key, first))

    def receiving(self, modem: Modem, first: int) -> Modem:
        assert isinstance(modem, Digital)
        return replace(modem, check=Seal(self._listener_key, first))
