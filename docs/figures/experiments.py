"""The example experiments on real ECG. Their runs are kept in the cache, so a repeat resumes."""

import contextlib
import functools

import pandas as pd

from galvanic.channel.solver.earth import LEAST_FLOOR_MARGIN_DB
from galvanic.pipeline.storage import cache_folder
from galvanic.testbed import example_file, run
from galvanic.testbed.experiment.columns import HOLDS_ABOVE
from galvanic.testbed.results.figure_texts import bounded_text, figure_text, setting_text


@functools.cache
def example(name, source="mitdb", protocol="later"):
    folder = cache_folder() / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        finished = run(example_file(name), {"data.source": source, "data.protocol": protocol})
    return type(finished)(folder / finished.folder, finished.manifest, finished.rows)


def plot(name, figure):
    return example(name).folder / "figures" / f"{figure}.svg"


def grid(finished, down, across, cell, corner):
    """`down` and `across` name a row's place, and `cell` gives its text."""
    rows = finished.table.to_dict("records")
    cells = pd.Series({(down(row), across(row)): cell(row) for row in rows}).unstack(sort=False)
    return cells.rename_axis(corner).reset_index()


def boundary(finished):
    def cell(row):
        on_floor = " †" * (row["floor_margin_db"] < LEAST_FLOOR_MARGIN_DB)
        if "throughout" in row["search"]:
            return row["search"] + on_floor
        search = finished.search
        found = bounded_text(search, row[search.key], row["search_low"], row["search_high"], row["search"])
        return found + on_floor

    return cell


def path_cm(row):
    return f"{row['body.arm.length_cm'] + 10.5:g} cm"


def bodies():
    columns = {
        "channel_gain_db": "gain dB",
        "link_snr_db": "link SNR dB",
        "rank1_pct": "rank-1 %",
        "key_match_pct": "whole key %",
    }
    return pd.DataFrame(
        {"body": row["body.preset"], **{heading: figure_text(row, column) for column, heading in columns.items()}}
        for row in example("bodies").table.to_dict("records")
    )


def least_current():
    finished = example("least_current")
    table = grid(finished, path_cm, lambda row: f"{row['link.carrier_hz'] / 1e3:g} kHz", boundary(finished), "path")
    return {"table": table, "plot": plot("least_current", "axis-1")}


def longest_path():
    finished = example("longest_path")
    return grid(
        finished,
        lambda row: f"{row['link.voltage_v']:g} V",
        lambda row: f"{row['electrodes.contact']} pads",
        boundary(finished),
        "source",
    )


def dry_handle():
    def pads(row):
        return f"{row['electrodes.receive.side_mm']:g} mm, {row['electrodes.receive.spacing_mm']:g} mm apart"

    finished = example("dry_handle")
    return grid(finished, lambda _: "least current", pads, boundary(finished), "handle's pads")


def band_turn():
    finished = example("band_turn")
    return grid(
        finished,
        lambda row: f"{row['electrodes.layout']} the limb",
        lambda row: f"turned {row['electrodes.transmit.turn_deg']:g}°",
        boundary(finished),
        "pads",
    )


def converter():
    return grid(
        example("converter"),
        lambda row: f"{row['wearable.adc_bits']} bits",
        lambda row: f"{row['wearable.sample_rate_hz']:g} Hz",
        lambda row: f"{row['rank1_pct']:.1f} / {row['key_match_pct']:.0f} / {row['energy_uj']:.0f}",
        "converter",
    )


def short_touch():
    rows = {}
    for source, protocol in (("mitdb", "later"), ("heartprint", "other-day")):
        for row in example("short_touch", source, protocol).table.to_dict("records"):
            contact = "changing" if row["touch.settle_db"] else "firm"
            own = rows.setdefault((source, contact), {"data": f"{source}, `{protocol}`", "contact": contact})
            own[f"{row['touch.duration_s']:g} s"] = f"{row['rank1_pct']:.1f}"
    return pd.DataFrame(rows.values())


def population():
    finished = example("population")
    (row,) = finished.bodies.to_dict("records")
    needs = finished.table["link.current_ma"]
    return {
        "current": bounded_text(finished.search, row["link.current_ma"], row["low"], row["high"], HOLDS_ABOVE),
        "median": setting_text("link.current_ma", needs.median(), 2),
        "plot": plot("population", "bodies"),
    }


def equalizer_decides():
    finished = example("equalizer_decides")
    return grid(
        finished,
        lambda row: f"`{row['link.modem']}`",
        lambda row: f"`{row['link.equalizer']}`",
        boundary(finished),
        "modem",
    )


def equalizers():
    def design(row):
        return "none" if row["link.equalizer"] == "none" else f"`zf`, {row['link.design_body']}"

    def rate(row):
        return f"{row['link.symbol_rate_hz'] / 1e3:g} kBd"

    return grid(example("equalizers"), rate, design, lambda row: f"{row['evm_pct']:.2f}", "EVM %")


def modems():
    def cell(row):
        return f"{row['frame_loss_pct']:.1f} / {row['ecg_snr_db']:.1f} / {row['rank1_pct']:.1f}"

    return grid(
        example("modems"), lambda row: f"`{row['link.modem']}`", lambda row: f"`{row['link.equalizer']}`", cell, "modem"
    )


def denoisers():
    def cell(row):
        return f"{row['ecg_snr_db']:.1f} / {row['rank1_pct']:.0f}"

    def name(key):
        return lambda row: f"`{row[key]}`"

    return grid(example("denoisers"), name("receiver.denoiser"), name("noise.kind"), cell, "denoiser")
