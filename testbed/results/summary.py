"""The tables that sum up one run, or several side by side. The first is the one that a command prints."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...channel.anatomy.body import SEGMENTS
from ...channel.solver.earth import LEAST_FLOOR_MARGIN_DB
from ...pipeline.progress import track
from ..experiment.checking import leaves
from ..experiment.columns import COMPARED, FAILS_THROUGHOUT, HEADINGS, HOLDS_THROUGHOUT, RATES
from ..experiment.names import capitalized, heading_of, name_of, unit_of
from ..experiment.search import Search
from ..experiment.unused import is_within
from .caveats import ATTACK_PREFIXES, security_caveats
from .comparison import Comparison, assumptions
from .figure_texts import (
    bounded_text,
    decimals_for,
    difference_text,
    figure_text,
    goal_text,
    listed,
    p_text,
    setting_text,
)
from .frames import records
from .population import SAMPLE
from .run import Run, low_floor_margins_db, run_names, setting_of, stored_settings, windows
from .tables import Table, cell_text

RUN = "run"
_MEDIA = {"simulated": "a simulated body", "emulated": "an emulated bench", "real": "a real bench"}
_OPEN_SET = "false_accept_pct false_reject_pct"
_ATTACKS = "eavesdropper_rank1_pct eavesdropper_key_match_pct replay_attack_pct"
_TABLES = {
    "accuracy": (
        "Accuracy",
        "rank1_pct eer_pct stranger_eer_pct strict_accept_pct people probes failed_probes ecg_snr_db",
    ),
    "strangers": ("Open set", f"strangers threshold {_OPEN_SET}"),
    "eavesdropper": (
        "Eavesdropper",
        f"eavesdropper_gain_db eavesdropper_link_snr_db eavesdropper_ecg_snr_db {_ATTACKS}",
    ),
    "keys": (
        "Keys",
        "key_match_pct key_impostor_match_pct key_guesses_bits key_guess_pct key_guess_100_pct key_guess_10000_pct",
    ),
    "key-bits": (
        "Key bits",
        "key_bits key_effective_bits key_most_bits key_bit_reliability_pct key_impostor_distance_pct",
    ),
    "link": (
        "Link",
        "channel_gain_db floor_margin_db link_snr_db evm_pct ber frame_loss_pct airtime_pct current_ma energy_uj "
        "current_margin_db clipped_pct",
    ),
}
_NOTES = {  # for a table that has a column which starts so
    ("eer_pct",): "The closed-set EER takes the other enrolled people as impostors, and the model was fitted to them.",
    ("stranger_eer", "strict_accept", "false_accept"): "Open-set impostors are people whom the model has not seen.",
    ("threshold", "false_"): "The threshold was fixed on enrolment data, before any probe was seen.",
    ATTACK_PREFIXES: "The eavesdropper has the gallery, the helper data and the same receiver.",
    ("key_impostor",): "Impostors use the victim's helper data.",
    ("key_guess",): "The guesses are those of our best attack, given the helper data and the other people's enrolment, "
    "and without a PIN. An attacker who knows more people needs fewer.",
    ("key_bits", "key_effective"): "No length says how hard a key is to guess, and a cohort of this size can show "
    "no more effective bits than the measurable length.",
}
_RESTS_ON_LEAK = (
    f"Rows marked * rest on an assumed leak to earth: their floor margin is under {LEAST_FLOOR_MARGIN_DB:g} dB."
)


def combined(runs: Sequence[Run]) -> tuple[pd.DataFrame, list[str]]:
    """All runs' rows, with like points next to each other, and the columns that name a row."""
    swept = list(dict.fromkeys(axis for run in runs for axis in run.axes))
    axes = swept + [key for key in (_differing(runs) if runs[1:] else ()) if not is_within(key, swept)]
    frames = []
    for number, (run, name) in enumerate(zip(runs, run_names(runs), strict=True)):
        unswept = {axis: _scalar(axis, setting_of(run, axis)) for axis in axes if axis not in run.axes}
        is_leaky = run.table.index.isin(low_floor_margins_db(run).index)
        own = {RUN: name, "number": number, "point": run.table.index, "found": _found(run), "is_leaky": is_leaky}
        frames.append(run.table.assign(**unswept, **own))
    rows = pd.concat(frames, ignore_index=True)
    if len(runs) == 1:
        return rows, axes
    order = pd.factorize(pd.Series([tuple(map(cell_text, row)) for row in rows[swept].to_numpy()], dtype=object))[0]
    return rows.iloc[order.argsort(kind="stable")], [*axes, RUN]


def _differing(runs: Sequence[Run]) -> list[str]:
    """The settings in which the runs differ, apart from those that a table names anyway or that a search varies."""
    left_out = {"data.source", "data.protocol", "data.base_url", *(run.search.key for run in runs if run.search)}
    given = {"eavesdropper.kind", *(key for run in runs for key, _ in leaves(run.manifest["experiment"]))}
    stored = [dict(leaves(stored_settings(run))) for run in runs]
    sizes = [f"body.{name}" for name in SEGMENTS]
    # A body's sizes follow from other settings, and an eavesdropper brings many. Those count only if they were given.
    return [
        key
        for key in dict.fromkeys(key for own in stored for key in own)
        if key not in left_out
        and (key in given or (all(key in own for own in stored) and not is_within(key, sizes)))
        and len({cell_text(setting_of(run, key)) for run in runs}) > 1
    ]


def _scalar(key: str, value: Any) -> Any:
    if value is None:
        return "none" if key.startswith("eavesdropper") else "default"
    return setting_text(key, value) if isinstance(value, list | dict) else value


def _found(run: Run) -> list[str]:
    """What each point's search found."""
    search, between = run.search, windows(run)

    def text(point: Any, row: Any) -> str:
        if search is None or row["error"]:
            return "failed" if search else ""
        if point in between:
            return between[point].extent
        if row["search"] in (HOLDS_THROUGHOUT, FAILS_THROUGHOUT):
            return row["search"]
        return bounded_text(search, row[search.key], row["search_low"], row["search_high"], row["search"])

    return list(map(text, run.table.index, records(run.table)))


def summary_tables(runs: Sequence[Run], columns: Sequence[str] = (), title: str | None = None) -> list[Table]:
    """The `columns` and the `title` are those of the first table."""
    rows, labels = combined(runs)
    if len(runs) > 1:
        labels += [name for name in ("data", "protocol", "medium") if rows[name].nunique() > 1]
    for column in columns:
        if rows[column].isna().all():
            raise ValueError(f"no point gives {column}, so it cannot be a column. Choose others.")
    wanted, searches = list(columns or _main_columns(runs, rows)), [run.search for run in runs if run.search]
    if not searches:
        tables = [_table("summary", "Results", rows, labels, wanted)]
        if "seed" in labels and rows.groupby("number").seed.nunique().max() > 1:
            tables.insert(0, _over_seeds(rows, labels, wanted))
    else:
        tables = [_boundaries(runs, rows, labels, wanted)]
        if len(runs) == 1 and len(runs[0].bodies):
            tables.insert(len(columns) > 0, _bodies(runs[0], searches[0]))
    tables[0] = replace(tables[0], title=f"{title}: {provenance(rows)}") if title else tables[0]
    for name, (heading, names) in _TABLES.items():
        if known := [column for column in names.split() if rows[column].notna().any()]:
            tables.append(_table(name, heading, rows, labels, known, searches))
    return [_with_caveats(table, runs) for table in tables]


def _with_caveats(table: Table, runs: Sequence[Run]) -> Table:
    """A searched value rests on the figures that are expected, whether or not the table shows them."""
    columns = [column for column in HEADINGS if heading_of(column) in table.headings]
    columns += [column for run in runs if run.search for column in run.expect]
    return replace(table, caption=" ".join([table.caption, *security_caveats(runs, columns)]).strip())


def _main_columns(runs: Sequence[Run], rows: pd.DataFrame) -> Iterator[str]:
    """What was expected, the main figures, and those that are of note only when something is amiss."""
    names = "rank1_pct eer_pct stranger_eer_pct key_match_pct channel_gain_db ecg_snr_db"
    if rows.strangers.notna().any():
        names = f"rank1_pct {_OPEN_SET} key_match_pct channel_gain_db"
    if any(run.search for run in runs):
        names = "channel_gain_db link_snr_db"
    if rows.eavesdropper_gain_db.notna().any():
        names = f"rank1_pct key_match_pct {_ATTACKS} channel_gain_db eavesdropper_gain_db"
    expected = [column for run in runs for column in run.expect if column in HEADINGS]
    if any(map(windows, runs)):  # which have no one value to give figures at
        names, expected = "channel_gain_db eavesdropper_gain_db", []
    notable = {
        "people": rows.people.nunique() > 1,
        "failed_probes": rows.failed_probes.max() > 0 and not any(run.search for run in runs),
        "clipped_pct": rows.clipped_pct.max() > 0,
        "floor_margin_db": rows.is_leaky.any(),
    }
    wanted = dict.fromkeys([*expected, *names.split(), *filter(notable.get, notable)])
    return (column for column in wanted if rows[column].notna().any())


def _table(
    name: str, title: str, rows: pd.DataFrame, labels: list[str], columns: list[str], searches: Sequence[Search] = ()
) -> Table:
    """Under a search, the value that it found follows the labels. Only the `search` table gives its interval."""
    searched = [capitalized(listed(name_of(search.key) for search in searches))] if searches else []
    cells = []
    for row in records(rows):
        found = [row["found"] if name == "search" else row["found"].partition(" [")[0]] * bool(searches)
        cells.append([*_label_cells(row, labels), *found, *(figure_text(row, column) for column in columns)])
        cells[-1][0] += "*" * row["is_leaky"]
    notes = ["Brackets hold 95 % intervals over people."] * bool(set(columns) & set(RATES))
    headings = [*_label_headings(labels), *searched, *map(heading_of, columns)]
    return Table(name, f"{title}: {provenance(rows)}", headings, cells, len(labels), _caption(notes, rows, columns))


def _caption(notes: Sequence[str], rows: pd.DataFrame, columns: Sequence[str]) -> str:
    counts = rows[["people", "probes"]].dropna().drop_duplicates().to_numpy()
    cohort = [f"There are {people:,.0f} enrolled people and {probes:,.0f} probes." for people, probes in counts]
    own = [note for starts, note in _NOTES.items() if any(column.startswith(starts) for column in columns)]
    return " ".join(
        [
            *cohort * (len(cohort) == 1 and "probes" not in columns),
            *notes,
            *own,
            *[_RESTS_ON_LEAK] * bool(rows.is_leaky.any()),
        ]
    )


def _label_headings(labels: Sequence[str]) -> list[str]:
    return [capitalized(name_of(label)) for label in labels]


def _label_cells(row: Any, labels: Sequence[str]) -> list[str]:
    return [setting_text(label, row[label]) for label in labels]


def _boundaries(runs: Sequence[Run], rows: pd.DataFrame, labels: list[str], columns: list[str]) -> Table:
    searches = [run.search for run in runs if run.search]
    goals = " or for ".join(dict.fromkeys(goal_text(run.expect) for run in runs if run.search))
    table = _table("search", f"Search for {goals}", rows, labels, columns, searches)
    tolerance_pct = max(search.span.tolerance_pct for search in searches)
    notes = [f"Each value is found to within {tolerance_pct:g} %, and the other figures are given at that value."]
    if rows.search.eq(FAILS_THROUGHOUT).any():
        notes.append("Where no value passed, they are given at the best one.")
    if any(map(windows, runs)):
        notes = ["A window spans the values that were tried and passed, so it may be wider."]
    if any(" [" in cell for row in table.rows for cell in row):
        is_rate = any(set(run.expect) & set(RATES) for run in runs)
        notes.append(f"Brackets hold {'95 % intervals over people' if is_rate else 'the last two steps'}.")
    return replace(table, caption=_caption(notes, rows, columns))


def _bodies(run: Run, search: Search) -> Table:
    others, is_leaky = [axis for axis in run.axes if axis != SAMPLE], len(low_floor_margins_db(run))
    cells = [
        [
            *_label_cells(row, others),
            str(row["bodies"]),
            bounded_text(search, row[search.key], row["low"], row["high"], row["search"]),
        ]
        for row in records(run.bodies)
    ]
    title = f"Search for {goal_text(run.expect)} in {search.span.bodies_pct:g} % of bodies: {provenance(run.table)}"
    caption = "Brackets hold 95 % intervals over the sampled bodies, each with these same people's ECG."
    caption += f" The figures of {is_leaky} of the bodies rest on an assumed leak to earth." * bool(is_leaky)
    return Table("bodies", title, _label_headings([*others, "bodies", search.key]), cells, len(others), caption)


def _over_seeds(rows: pd.DataFrame, labels: list[str], columns: list[str]) -> Table:
    def spread(column: str, repeats: pd.DataFrame) -> str:
        mean, deviation = repeats[column].mean(), repeats[column].std()
        if not deviation > 1e-9 * abs(mean):
            return figure_text(repeats.iloc[0].to_dict(), column).partition(" [")[0]
        factor, symbol = unit_of(column).scaled(mean)
        places = decimals_for(factor * deviation)
        text = f"{factor * mean:.{places}f} ± {factor * deviation:.{places}f}"
        return text if unit_of(column).exponent is None else f"{text} {symbol}"

    others, done, cells = [label for label in labels if label != "seed"], rows[rows.error == ""], []
    for _, group in done.groupby([done[label] for label in others] or (lambda _: 0), sort=False):
        spreads = [spread(column, group) for column in columns]
        cells.append([*_label_cells(group.iloc[0], others), str(len(group)), *spreads])
        cells[-1][0] += "*" * bool(group.is_leaky.any())
    headings = [*_label_headings(others), "Seeds", *map(heading_of, columns)]
    caption = _caption(["Each figure is a mean and a standard deviation over the seeds."], rows, columns)
    return Table("seeds", f"Over seeds: {provenance(rows)}", headings, cells, len(others), caption)


def difference_table(found: Sequence[Comparison]) -> Table:
    runs = list(dict.fromkeys(side.run for each in found for side in (each.a, each.b)))
    axes = list(dict.fromkeys(axis for run in runs for axis in run.axes if axis != "seed"))
    is_mixed = len({each.is_paired for each in found if each.evidence}) > 1
    cells = [
        [
            heading_of(each.column),
            *(
                ", ".join(filter(None, [side.prefix, *_label_cells(side.swept, list(side.swept))]))
                for side in (each.a, each.b)
            ),
            difference_text(each.column, each.value, *each.interval),
            p_text(each.p) + " (unpaired)" * (is_mixed and bool(each.evidence) and not each.is_paired),
        ]
        for each in track(found, "finding intervals", len(found))
    ]
    notes = [f"A and B give the {listed(map(name_of, ['run'] * (len(runs) > 1) + axes))}."]
    if tested := [each for each in found if each.evidence]:
        people = max(each.evidence.people for each in found if each.evidence)
        pairing = "paired" if any(each.is_paired for each in tested) else "unpaired"
        notes.append(f"Brackets hold 95 % intervals, and the tests are {pairing}, over {people} people.")
        if len(tested) > len({each.column for each in tested}):
            notes.append("Both are corrected for each figure's number of pairs, by Holm's method.")
        if any(each.column not in COMPARED for each in tested):
            notes.append("Two searches are tested at the step where they part.")
    notes += ["Figures are means over the seeds."] * any("seed" in run.axes for run in runs)
    notes += assumptions(found)
    title = f"Differences: {provenance(pd.concat([run.table for run in runs]))}"
    headings = ["Figure", "A", "B", "B minus A", "p"]
    if len({each.column for each in found}) == 1:  # then the table fits one column of a paper
        headings, cells = ["A", "B", f"{cells[0][0]}, B minus A", "p"], [row[1:] for row in cells]
    return Table("differences", title, headings, cells, len(headings) - 2, " ".join(notes))


def provenance(rows: pd.DataFrame) -> str:
    """The data, protocol and medium that every figure is from."""
    data = listed("synthetic ECG" if name == "synthetic" else name for name in rows.data)
    return f"{data}, protocol {listed(rows.protocol)}, through {listed(_MEDIA[kind] for kind in rows.medium)}"
