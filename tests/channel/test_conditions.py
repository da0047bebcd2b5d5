from dataclasses import replace

import numpy as np
import pytest

from galvanic.channel import MODEMS, Channel, FrontEnd, Link, Response, SimulatedBody
from galvanic.channel.link.delivery import Arrival, deliver, deliver_each
from galvanic.channel.link.impairments import Contact, Interference

HZ = np.array([1e5, 1e6])
SAMPLES = np.sin(np.arange(3600) / 9).astype(np.float32)


def resistors(input_ohm, noise=5e-9):
    """One that the source sees, and a transfer of 1 ohm."""
    z = np.tile([[input_ohm, 1.0], [1.0, 100.0]], (2, 1, 1))
    return Response.from_impedance(HZ, z, FrontEnd(source_ohm=250, load_pf=0, noise_v_per_rthz=noise), z[:, 1, 0])


def carried(link, contact, tracking=True):
    rng = np.random.default_rng(1)
    body, fading = SimulatedBody(link.body, rng), contact.fading(360, rng)
    bursts = [link.burst(SAMPLES, place, fading) for place in link.places(SAMPLES)]
    return deliver(len(SAMPLES), [Arrival(burst, body(burst.waveform)) for burst in bursts], tracking=tracking)


@pytest.mark.parametrize("input_ohm", [250, 4750])
def test_a_voltage_source_follows_ohms_and_joules_laws(input_ohm):
    delivery = carried(Link(resistors(input_ohm), voltage_v=0.5), Contact())
    assert delivery.current_ma == pytest.approx(500 / (250 + input_ohm), rel=1e-3)
    assert delivery.energy_j == pytest.approx(0.25 / (250 + input_ohm) * delivery.airtime_s, rel=0.03)


@pytest.mark.parametrize("modem", ["analog", "ook", "qpsk"])
def test_the_receiver_tracks_a_contact_that_settles_and_wanders(modem):
    link, contact = Link(resistors(300), MODEMS[modem]), Contact(settle_db=10, settle_s=2, wander_db=10, wander_hz=0.3)
    tracked, untracked = (carried(link, contact, tracking) for tracking in (True, False))
    assert tracked.quality.evm_pct < 3 < 12 < untracked.quality.evm_pct
    assert tracked.quality.lost_frames == 0
    np.testing.assert_allclose(tracked.samples[360:], SAMPLES[360:], atol=0.04)
    assert tracked.quality.gain_db == pytest.approx(link.body.gain_db[0], abs=0.1)


def test_wander_faster_than_the_preambles_cannot_be_tracked():
    assert carried(Link(resistors(300)), Contact(wander_db=10, wander_hz=5)).quality.evm_pct > 15


@pytest.mark.parametrize("current_ma", [1, 0.01, 0.002])
def test_tracking_costs_a_steady_link_nothing(current_ma):
    link = Link(Channel().response(np.geomspace(3e5, 5e5, 9)), current_ma=current_ma)
    np.testing.assert_array_equal(carried(link, Contact()).samples, carried(link, Contact(), False).samples)


@pytest.mark.parametrize(("tone_hz", "snr_db"), [(405e3, 20), (440e3, None), (2e6, None)])
def test_a_tone_counts_by_its_power_in_the_band_and_not_at_all_outside(tone_hz, snr_db):
    link, rng = Link(resistors(300, noise=0), MODEMS["qpsk"]), np.random.default_rng(1)
    tone, body = Interference((tone_hz,), tone_v=1e-4), SimulatedBody(link.body, rng)  # 1 mA through 1 ohm is 1 mV
    quality = link.carry(SAMPLES, lambda sent: tone.added_to(body(sent), rng)).quality
    # A matched filter takes in the tone at the peak of its response, which is its mean over the symbol rate.
    assert -20 * np.log10(quality.evm_pct / 100) == pytest.approx(snr_db, abs=0.7) if snr_db else quality.evm_pct < 0.2


def test_bursts_that_are_synchronized_together_keep_their_own_clocks_and_failures():
    link, rng = Link(resistors(100, noise=0)), np.random.default_rng(0)
    signals = [SAMPLES, -5 * SAMPLES, SAMPLES, SAMPLES, SAMPLES, SAMPLES[::-1] / 100]
    arrivals = []
    for samples, ppm in zip(signals, (100, -100, 0, 0, 0, 3), strict=True):
        (burst,) = link.bursts(samples)
        body = replace(link.body, front_end=link.body.front_end.model_copy(update={"clock_offset_ppm": ppm}))
        arrivals.append(Arrival(burst, SimulatedBody(body, rng)(burst.waveform)))
    arrivals[2].received.samples[:] = 0
    arrivals[3].received.samples[5] = np.nan
    arrivals[4].received.samples[:] = rng.normal(size=len(arrivals[4].received.samples))
    deliveries = deliver_each([len(SAMPLES)] * 6, [[arrival] for arrival in arrivals], tracking=True)
    assert [delivery.quality.locked_bursts for delivery in deliveries] == [1, 1, 0, 0, 0, 1]
    for index in (0, 1, 5):
        np.testing.assert_allclose(deliveries[index].samples, signals[index], atol=0.01 * signals[index].max())
