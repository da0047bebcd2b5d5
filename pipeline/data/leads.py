"""The choice of a lead among a file's signals, and units of voltage."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

_MILLIVOLTS_PER = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\u00b5v": 1e-3, "\u03bcv": 1e-3, "nv": 1e-6}
_AUXILIARY = re.compile("status|quality|batt|resp")  # as in ECG_Status, or a battery's millivolts


def millivolts_per(unit: str) -> float | None:
    """The size of `unit` in millivolts, or None where it is no unit of voltage."""
    return _MILLIVOLTS_PER.get(unit.strip().lower())


def folded(name: str) -> str:
    """A name without its letter case, accents, spaces and underscores."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return "".join(c for c in letters if not (unicodedata.combining(c) or c.isspace() or c == "_"))


def lead_index(
    path: Path, names: Sequence[str], lead: str | None, units: Sequence[str] = (), noun: str = "lead"
) -> int:
    """The index of `lead`, a name or a number from 1.

    By default it is the first that is called ECG, else the first in volts, else the first of all.
    """
    keys, wanted = [folded(name) for name in names], folded(lead or "")
    if not lead:
        likely = [index for index, key in enumerate(keys) if not _AUXILIARY.search(key)]
        called_ecg = [index for index in likely if re.search("e[ck]g", keys[index])]
        measured = [index for index, unit in enumerate(units) if millivolts_per(unit) or unit == "counts"]
        in_volts = [index for index in likely if index in measured and units[index] != "counts"]
        return [*(index for index in called_ecg if index in measured), *called_ecg, *in_volts, 0][0]
    if wanted and wanted in keys:
        return keys.index(wanted)
    if re.fullmatch("[0-9]{1,4}", wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(f"{path} has no {noun} called {lead!r}. Choose from {', '.join(names)[:500]}.")
