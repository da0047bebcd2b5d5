"""Drivers, written from manuals and other people's drivers. None has met real hardware."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from ..scpi.roles import Generator, Inputs, Scope
from ..scpi.session import Session
from .keysight_33500 import Keysight33500
from .keysight_infiniivision import KeysightInfiniiVision
from .rigol_dg1000z import RigolDg1000z
from .rigol_ds1000z import RigolDho, RigolDs1000z
from .siglent_sdg2000x import SiglentSdg2000x
from .siglent_sds1000xe import SiglentSds1000xe

T = TypeVar("T")

# By the family's name: a pattern for the maker and model in *IDN?, and the driver.
GENERATORS: dict[str, tuple[str, Callable[[Session, int], Generator]]] = {
    "Keysight 33500B": (r"(Agilent|Keysight)[^,]*,\s*335[12][12][AB]", Keysight33500),
    "Rigol DG1000Z": (r"Rigol[^,]*,\s*DG10\d\dZ", RigolDg1000z),
    "Siglent SDG2000X": (r"Siglent[^,]*,\s*SDG2\d{3}X", SiglentSdg2000x),
}
SCOPES: dict[str, tuple[str, Callable[[Session, Inputs], Scope]]] = {
    "Keysight InfiniiVision": (r"(Agilent|Keysight)[^,]*,\s*[DEM]\w\w-?X ?[1-4]\d{3}\w*", KeysightInfiniiVision),
    "Rigol DS1000Z": (r"Rigol[^,]*,\s*(DS|MSO)1\d{3}Z(-\w+)?( Plus)?", RigolDs1000z),
    "Rigol DHO800/900": (r"Rigol[^,]*,\s*DHO[89]\d[24]S?", RigolDho),
    "Siglent SDS1000X-E": (r"Siglent[^,]*,\s*SDS1\d{3}X-E", SiglentSds1000xe),
}


def driver_for(identity: str, drivers: Mapping[str, tuple[str, T]], name: str) -> T:
    """A model that merely resembles a known one is refused: a wrong dialect can give wrong volts without an error."""
    for pattern, driver in drivers.values():
        if re.match(pattern + r"\s*,", identity, re.IGNORECASE):
            return driver
    raise ValueError(
        f"{name} calls itself {identity[:80]!r}, and there are drivers for {', '.join(drivers)}. Check the address, "
        "or write a device for it: see docs/bench.md."
    )
