"""The tasks that a run's points take: one each, or under a search one for each step."""

from collections.abc import Iterable, Iterator

from ...pipeline.progress import Progress
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment
from ..point.cache import code_version
from ..point.inputs import Loader
from .bisection import USUAL_STEPS, Bisection, Step
from .folder import RunFolder
from .tasks import Result, Task


def usual_tasks(experiment: Experiment) -> int:
    """Of one point."""
    return USUAL_STEPS if experiment.search else 1


class Schedule:
    """Gives the tasks to compute, and saves their results."""

    def __init__(self, experiment: Experiment, loader: Loader, folder: RunFolder, progress: Progress) -> None:
        self._experiment = experiment
        self._loader = loader
        self._folder = folder
        self._progress = progress
        self._steps: dict[int, list[Result]] = {}  # of each search that is under way

    def first_tasks(self, points: Iterable[int]) -> Iterator[Task]:
        """One at a time, so that only the inputs in use are in memory."""
        for point in points:
            if self._experiment.search is None:
                yield self._task(point, self._experiment.points[point].settings)
                continue
            # A bisection trusts every earlier step, so those of another version are taken again.
            saved = self._folder.saved_steps(point)
            self._steps[point] = saved if all(step["code"] == code_version() for step in saved) else []
            self._progress.total -= min(len(self._steps[point]), USUAL_STEPS)
            if task := self._next_step(point):
                yield task

    def on_result(self, task: Task, result: Result) -> Task | None:
        search = self._experiment.search
        if search is None or "error" in result:
            if search:
                result["error"] = f"at {search.key} = {task.settings.value(search.key):g}, {result['error']}"
            self._save(task.point, result)
            return None
        steps = self._steps[task.point]
        steps.append(result | {"value": task.settings.value(search.key)})
        self._folder.save_step(task.point, len(steps) - 1, steps[-1])
        self._progress.advance(len(steps) <= USUAL_STEPS)
        return self._next_step(task.point)

    def _next_step(self, point: int) -> Task | None:
        search, steps = self._experiment.search, self._steps[point]
        assert search
        bisection = Bisection(search, self._experiment.expect, [Step(step["value"], step["row"]) for step in steps])
        if (value := bisection.next_value()) is not None:
            return self._task(point, self._experiment.settings_at(point, value))
        chosen = next(step for step in steps if step["value"] == bisection.chosen().value)
        rows = [{search.key: step.value, **step.row} for step in bisection.steps]
        # Two searches are compared by their expected figures, at the step where they part.
        expected = [
            {column: own for column, own in step["outcomes"].contributions.items() if column in self._experiment.expect}
            for step in steps
        ]
        row, outcomes = chosen["row"] | bisection.columns(), chosen["outcomes"]._replace(steps=expected)
        self._save(point, chosen | {"row": row, "steps": rows, "outcomes": outcomes})
        return None

    def _task(self, point: int, settings: Settings) -> Task:
        return Task(point, settings, self._loader.inputs(settings))

    def _save(self, point: int, result: Result) -> None:
        self._folder.save(point, result)
        self._progress.advance(max(usual_tasks(self._experiment) - len(self._steps.pop(point, ())), 0))
