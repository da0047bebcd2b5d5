"""Carry out a study from a subjects file, and withdraw a person from it."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...channel import FrontEnd
from ...channel.solver.models import MODELS
from ...instruments.safety.interlock import check_confirmed
from ...pipeline.storage import write_atomically
from ..experiment.checking import leaves
from ..experiment.paths import with_paths
from ..experiment.settings import Settings
from ..experiment.subjects import MODEL, files_named, load_subjects, own_settings, set_for_everyone
from ..experiment.sweeps import Source, one_point
from ..experiment.tissue_tables import TISSUES
from ..experiment.unused import is_within
from ..files import ReadOptions
from ..files.folder import is_study, read_listed
from ..files.subjects import Visit, folded_name
from ..plugins.loading import Plugins, using_plugins
from ..tools.bench import write_series
from ..transport import prompt
from ..transport.devices import load_bench
from .comparison import measured_response
from .folder import DERIVED, ECG, OWN_TISSUES, PathLike, Session, StudyFolder, tissues_text
from .guide import Guide, Prompt, medium_for, withdrawal_notice
from .results import Study, write_results

if TYPE_CHECKING:
    from ..transport.devices import BenchSource

log = logging.getLogger("galvanic")
_GROUPS = ("seed", "body", "electrodes", "front_end", "link", "measured", "wearable", "options")
_USED = (*_GROUPS, *(f"data.{name}" for name in ReadOptions.model_fields))
_ON_THE_BENCH = ("electrodes", "front_end", "link", "wearable", "options")  # facts of how it was measured
_FREE = ("link.model", "link.current_ma", "link.voltage_v")


def study(
    subjects: PathLike,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike,
    bench: "BenchSource | None" = None,
    session: str | int | None = None,
    skip: Collection[str] = (),
    repeat: Collection[str] = (),
    seconds: float = 30.0,
    swap: bool = False,
    person_confirmed: bool = False,
    ask: Prompt = prompt,
    plugins: Plugins = None,
) -> Study:
    """Set each person's measured gain beside the model of their body. The same call resumes it.

    With `bench`, each row that names no measured channel is measured, and `seconds` of ECG are recorded and sent.
    `ask` shows each prompt and returns what the operator typed. `session` takes only the rows of that session, and
    `skip` and `repeat` name people. Without a bench, the files that the table names are taken.
    """
    if not 1 <= seconds <= 3600:
        raise ValueError(f"a session records 1 to 3600 s of ECG, not {seconds:g}. Choose in there.")
    with using_plugins(plugins):
        table, file = Path(subjects), None if bench is None else load_bench(bench).changed({"vna": None})
        if table.resolve() in (Path(out, name).resolve() for name in DERIVED):
            raise ValueError(f"{table} is a file that the study writes. Give your own subjects file another name.")
        visits = load_subjects(table)
        skipped, repeated = _named(skip, visits), _named(repeat, visits)
        chosen = {visit.key for visit in _of_session(session, visits) if visit.key[0] not in skipped}
        held = StudyFolder.load(out) if is_study(Path(out)) else StudyFolder(Path(out))
        if file:
            check_confirmed(file, person_confirmed)
        point = _point(settings, changes, visits, file.source_ohm if file else None, held)

        with StudyFolder.opened(out) as folder:
            readmitted = {folder.mark_of(person) for person in repeated} & set(folder.withdrawn)
            if repeated and not (file or readmitted):
                raise ValueError("a session is repeated on a bench. Pass --bench.")
            folder.withdrawn = sorted(set(folder.withdrawn) - readmitted)
            _take_settings(folder, point)
            rows = _enrolled(folder, visits)
            pending = [
                (own, own_settings(point, visit))
                for own, visit in rows
                if own.key in chosen and MODEL not in files_named(visit) and (not own.is_done or own.key[0] in repeated)
            ]
            _take_medium(folder, medium_for(file, pending) if file and pending else _medium_of(table))
            _take_files(folder, rows, chosen, point)
            folder.save()
            for own in held.sessions:
                if own.key not in {kept.key for kept in folder.sessions}:
                    log.warning("%s has left the subjects file, so the study drops it and its copies", own)
                    folder.drop(own)
            if file:
                write_results(folder, with_plot=False)
                log.info("%d of %d sessions to measure, into %s", len(pending), len(folder.sessions), out)
                if not file.ecg_board and any(not own.ecg for own, _ in pending):
                    log.warning("the bench file has no [ecg_board], so only the ECG that the table names is sent")
                Guide(folder, file, ask, seconds, swap).lead(pending)
            return write_results(folder)


def withdraw_subject(folder: PathLike, person: str) -> Study:
    """Delete a person from a study, with all their files and the cache's shared work, and make its results afresh."""
    StudyFolder.load(folder)
    with StudyFolder.opened(folder) as opened:
        people = {session.key[0]: session.person for session in opened.sessions}
        if folded_name(person) not in people and opened.mark_of(person) not in opened.withdrawn:
            raise ValueError(f"{person} is not in the study in {folder}. It holds {', '.join(people.values())}.")
        opened.withdraw(person)
        log.warning("%s", withdrawal_notice(person))
        return write_results(opened)


def _named(names: Collection[str], visits: Sequence[Visit]) -> set[str]:
    people = {visit.key[0]: visit.person for visit in visits}
    for name in (names := [names] if isinstance(names, str) else names):
        if folded_name(name) not in people:
            raise ValueError(f"{name} is not in the subjects file. It has {', '.join(people.values())}.")
    return set(map(folded_name, names))


def _of_session(session: str | int | None, visits: Sequence[Visit]) -> list[Visit]:
    found = [visit for visit in visits if session is None or visit.key[1] == folded_name(str(session))]
    if not found:
        sessions = ", ".join(dict.fromkeys(visit.session for visit in visits))
        raise ValueError(f"no row of the subjects file is of session {session}. It has {sessions}.")
    return found


def _point(
    settings: Source,
    changes: Mapping[str, Any] | None,
    visits: Sequence[Visit],
    bench_ohm: float | None,
    held: StudyFolder,
) -> Settings:
    """Everyone's settings, with the source of the bench that measures, or that measured. Every row is checked."""
    needs = {"measured" for visit in visits if MODEL in files_named(visit)} | {"data" for visit in visits if visit.ecg}
    given = one_point(settings, changes, uses=_USED, needs=list(needs))
    used = {name: getattr(given, name) for name in given.model_fields_set & set(_GROUPS)}
    point = Settings(**used, data=given.data.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True))
    point._methods = given._methods
    for key, _ in leaves(point.model_dump(exclude_unset=True)):
        if key in set_for_everyone(visits):
            log.warning("%s has no effect, since the subjects file sets it for everyone", key)
    if point.link.model not in set(MODELS) - {"ideal"}:
        raise ValueError("a study's link.model is network or multipath. Name each measured file in the subjects file.")
    if bench_ohm is None and any(session.on_bench for session in held.sessions):
        bench_ohm = held.settings["front_end"]["source_ohm"]
    if bench_ohm is not None:
        stated = point.front_end.model_dump(exclude_unset=True)
        if stated.get("source_ohm", bench_ohm) != bench_ohm:
            log.warning("front_end.source_ohm has no effect on a bench, whose own is used")
        point = point.model_copy(update={"front_end": FrontEnd(**stated | {"source_ohm": bench_ohm})})
    for visit in visits:
        own = own_settings(point, visit)
        if own.body.is_personal or own.link.model == "ideal":
            raise ValueError(
                f"{visit.where}: a drawn body or a wire is no model of this person. Give their tape measurements, or "
                "a preset."
            )
    return point


def _take_settings(folder: StudyFolder, point: Settings) -> None:
    """The model may be changed at any time, but not the account of how the bench measured."""
    document = with_paths(point.model_dump(mode="json", exclude_unset=True), lambda path: str(Path(path).resolve()))
    if any(session.is_done for session in folder.sessions):
        was, now = (dict(leaves(Settings(**own).model_dump(mode="json"))) for own in (folder.settings, document))
        changed = [key for key in was | now if was.get(key) != now.get(key)]
        for key in changed:
            if is_within(key, _ON_THE_BENCH) and key not in _FREE:
                raise ValueError(
                    f"{folder.path} was measured with another {key}. Give the settings and the bench that it began "
                    "with, as in its experiment.toml, or choose another --out."
                )
        if remodelled := [key for key in changed if key.startswith("body.") or key == MODEL]:
            log.warning("%s has changed, so every session is compared with the new model", ", ".join(remodelled))
    folder.settings = document


def _enrolled(folder: StudyFolder, visits: Sequence[Visit]) -> list[tuple[Session, Visit]]:
    """Bring the folder's sessions in line with the table, whose sizes may have been corrected."""
    held, rows = {session.key: session for session in folder.sessions}, []
    for visit in visits:
        if folder.mark_of(visit.person) in folder.withdrawn:
            log.warning("%s is of a person who withdrew, and is passed over. Delete that row", visit.where)
            continue
        session, named = held.pop(visit.key, None) or Session(visit.person, visit.session), files_named(visit)
        if (session.on_bench and MODEL in named) or (session.ecg == "board" and visit.ecg):
            raise ValueError(f"{visit.where}: {visit} was measured on the bench. Give that file a session of its own.")
        session.person, session.session = visit.person, visit.session
        session.settings = {key: value for key, value in visit.settings.items() if key not in named}
        session.settings |= {TISSUES: OWN_TISSUES} if TISSUES in named else {}
        rows.append((session, visit))
    for session in held.values():
        if session.on_bench:  # which cannot be measured again, unlike what was copied in
            log.warning("%s has left the subjects file, and stays in the study. --withdraw deletes a person", session)
    folder.sessions = [session for session, _ in rows] + [session for session in held.values() if session.on_bench]
    return rows


def _medium_of(table: Path) -> str:
    """What came from an emulated study stays labelled so."""
    return "emulated" * (is_study(table.parent) and StudyFolder.load(table.parent).medium == "emulated")


def _take_medium(folder: StudyFolder, medium: str) -> None:
    if medium and folder.medium not in ("files", medium):
        raise ValueError(
            f"{folder.path} holds {folder.medium} measurements, and these are {medium}. Choose another --out."
        )
    folder.medium = medium or folder.medium


def _take_files(
    folder: StudyFolder, rows: Sequence[tuple[Session, Visit]], chosen: Collection[tuple[str, str]], point: Settings
) -> None:
    """Copy in what the `chosen` rows name, so that the folder stands alone. Nothing is written until all is read."""
    taken = [(session, visit) for session, visit in rows if session.key in chosen]
    recordings = {visit: read_listed([visit], point.read_options, None)[0] for _, visit in taken if visit.ecg}
    for visit in (visit for _, visit in taken if MODEL in files_named(visit)):
        try:
            measured_response(own_settings(point, visit))
        except ValueError as error:
            raise ValueError(f"{visit.where}: {error}") from None
    for session, visit in rows:
        if TISSUES in files_named(visit):
            write_atomically(folder.file(session, OWN_TISSUES), tissues_text(own_settings(point, visit).body.tissues))
    for session, visit in taken:
        if not session.on_bench:
            path = files_named(visit).get(MODEL)
            session.channel, session.date = (
                f"channel{path.suffix.lower() or '.txt'}" if path else "",
                str(visit.date or ""),
            )
            if path:
                write_atomically(folder.file(session, session.channel), path.read_bytes())
        if recording := recordings.get(visit):
            ecg, date = recording.ecg, recording.date
            write_series(folder.file(session, ECG), "ecg", ecg.samples, ecg.sample_rate_hz, date)
            session.ecg, session.date = "file", str(date or "")
        elif session.ecg == "file":
            session.ecg = ""
