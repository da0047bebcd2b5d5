"""The tables of docs/channel.md."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

from galvanic.channel import PRESETS, Channel, Subject
from galvanic.channel.response import decibels
from galvanic.testbed.files import read_tissues

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "fixtures" / "reference"
CARRIER_HZ = 400e3
fields = runpy.run_path(str(ROOT / "tests" / "channel" / "field_reference.py"))


def gain_db(channel, frequency_hz=CARRIER_HZ):
    return channel.response([frequency_hz]).gain_db[0]


def uniform(section, path_cm, **others):
    segment = section | {"length_cm": path_cm / 3}
    return dict.fromkeys(("arm", "wrist", "palm"), segment) | others


FOREARM = uniform(PRESETS["adult"].arm.model_dump(), 15)


def gains():
    people = {
        "5 years old": Subject(age_years=5),
        "woman, 5th percentile": Subject(sex="female", percentile=5),
        "man, 95th percentile": Subject(sex="male", percentile=95),
    }
    rows = []
    for name, body in {**PRESETS, **{name: person.body() for name, person in people.items()}}.items():
        channel = Channel(body=body)
        ranged = channel.gain_range([CARRIER_HZ])
        rows.append(
            {
                "body": name,
                "path, cm": f"{body.path_cm:.1f}",
                "gain at 100 kHz, dB": f"{gain_db(channel, 100e3):.1f}",
                "at 400 kHz": f"{ranged.response.gain_db[0]:.1f}",
                "its range": f"{ranged.low_db[0]:.1f} to {ranged.high_db[0]:.1f}",
                "input, ohm": f"{ranged.response.input_ohm[0]:.0f}",
                "`multipath`": f"{gain_db(channel.changed({'model': 'multipath'})):.1f}",
                "`gabriel`": f"{gain_db(channel.changed({'body.tissues': 'gabriel'})):.1f}",
            }
        )
    return pd.DataFrame(rows)


def carriers():
    """What the receiver gets for each mA, which is what a link that holds its current sees."""
    frequency_hz = [50e3, 100e3, 200e3, 400e3, 1e6]
    rows = []
    for name, body in PRESETS.items():
        response = Channel(body=body).response(frequency_hz)
        microvolts = 1e3 * np.abs(response.gain / response.drive_admittance_s)
        cells = {f"{hz / 1e3:,.0f} kHz": f"{uv:,.0f}" for hz, uv in zip(frequency_hz, microvolts, strict=True)}
        rows.append({"µV for 1 mA": name, **cells})
    return pd.DataFrame(rows)


def front_end():
    average = Channel()
    return {
        "load_db": f"{gain_db(average) - gain_db(average.changed({'front_end.load_ohm': 50})):.0f}",
        "floor_db": f"{gain_db(average.changed({'body.arm.length_cm': 100})):.0f}",
    }


def layouts():
    handle = {"contact": "dry", "side_mm": 25, "spacing_mm": 40}
    cases = {
        "across": {},
        "turned 80°": {"transmit": {"turn_deg": 80}},
        "along": {"layout": "along"},
        "along, turned 80°": {"layout": "along", "transmit": {"turn_deg": 80}},
        "a dry 25 mm handle": {"receive": handle},
        "both dry": {"contact": "dry"},
    }
    rows = []
    for name, body in {"15 cm of round forearm": FOREARM, "adult, to the flat palm": PRESETS["adult"]}.items():
        responses = {case: Channel(body=body, electrodes=pads).response([CARRIER_HZ]) for case, pads in cases.items()}
        cells = {case: f"{r.gain_db[0]:.0f} ({r.floor_margin_db[0]:.0f})" for case, r in responses.items()}
        rows.append({"gain (floor margin), dB": name, **cells})
    return pd.DataFrame(rows)


def beside_field_solutions():
    """The network's error in Z21, against exact solutions and against the finest grid of each 3-D solve."""
    exact_errors, whole = fields["exact_errors"], fields["stored"]()
    errors_db = {
        "exact: living tissues and a phantom": decibels(exact_errors("limb_z21_living")),
        "exact: Gabriel's tissues as a table": decibels(exact_errors("limb_z21")),
        "exact: `gabriel`": decibels(exact_errors("limb_z21", True)),
        "exact: pairs that are unlike, along the limb or turned": fields["layout_errors_db"]().error_db,
        "3-D: the presets and five drawn bodies": _beside_3d(case for case in whole if not case["is_odd"]),
        "3-D: 16 odd shapes, layers and pads": _beside_3d(case for case in whole if case["is_odd"]),
        "3-D: seven bodies with other layouts": _beside_3d(fields["stored"]("field_layouts")),
    }
    rows = [(name, len(e), f"{np.median(np.abs(e)):.2f}", f"{np.abs(e).max():.2f}") for name, e in errors_db.items()]
    return pd.DataFrame(rows, columns=["against", "points", "median error, dB", "worst"])


def _beside_3d(cases):
    errors_db = []
    for case in cases:
        finest = pd.DataFrame(case["solves"]).sort_values("cell_mm").groupby("frequency_hz").first()
        z21 = Channel.model_validate(case["channel"]).response(finest.index).z21_ohm
        errors_db += list(decibels(z21) - finest.z21_db_ohm)
    return errors_db


def beside_barber():
    ring = pd.read_csv(REFERENCE / "barber1981_beside_model.csv")[1:]
    curves = {
        "measured": ring.arm_db,
        "`in-vivo`": fields["ring_db"]("in-vivo"),
        "Gabriel's, as a table": fields["ring_db"](fields["gabriel_table"]("skin_wet", 3, [1e3, 5e4])),
    }
    rows = [[name, *(f"{db:.1f}" for db in curve)] for name, curve in curves.items()]
    return pd.DataFrame(rows, columns=["Z21 against the nearest pair, dB; steps apart", *ring.steps_apart])


def beside_measured_impedances():
    wrists = pd.read_csv(REFERENCE / "edi_tx_apparent_ohm.csv").query("site == 'wrist'")
    wrist = uniform(PRESETS["adult"].wrist.model_dump(), 15)

    cases = [("one pad (Rosell)", hz, ohms, FOREARM, 0.5) for hz, ohms in ((100e3, "220"), (1e6, "120"))]
    for column, hz in (("z_50k", 50e3), ("z_100k", 100e3), ("z_400k", 400e3), ("z_1M", 1e6)):
        cases.append(("a pair (EDI)", hz, " and ".join(f"{z:.0f}" for z in wrists[column]), wrist, 1))
    rows = []
    for name, frequency_hz, measured, body, share in cases:
        models = {f"`{tissues}`": Channel(body=body | {"tissues": tissues}) for tissues in ("in-vivo", "gabriel")}
        ohms = {key: f"{share * model.response([frequency_hz]).input_ohm[0]:,.0f}" for key, model in models.items()}
        rows.append({"ohm": f"{name}, {frequency_hz / 1e3:,.0f} kHz", "measured": measured, **ohms})
    return pd.DataFrame(rows)


def beside_modak():
    solid = {"radius_cm": 14, "skin_mm": 1.5, "fat_mm": 10, "bone_radius_mm": 25}  # assumed
    walled = solid | {"bone_radius_mm": 118.5}  # in that table of tissues, `bone` stands for the trunk's core
    wall_tissues = read_tissues(REFERENCE / "trunk_wall_tissues.csv")
    distances_cm = [5, 10, 15, 20, 30]
    measured = pd.read_csv(REFERENCE / "measured_gain_modak2022.csv").query("freq_hz == 400e3")
    large_pads = pd.read_csv(REFERENCE / "modak2022_large_pads.csv")

    def modelled(section, tissues, radius_cm):
        pads = {"side_mm": 17.7 * radius_cm, "spacing_mm": 50}  # squares with the discs' area
        bodies = (uniform(section, cm, overhang_cm=30, tissues=tissues) for cm in distances_cm)
        return [gain_db(Channel(body=body, electrodes=pads, front_end={"source_ohm": 1})) for body in bodies]

    curves = {
        "measured, pads of 1 cm radius": measured.groupby("distance_cm").gain_db.mean()[distances_cm],
        "a trunk of solid muscle": modelled(solid, "in-vivo", 1),
        "10 mm of muscle over a 0.1 S/m core": modelled(walled, wall_tissues, 1),
        "measured, pads of 2 cm radius": large_pads.gain_db,
        "that core, with those pads": modelled(walled, wall_tissues, 2),
    }
    rows = [[name, *(f"{db:.0f}" for db in curve)] for name, curve in curves.items()]
    return pd.DataFrame(rows, columns=["gain, dB; distance, cm", *distances_cm])
