"""A bench run's captures as the medium, for another receiver to hear."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ...channel import Delivery, Link, Quality
from ...channel.link.delivery import Arrival
from ...pipeline.ecg import Recording
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..point.cache import hash_files
from ..point.conditions import Conditions
from ..point.inputs import Inputs, Loader
from ..point.transport import OpenPassage
from ..results.run import load_run
from .backend import Prepared, Reach
from .captures import Captures, Setup, arrival
from .stored import load_capture, load_split, unmeasured


class Replay:
    reach = Reach.MACHINE
    fatal: tuple[type[Exception], ...] = (OSError,)

    def __init__(self, source: Path) -> None:
        self.identity: Any = str(source)
        self._source = source
        self._manifest = load_run(source).manifest
        self._captures = Captures(source)
        self._loader = Loader()
        self._split = lru_cache(maxsize=1)(load_split)
        self._hash = lru_cache(maxsize=None)(lambda path: hash_files([path]))

    def experiment(self, settings: Source, changes: Mapping[str, Any] | None) -> Experiment:
        if settings is None:
            return replace(load_experiment(self._manifest["experiment"], changes), name=self._manifest["name"])
        source_ohm = self._manifest["settings"]["front_end"]["source_ohm"]
        return load_experiment(settings, {**(changes or {}), "front_end.source_ohm": source_ohm})

    def hashes_of(self, settings: Settings) -> dict[str, str]:
        setup = _setup_of(self._captures, self._source, settings)
        if setup.stands_alone:
            return setup.facts["hashes"]
        hashes = self._loader.hashes_of(settings)
        if any(self._manifest["data"].get(name) != value for name, value in hashes.items()):
            raise ValueError(f"the data has changed since {self._source} was captured. Restore it to replay that run.")
        return hashes

    def inputs(self, settings: Settings) -> Inputs:
        setup = _setup_of(self._captures, self._source, settings)
        if not setup.stands_alone:
            return self._loader.inputs(settings)
        split = self._split(setup.ecg_file)
        hashes = dict.fromkeys(settings.data.source, self._hash(setup.ecg_file))
        return Inputs(split, noise=None, measured={}, hashes=hashes, interference=setup.interference())

    def connected(self, folder: Path, points: Sequence[Settings]) -> AbstractContextManager[dict[str, Any]]:
        facts = {key: self._manifest[key] for key in ("medium", "instruments")}
        return nullcontext(facts | {"replay_of": str(self._source)})

    def plan(self, points: Iterable[Prepared]) -> None:
        """Nothing is sent, and `hashes_of` has found every point's captures."""

    @property
    def open_passage(self) -> OpenPassage:
        return partial(_open, self._captures, self._source)


class _ReplayedPassage:
    is_repeatable = False

    def __init__(self, setup: Setup, settings: Settings, inputs: Inputs) -> None:
        self.assumed = setup.assumed
        self._setup = setup
        self._link = setup.link(settings, inputs.measured)
        self._conditions = Conditions.of(settings, inputs)

    def send(self, recordings: Sequence[Recording]) -> list[Delivery]:
        return self._conditions.deliver(recordings, self._arrivals)

    def link(self, person: str = "") -> Link:
        return self._link

    def gain_db(self, people: Sequence[str], seen: Quality) -> float:
        return seen.gain_db

    def _arrivals(self, recording: Recording) -> Iterator[Arrival]:
        link = self._link
        for number, place in enumerate(link.places(recording.ecg.samples)):
            trace, sent = load_capture(self._setup.file(recording.name, number), link.modem)
            sent = sent or unmeasured(link.burst(self._conditions.at_wrist(recording), place))
            yield arrival(link, sent, trace)


def _open(captures: Captures, source: Path, settings: Settings, inputs: Inputs) -> _ReplayedPassage:
    return _ReplayedPassage(_setup_of(captures, source, settings), settings, inputs)


def _setup_of(captures: Captures, source: Path, settings: Settings) -> Setup:
    if setup := captures.find(settings):
        return setup
    raise ValueError(
        f"{source} holds no captures for these settings. A replay can change only the receiver and key settings, "
        "of a run that was made with --bench and has finished."
    )
