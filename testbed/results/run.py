"""A run's results, as read from its folder."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ...pipeline.storage import load_json
from ..experiment.columns import CONTEXT, FAILS_THROUGHOUT, FIGURES, HOLDS_THROUGHOUT, SEARCH
from ..experiment.expectations import Expectations, read_expectations, slack
from ..experiment.search import Search, read_search
from .figure_texts import point_text
from .population import serving_bodies
from .tables import cell_text

MANIFEST = "manifest.json"


@dataclass(frozen=True, eq=False)
class Run:
    """`table` has a row for each saved point, as results.csv does."""

    folder: Path
    manifest: Mapping[str, Any]
    rows: Mapping[int, Mapping[str, Any]]  # by the point's place in the sweep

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
        places = sorted(self.rows)
        rows = [{**self.rows[place], "table": state} for place in places]
        for row in rows:
            row |= {axis: cell_text(row[axis]) for axis in self.axes if isinstance(row[axis], list | dict)}
        searched = [self.search.key, *SEARCH] if self.search else []
        table = pd.DataFrame(rows, index=places, columns=[*self.axes, *searched, *FIGURES, *CONTEXT])
        numbers = [*FIGURES, *searched[:1], *(name for name in searched if name in ("search_low", "search_high"))]
        return table.astype({name: float for name in numbers if table[name].dtype == object})

    @cached_property
    def steps(self) -> pd.DataFrame:
        """Every step of every finished search, in the order taken, under its point's place. It is empty without one."""
        if self.search is None:
            return pd.DataFrame()
        rows, places = [], []
        for place in sorted(self.rows):
            swept = {axis: self.table[axis][place] for axis in self.axes}
            for number, step in enumerate(self._point(place).get("steps", []), 1):
                rows.append({**swept, "step": number, "passes": slack(self.expect, step) >= 0, **step})
                places.append(place)
        table = pd.DataFrame(rows, index=places, columns=[*self.axes, "step", self.search.key, "passes", *FIGURES])
        return table.astype({name: float for name in FIGURES if table[name].dtype == object})

    @property
    def bodies(self) -> pd.DataFrame:
        """Where `body.sample` is swept under a search: the value that serves `bodies_pct` of those bodies."""
        return serving_bodies(self.table, self.axes, self.search)

    @property
    def unmet(self) -> list[str]:
        """A sentence for each expectation that a point falls short of."""
        found = []
        for column, bounds in self.expect.items():
            for place, value in self.table[column].items():
                if bounds.slack(value, value) < 0:
                    sentence = f"{column} is {value:.4g}{self._at(place)}, and {bounds} was expected."
                    if self.search and self.table.search[place] == FAILS_THROUGHOUT:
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

    def _point(self, place: int) -> dict[str, Any]:
        return load_json(point_file(self.folder, place), "point")

    def _search_notes(self, search: Search) -> Iterator[str]:
        def where(chosen: pd.Series) -> str:
            places = list(self.table.index[chosen])
            more = f" and {len(places) - 3} more points" if len(places) > 3 else ""
            return f" at {'; '.join(map(self._spoken, places[:3]))}{more}" if self.axes else ""

        if (throughout := self.table.search == HOLDS_THROUGHOUT).any():
            yield (
                f"The expectation holds over the whole range of {search.key}{where(throughout)}. The row gives the "
                "harder end. Widen the range to find the boundary."
            )
        if (turning := self.table.search_monotonic.eq(False)).any():
            yield (
                f"The expected figure is not monotonic in {search.key}{where(turning)}, so there may be more than one "
                "boundary. The report draws every step."
            )

    def _at(self, place: Any) -> str:
        return f" at {self._spoken(place)}" if self.axes else ""

    def _spoken(self, place: Any) -> str:
        return point_text(self.axes, self.rows[place])

    def _why_every_probe_failed(self, places: list[int]) -> str:
        first, others = places[0], len(places) - 1
        more = f" and at {others} more point{'s' * (others > 1)}. At the first," if others else ":"
        row = self.table.loc[first]
        if row.frame_loss_pct >= 50:
            why = (
                f"the link lost {row.frame_loss_pct:.0f} % of its frames, at a gain of {row.channel_gain_db:.0f} dB. "
                "Raise the drive, or lower link.symbol_rate_hz."
            )
        else:
            reason = self.curves(first).get("no_beats")
            why = (
                f"no heartbeat was found in what arrived{f', mostly because {reason}' if reason else ''}. Check "
                "noise.snr_db, touch.duration_s and the drive, and the recordings with galvanic inspect."
            )
        return f"Every probe failed{self._at(first)}{more} {why}"

    def _notes(self) -> Iterator[str]:
        table = self.table
        if not self.is_complete:
            yield f"This table is incomplete: {self.done} of {self.manifest['points']} points have results."
        for place, error in list(table.error[table.error != ""].items())[:10]:
            yield f"The point{self._at(place)} failed: {error}"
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
        if len(failed_throughout := table.index[table.failed_probes == table.probes]):
            yield self._why_every_probe_failed(list(failed_throughout))
        if self.manifest["medium"] != "simulated" and table.frame_loss_pct.max() == 100:
            yield "A point lost every frame. If galvanic bench check finds a fault, capture afresh with another --out."
        if (margin_db := table.current_margin_db.min()) < 0:
            yield (
                f"Were the body a short circuit, the current would be up to {-margin_db:.1f} dB over the limit for a "
                "person, so a bench would refuse it. Lower the drive or raise front_end.source_ohm."
            )
        yield from dict.fromkeys(sentence for row in self.rows.values() for sentence in row.get("assumed", ()))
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
    for place in range(manifest["points"]):
        try:
            rows[place] = load_json(point_file(folder, place), "point")["row"]
        except ValueError:  # absent or damaged, and so still to be done
            continue
    return Run(folder, manifest, rows)


def point_file(folder: Path, place: int) -> Path:
    return folder / "points" / f"{place:05d}.json"
