"""Pandas frames: a frame's rows as mappings, and outcomes in a row for each probe or for each person."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .outcomes import Outcomes

_COLUMNS = "person record rank own_score best_other best_other_score failure key_recovered ecg_snr_db"


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """As `to_dict("records")` gives them, which takes twenty times as long for a frame as wide as a run's table."""
    return [dict(zip(frame.columns, row, strict=True)) for row in frame.to_numpy(object).tolist()]


def probe_frame(points: Sequence[tuple[Mapping[str, Any], Outcomes]]) -> pd.DataFrame:
    """The probes of several points, each after the columns that name its point."""
    frames = [pd.DataFrame({**names, **outcomes.probes}) for names, outcomes in points]
    probes = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["point", *_COLUMNS.split()])
    probes.insert(probes.columns.get_loc("rank"), "correct", (probes["rank"] == 1).mask(probes["rank"].isna()))
    return probes.astype({"correct": "boolean", "key_recovered": "boolean"})


def by_person(probes: pd.DataFrame, axes: Sequence[str]) -> pd.DataFrame:
    """Rates and the ECG's SNR are means over a person's probes. Scores are medians over those that did not fail."""
    arrived = probes.failure == ""
    people = probes.assign(
        failed=~arrived,
        rank1_pct=100 * probes.correct.astype(float),
        key_match_pct=100 * probes.key_recovered.astype(float),
        **{name: probes[name].where(arrived) for name in ("own_score", "best_other_score")},
    ).groupby(["point", "person"], sort=False)
    table = people.agg(
        **{axis: (axis, "first") for axis in axes if axis in probes},
        probes=("record", "size"),
        failed_probes=("failed", "sum"),
        **{name: (name, "mean") for name in ("rank1_pct", "key_match_pct", "ecg_snr_db")},
        **{name: (name, "median") for name in ("own_score", "best_other_score")},
    )
    mistakes = probes[arrived & (probes["rank"] > 1)].value_counts(["point", "person", "best_other"]).reset_index(2)
    table["mistaken_for"] = mistakes.best_other[~mistakes.index.duplicated()].reindex(table.index).fillna("")
    return table.reset_index()
