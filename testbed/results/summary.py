"""The tables that sum up one run, or several side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...channel.anatomy.body import SEGMENTS
from ..experiment.checking import leaves
from ..experiment.columns import FAILS_THROUGHOUT, HEADINGS, HOLDS_THROUGHOUT, RATES
from ..experiment.search import Search
from ..experiment.unused import is_within
from .answer import expected_text
from .figure_texts import bounded_text, figure_text, unit_of
from .population import SAMPLE
from .run import Run
from .tables import Table, cell_text

RUN = "run"
_MEDIA = {"simulated": "a simulated body", "emulated": "an emulated bench", "real": "a real bench"}
_INTERVALS = "Brackets hold 95 % intervals over people."
_BESIDE = {"rank1_pct": "Rank-1", "eer_pct": "EER", "key_match_pct": "Key"}
_TABLES = {
    "accuracy": (
        "Accuracy",
        "rank1_pct eer_pct stranger_eer_pct strict_accept_pct people probes failed_probes channel_gain_db ecg_snr_db",
        f"{_INTERVALS} Known impostors are the other enrolled people, to whom the model was fitted. "
        "Strangers are people whom it has not seen, and FA are their false accepts.",
    ),
    "strangers": (
        "Strangers",
        "strangers threshold false_accept_pct false_reject_pct",
        "The threshold was fixed on enrolment data, before any probe was seen.",
    ),
    "eavesdropper": (
        "Eavesdropper, calculated",
        "eavesdropper_gain_db eavesdropper_link_snr_db eavesdropper_ecg_snr_db eavesdropper_rank1_pct "
        "eavesdropper_key_match_pct replay_attack_pct",
        "It has the gallery, the helper data and the same receiver. Shielding and nearby earth are left out.",
    ),
    "keys": (
        "Keys",
        "key_match_pct key_impostor_match_pct key_guesses_bits key_guess_pct key_guess_100_pct key_guess_10000_pct",
        "Impostors use the victim's helper data. Guesses are the median that our best attack needs, given that data "
        "and the other people's enrolment. One who knows more people needs fewer. No PIN is included.",
    ),
    "key-bits": (
        "Key bits",
        "key_bits key_effective_bits key_bit_reliability_pct key_impostor_distance_pct",
        "Neither length says how hard a key is to guess.",
    ),
    "link": ("Link", "link_snr_db evm_pct ber frame_loss_pct airtime_pct current_ma energy_uj current_margin_db", ""),
}


def combined(runs: Sequence[Run]) -> tuple[pd.DataFrame, list[str]]:
    """All runs' rows, with like points next to each other, and the columns that name a row."""
    swept = list(dict.fromkeys(axis for run in runs for axis in run.axes))
    axes = swept + [key for key in _differing(runs) if not is_within(key, swept)]
    frames = []
    for number, (run, name) in enumerate(zip(runs, run_names(runs), strict=True)):
        unswept = {axis: cell_text(_setting(run, axis)) for axis in axes if axis not in run.axes}
        frames.append(run.table.assign(**unswept, run=name, number=number, place=run.table.index))
    rows = pd.concat(frames, ignore_index=True)
    if len(runs) == 1:
        return rows, axes
    order = pd.factorize(pd.Series([tuple(map(cell_text, row)) for row in rows[swept].to_numpy()], dtype=object))[0]
    return rows.iloc[order.argsort(kind="stable")], [*axes, RUN]


def _differing(runs: Sequence[Run]) -> list[str]:
    """The settings in which the runs differ, apart from those that a table names anyway or that a search varies."""
    left_out = {"data.source", "data.protocol", "data.base_url", *(run.search.key for run in runs if run.search)}
    given = dict.fromkeys(key for run in runs for key, _ in leaves(run.manifest["experiment"]))
    known = [dict(leaves(run.manifest["settings"])) for run in runs]
    # The body's sizes follow from other settings, so they count only where they were given.
    keys = [key for key in known[0] if key in given or not is_within(key, [f"body.{name}" for name in SEGMENTS])]
    keys = [key for key in keys if key in given or all(key in own for own in known)]
    keys += [key for key in given if key not in known[0] and any(key in own for own in known)]
    return [key for key in keys if key not in left_out and len({cell_text(own.get(key)) for own in known}) > 1]


def run_names(runs: Sequence[Run]) -> list[str]:
    names = [run.folder.resolve().name for run in runs]
    return names if len(set(names)) == len(names) else [f"{i}: {run.folder}" for i, run in enumerate(runs, 1)]


def summary_tables(runs: Sequence[Run]) -> list[Table]:
    rows, labels = combined(runs)
    if len(runs) > 1:
        differing = [name for name in ("data", "protocol") if rows[name].nunique() > 1]
        labels += [*differing, "medium"]
    tables = []
    labels += dict.fromkeys(run.search.key for run in runs if run.search and run.search.key not in labels)
    for name, (title, wanted, caption) in _TABLES.items():
        columns = [column for column in wanted.split() if rows[column].notna().any()]
        if not columns:
            continue
        if name == "key-bits":
            caption += f" This many people can show at most {rows.key_most_bits.max():.1f} effective bits."
        cells = [
            [*(_label_text(row[label]) for label in labels), *(figure_text(row, column) for column in columns)]
            for row in rows.to_dict("records")
        ]
        headings = [*labels, *(HEADINGS[column] for column in columns)]
        tables.append(Table(name, f"{title}: {provenance(rows)}", headings, cells, len(labels), caption))
    if "seed" in labels and not any(run.search for run in runs):
        tables.append(_over_seeds(rows, labels))
    return search_tables(runs) + tables


def search_tables(runs: Sequence[Run]) -> list[Table]:
    """Narrow enough for a terminal, and none where nothing was searched."""
    tables = []
    for number, (run, name) in enumerate(zip(runs, run_names(runs), strict=True), 1):
        if run.search:
            own = [_boundaries(run, run.search), *([_bodies(run, run.search)] if len(run.bodies) else [])]
            if len(runs) > 1:
                own = [replace(table, name=f"{table.name}-{number}", title=f"{name}. {table.title}") for table in own]
            tables += own
    return tables


def _boundaries(run: Run, search: Search) -> Table:
    end = search.ends[1]
    at_end = run.steps[run.steps[search.key] == end].to_dict("index")
    beside = [column for column in _BESIDE if run.steps[column].notna().any()]
    cells = []
    for place, row in run.table.to_dict("index").items():
        if row["error"]:
            found = "failed"
        elif row["search"] in (HOLDS_THROUGHOUT, FAILS_THROUGHOUT):
            found = row["search"]
        else:
            found = bounded_text(search, row[search.key], row["search_low"], row["search_high"])
        there = [figure_text(at_end[place], column).partition(" [")[0] if place in at_end else "" for column in beside]
        cells.append([*(cell_text(row[axis]) for axis in run.axes), figure_text(row, "channel_gain_db"), found, *there])
    headings = [
        *run.axes,
        "Gain dB",
        search.key,
        *(f"{_BESIDE[column]} at {end:g}{unit_of(search.key)}" for column in beside),
    ]
    brackets = _INTERVALS if set(run.expect) & set(RATES) else "Brackets hold the last two steps."
    caption = (
        f"The {search.key} at which it just holds that {expected_text(run.expect)}, "
        f"found to within {search.span.tolerance_pct:g} %. {brackets} The last columns are in %."
    )
    return Table("search", f"Boundary: {provenance(run.table)}", headings, cells, len(run.axes), caption)


def _bodies(run: Run, search: Search) -> Table:
    others = [axis for axis in run.axes if axis != SAMPLE]
    cells = [
        [
            *(cell_text(row[axis]) for axis in others),
            str(row["bodies"]),
            bounded_text(search, *map(row.__getitem__, (search.key, "low", "high"))),
        ]
        for row in run.bodies.to_dict("records")
    ]
    title = f"Serving {search.span.bodies_pct:g} % of bodies: {provenance(run.table)}"
    caption = "Brackets hold 95 % intervals over the sampled bodies, each with these same people's ECG."
    return Table("bodies", title, [*others, "Bodies", search.key], cells, len(others), caption)


def _over_seeds(rows: pd.DataFrame, labels: list[str]) -> Table:
    others, columns = [label for label in labels if label != "seed"], ["rank1_pct", "eer_pct", "key_match_pct"]
    done, cells = rows[rows.error == ""], []
    for _, group in done.groupby([done[label] for label in others] or (lambda _: 0), sort=False):
        spreads = [f"{group[column].mean():.2f} +- {group[column].std():.2f}" for column in columns]
        cells.append([*(cell_text(group[label].iloc[0]) for label in others), str(len(group)), *spreads])
    headings = [*others, "Seeds", *(HEADINGS[column] for column in columns)]
    return Table(
        "seeds", f"Over seeds: {provenance(rows)}", headings, cells, len(others), "Means and standard deviations."
    )


def provenance(rows: pd.DataFrame) -> str:
    """The data, protocol and medium that every figure is from."""

    def listed(names: Any) -> str:
        return " and ".join(dict.fromkeys(names))

    data = listed("synthetic ECG" if name == "synthetic" else name for name in rows.data)
    return f"{data}, protocol {listed(rows.protocol)}, through {listed(_MEDIA[kind] for kind in rows.medium)}"


def _label_text(value: Any) -> str:
    return "" if value != value else cell_text(value)


def _setting(run: Run, key: str) -> Any:
    found = run.manifest["settings"]
    for part in key.split("."):
        found = found.get(part, "") if isinstance(found, dict) else ""
    return "" if found is None else found
