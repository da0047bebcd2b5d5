"""Methods by name. Shipped ones and plug-ins' stand in the same kind of table: a factory that takes options."""

import dataclasses
import inspect
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from ... import channel, pipeline
from ...channel.description import keyword
from .guards import Guarded, MethodError
from .loading import Plugin, asked_for, described, file_hash, loaded


class Kind(NamedTuple):
    setting: str
    table: str
    package: Any  # which ships that table


KINDS = {
    "denoiser": Kind("receiver.denoiser", "DENOISERS", pipeline),
    "detector": Kind("receiver.detector", "DETECTORS", pipeline),
    "identifier": Kind("receiver.identifier", "IDENTIFIERS", pipeline),
    "key scheme": Kind("receiver.keys", "KEY_SCHEMES", pipeline),
    "modem": Kind("link.modem", "MODEMS", channel),
    "equalizer": Kind("link.equalizer", "EQUALIZERS", channel),
}
_ALL_KINDS = KINDS | {"reader": Kind("data.reader", "READERS", None)}  # a point has one of each of the others


class Entry(NamedTuple):
    factory: Callable[..., Any]
    plugin: Plugin | None  # None for a shipped one


@dataclass(frozen=True, eq=False)
class Own:
    """An object that a Python caller gave in place of a name. Nothing shows that it is unchanged from run to run."""

    label: str
    method: Any


@dataclass(frozen=True)
class Method:
    """A name with its options, and the plug-in that has it."""

    kind: str
    name: str
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    plugin: Plugin | None = None

    @property
    def files(self) -> list[str]:
        """The options' values that name a file. Their content counts as part of the method."""
        return [value for value in self.options.values() if names_a_file(value)]

    @property
    def identity(self) -> Any:
        """Changes with its source, its options and their files."""
        if not (self.plugin or self.options):
            return self.name
        options = {key: file_hash(Path(value)) if names_a_file(value) else value for key, value in self.options.items()}
        return [self.name, options, self.plugin and self.plugin.sha256]

    def build(self) -> Any:
        if not (self.plugin or self.options):
            return shipped(self.kind)[self.name]
        return _built(self, json.dumps(self.identity, sort_keys=True, default=repr))

    def keywords(self) -> dict[str, Any]:
        """The options as its factory takes them. Settings files do not tell upper case from lower."""
        parameters = options_of(self._factory)
        keywords = {keyword(key, parameters or ()): value for key, value in self.options.items()}
        for key in keywords if parameters is not None else ():
            if key not in (parameters or ()):
                known = f"It takes {', '.join(parameters)}" if parameters else "It takes none"
                raise ValueError(f"options.{self.name}.{key} is not an option of the {self.kind} {self.name}. {known}.")
        for key, default in (parameters or {}).items():
            if default is inspect.Parameter.empty and key not in keywords:
                raise ValueError(f"the {self.kind} {self.name} needs options.{self.name}.{key}. Set it.")
            if not self.plugin and key in keywords and type(keywords[key]) not in (type(default), int):
                raise ValueError(f"options.{self.name}.{key} takes a value such as {default!r}, not {keywords[key]!r}.")
        return keywords

    @property
    def _factory(self) -> Callable[..., Any]:
        if self.plugin:
            return self.plugin.table(_ALL_KINDS[self.kind].table)[self.name]
        return _factory_of(shipped(self.kind)[self.name])


def find(kind: str, name: str, options: Mapping[str, Any], origins: Mapping[str, str]) -> Method:
    """`origins` says which plug-in had each name when a file was written. It serves only the error."""
    if name in shipped(kind):  # so that no one waits for plug-ins that they do not use
        return Method(kind, name, options)
    return _find_among(entries(KINDS[kind].table, shipped_factories(kind)), kind, name, options, origins)


def find_reader(
    name: str, options: Mapping[str, Any], shipped: Mapping[str, Any], origins: Mapping[str, str] | None = None
) -> Method:
    """A plug-in's reader. The `shipped` ones are given, since they stand in a layer above this one."""
    return _find_among(entries("READERS", shipped), "reader", name, options, origins or {})


def _find_among(
    known: Mapping[str, Entry], kind: str, name: str, options: Mapping[str, Any], origins: Mapping[str, str]
) -> Method:
    if name in known:
        return Method(kind, name, options, known[name].plugin)
    if name.startswith("own:"):
        remedy = "It was an object that Python code passed in. Pass it again, or put it in a plug-in to give it a name"
    elif name in origins:
        remedy = f"It came from the plug-in {origins[name]}. Load that with --plugin, or install it"
    else:
        remedy = f"Choose from {', '.join(known)}, or load the plug-in that has it with --plugin"
    quoted = json.dumps(name[:80], ensure_ascii=False)
    raise ValueError(f"{_ALL_KINDS[kind].setting} = {quoted} is not known. {remedy}.")


def entries(table: str, shipped: Mapping[str, Callable[..., Any]]) -> dict[str, Entry]:
    """The `shipped` factories, and those in that table of every loaded plug-in."""
    found = {name: Entry(factory, None) for name, factory in shipped.items()}
    for plugin in loaded():
        for name, factory in plugin.table(table).items():
            if name in found:
                other = found[name].plugin
                owner = f"the plug-in {other.origin}" if other else "galvanic"
                raise ValueError(f"the plug-in {plugin.origin} has {name} in {table}, and so has {owner}. Rename one.")
            found[name] = Entry(factory, plugin)
    return found


def check_names_are_free() -> None:
    """A plug-in that reuses a shipped name would be passed over in silence."""
    if any(asked_for()):
        for kind in KINDS:
            entries(KINDS[kind].table, shipped_factories(kind))


def shipped_factories(kind: str) -> dict[str, Callable[..., Any]]:
    return {name: _factory_of(method) for name, method in shipped(kind).items()}


def options_of(factory: Callable[..., Any]) -> dict[str, Any] | None:
    """Each option's default, or None if the factory takes any."""
    try:
        parameters = inspect.signature(factory).parameters.values()
    except ValueError:
        return None
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return {each.name: each.default for each in parameters if each.kind is not each.VAR_POSITIONAL}


def names_a_file(value: Any) -> bool:
    return isinstance(value, str) and os.path.isfile(value)  # noqa: PTH113 - which no text can make raise


def shipped(kind: str) -> Mapping[str, Any]:
    table = getattr(KINDS[kind].package, KINDS[kind].table)
    return {**table, "none": None} if kind == "key scheme" else table


def _factory_of(method: Any) -> Callable[..., Any]:
    """A function's options are its parameters that have a number for default, and a dataclass lists its `OPTIONS`."""
    if inspect.isfunction(method):
        defaults = {name: value for name, value in (options_of(method) or {}).items() if type(value) in (int, float)}
    else:
        defaults = {name: getattr(method, name) for name in getattr(method, "OPTIONS", ())}

    def factory(**options: Any) -> Any:
        return partial(method, **options) if inspect.isfunction(method) else dataclasses.replace(method, **options)

    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=own) for name, own in defaults.items()
    ]
    factory.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return factory


@lru_cache(maxsize=8)
def _built(method: Method, identity: str) -> Any:
    keywords = method.keywords()
    try:
        built = method._factory(**keywords)
    except Exception as error:
        raise MethodError(f"the factory of the {method.kind} {method.name} raised {described(error)}.") from error
    return Guarded(method.kind, method.name, built, method.build) if method.plugin else built
