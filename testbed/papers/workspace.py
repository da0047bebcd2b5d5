"""The parts of a reproduction, and what each is given to work with: its settings, the cache and the cores."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ...pipeline.ecg import Array, Recording, T
from ..experiment.seeds import digest, stream
from ..experiment.settings import Settings
from ..experiment.sweeps import Source, load_experiment
from ..parallel import shared_map
from ..plugins.methods import KINDS
from ..point.cache import cached
from ..point.inputs import Loader
from ..results.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plot(NamedTuple):
    name: str  # of its files
    title: str
    figure: "Figure"


@dataclass(frozen=True)
class Part:
    """A table, a plot, or a table with its plot. `--table` chooses among these."""

    make: Callable[["Workspace"], Iterable[Table | Plot]]
    uses: Sequence[str]  # the settings, or groups of them, that it reads
    fixed: Mapping[str, Any]  # settings that it sets for itself. They name its data too
    defaults: Mapping[str, Any] = field(default_factory=dict)  # the paper's settings, which a user may change
    is_optional: bool = False  # it takes so long that it is made only when it is named
    reads_weights: bool = False  # those of the DeepFilter benchmark


@dataclass(frozen=True, eq=False)
class Workspace:
    source: Source = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    weights: Path | None = None
    departures: str = ""  # from the full reproduction, in words
    loader: Loader = field(default_factory=Loader)
    call_id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def settings(self) -> Settings:
        return load_experiment(self.source, self.changes).points[0].settings

    def changed(self, changes: Mapping[str, Any]) -> Self:
        return replace(self, changes={**self.changes, **changes})

    def check(self) -> None:
        """Build the methods and find or download the data, so that a fault in either shows before the long work."""
        for method in self.settings.named_methods:
            method.build()
        self.loader.check(self.settings)
        self.loader.hashes_of(self.settings)

    def first_people(self, recordings: Sequence[Recording]) -> list[Recording]:
        """The recordings of as many people as `data.people` allows."""
        people = list(dict.fromkeys(recording.person for recording in recordings))[: self.settings.data.people]
        return [recording for recording in recordings if recording.person in people]

    def rng(self, *purpose: Any) -> np.random.Generator:
        return stream(self.settings.seed, *purpose)

    def kept(self, purpose: Any, compute: Callable[[], Sequence[Array]]) -> list[Array]:
        """What `compute` gives, from the cache if it was asked for before with this purpose, settings and data."""
        return _kept(self._identity, not self.settings.has_own_methods, lambda _: compute(), purpose)

    def kept_each(self, label: str, compute: Callable[[T], Sequence[Array]], items: Sequence[T]) -> list[list[Array]]:
        """Likewise for each item, on all the cores. An item is plain data, which with `label` names its result."""
        lasts = not self.settings.has_own_methods
        return shared_map(partial(_kept, digest(self._identity, label), lasts, compute), items, label, share=lasts)

    @cached_property
    def _identity(self) -> str:
        # Nothing vouches for a Python caller's own object beyond the call that it is part of.
        methods = self.call_id if self.settings.has_own_methods else [self.settings.identity_of(kind) for kind in KINDS]
        return digest(self.settings.model_dump(mode="json"), methods, self.loader.hashes_of(self.settings))


def _kept(identity: str, on_disk: bool, compute: Callable[[T], Sequence[Array]], item: T) -> list[Array]:
    def entry() -> tuple[dict[str, Array], dict[str, Any]]:
        return {str(index): np.asarray(array) for index, array in enumerate(compute(item))}, {}

    arrays, _ = cached("paper", [identity, item], entry, on_disk=on_disk)
    return [arrays[str(index)] for index in range(len(arrays))]
