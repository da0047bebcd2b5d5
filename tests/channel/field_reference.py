"""The field solutions that the network is held to.

Run this file with `field_z21` or `field_layouts` to solve that file of fixtures/reference in 3-D afresh. Each takes ten
minutes.
"""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from galvanic.channel import PRESETS, Channel, Eavesdropper, Electrodes, Subject, TissueTable, admittivity, sample_body
from galvanic.channel.terminals import ENDS

REFERENCE = Path(__file__).parents[2] / "fixtures" / "reference"
# Pairs of a frequency and a cell's side in mm.
USUAL_GRIDS = [(4e5, 1), (4e5, 0.5), (4e5, 0.25), (2e4, 0.5), (1e5, 0.5), (1e6, 0.5)]
ODD_GRIDS = [(4e5, 1), (4e5, 0.5), (2e4, 0.5)]


def gabriel_table(skin, anisotropy, frequencies_hz):
    """Gabriel's tissues as a user's table, which puts them into the network that the other tissues use."""
    names = {"skin": skin, "fat": "fat_not_infiltrated", "muscle": "muscle", "bone": "bone_cortical"}
    rows = []
    for frequency_hz in frequencies_hz:
        layers = {layer: admittivity(name, frequency_hz) for layer, name in names.items()}
        layers["muscle_along"] = anisotropy * layers["muscle"]
        vacuum = 2 * np.pi * frequency_hz * 8.8541878128e-12
        rows += [(layer, frequency_hz, k.real, k.imag / vacuum) for layer, k in layers.items()]
    return TissueTable(rows=rows)


def uniform_limb(row, tissues, **gabriel_keys):
    """The limb of a row of the exact solutions."""
    layers = {"skin_mm": row.skin_mm, "fat_mm": row.fat_mm, "bone_radius_mm": row.bone_radius_mm}
    segment = {"length_cm": getattr(row, "distance_mm", 150) / 30, "radius_cm": row.radius_mm / 10, **layers}
    body = dict.fromkeys(("arm", "wrist", "palm"), segment) | {"tissues": tissues, **gabriel_keys}
    if hasattr(row, "electrode_side_mm"):
        return Channel(body=body, electrodes={"side_mm": row.electrode_side_mm, "spacing_mm": row.electrode_spacing_mm})
    pads = {name.replace("_", ".", 1): value for name, value in row._asdict().items() if name.startswith(ENDS)}
    return Channel(body=body, electrodes=Electrodes().changed(pads))


def exact_errors(table, as_gabriel=False):
    """The network's Z21 over the exact one, for each row of a table in fixtures/reference."""
    errors = []
    for row in pd.read_csv(REFERENCE / f"{table}.csv").itertuples():
        if hasattr(row, "tissues"):
            limb = uniform_limb(row, row.tissues if row.tissues == "in-vivo" else float(row.tissues))
        elif as_gabriel:
            limb = uniform_limb(row, "gabriel", skin_tissue=row.skin_tissue, muscle_anisotropy=row.muscle_anisotropy)
        else:
            limb = uniform_limb(row, gabriel_table(row.skin_tissue, row.muscle_anisotropy, [1e3, row.frequency_hz]))
        exact = 10 ** (row.z21_db_ohm / 20) * np.exp(1j * np.radians(row.z21_phase_deg))
        errors.append(limb.response([row.frequency_hz]).z21_ohm[0] / exact)
    return np.array(errors)


def layout_errors_db():
    """limb_layouts.csv, with the network's error beside each row."""
    table = pd.read_csv(REFERENCE / "limb_layouts.csv")
    z21 = [uniform_limb(row, "in-vivo").response([row.frequency_hz]).z21_ohm[0] for row in table.itertuples()]
    return table.assign(error_db=20 * np.log10(np.abs(z21)) - table.z21_db_ohm)


def air_errors_db():
    """Of the tissue's field at a plate, for each row of limb_air.csv."""
    errors_db = []
    for row in pd.read_csv(REFERENCE / "limb_air.csv").itertuples():
        response = Eavesdropper(distance_cm=row.gap_mm / 10).response(uniform_limb(row, "in-vivo"), [row.frequency_hz])
        errors_db.append(20 * np.log10(abs(response.z21_ohm[0])) - row.air_db_ohm)
    return np.array(errors_db)


def ring_db(tissues):
    """Barber's ring of 16 pads on the adult's arm: Z21 of neighbours 3 to 8 steps apart, against that at 2 steps."""
    arm = PRESETS["adult"].arm.changed({"length_cm": 0})
    body = dict.fromkeys(("arm", "wrist", "palm"), arm) | {"tissues": tissues}
    ring = {"side_mm": 8, "spacing_mm": np.pi * arm.width_mm / 16}
    channels = (Channel(body=body, electrodes=ring | {"transmit": {"turn_deg": 22.5 * step}}) for step in range(2, 9))
    z21 = np.array([channel.response([5e4]).z21_ohm[0] for channel in channels])
    return 20 * np.log10(np.abs(z21[1:] / z21[0]))


def usual_channels():
    sampled = {f"sample {seed}": sample_body(np.random.default_rng(seed)) for seed in range(1, 6)}
    return {name: Channel(body=body) for name, body in {**PRESETS, **sampled}.items()}


def odd_channels():
    """Bodies that had no part in choosing the network's mesh."""
    adult = Channel(body=PRESETS["adult"])
    changes = {
        "thick fat": {"body": {"arm": {"radius_cm": 4.5, "fat_mm": 14}, "wrist.fat_mm": 8, "palm.fat_mm": 7}},
        "no fat or bone": {f"body.{part}": {"fat_mm": 0, "bone_radius_mm": 0} for part in ("arm", "wrist", "palm")},
        "no wrist": {"body.wrist.length_cm": 0},
        "thin, bony wrist": {"body.wrist": {"radius_cm": 1.4, "bone_radius_mm": 9}},
        "flat wrist": {"body.wrist": {"shape": "flat", "aspect": 1.5}},
        "round palm": {"body.palm": {"shape": "round", "radius_cm": 4}},
        "wide, thin palm": {"body.palm.aspect": 8},
        "square palm": {"body.palm.aspect": 1},
        "pads 5 mm from each joint": {"body.arm.length_cm": 1, "body.palm.length_cm": 1},
        "pads on the joints": {"body.arm.length_cm": 0, "body.wrist.length_cm": 3, "body.palm.length_cm": 0},
        "25 cm of arm, no overhang": {"body.arm.length_cm": 25, "body.overhang_cm": 0},
        "large pads": {"electrodes": {"side_mm": 25, "spacing_mm": 50}},
        "small pads": {"electrodes": {"side_mm": 4, "spacing_mm": 8}},
        "saline phantom": {"body.tissues": 0.5},
        "Gabriel's tissues as a table": {"body.tissues": gabriel_table("skin_wet", 3, [2e4, 4e5])},
    }
    toddler = Channel(body=Subject(age_years=2, sex="male", percentile=1).body())
    return {name: adult.changed(change) for name, change in changes.items()} | {"small two-year-old": toddler}


def layout_channels():
    """Whole bodies with a flat palm, and layouts that had no part in choosing the network's mesh."""
    along, handle = {"layout": "along"}, {"side_mm": 25, "spacing_mm": 40}
    bodies = {name: channel.body for name, channel in usual_channels().items()}
    cases = {
        "adult, both along": ("adult", along),
        "child, both along, over the joints": ("child", along | {"spacing_mm": 24}),
        "average, turned 45 degrees, to a handle": ("average", {"transmit": {"turn_deg": 45}, "receive": handle}),
        "sample 1, along and turned 60 degrees, to across": ("sample 1", {"transmit": along | {"turn_deg": 60}}),
        "sample 2, across and turned 70 degrees, to along": (
            "sample 2",
            {"transmit": {"turn_deg": 70}, "receive": along},
        ),
        "sample 3, along and turned 180 degrees": ("sample 3", along | {"transmit": {"turn_deg": 180, "side_mm": 15}}),
        "sample 4, along, to a handle along": ("sample 4", along | {"receive": handle}),
    }
    return {name: Channel(body=bodies[body], electrodes=pads) for name, (body, pads) in cases.items()}


def stored(file="field_z21"):
    """Each case's `name`, `is_odd`, whole `channel`, and `solves`."""
    return [json.loads(line) for line in (REFERENCE / f"{file}.jsonl").read_text().splitlines()]


def main(file):
    field_z = runpy.run_path(str(Path(__file__).with_name("field_solver.py")))["field_z"]
    groups = {
        "field_z21": [(usual_channels(), USUAL_GRIDS), (odd_channels(), ODD_GRIDS)],
        "field_layouts": [(layout_channels(), ODD_GRIDS)],
    }
    lines = []
    for channels, grids in groups[file]:
        for name, channel in channels.items():
            solves = []
            for frequency_hz, cell_mm in grids:
                z11, z21 = field_z(channel, frequency_hz, cell_mm)
                figures = {"z11_ohm": abs(z11), "z21_db_ohm": 20 * np.log10(abs(z21)), "z21_deg": np.angle(z21, True)}
                figures = {key: round(float(figure), 3) for key, figure in figures.items()}
                solves.append({"frequency_hz": frequency_hz, "cell_mm": cell_mm, **figures})
            given = channel.model_dump(include={"body", "electrodes"})
            lines.append(json.dumps({"name": name, "is_odd": grids is ODD_GRIDS, "channel": given, "solves": solves}))
            print(name, solves, flush=True)
    (REFERENCE / f"{file}.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
