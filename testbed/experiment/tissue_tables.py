"""The tables of tissues that an experiment names. Its document keeps their rows, so a run outlives the files."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...channel import TissueTable
from ...channel.anatomy.body import TISSUE_SETS
from ...channel.description import Description
from .checking import checked

TISSUES = "body.tissues"


class _Kept(Description):
    name: str
    table: TissueTable


class TissueTables:
    def __init__(self, kept: Any, located: Callable[[str], str]) -> None:
        """`kept` is what `document` gave, and `located` spells each of its names as the settings will."""
        if not isinstance(kept, list) or not all(isinstance(entry, Mapping) for entry in kept):
            raise ValueError(f"tissue_tables is a list that a run writes. Name a CSV file in {TISSUES} instead.")
        entries = (checked(_Kept, entry, "in tissue_tables, ") for entry in kept)
        self._kept = {located(entry.name): entry.table for entry in entries}
        self._used: dict[str, TissueTable] = {}

    def read_afresh(self, changes: Any) -> None:
        """Forget the table of any file that is named anywhere in `changes`."""
        if isinstance(changes, str):
            self._kept.pop(changes, None)
        elif isinstance(changes, Mapping | list):
            for item in changes.values() if isinstance(changes, Mapping) else changes:
                self.read_afresh(item)

    def filled_in(self, tree: dict[str, Any]) -> dict[str, Any]:
        """A point's settings, with the table in place of its file's name."""
        name = tree["body"].get("tissues") if isinstance(tree.get("body"), Mapping) else None
        if not isinstance(name, str) or name in TISSUE_SETS:
            return tree
        if name not in self._used:
            self._used[name] = self._kept.get(name) or _read(name)
        return {**tree, "body": {**tree["body"], "tissues": self._used[name]}}

    def document(self) -> list[dict[str, Any]]:
        return [{"name": name, "table": table.model_dump(mode="json")} for name, table in self._used.items()]


def _read(name: str) -> TissueTable:
    from ..files import read_tissues  # few experiments need the readers

    if not (name and Path(name).exists()):
        raise ValueError(
            f'{TISSUES} = "{name}" is not known, and is no file. Choose {", ".join(TISSUE_SETS)}, a CSV file, or a '
            "phantom's conductivity as a plain number of S/m, such as 0.5."
        )
    return read_tissues(name)
