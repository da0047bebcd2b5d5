"""What a sound card's records and bench file must satisfy. None of it needs a sound server."""

import numpy as np
import pytest
from scipy import signal

from galvanic.channel import MODEMS, Channel, Link, Waveform, judge_current, to_passband
from galvanic.instruments import BenchFile
from galvanic.instruments.capture.alignment import find_burst

RATE_HZ, DELAY = 192_000, 9000
PORT = {"output": "card", "input": 3, "output_full_scale_v": 1, "input_full_scale_v": 1}
PERSON = {"connected": "person", "isolated": True, "series_ohm": 1000, "preamplifier_gain": 1}


@pytest.fixture(scope="module")
def burst():
    link = Link(Channel().response([1e4, 3e4, 1e5]), MODEMS["qpsk"], 50e3, 40e3)
    return to_passband(next(link.bursts(np.sin(np.arange(300) / 9))).waveform, RATE_HZ)


def recorded(burst, snr_db, ppm=0):
    """Late, through a card's steep filter, on another clock, and with noise and as much hum as signal."""
    volts = signal.lfilter(*signal.ellip(6, 0.1, 80, 9e4, fs=RATE_HZ), np.pad(burst.samples, (DELAY, 0)))
    volts = signal.resample(np.pad(volts, (0, 40_000 - len(volts))), round(40_000 * (1 + ppm * 1e-6)))
    noise = np.random.default_rng(0).normal(0, 10 ** (-snr_db / 20), len(volts))
    return volts + burst.samples.std() * (noise + np.sin(2 * np.pi * 50 / RATE_HZ * np.arange(len(volts))))


@pytest.mark.parametrize(("snr_db", "ppm"), [(90, 0), (40, 100), (20, -300), (0, 50)])
def test_a_whole_burst_is_found_with_its_delay_and_its_clock(burst, snr_db, ppm):
    match = find_burst(recorded(burst, snr_db, ppm), burst)
    assert match.is_whole
    assert match.start == pytest.approx(DELAY, abs=8)
    assert 1e6 * match.clock_offset == pytest.approx(ppm, abs=3)


@pytest.mark.parametrize("snr_db", [90, 20, 0])
@pytest.mark.parametrize("place", [DELAY + 2500, DELAY + 8000])
def test_a_gap_a_lost_sample_and_a_pause_all_show(burst, snr_db, place):
    record = recorded(burst, snr_db, 50)
    gap = np.concatenate([record[:place], np.zeros(32), record[place + 32 :]])
    for spoilt in (gap, np.delete(record, place), np.insert(record, place, record[:512])):
        assert not find_burst(spoilt, burst).is_whole


@pytest.mark.parametrize("steps", [0.5, 2, 6])
def test_rounding_a_faint_burst_to_16_bits_is_no_dropout(burst, steps):
    record = np.rint(np.pad(burst.samples, DELAY) * steps / burst.samples.std()) / 2**15
    assert find_burst(record, burst).is_whole


def test_clipping_below_full_scale_shows(burst):
    record = recorded(burst, 60)
    assert not find_burst(np.clip(record, *np.quantile(record, [0.03, 0.97])), burst).is_whole


def test_neither_noise_nor_silence_holds_a_burst(burst):
    assert find_burst(np.random.default_rng(0).normal(size=40_000), burst) is None
    assert find_burst(np.zeros(40_000), burst) is None


@pytest.mark.parametrize(
    ("changes", "is_safe"),
    [
        ({}, False),  # 1 mA, where 0.1 mA is allowed up to 1 kHz
        ({"series_ohm": 20e3}, False),  # 50 uA of direct current, where 10 uA is allowed
        ({"series_ohm": 100e3}, True),
        ({"sound_card.series_nf": 15}, True),  # 2 pi 1 kHz 15 nF 1 V = 0.094 mA
        ({"sound_card.series_nf": 17}, False),
        ({"sound_card.series_nf": 15, "current_limit_ma": 5}, False),
        ({"sound_card.series_nf": 10, "sound_card.output_full_scale_v": 2}, False),
    ],
)
def test_a_person_is_refused_unless_full_scale_is_safe_at_every_frequency(changes, is_safe):
    phantom = BenchFile(**PERSON | {"connected": "phantom"}, sound_card=PORT).changed(changes)
    if is_safe:
        phantom.changed({"connected": "person"})
    else:
        with pytest.raises(ValueError, match="any program can play"):
            phantom.changed({"connected": "person"})


def test_no_full_scale_signal_passes_a_limit_behind_the_parts_that_the_refusal_suggests():
    with pytest.raises(ValueError, match=r"series_ohm = 200 or more with sound_card.series_nf = 10 or less"):
        BenchFile(**PERSON, sound_card=PORT)
    file = BenchFile(**PERSON | {"series_ohm": 200}, sound_card=PORT | {"series_nf": 10})
    time_s, rng = np.arange(19_200) / RATE_HZ, np.random.default_rng(0)
    squares = [np.sign(np.sin(2 * np.pi * hz * time_s)) for hz in (20, 1e3, 2.4e3, 12e3, 48e3)]
    for volts in (*squares, rng.choice([-1, 1], len(time_s)), signal.chirp(time_s, 10, 0.1, 9e4)):
        hz = np.fft.rfftfreq(2 * len(volts), 1 / RATE_HZ)
        admittance_s = 2j * np.pi * hz * 10e-9 / (1 + 2j * np.pi * hz * 10e-9 * file.source_ohm)
        amperes = np.fft.irfft(np.fft.rfft(volts, 2 * len(volts)) * admittance_s)
        # The rule for single pulses would take the charge of one edge for a direct current.
        shares = judge_current(Waveform(amperes, RATE_HZ)).shares | {"DC": abs(amperes[: len(volts)].mean()) / 10e-6}
        assert max(shares.values()) < 1


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"series_ohm": 0}, "nothing bounds"),
        ({"generator": {"address": "anywhere"}}, "only one kind"),
        ({"current_sense": {"channel": 1, "sensor": "series-resistor"}}, "taken by the signal"),
    ],
)
def test_an_impossible_sound_card_is_refused(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        BenchFile(**PERSON | {"connected": "phantom"} | changes, sound_card=PORT)
