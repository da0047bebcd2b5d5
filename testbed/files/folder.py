"""A folder of recordings, with a subfolder or a file for each person."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from ...pipeline.data.catalogues import natural_order, person_of
from ...pipeline.data.databases import DATABASES
from ...pipeline.data.mat_files import mat_header
from ...pipeline.data.physionet import Header, folded, wfdb_header
from ...pipeline.ecg import Recording
from ...pipeline.progress import track
from .errors import NoTable, plain_errors
from .formats import BINARY_READERS, TEXT_SUFFIXES, as_ecg, read_file
from .reading import NO_OPTIONS, ReadOptions, kind_at
from .recorders.binary import WAV, companion
from .text import whole_text

log = logging.getLogger("galvanic")
_PAPERWORK = re.compile(
    r"(?i:(read_?me|licen[cs]e|copying|checksums?|(sha\d*|md5)sums?)([-_.].*)?|thumbs\.db|desktop\.ini)"
    r"|(RECORDS|ANNOTATORS|DOI)([-_.].*)?"
)
_SETTINGS = {"lead": "lead", "sample-rate": "sample_rate_hz", "time-unit": "time_unit", "unit": "unit",
             "encoding": "encoding", "decimal": "decimal"}  # fmt: skip


@dataclass(frozen=True)
class _Entry:
    file: Path
    person: str
    known: bool = False  # as a record of a database
    usual_lead: str | None = None


def read_folder(path: str | Path, options: ReadOptions = NO_OPTIONS, people: int | None = None) -> list[Recording]:
    """The recordings of a folder's first `people`, in natural order.

    One set of options serves files of several kinds, so its rate and unit apply only to those that name none.
    """
    root = Path(path)
    try:
        with plain_errors(root):
            if root.exists() and not root.is_dir():
                raise ValueError(f"{root} is no folder. Give one with a subfolder or a file for each person.")
            recordings = _recordings(root, options, people)
    except ValueError as error:
        raise ValueError(_in_settings_words(str(error))) from None
    if not recordings:
        raise ValueError(f"{root} holds no ECG recording. Give a folder with a subfolder or a file for each person.")
    return recordings


def files_read(folder: str | Path) -> list[Path]:
    """Every file that `read_folder` can read there, signal files and annotations included, sorted by path.

    The list identifies a run's data, so it also keeps the unread files that stored runs have counted: all but the
    names that begin with a dot at the top level.
    """
    root = Path(folder)
    with plain_errors(root):
        paths = [path for path in _walk(root, set()) if not (path.parent == root and path.name.startswith("."))]
        paths += [file for path in paths if _is_hidden(path) and not path.is_symlink() for file in path.rglob("*")]
        return sorted(filter(Path.is_file, paths), key=Path.as_posix)


def _recordings(root: Path, options: ReadOptions, people: int | None) -> list[Recording]:
    entries = _one_name_each(root, _entries(root))
    recordings: list[Recording] = []
    chosen: set[str] = set()
    for entry in track(entries, f"reading {root.name}", len(entries)):
        if entry.person not in chosen and people is not None and len(chosen) >= people:
            continue
        if recording := _recording(root, entry, options):
            chosen.add(entry.person)
            recordings.append(recording)
    return recordings


def _recording(root: Path, entry: _Entry, options: ReadOptions) -> Recording | None:
    options = options.model_copy(update={"lead": options.lead or entry.usual_lead})
    try:
        reading = read_file(entry.file, options, overrule=False)
    except NoTable:
        if entry.file.suffix.lower() not in (".txt", ".log", ".xlsx", ".xlsm"):
            raise
        log.warning("%s is skipped, as it has no rows of numbers.", entry.file)
        return None
    if reading.sample_rate_hz is None or (kind_at(reading.sample_rate_hz) == "capture" and reading.format != WAV):
        log.warning("%s is skipped, as it is a %s file and no ECG.", entry.file, reading.kind)
        return None
    return Recording(as_ecg(entry.file, reading), entry.person, entry.file.relative_to(root).as_posix(), reading.date)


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


def _entries(root: Path) -> list[_Entry]:
    paths = [path for path in _walk(root, set()) if not _is_hidden(path)]
    by_folder = defaultdict(list)
    for path in paths:
        if path.is_dir():
            log.warning("%s is skipped, as it leads to a folder that is read already.", path)
        elif not _PAPERWORK.fullmatch(path.name):
            by_folder[path.parent].append(path)
    headers = {file: wfdb_header(file) for file in chain(*by_folder.values()) if file.suffix.lower() == ".hea"}
    recordings = {file for files in by_folder.values() for file in _recording_files(files, headers)}
    return [_entry(root, path, headers.get(path) or _info_header(path)) for path in paths if path in recordings]


def _recording_files(files: list[Path], headers: dict[Path, Header]) -> set[Path]:
    """The files that stand for a recording. Those that belong to none are named in a warning."""
    parts = {part for file in files if file in headers for part in headers[file].parts}
    stems = {file.stem for file in files if file.suffix.lower() in (".hea", ".mat")}
    recordings, skipped = set(), []
    for file in files:
        suffix = file.suffix.lower()
        if file.name in parts:
            continue
        is_noise = file in headers and list(headers[file].names) == ["noise1", "noise2"]
        is_index = suffix == ".csv" and file.stem in DATABASES
        is_readable = suffix in (*BINARY_READERS, *TEXT_SUFFIXES) or (suffix == ".dat" and file.stem not in stems)
        if is_readable and not (is_noise or is_index):
            recordings.add(file)
        elif is_noise or file.stem not in stems:
            skipped.append(file)
    if skipped:
        names = ", ".join(file.name for file in skipped)
        log.warning("%s holds files that are no ECG recordings and are skipped: %s.", skipped[0].parent, names)
    return recordings


def _info_header(file: Path) -> Header | None:
    info = companion(file, ".info") if file.suffix.lower() == ".mat" else None
    return mat_header(file, whole_text(info, None, lambda _: None)) if info else None


def _entry(root: Path, file: Path, header: Header | None) -> _Entry:
    folders = file.relative_to(root).parts[:-1]
    whole_path = root.resolve() / file.relative_to(root)
    if known := known_person(whole_path, [root.absolute().name, root.resolve().name, *folders], header):
        person, lead = known
        has_lead = header and lead and folded(lead) in map(folded, header.names)
        return _Entry(file, person, True, lead if has_lead else None)
    return _Entry(file, folders[0] if folders else file.stem)


def _one_name_each(root: Path, entries: list[_Entry]) -> list[_Entry]:
    """Join what is evidently one person: `Ana/` and `ana.csv`, or a database's record and the files beside it."""

    def owner(entry: _Entry) -> str:
        first, *rest = entry.file.relative_to(root).parts
        return unicodedata.normalize("NFC", first if rest else entry.file.stem).casefold().strip()

    known = defaultdict(set)
    for entry in entries:
        if entry.known:
            known[owner(entry)].add(entry.person)
    names = {key: min(people) for key, people in known.items() if len(people) == 1}
    return [e if e.known else replace(e, person=names.setdefault(owner(e), e.person)) for e in entries]


def _in_settings_words(message: str) -> str:
    """A run is told about its files by settings, where a command has options."""
    message = re.sub(r"\b([Pp])ass (?=--)", lambda found: "Set " if found[1] == "P" else "set ", message)
    return re.sub(rf"(?<= )--({'|'.join(_SETTINGS)})\b", lambda found: f"data.{_SETTINGS[found[1]]}", message)


@dataclass(frozen=True)
class _Marks:
    folder: str  # as galvanic and as PhysioNet's zip file call it, without hyphens
    record: str  # the first group is the record's name in the database
    rate_hz: float
    header: str = ""  # to be found among its signal names and comments
    parent: str = ".*"


_MITDB = "10[0-9]|11[1-9]|12[1-4]|20[0-357-9]|21[02-579]|22[0-38]|23[0-4]"
_NSRDB = "16(?:265|272|273|420|483|539|773|786|795)|17(?:052|453)|18(?:177|184)|19(?:088|090|093|140|830)"
_MARKS = {
    # x_108 is an excerpt of 108, and the Noise Stress Test's 118e06 is 118 with noise.
    "mitdb": _Marks("mitdb|mitbiharrhythmia", rf"(?:x_)?({_MITDB})(?:m|e_?\d+)?", 360, r"(?m)^(MLII|V[1-5])$"),
    "ecgiddb": _Marks("ecgiddb|ecgid", r"(rec_\d+)m?", 500, "(?m)^ECG I", r"Person_\d\d"),
    "qtdb": _Marks("qtdb|qtdatabase", r"(sele?\d+)m?", 250),
    "ptbdb": _Marks("ptbdb|ptbdiagnostic", r"(s\d{4}[_l]re)m?", 1000, parent=r"patient\d{3}"),
    "ludb": _Marks("ludb|lobachevsky", r"(\d{1,3})", 500, "<diagnoses>"),
    "nsrdb-excerpts": _Marks("nsrdb|mitbihnormalsinus", f"({_NSRDB})m?", 128),
}


def known_person(file: Path, folders: Sequence[str], header: Header | None) -> tuple[str, str | None] | None:
    """The person and the usual lead of a database's record, known by its name and by its header or its folder."""
    names = [header.record, file.stem] if header else [file.stem]  # a header keeps its name when files are renamed
    for database, marks in _MARKS.items():
        found = next(filter(None, (re.fullmatch(marks.record, name) for name in names)), None)
        if not found or not re.fullmatch(marks.parent, file.parent.name):
            continue
        if any(re.match(marks.folder, folded(folder).replace("-", "")) for folder in folders) or _fits(header, marks):
            return person_of(database, file.with_name(f"{found[1]}.hea")), DATABASES[database].lead
    return None


def _fits(header: Header | None, marks: _Marks) -> bool:
    if header is None or header.frame_rate_hz != marks.rate_hz:
        return False
    return re.search(marks.header, "\n".join([*header.names, *header.comments])) is not None
