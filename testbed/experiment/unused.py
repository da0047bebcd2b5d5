"""Settings that were given and can have no effect. Swept, they would give a flat table that reads as a finding.

A test changes every setting in turn, and fails if neither the results change nor a rule here says why not.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from ...channel import PadPair
from ...channel.anatomy.body import SEGMENTS
from ...channel.solver.models import MODELS
from ...pipeline.data.databases import DATABASES
from ...pipeline.noise.artifacts import RECORDED_KINDS, expand_kinds
from ..files.reading import FileOptions
from .body import PERSONAL_KEYS
from .settings import Settings
from .subjects import own_settings, set_for_everyone


class _Rule(NamedTuple):
    """The settings, or groups of them, in `keys` count only at a point where the rule `applies`."""

    keys: str
    unless: str
    applies: Callable[[Settings], object]


def _kinds(point: Settings) -> set[str]:
    return set(expand_kinds(point.noise.kind))


def _is_flat(segment: str) -> Callable[[Settings], bool]:
    return lambda point: getattr(point.channel().body, segment).shape == "flat"


def _is_shared(name: str) -> Callable[[Settings], bool]:
    return lambda point: None in (getattr(point.electrodes.transmit, name), getattr(point.electrodes.receive, name))


def _listens_by(*kinds: str) -> Callable[[Settings], object]:
    return lambda point: point.eavesdropper and point.models_leakage and point.eavesdropper.kind in kinds


def _has_tone_in_band(point: Settings) -> bool:
    return any(abs(hz - point.link.carrier_hz) < point.link.symbol_rate_hz for hz in point.interference.tone_hz)


_RULES = [
    _Rule(
        " ".join(f"data.{name}" for name in FileOptions.model_fields if name != "lead"),
        "data.source is a folder of your own recordings",
        lambda point: set(point.data.source) - {"synthetic", *DATABASES},
    ),
    _Rule("data.lead", "data.source is a database or a folder", lambda point: set(point.data.source) - {"synthetic"}),
    _Rule(
        "data.base_url",
        "a database is read",
        lambda point: set(point.data.source) & set(DATABASES) or point.uses_recorded_noise,
    ),
    _Rule("noise.snr_db", "noise.kind names an artifact", _kinds),
    _Rule("noise.origin", "noise.kind includes bw, ma or em", lambda point: _kinds(point) & set(RECORDED_KINDS)),
    _Rule("noise.mains_hz", "noise.kind includes mains", lambda point: "mains" in _kinds(point)),
    _Rule(
        "body electrodes front_end.transmit_imbalance front_end.receive_imbalance_pf",
        "link.model is a model of the body, since a measured file or a wire takes the body's place",
        lambda point: point.link.model in set(MODELS) - {"ideal"} or point.models_leakage,
    ),
    *(_Rule(f"body.{name}.aspect", f"body.{name}.shape is flat", _is_flat(name)) for name in SEGMENTS),
    *(_Rule(f"electrodes.{name}", "an end leaves it out", _is_shared(name)) for name in PadPair._fields[:-1]),
    _Rule(
        "electrodes.contact_scale electrodes.transmit.contact_scale electrodes.receive.contact_scale",
        "the contact is wet or dry",
        lambda point: any(pair.contact != "none" for pair in point.electrodes.pairs),
    ),
    _Rule("link.current_ma", "link.drive is current", lambda point: point.link.drive == "current"),
    _Rule("link.voltage_v", "link.drive is voltage", lambda point: point.link.drive == "voltage"),
    _Rule("link.design_body", "there is a link.equalizer", lambda point: point.link.equalizer != "none"),
    _Rule("measured", "link.model or link.design_body is a measured file", lambda point: point.link.files),
    _Rule("touch.settle_s", "touch.settle_db is above 0", lambda point: point.touch.settle_db),
    _Rule("touch.wander_hz", "touch.wander_db is above 0", lambda point: point.touch.wander_db),
    _Rule(
        "interference.tone_hz interference.tone_uv",
        "an interference.tone_hz lies within link.symbol_rate_hz of the carrier",
        _has_tone_in_band,
    ),
    _Rule(
        "interference.gain_db interference.lead interference.sample_rate_hz",
        "there is an interference.file",
        lambda point: point.interference.file,
    ),
    _Rule(
        "eavesdropper.kind eavesdropper.earth_pf", "the eavesdropper is modelled", lambda point: point.models_leakage
    ),
    _Rule("eavesdropper.distance_cm", "eavesdropper.kind is air or person", _listens_by("air", "person")),
    _Rule("eavesdropper.along_cm", "eavesdropper.kind is skin", _listens_by("skin")),
    _Rule("eavesdropper.plate_cm", "eavesdropper.kind is air", _listens_by("air")),
    _Rule(
        "receiver.false_accept_pct",
        "data.strangers_pct is above 0, or there is an eavesdropper",
        lambda point: point.data.strangers_pct or point.eavesdropper,
    ),
    _Rule(
        "key.impostor_pct",
        "receiver.keys is lattice or lattice-1",
        lambda point: point.receiver.keys in ("lattice", "lattice-1"),
    ),
    _Rule("key.tries", "receiver.keys is lattice", lambda point: point.receiver.keys == "lattice"),
    _Rule(
        "key.feature key.alpha key.beta key.max_correlation",
        "receiver.keys is iomba or na-iomba",
        lambda point: point.receiver.keys in ("iomba", "na-iomba"),
    ),
    _Rule(
        "key.assess_noise key.assess_snr_db key.assess_link key.window_s",
        "receiver.keys is na-iomba",
        lambda point: point.receiver.keys == "na-iomba",
    ),
]


def without_effect(given: Iterable[str], points: Sequence[Settings]) -> dict[str, str]:
    """A sentence for each of the `given` keys that counts at none of the points."""
    found: dict[str, str] = {}
    own = cache(lambda index: [own_settings(points[index], row) for row in points[index].visits] or [points[index]])
    for key in given:
        if all(_is_overridden(key, point) for point in points):
            found[key] = f"{key} has no effect, since the subjects file sets it for everyone."
        for rule in [*_RULES, *_rules_of_options(key)]:
            wearers = (wearer for index in range(len(points)) for wearer in own(index))
            if is_within(key, rule.keys.split()) and not any(map(rule.applies, wearers)):
                found.setdefault(key, f"{key} has no effect unless {rule.unless}.")
    return found


def _is_overridden(key: str, point: Settings) -> bool:
    if not point.visits:
        return False
    if key == "data.source":
        return point.data.source == (point.data.subjects,)
    if key == "body.preset" and not point.body.is_personal:  # a person who is described takes the preset's place
        choosing = {f"body.{name}" for name in ("preset", "sample", *PERSONAL_KEYS)}
        return all(choosing & set(row.settings) for row in point.visits)
    return key in set_for_everyone(point.visits)


def _rules_of_options(key: str) -> list[_Rule]:
    group, _, rest = key.partition(".")
    name = rest.partition(".")[0].lower()

    def is_chosen(point: Settings) -> bool:
        return any(method.name == name for method in point.named_methods)

    return [_Rule(key, f"a method called {name} is chosen", is_chosen)] if group == "options" else []


def is_within(key: str, groups: Collection[str]) -> bool:
    """Whether the dotted `key` is one of `groups`, or lies inside one."""
    return any(f"{key}.".startswith(f"{group}.") for group in groups)
