"""Fit a whole study: tissues that everyone shares, and each person's own sizes and contacts."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...channel import Channel, Fit, TissueTable
from ...channel.description import merged
from ...channel.measured.fit import fit_together
from ...channel.measured.parameters import FAT, is_shared
from ...pipeline.storage import check_replaceable, write_atomically
from ..experiment.checking import leaves
from ..experiment.documents import settings_text
from ..experiment.settings import Settings
from ..experiment.subjects import MODEL, own_settings
from ..experiment.sweeps import SETTINGS_VERSION, Source, one_point
from ..experiment.tissue_tables import TISSUES
from ..results.tables import Table
from ..tools.bench import CHANNEL_SETTINGS
from ..tools.channel import plot_kind
from ..tools.fitting import FITTED, as_reported, fitted_pair, usual_parameters
from .comparison import beside, compare
from .folder import PathLike, Session, StudyFolder, tissues_text, write_subjects
from .results import ORIGINS

log = logging.getLogger("galvanic")
_NOTABLE = 1.1  # a factor that is nearer 1 is no finding, however narrow its interval
_POOR_FIT_DB = 1.0  # twice what a measurement is good to


@dataclass(frozen=True, eq=False)
class StudyFit:
    """`factors` has a row for each parameter: fitted over assumed, as a geometric mean with its 95 % interval."""

    factors: pd.DataFrame
    fits: dict[tuple[str, str], Fit]  # by person and session
    start_residual_db: float  # rms, of the gain
    residual_db: float
    medium: str

    @property
    def causes(self) -> list[str]:
        """The parameters that differ from what was assumed by more than their interval, the largest first."""
        factors = self.factors[(self.factors.low > _NOTABLE) | (self.factors.high < 1 / _NOTABLE)]
        return list(np.log(factors.factor).abs().sort_values(ascending=False).index)

    def text(self) -> str:
        """The table and its findings, for a terminal."""
        rows = [
            [
                str(key),
                "shared" if row.shared else "each person's",
                *(f"{row[name]:.2f}" for name in ("factor", "low", "high")),
            ]
            for key, row in self.factors.iterrows()
        ]
        title = (
            f"Fitted to {len(self.fits)} sessions measured {ORIGINS[self.medium]}. The rms residual went from "
            f"{self.start_residual_db:.2f} to {self.residual_db:.2f} dB"
        )
        caption = (
            "Factors are fitted over assumed, as a geometric mean over people. The 95 % intervals assume that the "
            "model is right in all else."
        )
        lines = [f"{key} is {self.factors.factor[key]:.2g} times what was assumed." for key in self.causes]
        lines = lines or ["No parameter differs clearly from what was assumed."]
        if self.residual_db > _POOR_FIT_DB:
            lines.append("The fitted model is still far from the data, so the cause may be none of these parameters.")
        confounded = dict.fromkeys(pair for fit in self.fits.values() for pair in fit.confounded)
        lines += [f"The data cannot tell {one} from {other}." for one, other in confounded]
        undetermined = dict.fromkeys(key for fit in self.fits.values() for key in fit.undetermined)
        lines += [f"The data does not determine {key}." for key in undetermined]
        assumptions = dict.fromkeys(sentence for fit in self.fits.values() for sentence in fit.assumptions)
        lines += [f"Assumed: {sentence}" for sentence in assumptions]
        table = Table("fit", title, ["Parameter", "Fitted as", "Factor", "Low", "High"], rows, 2, caption)
        return table.text() + "".join(f"{line}\n" for line in lines)


def fit_study(
    folder: PathLike,
    parameters: Sequence[str] | None = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    plot: PathLike | None = None,
) -> StudyFit:
    """Fit `parameters` to all of a study's channels at once, from its own settings or from `settings`.

    Tissues and the front end are shared. Sizes and pads are each person's own, and start from their row. `out` gets a
    settings file, and beside it a subjects file with each person's values. Sessions with a warning are left out,
    unless most have one.
    """
    study, kind = StudyFolder.load(folder), plot_kind(Path(plot)) if plot else ""
    if out and Path(out).suffix.lower() == ".csv":
        raise ValueError(f"{out} is the name of the subjects file that goes beside the settings. End --out in .toml.")
    for path in (Path(out), Path(out).with_suffix(".csv")) if out else ():
        check_replaceable(path, FITTED)
    sessions = _trusted(study)
    point = _start(study, settings, changes)
    owns = [own_settings(point, study.visit(session)) for session in sessions]
    keys = list(dict.fromkeys(_usual_parameters(owns[0].channel()) if parameters is None else parameters))
    measured, starts = zip(*(fitted_pair(Path(own.link.model), own, keys) for own in owns), strict=True)
    log.info("fitting %s to %d sessions", ", ".join(keys), len(sessions))
    joint = fit_together(measured, starts, keys, [session.person for session in sessions])

    rows = {}
    for key, (logs, error) in joint.log_factors.items():
        people = len({session.person for session in sessions})
        variance = error**2 + (logs.var(ddof=1) / len(logs) if len(logs) > 1 else 0)
        reach = stats.t.ppf(0.975, people - 1 if people > 1 else math.inf) * math.sqrt(variance)
        rows[key] = [is_shared(key), *np.exp(logs.mean() + np.array([0, -reach, reach]))]
    factors = pd.DataFrame(rows.values(), pd.Index(rows, name="parameter"), ["shared", "factor", "low", "high"])
    fits = {
        (session.person, session.session): as_reported(fit, response, point)
        for session, fit, response in zip(sessions, joint.fits, measured, strict=True)
    }
    residual_db = math.sqrt(np.mean([fit.residual_db**2 for fit in joint.fits]))
    if out:
        channels = [fit.channel for fit in fits.values()]
        _write(Path(out), f"{FITTED} {residual_db:.2f} dB\n", study, sessions, channels)
    if plot:
        from ..results.report.style import rendered, styled
        from .plot import gain_figure

        pairs = zip(sessions, joint.fits, measured, strict=True)
        shown = [beside(session, point.link.carrier_hz, fit.channel, own) for session, fit, own in pairs]
        with styled():
            figure = gain_figure(shown, f"The fitted model, and the gain measured {ORIGINS[study.medium]}")
            write_atomically(Path(plot), rendered(figure, kind))
    return StudyFit(factors, fits, joint.start_residual_db, residual_db, study.medium)


def _trusted(study: StudyFolder) -> list[Session]:
    """Where most sessions have a warning, it may be the model that is far out, so then all are fitted."""
    doubts = {session: compare(study, session).doubt for session in study.sessions if session.channel}
    if not doubts:
        raise ValueError(f"the study in {study.path} has no measured channel to fit. Measure one first.")
    are_few = 2 * sum(map(bool, doubts.values())) <= len(doubts)
    for session, doubt in doubts.items():
        if doubt:
            log.warning("%s is %s %s", session, "left out, since" if are_few else "fitted, although", doubt)
    return [session for session, doubt in doubts.items() if not (doubt and are_few)]


def _start(study: StudyFolder, settings: Source, changes: Mapping[str, Any] | None) -> Settings:
    """Other settings change the model, and leave the terminals with which the study was measured."""
    held = Settings.model_validate(study.settings)
    stored = study.channel_settings("front_end") | {"link": {"model": held.link.model}}
    start = one_point(stored if settings is None else settings, changes, uses=CHANNEL_SETTINGS)
    terminals = held.front_end.model_dump(include={"source_ohm", "load_ohm", "load_pf"})
    for key, value in terminals.items():
        if key in start.front_end.model_fields_set and start.front_end.value(key) != value:
            log.warning("front_end.%s has no effect, since the study was measured with %g", key, value)
    link = held.link.model_copy(update={"model": start.channel().model})
    return start.model_copy(
        update={"front_end": start.front_end.changed(terminals), "link": link, "measured": held.measured}
    )


def _usual_parameters(channel: Channel) -> list[str]:
    if channel.body.is_phantom:
        return usual_parameters(channel)
    tissues = [] if channel.body.tissue_set == "gabriel" else ["tissues.fat", "tissues.muscle"]
    return [FAT, *tissues, *usual_parameters(channel)[1:]]


def _write(out: Path, title: str, study: StudyFolder, sessions: Sequence[Session], channels: Sequence[Channel]) -> None:
    """What is the same for everyone goes into the settings, and the rest into a subjects file."""
    rows, tables = [], dict[TissueTable, Path]()
    for channel in channels:
        row = dict(leaves(channel.model_dump(exclude={"model": True, "body": {"tissue_set"}})))
        row[TISSUES] = tissues = channel.body.tissue_set
        if isinstance(tissues, TissueTable):
            if tissues not in tables:
                tables[tissues] = out.with_name(f"{out.stem}-tissues-{len(tables) + 1}.csv")
                check_replaceable(tables[tissues], FITTED)
                write_atomically(tables[tissues], title + tissues_text(tissues))
            row[TISSUES] = str(tables[tissues])
        rows.append(row | {MODEL: channel.model})
    shared = {key: value for key, value in rows[0].items() if all(row.get(key) == value for row in rows)}
    visits = [
        replace(study.visit(session), settings={key: value for key, value in row.items() if key not in shared})
        for session, row in zip(sessions, rows, strict=True)
    ]
    write_subjects(subjects := out.with_suffix(".csv"), visits, title)
    shared |= {TISSUES: Path(shared[TISSUES]).name} if tables and TISSUES in shared else {}
    others = {name: own for name, own in study.settings.items() if name in ("link", "wearable", "options")}
    document = merged({"version": SETTINGS_VERSION, **others}, {**shared, "data.subjects": subjects.name})
    write_atomically(out, title + settings_text(document))
