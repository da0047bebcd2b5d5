"""Pads that differ between the two ends, lie along the limb, or are turned round it."""

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, Electrodes, fit_channel, netlist

ARM = PRESETS["adult"].arm
ROUND_LIMB = Channel(body=dict.fromkeys(("arm", "wrist", "palm"), ARM))
HANDLE = {"contact": "dry", "side_mm": 25, "spacing_mm": 40}


def z21(channel, **electrodes):
    return channel.changed({"electrodes": electrodes}).response([4e5]).z21_ohm[0]


def test_the_released_keys_and_their_stored_form_are_unchanged():
    pads = Electrodes(side_mm=12, contact="dry")
    assert pads.model_dump() == {"side_mm": 12, "spacing_mm": 30, "contact": "dry", "contact_scale": 1}
    assert (pads.side_mm, pads.spacing_mm, pads.contact) == (12, 30, "dry")


def test_an_ends_own_keys_replace_the_shared_ones_and_come_back_from_json():
    channel = Channel(
        electrodes={"layout": "Along", "transmit": {"turn_deg": 45}, "receive": HANDLE | {"layout": "across"}}
    )
    assert Channel.model_validate_json(channel.model_dump_json()) == channel
    assert str(channel.electrodes) == (
        "wet 10 mm pads 30 mm apart along the limb, turned 45 degrees round it to transmit, "
        "and dry 25 mm pads 40 mm apart across the limb to receive"
    )
    on_arm, on_palm = channel.contacts_ohm(1e5)[0]
    assert on_arm == Channel().contacts_ohm(1e5)[0, 0]
    assert on_palm == pytest.approx((100 + 1 / (1e-4 + 2j * np.pi * 1e5 * 500e-12)) * 4 / 6.25)  # Maity's 4 cm2 band


@pytest.mark.parametrize(("model", "other"), [("multipath", HANDLE), ("network", HANDLE | {"layout": "along"})])
def test_unlike_pairs_can_change_places_on_a_uniform_limb(model, other):
    limb, turn = ROUND_LIMB.changed({"model": model}), {"turn_deg": 50} if model == "network" else {}
    there, back = z21(limb, transmit=turn, receive=other), z21(limb, transmit=other | turn)
    assert abs(there) == pytest.approx(abs(back), rel=1e-3)
    assert abs(there) > 1.5 * abs(z21(limb, transmit=turn))


def test_far_along_a_round_limb_the_signal_goes_as_the_cosine_of_the_turn():
    limb = ROUND_LIMB.changed({"body.arm.length_cm": 15})
    for turn_deg in (60, 180, -300):
        assert z21(limb, transmit={"turn_deg": turn_deg}) / z21(limb) == pytest.approx(
            np.cos(np.radians(turn_deg)), abs=0.002
        )


def test_crossed_pairs_in_line_are_at_a_null_and_say_so():
    crossed = Channel(electrodes={"transmit": {"layout": "along"}})
    assert z21(crossed) == 0 and crossed.floor_margin_db(4e5) < -100
    assert "cancels exactly" in crossed.cautions([4e5])[0]
    assert "cancels" not in "".join(crossed.changed({"electrodes.transmit.turn_deg": 30}).cautions([4e5]))


@pytest.mark.parametrize(
    "changes",
    [
        {"electrodes.transmit.turn_deg": 85},
        {"electrodes.layout": "along"},
        {"electrodes.layout": "along", "body.arm.length_cm": 90},
    ],
)
def test_a_sweep_is_interpolated_near_a_null_and_far_below_the_floor(changes):
    channel, band = Channel().changed(changes), np.geomspace(1e4, 1e6, 21)
    sweep = channel.response(band)
    for index in (3, 12):
        alone = channel.response(band[[index]])
        assert sweep.gain_db[index] == pytest.approx(alone.gain_db[0], abs=0.02)
        assert sweep.z21_ohm[index] == pytest.approx(alone.z21_ohm[0], rel=0.003, abs=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "body": ROUND_LIMB.body.changed({"overhang_cm": 0, "arm.length_cm": 0}),
            "electrodes": {"layout": "along", "side_mm": 20},
            "front_end.receive_imbalance_pf": 1,
        },
        pytest.param(
            {"electrodes": {"transmit": {"layout": "along", "turn_deg": 60}, "receive": HANDLE}}, marks=pytest.mark.slow
        ),
    ],
)
def test_ngspice_finds_the_same_gain(changes, ngspice):
    channel = Channel().changed(changes)
    assert channel.response([4e5]).gain_db[0] == pytest.approx(ngspice(netlist(channel, 4e5)), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"electrodes.receive.turn_deg": 10}, "receive.turn_deg"),
        ({"electrodes.transmit.turn_deg": 10, "body.arm.shape": "flat"}, "the arm, which is flat"),
        ({"electrodes.transmit": {"turn_deg": 10, "layout": "along", "spacing_mm": 90}}, "the palm, which is flat"),
        ({"electrodes.receive.side_mm": 30}, "receive.side_mm = 30 touch at spacing_mm = 30"),
        ({"electrodes.receive.spacing_mm": 80}, "electrodes.receive.spacing_mm = 80 .* across the palm"),
        ({"electrodes.receive": {"layout": "along", "side_mm": 80, "spacing_mm": 90}}, "side_mm = 80 needs 80 mm"),
        ({"electrodes": {"layout": "along", "spacing_mm": 95}}, "join the transmitter"),
        ({"model": "multipath", "electrodes.layout": "along"}, "Use the network model"),
        ({"model": "multipath", "electrodes.transmit.turn_deg": 5}, "Use the network model"),
        ({"body.tissues": "gabriel", "electrodes.transmit.turn_deg": 5}, "Set body.tissues to in-vivo"),
        ({"body.tissues": "gabriel", "electrodes.receive.side_mm": 5}, "Set body.tissues to in-vivo"),
    ],
)
def test_pads_that_cannot_be_placed_or_followed_are_refused(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        Channel().changed(changes)


def test_the_gabriel_tissues_follow_like_pairs_with_unlike_contacts():
    shared = Channel().changed({"body.tissues": "gabriel", "electrodes.side_mm": 15})
    own = shared.changed(
        {"electrodes": {"side_mm": 5, "transmit.side_mm": 15, "receive": {"side_mm": 15, "contact": "dry"}}}
    )
    assert z21(own) == z21(shared) and own.contacts_ohm(4e5)[0, 0] == shared.contacts_ohm(4e5)[0, 0]


def test_a_fit_refuses_a_shared_key_that_neither_end_uses():
    start = Channel(electrodes={"receive": {"side_mm": 15}})
    with pytest.raises(ValueError, match="each end has its own"):
        fit_channel(start.response([4e5]), start, ["electrodes.side_mm", "electrodes.transmit.side_mm"])
