"""The settings that may name a file, whose path starts from the folder of the settings file."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...channel import PRESETS, TissueTable
from ...channel.anatomy.body import TISSUE_SETS
from ...channel.description import keyword
from ...channel.solver.models import MODELS
from ...pipeline.data.databases import DATABASES
from ..plugins.methods import names_a_file
from .axes import keys_of
from .tissue_tables import TISSUES

_NAMES_OR_PATHS: dict[str, set[Any]] = {
    "data.source": {"synthetic", *DATABASES},
    "data.subjects": {None},
    "link.model": set(MODELS),
    "interference.file": {None},
    "eavesdropper.file": {None},
    "link.design_body": {"matched", *PRESETS},
}
# A document holds its tables of tissues, so their paths are only followed when it is first read.
_LOCATED = {**_NAMES_OR_PATHS, TISSUES: set(TISSUE_SETS)}


def with_paths(document: Mapping[str, Any], change: Callable[[str], Any]) -> dict[str, Any]:
    """A settings document with `change` applied to each path in it, swept or not."""

    def changed(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: changed(f"{key}.{name}".lstrip("."), item) for name, item in value.items()}
        keys = keys_of(key.removeprefix("sweep."))
        if len(keys) > 1:
            return [[changed(*pair) for pair in zip(keys, row, strict=True)] for row in value]
        if isinstance(value, list):
            return [changed(key, item) for item in value]
        if keys[0] not in _NAMES_OR_PATHS:
            return change(value) if keys[0].startswith("options.") and names_a_file(value) else value
        return value if value in _NAMES_OR_PATHS[keys[0]] else change(value)

    return changed("", document)


def located(key: str, value: Any, folder: Path | None) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if key.startswith("options."):
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        return str(folder / value) if folder and isinstance(value, str) and names_a_file(f"{folder}/{value}") else value
    if key not in _LOCATED:
        return value
    if isinstance(value, TissueTable):
        return value.model_dump(mode="json")
    if isinstance(value, list | tuple):
        return [located(key, item, folder) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not (isinstance(value, str) and value) or value in _LOCATED[key]:
        return value
    if folder and (folder / value).exists():
        return str(folder / value)
    return value if Path(value).exists() else keyword(value, _LOCATED[key])
