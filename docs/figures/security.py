"""The figures of security.md."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

from galvanic.channel import PRESETS, Channel, Eavesdropper

TESTS = Path(__file__).parents[2] / "tests" / "channel"
CARRIER_HZ = 400e3


def eavesdroppers():
    listeners = {
        "on the skin": Eavesdropper(kind="skin"),
        "a person who touches": Eavesdropper(kind="person", distance_cm=0),
        "one 1 m away": Eavesdropper(kind="person", distance_cm=100),
        "a plate at 30 cm": Eavesdropper(distance_cm=30),
        "at 1 m": Eavesdropper(distance_cm=100),
    }
    wearables = {
        "the default": {},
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
