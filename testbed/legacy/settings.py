"""Settings of an earlier version, spelt out so that they keep their meaning under today's defaults."""

from collections.abc import Mapping
from typing import Any

from ...channel.description import merged

_DEFAULTS_UNTIL: dict[int, dict[str, Any]] = {
    1: {"body": {"tissues": "gabriel"}, "receiver": {"tracking": False}},
    2: {"front_end": {"transmit_imbalance": 0.1}},
}
_RETRAINED = ("embedding", "embedding-fixed", "lattice")


def with_earlier_defaults(values: Mapping[str, Any], version: int) -> dict[str, Any]:
    """`values` over the defaults that `version` had and a later one changed."""
    for last, defaults in _DEFAULTS_UNTIL.items():
        if version <= last:
            values = merged(defaults, values)
    return dict(values)


def upgraded(values: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Likewise, and with the networks that version 1 meant by its methods' names."""
    values = with_earlier_defaults(values, version)
    receiver = values.get("receiver")
    if version > 1 or not isinstance(receiver, Mapping):
        return values
    chosen = {"identifier": receiver.get("identifier", "embedding"), "keys": receiver.get("keys", "lattice")}
    return merged(values, {"receiver": {key: f"{name}-1" for key, name in chosen.items() if name in _RETRAINED}})
