"""A folder of recordings, with a subfolder or a file for each person."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ...pipeline.data.catalogues import natural_order, person_of
from ...pipeline.data.databases import DATABASES
from ...pipeline.data.leads import folded
from ...pipeline.data.mat_files import info_header
from ...pipeline.data.wfdb_headers import Header, read_header
from ...pipeline.ecg import Recording
from ...pipeline.progress import track
from .errors import DATA_SETTINGS, Declined, NoTable, ReadError, Wording, read_errors
from .formats import SUFFIXES, as_ecg, is_plugged, read_source
from .reading import NO_OPTIONS, SLOWEST_ECG_HZ, ReadOptions, Source, kind_at
from .recorders.binary import WAV, companion
from .subjects import STUDY_INDEX, STUDY_TABLE, Visit, read_visits
from .text import all_text

log = logging.getLogger("galvanic")
_DOCUMENTATION = re.compile(
    r"(?i:(read_?me|licen[cs]e|copying|checksums?|(sha\d*|md5)sums?)([-_.].*)?|thumbs\.db|desktop\.ini)"
    r"|(RECORDS|ANNOTATORS|DOI)([-_.].*)?"
)
_OF_A_RECORD = (".hea", ".dat", ".xyz", ".mat", ".info")
_OPTIONAL = (".h5", ".hdf5", ".atc")  # folders with such files ran before they were read, so none may stop a run
_MITDB = "10[0-9]|11[1-9]|12[1-4]|20[0-357-9]|21[02-579]|22[0-38]|23[0-4]"
_NSRDB = "16(?:265|272|273|420|483|539|773|786|795)|17(?:052|453)|18(?:177|184)|19(?:088|090|093|140|830)"
# How a database's records are recognised elsewhere. Patterns for the title of PhysioNet's zip file, for the record's
# parent folder, for its name and for its signal names or comments, and then its sample rate.
_KNOWN_RECORDS = {
    # x_108 is an excerpt of 108, and the Noise Stress Test's 118e06 is 118 with noise.
    "mitdb": ("mitdb|mitbiharrhythmia", ".*", rf"(?:x_)?({_MITDB})(?:m|e_?\d+)?", r"(?m)^(MLII|V[1-5])$", 360),
    "ecgiddb": ("ecgid", r"Person_\d\d", r"(rec_\d+)m?", "(?m)^ECG I", 500),
    "qtdb": ("qtdb|qtdatabase", ".*", r"(sele?\d+)m?", "", 250),
    "ptbdb": ("ptbdb|ptbdiagnostic", r"patient\d{3}", r"(s\d{4}[_l]re)m?", "", 1000),
    "ludb": ("ludb|lobachevsky", ".*", r"(\d{1,3})", "<diagnoses>", 500),
    "nsrdb-excerpts": ("nsrdb|mitbihnormalsinus", ".*", f"({_NSRDB})m?", "", 128),
}


class _Entry(NamedTuple):
    file: Path
    owner: str  # the name of its subfolder, or its own at the top level
    known_person: str | None = None  # of a database's record
    usual_lead: str | None = None
    is_usual: bool = True  # False for a file that only a plug-in's reader is offered


def read_folder(
    path: str | Path, options: ReadOptions = NO_OPTIONS, people: int | None = None, *, wording: Wording = DATA_SETTINGS
) -> list[Recording]:
    """The recordings of a folder's first `people`, in natural order. Messages name the options by `wording`.

    One set of options serves files of several kinds, so its rate and unit apply only to those that name none.
    """
    root, remedy = Path(path), "give a folder with a subfolder or a file for each person"
    if is_study(root):
        return read_listed(_study_visits(root), options, people, wording=wording)
    with read_errors(root):
        if root.exists() and not root.is_dir():
            raise ReadError(f"{root} is no folder", remedy)
        entries = _entries(root, options)
    recordings: list[Recording] = []
    chosen: set[str] = set()
    for entry, person in track(zip(entries, _people(entries), strict=True), f"reading {root.name}", len(entries)):
        if person in chosen or people is None or len(chosen) < people:
            source = Source(entry.file, options.model_copy(update={"lead": options.lead or entry.usual_lead}), wording)
            if recording := _recording(source, person, entry.file.relative_to(root).as_posix(), entry.is_usual):
                chosen.add(person)
                recordings.append(recording)
    if not recordings:
        raise ReadError(f"{root} holds no ECG recording", f"{remedy}. For a format of your own, $reader", wording)
    return recordings


def read_listed(
    visits: Sequence[Visit], options: ReadOptions, people: int | None, *, wording: Wording = DATA_SETTINGS
) -> list[Recording]:
    """The recordings that the rows of a subjects file name, of their first `people`."""
    names = list(dict.fromkeys(visit.person for visit in visits if visit.ecg))[:people]
    rows = sorted((row for row in visits if row.person in names), key=lambda row: (names.index(row.person), row.number))
    recordings = []
    if options != NO_OPTIONS and all(_is_a_studys_copy(row.ecg) for row in rows if row.ecg):
        log.warning("the options for reading files have no effect on a study's own copies of its recordings.")
    for row in track(rows, "reading the subjects' ECG", len(rows)):
        if row.ecg:
            source = Source(row.ecg, NO_OPTIONS if _is_a_studys_copy(row.ecg) else options, wording)
            try:
                reading = read_source(source, overrule=False)
            except Declined:
                reading = read_source(_for_shipped_readers(source), overrule=False)
            name, date = f"{row.person}/{row.session}", row.date or reading.date
            recordings.append(Recording(as_ecg(source, reading), row.person, name, date, session=row.number))
    return recordings


def is_study(folder: Path) -> bool:
    return (folder / STUDY_INDEX).is_file() and (folder / STUDY_TABLE).is_file()


def _is_a_studys_copy(file: Path) -> bool:
    """A study writes what it has read as plain CSV, in its folder for each person and session."""
    return file.match("people/*/session-*/ecg.csv") and is_study(file.parents[3])


def _for_shipped_readers(source: Source) -> Source:
    return replace(source, options=source.options.model_copy(update={"reader": None, "reader_options": {}}))


def _study_visits(folder: Path) -> list[Visit]:
    """Of a study's folder only the ECG that it lists is read, and not what arrived or what was repeated."""
    visits = read_visits(folder / STUDY_TABLE)[1]
    if not any(visit.ecg for visit in visits):
        raise ReadError(f"the study in {folder} holds no ECG", "record some, or name it in an ecg column")
    return visits


def record_files(path: Path) -> list[Path]:
    """Every file of the one recording that `path` names: a WFDB record or a MATLAB export has several."""
    if path.is_file() and path.suffix.lower() not in _OF_A_RECORD:
        return [path]
    stem = path.stem if path.is_file() else path.name
    files = [file for file in path.parent.iterdir() if file.stem == stem and file.suffix.lower() in _OF_A_RECORD]
    for file in files:  # which grows by each segment's files
        parts = read_header(file).parts if file.suffix.lower() == ".hea" else ()
        files += [part for name in parts if (part := file.with_name(name)).is_file() and part not in files]
    return sorted(files)


def files_read(folder: str | Path) -> list[Path]:
    """Every file that `read_folder` can read there, signal files and annotations included, sorted by path.

    The list identifies a run's data, so it also keeps the unread files that stored runs have counted: all but the
    names that begin with a dot at the top level.
    """
    root = Path(folder)
    if is_study(root):
        return [root / STUDY_TABLE, *(visit.ecg for visit in _study_visits(root) if visit.ecg)]
    with read_errors(root):
        paths = [path for path in _walk(root, set()) if not (path.parent == root and path.name.startswith("."))]
        paths += [file for path in paths if _is_hidden(path) and not path.is_symlink() for file in path.rglob("*")]
        return sorted(filter(Path.is_file, paths), key=Path.as_posix)


def _recording(source: Source, person: str, name: str, is_usual: bool) -> Recording | None:
    """`is_usual` says whether the shipped readers would take the file for a recording."""
    suffix = source.path.suffix.lower()
    try:
        reading = read_source(source, overrule=False)
    except Declined:
        if is_usual:
            return _recording(_for_shipped_readers(source), person, name, is_usual)
        log.warning("%s is skipped, as the reader %s returned None.", source.path, source.options.reader)
        return None
    except ReadError as error:
        if isinstance(error, NoTable) and suffix in (".txt", ".log", ".xlsx", ".xlsm"):
            log.warning("%s is skipped, as it has no rows of numbers.", source.path)
        elif suffix in _OPTIONAL and not source.options.reader:
            log.warning("a file is skipped: %s", error)
        else:
            raise
        return None
    if reading.sample_rate_hz is None or (kind_at(reading.sample_rate_hz) == "capture" and reading.format != WAV):
        log.warning("%s is skipped, as it is a %s file and no ECG.", source.path, reading.kind)
        return None
    if round(rate_hz := reading.sample_rate_hz) < SLOWEST_ECG_HZ and rate_hz != source.options.sample_rate_hz:
        log.warning("%s is skipped, as it is sampled at %g Hz, too slow for an ECG.", source.path, rate_hz)
        return None
    return Recording(as_ecg(source, reading), person, name, reading.date)


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """Every file in natural order, following symbolic links. A hidden or visited folder is yielded unopened."""
    visited.add(folder.resolve())
    for path in sorted(folder.iterdir(), key=lambda path: (natural_order(Path(path.stem)), path.name)):
        if path.is_dir() and not _is_hidden(path) and path.resolve() not in visited:
            yield from _walk(path, visited)
        else:
            yield path


def _is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$", "__MACOSX"))


def _entries(root: Path, options: ReadOptions) -> list[_Entry]:
    paths = [path for path in _walk(root, set()) if not _is_hidden(path)]
    by_folder = defaultdict(list)
    for path in paths:
        if path.is_dir():
            log.warning("%s is skipped, as it leads to a folder that is read already.", path)
        elif not _DOCUMENTATION.fullmatch(path.name):
            by_folder[path.parent].append(path)
    headers = {file: read_header(file) for file in chain(*by_folder.values()) if file.suffix.lower() == ".hea"}
    is_usual: dict[Path, bool] = {}
    for folder, files in by_folder.items():
        recordings, others = _recording_files(files, headers)
        is_usual |= dict.fromkeys(recordings, True)
        if is_plugged(options):
            is_usual |= dict.fromkeys(others, False)
        elif others:
            names = ", ".join(file.name for file in others)
            log.warning("%s holds files that are no ECG recordings and are skipped: %s.", folder, names)
    return [
        _entry(root, path, headers.get(path))._replace(is_usual=is_usual[path]) for path in paths if path in is_usual
    ]


def _recording_files(files: list[Path], headers: dict[Path, Header]) -> tuple[list[Path], list[Path]]:
    """The files of one folder that stand for a recording, and those that belong to none."""
    parts = {part for file in files if file in headers for part in headers[file].parts}
    stems = {file.stem for file in files if file.suffix.lower() in (".hea", ".mat")}
    # OpenSignals saves each recording in several formats, and one recording must not be both enrolled and probed.
    copied = {file.stem.removesuffix("_converted") for file in files if file.suffix.lower() in (".txt", ".edf", ".csv")}
    recordings, others = [], []
    for file in (file for file in files if file.name not in parts):
        suffix = file.suffix.lower()
        is_noise = file in headers and headers[file].names == ["noise1", "noise2"]
        is_index = suffix == ".csv" and file.stem in DATABASES
        if suffix in _OPTIONAL and file.stem in copied | stems:
            log.warning("%s is skipped, as a file of the same name holds that recording.", file)
        elif (suffix in SUFFIXES or (suffix == ".dat" and file.stem not in stems)) and not (is_noise or is_index):
            recordings.append(file)
        elif is_noise or file.stem not in stems:
            others.append(file)
    return recordings, others


def _entry(root: Path, file: Path, header: Header | None) -> _Entry:
    """A database's record is known by its name, with its header or its folder, and keeps its person and its lead."""
    if file.suffix.lower() == ".mat" and (info := companion(file, ".info")):
        header = info_header(file, all_text(Source(info)))
    subfolders, real = file.relative_to(root).parts[:-1], root.resolve() / file.relative_to(root)
    owner = subfolders[0] if subfolders else file.stem
    folders = [folded(name).replace("-", "") for name in (root.absolute().name, root.resolve().name, *subfolders)]
    names = [header.record, file.stem] if header else [file.stem]  # a header keeps its name when files are renamed
    for database, (title, parent, record, text, rate_hz) in _KNOWN_RECORDS.items():
        found = next(filter(None, (re.fullmatch(record, name) for name in names)), None)
        if not found or not re.fullmatch(parent, real.parent.name):
            continue
        described = "\n".join([*header.names, *header.comments]) if header and header.frame_rate_hz == rate_hz else ""
        if (described and re.search(text, described)) or any(re.match(title, folder) for folder in folders):
            person = person_of(database, real.with_name(f"{found[1]}.hea"))
            return _Entry(file, owner, person, header.if_present(DATABASES[database].lead) if header else None)
    return _Entry(file, owner)


def _people(entries: list[_Entry]) -> list[str]:
    """Each entry's person. `Ana/` and `ana.csv` are one, and so are a database's record and the files beside it."""
    keys = [unicodedata.normalize("NFC", entry.owner).casefold().strip() for entry in entries]
    known = defaultdict(set)
    for key, entry in zip(keys, entries, strict=True):
        if entry.known_person:
            known[key].add(entry.known_person)
    names = {key: min(people) for key, people in known.items() if len(people) == 1}
    return [entry.known_person or names.setdefault(key, entry.owner) for key, entry in zip(keys, entries, strict=True)]
