"""The base of every checked description: a body, its electrodes, the settings of a run."""

from collections.abc import Iterable, Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Description(BaseModel):
    """Frozen, finite, and without room for a misspelt key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            return value
        choices = get_args(cls.model_fields[str(info.field_name)].annotation)
        return keyword(value, [name for choice in choices for name in get_args(choice) or [choice]])

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with some values replaced: `body.changed({"arm.fat_mm": 5})`."""
        return self.model_validate(merged(self.model_dump(), changes))

    def value(self, key: str) -> Any:
        """The value under a dotted key."""
        found: Any = self
        for name in key.split("."):
            found = found[keyword(name, found)] if isinstance(found, Mapping) else getattr(found, name)
        return found


def keyword(value: str, names: Iterable[Any]) -> str:
    """The name that `value` spells in some letter case, or else `value` itself."""
    spelt = value.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    return next((name for name in names if isinstance(name, str) and name.casefold() == spelt), value)


def merged(tree: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`tree` with `changes` laid over it. A change may be nested, or name its place with dots."""
    result = dict(tree)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        if rest:
            value = {rest: value}
        if isinstance(value, Mapping):
            below = result.get(head)
            value = merged(below if isinstance(below, Mapping) else {}, value)
        result[head] = value
    return result
