"""A run's results, as read from its folder."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...channel.description import merged
from ...channel.solver.earth import FLOOR_CAUTION, LEAST_FLOOR_MARGIN_DB
from ...pipeline.storage import load_json
from ..experiment.columns import CONTEXT, FAILS_THROUGHOUT, FIGURES, HOLDS_THROUGHOUT, SEARCH
from ..experiment.expectations import Expectations, read_expectations, slack
from ..experiment.names import capitalized, name_of
from ..experiment.search import Search, read_search
from ..experiment.settings import Settings
from ..legacy.settings import with_earlier_defaults
from .figure_texts import point_text, setting_text
from .frames import by_person, probe_frame, records
from .outcomes import Outcomes, load_outcomes
from .population import serving_bodies
from .tables import cell_text
from .windows import Window, window_of

MANIFEST = "manifest.json"
_NOTABLE_CLIPPING_PCT = 0.5  # about a tenth of each QRS complex


@dataclass(frozen=True, eq=False)
class Run:
    """`table` has a row for each saved point, as results.csv does."""

    folder: Path
    manifest: Mapping[str, Any]
    rows: Mapping[int, Mapping[str, Any]]  # by the point's index in the sweep

    @property
    def axes(self) -> list[str]:
        """The swept keys."""
        return self.manifest["axes"]

    @cached_property
    def expect(self) -> Expectations:
        return read_expectations(self.manifest["experiment"].get("expect", {}))

    @cached_property
    def search(self) -> Search | None:
        return read_search(self.manifest["experiment"].get("search"))

    @property
    def done(self) -> int:
        """How many points have results."""
        return sum(not row["error"] for row in self.rows.values())

    @property
    def is_complete(self) -> bool:
        return self.done == self.manifest["points"]

    @cached_property
    def table(self) -> pd.DataFrame:
        state = "complete" if self.is_complete else f"incomplete: {self.done} of {self.manifest['points']} points"
        points = sorted(self.rows)
        rows = [{**self.rows[point], **self._swept(point), "table": state} for point in points]
        searched = [self.search.key, *SEARCH] if self.search else []
        table = pd.DataFrame(rows, index=points, columns=[*self.axes, *searched, *FIGURES, *CONTEXT])
        numbers = [*FIGURES, *searched[:1], *(name for name in searched if name in ("search_low", "search_high"))]
        return table.astype({name: float for name in numbers if table[name].dtype == object})

    @cached_property
    def steps(self) -> pd.DataFrame:
        """Every step of every finished search, in the order taken, under its point's index. It is empty without one."""
        if self.search is None:
            return pd.DataFrame()
        rows, points = [], []
        for point in sorted(self.rows):
            for number, step in enumerate(self._point(point).get("steps", []), 1):
                rows.append({**self._swept(point), "step": number, "passes": slack(self.expect, step) >= 0, **step})
                points.append(point)
        table = pd.DataFrame(rows, index=points, columns=[*self.axes, "step", self.search.key, "passes", *FIGURES])
        return table.astype({name: float for name in FIGURES if table[name].dtype == object})

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each probe of each point, with its `point`'s index. Points of an earlier release have none."""
        stored = ((point, stored_outcomes(self, point)) for point in sorted(self.rows))
        return probe_frame([({"point": point, **self._swept(point)}, own) for point, own in stored if own])

    @property
    def by_person(self) -> pd.DataFrame:
        """The outcomes summed up, in a row for each person at each point."""
        return by_person(self.outcomes, self.axes)

    def scores(self, point: int = 0) -> pd.DataFrame:
        """Each probe of a point against each enrolled person. Large cohorts and long sweeps do not keep this."""
        outcomes = stored_outcomes(self, point)
        if outcomes is None or outcomes.scores is None:
            raise ValueError(
                f"{self.folder} holds no matrix of scores for point {point}. An earlier release kept none, and one "
                "that is too large is left out. Run that point alone, or with fewer data.probes."
            )
        return pd.DataFrame(outcomes.scores, index=outcomes.probes["record"], columns=outcomes.enrolled)

    @property
    def bodies(self) -> pd.DataFrame:
        """Where `body.sample` is swept under a search: the value that serves `bodies_pct` of those bodies."""
        return serving_bodies(self.table, self.axes, self.search)

    @property
    def unmet(self) -> list[str]:
        """A sentence for each expectation that a point falls short of."""
        closed = {point: window for point, window in windows(self).items() if not window.passing}
        found = [
            f"No {name_of(window.key)} meets every expectation{self._at([point])}: {window.limits}."
            for point, window in closed.items()
        ]
        for column, bounds in self.expect.items():
            for point, value in self.table[column].drop(list(closed)).items():
                if bounds.slack(value, value) < 0:
                    shown = "unknown" if np.isnan(value) else setting_text(column, value, 4)
                    sentence = f"{capitalized(name_of(column))} ({column}) is {shown}{self._at([point])}"
                    sentence += f", and {bounds} was expected."
                    if self.search and self.table.search[point] == FAILS_THROUGHOUT:
                        sentence += f" That is the best of every {self.search.key} that was tried."
                    found.append(sentence)
        return found

    @property
    def notes(self) -> list[str]:
        """What a reader of the table has to know."""
        return list(self._notes())

    def curves(self, place: int) -> dict[str, Any]:
        return self._point(place)["curves"]

    def settings(self, place: int) -> dict[str, Any]:
        """Every setting of a point, with the body's sizes spelt out."""
        return self._point(place)["settings"]

    def name_of(self, place: int) -> str:
        return ", ".join(cell_text(self.rows[place][axis]) for axis in self.axes)

    def _point(self, point: int) -> dict[str, Any]:
        return load_json(point_file(self.folder, point), "point")

    def _swept(self, point: int) -> dict[str, Any]:
        values = {axis: self.rows[point][axis] for axis in self.axes}
        return {axis: cell_text(value) if isinstance(value, list | dict) else value for axis, value in values.items()}

    def _at(self, points: Sequence[Any] | pd.Index) -> str:
        if not self.axes:
            return ""
        if len(points) == len(self.rows) > 1:
            return " at every point"
        named = "; ".join(point_text(self.axes, self.rows[point]) for point in points[:3])
        count = f"{len(points)} points" if len(points) > 1 else "one point"
        return f" at {count} ({named}{'; and others' * (len(points) > 3)})"

    def _search_notes(self, search: Search) -> Iterator[str]:
        table, name = self.table, name_of(search.key)
        if len(throughout := table.index[table.search == HOLDS_THROUGHOUT]):
            yield (
                f"The expectation holds over the whole range of {name}{self._at(throughout)}. The figures are those "
                "of the harder end. Widen the range to find the boundary."
            )
        if len(turning := table.index[table.search_monotonic.eq(False)].difference(list(windows(self)))):
            yield (
                f"The expected figure is not monotonic in {name}{self._at(turning)}, so there may be more than one "
                "boundary. The report draws every step."
            )

    def _why_every_probe_failed(self, points: pd.Index) -> str:
        row = self.table.loc[points[0]]
        if row.frame_loss_pct >= 50:
            why = (
                f"the link lost {row.frame_loss_pct:.0f} % of its frames, at a gain of {row.channel_gain_db:.0f} dB. "
                "Raise the drive, or lower link.symbol_rate_hz."
            )
        else:
            reason = self.curves(points[0]).get("no_beats")
            why = (
                f"no heartbeat was found in what arrived{f', mostly because {reason}' if reason else ''}. Check "
                "noise.snr_db, touch.duration_s and the drive, and the recordings with galvanic inspect."
            )
        return f"Every probe failed{self._at(points)}{'. At the first,' if len(points) > 1 else ':'} {why}"

    def _notes(self) -> Iterator[str]:
        table = self.table
        if not self.is_complete:
            yield f"This table is incomplete: {self.done} of {self.manifest['points']} points have results."
        for point, error in list(table.error[table.error != ""].items())[:10]:
            yield f"The run failed{self._at([point])}: {error}"
        yield from self.manifest.get("notes", ())
        if self.search:
            yield from self._search_notes(self.search)
        if (seen := table.people_seen_in_training.max()) > 0:
            yield f"The weights in use were trained on {seen:.0f} of these people, so the figures are optimistic."
        if (failed := table.failed_enrolments.max()) > 0:
            names = self.curves(int(table.failed_enrolments.idxmax()))["without_beats"]
            yield (
                f"Too few heartbeats were found to enrol {', '.join(names[:10])}{' and others' * (len(names) > 10)}"
                f"{', which left one person alone' * bool(failed > len(names))}. Their probes count as wrong. "
                "galvanic inspect says what a recording lacks."
            )
        if len(failed_throughout := table.index[table.failed_probes == table.probes].difference(list(windows(self)))):
            yield self._why_every_probe_failed(failed_throughout)
        if self.manifest["medium"] != "simulated" and table.frame_loss_pct.max() == 100:
            yield "A point lost every frame. If galvanic bench check finds a fault, capture afresh with another --out."
        if (margin_db := table.current_margin_db.min()) < 0:
            yield (
                f"Were the body a short circuit, the current would be up to {-margin_db:.1f} dB over the limit for a "
                "person, so a bench would refuse it. Lower the drive or raise front_end.source_ohm."
            )
        if len(clipping := table.index[table.clipped_pct >= _NOTABLE_CLIPPING_PCT]):
            yield (
                f"The wearable's ADC clips up to {table.clipped_pct.max():.2g} % of the samples{self._at(clipping)}. "
                "A wider wearable.range_mv would avoid that."
            )
        assumed = dict.fromkeys(sentence for row in self.rows.values() for sentence in row.get("assumed", ()))
        if len(low_db := low_floor_margins_db(self)):
            assumed.pop(FLOOR_CAUTION, None)
            yield f"The floor margin is as low as {low_db.min():z.1f} dB{self._at(low_db.index)}. {FLOOR_CAUTION}"
        alike: dict[str, list[str]] = {}  # a sweep may give one sentence with other numbers at each point
        for sentence in assumed:
            alike.setdefault(re.sub(r"\d[\d.,]*", "", sentence), []).append(sentence)
        for sentences in alike.values():
            yield from sentences if len(sentences) < 3 else [f"{sentences[0]} Other points have other values."]
        if "random-beats" in set(table.protocol):
            yield (
                "Under random-beats, probes lie between enrolment beats of the same record, and the denoiser and "
                "filters see across both, which is optimistic."
            )
        if len({row["code"] for row in self.rows.values()}) > 1:
            yield "These points were not all computed by the same version of galvanic and its libraries."


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} is no run folder: it has no {MANIFEST}. Name a folder that galvanic run wrote.")
    manifest, rows = load_json(folder / MANIFEST, "run"), {}
    for point in range(manifest["points"]):
        try:
            rows[point] = load_json(point_file(folder, point), "point")["row"]
        except ValueError:  # absent or damaged, and so still to be done
            continue
    return Run(folder, manifest, rows)


def point_file(folder: Path, point: int) -> Path:
    return folder / "points" / f"{point:05d}.json"


def outcomes_file(folder: Path, point: int) -> Path:
    return folder / "outcomes" / f"{point:05d}.safetensors"


def stored_outcomes(run: Run, point: int) -> Outcomes | None:
    """None for a point that failed, or that an earlier release computed."""
    path = outcomes_file(run.folder, point)
    return load_outcomes(path) if point in run.rows and not run.rows[point]["error"] and path.exists() else None


def stored_settings(run: Run) -> dict[str, Any]:
    """Those of its first point, with the defaults of the keys that a manifest leaves out or that came later."""
    stored = with_earlier_defaults(run.manifest["settings"], run.manifest["experiment"]["version"])
    return merged(_defaults(), stored)


def setting_of(run: Run, key: str) -> Any:
    """None where the run has no value for it, as for an eavesdropper that it lacks."""
    found: Any = stored_settings(run)
    for name in key.split("."):
        found = found.get(name) if isinstance(found, dict) else None
    return found


@cache
def _defaults() -> dict[str, Any]:
    return merged(Settings().model_dump(mode="json"), {"electrodes.layout": Settings().electrodes.layout})


def low_floor_margins_db(run: Run) -> pd.Series:
    """Those of the points that rest on the assumed leak. What holds or fails throughout rests on every step."""
    margins_db = run.table.floor_margin_db
    if run.search:
        is_throughout = run.table.search.isin([HOLDS_THROUGHOUT, FAILS_THROUGHOUT])
        margins_db = margins_db.mask(is_throughout, run.steps.floor_margin_db.groupby(level=0).min())
    return margins_db[margins_db < LEAST_FLOOR_MARGIN_DB]


def windows(run: Run) -> dict[Any, Window]:
    """By point, for the searches whose expectations pull opposite ways."""
    if run.search is None or len(run.expect) < 2:
        return {}
    searches = run.steps.groupby(level=0)
    found = {point: window_of(records(steps), run.search.key, run.expect) for point, steps in searches}
    return {point: window for point, window in found.items() if window}


def run_names(runs: Sequence[Run]) -> list[str]:
    names = [run.folder.resolve().name for run in runs]
    return names if len(set(names)) == len(names) else [f"{i}: {run.folder}" for i, run in enumerate(runs, 1)]
