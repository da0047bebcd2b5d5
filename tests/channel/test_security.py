"""What the secured link drops, tried on its symbols as an attacker with a perfect receiver would."""

from dataclasses import replace

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from galvanic.channel import MODEMS, Channel, Link, SimulatedBody
from galvanic.channel.link.delivery import Arrival, deliver
from galvanic.channel.link.security import Seal, handshake, session_key

BODY = Channel().response([1e5, 4e5, 1e6])
MODEM = replace(MODEMS["qpsk"], check=Seal())
LINK = Link(BODY, MODEM, burst_symbols=2300)  # four frames a burst
SAMPLES = np.sin(np.arange(8 * 64) / 9).astype(np.float32)
PAIRING, CHALLENGE, SALT = b"p" * 32, b"c" * 16, b"s" * 16
KEY = session_key(PAIRING, CHALLENGE, SALT)


def keyed(key):
    return lambda first: replace(MODEM, check=Seal(key, first))


def lost_frames(tamper=lambda bursts: [burst.symbols for burst in bursts], key=KEY):
    bursts = list(LINK.bursts(SAMPLES, keyed=keyed(KEY)))
    arrivals = [
        Arrival(burst, LINK.modulated(burst.place, burst.layout, symbols).waveform, keyed(key)(burst.place.start))
        for burst, symbols in zip(bursts, tamper(bursts), strict=True)
    ]
    samples = deliver(len(SAMPLES), arrivals, tracking=True).samples
    arrived = np.isfinite(samples)
    np.testing.assert_allclose(samples[arrived], SAMPLES[arrived], atol=1e-3)
    return np.flatnonzero(~arrived[::64]).tolist()


def with_payload(change):
    def tamper(bursts):
        symbols = bursts[0].symbols.copy()
        places = bursts[0].layout.payload(np.arange(len(symbols)))
        symbols[places] = change(symbols[places])
        return [symbols, bursts[1].symbols]

    return tamper


def test_honest_frames_arrive():
    assert lost_frames() == []


def test_a_frame_that_is_repeated_reordered_or_altered_is_dropped():
    assert lost_frames(with_payload(lambda frames: frames[[0, 0, 2, 3]])) == [1]
    assert lost_frames(with_payload(lambda frames: frames[[0, 2, 1, 3]])) == [1, 2]
    one_symbol = np.where(np.arange(4 * MODEM.frame_symbols).reshape(4, -1) == 3 * MODEM.frame_symbols + 5, -1, 1)
    assert lost_frames(with_payload(lambda frames: frames * one_symbol)) == [3]
    assert lost_frames(lambda bursts: [bursts[0].symbols] * 2) == [4, 5, 6, 7]


def test_an_altered_range_word_drops_its_burst():
    def negated(bursts):
        symbols = bursts[1].symbols.copy()
        symbols[128:256] *= -1
        return [bursts[0].symbols, symbols]

    assert lost_frames(negated) == [4, 5, 6, 7]


@pytest.mark.parametrize(
    "other", [(b"q" * 32, CHALLENGE, SALT), (PAIRING, b"d" * 16, SALT), (PAIRING, CHALLENGE, b"t" * 16)]
)
def test_nothing_passes_from_another_wearable_or_another_touch(other):
    assert lost_frames(key=session_key(*other)) == list(range(8))


def test_a_frame_is_standard_aes_gcm():
    frame = Seal(KEY, first=256).protect(b"samples", 3, 130)
    assert AESGCM(KEY[:32]).decrypt(bytes.fromhex("000000000000010000000003"), frame, bytes([130])) == b"samples"
    assert KEY.hex() not in repr(Seal(KEY)) and repr(KEY) not in repr(Seal(KEY))


def test_a_flat_signal_gives_balanced_bits_and_range_words_that_hide_its_size():
    bursts = list(LINK.bursts(np.ones(64 * 4 * 40, np.float32), keyed=keyed(KEY)))
    bits = np.concatenate([MODEM.bits(burst.layout.payload(burst.symbols)) for burst in bursts])
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 5 * 0.5 / np.sqrt(len(bits))
    assert len({burst.symbols[128:256].tobytes() for burst in bursts}) > 30  # 37 of 256 are expected in 40 draws


@pytest.mark.parametrize(("back_ma", "is_done", "bursts"), [(1, True, 2), (1e-6, False, 3)])
def test_a_challenge_can_be_lost_and_is_tried_three_times(back_ma, is_done, bursts):
    rng = np.random.default_rng(0)
    found = handshake(LINK, replace(LINK, current_ma=back_ma), lambda link: SimulatedBody(BODY, rng), CHALLENGE, SALT)
    assert (found.is_done, found.cost.quality.frames) == (is_done, bursts)
