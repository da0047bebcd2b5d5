"""`galvanic channel` and `galvanic fit`."""

import json

import numpy as np
import pytest

from galvanic.testbed import channel_response, fit


def columns(galvanic, *arguments):
    status, out, err = galvanic("channel", "--json", *arguments)
    assert status == 0, err
    return {name: np.array(values) for name, values in json.loads(out).items()}


def test_the_gain_lies_in_its_range_and_rows_keep_the_order_asked_for(galvanic):
    found = columns(galvanic, "--freq", 1e6, "--freq", 1e5, "--set", "body.preset=adult")
    assert list(found["frequency_hz"]) == [1e6, 1e5]
    assert all(found["gain_low_db"] + 1 < found["gain_db"]) and all(found["gain_db"] < found["gain_high_db"] - 1)
    np.testing.assert_allclose(found["input_ohm"] / 2, [120, 220], rtol=0.25)  # Rosell et al. (1988)


def test_a_figure_near_the_earth_floor_is_said_to_rest_on_an_assumed_leak(galvanic):
    adult = ["--freq", 4e5, "--set", "body.preset=adult"]
    wet, dry = (galvanic("channel", *adult, "--set", f"electrodes.contact={contact}") for contact in ("wet", "dry"))
    assert "Floor margin" in wet.out and "assumed leak" not in wet.err and "assumed leak" in dry.err
    now, released = (columns(galvanic, *adult, "--set", f"version={n}")["floor_margin_db"] for n in (3, 2))
    assert now - released == pytest.approx(20)


def test_the_plot_draws_and_names_each_ends_pads(galvanic, tmp_path):
    pads = "electrodes={layout='along', transmit={turn_deg=180}, receive={contact='dry', side_mm=25}}"
    assert galvanic("channel", "--freq", 4e5, "--set", pads, "--plot", "arm.svg").status == 0
    drawing = (tmp_path / "arm.svg").read_text()
    assert "along the limb, turned 180 degrees" in drawing and "Receive: dry 25 mm pads" in drawing


def test_an_eavesdropper_has_its_columns_and_its_assumptions(galvanic):
    adult = ["--freq", 4e5, "--freq", 5e4, "--set", "body.preset=adult"]
    assert "air_db_ohm" not in columns(galvanic, *adult)
    adult += ["--set", "eavesdropper.distance_cm=30"]
    assert columns(galvanic, *adult)["air_db_ohm"] == pytest.approx([-19.75, -14.74], abs=0.1)  # limb_air.csv
    printed = galvanic("channel", *adult).out
    assert "Eavesdropper dB" in printed and "leave out shielding" in printed


def test_only_tissues_that_state_an_interval_show_a_range(galvanic):
    assert "It leaves out" in galvanic("channel", "--freq", 1e5, "--plot", "one.png").out
    assert "Low" not in galvanic("channel", "--freq", 1e5, "--set", "body.tissues=0.5").out


def test_a_table_of_gabriels_values_gives_what_they_give_on_a_round_limb(galvanic, fixtures):
    limb = ["--freq", 4e5, "--set", "body.palm.shape=round", "--set", "body.muscle_anisotropy=1"]
    tabled = columns(galvanic, *limb, "--set", f"body.tissues={fixtures / 'files' / 'tissues.csv'}")
    assert tabled["z21_db_ohm"] == pytest.approx(columns(galvanic, *limb)["z21_db_ohm"], abs=1)


def test_a_frequency_beyond_a_table_is_refused(galvanic, fixtures):
    status, _, err = galvanic("channel", "--freq", 1e7, "--set", f"body.tissues={fixtures / 'files' / 'tissues.csv'}")
    assert status == 2 and "covers 1 kHz to 5 MHz" in err


@pytest.fixture
def measure(galvanic):
    def measure(*changes):
        options = [word for change in changes for word in ("--set", change)]
        assert (
            galvanic("channel", *options, "--freq", 1e4, "--freq", 1e5, "--freq", 1e6, "--touchstone", "m.s2p")[0] == 0
        )

    return measure


def test_a_fit_finds_a_phantoms_conductivity_and_writes_settings_that_give_it(galvanic, measure):
    measure("body.tissues=0.8")
    status, out, _ = galvanic("fit", "m.s2p", "--set", "body.tissues=0.3")
    assert status == 0 and "body.tissues" in out
    wanted = channel_response(None, {"body.tissues": 0.8}, [4e5])
    assert channel_response("fitted.toml", None, [4e5]).gain_db == pytest.approx(wanted.gain_db, abs=0.02)


@pytest.mark.parametrize(("named", "tissues"), [({}, "gabriel"), ({"body.tissues": "in-vivo"}, "in-vivo")])
def test_to_vary_the_anisotropy_chooses_gabriel_unless_tissues_are_named(measure, named, tissues):
    measure(f"body.tissues={tissues}", "body.muscle_anisotropy=2", "link.model=multipath")
    found = fit("m.s2p", ["body.muscle_anisotropy"], None, {"link.model": "multipath", **named})
    assert found.channel.body.tissue_set == tissues
    assert found.values["body.muscle_anisotropy"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("start", "truth"),
    [
        ({"link.model": "multipath"}, {"electrodes.transmit.contact_scale": 2, "electrodes.receive.spacing_mm": 20}),
        pytest.param(
            {"body.tissues": 0.5, "electrodes.transmit.turn_deg": 40},
            {"electrodes.transmit.turn_deg": 60, "electrodes.transmit.side_mm": 15},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_fit_finds_one_ends_pads_and_writes_settings_that_give_them(measure, start, truth):
    measure(*(f"{key}={value}" for key, value in (start | truth).items()))
    assert fit("m.s2p", list(truth), None, start, out="fitted.toml").values == pytest.approx(truth, rel=0.01)
    wanted = channel_response(None, start | truth, [4e5])
    assert channel_response("fitted.toml", None, [4e5]).gain_db == pytest.approx(wanted.gain_db, abs=0.02)


def test_beyond_where_living_tissue_was_measured_the_command_says_so(galvanic):
    errors = [galvanic("channel", "--set", "link.model=multipath", *freq).err for freq in ([], ["--freq", 5e6])]
    assert ["extrapolated" in error for error in errors] == [False, True]
