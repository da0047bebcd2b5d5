"""Enrol, verify and identify people from single recordings, with the receiver and the threshold of a run."""

import dataclasses
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....pipeline.ecg import Ecg
from ....pipeline.progress import track
from ....pipeline.scoring.thresholds import Calibration
from ....pipeline.storage import locked
from ....pipeline.weights import using_weights
from ...experiment.sweeps import Source
from ...files import ReadOptions, read_folder
from ...files.errors import FLAGS
from ...plugins.loading import Plugins, using_plugins
from ..recordings import EcgSource, NoHeartbeat, PathLike, named_ecg, usable_ecg
from .files import AnyGallery, Stored, load_gallery, opened, refitted, save_gallery
from .gallery import Gallery
from .receivers import contradictions, settings_over
from .sending import Route, route_for
from .templates import DEFAULT_FALSE_ACCEPT_PCT, Match, Template, enrolled_of, is_among, polarity_aligned

if TYPE_CHECKING:
    from ...transport.devices import BenchSource

log = logging.getLogger("galvanic")
_LOWEST_PCT, _HIGHEST_PCT = 0.001, 50
_MOST_RECORDINGS = 4  # of each person in a background cohort


def enroll(
    gallery: PathLike,
    name: str,
    *recordings: EcgSource,
    options: ReadOptions | None = None,
    replace: bool = False,
    add: bool = False,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    plugins: Plugins = None,
) -> list[str]:
    """Add a person to a gallery file, which is made if it is missing. Returns everyone's names.

    With `add`, the recordings join those that the person has, as from another day. `settings` and `changes` choose the
    `[receiver]`, the `[options]` and the seed of a new gallery, which by default are those of a run.
    """
    path = Path(gallery)
    if not name.strip() or not name.isprintable() or not recordings:
        raise ValueError("enrolling takes a printable name and at least one recording. Give both.")
    if add and replace:
        raise ValueError("--add keeps a person's recordings and --replace drops them. Pass one of the two.")
    with using_plugins(plugins):
        ecgs = [named_ecg(source, options) for source in recordings]
        with locked(path):
            known = _to_enrol_in(path, settings, changes)
            if name in known.people and not (replace or add):
                raise ValueError(
                    f"{name} is already in {path}. Pass --add for another day's recording, or --replace to start anew."
                )
            before = templates_of(known, name, path) if add else []
            with using_weights(known.weights):
                enrolled = enrolled_of(before)
                for template in (known.template(*ecg) for ecg in ecgs):
                    template = polarity_aligned(template, enrolled)
                    enrolled += [] if is_among(template, enrolled) else [template]
                if add and not all(_match_of(name, known.matches(*ecg)).accepted for ecg in ecgs):
                    log.warning(
                        "what was added would not have passed as %s. If it is someone else's, use --replace", name
                    )
                known = known.with_person(name, enrolled + [template for template in before if template.is_learned])
                save_gallery(path, known)
                log.info("%s", known.promise)
    return list(known.people)


def identify(
    gallery: PathLike,
    recording: EcgSource,
    *,
    options: ReadOptions | None = None,
    threshold: float | None = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    bench: "BenchSource | None" = None,
    person_confirmed: bool = False,
    plugins: Plugins = None,
) -> list[Match]:
    """A match with each enrolled person, the best first. If even that is not accepted, it is a stranger.

    It takes the same arguments as `verify`.
    """
    with using_plugins(plugins):
        known = load_gallery(Path(gallery))
        route = route_for(known, settings, changes, bench, person_confirmed)
        return _matches(known, *named_ecg(recording, options), route, threshold)[0]


def verify(
    gallery: PathLike,
    name: str,
    recording: EcgSource,
    *,
    options: ReadOptions | None = None,
    threshold: float | None = None,
    update: bool = False,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    bench: "BenchSource | None" = None,
    person_confirmed: bool = False,
    plugins: Plugins = None,
) -> Match:
    """Whether a recording is of the person that it is claimed to be.

    With `settings`, `changes` or a `bench`, it passes through the body first, and is rejected if no heartbeat arrives.
    With `update`, a recording that matches confidently joins the person's template. A `threshold` is a cosine between
    whole recordings, whatever the gallery's identifier is, and so is the score that comes back with it.
    """
    path = Path(gallery)
    with using_plugins(plugins):
        known = load_gallery(path)
        templates_of(known, name, path)
        route = route_for(known, settings, changes, bench, person_confirmed)
        ecg, label = named_ecg(recording, options)
        matches, received = _matches(known, ecg, label, route, threshold)
        match = _match_of(name, matches)
        if not (update and match.accepted):
            return match
        with locked(path), opened(path, to_change=True) as known:
            if learned := known.updated_with(name, known.template(received, label), threshold):
                save_gallery(path, learned)
    return dataclasses.replace(match, updated=bool(learned))


def forget_updates(gallery: PathLike, name: str, *, plugins: Plugins = None) -> int:
    """Take a person's template back to their enrolled recordings. Returns how many others were dropped."""
    path = Path(gallery)
    with using_plugins(plugins), locked(path), opened(path) as known:
        templates = templates_of(known, name, path)
        if dropped := len(templates) - len(enrolled_of(templates)):
            save_gallery(path, known.with_person(name, enrolled_of(templates)))
    return dropped


def calibrate(
    gallery: PathLike,
    others: PathLike | None = None,
    *,
    false_accept_pct: float | None = None,
    options: ReadOptions | None = None,
    plugins: Plugins = None,
) -> Calibration:
    """Set the gallery's threshold for that false accept rate, and keep it so as more people are enrolled.

    `others` is a folder with a background cohort, recorded with the same kind of device. They are enrolled too, but
    never named, and so take the place of the shipped cohort. Without a rate, the gallery keeps its own.
    """
    path = Path(gallery)
    if false_accept_pct is not None and not _LOWEST_PCT <= false_accept_pct <= _HIGHEST_PCT:
        raise ValueError(
            f"{false_accept_pct:g} % of false accepts is out of range. Give {_LOWEST_PCT} to {_HIGHEST_PCT}."
        )
    Stored.read(path)  # before a lock is left beside a path that is mistyped
    with using_plugins(plugins), locked(path), opened(path, to_change=True) as known:
        kept_pct = (
            known.choices["receiver.false_accept_pct"] if isinstance(known, Gallery) else DEFAULT_FALSE_ACCEPT_PCT
        )
        cohort = None if others is None else _background_cohort(Path(others), known, options)
        known = known.with_rate(false_accept_pct or kept_pct, cohort)
        save_gallery(path, known)
        log.info("%s", known.promise)
    assert known.calibration
    return known.calibration


def migrate(
    gallery: PathLike,
    *,
    out: PathLike | None = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    plugins: Plugins = None,
) -> Calibration:
    """Enrol everyone afresh from the ECG that the gallery holds, under the weights and plug-ins that are in use.

    A gallery of an earlier version gets a run's receiver, and a current one keeps its own. `settings` and `changes`
    choose another. The result replaces the gallery, unless `out` names a new file for it.
    """
    path, target = Path(gallery), Path(out or gallery)
    Stored.read(path)
    with using_plugins(plugins), locked(target):
        if target.exists() and not target.samefile(path):
            raise ValueError(f"{target} exists. Choose another --out, or delete it.")
        stored = Stored.read(path)
        point = settings_over(stored.choices, settings, changes) if settings or changes else stored.settings()
        known = refitted(stored, point)
        save_gallery(target, known)
    if stored.metadata.get("others"):
        log.warning("%s held no ECG of the others that it was calibrated on. Run galvanic calibrate --others", path)
    log.info("%s", known.promise)
    return known.calibration


def templates_of(known: AnyGallery, name: str, path: Path) -> list[Template]:
    if name not in known.people:
        choice = f", or choose from {', '.join(sorted(known.people)[:20])}" if known.people else ""
        raise ValueError(f"{name} is not in {path}. Enrol them{choice}.")
    return list(known.people[name])


def _to_enrol_in(path: Path, settings: Source, changes: Mapping[str, Any] | None) -> AnyGallery:
    if not path.exists():
        return Gallery(settings_over({}, settings, changes))
    known = load_gallery(path, to_change=True)
    if settings or changes:
        point = settings_over(known.choices, settings, changes)
        if sentence := contradictions(point, known.choices, with_seed=True):
            raise ValueError(f"{sentence}.")
    return known


def _matches(
    known: AnyGallery, ecg: Ecg, label: str, route: Route | None, threshold: float | None
) -> tuple[list[Match], Ecg]:
    """The matches, and the ECG that they are of."""
    with using_weights(known.weights):
        threshold = _checked_threshold(known, threshold)
    if route:
        if route.contradiction:
            raise ValueError(f"{route.contradiction}.")
        usable_ecg(ecg, name=label)  # a recording without a heartbeat is bad input, and not a poor link
        ecg, label = route.send(ecg), f"what arrived of {label}"
    with using_weights(known.weights):
        try:
            return known.matches(ecg, label, threshold), ecg
        except NoHeartbeat as error:
            if not route:
                raise
            log.warning("%s", error.finding)
            return [
                Match(name, -math.inf, known.threshold if threshold is None else threshold) for name in known.people
            ], ecg


def _checked_threshold(known: AnyGallery, threshold: float | None) -> float | None:
    """None for the gallery's own, which a caller may pass back as `calibrate` or a `Match` gave it."""
    if threshold is None or (isinstance(known, Gallery) and threshold == known.threshold):
        log.info("%s", known.promise)
        return None
    if not -1 <= threshold <= 1:
        raise ValueError(f"the threshold is a cosine, so {threshold:g} is not possible. Give one from -1 to 1.")
    if isinstance(known, Gallery):
        log.warning(
            "a threshold that you pass is a cosine between whole recordings, which is not the scale of the gallery's "
            "own threshold of %.3f. To move that one, run galvanic calibrate --false-accept-pct",
            known.threshold,
        )
    return threshold


def _match_of(name: str, matches: list[Match]) -> Match:
    return next(match for match in matches if match.name == name)


def _background_cohort(folder: Path, known: AnyGallery, options: ReadOptions | None) -> dict[str, list[Template]]:
    """Each person in the folder, but for the enrolled, who would count as their own impostors."""
    recordings = read_folder(folder, options or ReadOptions(), wording=FLAGS)
    people: dict[str, list[Template]] = {}
    for recording in track(recordings, "calibrating", len(recordings)):
        own = people.get(recording.person, [])
        if {recording.person, recording.person.rpartition("/")[2]} & {*known.people} or len(own) >= _MOST_RECORDINGS:
            continue
        try:
            people[recording.person] = [*own, known.template(recording.ecg, "it")]
        except NoHeartbeat as error:
            log.warning("%s is left out: %s", recording.name, error)
    return people
