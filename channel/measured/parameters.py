"""What a fit may vary, and the channel that results when each parameter is moved by a factor."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np

from ..anatomy.body import LAYER_SIZES, MATERIALS, SEGMENTS, Body, Segment
from ..anatomy.tissues import EPSILON_0, TissueRow, TissueTable
from ..solver.models import HIGHEST_HZ, LOWEST_HZ, Channel
from ..terminals import ENDS

FAT = "body.fat_scale"
_TISSUES = ("tissues.skin", "tissues.fat", "tissues.muscle")  # each a factor on that layer's admittivity
_TABULATED_HZ = np.geomspace(LOWEST_HZ, HIGHEST_HZ, 57)
_SIZES = [name for name in Segment.model_fields if name != "shape"]
_PAD_SIZES = ("contact_scale", "side_mm", "spacing_mm")
FITTABLE = (
    *(f"body.{segment}.{size}" for segment in SEGMENTS for size in _SIZES),
    "body.muscle_anisotropy",
    "body.tissues",
    FAT,
    *_TISSUES,
    *(f"electrodes.{end}{name}" for end in ("", "transmit.", "receive.") for name in _PAD_SIZES),
    "electrodes.transmit.turn_deg",
    "front_end.receive_imbalance_pf",
)


def is_shared(key: str) -> bool:
    """Whether everyone in a study has one value of it. Sizes and pads are each person's own."""
    return key in (*_TISSUES, "body.tissues", "body.muscle_anisotropy") or key.startswith("front_end.")


def moved(start: Channel, factors: Mapping[str, float]) -> Channel:
    plain = {key: first_value(start, key) * factor for key, factor in factors.items() if key not in (FAT, *_TISSUES)}
    channel = start.changed(plain)
    if FAT in factors:
        fat_mm = [f"body.{segment}.fat_mm" for segment in SEGMENTS]
        channel = channel.changed({key: factors[FAT] * channel.value(key) for key in fat_mm})
    if layers := {key.removeprefix("tissues."): factors[key] for key in _TISSUES if key in factors}:
        rows = [
            row._replace(conductivity_s_per_m=factor * row.conductivity_s_per_m, permittivity=factor * row.permittivity)
            for row in _tissue_rows(channel.body)
            if (factor := layers.get(row.layer.removesuffix("_along"), 1.0))
        ]
        kept = channel.body.model_dump(include={"skin_tissue", "muscle_anisotropy"})
        kept = kept if isinstance(channel.body.tissue_set, TissueTable) else {}
        channel = channel.changed({"body": {"tissues": TissueTable(rows=tuple(rows)), **kept}})
    return channel


def _tissue_rows(body: Body) -> Sequence[TissueRow]:
    if isinstance(body.tissue_set, TissueTable):
        return body.tissue_set.rows
    return [
        TissueRow(layer, frequency_hz, value.real, value.imag / (2 * np.pi * frequency_hz * EPSILON_0))  # type: ignore[arg-type]
        for frequency_hz, values in zip(_TABULATED_HZ.tolist(), body.admittivities(_TABULATED_HZ).tolist(), strict=True)
        for layer, value in zip(MATERIALS, values, strict=True)
    ]


def check_parameters(start: Channel, keys: Sequence[str]) -> None:
    if start.model == "ideal":
        raise ValueError("the ideal model has no circuit to fit. Choose network or multipath.")
    if not keys:
        raise ValueError(f"no parameter was chosen. Choose from {', '.join(FITTABLE)}.")
    for key in keys:
        if key not in FITTABLE:
            raise ValueError(
                f"{key} cannot be fitted. Did you mean {difflib.get_close_matches(key, FITTABLE, 1, 0)[0]}?"
            )
        _check_has_effect(start, key, keys)
        if first_value(start, key) == 0:
            raise ValueError(f"{key} starts at 0, and the fit moves it by factors. Start it above 0.")


def first_value(start: Channel, key: str) -> float:
    """An end that has no value of its own starts from the shared one."""
    value = 1.0 if key in (FAT, *_TISSUES) else start.value(key)
    return start.electrodes.value(key.rpartition(".")[2]) if value is None else value


def _check_has_effect(start: Channel, key: str, keys: Sequence[str]) -> None:
    name = key.rpartition(".")[2]
    if name in _PAD_SIZES:
        own = {end: f"electrodes.{end}.{name}" for end in ENDS}
        in_force = [own[end] if own[end] in keys else start.electrodes.key(end, name) for end in ENDS]
        contacts = {pair.contact for pair, used in zip(start.electrodes.pairs, in_force, strict=True) if used == key}
        if not contacts:
            raise ValueError(f"{key} has no effect, since each end has its own. Vary {' or '.join(own.values())}.")
        if name == "contact_scale" and start.body.is_phantom and "dry" not in contacts:
            raise ValueError(f"{key} has no effect on a uniform phantom. Vary body.tissues, or a length or a radius.")
    if start.body.is_phantom and (name in (*LAYER_SIZES, "muscle_anisotropy") or key in (FAT, *_TISSUES)):
        raise ValueError(f"{key} has no effect on a uniform phantom. Vary body.tissues, or a length or a radius.")
    if key in _TISSUES and start.body.tissue_set == "gabriel":
        raise ValueError(
            f"{key} cannot be fitted with the gabriel tissues, which have circuits of their own. Use in-vivo."
        )
    if key == "body.tissues" and not start.body.is_phantom:
        raise ValueError("only a phantom's body.tissues can be fitted. Start it at a number of S/m, such as 0.5.")
