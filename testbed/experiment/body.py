"""The `body` settings: whose sizes, and which tissues."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ...channel import PRESETS, Body, Subject, sample_body
from ...channel.anatomy.body import SEGMENTS, checked_tissues, with_implied_tissues
from ...channel.anatomy.sizes import at_distance
from ...channel.description import Description
from .checking import one_of

PERSONAL_KEYS = [key for key in Subject.model_fields if key != "distance_cm"]


class SegmentChanges(Description):
    length_cm: float | None = None
    radius_cm: float | None = None
    skin_mm: float | None = None
    fat_mm: float | None = None
    bone_radius_mm: float | None = None
    shape: Literal["round", "flat"] | None = None
    aspect: float | None = None


class BodyChoice(Subject):
    """A preset, a described person or a sampled one, and what to change of their body.

    `population` gives each person a body of their own, drawn from the people whom the description fits.
    """

    preset: Annotated[str, one_of(*PRESETS, "population")] = "average"
    sample: int | None = Field(default=None, ge=0)
    arm: SegmentChanges = SegmentChanges()
    wrist: SegmentChanges = SegmentChanges()
    palm: SegmentChanges = SegmentChanges()
    tissues: Annotated[Any, AfterValidator(checked_tissues)] = "in-vivo"  # a table is held by its content
    skin_tissue: Literal["skin_wet", "skin_dry"] | None = None
    muscle_anisotropy: float | None = None
    overhang_cm: float | None = None
    fat_scale: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _with_tissues(cls, given: Any) -> Any:
        return with_implied_tissues(given) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _is_one_body(self) -> Self:
        if self.preset in ("child", "adult"):
            if self.sample is not None:
                raise ValueError(f"sample takes the place of preset = {self.preset}. Set the preset to population")
            if self._described and self.is_child != (self.preset == "child"):
                raise ValueError(
                    f"{next(iter(self._described))} describes {'a child' if self.is_child else 'an adult'} here, in "
                    f"place of preset = {self.preset}. Leave the preset out, or set age_years to go with it"
                )
        for name in SEGMENTS:
            if self.distance_cm is not None and getattr(self, name).length_cm is not None:
                raise ValueError(f"distance_cm and {name}.length_cm each set the path's length. Keep one of them")
        return self

    @property
    def is_personal(self) -> bool:
        return self.preset == "population" and self.sample is None

    @property
    def name(self) -> str:
        """Whose body it is, in a few words."""
        facts = [f"{key} = {value:g}" if key != "sex" else value for key, value in self._described.items()]
        if self.sample is not None:
            return ", ".join([f"sample {self.sample}", *facts])
        return ", ".join(["one of the population", *facts] if self.is_personal else facts or [f"{self.preset} body"])

    def body_settings(self, rng: np.random.Generator) -> dict[str, Any]:
        """What the `Body` is to be made of, as yet unchecked. `rng` draws a sampled one."""
        return self.laid_over(self._unchanged(rng), self.model_dump(exclude_none=True))

    def laid_over(self, body: Body, given: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of `body` with those of the `given` ones that change a body, and not those that choose one."""
        chooses = {"preset", "sample", "fat_scale", *Subject.model_fields}
        settings = body.settings_after({key: value for key, value in given.items() if key not in chooses})
        for name in SEGMENTS if self.fat_scale else ():
            settings[name] = {**settings[name], "fat_mm": self.fat_scale * settings[name]["fat_mm"]}
        return settings

    @property
    def _described(self) -> dict[str, Any]:
        return {key: value for key in PERSONAL_KEYS if (value := getattr(self, key)) is not None}

    def _unchanged(self, rng: np.random.Generator) -> Body:
        is_drawn = self.sample is not None or self.is_personal
        if self._described:
            return self.body(rng if is_drawn else None)
        body = sample_body(rng, self.tissues) if is_drawn else PRESETS[self.preset]
        return body if self.distance_cm is None else at_distance(body, self.distance_cm)
