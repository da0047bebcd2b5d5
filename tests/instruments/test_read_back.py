"""What plays is what was judged, or nothing plays."""

import contextlib
import socket

import numpy as np
import pytest

from galvanic.channel import Waveform
from galvanic.instruments import Bench, InstrumentError, UnsafeError, check_bench
from galvanic.instruments.emulator.keysight_generator import KeysightGenerator

MAKERS = ("keysight", "rigol", "siglent")
PERSON = {"connected": "person", "isolated": True, "timeout_s": 0.5}


@pytest.fixture
def on_a_person(emulate):
    """No current is sensed, so that nothing but the read-back stands in the way."""

    @contextlib.contextmanager
    def connect(generator, changes=None, **options):
        emulator, file = emulate(PERSON | (changes or {}), generator=generator, current_sensor=None)
        with Bench(file, person_confirmed=True, **options) as bench:
            yield emulator, bench

    return connect


def by_hand(emulator, commands):
    """As someone at the front panel."""
    port = int(emulator.bench_file()["generator"]["address"].split("::")[2])
    with socket.create_connection(("127.0.0.1", port)) as line, line.makefile("rb") as replies:
        line.sendall(f"{commands}\n*OPC?\n".encode())
        assert replies.readline() == b"1\n"


def energy(play):
    return play.rms_v**2 * play.duration_s


def energy_of(volts):
    return np.sum(volts.samples**2) / volts.sample_rate_hz


def pulsed(volts):
    """As long and as high as `volts`, with a tenth of the energy."""
    return volts.with_samples(volts.samples * (np.arange(len(volts.samples)) < len(volts.samples) // 10))


UPLOAD_FAULTS = [
    *((maker, fault) for maker in MAKERS for fault in ("stale-upload", "cut-upload", "garbled-upload")),
    ("siglent", "stale-selection"),
]


@pytest.mark.parametrize(("generator", "fault"), UPLOAD_FAULTS)
def test_nothing_plays_while_the_generator_holds_other_samples(on_a_person, tone, generator, fault):
    with on_a_person(generator) as (emulator, bench):
        for _ in range(2):  # so that every name that is used in turn holds an older waveform of the same length
            bench.play(tone(), 2e6)
        before = emulator.played.count
        emulator.inject(fault, times=None)
        with pytest.raises(InstrumentError, match="the generator at"):
            bench.play(pulsed(tone()), 2e6)
        assert (emulator.played.count, emulator.output_on) == (before, False)

        emulator.inject(fault, times=2)
        bench.play(pulsed(tone()), 2e6)
    for play in emulator.played.recent[before:]:
        assert energy(play) == pytest.approx(energy_of(pulsed(tone())), rel=0.01)


@pytest.mark.parametrize("generator", MAKERS)
def test_a_generator_that_garbles_from_the_start_is_not_taken_for_one_that_cannot_be_checked(emulate, generator):
    emulator, file = emulate(generator=generator)
    emulator.inject("garbled-upload", times=None)
    assert [finding.subject for finding in check_bench(file) if not finding.ok] == ["upload"]
    assert emulator.played.count == 0


def test_a_siglent_that_ends_an_upload_at_a_line_feed_is_sent_none(on_a_person):
    volts = Waveform(np.diff(np.random.default_rng(0).normal(0, 0.02, 20_000), 2), 4e6)
    with on_a_person("siglent") as (emulator, bench):
        emulator.inject("cut-at-newline", times=None)
        bench.play(volts, 2e6)
        every_code = np.arange(-32767, 32768, dtype=np.int16)
        playable = bench._device.generator.playable(every_code)
    assert energy(emulator.played.recent[-1]) == pytest.approx(energy_of(volts), rel=0.005)
    assert b"\n" not in playable.tobytes()
    assert np.abs(playable - every_code.astype(int)).max() == 128


def test_a_rigols_upload_starts_afresh_after_a_lost_packet(on_a_person, tone):
    volts = tone(seconds=0.02)  # five packets
    with on_a_person("rigol") as (emulator, bench):
        bench.play(tone(), 2e6)
        emulator.inject("lost-packet", after=3)
        bench.play(volts, 2e6)
    assert emulator.played.recent[-1].duration_s == pytest.approx(0.02, rel=1e-3)


@pytest.mark.parametrize("fault", ["stale-upload", "cut-upload"])
def test_a_rigol_that_gives_no_waveform_back_says_so_and_is_held_to_the_length(on_a_person, tone, fault, caplog):
    with on_a_person("rigol", {"timeout_s": 0.15}) as (emulator, bench):
        emulator.inject("no-download", times=None)
        bench.play(tone(), 2e6)
        before = emulator.played.count
        emulator.inject(fault, times=None)
        with pytest.raises(InstrumentError, match="the generator at"):
            bench.play(pulsed(tone()), 2e6)
    assert "only each upload's length is checked" in caplog.text
    assert emulator.played.count == before


KNOBS = {
    "keysight": [
        *("FUNC SQU", "VOLT 10", "VOLT:OFFS 1", "VOLT:UNIT VRMS", "FUNC:ARB:SRAT 4e4", "FUNC:ARB:ADV TRIG"),
        *("BURS:PHAS 90", "BURS:NCYC 9", "BURS:MODE GAT", "TRIG:SOUR IMM", "SUM:STAT ON", "COMB:FEED CH2"),
        "DATA:ARB other,1,1,1,1,1,1,1,1;:FUNC:ARB other",
    ],
    "rigol": [
        *(":FUNC SQU", ":VOLT 10", ":VOLT:OFFS 1", ":FUNC:ARB:MODE FREQ", ":BURS:IDLE TOP", ":BURS:IDLE BOTTOM"),
        *(":BURS:PHAS 90", ":BURS:MODE INF", ":BURS:TRIG:SOUR INT", ":SWE:STAT ON"),
        ":DATA:DAC VOLATILE,0,0,0,0,0,0,0,0",
    ],
    "siglent": [
        *("C1:BSWV WVTP,SQUARE", "C1:BSWV AMP,10", "C1:BSWV OFST,1", "C1:SRATE MODE,DDS", "C1:SRATE VALUE,4e4"),
        *("C1:BTWV STPS,90", "C1:BTWV TIME,9", "C1:BTWV TRSR,INT", "C1:CMBN ON", "C1:SWWV STATE,ON"),
    ],
}


@pytest.mark.parametrize(("generator", "knob"), [(maker, knob) for maker in MAKERS for knob in KNOBS[maker]])
def test_no_knob_that_is_turned_after_the_upload_gets_anything_played(on_a_person, tone, generator, knob):
    with on_a_person(generator) as (emulator, bench):
        bench.play(tone(), 2e6)
        before = emulator.played.count
        by_hand(emulator, knob)
        with pytest.raises((InstrumentError, UnsafeError)):
            bench._interlock.play()  # again, as on another range
    assert emulator.played.count == before


def test_nor_does_one_that_is_turned_while_the_scope_arms(emulate, tone):
    emulator, file = emulate(PERSON)

    def turn(line):
        if line == "scope > :SING":
            by_hand(emulator, "VOLT 10")

    with Bench(file, person_confirmed=True, record=turn) as bench, pytest.raises(InstrumentError, match="changed"):
        bench.play(tone(), 2e6)
    assert emulator.played.count == 0


def test_a_siglent_keeps_burst_mode_from_one_upload_to_the_next(on_a_person, tone):
    with on_a_person("siglent") as (emulator, bench):
        bench.play(tone(), 2e6)
        bench.play(tone(0.3), 2e6)
    assert {play.kind for play in emulator.played.recent} == {"burst"}


@pytest.mark.parametrize("generator", MAKERS)
def test_connecting_switches_every_channel_off_and_is_the_only_reset(emulate, tone, generator):
    emulator, file = emulate(generator=generator)
    both_on = "C1:OUTP ON;C2:OUTP ON" if generator == "siglent" else ":OUTP1 ON;:OUTP2 ON"
    by_hand(emulator, both_on)
    dialogue = []
    with Bench(file, record=dialogue.append) as bench:
        assert not emulator.output_on
        assert "generator > *RST" in dialogue
        dialogue.clear()
        by_hand(emulator, both_on)
        before = emulator.played.count
        bench.play(tone(), 2e6)
    assert {(play.kind, play.output) for play in emulator.played.recent[before:]} == {("burst", 1)}
    assert "generator > *RST" not in dialogue


def test_a_generator_with_one_channel_is_not_asked_about_a_second(emulate, tone, monkeypatch):
    monkeypatch.setattr(KeysightGenerator, "IDENTITY", "Agilent Technologies,33511B,EMULATED,3.03")
    _, file = emulate()
    dialogue = []
    with Bench(file, record=dialogue.append) as bench:
        bench.play(tone(), 2e6)
    assert not [line for line in dialogue if "OUTP2" in line or "COMB" in line]
    with pytest.raises(ValueError, match="one channel"):
        Bench(file.changed({"generator.channel": 2}))
