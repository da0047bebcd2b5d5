"""What a run asks of its medium. One is chosen when the run starts, and nothing after that asks which."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source
from ..point.inputs import Inputs
from ..point.transport import OpenPassage


class Reach(IntEnum):
    """Where a medium's passages can be opened."""

    PROCESS = 1  # in the order of the sweep, too
    MACHINE = 2
    CLUSTER = 3


class Prepared(NamedTuple):
    settings: Settings
    inputs: Inputs


class Media(Protocol):
    reach: Reach
    identity: Any
    """What sets a run through it apart from others, for the name of its folder."""
    fatal: tuple[type[Exception], ...]
    """The errors that stop the run. Any other fails its point alone."""

    def experiment(self, settings: Source, changes: Mapping[str, Any] | None) -> Experiment:
        """The experiment as it will be carried out, with the settings that the medium fixes."""

    def hashes_of(self, settings: Settings) -> dict[str, str]:
        """Of everything that the point reads."""

    def inputs(self, settings: Settings) -> Inputs: ...

    def connected(self, folder: Path, points: Sequence[Settings]) -> AbstractContextManager[dict[str, Any]]:
        """Hold the medium for a run, and give the facts about it that go in the manifest."""

    def plan(self, points: Iterable[Prepared]) -> None:
        """Refuse now what would be refused in the middle of the run."""

    @property
    def open_passage(self) -> OpenPassage: ...
