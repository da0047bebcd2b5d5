"""One call of `reproduce`: choose a paper's parts, settle their settings, make them, and write them."""

import importlib
import json
import logging
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ...pipeline.ecg import look_up
from .. import parallel
from ..experiment.checking import label
from ..experiment.sweeps import SETTINGS_VERSION, Experiment, Source, load_experiment
from ..experiment.unused import is_within, without_effect
from ..plugins.methods import KINDS
from ..point import evaluation
from ..results.report.style import rendered, styled
from ..results.tables import Table, write_output
from ..runs.workers import cores_worth_using
from .workspace import Part, Plot, Workspace

log = logging.getLogger("galvanic")
PAPERS = {"ferst": "ferst", "na-iomba": "na_iomba", "tan": "tan", "ecoil": "ecoil", "deepfilter": "deepfilter"}
_NUMERALS = {numeral: str(number) for number, numeral in enumerate(["i", "ii", "iii", "iv", "v", "vi", "vii"], 1)}
_MOST_CORES = 8  # unless more are asked for, since each process holds its own copy of the ECG


def parts_of(paper: str) -> dict[str, Part]:
    return importlib.import_module(f".{look_up(PAPERS, paper, 'paper')}", __package__).PARTS


def chosen_parts(paper: str, wanted: Sequence[int | str]) -> dict[str, Part]:
    """A number is the paper's own. Where a paper numbers no table, it counts ours."""
    parts = parts_of(paper)
    if not wanted:
        for name in (name for name, part in parts.items() if part.is_optional):
            log.info("%s takes long, so it is left out. Ask for it with --table %s", name, name)
        return {name: part for name, part in parts.items() if not part.is_optional}
    numbered = {name.removeprefix("table-"): name for name in parts if name.startswith("table-")}
    numbered = numbered or {str(number): name for number, name in enumerate(parts, 1)}
    names = [numbered.get(_NUMERALS.get(word, word), word) for word in (str(one).strip().lower() for one in wanted)]
    return {name: look_up(parts, name, f"table of {paper}") for name in names}


def workspaces_for(
    parts: Mapping[str, Part], source: Source, changes: Mapping[str, Any], weights: Path | None
) -> dict[str, Workspace]:
    """Each part's, with a warning for every setting that none of them uses."""
    experiment = load_experiment(source, changes)
    if experiment.sweep or experiment.search or experiment.expect:
        raise ValueError(
            "reproduce takes one value of each setting. Drop sweep, search and expect, or use galvanic run."
        )
    workspaces, effective = {}, set()
    for name, part in parts.items():
        defaults = {key: value for key, value in part.defaults.items() if key not in experiment.given}
        workspace = Workspace(source, {**defaults, **changes, **part.fixed}, weights)
        methods = [one for one in workspace.settings.named_methods if is_within(KINDS[one.kind].setting, part.uses)]
        uses = [*part.uses, *(f"options.{method.name}" for method in methods)]
        read = [key for key in experiment.given if is_within(key.lower(), uses) and not is_within(key, part.fixed)]
        idle = without_effect(read, [workspace.settings])
        used = [key for key in read if key not in idle]
        workspaces[name] = replace(workspace, departures=_departures(experiment, used))
        effective.update(used)
    if unused := [key for key in experiment.given if key not in effective]:
        log.warning("these tables do not use %s", ", ".join(unused))
    if weights and not any(part.reads_weights for part in parts.values()):
        log.warning("these tables do not use --weights, which is for the DeepFilter benchmark")
    return workspaces


def _departures(experiment: Experiment, used: Sequence[str]) -> str:
    """How a table departs from the full reproduction, in words."""
    settings = experiment.points[0].settings
    people = settings.data.people if "data.people" in used else None
    changed = [f"{key} = {_value(experiment.tree, key)}" for key in used if key != "data.people"]
    changed += [f"version = {experiment.version}"] * (experiment.version != SETTINGS_VERSION)
    notes = [f"reduced to at most {people} people of a database"] if people else []
    return "; ".join(notes + [f"with {', '.join(changed)}"] * bool(changed))


def _value(tree: Any, key: str) -> str:
    for name in key.split("."):
        tree = tree[name]
    return json.dumps(label(tree), ensure_ascii=False)


def make_parts(
    parts: Mapping[str, Part], workspaces: Mapping[str, Workspace], folder: Path, jobs: int | None
) -> list[Table]:
    if jobs is not None and jobs < 1:
        raise ValueError(f"--jobs takes 1 or more, not {jobs}.")
    for workspace in workspaces.values():
        workspace.check()
    folder.mkdir(parents=True, exist_ok=True)
    cores, tables = jobs or min(cores_worth_using(sys.maxsize), _MOST_CORES), []
    with threadpool_limits(1), styled(), parallel.started(cores - 1, evaluation.__name__):
        for name, part in parts.items():
            for made in part.make(workspaces[name]):
                if isinstance(made, Plot):
                    _write_plot(made, workspaces[name].departures, folder)
                else:
                    tables.append(_write_table(made, workspaces[name].departures, folder))
    return tables


def _write_table(table: Table, departures: str, folder: Path) -> Table:
    files = table.files()
    if departures:
        table = replace(table, title=f"{table.title} ({departures})")
        noted = replace(table, headings=[*table.headings, "Note"], rows=[[*row, departures] for row in table.rows])
        files = table.files() | {f"{table.name}.csv": noted.files()[f"{table.name}.csv"]}  # a CSV file has no title
    for file, text in files.items():
        write_output(folder / file, text)
    return table


def _write_plot(plot: Plot, departures: str, folder: Path) -> None:
    plot.figure.suptitle(textwrap.fill(plot.title + f" ({departures})" * bool(departures), 110), fontsize="medium")
    for kind in ("svg", "pdf", "png"):
        write_output(folder / f"{plot.name}.{kind}", rendered(plot.figure, kind))
    log.info("drew %s, and the same as PDF and PNG", folder / f"{plot.name}.svg")
