"""A paper's tables and plots beside ours."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..experiment.sweeps import Source
from ..results.tables import Table


def reproduce(
    name: str,
    out: str | os.PathLike[str] | None = None,
    *,
    weights: str | os.PathLike[str] | None = None,
    table: int | str | Sequence[int | str] | None = None,
    people: int | None = None,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> list[Table]:
    """Compute the tables and plots of `ferst`, `na-iomba`, `tan`, `ecoil` or `deepfilter`, and write them into `out`.

    `table` chooses some of them by number or name, and `people` takes only so many of each database. `settings` and
    `changes` are as in `run`, and are laid over the paper's own. Finished work is cached, so a second call resumes.
    `weights` is a folder of networks trained on the DeepFilter benchmark. Those that are missing are trained into it.
    """
    from .reproduction import chosen_parts, make_parts, workspaces_for

    parts = chosen_parts(name, [table] if isinstance(table, int | str) else table or ())
    changes = {**(changes or {}), **({} if people is None else {"data.people": people})}
    workspaces = workspaces_for(parts, settings, changes, Path(weights) if weights else None)
    return make_parts(parts, workspaces, Path(out or f"runs/{name}"), jobs)
