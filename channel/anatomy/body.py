"""The path from the wearable to the touched device: a stretch of forearm, the wrist and the palm."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from ..description import Description, keyword, merged
from ..waveform import Array
from .tissues import TissueTable, admittivity

BONE, MUSCLE, FAT, SKIN, MUSCLE_ALONG = range(5)
"""The layers from the middle outwards, and then the muscle along its fibres."""
MATERIALS = ("bone", "muscle", "fat", "skin", "muscle_along")
ALONG = np.array([BONE, MUSCLE_ALONG, FAT, SKIN])
"""The material that a current along the limb meets in each layer."""
TISSUE_SETS = ("in-vivo", "gabriel")
GABRIEL_KEYS = frozenset({"skin_tissue", "muscle_anisotropy"})
"""Named without `tissues`, either of these chooses Gabriel's."""
SEGMENTS = ("arm", "wrist", "palm")
LAYER_SIZES = ("skin_mm", "fat_mm", "bone_radius_mm")
_PHANTOM_S_PER_M = (1e-6, 1e3)


class Segment(Description):
    """Skin over fat over muscle over bone.

    A flat segment is a slab with the area of a circle of `radius_cm`, `aspect` times as wide as it is thick.
    Its bone is a sheet in the middle, with the area of a circle of `bone_radius_mm`.
    """

    length_cm: float = Field(ge=0, le=100)
    radius_cm: float = Field(ge=0.5, le=20)
    skin_mm: float = Field(ge=0)
    fat_mm: float = Field(ge=0)
    bone_radius_mm: float = Field(ge=0)
    shape: Literal["round", "flat"] = "round"
    aspect: float = Field(default=3.2, ge=1, le=20)

    @property
    def width_mm(self) -> float:
        """Across the section, skin to skin."""
        return 10 * self.radius_cm * (math.sqrt(math.pi * self.aspect) if self.shape == "flat" else 2)

    @property
    def inner_width_mm(self) -> float:
        """Across the muscle."""
        return self.width_mm - 2 * (self.skin_mm + self.fat_mm)

    @property
    def layers_mm(self) -> tuple[float, float, float, float]:
        """The thickness of bone, muscle, fat and skin, from the middle out to the electrodes."""
        depth, bone = self.width_mm / 2, self.bone_radius_mm
        if self.shape == "flat":
            depth, bone = depth / self.aspect, math.pi * bone**2 / self.inner_width_mm / 2
        return bone, depth - bone - self.fat_mm - self.skin_mm, self.fat_mm, self.skin_mm

    @property
    def areas_mm2(self) -> Array:
        """Of bone, muscle, fat and skin in the cross-section."""
        covers = np.array([self.fat_mm + self.skin_mm, self.skin_mm, 0])
        widths = self.width_mm - 2 * covers
        within = widths * (self.width_mm / self.aspect - 2 * covers) if self.shape == "flat" else np.pi * widths**2 / 4
        return np.diff([0, math.pi * self.bone_radius_mm**2, *within])

    @model_validator(mode="after")
    def _layers_fit(self) -> Self:
        if self.inner_width_mm <= 0 or self.layers_mm[1] <= 0:
            raise ValueError(
                f"bone_radius_mm = {self.bone_radius_mm:g}, fat_mm = {self.fat_mm:g} and skin_mm = "
                f"{self.skin_mm:g} leave no room for muscle in a {self.shape} section of radius_cm = "
                f"{self.radius_cm:g}. Widen the limb or thin its layers"
            )
        return self


def checked_tissues(value: Any) -> Any:
    """A checked value of the `tissues` setting: the name of a set, a phantom's conductivity, or a table."""
    if isinstance(value, Mapping):
        return TissueTable.model_validate(value)
    if isinstance(value, str):
        value = keyword(value, TISSUE_SETS)
    if isinstance(value, TissueTable) or (isinstance(value, str) and value in TISSUE_SETS):
        return value
    if not _is_number(value):
        raise ValueError(
            f"= {value!r} is not known. Choose in-vivo, gabriel, a phantom's conductivity in S/m, or a table of tissues"
        )
    low, high = _PHANTOM_S_PER_M
    if not low <= value <= high:
        raise ValueError(f"= {value:g} is no phantom's conductivity. Give one from {low:g} to {high:g} S/m")
    return float(value)


def with_implied_tissues(given: Mapping[str, Any]) -> dict[str, Any]:
    """A body's settings, with the tissues that its other keys choose if it names none."""
    is_implied = any(given.get(key) is not None for key in GABRIEL_KEYS)
    return {"tissues": "gabriel", **given} if is_implied else dict(given)


TissueSet = Annotated[Literal["in-vivo", "gabriel"] | float | TissueTable, Field(union_mode="left_to_right")]


class Body(Description):
    """The transmitter's electrodes lie where the arm begins, and the receiver's where the palm ends.

    `tissues` is set under that name and read back as `tissue_set`. It is `in-vivo`, `gabriel`, the conductivity of a
    uniform phantom in S/m, or a `TissueTable`. `skin_tissue` and `muscle_anisotropy` belong to `gabriel`, and choose
    it unless `tissues` is given too. Named beside `in-vivo` or a table, they replace its skin and its anisotropy.
    """

    arm: Segment
    wrist: Segment
    palm: Segment
    skin_tissue: Literal["skin_wet", "skin_dry"] = "skin_wet"
    muscle_anisotropy: float = Field(default=3.0, ge=0.1, le=20)
    overhang_cm: float = Field(default=8.0, ge=0, le=100)
    tissue_set: TissueSet = Field(default="in-vivo", alias="tissues")
    _overrides: frozenset[str] = PrivateAttr(default=frozenset())  # of GABRIEL_KEYS

    @model_validator(mode="before")
    @classmethod
    def _with_tissues(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if _is_number(given.get("tissues")):
            return {key: _as_phantom(value) if key in SEGMENTS else value for key, value in given.items()}
        return with_implied_tissues(given)

    _is_tissue_set = field_validator("tissue_set", mode="before")(checked_tissues)

    def model_post_init(self, _: Any) -> None:
        if self.tissue_set == "gabriel":
            self._overrides = GABRIEL_KEYS
        elif not self.is_phantom:
            self._overrides = GABRIEL_KEYS & self.model_fields_set

    @model_serializer(mode="wrap")
    def _as_settings(self, fields: SerializerFunctionWrapHandler) -> dict[str, Any]:
        idle = GABRIEL_KEYS - self._overrides
        return {key.replace("tissue_set", "tissues"): value for key, value in fields(self).items() if key not in idle}

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with some values replaced. Other tissues come with their own skin and anisotropy."""
        return self.model_validate(self.settings_after(changes))

    def settings_after(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """What `changed` makes its copy of, as yet unchecked."""
        changes, kept = merged({}, changes), self.model_dump()
        if "tissues" in changes:
            if changes["tissues"] != kept.pop("tissues"):
                kept = {key: value for key, value in kept.items() if key not in GABRIEL_KEYS}
        elif self.tissue_set == "in-vivo" and not self._overrides:
            del kept["tissues"]  # the default gives way to `gabriel` if the changes name its keys
        return merged(kept, changes)

    def value(self, key: str) -> Any:
        return self.tissue_set if key == "tissues" else super().value(key)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and {"tissues", *GABRIEL_KEYS} & set(update):  # unchecked, these would be ignored
            return self.changed(update)
        return super().model_copy(update=update, deep=deep)

    @property
    def segments(self) -> tuple[Segment, Segment, Segment]:
        return self.arm, self.wrist, self.palm

    @property
    def modelled_segments(self) -> tuple[Segment, ...]:
        """The segments as a circuit takes them: those of a phantom have no layers."""
        if not self.is_phantom:
            return self.segments
        return tuple(segment.model_copy(update=dict.fromkeys(LAYER_SIZES, 0.0)) for segment in self.segments)

    @property
    def path_cm(self) -> float:
        return sum(segment.length_cm for segment in self.segments)

    def lengths_within_mm(self, start_mm: float, end_mm: float) -> Array:
        """How much of each segment lies between two places. The arm and the palm go on beyond the path's ends."""
        joints_mm = 10 * np.cumsum([self.arm.length_cm, self.wrist.length_cm])
        return np.diff([start_mm, *joints_mm.clip(start_mm, end_mm), end_mm])

    @property
    def is_phantom(self) -> bool:
        return isinstance(self.tissue_set, float)

    @property
    def tissues_name(self) -> str:
        if isinstance(self.tissue_set, TissueTable):
            return "tissues from a table"
        return f"a phantom of {self.tissue_set:g} S/m" if self.is_phantom else f"{self.tissue_set} tissues"

    @property
    def tissues(self) -> tuple[str, str, str, str]:
        """What each layer is made of, in the order of `Segment.layers_mm`. `admittivity` knows the published ones."""
        if self.tissue_set == "gabriel":
            return "bone_cortical", "muscle", "fat_not_infiltrated", self.skin_tissue
        if self.tissue_set == "in-vivo":
            skin = self.skin_tissue if "skin_tissue" in self._overrides else "viable_skin"
            return "bone_cortical", "muscle_across", "subcutaneous_fat", skin
        return "bone", "muscle", "fat", "skin"

    def admittivities(self, frequency_hz: Array, published: Callable[[str, Array], Array] = admittivity) -> Array:
        """In siemens per metre, as (frequency, material) in the order of `MATERIALS`."""
        tissues = self.tissue_set
        if isinstance(tissues, float):
            return np.full((len(frequency_hz), len(MATERIALS)), tissues, complex)
        if isinstance(tissues, TissueTable):
            layers = [
                tissues.admittivity(name if name in tissues.layers else "muscle", frequency_hz) for name in MATERIALS
            ]
        else:
            layers = [published(name, frequency_hz) for name in (*self.tissues, "muscle_along")]
        if "skin_tissue" in self._overrides:
            layers[SKIN] = admittivity(self.skin_tissue, frequency_hz)
        if "muscle_anisotropy" in self._overrides:
            layers[MUSCLE_ALONG] = self.muscle_anisotropy * layers[MUSCLE]
        return np.transpose(layers)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def _as_phantom(segment: Any) -> Any:
    """A phantom has no layers, so they need not be given, and are dropped where they do not fit."""
    if not isinstance(segment, Mapping):
        return segment
    try:
        return Segment.model_validate(segment)
    except ValueError:
        return {**segment, **dict.fromkeys(LAYER_SIZES, 0.0)}


# Length, radius, skin, fat and bone radius of arm, wrist and palm. The lengths are FERST's, and the adult's
# wrist has the usual 16.5 cm circumference. No sourced table was found for the rest: they are assumptions.
CHILD_SIZES = np.array([[1.0, 2.5, 1.0, 4.0, 7.5], [1.5, 2.0, 0.8, 2.5, 8.0], [2.5, 2.1, 1.2, 2.5, 6.0]])
ADULT_SIZES = np.array([[4.5, 3.2, 1.2, 3.0, 10.0], [1.5, 2.6, 1.0, 2.0, 11.0], [9.0, 2.7, 1.8, 3.0, 8.0]])


def body_of_sizes(sizes: Array) -> Body:
    names = ("length_cm", "radius_cm", *LAYER_SIZES)
    arm, wrist, palm = (dict(zip(names, row, strict=True)) for row in sizes.round(3).tolist())
    return Body.model_validate({"arm": arm, "wrist": wrist, "palm": palm | {"shape": "flat"}})


PRESETS: Mapping[str, Body] = MappingProxyType(
    {
        "child": body_of_sizes(CHILD_SIZES),
        "average": body_of_sizes((CHILD_SIZES + ADULT_SIZES) / 2),
        "adult": body_of_sizes(ADULT_SIZES),
    }
)
