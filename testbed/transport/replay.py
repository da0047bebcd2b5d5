"""A bench run's captures as the medium, for another receiver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ...channel import Link
from ...channel.link.link import BurstMedium
from ...pipeline.ecg import Recording
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..point.cache import hash_files
from ..point.conditions import Conditions
from ..point.inputs import Inputs, listeners_hashes
from ..point.measurements import measured_leakage
from ..point.transport import OpenTransport
from ..results.run import load_run
from .backend import Backend, Reach
from .captures import Captures, MeasuredTransport, Recorded, Setup
from .stored import load_split


class Replay(Backend):
    reach = Reach.MACHINE
    fatal = (OSError,)

    def __init__(self, source: Path) -> None:
        super().__init__()
        self._source = source
        self._manifest = load_run(source).manifest
        self._captures = Captures(source)
        self.identity = self._captures.content_hash()
        self._stored_split = lru_cache(maxsize=1)(load_split)
        self._hash = lru_cache(maxsize=None)(lambda path: hash_files([path]))

    def experiment(self, settings: Source, changes: Mapping[str, Any] | None) -> Experiment:
        if settings is None:
            return replace(load_experiment(self._manifest["experiment"], changes), name=self._manifest["name"])
        source_ohm = self._manifest["settings"]["front_end"]["source_ohm"]
        return load_experiment(settings, {**(changes or {}), "front_end.source_ohm": source_ohm})

    def hashes_of(self, settings: Settings) -> dict[str, str]:
        setup = _setup_of(self._captures, self._source, settings)
        if setup.stands_alone:
            return setup.metadata["hashes"] | listeners_hashes(settings)
        hashes = super().hashes_of(settings)
        if any(
            self._manifest["data"].get(name) != value
            for name, value in hashes.items() - listeners_hashes(settings).items()
        ):
            raise ValueError(f"the data has changed since {self._source} was captured. Restore it to replay that run.")
        return hashes

    def inputs(self, settings: Settings) -> Inputs:
        setup = _setup_of(self._captures, self._source, settings)
        if not setup.stands_alone:
            return super().inputs(settings)
        split = self._stored_split(setup.ecg_file)
        hashes = dict.fromkeys(settings.data.source, self._hash(setup.ecg_file))
        return Inputs(
            split,
            noise=None,
            measured={},
            hashes=hashes,
            interference=setup.interference(),
            leakage=measured_leakage(settings),
        )

    @contextmanager
    def connected(self, folder: Path | None, points: Sequence[Settings]) -> Iterator[dict[str, Any]]:
        medium = {key: self._manifest[key] for key in ("medium", "instruments")}
        yield medium | {"replay_of": str(self._source), "captures": self.identity}

    @property
    def open_transport(self) -> OpenTransport:
        return partial(_ReplayedTransport, self._captures, self._source)


class _ReplayedTransport(MeasuredTransport):
    def __init__(self, captures: Captures, source: Path, settings: Settings, inputs: Inputs) -> None:
        self._setup = _setup_of(captures, source, settings)
        self._link = self._setup.link(settings, inputs.measured)
        self.conditions = Conditions.of(settings, inputs)
        self.assumed, self.secret = self._setup.assumed, self._setup.secret

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        return self._link, Recorded(self._setup, recording.name)


def _setup_of(captures: Captures, source: Path, settings: Settings) -> Setup:
    if setup := captures.find(settings):
        return setup
    raise ValueError(
        f"{source} holds no captures for these settings. A replay can change only the receiver, key and eavesdropper "
        "settings, of a run that was made with --bench and has finished."
    )
