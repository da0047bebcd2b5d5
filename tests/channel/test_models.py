import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Electrodes, FrontEnd, admittivity, netlist
from galvanic.channel.solver.circuit import Circuit
from galvanic.channel.solver.multipath import multipath_circuit

BAND = np.geomspace(1e4, 1e6, 201)


@pytest.mark.parametrize("tissues", ["in-vivo", "gabriel"])
@pytest.mark.parametrize("anisotropy", [1, 3])
@pytest.mark.parametrize("shape", ["round", "flat"])
def test_plain_muscle_decays_as_its_slowest_mode(shape, anisotropy, tissues):
    """1.841 / radius in a cylinder, and pi / width in a slab, over the root of the anisotropy."""

    def z21(length_cm):
        segment = {"length_cm": length_cm, "radius_cm": 2.5, "skin_mm": 1e-3, "fat_mm": 0, "bone_radius_mm": 0}
        body = dict.fromkeys(("arm", "wrist", "palm"), segment | {"shape": shape, "aspect": 4})
        body |= {"tissues": tissues, "muscle_anisotropy": anisotropy}
        return abs(Channel(body=body).response([1e5]).z21_ohm[0])

    per_cm = 1.841 / 2.5 if shape == "round" else np.pi / (2.5 * np.sqrt(4 * np.pi))
    assert np.log(z21(7) / z21(9)) / 6 == pytest.approx(per_cm / np.sqrt(anisotropy), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "band"),
    [({}, BAND), ({"body.skin_tissue": "skin_dry"}, BAND), ({"body.arm.length_cm": 60}, np.geomspace(10, 1e8, 201))],
)
def test_a_sweep_is_interpolated_without_loss(changes, band):
    channel = Channel().changed(changes)
    sweep = channel.response(band)
    for index in (0, 37, 120, 200):
        assert sweep.gain_db[index] == pytest.approx(channel.response(band[[index]]).gain_db[0], abs=0.01)


@pytest.mark.parametrize("model", ["network", "multipath"])
def test_a_body_is_reciprocal_and_passive_and_loses_more_when_longer(model):
    responses = [Channel(body=body, model=model).response(BAND[::50]) for body in PRESETS.values()]
    for response in responses:
        np.testing.assert_allclose(response.s[:, 0, 1], response.s[:, 1, 0], rtol=1e-5)
        assert np.linalg.svd(response.s, compute_uv=False).max() < 1
    assert np.all(np.diff([response.gain_db for response in responses], axis=0) < -5)


def test_a_body_turned_round_has_the_same_transfer_impedance():
    body = PRESETS["adult"]
    turned = body.model_copy(update={"arm": body.palm, "palm": body.arm})
    there, back = (Channel(body=each).response([4e5]).z21_ohm[0] for each in (body, turned))
    assert there == pytest.approx(back, rel=0.01)


def test_the_nodal_solver_matches_the_closed_form_for_one_layer():
    direct, along, across = 0.3, 0.11, 0.07
    nodes = np.array([(-1, 0), (1, 2), (-1, 1), (0, 2), (-1, 2), (0, 1)]).T  # Tx+ is the reference
    shapes = np.repeat([direct, along, across], 2)
    circuit = Circuit(("muscle",), nodes, np.zeros(6, int), shapes, np.array([[-1, 0], [0, 1], [0, -1.0]]))
    y11, y21 = admittivity("muscle", 1e5) * np.array([direct + (along + across) / 2, -(along - across) / 2])
    np.testing.assert_allclose(circuit.impedance_ohm(np.array([1e5]))[0], np.linalg.inv([[y11, y21], [y21, y11]]))


def test_the_lumped_circuit_has_every_path_of_every_layer_and_segment():
    direct, longitudinal, cross, transverse_halves = 2 * 4, 2 * 4, 2 * 4, 2 * 4 * 3
    circuit = multipath_circuit(PRESETS["adult"], Electrodes())
    cross += 2  # the muscle's has a part along its fibres and a part across them
    assert len(circuit.shape_m) == 3 * (direct + longitudinal + cross + transverse_halves)


def test_the_measured_contacts_have_their_published_impedance():
    np.testing.assert_allclose(np.abs(Electrodes().contact_ohm(np.array([1e5, 1e6]))), [220, 120], rtol=1e-3)
    assert abs(Electrodes(side_mm=20).contact_ohm(np.array(1e5))) == pytest.approx(55, rel=1e-3)
    assert abs(Electrodes(contact="dry").contact_ohm(np.array(1e5))) > 10 * 220


@pytest.mark.parametrize("load_ohm", [50, 1e6])
def test_gain_follows_from_the_impedances_by_circuit_theory(load_ohm):
    channel = Channel(front_end=FrontEnd(load_ohm=load_ohm, load_pf=0, receive_imbalance_pf=0))
    frequency_hz = np.array([2e5])
    (z11, z12), (z21, z22) = channel.circuit().impedance_ohm(frequency_hz)[0]
    on_arm, on_palm = 2 * channel.contacts_ohm(frequency_hz)[0]
    driven, loaded = z11 + on_arm + 270, z22 + on_palm + load_ohm
    response = channel.response(frequency_hz)
    assert response.gain[0] == pytest.approx(z21 * load_ohm / (driven * loaded - z12 * z21), rel=1e-6)
    assert response.drive_admittance_s[0] == pytest.approx(1 / driven, rel=1e-4)
    assert response.input_ohm[0] == pytest.approx(abs(z11 + on_arm), rel=1e-4)


def test_imbalance_sets_a_floor_that_length_does_not_lower():
    def gain_db(length_cm, imbalance_pf):
        changes = {"body.arm.length_cm": length_cm, "front_end.receive_imbalance_pf": imbalance_pf}
        return Channel().changed(changes).response([4e5]).gain_db[0]

    assert gain_db(50, 1) == pytest.approx(gain_db(70, 1), abs=0.1)
    assert gain_db(50, 10) - gain_db(50, 1) == pytest.approx(20, abs=0.1)
    assert gain_db(70, 0) < gain_db(50, 0) - 40


@pytest.mark.parametrize("model", ["network", "multipath"])
@pytest.mark.parametrize(
    ("changes", "frequency_hz"),
    [
        (
            {
                "body": PRESETS["child"],
                "front_end.load_ohm": 50,
                "electrodes.receive": {"side_mm": 15, "contact": "dry"},
            },
            4e5,
        ),
        ({"body.tissues": "gabriel", "electrodes.contact": "dry"}, 3e4),
        ({"body.tissues": 0.5, "body.arm.length_cm": 10, "front_end.receive_imbalance_pf": 5}, 1e6),
    ],
)
def test_ngspice_finds_the_same_gain(model, changes, frequency_hz, ngspice):
    channel = Channel(model=model).changed(changes)
    gain_db = ngspice(netlist(channel, frequency_hz))
    assert channel.response([frequency_hz]).gain_db[0] == pytest.approx(gain_db, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"body.arm.bone_radius_mm": 40}, "no room for muscle"),
        ({"body.palm.fat_mm": 12}, "no room for muscle"),
        ({"body.wrist.length_cm": -1}, "greater than or equal to 0"),
        ({"electrodes.spacing_mm": 8}, "touch"),
        ({"electrodes.spacing_mm": 75}, "across the palm"),
        ({f"body.{part}.length_cm": 0.1 for part in ("arm", "wrist", "palm")}, "join the transmitter"),
    ],
)
def test_an_impossible_channel_is_refused(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        Channel().changed(changes)
