"""The databases known by name: where each lies, how it is fetched, and which lead it is read by."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from ..ecg import Ecg, Recording, look_up
from ..progress import track
from ..storage import cache_folder, write_atomically
from .catalogues import Entry, catalogue, of_first_people
from .mat_files import mat_lead
from .physionet import wfdb_lead
from .wfdb_headers import recording_date


@dataclass(frozen=True)
class Database:
    title: str
    version: str
    files: str  # a pattern for the files that galvanic reads
    lead: str | None = None
    remote_name: str | None = None
    index: str = ""  # the file that says what each record is
    is_large: bool = False  # so that only the people who are asked for are downloaded
    elsewhere: str = ""  # where to get it by hand, if it is not on PhysioNet


_HEARTPRINT_FILES = r"([^/.][^/]*/)?Session-(1|2|3R|3L)/\d+/\d[^/]*\.txt"
_HEARTPRINT_SOURCE = "https://doi.org/10.6084/m9.figshare.20105354.v3"
_HEARTPRINT_SAMPLES = 3747  # beat indices and zeros follow
DATABASES = {
    "mitdb": Database("MIT-BIH Arrhythmia", "1.0.0", r"\d+\.(hea|dat|atr)", "MLII"),
    "ecgiddb": Database("ECG-ID", "1.0.0", r"Person_\d+/rec_\d+\.(hea|dat)", "ECG I"),
    "qtdb": Database("QT Database", "1.0.0", r"sel\w+\.(hea|dat|pu1)"),
    "ptbdb": Database("PTB Diagnostic ECG", "1.0.0", r"patient\d+/\w+\.(hea|dat)", "i"),
    "ludb": Database("Lobachevsky University ECG", "1.0.1", r"data/\d+\.(hea|dat)", "i"),
    "nsrdb-excerpts": Database(
        "MIT-BIH Normal Sinus Rhythm, first minute", "1.0.0", r"\d+(\.hea|\.dat|m\.mat|m\.info)", remote_name="nsrdb"
    ),
    "heartprint": Database("Heartprint", "3", _HEARTPRINT_FILES, elsewhere=_HEARTPRINT_SOURCE),
    "challenge-2017": Database(
        "CinC Challenge 2017",
        "1.0.0",
        r"training/(REFERENCE\.csv|A\d+/A\d+\.(hea|mat))",
        index="training/REFERENCE.csv",
        is_large=True,
    ),
    "ptb-xl": Database(
        "PTB-XL, at 100 Hz",
        "1.0.3",
        r"ptbxl_database\.csv|records100/\d+/\d+_lr\.(hea|dat)",
        "I",
        index="ptbxl_database.csv",
        is_large=True,
    ),
    "ecg-arrhythmia": Database(
        "Chapman, Shaoxing and Ningbo 12-lead ECG", "1.0.0", r"WFDBRecords/\d+/\d+/JS\d+\.(hea|mat)", "I", is_large=True
    ),
    "nstdb": Database("MIT-BIH Noise Stress Test", "1.0.0", r"(bw|em|ma)\.(hea|dat)"),
}

# These nsrdb records open with the recorder's square calibration wave. The ECG has settled after so many seconds.
_CALIBRATION_S = {"19088": 36, "19090": 34, "19093": 28, "19140": 32, "19830": 25}
_UNFINISHED = ".unfinished"  # marks a download that is not whole, and holds the number of people who are


def find_database(name: str) -> Path | None:
    """The folder that holds a database: under GALVANIC_DATA, or else in the cache of downloads."""
    look_up(DATABASES, name, "database")
    roots = [Path(root) for root in [os.environ.get("GALVANIC_DATA")] if root] + [cache_folder() / "data"]
    return next((root / name for root in roots if _is_complete(name, root / name)), None)


def fetch_database(name: str, base_url: str | None = None, *, people: int | None = None) -> Path:
    """Download what is missing or damaged of a database into the cache, and return its folder.

    Of a large database, only the records of the first `people` are fetched.
    """
    from .download import database_urls

    database = look_up(DATABASES, name, "database")
    by_hand = Path(os.environ.get("GALVANIC_DATA") or "$GALVANIC_DATA") / name
    if database.elsewhere:
        raise ValueError(
            f"{name} is not downloaded automatically. Get it from {database.elsewhere} and unpack it into "
            f"{by_hand}, with GALVANIC_DATA naming the folder above it."
        )
    if people is not None and people < 1:
        raise ValueError(f"{people} people cannot be fetched. Ask for 1 or more.")
    urls = database_urls(database.remote_name or name, database.version, base_url)
    folder = cache_folder() / "data" / name
    was_complete = _is_complete(name, folder)
    folder.mkdir(parents=True, exist_ok=True)
    if not was_complete:
        (folder / _UNFINISHED).touch()
    try:
        got_everyone = _download(name, urls, folder, people if database.is_large else None)
    except ConnectionError as error:
        raise ValueError(
            f"{name} cannot be downloaded: {error}. Try again, or put the files of {urls[0]}/ in {by_hand} by "
            "hand, with GALVANIC_DATA naming the folder above it."
        ) from None
    if was_complete or got_everyone:
        (folder / _UNFINISHED).unlink(missing_ok=True)
    else:
        write_atomically(folder / _UNFINISHED, str(max(people or 0, people_fetched(name))))
    return folder


def people_fetched(name: str) -> int:
    """How many people are in the cache, of a database that has been downloaded only in part."""
    mark = cache_folder() / "data" / name / _UNFINISHED
    count = mark.read_text("latin-1") if mark.is_file() else ""
    return int(count) if count.isdecimal() else 0


def whereabouts(name: str) -> str:
    """Where a database is, or how it is had, in words."""
    if folder := find_database(name):
        return str(folder)
    if people := people_fetched(name):
        return f"{cache_folder() / 'data' / name}, the first {people:,} people"
    return f"not here: get it from {DATABASES[name].elsewhere}" if DATABASES[name].elsewhere else "not here yet"


def database_folder(name: str, base_url: str | None = None, people: int | None = None) -> Path:
    """A folder that holds at least the first `people` of a database, which are downloaded if need be."""
    if folder := find_database(name):
        return folder
    if people and people <= people_fetched(name):
        return cache_folder() / "data" / name
    return fetch_database(name, base_url, people=people)


def database_files(name: str, folder: Path) -> Iterator[PurePosixPath]:
    """The files in `folder` that galvanic reads, in no order."""
    pattern = re.compile(DATABASES[name].files)
    for parent, folders, names in os.walk(folder, followlinks=True):
        relative = PurePosixPath(Path(parent).relative_to(folder).as_posix())
        if len(relative.parts) >= 3:  # no database goes deeper, but a loop of links would
            folders.clear()
        yield from (file for name in names if pattern.fullmatch(str(file := relative / name)))


def record_files(name: str, folder: Path) -> list[Path]:
    """The file that stands for each record, with rec_2 before rec_10."""
    return [folder / entry.file for entry in _entries(name, folder)]


def files_read(name: str, folder: Path, people: int | None = None) -> list[Path]:
    """Every file of the database that galvanic reads, in a stable order. The list identifies a run's data.

    Of a large database only the first `people` and the index count, so that fetching more of it changes no run.
    """
    files = sorted(database_files(name, folder))
    if not (people and DATABASES[name].is_large):
        return sorted(filter(Path.is_file, map(folder.joinpath, files)), key=Path.as_posix)
    records = {entry.file.with_suffix("") for entry in of_first_people(_entries(name, folder), people)}
    return [folder / file for file in files if file.with_suffix("") in records or str(file) == DATABASES[name].index]


def load_database(
    name: str, *, lead: str | None = None, people: int | None = None, base_url: str | None = None
) -> list[Recording]:
    """The recordings of a database's first `people`, downloading them if need be."""
    if name == "nstdb":
        raise ValueError("nstdb holds noise, not people. Choose noise.kind to use it.")
    if name == "heartprint" and lead not in (None, "", "1", "I", "i"):
        raise ValueError(f"heartprint has no lead called {lead!r}. Its only one is I.")
    folder = database_folder(name, base_url, people)
    entries = of_first_people(_entries(name, folder), people)
    recordings = [_read(name, folder, entry, lead) for entry in track(entries, f"reading {name}", len(entries))]
    return _without_duplicates(recordings) if name in ("heartprint", "challenge-2017") else recordings


def _is_complete(name: str, folder: Path) -> bool:
    has_records = any(file.suffix in (".hea", ".mat", ".txt") for file in database_files(name, folder))
    return has_records and not (folder / _UNFINISHED).exists()


def _entries(name: str, folder: Path) -> list[Entry]:
    return catalogue(name, list(database_files(name, folder)), folder / DATABASES[name].index)


def _download(name: str, urls: list[str], folder: Path, people: int | None) -> bool:
    """Fetch the files of the first `people`, and say whether those are all."""
    import requests
    from filelock import FileLock

    from .download import Download

    database = DATABASES[name]
    with FileLock(folder / ".lock"), requests.Session() as session:
        remote = Download(session, urls, folder)
        files = [file for file in remote.checksums if re.fullmatch(database.files, file)]
        if not database.is_large:
            remote.fetch(files)
            return True
        if database.index:
            remote.fetch([database.index])
        entries = catalogue(name, [PurePosixPath(file) for file in files], folder / database.index)
        chosen = of_first_people(entries, people)
        records = {entry.file.with_suffix("") for entry in chosen}
        remote.fetch([file for file in files if PurePosixPath(file).with_suffix("") in records])
        return len(chosen) == len(entries)


def _read(name: str, folder: Path, entry: Entry, lead: str | None) -> Recording:
    file, record = folder / entry.file, f"{name}/{entry.file.with_suffix('')}"
    if name == "heartprint":
        return Recording(_read_heartprint(file), entry.person, record, entry.date, session=entry.session)
    if file.suffix == ".mat":
        found = mat_lead(file, file.with_suffix(".info").read_text("latin-1"), lead)
    else:
        found = wfdb_lead(file, lead, DATABASES[name].lead)
    ecg, comments, healthy = found.ecg(file), found.header.comments, entry.healthy
    if name == "nsrdb-excerpts":
        ecg = ecg.with_samples(ecg.between(_CALIBRATION_S.get(file.stem.removesuffix("m"), 0), 60).samples.copy())
    if name == "ptbdb":
        healthy = "Reason for admission: Healthy control" in comments
    elif name in ("qtdb", "nsrdb-excerpts"):
        healthy = entry.person.startswith("nsrdb/")
    return Recording(ecg, entry.person, record, entry.date or recording_date(comments), healthy)


def _read_heartprint(path: Path) -> Ecg:
    """15 s from the thumbs (Islam et al. 2022), in the device's own unit, which the database does not name."""
    with path.open(encoding="utf-8-sig", errors="replace") as file, contextlib.suppress(ValueError):
        samples = np.array(file.read(1_000_000).splitlines()[:_HEARTPRINT_SAMPLES], dtype=float)
        if len(samples) == _HEARTPRINT_SAMPLES and np.all(np.abs(samples) < 1e30):
            return Ecg(samples, 250.0)
    raise ValueError(f"{path} does not open with {_HEARTPRINT_SAMPLES:,} numbers, one a line. Unpack Heartprint again.")


def _without_duplicates(recordings: Sequence[Recording]) -> list[Recording]:
    """The first of each set of equal recordings. A duplicate would count twice, or both enrol and probe."""
    by_content: dict[bytes, Recording] = {}
    for recording in recordings:
        by_content.setdefault(hashlib.sha256(recording.ecg.samples.tobytes()).digest(), recording)
    return list(by_content.values())
