"""A gallery on disk.

It keeps each person's ECG beside their vectors, so that it outlives a change of weights. That makes it health data:
it is written readable by its owner alone.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....pipeline.ecg import Array, Ecg
from ....pipeline.identifiers.embedding import Cosine
from ....pipeline.storage import load_arrays, save_arrays
from ...legacy import biometrics as version_1
from ..recordings import vectors_of
from .cosine import Calibration, Gallery, Template, current_identifier

log = logging.getLogger("galvanic")


def load_gallery(path: Path, *, to_change: bool = False) -> Gallery:
    """A gallery of version 1 gives the scores that it always gave, until it is loaded `to_change`."""
    arrays, metadata = load_arrays(path, "gallery")
    recordings = {
        name: [Ecg(arrays[f"{index}.{number}"], rate_hz) for number, rate_hz in enumerate(rates_hz)]
        for index, (name, rates_hz) in enumerate(metadata["sample_rates_hz"].items())
    }
    if metadata["version"] > 1:
        return _gallery(path, recordings, arrays, metadata)
    if not to_change and (templates := version_1.gallery_templates(arrays, metadata)) is not None:
        people = {
            name: [Template(ecgs[0], own)] for (name, ecgs), own in zip(recordings.items(), templates, strict=True)
        }
        return Gallery(people, identifier=Cosine(version_1.EMBEDDER))
    if to_change:
        log.warning("%s moves to the current network as it is changed, so a --threshold of yours needs review", path)
    return _gallery(path, recordings, {}, {})


def save_gallery(path: Path, gallery: Gallery) -> None:
    arrays = {f"other.{index}": vectors for index, vectors in enumerate(gallery.others)}
    for index, own in enumerate(gallery.people.values()):
        arrays |= {f"{index}.{number}": template.ecg.samples for number, template in enumerate(own)}
        arrays[f"{index}.vectors"] = np.array([template.vectors for template in own])
    found = gallery.calibration
    metadata = {
        "weights": weights_version(gallery.identifier),
        "sample_rates_hz": {name: [s.ecg.sample_rate_hz for s in own] for name, own in gallery.people.items()},
        "learned": {name: sum(template.is_learned for template in own) for name, own in gallery.people.items()},
        "others": len(gallery.others),
        "false_accept_pct": gallery.false_accept_pct,
        "calibration": found and found._replace(centre=np.asarray(found.centre).tolist())._asdict(),
    }
    save_arrays(path, "gallery", arrays, metadata, private=True)


def _gallery(
    path: Path, recordings: Mapping[str, list[Ecg]], arrays: Mapping[str, Array], metadata: Mapping[str, Any]
) -> Gallery:
    identifier, people = current_identifier(), {}
    is_current = metadata.get("weights") == weights_version(identifier)
    for index, (name, ecgs) in enumerate(recordings.items()):
        vectors = arrays[f"{index}.vectors"] if is_current else [vectors_of(ecg, identifier) for ecg in ecgs]
        enrolled = len(ecgs) - metadata.get("learned", {}).get(name, 0)
        people[name] = [Template(ecg, vectors[number], number >= enrolled) for number, ecg in enumerate(ecgs)]
    rate_pct = metadata.get("false_accept_pct", Gallery.false_accept_pct)
    if is_current:
        others = [arrays[f"other.{index}"] for index in range(metadata["others"])]
        found = metadata["calibration"] and Calibration(**metadata["calibration"])
        return Gallery(people, others, found and found._replace(centre=np.array(found.centre)), rate_pct)
    if metadata.get("others"):
        log.warning("%s was calibrated on other people under other weights. Run galvanic calibrate again", path)
    return Gallery(people, false_accept_pct=rate_pct).calibrated()


def weights_version(identifier: Cosine) -> str:
    return identifier.embedder.fingerprint("unet", "embedding", "population")
