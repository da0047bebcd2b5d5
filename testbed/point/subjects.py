"""Which row of a subjects file each recording belongs to, and what identifies that file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ...pipeline.data.protocols import Split
from ...pipeline.ecg import Recording
from ..experiment.seeds import digest
from ..experiment.settings import Data
from ..experiment.subjects import files_named
from ..files.folder import record_files
from ..files.subjects import Visit, folded_name
from ..plugins.loading import file_hash

Whose = tuple[str, int | None]
"""A recording's `person` and `session`."""


def subjects_hash(visits: Sequence[Visit]) -> str:
    """Of what the rows say and of the content of every file that they name, wherever those lie."""
    facts = []
    for visit in visits:
        files = {key: file_hash(path) for key, path in files_named(visit).items()}
        ecg = list(map(file_hash, record_files(visit.ecg))) if visit.ecg else None
        facts.append([visit.person, visit.session, str(visit.date), {**visit.settings, **files}, ecg])
    return digest(facts)


def matched(
    recordings: Sequence[Recording], visits: Sequence[Visit], data: Data
) -> tuple[list[Recording], dict[Whose, Visit], list[str]]:
    """The recordings that have a row, the row of each, and a sentence for what is missing on either side."""
    by_person: dict[str, list[Recording]] = {}
    for recording in recordings:
        by_person.setdefault(recording.person, []).append(recording)
    names = _names_in_data(list(by_person))
    rows: dict[str, list[Visit]] = {}
    for visit in visits:
        if person := names.get(folded_name(visit.person)) or names.get(_short(visit.person)):
            if person in rows and rows[person][0].person != visit.person:
                raise ValueError(
                    f"{visit.where}: {visit.person} and {rows[person][0].person} are both {person}. Keep one."
                )
            rows.setdefault(person, []).append(visit)
    if len(rows) < 2:
        raise ValueError(
            f"telling people apart takes 2, and {len(rows)} of those in {data.subjects} have recordings. It names "
            f"{_some([visit.person for visit in visits])}, and the data holds {_some(list(by_person))}. Use the same "
            "names, set data.source, or add an ecg column."
        )

    kept, found = [], {}
    without_row = [person for person in by_person if person not in rows]
    for person in filter(rows.__contains__, by_person):
        for recording, row in zip(by_person[person], _rows_of(by_person[person], rows[person]), strict=True):
            if row is None:
                without_row.append(recording.name)
                continue
            kept.append(replace(recording, session=row.number) if len(rows[person]) > 1 else recording)
            found[person, kept[-1].session] = row
    unused = [str(visit) for visit in visits if visit not in set(found.values())]
    among = f" among the first data.people = {data.people}" if data.people else ""
    notes = {
        f"{data.subjects} has no row for {_some(without_row)}, so that ECG is left out.": without_row,
        f"There is no recording{among} for {_some(unused)} in {data.subjects}, so that is left out.": unused,
    }
    return kept, found, [sentence for sentence, names in notes.items() if names]


def check_recordings_differ(visits: Sequence[Visit], protocol: str) -> None:
    """Every protocol but `later` takes a person's second recording for new ECG."""
    seen = set()
    for visit in visits:
        if visit.ecg and protocol != "later":
            if (own := (visit.person, *map(file_hash, record_files(visit.ecg)))) in seen:
                raise ValueError(
                    f"{visit.where}: {visit.ecg} serves two of {visit.person}'s sessions, so under {protocol} it would "
                    "both enrol and probe. Name another recording, or leave the cell blank."
                )
            seen.add(own)


def same_day_notes(split: Split) -> list[str]:
    """For `other-day`, which goes by the numbers of a study's sessions."""
    enrolled = {(segment.recording.person, segment.recording.date) for segment in split.enrolment}
    probes = [segment.recording for segment in split.probes]
    people = [probe.person for probe in probes if probe.date and (probe.person, probe.date) in enrolled]
    sentence = (
        f"The sessions of {_some(people)} were recorded on one calendar day, so other-day compares sessions and not "
        "days, which is optimistic."
    )
    return [sentence] * bool(people)


def _short(name: str) -> str:
    """`mitdb/100` may be written 100, and a spreadsheet makes 1 of 001."""
    last = folded_name(name).rpartition("/")[2]
    return last.lstrip("0") if last.isdigit() else last


def _names_in_data(people: Sequence[str]) -> Mapping[str, str]:
    shorts = list(map(_short, people))
    unique = {short: person for short, person in zip(shorts, people, strict=True) if shorts.count(short) == 1}
    return unique | {folded_name(person): person for person in people}


def _rows_of(own: Sequence[Recording], rows: Sequence[Visit]) -> list[Visit | None]:
    """One row serves all of a person's recordings. Several are told apart in the way that matches most."""
    if len(rows) == 1:
        return [rows[0]] * len(own)
    by_session = {folded_name(row.session): row for row in rows}
    tried = [
        [next((by_session[name] for name in map(folded_name, names) if name in by_session), None) for names in way]
        for way in _session_names(own)
    ]
    return max(tried, key=lambda found: (len(set(found) - {None}), len(found) - found.count(None)))


def _session_names(own: Sequence[Recording]) -> Iterator[list[list[str]]]:
    """For each recording: its folder or file, its database's session, its date, and its place among the days."""
    paths = [PurePosixPath(recording.name) for recording in own]
    yield [[recording.name.removeprefix(f"{recording.person}/")] for recording in own]
    yield [[*path.parts[1:-1], path.stem] for path in paths]
    yield [[str(recording.session)] for recording in own]
    yield [[str(recording.date)] for recording in own]
    days = sorted({recording.date for recording in own if recording.date})
    if days:
        yield [[str(days.index(recording.date) + 1)] if recording.date else [] for recording in own]
    else:
        yield [[str(place)] for place in range(1, len(own) + 1)]


def _some(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
