import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from galvanic.channel import PRESETS, Body, Channel, TissueTable, admittivity, fit_channel
from galvanic.channel.solver.uncertainty import corner_tissues

BAND = np.geomspace(1e4, 1e6, 41)
LAYERS = ("skin", "fat", "muscle", "bone")
LIVING = {
    "skin": "viable_skin",
    "fat": "subcutaneous_fat",
    "muscle": "muscle_across",
    "muscle_along": "muscle_along",
    "bone": "bone_cortical",
}


def table_of(layers, frequencies_hz, source=admittivity):
    rows = []
    for (layer, name), f in itertools.product(layers.items(), frequencies_hz):
        k = source(name, np.array(f))
        rows.append((layer, f, k.real, k.imag / (2 * np.pi * f * 8.8541878128e-12)))
    return TissueTable(rows=rows)


def plain_rows(conductivity=0.5, layers=LAYERS):
    return [(layer, f, conductivity, 0) for layer in layers for f in (1e4, 1e6)]


def of(tissues, **changes):
    return Channel().changed({"body.tissues": tissues, **changes})


def test_gabriels_tissues_match_the_published_table(fixtures):
    for row in pd.read_csv(fixtures / "reference/dielectrics_published.csv").itertuples():
        k = admittivity(row.tissue, row.freq_hz)
        assert k.real == pytest.approx(row.sigma_S_per_m, abs=row.sigma_last_digit)
        assert k.imag / (2 * np.pi * row.freq_hz * 8.8541878e-12) == pytest.approx(row.eps_r, rel=1e-4)


def test_living_tissues_have_the_conductivities_that_kangasmaa_reports():
    reported = {"subcutaneous_fat": [0.21, 0.21], "muscle_across": [0.13, 0.64], "muscle_along": [0.57, 0.79]}
    for name, values in reported.items():
        np.testing.assert_allclose(admittivity(name, [1e4, 1e6]).real, values, atol=0.006)


@pytest.mark.parametrize("name", ["viable_skin", "stratum_corneum"])
def test_living_skin_is_held_beyond_its_measured_band(name):
    frequency_hz = np.array([10, 1e3, 1e6, 1e8])
    k = admittivity(name, frequency_hz)
    for values in (k.real, k.imag / frequency_hz):
        np.testing.assert_allclose(values[[0, 3]], values[[1, 2]])


def test_a_band_beyond_the_living_tissues_measurements_gets_a_caution():
    child = Channel(body=PRESETS["child"])
    assert child.cautions((1e3, 1e6)) == child.changed({"body.tissues": 0.5}).cautions((9e6, 11e6)) == []
    assert "extrapolated" in child.cautions((9e6, 11e6))[0] and "extrapolated" in child.cautions([500])[0]


def test_an_unknown_tissue_lists_the_known_ones():
    with pytest.raises(ValueError, match="muscle"):
        admittivity("mussel", 1e5)


def test_one_pad_on_a_living_forearm_shows_about_what_rosell_measured():
    forearm = Channel(body=dict.fromkeys(("arm", "wrist", "palm"), PRESETS["adult"].arm))
    np.testing.assert_allclose(forearm.response([1e5, 1e6]).input_ohm / 2, [220, 120], rtol=0.25)


def test_a_wet_contact_is_the_dead_skin_alone_and_ten_times_as_thick_on_the_palm():
    arm, palm = Channel().contacts_ohm(1e5)[0]
    assert arm == pytest.approx(14e-6 / 1e-4 / admittivity("stratum_corneum", 1e5))
    assert palm == pytest.approx(10 * arm)
    own = TissueTable(rows=plain_rows() + plain_rows(0.001, ["stratum_corneum"]))
    np.testing.assert_allclose(of(own).contacts_ohm(1e5)[0], [140, 1400])
    assert not of(0.5).contacts_ohm(1e5).any()


@pytest.mark.parametrize("model", ["network", "multipath"])
def test_a_phantom_is_a_resistor_whose_layers_have_no_effect(model):
    z21 = of(0.5, model=model).response(BAND).z21_ohm
    np.testing.assert_allclose(z21, abs(z21[0]))
    np.testing.assert_allclose(of(2, model=model).response(BAND).z21_ohm, z21 / 4)
    layers = {"body.arm.fat_mm": 40, "body.wrist.skin_mm": 0, "body.palm.bone_radius_mm": 1}
    np.testing.assert_allclose(of(0.5, model=model, **layers).response(BAND).z21_ohm, z21)


def test_a_fit_finds_a_phantoms_conductivity_and_refuses_its_layers():
    measured = of(0.21).response(BAND)
    assert fit_channel(measured, of(1), ["body.tissues"]).values["body.tissues"] == pytest.approx(0.21, rel=1e-3)
    with pytest.raises(ValueError, match="no effect on a uniform phantom"):
        fit_channel(measured, of(1), ["body.arm.fat_mm"])
    with pytest.raises(ValueError, match="only a phantom's"):
        fit_channel(measured, Channel(), ["body.tissues"])


@pytest.mark.parametrize("model", ["network", "multipath"])
def test_a_table_of_the_living_tissues_gives_their_response(model):
    own = of(table_of(LIVING, np.geomspace(1e4, 1e6, 21)), model=model)
    np.testing.assert_allclose(own.response(BAND).gain, Channel(model=model).response(BAND).gain, rtol=0.01)


@pytest.mark.parametrize("roughness", [0.01, 0.3])
def test_a_rough_table_is_swept_without_loss(roughness):
    rng = np.random.default_rng(1)
    rows = table_of(LIVING, np.geomspace(1e4, 1e6, 9)).rows
    channel = of({"rows": [(layer, f, s * rng.lognormal(0, roughness), e) for layer, f, s, e in rows]})
    sweep = channel.response(BAND[::3])
    for index in (0, 5, 9):
        alone = channel.response(sweep.frequency_hz[[index]])
        assert sweep.gain_db[index] == pytest.approx(alone.gain_db[0], abs=0.01)


def test_a_table_is_used_only_where_it_has_values():
    with pytest.raises(ValueError, match="covers 10 kHz to 1 MHz, but 5 kHz to 100 kHz is needed"):
        of({"rows": plain_rows()}).response([5e3, 1e5])


@pytest.mark.parametrize(
    ("tissues", "complaint"),
    [
        ("living", "Choose in-vivo, gabriel"),
        (True, "Choose in-vivo, gabriel"),
        (0, "no phantom's conductivity"),
        (float("nan"), "no phantom's conductivity"),
        ({"rows": plain_rows()[2:]}, "no rows for skin"),
        ({"rows": plain_rows() + plain_rows(0.2)}, "two values for bone at 10 kHz"),
        ({"rows": plain_rows()[1:]}, "share no band"),
        ({"rows": plain_rows(-1)}, "greater than"),
    ],
)
def test_impossible_tissues_are_refused(tissues, complaint):
    with pytest.raises(ValueError, match=complaint):
        of(tissues)


@pytest.mark.parametrize("tissues", ["in-vivo", "gabriel", 0.5, {"rows": plain_rows()}])
def test_a_channel_is_a_value_that_comes_back_from_json_and_from_a_worker(tissues):
    channel = of(tissues)
    copies = Channel.model_validate_json(channel.model_dump_json()), Channel(**channel.model_dump())
    assert {*copies, pickle.loads(pickle.dumps(channel))} == {channel}
    assert Body(**channel.body.model_dump()) == channel.body


def test_tables_with_the_same_rows_are_equal():
    assert of({"rows": plain_rows()}) == of({"rows": plain_rows()[::-1]}) != of({"rows": plain_rows(0.4)})


def test_the_corners_meet_the_stated_intervals():
    for name, low, high in [("muscle_across", [0.10, 0.48], [0.16, 1]), ("subcutaneous_fat", [0.12] * 2, [0.31] * 2)]:
        values = np.array([corner(name, np.array([1e4, 1e6])).real for corner in corner_tissues()])
        np.testing.assert_allclose([values.min(axis=0), values.max(axis=0)], [low, high])


@pytest.mark.parametrize(
    ("model", "frequency_hz"), [("network", [1e4, 1e6]), ("network", [1e5]), ("multipath", [1e4, 1e6])]
)
def test_the_gains_range_is_that_of_all_eight_corners(model, frequency_hz):
    no_floor = {"front_end.receive_imbalance_pf": 0}
    ranged = of("in-vivo", model=model, **no_floor).gain_range(frequency_hz)

    def gain_db(corner):
        # A table holds no inductive tissue, and fat at an end of its interval is a plain resistor but for rounding.
        table = table_of(LIVING, [1e4, 1e5, 1e6], lambda name, f: (k := corner(name, f)).real + 1j * abs(k.imag))
        return of(table, model=model, **no_floor).response(frequency_hz).gain_db

    corners = np.array([gain_db(corner) for corner in corner_tissues()])
    np.testing.assert_allclose([ranged.low_db, ranged.high_db], [corners.min(axis=0), corners.max(axis=0)], atol=0.1)
    assert np.all((ranged.low_db < ranged.response.gain_db - 1) & (ranged.response.gain_db + 1 < ranged.high_db))


def test_tissues_without_intervals_have_a_range_of_no_width():
    ranged = of(0.5).gain_range(BAND)
    assert ranged.low_db.tolist() == ranged.high_db.tolist() == ranged.response.gain_db.tolist()
