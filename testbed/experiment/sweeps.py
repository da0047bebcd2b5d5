"""An experiment: a settings file with changes laid over it, spread into the points of its sweep."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...channel.description import merged
from ..legacy.settings import upgraded
from ..plugins.loading import Plugin
from ..plugins.methods import Method, Own, check_names_are_free
from .axes import axis_rows, combinations, keys_of, without_key
from .checking import checked, label, shown
from .documents import read_toml
from .expectations import Expectations, read_expectations
from .paths import located
from .search import Search, read_search
from .settings import Settings
from .subjects import with_subjects
from .tissue_tables import TISSUES, TissueTables
from .unused import is_within, without_effect

log = logging.getLogger("galvanic")
SETTINGS_VERSION = 3
Source = str | os.PathLike[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Point:
    swept: dict[str, Any]
    settings: Settings  # under a search, those at the start of its range


@dataclass(frozen=True)
class Experiment:
    name: str
    tree: dict[str, Any]  # the settings that are not swept, as they were given
    sweep: dict[str, list[Any]]
    expect: Expectations
    search: Search | None
    points: list[Point]
    version: int  # of the settings, which decides what a key that they leave out means
    tables: TissueTables
    overruled: tuple[str, ...] = ()  # a sentence for each setting that the backend has no use for

    @property
    def axes(self) -> list[str]:
        return list(self.points[0].swept)

    @property
    def given(self) -> list[str]:
        """The dotted keys of every setting that was given, swept or not."""
        return list(dict(_flattened(merged(self.tree, self.points[0].swept))))

    @cached_property
    def every_setting(self) -> list[Settings]:
        return [settings for index in range(len(self.points)) for settings in self.extremes(index)]

    @property
    def methods(self) -> list[Method]:
        """Each that a point names, once for each set of options."""
        named = (method for point in self.points for method in point.settings.named_methods)
        return list({repr(method.identity) + method.kind: method for method in named}.values())

    @property
    def plugins(self) -> list[Plugin]:
        return list(dict.fromkeys(method.plugin for method in self.methods if method.plugin))

    @property
    def unused(self) -> list[str]:
        """A sentence for each given setting that has no effect at any point."""
        return [*self.overruled, *without_effect(self.given, self.every_setting).values()]

    def settings_at(self, index: int, value: float) -> Settings:
        """A point's, with the searched setting at `value`."""
        assert self.search
        return _settings(self.tree, {**self.points[index].swept, self.search.key: value}, self.version, self.tables, {})

    def extremes(self, index: int) -> list[Settings]:
        """A point's settings, or those at both ends of its search."""
        if self.search is None:
            return [self.points[index].settings]
        return [self.settings_at(index, value) for value in self.search.ends]

    def document(self) -> dict[str, Any]:
        """A settings file that gives these points again."""
        expect = {column: bounds.model_dump(exclude_none=True) for column, bounds in self.expect.items()}
        search = self.search and self.search.document()
        plugins = {method.name: method.plugin.origin for method in self.methods if method.plugin}
        parts = {
            "plugins": plugins,
            "sweep": self.sweep,
            "search": search,
            "expect": expect,
            "tissue_tables": self.tables.document(),
        }
        return label({"version": self.version, **self.tree, **{k: v for k, v in parts.items() if v}})


def load_experiment(source: Source = None, changes: Mapping[str, Any] | None = None) -> Experiment:
    """Read and check every point of a settings file, or of a mapping like one, after `changes` by dotted key.

    A change to a swept or searched setting pins it, and takes away that axis or the search.
    """
    if source is None or isinstance(source, Mapping):
        name, given, folder = "run", dict(source or {}), None
    else:
        name, given, folder = Path(source).stem, read_toml(Path(source)), Path(source).parent
    version, changes = given.pop("version", SETTINGS_VERSION), dict(changes or {})
    version = _checked_version(changes.pop("version", version))
    origins = _origins(given.pop("plugins", {}))
    check_names_are_free()
    tables = TissueTables(given.pop("tissue_tables", []), lambda name: located(TISSUES, name, folder))
    tree, sweep = _separated(given, folder)
    new_tree, new_sweep = _separated(changes, None)
    tables.read_afresh([new_tree, new_sweep])
    for key, _ in _flattened(new_tree):
        sweep = without_key(sweep, key)
    for key in (key for keys in new_sweep for key in keys_of(keys)):
        sweep = sweep if key in sweep and key in new_sweep else without_key(sweep, key)
    tree = merged(tree, new_tree)
    sweep |= new_sweep
    expect = read_expectations(tree.pop("expect", {}))
    search = read_search(tree.pop("search", None))
    if search and search.key in dict(_flattened(new_tree)):
        search = None
    if search:
        _check_search(search, sweep, expect)

    tree, sweep = _labelled([tree, sweep])
    start = {search.key: search.ends[0]} if search else {}
    points = [Point(swept, _settings(tree, swept | start, version, tables, origins)) for swept in combinations(sweep)]
    experiment = Experiment(name, tree, sweep, expect, search, points, version, tables)
    every_setting = experiment.every_setting  # which checks the far end of a search
    for sentence in without_effect([search.key], every_setting).values() if search else ():
        raise ValueError(f"{sentence} A search of it would find nothing, so change that or search another setting.")
    return experiment


def one_point(
    settings: Source, changes: Mapping[str, Any] | None, *, uses: Sequence[str] | None = None, needs: Sequence[str] = ()
) -> Settings:
    """The settings for a command that takes one point, with a warning for each that it will not use.

    `uses` names the keys, or the groups of them, that the command reads. Those in `needs` count for it even
    where they would have no effect on a run.
    """
    experiment = load_experiment(settings, changes)
    if len(experiment.points) > 1:
        log.warning("these settings hold a sweep, so this is its first point. Pin %s with --set", experiment.axes[0])
    unread = [key for key in experiment.given if uses is not None and not is_within(key, uses)]
    if unread:
        log.warning("this command does not use %s", ", ".join(unread))
    point = experiment.points[0].settings
    doubtful = [key for key in experiment.given if key not in unread and not is_within(key, needs)]
    for sentence in without_effect(doubtful, [point]).values():
        log.warning("%s", sentence)
    return point


def states_version(source: Source) -> bool:
    return source is not None and "version" in (source if isinstance(source, Mapping) else read_toml(Path(source)))


def _checked_version(version: Any) -> int:
    if version in range(1, SETTINGS_VERSION + 1):
        return int(version)
    remedy = "Upgrade galvanic" if isinstance(version, int) and version > 1 else f"Write version = {SETTINGS_VERSION}"
    raise ValueError(f"these settings are of version {shown(version)}, and this release reads 1 to 3. {remedy}.")


def _separated(given: Mapping[str, Any], folder: Path | None) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The fixed settings as a tree, and the values of each axis. A file's paths start from its own folder."""
    tree, sweep = {}, {}
    for key, value in _flattened(given):
        if key == "sweep":
            raise ValueError('sweep is a table of axes, such as "body.preset" = ["child", "adult"].')
        if not key.startswith("sweep."):
            tree[key] = located(key, value, folder)
            continue
        keys = keys_of(key.removeprefix("sweep."))
        rows = [[located(*pair, folder) for pair in zip(keys, row, strict=True)] for row in axis_rows(keys, value)]
        sweep[", ".join(keys)] = rows if len(keys) > 1 else [row[0] for row in rows]
    return merged({}, tree), sweep


def _flattened(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        is_range = isinstance(value, Mapping) and (prefix + key).startswith("sweep.") and {"from", "to"} & set(value)
        # An empty [eavesdropper] asks for the default one.
        if isinstance(value, Mapping) and not is_range and (value or key != "eavesdropper"):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _settings(
    tree: Mapping[str, Any], changes: Mapping[str, Any], version: int, tables: TissueTables, origins: Mapping[str, str]
) -> Settings:
    settings = checked(Settings, tables.filled_in(upgraded(merged(tree, changes), version)))
    settings.channel()
    settings.find_methods(origins)
    return with_subjects(settings)


def _origins(given: Any) -> Mapping[str, str]:
    if not isinstance(given, Mapping) or not all(isinstance(origin, str) for origin in given.values()):
        raise ValueError("a settings file cannot load a plug-in. Leave plugins out of it, and pass --plugin.")
    return given


def _labelled(document: Any) -> Any:
    """With each of a caller's own objects under a label that no other has."""
    owns: dict[str, list[Own]] = {}

    def wrapped(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: wrapped(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [wrapped(item) for item in value]
        if not (callable(value) or any(hasattr(value, part) for part in ("scorer", "bits"))):
            return value
        alike = owns.setdefault(label(value), [])
        if not any(own.method is value for own in alike):
            alike.append(Own(f"{label(value)} #{len(alike) + 1}" if alike else label(value), value))
        return next(own for own in alike if own.method is value)

    return wrapped(document)


def _check_search(search: Search, sweep: Mapping[str, Any], expect: Expectations) -> None:
    swept = [key for axis in sweep for key in keys_of(axis)]
    if not any(str(bounds) for bounds in expect.values()):
        raise ValueError(
            f"the search of {search.key} needs an [expect] that says what has to hold, such as "
            "rank1_pct = { min = 95 }."
        )
    if search.key in swept:
        raise ValueError(f"{search.key} is both swept and searched. Keep one.")
    if "bodies_pct" in search.span.model_fields_set and "body.sample" not in swept:
        raise ValueError('bodies_pct needs bodies to count. Add "body.sample" = { from = 1, to = 60 } to [sweep].')
