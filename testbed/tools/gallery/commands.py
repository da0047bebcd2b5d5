"""Enrol, verify and identify people from single recordings, with no training."""

import dataclasses
import logging
from pathlib import Path

import numpy as np

from ....pipeline.ecg import Array, Ecg
from ....pipeline.identifiers.embedding import Cosine
from ....pipeline.progress import track
from ....pipeline.scoring.open_set import people_needed
from ....pipeline.storage import locked
from ...files import ReadOptions, read_folder
from ...files.errors import FLAGS
from ..recordings import EcgSource, PathLike, usable_ecg, vectors_of
from .cosine import (
    DEFAULT_FALSE_ACCEPT_PCT,
    Calibration,
    Gallery,
    Match,
    Template,
    current_identifier,
    is_among,
    polarity_aligned,
)
from .files import load_gallery, save_gallery

log = logging.getLogger("galvanic")
_LOWEST_PCT, _HIGHEST_PCT = 0.001, 50
_MOST_RECORDINGS = 4  # of each person who only calibrates


def enroll(
    gallery: PathLike,
    name: str,
    *recordings: EcgSource,
    options: ReadOptions | None = None,
    replace: bool = False,
    add: bool = False,
) -> list[str]:
    """Add a person to a gallery file, which is made if it is missing. Returns everyone's names.

    With `add`, the recordings join those that the person has, as from another day.
    """
    path = Path(gallery)
    if not name.strip() or not name.isprintable() or not recordings:
        raise ValueError("enrolling takes a printable name and at least one recording. Give both.")
    if add and replace:
        raise ValueError("--add keeps a person's recordings and --replace drops them. Pass one of the two.")
    new = [_template(source, options, current_identifier()) for source in recordings]
    with locked(path):
        known = load_gallery(path, to_change=True) if path.exists() else Gallery()
        if name in known.people and not (replace or add):
            raise ValueError(
                f"{name} is already in {path}. Pass --add for another day's recording, or --replace to start afresh."
            )
        before = _templates_of(known, name, path) if add else []
        enrolled = [template for template in before if not template.is_learned]
        for template in new:
            template = polarity_aligned(template, enrolled) if enrolled else template
            enrolled += [] if is_among(template, enrolled) else [template]
        if add and not all(_match(known, name, template).accepted for template in new):
            log.warning("what was added would not have passed as %s. If it is someone else's, use --replace", name)
        known = known.with_person(name, enrolled + [template for template in before if template.is_learned])
        save_gallery(path, known.calibrated())
    return list(known.people)


def identify(
    gallery: PathLike, recording: EcgSource, *, options: ReadOptions | None = None, threshold: float | None = None
) -> list[Match]:
    """A match with each enrolled person, the best first. If even that is not accepted, it is a stranger."""
    _check_threshold(threshold)
    known = load_gallery(Path(gallery))
    probe = _template(recording, options, known.identifier)
    _log_threshold(known, threshold)
    return known.matches(probe.vectors, threshold)


def verify(
    gallery: PathLike,
    name: str,
    recording: EcgSource,
    *,
    options: ReadOptions | None = None,
    threshold: float | None = None,
    update: bool = False,
) -> Match:
    """Whether a recording is of the person that it is claimed to be.

    With `update`, a recording that matches confidently joins the person's template.
    """
    _check_threshold(threshold)
    path = Path(gallery)
    known = load_gallery(path)
    _templates_of(known, name, path)
    probe = _template(recording, options, known.identifier)
    _log_threshold(known, threshold)
    match = _match(known, name, probe, threshold)
    if not (update and match.accepted):
        return match
    with locked(path):
        known = load_gallery(path, to_change=True)
        learned = known.updated_with(
            name, Template(probe.ecg, vectors_of(probe.ecg, known.identifier)), threshold or -1
        )
        if learned:
            save_gallery(path, learned.calibrated())
    return dataclasses.replace(match, updated=bool(learned))


def enrolled_ecg(gallery: PathLike, name: str) -> list[Ecg]:
    path = Path(gallery)
    return [template.ecg for template in _templates_of(load_gallery(path), name, path)]


def forget_updates(gallery: PathLike, name: str) -> int:
    """Take a person's template back to their enrolled recordings. Returns how many others were dropped."""
    path = Path(gallery)
    with locked(path):
        known = load_gallery(path)
        templates = _templates_of(known, name, path)
        enrolled = [template for template in templates if not template.is_learned]
        if len(enrolled) < len(templates):
            save_gallery(path, known.with_person(name, enrolled).calibrated())
    return len(templates) - len(enrolled)


def calibrate(
    gallery: PathLike,
    others: PathLike | None = None,
    *,
    false_accept_pct: float = DEFAULT_FALSE_ACCEPT_PCT,
    options: ReadOptions | None = None,
) -> Calibration:
    """Set the gallery's threshold for at most that false accept rate, and keep it so as more people are enrolled.

    It is set on the enrolled, and on `others`: a folder with a background cohort, recorded with the same kind of
    device.
    """
    path = Path(gallery)
    if not _LOWEST_PCT <= false_accept_pct <= _HIGHEST_PCT:
        raise ValueError(
            f"{false_accept_pct:g} % of false accepts is out of range. Give {_LOWEST_PCT} to {_HIGHEST_PCT}."
        )
    names = set(load_gallery(path).people)
    cohort = None if others is None else _background_cohort(Path(others), names, options)
    with locked(path):
        known = load_gallery(path, to_change=True)
        cohort = list(known.others) if cohort is None else cohort
        known = dataclasses.replace(known, others=cohort, false_accept_pct=false_accept_pct).calibrated()
        if not known.calibration:
            raise ValueError(
                f"it takes {people_needed(false_accept_pct)} people to show {false_accept_pct:g} % of false accepts, "
                f"and there are {len(known.people) + len(cohort)}. Give a folder of more with --others, or allow more."
            )
        save_gallery(path, known)
    return known.calibration


def _background_cohort(folder: Path, enrolled: set[str], options: ReadOptions | None) -> list[Array]:
    """The embeddings of each person in the folder, but for the enrolled, who would count as their own impostors."""
    recordings, identifier = read_folder(folder, options or ReadOptions(), wording=FLAGS), current_identifier()
    people: dict[str, list[Array]] = {}
    for recording in track(recordings, "calibrating", len(recordings)):
        name = recording.person.rpartition("/")[2]
        if name in enrolled or len(people.get(recording.person, ())) >= _MOST_RECORDINGS:
            continue
        try:
            vectors = _template(recording.ecg, None, identifier).vectors
        except ValueError as error:
            log.warning("%s is left out: %s", recording.name, error)
        else:
            people.setdefault(recording.person, []).append(vectors)
    return [np.array(own) for own in people.values()]


def _template(source: EcgSource, options: ReadOptions | None, identifier: Cosine) -> Template:
    ecg = usable_ecg(source, options)
    return Template(ecg, vectors_of(ecg, identifier))


def _templates_of(known: Gallery, name: str, path: Path) -> list[Template]:
    if name not in known.people:
        choice = f", or choose from {', '.join(sorted(known.people)[:20])}" if known.people else ""
        raise ValueError(f"{name} is not in {path}. Enrol them{choice}.")
    return list(known.people[name])


def _match(known: Gallery, name: str, probe: Template, threshold: float | None = None) -> Match:
    return next(match for match in known.matches(probe.vectors, threshold) if match.name == name)


def _check_threshold(threshold: float | None) -> None:
    if threshold is not None and not -1 <= threshold <= 1:
        raise ValueError(f"the threshold is a cosine, so {threshold:g} is not possible. Give one from -1 to 1.")


def _log_threshold(known: Gallery, threshold: float | None) -> None:
    if threshold is not None:
        return
    if found := known.calibration:
        log.info("the threshold lets in at most %g %% of strangers, by %d people", found.false_accept_pct, found.people)
    else:
        log.info("the threshold is the shipped one. For a known share of false accepts, run galvanic calibrate")
