"""The report: one HTML file that needs nothing else, with its figures and tables beside it for a paper."""

import contextlib
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from ...experiment.columns import chosen_columns
from ..latex import COLUMN_IN, PAGE_IN
from ..run import MANIFEST, load_run

PathLike = str | os.PathLike[str]
_INCHES = {"in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_NARROWEST_IN, _WIDEST_IN = 2.5, 20
_OWN_FILES = {  # the names that any release's report gives
    "figures": r"(bodies|heat-map|axis|steps|gain|response|ecg|errors|key-guesses|key-distances|current-margin)"
    r"(-\d+)*(\.new)?\.(svg|pdf)",
    "tables": r"(summary|search|bodies|seeds|differences|accuracy|strangers|eavesdropper|keys|key-bits|link|steps"
    r"|people|outcomes)(-\d+)?(\.new)?\.(csv|md|tex)",
}


class Choices(NamedTuple):
    figures: list[str]
    columns: list[str]
    title: str | None
    width_in: float


def build_report(
    *folders: PathLike,
    out: PathLike | None = None,
    figure: str | Iterable[str] | None = None,
    columns: str | Iterable[str] | None = None,
    title: str | None = None,
    width: str | float = "page",
) -> Path:
    """Write one run's report afresh, or lay several runs side by side. Returns the HTML file.

    `figure` names the result columns to plot, and `columns` those of the first table. `width` is that of the plots and
    the LaTeX tables: "column" or "page" of an IEEE journal, a length such as "8.5cm", or a number of inches.
    """
    choices = Choices(chosen_columns(figure), chosen_columns(columns), title, _inches(width))
    runs = [load_run(folder) for folder in folders]
    if not runs:
        raise ValueError("a report needs a run folder. Name one.")
    names = "-vs-".join(each.folder.resolve().name for each in runs)
    target = Path(out or (runs[0].folder if len(runs) == 1 else runs[0].folder.resolve().with_name(names[:200])))
    if (target / MANIFEST).exists() and not (len(runs) == 1 and target.samefile(runs[0].folder)):
        raise ValueError(f"{target} is a run folder, whose own report would be lost. Choose another --out.")
    from .page import write_report

    # In a folder that holds no report yet, a file of the same name is the user's own.
    had_report = (target / MANIFEST).exists() or (target / "report.html").exists()
    written = write_report(runs, target, choices)
    if had_report:
        _remove_files(target, written)
    return target / "report.html"


def discard_report(folder: Path) -> None:
    """With its figures and tables, once the run's results have changed."""
    if (folder / "report.html").exists():
        _remove_files(folder, ())
        (folder / "report.html").unlink()


def _remove_files(folder: Path, kept: Collection[str]) -> None:
    for part, pattern in _OWN_FILES.items():
        for path in () if (folder / part).is_symlink() else (folder / part).glob("*"):
            if re.fullmatch(pattern, path.name) and f"{part}/{path.name.replace('.new.', '.')}" not in kept:
                with contextlib.suppress(PermissionError):  # it is open in another program
                    path.unlink()


def _inches(width: str | float) -> float:
    text = width.strip().lower() if isinstance(width, str) else f"{width}in"
    length = re.fullmatch(rf"(\d+\.?\d*) *({'|'.join(_INCHES)})", text)
    inches = float(length[1]) * _INCHES[length[2]] if length else {"column": COLUMN_IN, "page": PAGE_IN}.get(text, 0)
    if not _NARROWEST_IN <= inches <= _WIDEST_IN:
        raise ValueError(
            f"{width} is no width for a report. Give column, page, or a length with its unit from {_NARROWEST_IN}in to "
            f"{_WIDEST_IN}in, such as 8.5cm."
        )
    return inches
