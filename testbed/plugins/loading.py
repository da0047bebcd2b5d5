"""Load plug-ins. Only the user loads one, by a flag, an argument, a variable or an installation: never a data file."""

import ast
import contextlib
import hashlib
import importlib
import importlib.metadata
import logging
import operator
import os
import re
import sys
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ...pipeline.storage import cache_folder, write_atomically

log = logging.getLogger("galvanic")
TABLES = ("DENOISERS", "DETECTORS", "IDENTIFIERS", "KEY_SCHEMES", "MODEMS", "EQUALIZERS", "DEVICES", "READERS")
PluginSource = str | os.PathLike[str] | ModuleType
Plugins = PluginSource | Iterable[PluginSource] | None
"""Python files, packages' folders, names of modules, or modules."""
Factories = Mapping[str, Callable[..., Any]]

_asked_for: ContextVar[tuple["Plugin", ...]] = ContextVar("plugins", default=())
_tables: dict[str, dict[str, Factories]] = {}  # of each plug-in that this process has run, by its hash
_by_source: dict[tuple[Path, str], ModuleType] = {}  # by path and the hash of its source
_imported: dict[ModuleType, tuple[list[Any], "Plugin"]] = {}  # with the tables that it had then


@dataclass(frozen=True)
class Plugin:
    """It travels to a worker as these few fields, and is run there when its tables are first needed."""

    origin: str = field(compare=False)  # as --plugin takes it
    sha256: str  # of its source, and of the files that it declares
    path: Path | None = field(compare=False)  # None for a module that is imported by name
    files: tuple[Path, ...] = field(compare=False)
    detached: dict[str, Factories] | None = field(default=None, compare=False)  # of one that has no source file

    def table(self, name: str) -> Factories:
        if self.detached is not None:
            return self.detached.get(name, {})
        if self.sha256 not in _tables and _load(self.path or self.origin).sha256 != self.sha256:
            raise ValueError(f"the plug-in {self.origin} is not the one that the run began with. Start the run again.")
        return _tables[self.sha256].get(name, {})


@contextlib.contextmanager
def using_plugins(plugins: Plugins) -> Iterator[None]:
    """Load `plugins` for the work inside the block."""
    sources = [plugins] if isinstance(plugins, str | os.PathLike | ModuleType) else list(plugins or ())
    token = _asked_for.set((*_asked_for.get(), *map(_load, sources)))
    try:
        yield
    finally:
        _asked_for.reset(token)


def asked_for() -> list[Plugin]:
    """By an argument, a flag or GALVANIC_PLUGINS."""
    named = filter(None, re.split(f"[,{os.pathsep}]", os.environ.get("GALVANIC_PLUGINS", "")))
    return [*_asked_for.get(), *map(_load, named)]


def loaded() -> list[Plugin]:
    return list(dict.fromkeys([*asked_for(), *_installed()]))


def bundle(plugin: Plugin) -> dict[str, bytes]:
    """The files of a plug-in that is loaded by its path, for a machine that has no disk in common with this one."""
    if plugin.path is None:
        return {}
    root = plugin.path.parent
    return {file.relative_to(root).as_posix(): file.read_bytes() for file in plugin.files if file.is_relative_to(root)}


def unbundle(plugin: Plugin, files: Mapping[str, bytes]) -> None:
    if plugin.path and plugin.sha256 not in _tables:
        folder = cache_folder() / "plugins" / plugin.sha256
        for name, content in files.items():
            write_atomically(folder / name, content)
        _load(folder / plugin.path.name)


def file_hash(path: Path) -> str:
    stat = path.stat()
    return _file_hash(path.resolve(), (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))


@lru_cache(maxsize=1024)
def _file_hash(path: Path, last_write: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _installed() -> list[Plugin]:
    found = []
    for entry in sorted(importlib.metadata.entry_points(group="galvanic.plugins"), key=lambda entry: entry.name):
        try:
            found.append(_load(entry.module))
        except ValueError as error:  # a broken package must not stop those who do not need it
            log.warning("%s", error)
    return found


def _load(source: PluginSource) -> Plugin:
    is_module = isinstance(source, ModuleType)
    origin = source.__name__ if isinstance(source, ModuleType) else os.fspath(source)
    is_path = not is_module and (isinstance(source, os.PathLike) or not re.fullmatch(r"[\w.]+(?<!\.py)", origin))
    try:
        if is_path or (not is_module and Path(origin, "__init__.py").is_file()):
            return _from_path(origin)
        return _from_module(source if isinstance(source, ModuleType) else importlib.import_module(origin), origin)
    except _NoPluginError as error:
        raise ValueError(f"the plug-in {origin} {error}.") from None
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == origin.partition(".")[0]:
            raise ValueError(f"there is no plug-in {origin}. Name a .py file, or a module that is installed.") from None
        raise ValueError(f"the plug-in {origin} could not be loaded: {described(error)}. Mend it.") from error


def described(error: BaseException) -> str:
    """An error in a user's code, with the innermost line of theirs that it passed."""
    ours = (
        str(Path(sys.modules["galvanic.testbed"].__file__ or "").parents[1]),
        sys.base_prefix,
        sys.prefix,
        "<frozen",
    )
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error).rstrip('.')}{where}"


class _NoPluginError(Exception):
    pass


def _from_path(origin: str) -> Plugin:
    path = Path(origin).resolve()
    file = path / "__init__.py" if path.is_dir() else path
    if not file.is_file():
        raise _NoPluginError("is no file. Check the path")
    sources = _sources(file)
    module = _by_source.get(key := (path, _hash(sources)))
    # It is run again if a file that it declares has changed, since it may have read that as it ran.
    if module is None or _hash([*sources, *_declared(module)]) not in _tables:
        module = _by_source[key] = _run(file, sources, f"galvanic_plugin_{key[1][:12]}")
    return _registered(module, origin, path, sources)


def _run(file: Path, sources: list[Path], name: str) -> ModuleType:
    """From the source itself, and with the modules beside it read afresh, so that what runs is what was hashed."""
    is_package = file.name == "__init__.py"
    beside = {path.relative_to(file.parent).parts[0].removesuffix(".py") for path in sources[1:]}
    for known in list(sys.modules):
        if known.partition(".")[0] in ({name} if is_package else beside - {"__main__"}):
            del sys.modules[known]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    if is_package:
        module.__path__ = [str(file.parent)]
    elif beside:
        sys.path.insert(0, str(file.parent))  # as Python does for a script
    importlib.invalidate_caches()
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(file.read_bytes(), str(file), "exec", dont_inherit=True), vars(module))
    finally:
        sys.dont_write_bytecode = wrote_bytecode
    return module


def _from_module(module: ModuleType, origin: str) -> Plugin:
    """Python runs a module once, so it keeps the hash that it first had, until it is reloaded."""
    tables = [getattr(module, name, None) for name in TABLES]
    if module not in _imported or any(map(operator.is_not, tables, _imported[module][0])):
        file = vars(module).get("__file__")
        if file and origin != "__main__":
            plugin = _registered(module, origin, None, _sources(Path(file).resolve(), is_imported=True))
        else:  # nothing shows that it is unchanged
            plugin = Plugin(origin, uuid.uuid4().hex, None, (), _checked_tables(module))
        _imported[module] = tables, plugin
    return _imported[module][1]


def _registered(module: ModuleType, origin: str, path: Path | None, sources: list[Path]) -> Plugin:
    files = (*sources, *_declared(module))
    plugin = Plugin(origin, _hash(files), path, files)
    _tables[plugin.sha256] = _checked_tables(module)
    return plugin


def _checked_tables(module: ModuleType) -> dict[str, Factories]:
    tables = {name: vars(module)[name] for name in TABLES if name in vars(module)}
    # One that it imported from galvanic, to wrap a shipped method, is not its own.
    tables = {name: table for name, table in tables.items() if not _is_shipped(name, table)}
    if not tables:
        raise _NoPluginError(f"has none of the tables {', '.join(TABLES)}. Add one")
    for name, table in tables.items():
        if not isinstance(table, Mapping) or not all(map(callable, table.values())):
            raise _NoPluginError(f"has a {name} that is no table of factories. Give each name a function or a class")
        for key in table:
            if not (isinstance(key, str) and re.fullmatch(r"\w[\w+-]*", key)):
                raise _NoPluginError(f"has the name {key!r} in {name}. Use letters, digits, - and _")
    return {name: {key.lower(): factory for key, factory in table.items()} for name, table in tables.items()}


def _is_shipped(name: str, table: Any) -> bool:
    modules = [module for known, module in list(sys.modules.items()) if known.startswith("galvanic.")]
    return any(vars(module).get(name) is table for module in modules)


def _declared(module: ModuleType) -> list[Path]:
    """Its FILES, such as weights, from its own folder."""
    names = vars(module).get("FILES", ())
    folder = Path(module.__file__ or "").resolve().parent
    paths = [folder / name for name in ([names] if isinstance(names, str | os.PathLike) else names)]
    for path in paths:
        if not path.exists():
            raise _NoPluginError(f"declares {path} in FILES, and there is no such file. Check the path")
    return [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path]) if file.is_file()]


def _sources(file: Path, *, is_imported: bool = False) -> list[Path]:
    """All of its package, or else the file with whatever it imports from its own folder."""
    if file.name == "__init__.py" or (is_imported and (file.parent / "__init__.py").is_file()):
        package = file.parent
        while is_imported and (package.parent / "__init__.py").is_file():
            package = package.parent
        return [file, *(path for path in sorted(package.rglob("*.py")) if path != file)]
    found = [file]
    if file.parent.name in ("site-packages", "dist-packages"):  # its neighbours there are libraries
        return found
    for source in found:
        for node in ast.walk(ast.parse(source.read_bytes(), str(source))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and node.module and not node.level else []
            for top in (file.with_name(name.partition(".")[0]) for name in names if not name.startswith("galvanic")):
                near = [top.with_suffix(".py"), *(sorted(top.rglob("*.py")) if (top / "__init__.py").is_file() else ())]
                found += [path for path in near if path.is_file() and path not in found]
    return found


def _hash(files: Iterable[Path]) -> str:
    return hashlib.sha256(" ".join(map(file_hash, files)).encode()).hexdigest()
