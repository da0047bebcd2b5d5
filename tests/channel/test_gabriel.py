"""The `gabriel` tissues are the physics of release 0.1.0, on which stored runs and captures depend."""

import json

import numpy as np
import pytest

from galvanic.channel import PRESETS, Body, Channel, admittivity, sample_body

SEGMENTS = PRESETS["adult"].model_dump(include={"arm", "wrist", "palm"})


def test_bodies_and_responses_are_those_that_the_release_gave(fixtures):
    for line in (fixtures / "reference/responses_0.1.0.jsonl").read_text().splitlines():
        case = json.loads(line)
        if "sample" in case:
            body = sample_body(np.random.default_rng(case["sample"]), tissues="gabriel")
        else:
            body = PRESETS[case["preset"]].changed({"tissues": "gabriel"})
        channel = Channel(body=body, front_end={"transmit_imbalance": 0.1}).changed(case["changes"])
        assert channel.body == Body.model_validate(case["body"])
        response = channel.response(np.geomspace(1e4, 1e6, 201))
        for name in ("gain", "z21_ohm", "drive_admittance_s"):
            expected = np.array(case[name]) @ [1, 1j]
            np.testing.assert_allclose(getattr(response, name)[[0, 77, 200]], expected, rtol=1e-7, err_msg=line[:90])


@pytest.mark.parametrize("named", [{"muscle_anisotropy": 3}, {"skin_tissue": "skin_dry"}])
def test_naming_its_keys_alone_chooses_it(named):
    bodies = [
        Body(**SEGMENTS, **named),
        PRESETS["adult"].changed(named),
        PRESETS["adult"].model_copy(update=named),
        Channel(body=PRESETS["adult"]).changed({f"body.{key}": value for key, value in named.items()}).body,
    ]
    assert set(bodies) == {Body(**SEGMENTS, **named, tissues="gabriel")}


def test_named_beside_other_tissues_its_keys_replace_theirs():
    frequency_hz = np.array([1e5])
    body = Body(**SEGMENTS, tissues="in-vivo", muscle_anisotropy=3, skin_tissue="skin_dry")
    _, across, fat, skin, along = body.admittivities(frequency_hz)[0]
    assert (along / across, skin) == pytest.approx((3, admittivity("skin_dry", 1e5)))
    assert fat.real == pytest.approx(0.21, abs=0.005)
    assert body != PRESETS["adult"]
    assert body.changed({"muscle_anisotropy": 2}).tissue_set == "in-vivo"


def test_a_change_of_tissues_leaves_its_keys_behind():
    assert Body(**SEGMENTS, muscle_anisotropy=2).changed({"tissues": "in-vivo"}) == PRESETS["adult"]


def test_what_programs_read_of_a_body_is_still_there():
    old = PRESETS["adult"].changed({"tissues": "gabriel"})
    assert old.tissues == ("bone_cortical", "muscle", "fat_not_infiltrated", "skin_wet")
    for body in (old, PRESETS["adult"]):
        assert (body.muscle_anisotropy, body.skin_tissue) == (3, "skin_wet")
        assert [admittivity(tissue, 1e5).real > 0 for tissue in body.tissues] == [True] * 4
