"""Check what a user gave against a description, and say in one line what is wrong with it."""

import difflib
import json
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ValidationError

from ...channel.description import Description, keyword
from ..plugins.methods import Own

D = TypeVar("D", bound=Description)


def label(value: Any) -> Any:
    """A setting as plain data. A user's own object stands under its name."""
    if isinstance(value, Mapping):
        return {key: label(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [label(item) for item in value]
    if is_plain(value):
        return value
    return value.label if isinstance(value, Own) else f"own:{getattr(value, '__name__', type(value).__name__)}"


def is_plain(value: Any) -> bool:
    return value is None or isinstance(value, str | int | float | list | tuple | Mapping)


def one_of(*names: str) -> AfterValidator:
    def check(value: Any) -> str:
        if isinstance(value, str) and (name := keyword(value, names)) in names:
            return name
        raise ValueError(f"= {shown(value)} is not known. Choose from {', '.join(names)}")

    return AfterValidator(check)


def checked(kind: type[D], values: Mapping[str, Any], where: str = "") -> D:
    """`values` as a `kind`, or one line that says what is wrong with them and what to do."""
    for key, value in leaves(values):
        if isinstance(value, bool | np.bool_) and not types_of(kind, key) & {bool, Any}:
            check_key(kind, key, where)
            raise ValueError(f"{where}{key} = {shown(value)} is not a switch. Give it a value.")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        check_key(kind, next(leaves({key: problem["input"]}), (key,))[0], where)
    if problem["type"] == "missing":
        raise ValueError(f"{where}{key} is missing. Add it.")
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"]).rstrip(".")
        raise ValueError(f"{where}{key}{'' if not key else ' ' if reason[0] == '=' else ': '}{reason}.")
    if problem["type"] == "model_type":
        member = next(known for known in setting_keys(kind) if known.startswith(f"{key}."))
        raise ValueError(f"{where}{key} is a group of settings. Set one of them, such as {member}.")
    remedy = problem["msg"].replace("Input should", "It should").partition(", unable")[0]
    raise ValueError(f"{where}{key} = {shown(problem['input'])} is not possible. {remedy}.")


def check_key(kind: type[BaseModel], key: str, where: str = "") -> None:
    """Refuse a dotted key that names neither a setting nor a group of them."""
    if not types_of(kind, key):
        raise ValueError(f"{where}{key} is not a setting. {_hint(kind, key)}")


def types_of(kind: type[BaseModel], key: str) -> set[Any]:
    """The types that a dotted key takes: `Any` inside a table whose keys are free, and none if it names nothing."""
    types: set[Any] = {kind}
    for name in key.split("."):
        group = next((each for each in types if isinstance(each, type) and issubclass(each, BaseModel)), None)
        if dict in types or (group and name not in group.model_fields and group.model_config.get("extra") == "allow"):
            return {Any}
        fields = {field.alias or own: field for own, field in group.model_fields.items()} if group else {}
        types = set(_plain_types(fields[name].annotation)) if name in fields else set()
    return types


def _plain_types(annotation: Any) -> Iterator[Any]:
    yield object if annotation is Any else typing.get_origin(annotation) or annotation
    for argument in typing.get_args(annotation) if typing.get_origin(annotation) is not dict else ():
        if isinstance(argument, type) or typing.get_origin(argument):
            yield from _plain_types(argument)


def setting_keys(kind: type[BaseModel]) -> Iterator[str]:
    for name, field in kind.model_fields.items():
        kinds = [field.annotation, *getattr(field.annotation, "__args__", ())]
        group = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        yield from (f"{name}.{key}" for key in setting_keys(group)) if group else [name]


def _hint(kind: type[BaseModel], key: str) -> str:
    """A setting that is spelt much the same, or else all those of the nearest group."""
    keys, name = list(setting_keys(kind)), key.lower().rpartition(".")[2]
    group = key
    while group and not _members(keys, group):
        group = group.rpartition(".")[0]
    rest = key.lower().removeprefix(f"{group}.")
    below = [known.removeprefix(f"{group}.") for known in keys if not group or known.startswith(f"{group}.")]
    near = [known for known in below if known.startswith(rest)] or difflib.get_close_matches(rest, below, 1, 0.75)
    elsewhere = [known for known in keys if known.endswith(f".{name}")]
    if near or elsewhere:
        return f"Did you mean {f'{group}.{near[0]}'.lstrip('.') if near else elsewhere[0]}?"
    return f"{f'In {group}' if group else 'At the top'} there are {', '.join(_members(keys, group))}."


def _members(keys: Sequence[str], group: str) -> list[str]:
    prefix = f"{group}.".lstrip(".")
    return list(dict.fromkeys(key.removeprefix(prefix).partition(".")[0] for key in keys if key.startswith(prefix)))


def leaves(tree: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{below}", leaf) for below, leaf in leaves(value))
        else:
            yield key, value


def shown(value: Any) -> str:
    return json.dumps(label(value), ensure_ascii=False)[:80]
