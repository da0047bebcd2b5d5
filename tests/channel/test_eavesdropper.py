"""The tissue's field at an eavesdropper. test_earth.py holds its common-mode paths to ngspice."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Eavesdropper, Link, SimulatedBody
from galvanic.channel.solver.eavesdropper import mutual_pf

reference = runpy.run_path(str(Path(__file__).with_name("field_reference.py")))
moments = runpy.run_path(str(Path(__file__).with_name("plate_reference.py")))
ADULT = Channel(body=PRESETS["adult"])
ALONG = ADULT.changed({"electrodes.layout": "along"})


def field_ohm(channel, **eavesdropper):
    return Eavesdropper(**eavesdropper).response(channel, [4e5]).z21_ohm[0]


def microvolts(channel, **eavesdropper):
    """For 1 mA at 400 kHz."""
    response = Eavesdropper(**eavesdropper).response(channel, [4e5])
    return 1e3 * abs(response.gain / response.drive_admittance_s)[0]


def test_the_field_in_air_matches_the_exact_solution():
    errors_db = reference["air_errors_db"]()
    assert len(errors_db) == 16 and np.abs(errors_db).max() < 0.1


def test_a_pair_across_the_limb_is_a_dipole_and_the_floor_makes_the_rest_fall_faster():
    assert field_ohm(ADULT, distance_cm=300) / field_ohm(ADULT, distance_cm=603.2) == pytest.approx(4, rel=0.01)
    assert abs(field_ohm(ALONG, distance_cm=1000) / field_ohm(ALONG, distance_cm=2000)) == pytest.approx(8, rel=0.05)


def test_a_hand_that_a_pair_along_the_limb_lifts_is_seen_as_a_charge():
    charge_per_ampere = 6e-12 * field_ohm(ALONG, kind="skin", along_cm=50)
    assert field_ohm(ALONG, distance_cm=25) == pytest.approx(charge_per_ampere / (4 * np.pi * 8.854e-12 * 0.3), rel=0.2)


def test_the_field_on_the_skin_is_what_the_network_gives_small_pads_on_opposite_sides():
    limb = dict.fromkeys(("arm", "wrist", "palm"), ADULT.body.arm.changed({"length_cm": 4}))
    channel = Channel(body=limb, electrodes={"receive": {"side_mm": 5, "spacing_mm": 100.5}})
    assert field_ohm(channel, kind="skin", along_cm=12) == pytest.approx(
        channel.response([4e5]).z21_ohm[0] / 2, rel=0.02
    )


def test_a_plate_divides_the_field_between_its_own_capacitance_and_the_load():
    balanced = ADULT.changed({"front_end.transmit_imbalance": 0})
    assert microvolts(balanced, load_ohm=1e9) == pytest.approx(102.9 * 3.54 / 8.54, rel=0.01)  # limb_air.csv; 8 eps0 a


def test_a_plates_share_of_the_common_mode_voltage_is_within_2_db_of_the_method_of_moments():
    assert moments["capacitances_pf"](moments["plate"](1)).item() == pytest.approx(8 * 8.854 * 0.05, rel=0.02)
    assert np.abs(moments["plate_errors_db"]()).max() < 2


def test_a_plate_takes_the_side_on_which_the_field_adds_to_the_common_mode_voltage():
    one, other = (microvolts(ADULT.changed({"front_end.transmit_imbalance": x})) for x in (0.002, -0.002))
    assert one == pytest.approx(other) and one > 2 * microvolts(ADULT.changed({"front_end.transmit_imbalance": 0}))


def test_two_people_have_the_capacitance_of_two_upright_cylinders():
    np.testing.assert_allclose([mutual_pf(gap_m) for gap_m in (0.1, 0.3, 1, 2)], [48, 21, 6, 2], rtol=0.1)


@pytest.mark.parametrize("channel", [ADULT, ALONG, ADULT.changed({"body.tissues": 0.5})])
def test_a_band_is_interpolated_and_a_plate_gets_less_as_it_moves_away(channel):
    band = np.geomspace(1e4, 1e6, 41)
    gains_db = [Eavesdropper(distance_cm=cm).response(channel, band).gain_db[31] for cm in (3, 30, 300, 10_000)]
    assert np.all(np.diff(gains_db) < -10)
    assert gains_db[0] == pytest.approx(Eavesdropper(distance_cm=3).response(channel, band[[31]]).gain_db[0], abs=0.03)


def test_its_response_is_a_medium_with_its_own_noise():
    band, samples = np.geomspace(3e5, 5e5, 5), np.sin(np.arange(2000) / 9)
    link = Link(ADULT.response(band), current_ma=0.1)
    responses = [Eavesdropper(noise_v_per_rthz=noise).response(ADULT, band) for noise in (5e-9, 15.8e-9)]
    quiet, noisy = (link.carry(samples, SimulatedBody(each, np.random.default_rng(1))).quality for each in responses)
    assert quiet.snr_db - noisy.snr_db == pytest.approx(10, abs=0.5)
    assert "leave out shielding" in responses[0].assumptions[0]


@pytest.mark.parametrize(
    ("distance_cm", "cautions"), [(5, ["own diameter"]), (30, []), (900, []), (1000, ["leaves out radiation"])]
)
def test_a_plate_that_is_too_near_or_too_far_for_the_model_gets_a_caution(distance_cm, cautions):
    """At 5 MHz the wavelength is 60 m, and the near field ends at 9.5 m."""
    said = " ".join(Eavesdropper(distance_cm=distance_cm).response(ADULT, [5e6]).assumptions)
    assert [words for words in ("own diameter", "leaves out radiation") if words in said] == cautions


def test_a_probe_under_the_wearable_and_a_wire_are_refused():
    with pytest.raises(ValueError, match="at least 2 cm"):
        field_ohm(ALONG, kind="skin", along_cm=1)
    with pytest.raises(ValueError, match="no body"):
        field_ohm(Channel(model="ideal"))
