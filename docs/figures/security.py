"""The figures of security.md. Its runs are kept in the cache, so a repeat resumes."""

import contextlib
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from keys import headline, planted, several_files  # noqa: F401, as the page has marks for them
from texts import bracketed

from galvanic.channel import PRESETS, Channel, Eavesdropper
from galvanic.pipeline.storage import cache_folder
from galvanic.testbed import example_file, run
from galvanic.testbed.experiment.columns import with_interval

TESTS = Path(__file__).parents[2] / "tests" / "channel"
CARRIER_HZ = 400e3
LEAST_CURRENT = {
    "data": {"probes": 2},
    "receiver": {"keys": "none"},
    "body": {"preset": "adult"},
    "link": {"modem": "qpsk"},
    "sweep": {"link.security": ["none", "challenge"]},
    "expect": {"rank1_pct": {"min": 85}},
    "search": {"link.current_ma": {"from": 0.02, "to": 0.5, "tolerance_pct": 2}},
}


def on_mitdb(settings, changes=None, rows="table"):
    """The run's `table` or its `steps`, by the values that were swept."""
    folder = cache_folder() / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        finished = run(settings, {"data.source": "mitdb", **(changes or {})})
        return getattr(finished, rows).set_index(finished.axes)


def rate(row, column):
    return bracketed(row[list(with_interval(column))])


def attacks():
    plate = on_mitdb(example_file("secured_link")).loc["none"]
    changes = {"sweep.link.security": ["none"], "sweep.eavesdropper.kind": ["skin", "person"]}
    others = on_mitdb(example_file("secured_link"), changes).loc["none"]
    rows = {"air": plate, "skin": others.loc["skin"], "person": others.loc["person"]}
    found = {kind: f"{row.eavesdropper_rank1_pct:.0f}" for kind, row in rows.items()}
    return found | {"replay": f"{plate.replay_attack_pct:.0f}", "people": f"{plate.people:.0f}"}


def ranges():
    found = on_mitdb(example_file("eavesdropper_range"))["eavesdropper.distance_cm"] / 100
    table = found.map("{:.1f}".format).unstack().rename(columns={"air": "a plate", "person": "a second person"})
    return table.rename(index="{:g} mA".format).rename_axis(index="range, m").reset_index()


def currents():
    """The distances at which no current serves the owner alone, and the nearest at which one does."""
    steps = on_mitdb(example_file("eavesdropper_current"), rows="steps")
    serving = steps["link.current_ma"][steps.passes]
    nearest_cm = serving.index.min()
    return {
        "none": f"{steps.index[steps.index < nearest_cm].max() / 100:g}",
        "some": f"{nearest_cm / 100:g}",
        "window": "{:.2g} to {:.2g}".format(*serving[[nearest_cm]].agg(["min", "max"])),
    }


def secured():
    least = on_mitdb(LEAST_CURRENT)["link.current_ma"]

    def column(security, row):
        return {
            "owner's rank-1, %": rate(row, "rank1_pct"),
            "owner's whole key, %": rate(row, "key_match_pct"),
            f"plate's rank-1, % (chance is {100 / row.people:.1f})": rate(row, "eavesdropper_rank1_pct"),
            "plate gets the key, %": rate(row, "eavesdropper_key_match_pct"),
            "replays accepted, %": rate(row, "replay_attack_pct"),
            "airtime, %": f"{row.airtime_pct:.1f}",
            "energy for a probe, µJ": f"{row.energy_uj:.0f}",
            "least current for 85 % rank-1, mA": f"{least[security]:.3f}",
            "margin under the current limit, dB": f"{row.current_margin_db:.0f}",
        }

    rows = on_mitdb(example_file("secured_link")).iterrows()
    table = pd.DataFrame({f"`{security}`": column(security, row) for security, row in rows})
    return table.rename_axis("`link.security`").reset_index()


def eavesdroppers():
    listeners = {
        "on the skin": Eavesdropper(kind="skin"),
        "a person who touches": Eavesdropper(kind="person", distance_cm=0),
        "a plate at 30 cm": Eavesdropper(distance_cm=30),
        "at 1 m": Eavesdropper(distance_cm=100),
    }
    wearables = {
        "the default": {},
        "balanced to a tenth": {"front_end.transmit_imbalance": 0.001},
        "perfectly balanced": {"front_end.transmit_imbalance": 0},
        "along the limb": {"electrodes.layout": "along"},
    }
    rows = []
    for name, changes in wearables.items():
        channel = Channel(body=PRESETS["adult"]).changed(changes)
        responses = [
            channel.response([CARRIER_HZ]),
            *(each.response(channel, [CARRIER_HZ]) for each in listeners.values()),
        ]
        rows.append([name, *(f"{1e3 * abs(r.gain / r.drive_admittance_s)[0]:,.0f}" for r in responses)])
    return pd.DataFrame(rows, columns=["µV for 1 mA, adult", "the palm", *listeners])


def leakage_checks():
    # Maity's transmitter drives the body against its own 1.5 pF ground, which is twice a single-ended pair's lift.
    channel = Channel(body=PRESETS["adult"], front_end={"source_ohm": 1, "transmit_imbalance": 0.02})

    def probe_db(**probe):
        return f"{Eavesdropper(kind='skin', **probe).response(channel, [CARRIER_HZ]).gain_db[0]:.0f}"

    air_db = runpy.run_path(str(TESTS / "field_reference.py"))["air_errors_db"]()
    plate_db = runpy.run_path(str(TESTS / "plate_reference.py"))["plate_errors_db"]()
    return {
        "air_db": f"{np.abs(air_db).max():.2f}",
        "plate_db": f"{-plate_db.max():.1f} to {-plate_db.min():.1f}",
        "scope_db": f"{probe_db(load_ohm=1e7, load_pf=13)} to {probe_db(load_pf=79)}",
        "wearable_db": probe_db(earth_pf=1.5),
    }
