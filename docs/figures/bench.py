"""The figures of docs/bench.md and of docs/sound-card.md."""

import itertools
import os
import runpy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from galvanic.channel import (
    MODEMS,
    PRESETS,
    Channel,
    FrontEnd,
    Link,
    SimulatedBody,
    from_touchstone,
    sample_body,
    to_touchstone,
)
from galvanic.channel.response import decibels
from galvanic.instruments import BenchFile, EmulatedBench, open_bench
from galvanic.testbed import measure_channel
from galvanic.testbed.experiment.sweeps import one_point

ROOT = Path(__file__).parents[2]
CARRIER_HZ = 400e3
OTHER_FRONT_END = FrontEnd(source_ohm=50, load_ohm=1000)
METHODS = {
    "VNA": {"method": "vna"},
    "VNA, `--no-swap`": {"method": "vna", "swap": False},
    "sounding": {"method": "sounding"},
    "sounding, `--no-swap`": {"method": "sounding", "swap": False},
    "sounding, no current sensing": {"method": "sounding"},
}


def channels():
    """The presets and five random bodies, under gel pads with a fifth to three times the usual impedance."""
    rng = np.random.default_rng(1)
    bodies = [PRESETS["child"].changed({"arm.fat_mm": 0.3}), *PRESETS.values(), *(sample_body(rng) for _ in range(5))]
    scales = np.geomspace(0.2, 3, len(bodies))
    return [Channel(body=body, electrodes={"contact_scale": scale}) for body, scale in zip(bodies, scales, strict=True)]


def errors_db(channel, senses_current=True, **options):
    """The worst error of a measured file at any of its frequencies. The settings describe the default body."""
    sensor = "probe" if senses_current else None
    with EmulatedBench(channel, current_sensor=sensor) as emulator, tempfile.TemporaryDirectory() as folder:
        measure_channel(BenchFile(**emulator.bench_file()), out=Path(folder, "body.s2p"), **options)
        text = Path(folder, "body.s2p").read_text()
    measured, loaded = from_touchstone(text, channel.front_end), from_touchstone(text, OTHER_FRONT_END)
    true = channel.response(measured.frequency_hz)
    true_loaded = from_touchstone(to_touchstone(true), OTHER_FRONT_END)
    ratios = {
        "gain, dB": measured.gain / true.gain,
        "Z21, dB": measured.z21_ohm / true_loaded.z21_ohm,
        "drive current, dB": measured.drive_admittance_s / true.drive_admittance_s,
        "gain from 50 ohm into 1 kohm, dB": loaded.gain / true_loaded.gain,
    }
    return {name: np.abs(decibels(ratio)).max() for name, ratio in ratios.items()}


def measurement_errors():
    """For each method, the worst error over all the channels."""
    rows = {}
    for name, options in METHODS.items():
        errors = [errors_db(channel, "no current" not in name, **options) for channel in channels()]
        rows[name] = pd.DataFrame(errors).max()
    return pd.DataFrame(rows).T.map("{:.2f}".format).rename_axis("method").reset_index()


def scale():
    """What the model says that a bench will meet, at the default carrier."""
    responses = {name: Channel(body=body).response([CARRIER_HZ]) for name, body in PRESETS.items()}
    s21_db = [response.to_network().s_db[0, 1, 0] for response in responses.values()]
    average = responses["average"]
    shorted = 1 / abs(average.drive_admittance_s[0] * average.front_end.source_ohm)
    return {"s21_db": f"{max(s21_db):.0f} to {min(s21_db):.0f}", "shorted": f"{shorted:.1f}"}


def leak_db():
    """The most by which Z21 at the leads differs from that of the tissue alone."""
    responses = [channel.response(np.geomspace(1e4, 1e6, 41)) for channel in channels()]
    ratios = [from_touchstone(to_touchstone(true), OTHER_FRONT_END).z21_ohm / true.z21_ohm for true in responses]
    return f"{np.abs(decibels(np.array(ratios))).max():.0f}"


def compared(link, file):
    """A message through a bench and through the simulation: their difference in gain, and the bench's bit errors."""
    message = np.random.default_rng(0).normal(size=256)
    with open_bench(file) as bench:
        quality = link.carry(message, bench).quality
    simulated = link.carry(message, SimulatedBody(link.body, np.random.default_rng(0))).quality
    return abs(quality.gain_db - simulated.gain_db), quality.bit_errors


def pairs():
    """The worst of the twelve pairs of emulated generator and scope, and of the two Red Pitayas."""
    link, results = Link(Channel().response(np.geomspace(1e4, 1e6, 101)), MODEMS["qpsk"], current_ma=0.5), []
    makers = ["keysight", "rigol", "siglent"]
    kinds = [{"generator": maker, "scope": scope} for maker, scope in itertools.product(makers, [*makers, "rigol-dho"])]
    for kind in (*kinds, {"device": "red-pitaya"}, {"device": "red-pitaya-gen2"}):
        with EmulatedBench(**kind) as emulator:
            results.append(compared(link, BenchFile(**emulator.bench_file())))
    gain_db, bit_errors = np.max(results, axis=0)
    return {"gain_db": f"{gain_db:.2f}", "bit_errors": f"{bit_errors:.0f}"}


def sound_card():
    """On a private PulseAudio server, with no card."""
    server = runpy.run_path(str(ROOT / "tests" / "instruments" / "sound_server.py"))
    body = Channel(front_end={"source_ohm": 1000}).response(np.geomspace(10, 1e5, 201))
    port = {"output": "loop", "input": "loop", "output_full_scale_v": 1, "input_full_scale_v": 1}
    loop = BenchFile(connected="phantom", series_ohm=1000, preamplifier_gain=1, sound_card=port)
    through = loop.changed({"preamplifier_gain": 100, "sound_card": {"output": "near", "input": "far"}})
    with server["serving"]() as environment:
        os.environ.update(environment)
        server["set_volume"]("loop", 0.1)
        rows = {
            "A loop-back set 20 dB down, 1 to 90 kHz: worst error, dB": np.abs(measure_channel(loop).gain_db + 20).max()
        }
        with server["Relay"]().started() as relay:
            relay.connect(lambda frequency_hz: 100 * body.gain_at(frequency_hz))
            measured = measure_channel(through)
            error_db = np.abs(decibels(measured.gain / body.gain_at(measured.frequency_hz))).max()
            rows["The average body between two sinks, 1 to 90 kHz: worst error, dB"] = error_db
            gain_db, bit_errors = compared(Link(body, MODEMS["qpsk"], 50e3, 40e3, 0.1), through)
    rows["QPSK through it at 50 kHz: gain beside the simulation's, dB"] = gain_db
    texts = {test: f"{value:.2f}" for test, value in rows.items()} | {"Its bit errors": f"{bit_errors:.0f}"}
    return pd.DataFrame(texts.items(), columns=["test", "result"])


def salt_water():
    changes = {
        "as described": {},
        "2 g of salt": {"body.tissues": 0.39},
        "pairs 7.5 cm apart": {"body.arm.length_cm": 4.5},
    }
    rows = []
    for name, change in changes.items():
        response = one_point(ROOT / "fixtures" / "experiments" / "salt-water.toml", change).channel().response([50e3])
        input_ohm = abs(1 / response.drive_admittance_s[0]) - response.front_end.source_ohm
        rows.append(
            {"tube": name, "gain, dB": round(response.gain_db[0], 1), "between the driven pads, ohm": round(input_ohm)}
        )
    return pd.DataFrame(rows)
