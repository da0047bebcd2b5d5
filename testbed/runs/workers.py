"""Where a run's points are computed, and in which order."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..experiment.seeds import digest
from ..experiment.settings import Settings
from ..point.memory import enrolment_facts
from ..transport.backend import Reach
from .cluster import connect, on_cluster
from .cores import cores_worth_using, point_by_point, side_by_side
from .tasks import Compute


@dataclass(frozen=True)
class Workers:
    compute: Compute
    order: list[int]
    width: int = 1  # how many points it takes to keep them busy


@dataclass(frozen=True)
class Request:
    """What the user asked for. With neither, it is as many cores as the work can use."""

    jobs: int | None
    scheduler: str | None
    reach: Reach

    def __post_init__(self) -> None:
        jobs = 1 if self.jobs is None else self.jobs
        if jobs < 1:
            raise ValueError(f"--jobs takes 1 or more, not {jobs}.")
        if self.scheduler and (jobs > 1 or self.reach < Reach.CLUSTER):
            raise ValueError("of --jobs, --scheduler, --bench and --replay, choose one.")
        if jobs > 1 and self.reach < Reach.MACHINE:
            raise ValueError("a bench plays one burst at a time: of --jobs and --bench, choose one.")

    @contextlib.contextmanager
    def workers(self, points: Sequence[Settings], places: list[int], samples: int) -> Iterator[Workers]:
        """For the points at `places`, whose probes hold so many `samples` in all."""
        has_own_methods = any(points[place].has_own_methods for place in places)
        if self.reach == Reach.PROCESS or not places:
            with point_by_point(cores=1) as compute:
                yield Workers(compute, places)
            return
        if self.scheduler:
            with connect(self.scheduler) as client:
                yield Workers(partial(on_cluster, client=client), _leaders_first(points, places), len(places))
            return

        cores = self.jobs or (1 if has_own_methods else cores_worth_using(samples))
        # Whole points leave nothing serial, but need to be many enough to keep every core busy.
        if cores > 1 and len(places) >= (2 if has_own_methods else 2 * cores):
            cores = min(cores, len(places))
            yield Workers(partial(side_by_side, cores=cores), _leaders_first(points, places), 4 * cores)
        else:
            with point_by_point(cores) as compute:
                yield Workers(compute, by_data(points, places))


def by_data(points: Sequence[Settings], places: list[int]) -> list[int]:
    """Points with the same data and enrolment next to each other, so that memory has to hold only one such set."""
    first: dict[Any, int] = {}

    def rank(place: int) -> tuple[int, ...]:
        settings = points[place]
        keys = [settings.data, (settings.data, settings.seed), digest(enrolment_facts(settings))]
        return tuple(first.setdefault(key, place) for key in keys)

    return sorted(places, key=rank)


def _leaders_first(points: Sequence[Settings], places: list[int]) -> list[int]:
    """One point of each enrolment first, or every worker but one would wait for the same training."""
    ordered = by_data(points, places)
    leaders: dict[str, int] = {}
    for place in ordered:
        settings = points[place]
        leaders.setdefault(digest(enrolment_facts(settings), settings.receiver.model_dump(mode="json")), place)
    leading = set(leaders.values())
    return sorted(ordered, key=lambda place: place not in leading)
