"""What a subjects file sets for each person and session, laid over the settings of a point."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...channel import TissueTable
from ...channel.anatomy.body import TISSUE_SETS
from ...channel.description import keyword, merged
from ...channel.solver.models import MODELS
from ..files.subjects import Visit, path_in, read_visits
from ..files.tables.cells import number
from ..plugins.loading import file_hash
from .checking import checked, setting_keys, types_of
from .settings import Settings
from .tissue_tables import TISSUES

log = logging.getLogger("galvanic")
MODEL = "link.model"
_NAMES_OR_PATHS = {MODEL: MODELS, TISSUES: TISSUE_SETS}


def load_subjects(path: str | Path) -> tuple[Visit, ...]:
    """The rows of a subjects file, each with its settings as values. The files that they name exist."""
    if not Path(path).is_file():
        raise ValueError(f"there is no subjects file {path}. Check the path.")
    visits = _read(Path(path), Path(path).resolve(), file_hash(Path(path)))
    for visit in visits:
        for heading, file in {**files_named(visit), "ecg": visit.ecg}.items():
            if file and not (file.is_file() or (heading == "ecg" and Path(f"{file}.hea").is_file())):
                raise ValueError(
                    f"{visit.where}: {heading} names {file}, which is no file. Paths start from the table's folder."
                )
    return visits


def files_named(visit: Visit) -> dict[str, Path]:
    """By heading, the measured channel and the table of tissues, where the row names them."""
    cells = {key: visit.settings.get(key) for key in _NAMES_OR_PATHS}
    return {
        key: Path(cell) for key, cell in cells.items() if isinstance(cell, str) and cell not in _NAMES_OR_PATHS[key]
    }


def with_subjects(settings: Settings) -> Settings:
    """With the rows of `data.subjects`. Where they name recordings, the table is the first source of data."""
    if (name := settings.data.subjects) is None:
        return settings
    visits = load_subjects(name)
    if recorded := {visit.person for visit in visits if visit.ecg}:
        needs_others = recorded != {visit.person for visit in visits} and "source" in settings.data.model_fields_set
        source = (name, *settings.data.source * needs_others)
        settings = settings.model_copy(update={"data": settings.data.model_copy(update={"source": source})})
    settings._visits = visits
    return settings


def own_settings(settings: Settings, visit: Visit) -> Settings:
    """The settings of one person in one session. A fault in them is reported with the row's line."""
    changes = dict(visit.settings)
    try:
        if tissues := files_named(visit).get(TISSUES):
            changes[TISSUES] = _tissues(tissues, file_hash(tissues))
        link = settings.link.model_copy(update={"model": changes.pop(MODEL, settings.link.model)})
        parts = merged(settings.model_dump(include={"body", "electrodes"}, exclude_unset=True), changes)
        own = checked(Settings, {**dict(settings), "link": link, **parts})
        own.channel(visit.person)
    except ValueError as error:
        raise ValueError(f"{visit.where or visit}: {error}") from None
    own._methods = settings._methods
    return own


def set_for_everyone(visits: Sequence[Visit]) -> set[str]:
    """The settings whose value in the settings file counts for nobody."""
    return set.intersection(*(set(visit.settings) for visit in visits)) if visits else set()


@lru_cache(maxsize=8)
def _read(path: Path, resolved: Path, sha256: str) -> tuple[Visit, ...]:
    """Once for all the points of a sweep."""
    headings, rows = read_visits(path)
    own_keys = [key for key in setting_keys(Settings) if key.startswith(("body.", "electrodes."))]
    for heading in headings:
        if not (heading in own_keys or heading == MODEL):
            near = [key for key in own_keys if key.endswith(f".{heading}")] or get_close_matches(
                heading, own_keys, 1, 0.8
            )
            remedy = "A heading is person, session, date, ecg, notes, link.model, or a setting of body or electrodes."
            raise ValueError(
                f"in {path}, the heading {heading[:40]} is no setting of one person. "
                + (f"Did you mean {near[0]}?" if near else remedy)
            )
    visits = tuple(replace(row, settings={key: _value(row, key, path) for key in row.settings}) for row in rows)
    given: dict[str, dict[str, Any]] = {}
    for visit in visits:
        given.setdefault(visit.person, {}).update(visit.settings)
    for visit in visits:
        if blank := [key for key in given[visit.person] if key.startswith("body.") and key not in visit.settings]:
            log.warning(
                "%s: %s is blank, so the settings give it, and not %s's other rows", visit.where, blank[0], visit.person
            )
    return visits


def _value(row: Visit, key: str, table: Path) -> Any:
    """No size runs into thousands, so a comma is a decimal mark unless it might be either."""
    cell, types = row.settings[key], types_of(Settings, key)
    if key == TISSUES or types & {int, float}:
        if re.fullmatch(r"\+?[1-9]\d{0,2},\d{3}", cell):
            raise ValueError(
                f"{row.where}: {key} is {cell}, which may be a fraction or thousands. Use a decimal point."
            )
        if (value := number(cell.replace(",", "."))) is not None and math.isfinite(value):
            return int(value) if value.is_integer() else value
        if key != TISSUES:
            raise ValueError(f"{row.where}: {key} is {cell[:40]!r}. Give a plain number, or leave the cell blank.")
    if names := _NAMES_OR_PATHS.get(key):
        return name if (name := keyword(cell, names)) in names else str(path_in(cell, table))
    return cell


@lru_cache(maxsize=64)
def _tissues(path: Path, sha256: str) -> TissueTable:
    from ..files import read_tissues  # few experiments need the readers

    return read_tissues(path)
