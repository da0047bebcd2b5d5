"""Bodies of real sizes: adults from the ANSUR II survey (2012), and children from Snyder et al. (1977).

The surveys give girths, breadths and lengths. How those become a limb's radii and layers is assumed, and
docs/channel.md marks each step.
"""

import csv
import math
from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..description import Description
from ..legacy.population import uniform_draw
from ..waveform import Array
from .body import PRESETS, SEGMENTS, Body, Segment

ADULT_YEARS = 18
_YOUNGEST_YEARS = 2
_CHILD_SHARE = 0.25  # of a population
_AGE_WINDOW_YEARS, _OLDEST_WINDOW_YEARS = 5, 50  # ANSUR has few people over 55
_FARTHEST_DEVIATION = 2.33  # children are drawn from the 1st to the 99th percentile, where the default pads fit
_GIRTH_LENGTH_CORRELATION = 0.5  # in children of one age; Snyder's table gives each measure apart
_ARM_SHARE = 0.3  # of the way from the wrist's girth to the forearm's widest, at the transmitter
_CHILD_PRESET_YEARS = 6  # the age at which the layers are the child preset's
_THINNEST_PALM = 4.5  # width over thickness, which 0.3 % of ANSUR's hands exceed
_MOST_COVER = 0.75  # of a section's depth that skin and fat may take
_TAPE_MEASURES = ("wrist_girth", "forearm_girth", "hand_breadth")
_RELEASED_POPULATIONS = {"gabriel": uniform_draw}


class Measures(NamedTuple):
    """One person's sizes in mm, and their body mass index. The forearm's girth is flexed and at its widest."""

    wrist_girth: float
    forearm_girth: float
    forearm_length: float
    hand_breadth: float
    hand_girth: float
    palm_length: float
    bmi: float


class Subject(Description):
    """What is known of a person. Their other sizes are those to expect of such a person, or are drawn.

    `percentile` ranks an adult by wrist girth and a child by forearm girth, among people of that sex and age.
    `distance_cm` runs from the middle of the transmitting pads to that of the receiving pads.
    """

    sex: Literal["female", "male"] | None = None
    age_years: float | None = Field(default=None, ge=_YOUNGEST_YEARS, le=110)
    percentile: float | None = Field(default=None, ge=1, le=99)
    wrist_girth_cm: float | None = Field(default=None, ge=8, le=30)
    forearm_girth_cm: float | None = Field(default=None, ge=10, le=50)
    hand_breadth_cm: float | None = Field(default=None, ge=4, le=13)
    distance_cm: float | None = Field(default=None, gt=0, le=100)

    @model_validator(mode="after")
    def _is_one_person(self) -> Self:
        if self.percentile is not None and self._measured_mm:
            raise ValueError("percentile and the tape measurements each set the same sizes. Keep one of them")
        if self.wrist_girth_cm and self.forearm_girth_cm and self.wrist_girth_cm > self.forearm_girth_cm:
            raise ValueError(
                f"wrist_girth_cm = {self.wrist_girth_cm:g} is more than forearm_girth_cm = "
                f"{self.forearm_girth_cm:g}. Measure the forearm at its widest"
            )
        return self

    @property
    def is_child(self) -> bool:
        return self.age_years is not None and self.age_years < ADULT_YEARS

    def body(self, rng: np.random.Generator | None = None) -> Body:
        """The typical body of such a person, who is an adult unless an age is given. With `rng`, one drawn from all."""
        person = self if rng is None else self._completed(rng)
        measures = person._child(rng) if person.is_child else person._adult(rng)
        body = _body(_conditioned(measures, self._measured_mm), person.age_years or ADULT_YEARS)
        return body if self.distance_cm is None else at_distance(body, self.distance_cm)

    @property
    def _measured_mm(self) -> dict[str, float]:
        return {name: 10 * size_cm for name in _TAPE_MEASURES if (size_cm := getattr(self, f"{name}_cm"))}

    @property
    def _sexes(self) -> str:
        """By the surveys' initials."""
        return self.sex[0].upper() if self.sex else "FM"

    def _completed(self, rng: np.random.Generator) -> Self:
        """With a sex, and for a child an age. Tape measurements without an age are an adult's."""
        sex = "female" if rng.random() < 0.5 else "male"
        is_child = rng.random() < _CHILD_SHARE and not self._measured_mm
        age_years = int(rng.integers(_YOUNGEST_YEARS, ADULT_YEARS)) if is_child else None
        return self.model_copy(update={"sex": self.sex or sex, "age_years": self.age_years or age_years})

    def _adult(self, rng: np.random.Generator | None) -> Measures:
        survey = _adults()
        alike = np.isin(survey.sex, list(self._sexes))
        if self.age_years is not None:
            alike &= np.abs(survey.age_years - min(self.age_years, _OLDEST_WINDOW_YEARS)) <= _AGE_WINDOW_YEARS
        rows, weights = survey.measures[alike], _sex_weights(survey.sex[alike])
        measures = Measures(*(weights @ rows if rng is None else rng.choice(rows)))
        if self.percentile is None:
            return measures
        wrists = Measures(*rows.T).wrist_girth
        girth = np.percentile(wrists, self.percentile, weights=weights, method="inverted_cdf")
        return _conditioned(measures, {"wrist_girth": float(girth)})

    def _child(self, rng: np.random.Generator | None) -> Measures:
        girth_score, own_score = (0.0, 0.0) if rng is None else (_z_score(rng), _z_score(rng))
        if self.percentile is not None:
            girth_score = NormalDist().inv_cdf(self.percentile / 100)
        length_score = _GIRTH_LENGTH_CORRELATION * girth_score + math.sqrt(1 - _GIRTH_LENGTH_CORRELATION**2) * own_score
        each_sex = [_child(sex, int(self.age_years or 0), girth_score, length_score) for sex in self._sexes]
        return Measures(*np.mean(each_sex, axis=0))


def sample_body(rng: np.random.Generator, tissues: Any = "in-vivo") -> Body:
    """One body of a population: a whole adult of ANSUR II or, one time in four, a child of 2 to 17.

    Tissues of an earlier release keep the population that was used with them.
    """
    draw = _RELEASED_POPULATIONS.get(tissues) if isinstance(tissues, str) else None
    body = (draw or Subject().body)(rng)
    return body.changed({"tissues": tissues})


def at_distance(body: Body, distance_cm: float) -> Body:
    """`body` with its pads this far apart. A longer path is more arm, and a shorter one shrinks all three parts."""
    if distance_cm >= body.path_cm:
        return body.changed({"arm.length_cm": round(body.arm.length_cm + distance_cm - body.path_cm, 9)})
    share = distance_cm / body.path_cm
    wrist_cm, palm_cm = round(share * body.wrist.length_cm, 3), round(share * body.palm.length_cm, 3)
    arm_cm = max(round(distance_cm - wrist_cm - palm_cm, 9), 0)
    return body.changed({"arm.length_cm": arm_cm, "wrist.length_cm": wrist_cm, "palm.length_cm": palm_cm})


class _Survey(NamedTuple):
    sex: Array
    age_years: Array
    measures: Array  # (person, measure)


@cache
def _adults() -> _Survey:
    path = Path(__file__).with_name("sizes_adults.csv")
    table = np.loadtxt(path, delimiter=",", skiprows=1, dtype=[("sex", "U1"), ("age", float), ("sizes", float, 7)])
    return _Survey(table["sex"], table["age"], table["sizes"])


@cache
def _children() -> dict[tuple[str, int], dict[str, float]]:
    with Path(__file__).with_name("sizes_children.csv").open(newline="") as file:
        rows = {(row.pop("sex"), int(row.pop("age_years"))): row for row in csv.DictReader(file)}
    return {group: {name: float(size) for name, size in row.items()} for group, row in rows.items()}


def _sex_weights(sex: Array) -> Array:
    """Weights that count the sexes equally, since ANSUR has two men for each woman."""
    _, which, counts = np.unique(sex, return_inverse=True, return_counts=True)
    return 1 / counts[which] / len(counts)


@cache
def _mean_adult(sexes: str) -> Measures:
    survey = _adults()
    return Measures(*np.mean([survey.measures[survey.sex == sex].mean(axis=0) for sex in sexes], axis=0))


def _z_score(rng: np.random.Generator) -> float:
    tail = NormalDist().cdf(-_FARTHEST_DEVIATION)
    return NormalDist().inv_cdf(rng.uniform(tail, 1 - tail))


def _child(sex: str, age_years: int, girth_score: float, length_score: float) -> Measures:
    """The mean adult of that sex, shrunk in girth and in length as the child's forearm is beside a 17-year-old's."""
    group, grown, adult = _children()[sex, age_years], _children()[sex, ADULT_YEARS - 1], _mean_adult(sex)
    girth = (group["forearm_girth_mm"] + girth_score * group["forearm_girth_sd_mm"]) / grown["forearm_girth_mm"]
    length_mm = group["forearm_length_mm"] + length_score * group["forearm_length_sd_mm"]
    return Measures(
        wrist_girth=girth * adult.wrist_girth,
        forearm_girth=girth * adult.forearm_girth,
        forearm_length=length_mm,
        hand_breadth=girth * adult.hand_breadth,
        hand_girth=girth * adult.hand_girth,
        palm_length=length_mm / adult.forearm_length * adult.palm_length,
        bmi=_mean_adult("FM").bmi,  # a child's index is on another scale, so their fat is not scaled
    )


def _conditioned(measures: Measures, known_mm: dict[str, float]) -> Measures:
    """`measures` with some replaced, and the others moved by their log-linear regression on those in ANSUR."""
    if not known_mm:
        return measures
    known = [Measures._fields.index(name) for name in known_mm]
    covariance = np.cov(np.log(_adults().measures), rowvar=False)
    deviation = np.log(list(known_mm.values())) - np.log(measures)[known]
    shift = covariance[:, known] @ np.linalg.solve(covariance[np.ix_(known, known)], deviation)
    return Measures(*np.exp(np.log(measures) + shift))


def _body(person: Measures, age_years: float) -> Body:
    """The adult preset's path and layers, scaled by how this person compares with the mean adult."""
    mean, adult, child = _mean_adult("FM"), PRESETS["adult"], PRESETS["child"]
    arm_girth = person.wrist_girth + _ARM_SHARE * (person.forearm_girth - person.wrist_girth)
    arm_scale, palm_scale = person.forearm_length / mean.forearm_length, person.palm_length / mean.palm_length
    thickness = _palm_thickness_mm(person)
    outlines: dict[str, dict[str, Any]] = {
        "arm": {"length_cm": arm_scale * adult.arm.length_cm, "radius_cm": arm_girth / (20 * math.pi)},
        "wrist": {"length_cm": arm_scale * adult.wrist.length_cm, "radius_cm": person.wrist_girth / (20 * math.pi)},
        "palm": {
            "length_cm": palm_scale * adult.palm.length_cm,
            "radius_cm": math.sqrt(person.hand_breadth * thickness / math.pi) / 10,
            "aspect": person.hand_breadth / thickness,
        },
    }
    grown = float(np.interp(age_years, [_CHILD_PRESET_YEARS, ADULT_YEARS], [0, 1]))
    segments = {
        name: _layered(outlines[name], getattr(child, name), getattr(adult, name), grown, person.bmi / mean.bmi)
        for name in SEGMENTS
    }
    return Body.model_validate(segments)


def _palm_thickness_mm(person: Measures) -> float:
    """Of a slab with the area of a hand that has this breadth and girth, and half-round edges."""
    rounded = (person.hand_girth - 2 * person.hand_breadth) / (math.pi - 2)
    slab = rounded * (1 - (1 - math.pi / 4) * rounded / person.hand_breadth)
    return max(slab, person.hand_breadth / _THINNEST_PALM)


def _layered(outline: dict[str, Any], child: Segment, adult: Segment, grown: float, fatness: float) -> dict[str, Any]:
    """A segment's outline with layers between those of the two presets."""
    skin_mm = child.skin_mm + grown * (adult.skin_mm - child.skin_mm)
    fat_mm = fatness * (child.fat_mm + grown * (adult.fat_mm - child.fat_mm))
    bare = Segment(**outline, shape=adult.shape, skin_mm=0, fat_mm=0, bone_radius_mm=0)
    bone_radius_mm = adult.bone_radius_mm * bare.radius_cm / adult.radius_cm
    boned = bare.changed({"bone_radius_mm": bone_radius_mm})
    room_mm = _MOST_COVER * boned.layers_mm[1]
    layers = {"skin_mm": skin_mm, "fat_mm": min(fat_mm, room_mm - skin_mm), "bone_radius_mm": bone_radius_mm}
    return {key: round(float(size), 3) for key, size in (outline | layers).items()} | {"shape": adult.shape}
