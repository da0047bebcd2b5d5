"""Export a study's channels without its ECG or its names, to be shared."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...channel import to_touchstone
from ...pipeline.storage import write_atomically
from ..experiment.tissue_tables import TISSUES
from ..files.subjects import folded_name
from .comparison import measured_response
from .folder import OWN_TISSUES, PathLike, Session, StudyFolder, tissues_text
from .results import Study, write_results


def export_study(folder: PathLike, out: PathLike) -> Study:
    """Write a study's channels to a new study folder, without ECG, names, dates or the instruments' serial numbers.

    People get numbers in a random order. What the model needs of them stays: their sizes, and any sex and age.
    """
    source = StudyFolder.load(folder)
    measured = [session for session in source.sessions if session.channel]
    if not measured:
        raise ValueError(f"the study in {folder} has no measured channel to export. Measure one first.")
    if Path(out).exists() and (Path(out).is_file() or any(Path(out).iterdir())):
        raise ValueError(f"{out} exists. Choose a new folder for the export.")
    people = list({session.key[0] for session in measured})
    secrets.SystemRandom().shuffle(people)
    with StudyFolder.opened(out) as shared:
        shared.settings, shared.medium = source.channel_settings("front_end"), source.medium
        for code, person in enumerate(people, 1):
            for number, session in enumerate((own for own in measured if own.key[0] == person), 1):
                figures = {name: figure for name, figure in session.figures.items() if not name.startswith("ecg")}
                copy = Session(f"P{code:03d}", str(number), session.settings, channel="channel.s2p", figures=figures)
                copy.on_bench, settings = session.on_bench, source.settings_of(session)
                # A file's comments may name anyone, so only its numbers and its assumptions are written afresh.
                response = measured_response(settings)
                sentences = tuple(text for text in response.assumptions if not _names_anyone(text, people))
                origin = f"Exported by galvanic{' from an emulated bench' * (source.medium == 'emulated')}"
                text = to_touchstone(replace(response, assumptions=sentences), origin)
                write_atomically(shared.file(copy, copy.channel), text)
                if session.settings.get(TISSUES) == OWN_TISSUES:
                    write_atomically(shared.file(copy, OWN_TISSUES), tissues_text(settings.body.tissues))
                shared.sessions.append(copy)
        shared.save()
        return write_results(shared)


def _names_anyone(text: str, people: Sequence[str]) -> bool:
    """A name of one or two letters, or a number, would be found in any sentence."""
    names = [name for name in people if len(name) > 2 and not name.isdigit()]
    return any(re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", folded_name(text)) for name in names)
