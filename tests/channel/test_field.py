"""The network beside exact solutions for uniform limbs, and beside a 3-D solve where the shape changes."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import PRESETS, Channel
from galvanic.channel.solver import network

reference = runpy.run_path(str(Path(__file__).with_name("field_reference.py")))
field_z = runpy.run_path(str(Path(__file__).with_name("field_solver.py")))["field_z"]


def decibels(ohms):
    return 20 * np.log10(abs(ohms))


@pytest.mark.parametrize(
    ("table", "circuit", "tolerance_db"),
    [("limb_z21_living", "usual", 0.3), ("limb_z21", "usual", 0.3), ("limb_z21", "gabriel", 0.5)],
)
def test_uniform_limbs_match_the_exact_field_solution(table, circuit, tolerance_db):
    errors = reference["exact_errors"](table, circuit == "gabriel")
    assert len(errors) > 30
    assert np.abs(decibels(errors)).max() < tolerance_db
    assert np.abs(np.angle(errors, deg=True)).max() < 3


def test_every_layout_matches_the_exact_field_solution():
    errors_db = reference["layout_errors_db"]().error_db
    assert len(errors_db) == 28 and errors_db.abs().max() < 0.3


def test_a_ring_of_pads_on_living_tissue_falls_as_barbers_arm_does(fixtures):
    ring = pd.read_csv(fixtures / "reference/barber1981_beside_model.csv")[1:]
    living, excised = (
        reference["ring_db"](t) for t in ("in-vivo", reference["gabriel_table"]("skin_wet", 3, [1e3, 5e4]))
    )
    np.testing.assert_allclose(
        [living, excised], [ring.in_vivo_db, ring.gabriel_db], atol=0.3
    )  # a separate Fourier solve
    assert np.abs(living - ring.arm_db).max() < 4 and np.abs(excised - ring.arm_db).min() > 10


@pytest.mark.parametrize(
    "case", reference["stored"]() + reference["stored"]("field_layouts"), ids=lambda case: case["name"]
)
def test_joined_segments_match_the_stored_3d_solve(case):
    finest = pd.DataFrame(case["solves"]).sort_values("cell_mm").groupby("frequency_hz").first()
    z21 = Channel.model_validate(case["channel"]).response(finest.index).z21_ohm
    np.testing.assert_allclose(decibels(z21), finest.z21_db_ohm, atol=1)
    np.testing.assert_allclose(np.angle(z21 / np.exp(1j * np.radians(finest.z21_deg)), deg=True), 0, atol=3)


def test_the_stored_solves_are_of_todays_bodies_and_solver_and_have_converged():
    cases = {case["name"]: case for case in reference["stored"]()}
    for name, channel in reference["usual_channels"]().items():
        assert Channel.model_validate(cases[name]["channel"]) == channel
        coarse, fine, finest = (solve["z21_db_ohm"] for solve in cases[name]["solves"][:3])
        assert abs(finest - fine) < min(0.2, abs(finest - coarse))
    layouts = {case["name"]: Channel.model_validate(case["channel"]) for case in reference["stored"]("field_layouts")}
    assert layouts == reference["layout_channels"]()
    _, z21 = field_z(Channel(body=PRESETS["child"]), 4e5, cell_mm=1)
    assert decibels(z21) == pytest.approx(cases["child"]["solves"][0]["z21_db_ohm"], abs=0.002)


def test_the_3d_solver_tends_to_the_exact_solution(fixtures):
    rows = pd.read_csv(fixtures / "reference/limb_z21_living.csv")
    row = next(rows.query("radius_mm == 26 and distance_mm == 60 and frequency_hz == 4e5").itertuples())
    coarse, fine = (decibels(field_z(reference["uniform_limb"](row, "in-vivo"), 4e5, cell)[1]) for cell in (2, 1))
    assert 2 * fine - coarse == pytest.approx(row.z21_db_ohm, abs=0.2)


@pytest.mark.parametrize("layout", ["along", "across"])
def test_so_it_does_for_a_turned_pair(fixtures, layout):
    rows = pd.read_csv(fixtures / "reference/limb_layouts.csv").query("distance_mm == 70 and frequency_hz == 4e5")
    row = next(rows[(rows.transmit_layout == layout) & (rows.transmit_turn_deg > 70)].itertuples())
    coarse, fine = (decibels(field_z(reference["uniform_limb"](row, "in-vivo"), 4e5, cell)[1]) for cell in (2, 1))
    assert 2 * fine - coarse == pytest.approx(row.z21_db_ohm, abs=0.2)


def test_a_finer_mesh_changes_little(monkeypatch):
    channel = Channel(body=PRESETS["child"])
    usual = channel.response([4e5])
    monkeypatch.setattr(network, "_FEWEST_COUPLED", 12)
    monkeypatch.setattr(network, "_HARMONICS_PER_PAD", 2)
    for name in ("_FINE", "_COARSE"):
        monkeypatch.setattr(network, name, network._Grading(*np.divide(getattr(network, name), 2)))
    fine = channel.response([4e5])
    assert fine.z21_ohm != usual.z21_ohm
    np.testing.assert_allclose([usual.z21_ohm, usual.input_ohm], [fine.z21_ohm, fine.input_ohm], rtol=0.04)


@pytest.mark.parametrize("shape", ["round", "flat"])
def test_a_joint_between_like_sections_is_not_seen(shape):
    segment = PRESETS["adult"].palm.model_dump() | {"length_cm": 2, "shape": shape}
    whole = Channel(body=dict.fromkeys(("arm", "wrist", "palm"), segment))
    cut = whole.changed({"body.wrist.radius_cm": 2.7001})
    assert cut.response([1e5]).z21_ohm == pytest.approx(whole.response([1e5]).z21_ohm, rel=0.01)
