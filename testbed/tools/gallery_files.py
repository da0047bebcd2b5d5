"""A gallery on disk.

It keeps each person's ECG beside their vectors, so that it outlives a change of weights. That makes it health data:
it is written readable by its owner alone.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.ecg import Array, Ecg
from ...pipeline.identifiers.embedding import FIRST_EMBEDDER, current_embedder
from ...pipeline.storage import load_arrays, save_arrays
from .recordings import vectors_of, weights_version
from .templates import Calibration, Gallery, Sample

log = logging.getLogger("galvanic")


def load_gallery(path: Path, *, to_change: bool = False) -> Gallery:
    """One of version 1 gives the scores that it always gave, until it is changed."""
    arrays, facts = load_arrays(path, "gallery")
    recordings = {
        name: [Ecg(arrays[f"{index}.{number}"], rate_hz) for number, rate_hz in enumerate(rates_hz)]
        for index, (name, rates_hz) in enumerate(facts["sample_rates_hz"].items())
    }
    if facts["version"] > 1:
        return _gallery(path, recordings, arrays, facts)
    if not to_change and facts["weights"] == weights_version(FIRST_EMBEDDER):
        templates = zip(recordings.items(), arrays["templates"], strict=True)
        people = {name: [Sample(ecgs[0], template[None])] for (name, ecgs), template in templates}
        return Gallery(people, embedder=FIRST_EMBEDDER)
    if to_change:
        log.warning("%s moves to the current network as it is changed, so a --threshold of yours needs review", path)
    return _gallery(path, recordings, {}, {})


def save_gallery(path: Path, gallery: Gallery) -> None:
    arrays = {f"other.{index}": vectors for index, vectors in enumerate(gallery.others)}
    for index, own in enumerate(gallery.people.values()):
        arrays |= {f"{index}.{number}": sample.ecg.samples for number, sample in enumerate(own)}
        arrays[f"{index}.vectors"] = np.array([sample.vectors for sample in own])
    found = gallery.calibration
    facts = {
        "weights": weights_version(gallery.embedder),
        "sample_rates_hz": {name: [s.ecg.sample_rate_hz for s in own] for name, own in gallery.people.items()},
        "learned": {name: sum(sample.is_learned for sample in own) for name, own in gallery.people.items()},
        "others": len(gallery.others),
        "false_accept_pct": gallery.false_accept_pct,
        "calibration": found and found._replace(centre=np.asarray(found.centre).tolist())._asdict(),
    }
    save_arrays(path, "gallery", arrays, facts, private=True)


def _gallery(
    path: Path, recordings: Mapping[str, list[Ecg]], arrays: Mapping[str, Array], facts: Mapping[str, Any]
) -> Gallery:
    embedder, people = current_embedder(), {}
    is_current = facts.get("weights") == weights_version(embedder)
    for index, (name, ecgs) in enumerate(recordings.items()):
        vectors = arrays[f"{index}.vectors"] if is_current else [vectors_of(ecg, embedder) for ecg in ecgs]
        enrolled = len(ecgs) - facts.get("learned", {}).get(name, 0)
        people[name] = [Sample(ecg, vectors[number], number >= enrolled) for number, ecg in enumerate(ecgs)]
    rate_pct = facts.get("false_accept_pct", Gallery.false_accept_pct)
    if is_current:
        others = [arrays[f"other.{index}"] for index in range(facts["others"])]
        found = facts["calibration"] and Calibration(**facts["calibration"])
        return Gallery(people, others, found and found._replace(centre=np.array(found.centre)), rate_pct)
    if facts.get("others"):
        log.warning("%s was calibrated on other people under other weights. Run galvanic calibrate again", path)
    return Gallery(people, false_accept_pct=rate_pct).calibrated()
