"""A PIN or a device's secret, as the bytes that each version of the helper file takes."""

import hashlib
import unicodedata
from collections.abc import Sequence
from typing import Literal

Secret = str | bytes | Sequence[str | bytes]
"""Text, bytes, or several of them in a row, such as a PIN and a device's secret."""


def password(secret: Secret) -> bytes:
    """For version 3. It is empty if there is no secret.

    Text is normalized, so that it matches however a keyboard composed it. The hash gives every secret one length, since
    scrypt pads a short password with zero bytes and so cannot tell whether it ended in some.
    """
    encoded = _encoded(secret, "NFKC")
    return encoded and hashlib.sha256(b"galvanic secret" + encoded).digest()


def released_passwords(secret: Secret) -> list[bytes]:
    """For versions 1 and 2, which took text as it was typed: that, and its composed and decomposed forms."""
    return list(dict.fromkeys([_encoded(secret, None), _encoded(secret, "NFC"), _encoded(secret, "NFD")]))


def _encoded(secret: Secret, form: Literal["NFC", "NFD", "NFKC"] | None) -> bytes:
    if isinstance(secret, bytes | bytearray):
        return bytes(secret)
    if isinstance(secret, list | tuple):
        return b"".join(_encoded(part, form) for part in secret)
    if not isinstance(secret, str):
        raise ValueError(f"a secret is text or bytes, not {type(secret).__name__}. Put a PIN in quotes.")
    try:
        return (unicodedata.normalize(form, secret) if form else secret).encode()
    except UnicodeEncodeError:
        raise ValueError("the PIN is not valid text. Check the terminal's encoding, or use --secret-file.") from None
