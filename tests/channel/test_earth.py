"""The common-mode paths, beside a nodal circuit of both devices, the body and earth."""

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Eavesdropper, admittivity

ADULT = Channel(body=PRESETS["adult"])
# So long that nothing arrives through the tissue.
LONG_ARM = Channel(body=dict.fromkeys(("arm", "wrist", "palm"), ADULT.body.arm.changed({"length_cm": 25})))


def element(name, nodes, ohms, frequency_hz):
    siemens = 1 / complex(ohms)
    return f"R{name} {nodes} {1 / siemens.real}\nC{name} {nodes} {siemens.imag / (2 * np.pi * frequency_hz)}\n"


def limb_ohm(length_m, frequency_hz):
    """Of a length of the adult's arm, whose layers are in parallel."""
    tissues = ("bone_cortical", "muscle_along", "subcutaneous_fat", "viable_skin")
    areas_m2 = np.pi * np.diff(np.array([0, 10, 27.8, 30.8, 32]) ** 2) * 1e-6
    return length_m / (areas_m2 @ [admittivity(tissue, frequency_hz) for tissue in tissues])


def nodal_gain_db(ngspice, channel, frequency_hz, transmitter_pf=(0, 1.5), output="c,d", more=""):
    """Pads a and b transmit, and c and d receive. The limb runs from the trunk by the wrist to the fingers.

    Each pad has its own capacitance to earth, and half of its pair's impedance less any limb between the two.
    """
    front, f = channel.front_end, np.array([frequency_hz])
    pairs_ohm = np.diag(channel.circuit().impedance_ohm(f)[0]) + 2 * channel.contacts_ohm(f)[0]
    text = f"both devices, the body and earth\nV1 emf b ac 1\nRs emf a {front.source_ohm}\nRleak trunk 0 1e12\n"
    text += f"Rload c d {front.load_ohm}\nCload c d {front.load_pf}p\n"
    text += "Ctrunk trunk 0 142.5p\nCpalm wrist 0 2.25p\nCfingers fingers 0 2.25p\n"  # 150 pF with both devices
    ends = [("ab", ("wrist", "trunk"), transmitter_pf), ("cd", ("wrist", "fingers"), (0.675, 0.825))]
    for (pads, nodes, earth_pf), pair, pair_ohm in zip(ends, channel.electrodes.pairs, pairs_ohm, strict=True):
        between_ohm = limb_ohm(pair.spacing_mm / 1000 if pair.layout == "along" else 1e-7, frequency_hz)
        text += element(pads, " ".join(nodes), between_ohm, frequency_hz)
        for pad, node, pf in zip(pads, nodes, earth_pf, strict=True):
            text += element(pad, f"{pad} {node}", (pair_ohm - between_ohm) / 2, frequency_hz)
            text += f"Cearth{pad} {pad} 0 {pf}p\n"
    analysis = f"ac lin 1 {frequency_hz} {frequency_hz}\nlet gain_db = db(v({output}))\nprint gain_db\nquit"
    return ngspice(f"{text}{more}\n.options noopac\n.control\n{analysis}\n.endc\n.end\n")


@pytest.mark.parametrize(("contact", "frequency_hz"), [("wet", 5e4), ("wet", 4e5), ("dry", 4e5)])
@pytest.mark.parametrize(
    ("transmitter_pf", "imbalance"),
    [((0.675, 0.825), 0.001), ((0, 1.5), 0.01), ((0, 16.5), 0.1)],
    ids=["balanced to a tenth", "a single-ended watch", "an instrument's case"],
)
def test_the_floor_is_that_of_the_nodal_circuit(ngspice, transmitter_pf, imbalance, frequency_hz, contact):
    channel = LONG_ARM.changed({"front_end.transmit_imbalance": imbalance, "electrodes.contact": contact})
    expected_db = nodal_gain_db(ngspice, channel, frequency_hz, transmitter_pf)
    # The formula leaves out how the capacitances load the pads, which a dry contact's 125 pF feels.
    tolerance_db = 0.1 if contact == "wet" else 0.7
    assert channel.response([frequency_hz]).gain_db[0] == pytest.approx(expected_db, abs=tolerance_db)


@pytest.mark.parametrize(
    ("key", "transmitter_pf", "imbalance"),
    [
        ("transmit.layout", (0.75, 0.75), 0),
        ("transmit.layout", (1.5, 0), -0.01),
        ("receive.layout", (0, 1.5), 0.01),
        ("layout", (0, 1.5), 0.01),
    ],
)
def test_so_is_that_of_a_pair_along_the_limb(ngspice, key, transmitter_pf, imbalance):
    channel = LONG_ARM.changed({f"electrodes.{key}": "along", "front_end.transmit_imbalance": imbalance})
    expected_db = nodal_gain_db(ngspice, channel, 4e5, transmitter_pf)
    assert channel.response([4e5]).gain_db[0] == pytest.approx(expected_db, abs=0.1)


@pytest.mark.parametrize(
    ("layout", "eavesdropper", "coupling", "tolerance_db"),
    [
        ("across", {"kind": "skin"}, "Rprobe trunk in 150\nVearth out 0 0", 0.1),
        ("across", {"kind": "skin", "earth_pf": 1.5}, "Rprobe trunk in 150\nCground out 0 1.5p", 0.1),
        ("along", {"kind": "skin"}, "Rprobe trunk in 150\nVearth out 0 0", 0.1),
        ("along", {"kind": "skin", "along_cm": 40}, "Rprobe wrist in 150\nVearth out 0 0", 0.1),
        ("across", {"kind": "person", "distance_cm": 0}, "Rtouch trunk in 1\nCother in 0 150p\nVearth out 0 0", 0.1),
        # The capacitances of two upright cylinders. The circuit lacks the tissue's field, which adds 0.2 dB.
        ("across", {"kind": "person", "distance_cm": 30}, "Cgap trunk in 21p\nCother in 0 150p\nVearth out 0 0", 0.3),
        ("across", {"kind": "person", "distance_cm": 100}, "Cgap trunk in 6p\nCother in 0 150p\nVearth out 0 0", 0.3),
    ],
)
def test_an_eavesdroppers_common_mode_path_is_that_of_the_nodal_circuit(
    ngspice, layout, eavesdropper, coupling, tolerance_db
):
    channel = LONG_ARM.changed({"electrodes.transmit.layout": layout})
    more = f"{coupling}\nRinput in out 1e6\nCinput in out 5p\nRfloat out 0 1e12"
    expected_db = nodal_gain_db(ngspice, channel, 4e5, output="in,out", more=more)
    assert Eavesdropper(**eavesdropper).response(channel, [4e5]).gain_db[0] == pytest.approx(
        expected_db, abs=tolerance_db
    )


def test_the_default_is_a_single_ended_watch():
    assert Channel().front_end.transmit_imbalance == pytest.approx(1.5 / 150)


def test_the_margin_is_the_tissue_paths_gain_over_the_floors():
    limb = LONG_ARM.changed({f"body.{part}.length_cm": 5 for part in ("arm", "wrist", "palm")})
    tissue_alone = limb.changed({"front_end.receive_imbalance_pf": 0})
    tissue_db, floor_db = (each.response([4e5]).gain_db[0] for each in (tissue_alone, LONG_ARM))
    assert limb.floor_margin_db(4e5) == pytest.approx(tissue_db - floor_db, abs=0.05)
    assert limb.response([3.9e5, 4.1e5]).at(np.array([4e5])).floor_margin_db == pytest.approx(
        tissue_db - floor_db, abs=0.05
    )
    assert tissue_alone.floor_margin_db(4e5) == np.inf
    assert np.isnan(Channel(model="ideal").floor_margin_db(4e5))


@pytest.mark.parametrize(("margin_db", "cautions"), [(9.5, 1), (10.5, 0)])
def test_a_floor_within_10_db_gets_a_caution(margin_db, cautions):
    imbalance = 0.01 * 10 ** ((ADULT.floor_margin_db(4e5) - margin_db) / 20)
    found = ADULT.changed({"front_end.transmit_imbalance": imbalance}).cautions([4e5])
    assert ["assumed leak" in sentence for sentence in found] == [True] * cautions


def test_on_the_floor_the_gains_range_is_that_of_the_imbalances():
    response, low_db, high_db = LONG_ARM.changed({"electrodes.contact": "dry"}).gain_range([4e5])
    np.testing.assert_allclose([low_db, high_db], [response.gain_db - 20, response.gain_db + 20], atol=0.1)


def test_the_range_takes_in_an_imbalance_at_which_the_floor_cancels_the_tissues_path():
    opposed = ADULT.changed({"electrodes.contact": "dry", "front_end.transmit_imbalance": -0.001})
    imbalances = -np.geomspace(0.001, 0.1, 15)
    gains_db = [opposed.changed({"front_end.transmit_imbalance": x}).response([1e6]).gain_db[0] for x in imbalances]
    _, low_db, high_db = opposed.gain_range([1e6])
    assert low_db[0] <= min(gains_db) < gains_db[0] - 1 and max(gains_db) <= high_db[0]
