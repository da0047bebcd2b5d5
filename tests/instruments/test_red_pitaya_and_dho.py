"""The two newest instruments, driven to the simulation's gain, and their emulators held to the published traps."""

import contextlib
import socket

import numpy as np
import pytest

from galvanic.channel import MODEMS, Channel, Link
from galvanic.instruments import (
    Bench,
    BenchFile,
    EmulatedBench,
    InstrumentError,
    UnsafeError,
    check_bench,
    check_device,
)
from galvanic.instruments.drivers.common import parse_preamble
from galvanic.instruments.drivers.rigol_ds1000z import to_record
from galvanic.instruments.emulator.red_pitaya import RedPitaya
from galvanic.instruments.emulator.rigol_dho import RigolDho

BODY = Channel().response(np.geomspace(1e4, 1e6, 101))
LINK = Link(BODY, MODEMS["qpsk"], current_ma=0.5)
MESSAGE = np.random.default_rng(0).normal(size=64)
KINDS = [{"device": "red-pitaya"}, {"device": "red-pitaya-gen2"}, {"scope": "rigol-dho"}]


@contextlib.contextmanager
def dialogue(port, end):
    with socket.create_connection(("127.0.0.1", port), 5) as line, line.makefile("rb") as replies:

        def ask(*commands):
            line.sendall("".join(command + end for command in commands).encode())
            return replies.readline().decode().strip()

        yield ask


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_gain_and_current_are_the_simulations_and_every_burst_is_single(emulate, kind):
    emulator, file = emulate(**kind, interference_hz=420e3, interference_v=2e-5)
    with Bench(file) as bench:
        quality = LINK.carry(MESSAGE, bench).quality
        frequency_hz, admittance_s = bench.drive_admittance_s(LINK.band)
        assert bench.is_emulated and bench.listen(0.004, 450e3).samples.std() == pytest.approx(2e-5, rel=0.1)
    assert (quality.gain_db, quality.bit_errors) == pytest.approx((20 * np.log10(abs(BODY.gain_at(4e5))), 0), abs=0.5)
    assert abs(admittance_s[-1]) == pytest.approx(
        abs(Channel().response(frequency_hz).drive_admittance_s[-1]), rel=0.03
    )
    assert ({play.kind for play in emulator.played.recent}, emulator.output_on) == ({"burst"}, False)
    assert [finding for finding in check_bench(file) if not finding.ok] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [*KINDS, {}, {"generator": "rigol", "scope": "siglent"}, {"generator": "siglent", "scope": "keysight"}],
    ids=str,
)
def test_the_shipped_devices_pass_the_contract(emulate, kind):
    findings = check_device(emulate(**kind)[1])
    assert [finding for finding in findings if not finding.ok] == []
    assert len(findings) == 8


@pytest.mark.parametrize("kind", KINDS[::2], ids=str)
@pytest.mark.parametrize("fault", ["timeout", "disconnect", "short-block", "missed-trigger"])
def test_a_passing_fault_is_retried(emulate, kind, fault):
    emulator, file = emulate({"timeout_s": 0.4}, **kind, current_sensor=None)
    with Bench(file) as bench:
        emulator.inject(fault)
        np.testing.assert_allclose(LINK.carry(MESSAGE, bench).samples, MESSAGE, atol=2e-3)


def test_a_red_pitaya_names_clipping_and_takes_a_person_only_behind_a_capacitor(emulate):
    _, file = emulate(device="red-pitaya", preamplifier_gain=1e4)
    with Bench(file) as bench, pytest.raises(InstrumentError, match="Red Pitaya clips"):
        LINK.carry(MESSAGE, bench)
    with Bench(file.changed({"device.input_range": "HV"})) as bench:
        assert LINK.carry(MESSAGE, bench).quality.bit_errors == 0
    person = file.changed({"connected": "person", "isolated": True})
    with pytest.raises(UnsafeError, match="series_nf = 10 or less"):
        Bench(person)
    with Bench(person.changed({"series_nf": 10})):
        pass


def test_a_red_pitaya_that_would_rest_on_a_direct_voltage_plays_nothing(emulate, tone):
    emulator, file = emulate(device="red-pitaya")
    with dialogue(int(file.device.address.split(":")[1]), "\r\n") as ask:

        def meddle(line):
            if line.endswith("VOLT:OFFS?"):
                ask("SOUR1:BURS:LASTValue 0.5", "*OPC?")

        with Bench(file, record=meddle) as bench, pytest.raises(InstrumentError, match="LASTValue"):
            bench.play(tone(), 2e6)
    assert emulator.played.count == 0


def test_a_red_pitaya_with_an_old_system_is_told_which_it_needs(emulate, monkeypatch):
    monkeypatch.delattr(RedPitaya, "_memory")
    with pytest.raises(ValueError, match=r"OS 2\.07-48"):
        Bench(emulate(device="red-pitaya")[1])


def test_the_emulated_red_pitaya_has_the_boards_traps(emulate):
    emulator, file = emulate(device="red-pitaya")
    with dialogue(int(file.device.address.split(":")[1]), "\r\n") as ask:
        assert ask("OUTPUT1:STATE ON", "*RST", "OUTPUT1:STATE?") == "ON"
        assert ask("GEN:RST", "ACQ:AXI:DEC 31", "ACQ:AXI:DEC 3", "ACQ:AXI:DEC?") == "31"
        assert ask("SOUR1:LOAD?", "SYST:ERR?").startswith("9506,")  # and the failed query has no answer
        assert ask("*CLS", "SOUR1:AXI:RESERVE 16777280,16777408", "SYST:ERR?").startswith("9506,")
        upload = "SOUR1:AXI:RESERVE 16777216,16777344", "SOUR1:AXI:OFFSET0:DATA4 0,0.5,1,-1"
        assert ask(*upload, "SYST:ERR?") == '0,"No error"'
        assert (emulator._source._samples[:4] & 0x3FFF).tolist() == [0, 4096, 8191, 8192]
        assert ask("SOUR1:AXI:OFFSET0:DATA2 0,0,0", "*OPC?") == ""
    with socket.create_connection(("127.0.0.1", int(file.device.address.split(":")[1])), 0.2) as line:
        line.sendall(b"*IDN?\n")
        with pytest.raises(TimeoutError):
            line.recv(99)


def test_an_emulated_bench_starts_from_a_users_file():
    device = {"name": "red-pitaya", "address": "board.invalid"}
    file = BenchFile(
        connected="person", isolated=True, series_ohm=400, series_nf=10, preamplifier_gain=50, device=device
    )
    with EmulatedBench.like(file) as emulator:
        rehearsal = BenchFile(**emulator.bench_file())
        assert all(finding.ok for finding in check_bench(rehearsal, person_confirmed=True))
    others = {"device", "vna", "emulator"}
    assert rehearsal.model_dump(exclude=others) == file.model_dump(exclude=others)


def test_a_real_dhos_capture_gives_its_volts():
    preamble = parse_preamble("1,2,10000,1,4.0E-7,-2.0E-3,0.000000,6.6667E-06,-22718,32768")
    assert to_record(np.array([29182]), preamble).volts().samples[0] == pytest.approx(0.12755, abs=1e-5)


def test_the_emulated_dho_has_the_scopes_traps(emulate):
    _, file = emulate(scope="rigol-dho")
    with dialogue(int(file.scope.address.split("::")[2]), "\n") as ask:
        assert ask(":ACQ:MDEP 1M", ":ACQ:MDEP?") == "1.000E+6"
        assert ask(":CHAN2:DISP ON", ":ACQ:MDEP 25M", "SYST:ERR?").startswith("-220")
        assert ask(":TRIG:EDGE:SOUR EXT", "SYST:ERR?").startswith("-224")
        assert ask(":TIM:ROLL?") == "1"


def test_a_long_burst_does_not_make_a_dho_roll(emulate, tone):
    _, file = emulate({"timeout_s": 1}, scope="rigol-dho", current_sensor=None)
    with Bench(file) as bench:
        volts = tone(0.01, 1e4, seconds=0.2)
        assert bench.play(volts, 4e4).volts().duration_s > 0.2


@pytest.mark.parametrize(("model", "deepest"), [("DHO804", 10e6), ("DHO924S", 25e6), ("DHO812", 10e6)])
def test_a_dhos_depth_with_two_channels_is_its_data_sheets(emulate, monkeypatch, model, deepest):
    monkeypatch.setattr(RigolDho, "IDENTITY", f"RIGOL TECHNOLOGIES,{model},EMULATED,00.01.05")
    with Bench(emulate(scope="rigol-dho", current_sensor=None)[1]) as bench:
        assert bench._device.scope.points(100, 1e6) == deepest
