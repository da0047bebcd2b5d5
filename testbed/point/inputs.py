"""Everything that a point reads from files. It is gathered first, so that a worker needs no disk in common."""

import datetime
import difflib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ...channel import PRESETS, Response
from ...pipeline.data.databases import DATABASES, database_folder, load_database
from ...pipeline.data.databases import files_read as database_files_read
from ...pipeline.data.protocols import (
    Split,
    split_recordings,
    with_fewer_probes,
    with_shorter_probes,
    without_strangers,
)
from ...pipeline.data.synthesis import SYNTHETIC_PEOPLE, synthetic_cohort
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.noise.artifacts import NoiseBank, recorded_noise
from ...pipeline.storage import load_json
from ..experiment.seeds import digest, stream
from ..experiment.settings import Data, LinkChoice, Settings
from ..experiment.subjects import own_settings
from ..files import ReadOptions, read_folder
from ..files.folder import files_read, is_study, read_listed
from ..files.subjects import STUDY_INDEX, Visit
from ..plugins.loading import file_hash
from .cache import Entry, cached, hash_files
from .measurements import Measurement, leakage_path, measured_leakage, measurement_path, measurements, responses_of
from .recorded_interference import interference_path, recorded_envelope
from .subjects import Whose, check_recordings_differ, matched, same_day_notes, subjects_hash

log = logging.getLogger("galvanic")
_MOST_SYNTHETIC_PEOPLE = 2000


class Wearer(NamedTuple):
    """One person in one session of a subjects file."""

    settings: Settings
    measured: Mapping[str, Response]


class _Reader(NamedTuple):
    options: ReadOptions
    code: str | None  # the identity of a plug-in's reader


def _reader_of(settings: Settings) -> _Reader:
    return _Reader(settings.read_options, digest(settings.reader.identity) if settings.reader else None)


class _Cohort(NamedTuple):
    split: Split
    rows: Mapping[Whose, Visit]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Inputs:
    split: Split
    noise: NoiseBank | None  # None where it is modelled
    measured: Mapping[str, Response]  # by file name
    hashes: Mapping[str, str]  # of every database, folder and file that was read
    interference: Array | None = None  # recorded, as an envelope on the link's carrier
    leakage: Response | None = None  # measured, to the eavesdropper's load
    wearers: Mapping[Whose, Wearer] = field(default_factory=dict)  # with a subjects file
    notes: tuple[str, ...] = ()  # what a reader of the results has to know of the data


class Loader:
    """Reads the inputs of one run. Each file is hashed once, and neighbouring points share what they can."""

    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self._cohort = lru_cache(maxsize=1)(self._new_cohort)
        self._noise = lru_cache(maxsize=1)(recorded_noise)
        self._measured = lru_cache(maxsize=1024)(measurements)
        self._shorter = lru_cache(maxsize=1)(with_shorter_probes)
        self._envelope = lru_cache(maxsize=2)(recorded_envelope)

    def hashes_of(self, settings: Settings) -> dict[str, str]:
        """Find everything that the point reads, downloading it if need be, and hash it."""
        names = [source for source in settings.data.source if source != "synthetic"]
        names += ["nstdb"] * settings.uses_recorded_noise
        for name in settings.link.files - set(self.hashes):
            self.hashes[name] = hash_files([measurement_path(name)])
        if table := settings.data.subjects:
            self.hashes[table] = self.hashes.get(table) or subjects_hash(settings.visits)
            names.append(table)
        hashes = {name: self._source_hash(name, settings.data, _reader_of(settings)) for name in names}
        if name := settings.interference.file or "":
            self.hashes[name] = hashes[name] = self.hashes.get(name) or hash_files([interference_path(name)])
        return hashes | {name: self.hashes[name] for name in sorted(settings.link.files)} | listeners_hashes(settings)

    def inputs(self, settings: Settings) -> Inputs:
        hashes = self.hashes_of(settings)
        split, rows, notes = self._cohort(settings.data, settings.seed, settings.visits, _reader_of(settings))
        if settings.touch.duration_s:
            split = self._shorter(split, settings.touch.duration_s)
        if settings.body.is_personal:
            for person in {piece.recording.person for piece in split.enrolment + split.probes}:
                settings.channel(person)
        if table := settings.data.subjects:  # it decides who is read from each source, so the cache has to know
            hashes |= {source: digest(hashes.get(source), hashes[table]) for source in settings.data.source}
        wearers = {whose: self._wearer(settings, row) for whose, row in rows.items()}
        return replace(self.surroundings(settings), split=split, hashes=hashes, wearers=wearers, notes=tuple(notes))

    def check(self, settings: Settings) -> None:
        """Find the faults that show without any ECG or recorded noise."""
        for source in set(settings.data.source) - {"synthetic", *DATABASES, settings.data.subjects}:
            _check_folder(source, Path(source))
        for visit in settings.visits:
            self._wearer(settings, visit)
        self._channels(settings)
        self._interference(settings)
        measured_leakage(settings)

    def surroundings(self, settings: Settings) -> Inputs:
        """All but the ECG."""
        measured = responses_of(self._channels(settings), settings)
        noise = self._noise("test", settings.data.base_url) if settings.uses_recorded_noise else None
        return Inputs(Split([], []), noise, measured, {}, self._interference(settings), measured_leakage(settings))

    def _wearer(self, settings: Settings, visit: Visit) -> Wearer:
        own = own_settings(settings, visit)
        try:
            return Wearer(own, responses_of(self._channels(own), own, visit.person))
        except ValueError as error:
            raise ValueError(f"{visit.where}: {error}") from None

    def _channels(self, settings: Settings) -> dict[str, Measurement]:
        settings.check_tissues_cover_link()
        if settings.link.design_body in PRESETS:
            settings.design_channel()
        # Only what decides how the files are read, so that a sweep reads each, and warns of it, once.
        link = LinkChoice(**settings.link.model_dump(include={"model", "design_body", "carrier_hz", "symbol_rate_hz"}))
        return self._measured(Settings(link=link, front_end=settings.front_end, measured=settings.measured))

    def _interference(self, settings: Settings) -> Array | None:
        choice = settings.interference
        if not choice.file:
            return None
        options = ReadOptions(lead=choice.lead, sample_rate_hz=choice.sample_rate_hz)
        return self._envelope(choice.file, options, settings.link.carrier_hz, settings.link.symbol_rate_hz)

    def _source_hash(self, name: str, data: Data, reader: _Reader) -> str:
        """Of a large database only the people in use count, so that fetching more of it changes no run.

        A plug-in's reader decides what a user's files hold, so it counts as part of them.
        """
        people = data.people if name in DATABASES and DATABASES[name].is_large else None
        part = f"{name}, first {people} people" if people else name
        if part not in self.hashes:
            self.hashes[part] = _hash_source(name, data.base_url, people)
        return digest(self.hashes[part], reader.code) if reader.code and name not in DATABASES else self.hashes[part]

    def _new_cohort(self, data: Data, seed: int, visits: tuple[Visit, ...], reader: _Reader) -> _Cohort:
        recordings: list[Recording] = []
        for source in data.source:
            # The QT Database holds pieces of other databases' records, so a person comes from one source alone.
            known = {recording.person for recording in recordings}
            recordings += [r for r in self._recordings(source, data, seed, visits, reader) if r.person not in known]
        chosen = set(list(dict.fromkeys(recording.person for recording in recordings))[: data.people])
        recordings = [recording for recording in recordings if recording.person in chosen]
        rows, notes = dict[Whose, Visit](), list[str]()
        if visits:
            check_recordings_differ(visits, data.protocol)
            recordings, rows, notes = matched(recordings, visits, data)
        split = with_fewer_probes(split_recordings(recordings, data.protocol, stream(seed, "split")), data.probes)
        if data.strangers_pct:
            split = without_strangers(split, data.strangers_pct / 100, stream(seed, "strangers"))
        folders = [Path(name).parent if name == data.subjects else Path(name) for name in data.source]
        studies = list(filter(is_study, folders))
        if data.protocol == "other-day" and (visits or studies):
            notes += same_day_notes(split)
        if any(load_json(study / STUDY_INDEX, "study")["medium"] == "emulated" for study in studies):
            notes.append("The study was made on an emulated bench, so no real person was measured in it.")
        for note in notes:
            log.warning("%s", note)
        return _Cohort(split, rows, notes)

    def _recordings(
        self, source: str, data: Data, seed: int, visits: tuple[Visit, ...], reader: _Reader
    ) -> list[Recording]:
        if source == "synthetic":
            if (data.people or 0) > _MOST_SYNTHETIC_PEOPLE:
                raise ValueError(f"data.people = {data.people} is over the 2,000 synthetic people allowed. Lower it.")
            return synthetic_cohort(data.people or SYNTHETIC_PEOPLE, seed)

        def read() -> Entry:
            with _held_back_warnings() as warnings:
                if source in DATABASES:
                    found = load_database(source, lead=data.lead, people=data.people, base_url=data.base_url)
                elif source == data.subjects:
                    found = read_listed(visits, reader.options, data.people)
                else:
                    found = read_folder(Path(source), reader.options, data.people)
            rows = [
                [r.ecg.sample_rate_hz, r.person, r.name, r.date and str(r.date), r.healthy, r.session] for r in found
            ]
            return {str(i): r.ecg.samples for i, r in enumerate(found)}, {"rows": rows, "warnings": warnings}

        depends_on = [source, self._source_hash(source, data, reader), reader.options.model_dump(), data.people]
        arrays, metadata = cached("recordings", depends_on, read)
        for warning in metadata["warnings"]:
            log.warning("%s", warning)
        return [
            Recording(Ecg(arrays[str(i)], rate_hz), person, name, day and datetime.date.fromisoformat(day), *more)
            for i, (rate_hz, person, name, day, *more) in enumerate(metadata["rows"])
        ]


def listeners_hashes(settings: Settings) -> dict[str, str]:
    """Of the files that decide nothing of what is sent, and so are read for a replay too."""
    names = [name for method in settings.named_methods for name in method.files]
    if settings.eavesdropper and settings.eavesdropper.file:
        leakage_path(name := settings.eavesdropper.file)
        names.append(name)
    return {name: file_hash(Path(name)) for name in names}


def _check_folder(name: str, folder: Path) -> None:
    if not folder.is_dir():
        names = ["synthetic", *(known for known in DATABASES if known != "nstdb")]
        near = difflib.get_close_matches(name, names, 1)
        remedy = f"Did you mean {near[0]}?" if near else f"Name a folder of recordings, or one of {', '.join(names)}."
        raise ValueError(f"data.source = {name} is neither a database nor a folder. {remedy}")


def _hash_source(name: str, base_url: str | None, people: int | None) -> str:
    folder = database_folder(name, base_url, people) if name in DATABASES else Path(name)
    _check_folder(name, folder)
    return hash_files(database_files_read(name, folder, people) if name in DATABASES else files_read(folder), folder)


@contextmanager
def _held_back_warnings() -> Iterator[list[str]]:
    """Collect a reader's warnings, so that they can be given again whenever its result comes from the cache."""
    held: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            held.append(record.getMessage())
        return record.levelno < logging.WARNING

    log.addFilter(hold)
    try:
        yield held
    finally:
        log.removeFilter(hold)
