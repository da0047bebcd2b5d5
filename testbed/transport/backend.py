"""What a run asks of whatever carries its bursts. One is chosen when the run starts, and nothing later asks which."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any

from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..point.inputs import Inputs, Loader
from ..point.transport import OpenTransport
from .simulated import SimulatedTransport


class Reach(IntEnum):
    """Where a backend's transports can be opened."""

    PROCESS = 1  # in the order of the sweep, too
    MACHINE = 2
    CLUSTER = 3


class Backend(Loader):
    """As it stands, it simulates. A bench and a replay change what they have to."""

    reach = Reach.CLUSTER
    fatal: tuple[type[Exception], ...] = ()  # the errors that stop the run. Any other fails its point alone
    identity: Any = None  # what sets a run through it apart from the same one through another

    def experiment(self, settings: Source, changes: Mapping[str, Any] | None) -> Experiment:
        """The experiment as it will be carried out, with the settings that the backend fixes."""
        return load_experiment(settings, changes)

    @contextmanager
    def connected(self, folder: Path | None, points: Sequence[Settings]) -> Iterator[dict[str, Any]]:
        """Hold the medium, and describe it for the manifest. A bench keeps its captures in `folder`, if any."""
        yield {"medium": "simulated", "instruments": {}}

    def plan(self, points: Iterable[tuple[Settings, Inputs]]) -> None:
        """Refuse now what would be refused in the middle of the run."""

    @property
    def open_transport(self) -> OpenTransport:
        return SimulatedTransport
