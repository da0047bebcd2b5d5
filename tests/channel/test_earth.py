"""The common-mode paths, beside a nodal circuit of both devices, the body and earth."""

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel

ADULT = Channel(body=PRESETS["adult"])
# So long that nothing arrives through the tissue.
LONG_ARM = Channel(body=dict.fromkeys(("arm", "wrist", "palm"), ADULT.body.arm.changed({"length_cm": 25})))


def element(name, nodes, ohms, frequency_hz):
    siemens = 1 / complex(ohms)
    return f"R{name} {nodes} {1 / siemens.real}\nC{name} {nodes} {siemens.imag / (2 * np.pi * frequency_hz)}\n"


def nodal_circuit(channel, frequency_hz, earth_pf, output="c,d", more=""):
    """Pads a and b transmit, and c and d receive. Each has half of its pair's impedance, and `earth_pf` to earth."""
    front = channel.front_end
    pairs = (
        np.diag(channel.circuit().impedance_ohm(np.array([frequency_hz]))[0])
        + 2 * channel.contacts_ohm(frequency_hz)[0]
    )
    text = f"both devices, the body and earth\nV1 emf b ac 1\nRs emf a {front.source_ohm}\n"
    text += f"Rload c d {front.load_ohm}\nCload c d {front.load_pf}p\nCbody trunk 0 150p\nRleak trunk 0 1e12\n"
    for pad, ohms, pf in zip("abcd", np.repeat(pairs / 2, 2), earth_pf, strict=True):
        text += element(pad, f"{pad} trunk", ohms, frequency_hz) + f"Cearth{pad} {pad} 0 {pf}p\n"
    analysis = f"ac lin 1 {frequency_hz} {frequency_hz}\nlet gain_db = db(v({output}))\nprint gain_db\nquit"
    return f"{text}{more}\n.options noopac\n.control\n{analysis}\n.endc\n.end\n"


@pytest.mark.parametrize("contact", ["wet", "dry"])
@pytest.mark.parametrize("frequency_hz", [5e4, 4e5])
@pytest.mark.parametrize(
    ("transmitter_pf", "imbalance"),
    [((0.675, 0.825), 0.001), ((0, 1.5), 0.01), ((0, 16.8), 0.1)],
    ids=["balanced to a tenth", "a single-ended watch", "an instrument's case"],
)
def test_the_floor_is_that_of_the_nodal_circuit(ngspice, transmitter_pf, imbalance, frequency_hz, contact):
    channel = LONG_ARM.changed({"front_end.transmit_imbalance": imbalance, "electrodes.contact": contact})
    expected_db = ngspice(nodal_circuit(channel, frequency_hz, (*transmitter_pf, 0.675, 0.825)))
    # The formula leaves out how the capacitances load the pads, which a dry contact's 125 pF feels.
    assert channel.response([frequency_hz]).gain_db[0] == pytest.approx(
        expected_db, abs=0.3 if contact == "wet" else 0.7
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
