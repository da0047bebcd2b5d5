"""A gallery on disk.

It keeps each person's ECG beside what was worked out from it, so that it outlives a change of weights or receiver. That
makes it health data: it is written readable by its owner alone.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....pipeline.beats.finding import Beats
from ....pipeline.ecg import Array, Ecg
from ....pipeline.identifiers.embedding import Cosine
from ....pipeline.progress import track
from ....pipeline.scoring.intervals import Rate
from ....pipeline.scoring.thresholds import Calibration
from ....pipeline.storage import load_arrays, save_arrays
from ....pipeline.verification import LEVELS, Verifier
from ....pipeline.weights import SHIPPED, find_weights, using_weights, weights_folder
from ...experiment.settings import Settings
from ...legacy import biometrics as version_1
from ..recordings import vectors_of
from .cosine import CosineGallery
from .gallery import Gallery, People
from .receivers import changed_code, record_of, recorded_settings
from .templates import DEFAULT_FALSE_ACCEPT_PCT, Template, cosine_identifier, embeddings_of

log = logging.getLogger("galvanic")
AnyGallery = Gallery | CosineGallery
_NO_VECTORS = np.empty((0, 0))


class Stored(NamedTuple):
    """A gallery file of any version, before its receiver is looked up."""

    path: Path
    arrays: Mapping[str, Array]
    metadata: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Stored":
        return cls(path, *load_arrays(path, "gallery"))

    @property
    def choices(self) -> dict[str, Any]:
        """The settings of its receiver that a migration keeps."""
        if self.metadata["version"] > 2:
            return dict(self.metadata["receiver"]["settings"])
        return {"receiver.false_accept_pct": self.metadata.get("false_accept_pct", DEFAULT_FALSE_ACCEPT_PCT)}

    def settings(self) -> Settings:
        record = self.metadata.get("receiver", {"settings": self.choices, "plugins": {}, "files": {}})
        return recorded_settings(record)

    def templates(self, *, others: bool = False) -> dict[str, list[Template]]:
        """As they were stored, and so valid only under the receiver and the weights that made them."""
        rates_hz = self.metadata.get("others_sample_rates_hz" if others else "sample_rates_hz", {})
        people: dict[str, list[Template]] = {}
        for index, (name, own) in enumerate(rates_hz.items()):
            person = f"other.{index}" if others else str(index)
            enrolled = len(own) - (0 if others else self.metadata.get("learned", {}).get(name, 0))
            people[name] = [self._template(person, n, rate_hz, n >= enrolled) for n, rate_hz in enumerate(own)]
        return people

    def _template(self, person: str, number: int, rate_hz: float, is_learned: bool) -> Template:
        arrays, key = self.arrays, f"{person}.{number}"
        vectors = arrays[f"{person}.vectors"][number] if f"{person}.vectors" in arrays else _NO_VECTORS
        beats = (
            Beats(Ecg(arrays[f"{key}.denoised"], rate_hz), arrays[f"{key}.peaks"]) if f"{key}.peaks" in arrays else None
        )
        return Template(Ecg(arrays[key], rate_hz), vectors, is_learned, beats)


@contextmanager
def opened(path: Path, *, to_change: bool = False) -> Iterator[AnyGallery]:
    """The gallery, with its own weights in use inside the block."""
    gallery = load_gallery(path, to_change=to_change)
    with using_weights(gallery.weights):
        yield gallery


def load_gallery(path: Path, *, to_change: bool = False) -> AnyGallery:
    """A gallery of version 1 gives the scores that it always gave, until it is loaded `to_change`."""
    stored = Stored.read(path)
    if stored.metadata["version"] > 2:
        return _gallery(stored)
    if stored.metadata["version"] == 2:
        return _second_version(stored)
    if to_change:
        log.warning("%s moves to the current network as it is changed, so a --threshold of yours needs review", path)
        return _embedded_afresh(stored)
    return _first_version(stored)


def refitted(stored: Stored, settings: Settings) -> Gallery:
    """A gallery with that receiver and the weights in use, from the stored ECG alone."""
    empty = Gallery(settings)

    def received(people: People) -> dict[str, list[Template]]:
        return {
            name: [
                replace(empty.template(each.ecg, f"a recording of {name}"), is_learned=each.is_learned) for each in own
            ]
            for name, own in track(people.items(), "enrolling afresh", len(people))
        }

    return Gallery(settings, received(stored.templates()), received(stored.templates(others=True)))


def save_gallery(path: Path, gallery: AnyGallery) -> None:
    arrays, rates_hz = _flattened(gallery.people, "")
    learned = {name: sum(template.is_learned for template in own) for name, own in gallery.people.items()}
    metadata: dict[str, Any] = {"sample_rates_hz": rates_hz, "learned": learned}
    if isinstance(gallery, Gallery):
        others, metadata["others_sample_rates_hz"] = _flattened(gallery.others, "other.")
        arrays |= others | _verifier_arrays(gallery.verifier)
        metadata["receiver"] = record_of(gallery.settings)
    else:
        found = gallery.calibration
        arrays |= {f"other.{index}": vectors for index, vectors in enumerate(gallery.others)}
        metadata |= {
            "version": 2,
            "weights": _cosine_weights(),
            "others": len(gallery.others),
            "false_accept_pct": gallery.false_accept_pct,
            "calibration": found and found._replace(centre=np.asarray(found.centre).tolist())._asdict(),
        }
    save_arrays(path, "gallery", arrays, metadata, private=True)


def _flattened(people: People, prefix: str) -> tuple[dict[str, Array], dict[str, list[float]]]:
    arrays = {}
    for index, own in enumerate(people.values()):
        arrays[f"{prefix}{index}.vectors"] = embeddings_of(own)
        for number, template in enumerate(own):
            arrays[key := f"{prefix}{index}.{number}"] = template.ecg.samples
            if template.beats:
                arrays |= {f"{key}.denoised": template.beats.ecg.samples, f"{key}.peaks": template.beats.times_s}
    return arrays, {name: [template.ecg.sample_rate_hz for template in own] for name, own in people.items()}


def _verifier_arrays(verifier: Verifier) -> dict[str, Array]:
    found = verifier.calibration
    return {f"model.{name}": array for name, array in verifier.model.items()} | {
        "median_beats": verifier.median_beats,
        "thresholds": np.array([found.threshold, *(verifier.levels[name] for name in LEVELS)]),
        "false_accepts_pct": np.array([found.measured, found.on_background]),
        "background_share": np.array(found.background_share),
    }


def _stored_verifier(arrays: Mapping[str, Array], gallery: Gallery) -> Verifier:
    threshold, *levels = arrays["thresholds"].tolist()
    found = Calibration(threshold, gallery.settings.receiver.false_accept_pct, len(arrays["median_beats"]))
    found.measured, found.on_background = (Rate(*row) for row in arrays["false_accepts_pct"].tolist())
    found.background_share = float(arrays["background_share"])
    model = {name.removeprefix("model."): array for name, array in arrays.items() if name.startswith("model.")}
    return Verifier(gallery.receiver, model, arrays["median_beats"], found, dict(zip(LEVELS, levels, strict=True)))


def _gallery(stored: Stored) -> Gallery:
    record, settings = stored.metadata["receiver"], stored.settings()
    weights = _weights_of(stored, lambda: record_of(settings)["weights"] == record["weights"])
    changed = changed_code(record, settings)
    with using_weights(weights):
        if weights is None or changed:
            log.warning(
                "%s changed since %s was made, so it is fitted again from its ECG. galvanic migrate stores the result",
                " and ".join(changed + ["the weights"] * (weights is None)),
                stored.path,
            )
            return refitted(stored, settings)
        gallery = Gallery(settings, stored.templates(), stored.templates(others=True))
        vars(gallery)["verifier"] = _stored_verifier(stored.arrays, gallery)  # so that it is not fitted again
        return gallery


def _second_version(stored: Stored) -> CosineGallery:
    metadata = stored.metadata
    weights = _weights_of(stored, lambda: metadata["weights"] == _cosine_weights())
    if weights is None:
        return _embedded_afresh(stored, is_stale=True)
    others = [stored.arrays[f"other.{index}"] for index in range(metadata["others"])]
    found = metadata["calibration"] and Calibration(**metadata["calibration"])
    found = found and found._replace(centre=np.array(found.centre))
    with using_weights(weights):
        return CosineGallery(stored.templates(), others, found, metadata["false_accept_pct"])


def _first_version(stored: Stored) -> CosineGallery:
    weights = _weights_of(stored, lambda: version_1.gallery_templates(stored.arrays, stored.metadata) is not None)
    if weights is None:
        return _embedded_afresh(stored, is_stale=True)
    pairs = zip(stored.templates().items(), stored.arrays["templates"][:, None], strict=True)
    people = {name: [Template(own[0].ecg, vectors)] for (name, own), vectors in pairs}
    return CosineGallery(people, identifier=Cosine(version_1.EMBEDDER), weights=weights)


def _embedded_afresh(stored: Stored, *, is_stale: bool = False) -> CosineGallery:
    if is_stale:
        lost = ", without the others that it was calibrated on. Run galvanic calibrate again" * bool(
            stored.metadata.get("others")
        )
        log.warning("%s was made with other weights, so it is embedded again from its ECG%s", stored.path, lost)
    people = {
        name: [replace(template, vectors=vectors_of(template.ecg, cosine_identifier())) for template in own]
        for name, own in stored.templates().items()
    }
    return CosineGallery(people, false_accept_pct=stored.choices["receiver.false_accept_pct"]).calibrated()


def _weights_of(stored: Stored, made_it: Callable[[], bool]) -> Path | None:
    weights = find_weights(made_it)
    if weights not in (None, weights_folder()):
        log.warning(
            "%s was made with %s, and keeps to them. galvanic migrate moves it to GALVANIC_WEIGHTS",
            stored.path,
            "the shipped weights" if weights == SHIPPED else f"the weights in {weights}",
        )
    return weights


def _cosine_weights() -> str:
    return cosine_identifier().embedder.fingerprint("unet", "embedding", "population")
