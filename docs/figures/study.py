"""The figures of docs/study.md, which come from following the guide to a study on the emulated bench."""

import contextlib
import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from follow import follow

from galvanic.channel import Channel, from_touchstone
from galvanic.channel.anatomy.sizes import Subject
from galvanic.channel.response import decibels
from galvanic.testbed import fit_study

GUIDE = Path(__file__).parents[1] / "guides" / "study.md"
SHOWN_HZ = np.array([20e3, 100e3, 400e3])
SCRATCH = tempfile.TemporaryDirectory()


@functools.cache
def whole():
    """The study as the guide's first block leaves it."""
    with contextlib.closing(follow(GUIDE, SCRATCH.name)) as blocks:
        next(blocks)
    return Path(SCRATCH.name, "study")


def study_gain():
    return whole() / "gain.svg"


def planted():
    """The truth is worked out from the table's tape measurements, and not from what the study says of its model."""
    true_db, reported_db = [], []
    for _, row in pd.read_csv(whole() / "sessions.csv").iterrows():
        sizes = {key.removeprefix("body."): row[key] for key in row.index if key.startswith("body.")}
        assumed = Channel(body=Subject(**sizes).body())
        fat_mm = [f"body.{part}.fat_mm" for part in ("arm", "wrist", "palm")]
        true = assumed.changed({key: 2 * assumed.value(key) for key in fat_mm})
        measured = from_touchstone((whole() / row["link.model"]).read_text(), assumed.front_end)
        model_db = assumed.response(SHOWN_HZ).gain_db
        true_db.append(true.response(SHOWN_HZ).gain_db - model_db)
        reported_db.append(decibels(measured.gain_at(SHOWN_HZ)) - model_db)
    reported_db = np.array(reported_db)
    reported_db[:, -1] = pd.read_csv(whole() / "study.csv").difference_db
    columns = {
        "true difference, mean, dB": np.mean(true_db, axis=0),
        "reported, mean, dB": reported_db.mean(axis=0),
        f"worst error of {len(true_db)} sessions, dB": np.abs(reported_db - true_db).max(axis=0),
    }
    table = pd.DataFrame(columns, [f"{hz / 1e3:g} kHz" for hz in SHOWN_HZ])
    return table.map("{:.2f}".format).rename_axis("frequency").reset_index()


def fitted():
    rows = [
        (f"`{key}`", 2 if key == "body.fat_scale" else 1, f"{row.factor:.2f} [{row.low:.2f}, {row.high:.2f}]")
        for key, row in fit_study(whole()).factors.iterrows()
    ]
    return pd.DataFrame(rows, columns=["parameter", "planted factor", "fitted, with its 95 % interval"])
