"""The main job: run an experiment's points into a run folder."""

import logging
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...pipeline.progress import Progress
from ..experiment.examples import example_file
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..plugins.loading import Plugins, bundle, using_plugins
from ..point.cache import weights_in_use
from ..point.inputs import Inputs, Loader
from ..results.report import build_report
from ..results.run import Run
from ..transport import choose_backend, wait_for_enter
from ..transport.backend import Backend
from .folder import RunFolder, as_begun
from .schedule import Schedule, usual_tasks
from .tasks import Job
from .workers import Request, by_data

if TYPE_CHECKING:
    from ...instruments.measure.prompts import Ask
    from ..transport.devices import BenchSource

log = logging.getLogger("galvanic")
PathLike = str | os.PathLike[str]


def run(
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    bench: "BenchSource | None" = None,
    person_confirmed: bool = False,
    ask: "Ask" = wait_for_enter,
    replay: PathLike | None = None,
    plugins: Plugins = None,
) -> Run:
    """Run a settings file, or a mapping like one, with `changes` by dotted key. The same call resumes it.

    It takes `jobs` cores, or by default those that the process is allowed and the work can use. With `bench`, a bench
    file or a device object, instruments are the medium, and `ask` tells the operator when to move the electrodes. With
    `replay`, the captures of that run folder are. `plugins` are loaded for the run.

    Bad input raises ValueError before any point is started.
    """
    with using_plugins(plugins):
        backend = choose_backend(bench, replay, person_confirmed, ask)
        request = Request(jobs, scheduler, backend.reach)
        experiment = backend.experiment(settings, as_begun(replay or out, settings) | dict(changes or {}))
        _check(experiment)
        return _carry_out(experiment, backend, request, out)


def _carry_out(experiment: Experiment, backend: Backend, request: Request, out: PathLike | None) -> Run:
    points = [point.settings for point in experiment.points]
    hashes = {name: value for each in experiment.every_setting for name, value in backend.hashes_of(each).items()}
    folder = RunFolder(out, experiment, hashes, backend.identity)

    def inputs_of(indices: list[int]) -> Iterator[tuple[Settings, Inputs]]:
        return ((end, backend.inputs(end)) for index in indices for end in experiment.extremes(index))

    # Reading each point's inputs is what finds the faults in them, and no folder is made until that is done.
    pending = folder.pending()
    samples = sum(inputs.split.probe_samples for _, inputs in inputs_of(by_data(points, pending)))
    with (
        request.workers(points, pending, samples * math.ceil(usual_tasks(experiment) / 2)) as workers,
        folder.locked(),  # first, since connecting resets instruments that another run may be using
        backend.connected(folder.path, experiment.every_setting) as medium,
    ):
        folder.set_medium(medium)
        still_pending = set(folder.pending())
        order = [index for index in workers.order if index in still_pending]
        backend.plan(inputs_of(order))
        log.info("%d of %d points to run, into %s", len(order), len(points), folder.path)
        bundles = {plugin: bundle(plugin) for plugin in experiment.plugins if request.scheduler}
        job = Job(uuid.uuid4().hex, backend.open_transport, backend.fatal, weights_in_use(), bundles)
        with folder.writing(), Progress("running", len(order) * usual_tasks(experiment)) as progress:
            schedule = Schedule(experiment, backend, folder, progress)
            workers.compute(schedule.first_tasks(order), job, schedule.on_result)
        if not (folder.path / "report.html").exists():
            build_report(folder.path)
    return folder.run


def demo(out: PathLike | None = None) -> Run:
    """The least current that a child, an average body and an adult need. It takes no data and no network."""
    return run(example_file("demo"), out=out)


def plan(
    settings: Source = None, changes: Mapping[str, Any] | None = None, *, plugins: Plugins = None
) -> list[dict[str, Any]]:
    """Check every point as `run` would, and give the swept values of each. No ECG is read or downloaded."""
    with using_plugins(plugins):
        experiment, loader = load_experiment(settings, changes), Loader()
        _check(experiment)
        for point in experiment.points:
            loader.check(point.settings)
    return [{key: getattr(value, "method", value) for key, value in point.swept.items()} for point in experiment.points]


def _check(experiment: Experiment) -> None:
    for sentence in experiment.unused:
        log.warning("%s", sentence)
    for method in experiment.methods:
        method.build()
