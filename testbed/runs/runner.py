"""The main job: run an experiment's points into a run folder."""

import contextlib
import logging
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...pipeline.data.databases import DATABASES
from ...pipeline.progress import spoken_time
from ..experiment.examples import example_file
from ..experiment.seeds import digest
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..point.cache import code_version
from ..point.inputs import Loader
from ..results.report import build_report
from ..results.run import Run
from ..transport.backend import Media, Prepared
from ..transport.choice import choose_media, wait_for_enter
from .folder import RunFolder, as_begun
from .searching import searched
from .tasks import Job, Outcome, Task
from .workers import Request, by_data

if TYPE_CHECKING:
    from ...instruments import BenchFile
    from ...instruments.measure.prompts import Ask

log = logging.getLogger("galvanic")
_STEPS_FOR_AN_END = 6  # a search takes about twelve
PathLike = str | os.PathLike[str]


def run(
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    bench: "PathLike | BenchFile | None" = None,
    person_confirmed: bool = False,
    ask: "Ask" = wait_for_enter,
    replay: PathLike | None = None,
) -> Run:
    """Run a settings file, or a mapping like one, with `changes` by dotted key. The same call resumes it.

    It takes `jobs` cores, or by default those that the process is allowed and the work can use. With `bench`,
    instruments are the medium, and `ask` tells the operator when to move the electrodes. With `replay`, the
    captures of that run folder are. Bad input raises ValueError before any point is started.
    """
    media = choose_media(bench, replay, person_confirmed, ask)
    request = Request(jobs, scheduler, media.reach)
    experiment = media.experiment(settings, as_begun(replay or out, settings) | dict(changes or {}))
    _warn_of_unused(experiment)
    points = [point.settings for point in experiment.points]
    extremes = [experiment.extremes(place) for place in range(len(points))]
    every_setting = [settings for own in extremes for settings in own]
    hashes = {name: value for settings in every_setting for name, value in media.hashes_of(settings).items()}
    path = _folder_for(experiment, hashes, media, out)
    folder = RunFolder(path, experiment, hashes)

    # Reading each point's inputs is what finds the faults in them, and no folder is made until that is done.
    pending = folder.pending()
    samples = sum(
        media.inputs(end).split.probe_samples for place in by_data(points, pending) for end in extremes[place]
    )
    with (
        request.workers(points, pending, samples * (_STEPS_FOR_AN_END if experiment.search else 1)) as workers,
        folder.locked(),  # first, since connecting resets instruments that another run may be using
        media.connected(path, every_setting) as facts,
    ):
        folder.set_medium(facts)
        still_pending = set(folder.pending())
        order = [place for place in workers.order if place in still_pending]
        media.plan(Prepared(end, media.inputs(end)) for place in order for end in extremes[place])
        folder.start()
        job = Job(uuid.uuid4().hex, media.open_passage, media.fatal)

        def evaluate(wanted: Mapping[int, Settings]) -> Iterator[Outcome]:
            return workers.compute((Task(place, each, media.inputs(each)) for place, each in wanted.items()), job)

        if experiment.search:
            outcomes = searched(experiment, order, folder, evaluate, workers.width)
        else:
            outcomes = evaluate({place: points[place] for place in order})
        _save_all(folder, experiment, outcomes, len(order))
        if not (path / "report.html").exists():
            build_report(path)
    return folder.run


def demo(out: PathLike | None = None) -> Run:
    """The least current that a child, an average body and an adult need. It takes no data and no network."""
    return run(example_file("demo"), out=out)


def plan(settings: Source = None, changes: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
    """Check every point as `run` would, and give the swept values of each. No ECG is read or downloaded."""
    experiment, loader = load_experiment(settings, changes), Loader()
    _warn_of_unused(experiment)
    points = experiment.points
    for point in points:
        loader.check(point.settings)
    return [point.swept for point in points]


def _warn_of_unused(experiment: Experiment) -> None:
    for sentence in experiment.unused:
        log.warning("%s", sentence)


def _folder_for(experiment: Experiment, hashes: Mapping[str, str], media: Media, out: PathLike | None) -> Path:
    has_own_methods = any(point.settings.has_own_methods for point in experiment.points)
    code = uuid.uuid4().hex if has_own_methods else code_version()
    path = Path(out or f"runs/{experiment.name}-{digest(experiment.document(), hashes, code, media.identity)[:8]}")
    for name in hashes:
        if name not in DATABASES and path.resolve().is_relative_to(Path(name).resolve()):
            raise ValueError(f"{path} lies inside {name}, where it would be read as data. Choose an --out elsewhere.")
    return path


def _save_all(folder: RunFolder, experiment: Experiment, outcomes: Iterator[Outcome], count: int) -> None:
    total = len(experiment.points)
    started = time.monotonic()
    searching = f", each a search of {experiment.search.key} in about 12 steps" if experiment.search else ""
    log.info("%d of %d points to run%s, into %s", count, total, searching, folder.path)
    try:
        for done, outcome in enumerate(outcomes, 1):
            folder.save(outcome.place, outcome.result)
            state = "failed" if "error" in outcome.result else "done"
            left_s = (time.monotonic() - started) * (count / done - 1)
            left = f", about {spoken_time(left_s)} left" if done < count else ""
            log.info("point %d of %d %s%s", total - count + done, total, state, left)
    except BaseException:
        with contextlib.suppress(OSError):  # it must not hide what stopped the run
            folder.write_table()
        raise
    folder.write_table()
