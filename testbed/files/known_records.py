"""Records that are copies from a known database, whose people must keep the names that they have there."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...pipeline.data.catalogues import person_of
from ...pipeline.data.databases import DATABASES
from ...pipeline.data.physionet import Header, folded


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
