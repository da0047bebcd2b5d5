"""What a study's folder says: its tables, its plot and its notes, made afresh from the sessions' files."""

import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ...channel.response import hertz
from ...channel.solver.earth import FLOOR_CAUTION, LEAST_FLOOR_MARGIN_DB
from ..results.tables import Table, csv_text, write_output
from .comparison import BENCH_FIGURES, Comparison, agreement, compare
from .folder import StudyFolder

ORIGINS = {"files": "from files", "real": "on a real bench", "emulated": "on an emulated bench, of no real person"}
_COLUMNS = ["person", "session", "model_gain_db", "measured_gain_db", "difference_db", "carrier_hz", "floor_margin_db"]
_COLUMNS += [*BENCH_FIGURES, "date", "medium", "warning"]
_PLOTS = ("png", "svg", "pdf")
_HEADINGS = {
    "model_gain_db": "Model dB",
    "measured_gain_db": "Measured dB",
    "difference_db": "Difference dB",
    "link_gain_db": "Link's gain dB",
    "ecg_snr_db": "ECG SNR dB",
}
_MEANINGS = (
    "Bias is the mean over people of measured less model, and spread is its standard deviation over people. "
    "Repeatability is the standard deviation between one person's sessions. The 95 % intervals assume "
    "normal differences."
)


@dataclass(frozen=True, eq=False)
class Study:
    """`table` has a row for each person and session, as study.csv does, and `summary` is summary.csv."""

    folder: Path
    medium: str  # real, emulated or files
    table: pd.DataFrame
    summary: pd.DataFrame
    notes: list[str]  # what a reader of the tables has to know

    def text(self) -> str:
        """Both tables, for a terminal."""
        if self.table.empty:
            return "The study holds nobody.\n"
        names = [name for name in _HEADINGS if name in _COLUMNS[:5] or self.table[name].notna().any()]
        rows = [[row.person, row.session, *map(_cell, row[names])] for _, row in self.table.iterrows()]
        title = f"Gain at {hertz(self.table.carrier_hz[0])}, measured {ORIGINS[self.medium]}"
        sessions = Table("study", title, ["Person", "Session", *map(_HEADINGS.__getitem__, names)], rows, labels=2)
        rows = [
            [str(name).replace("_", " ").capitalize(), *map(_cell, row.iloc[:3]), f"{row.people:.0f}"]
            for name, row in self.summary.iterrows()
        ]
        summary = Table("summary", "Agreement", ["Figure", "dB", "Low", "High", "People"], rows, caption=_MEANINGS)
        return f"{sessions.text()}\n{summary.text()}"


def write_results(folder: StudyFolder, *, with_plot: bool = True) -> Study:
    comparisons = [compare(folder, session) for session in folder.sessions]
    is_inherited = folder.medium == "emulated"  # a file that came from an emulated study stays labelled so
    media = [folder.medium if each.session.on_bench or is_inherited else "files" for each in comparisons]
    table = pd.DataFrame(map(Comparison.row, comparisons, media), columns=_COLUMNS)
    table = table.astype(dict.fromkeys(_COLUMNS[2:-3], float))
    summary = agreement(table)
    for name, frame in (("study.csv", table), ("summary.csv", summary.reset_index())):
        write_output(folder.path / name, csv_text([frame.columns, *frame.itertuples(index=False)]))
    for kind in _PLOTS:
        (folder.path / f"gain.{kind}").unlink(missing_ok=True)  # it is out of date from here on
    if with_plot and table.measured_gain_db.notna().any():
        _draw(folder, comparisons, summary.iloc[0, :3].tolist())
    return Study(folder.path, folder.medium, table, summary, _notes(comparisons, table))


def _draw(folder: StudyFolder, comparisons: list[Comparison], bias_db: list[float]) -> None:
    from ..results.report.style import rendered, styled  # matplotlib is slow to import
    from .plot import gain_figure

    with styled():
        figure = gain_figure(comparisons, f"The model, and the gain measured {ORIGINS[folder.medium]}", bias_db)
        for kind in _PLOTS:
            write_output(folder.path / f"gain.{kind}", rendered(figure, kind))


def _notes(comparisons: list[Comparison], table: pd.DataFrame) -> list[str]:
    notes = [f"For {each.session}, {each.doubt}" for each in comparisons if each.doubt]
    lost = [each.session for each in comparisons if each.session.figures.get("frame_loss_pct")]
    notes += [f"For {own}, the link lost {own.figures['frame_loss_pct']:.2g} % of its frames." for own in lost]
    if missing := [str(each.session) for each in comparisons if not each.measured]:
        notes.append(
            f"The study is incomplete: {len(missing)} of {len(table)} sessions have no measured channel, from "
            f"{missing[0]}. Measure them with --bench, or name their files under link.model."
        )
    notes += [FLOOR_CAUTION] * bool((table.floor_margin_db < LEAST_FLOOR_MARGIN_DB).any())
    assumptions = (sentence for each in comparisons if each.measured for sentence in each.measured.assumptions)
    return notes + [f"Assumed: {sentence}" for sentence in dict.fromkeys(assumptions)]


def _cell(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.2f}"
