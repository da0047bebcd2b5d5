"""A study's folder: an index of its sessions, and a subfolder of files for each. docs/study.md describes it."""

import contextlib
import datetime
import hmac
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from ...channel.anatomy.tissues import TissueRow, TissueTable
from ...pipeline.storage import cache_folder, load_json, save_json, write_atomically
from ..experiment.documents import settings_text
from ..experiment.seeds import digest
from ..experiment.settings import Settings
from ..experiment.subjects import MODEL, own_settings
from ..experiment.sweeps import SETTINGS_VERSION
from ..experiment.tissue_tables import TISSUES
from ..files.subjects import STUDY_INDEX, STUDY_TABLE, Visit, folded_name
from ..results.tables import csv_text

PathLike = str | os.PathLike[str]
ECG, RECEIVED, OWN_TISSUES = "ecg.csv", "received.csv", "tissues.csv"
DERIVED = ("study.csv", "summary.csv", "gain.png", "gain.svg", "gain.pdf", STUDY_TABLE, "experiment.toml")
_OF_THE_BAND = ("model", "carrier_hz", "symbol_rate_hz")
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,39}")  # on every file system


@dataclass(eq=False)
class Session:
    """One person in one session: their row of the subjects file, and what there is of them so far."""

    person: str
    session: str
    settings: dict[str, Any] = field(default_factory=dict)  # by dotted key
    date: str = ""
    channel: str = ""  # the name of the measured file
    ecg: str = ""  # where it came from: the "board", or a "file" that the table names
    on_bench: bool = False  # whether the channel was measured here, and not taken from the table
    is_done: bool = False  # on the bench
    figures: dict[str, float] = field(default_factory=dict)  # that only the bench knows

    @property
    def key(self) -> tuple[str, str]:
        return folded_name(self.person), folded_name(self.session)

    def __str__(self) -> str:
        return f"{self.person} (session {self.session})"


@dataclass
class StudyFolder:
    path: Path
    settings: dict[str, Any] = field(default_factory=dict)  # everyone's, as they were given
    medium: str = "files"  # or the bench's: real or emulated
    sessions: list[Session] = field(default_factory=list)
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    withdrawn: list[str] = field(default_factory=list)  # keyed hashes, so that the folder need not keep their names

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        if not (index := Path(folder, STUDY_INDEX)).is_file():
            raise ValueError(f"{folder} is no study: it has no {STUDY_INDEX}. Name a folder that galvanic study wrote.")
        stored = load_json(index, "study")
        try:
            own = {name: stored[name] for name in ("settings", "medium", "salt", "withdrawn")}
            return cls(Path(folder), sessions=[Session(**session) for session in stored["sessions"]], **own)
        except (KeyError, TypeError):
            raise ValueError(f"{index} is damaged. Restore it.") from None

    @classmethod
    @contextlib.contextmanager
    def opened(cls, folder: PathLike) -> Iterator[Self]:
        """To be changed, by this process alone. It need not exist yet."""
        path = Path(folder)
        is_new = not (path / STUDY_INDEX).exists()
        if path.is_file() or (is_new and any((path / name).exists() for name in (*DERIVED, "people"))):
            raise ValueError(f"{path} holds files that a study would overwrite. Choose another folder.")
        path.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(FileLock(path / ".lock", timeout=0))
            except Timeout:
                raise ValueError(f"another process is writing {path}. Wait for it.") from None
            yield cls.load(path) if (path / STUDY_INDEX).exists() else cls(path)

    def save(self) -> None:
        """The index, and the two files by which a run takes the study."""
        save_json(self.path / STUDY_INDEX, "study", {k: v for k, v in asdict(self).items() if k != "path"}, indent=1)
        write_subjects(self.path / STUDY_TABLE, [self.visit(session) for session in self.sessions])
        data = {**self.settings.get("data", {}), "subjects": STUDY_TABLE}
        document = {"version": SETTINGS_VERSION, **self.settings, "data": data}
        write_atomically(self.path / "experiment.toml", settings_text(document))

    def file(self, session: Session, name: str) -> Path:
        """No name that a user or an index gives leads out of the folder."""
        return self._own_folder(session.person) / f"session-{_file_name(session.session)}" / Path(name).name

    def visit(self, session: Session) -> Visit:
        """The session as a row of a subjects file, which names the files in this folder."""
        settings = dict(session.settings)
        if settings.get(TISSUES) == OWN_TISSUES:
            settings[TISSUES] = str(self.file(session, OWN_TISSUES))
        if session.channel:
            settings[MODEL] = str(self.file(session, session.channel))
        date = datetime.date.fromisoformat(session.date) if session.date else None
        return Visit(session.person, session.session, settings, self.file(session, ECG) if session.ecg else None, date)

    def settings_of(self, session: Session) -> Settings:
        return own_settings(Settings.model_validate(self.settings), self.visit(session))

    def channel_settings(self, *groups: str) -> dict[str, Any]:
        """Those that describe the modelled body and the link's band, and any more `groups`."""
        link = {key: own for key, own in self.settings.get("link", {}).items() if key in _OF_THE_BAND}
        kept = ("seed", "body", "electrodes", *groups)
        return {name: own for name, own in self.settings.items() if name in kept} | {"link": link}

    def start_again(self, session: Session) -> None:
        """A measurement cannot be made again, so the earlier one is kept beside the new, and no longer counts."""
        if session.on_bench and (own := self.file(session, ECG).parent).is_dir():
            shutil.copytree(own, own.with_name(f"{own.name}.replaced-{len(list(own.parent.glob('*.replaced-*'))) + 1}"))
            (own / RECEIVED).unlink(missing_ok=True)
        session.channel, session.figures, session.on_bench, session.is_done = "", {}, False, False

    def drop(self, session: Session) -> None:
        """Delete the copies of what the table no longer names."""
        if (own := self.file(session, ECG).parent).is_dir():
            shutil.rmtree(own)
            if not any(own.parent.iterdir()):
                own.parent.rmdir()

    def mark_of(self, person: str) -> str:
        return hmac.new(self.salt.encode(), folded_name(person).encode(), "sha256").hexdigest()

    def withdraw(self, person: str) -> None:
        """Delete the person's files, everything here that was derived from them, and the cache's shared work."""
        self.sessions = [session for session in self.sessions if session.key[0] != folded_name(person)]
        self.withdrawn = sorted({*self.withdrawn, self.mark_of(person)})
        self.save()
        if self._own_folder(person).exists():
            shutil.rmtree(self._own_folder(person))
        patterns = [name.replace(".", ".*", 1) for name in DERIVED[:-2]] + ["fitted.*", "fitted-tissues*", ".*.partial"]
        # The cache knows its entries by their hashes alone, and a model of a cohort holds something of everyone.
        cached = (cache_folder() / "work").glob("*.safetensors*")
        for path in [*cached, *(path for pattern in patterns for path in self.path.glob(pattern))]:
            path.unlink(missing_ok=True)

    def _own_folder(self, person: str) -> Path:
        return self.path / "people" / _file_name(person)


def write_subjects(path: Path, visits: Sequence[Visit], comment: str = "") -> None:
    """A subjects file, whose paths start from its own folder."""

    def cell(key: str, value: Any) -> Any:
        if key in ("ecg", MODEL, TISSUES) and isinstance(value, str | Path) and Path(value).suffix:
            with contextlib.suppress(ValueError):  # on another drive
                return Path(os.path.relpath(Path(value).resolve(), path.parent.resolve())).as_posix()
        return "" if value is None else value

    rows: list[Mapping[str, Any]] = [
        {"person": visit.person, "session": visit.session, "date": visit.date, "ecg": visit.ecg, **visit.settings}
        for visit in visits
    ]
    headings = list(dict.fromkeys(["person", *(key for row in rows for key in row if row[key] is not None)]))
    write_atomically(
        path, comment + csv_text([headings, *([cell(key, row.get(key)) for key in headings] for row in rows)])
    )


def tissues_text(table: TissueTable) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in (TissueRow._fields, *table.rows))


def _file_name(name: str) -> str:
    name = folded_name(name)
    readable = re.sub(r"[^a-z0-9]+", "-", name)[:24].strip("-")
    return name if _PLAIN_NAME.fullmatch(name) else f"{readable or 'x'}+{digest(name)[:8]}"
