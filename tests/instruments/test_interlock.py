import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import galvanic.instruments
from galvanic.channel import Waveform
from galvanic.instruments import Bench, BenchFile, OutputUnconfirmedError, UnsafeError

MAKERS = ("keysight", "rigol", "siglent")
PERSON = {"connected": "person", "isolated": True}
POSIX = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def tone(worst_case_ma, frequency_hz=4e5, offset_v=0.0):
    """Through the emulated bench's 270 ohm."""
    volts = worst_case_ma * 0.27 * np.sqrt(2) * np.sin(2 * np.pi * frequency_hz * np.arange(8000) / 4e6)
    return Waveform(volts + offset_v, 4e6)


@pytest.mark.parametrize(
    ("changes", "volts", "limit"),
    [
        ({}, tone(10.3), "10 mA limit"),
        ({}, tone(1.2, 1e4), "frequency-weighted"),
        ({}, tone(1, offset_v=0.004), "DC"),
        ({"current_limit_ma": 2}, tone(2.1), "2 mA limit"),
        ({}, Waveform(np.full(100, np.nan), 4e6), "limit"),
    ],
)
def test_over_the_limit_nothing_is_sent(emulate, changes, volts, limit):
    emulator, file = emulate(changes)
    dialogue = []
    with Bench(file, record=dialogue.append) as bench, pytest.raises(UnsafeError, match=f"{limit}.*Nothing was sent"):
        bench.play(volts, 2e6)
    assert emulator.played.count == 0
    assert not any("bytes>" in line for line in dialogue)


@pytest.mark.parametrize("generator", MAKERS)
def test_what_leaves_the_generator_is_single_bursts_of_the_volts_that_were_judged(emulate, generator):
    emulator, file = emulate(PERSON, generator=generator)
    with Bench(file, person_confirmed=True) as bench:
        bench.play(tone(9.5), 2e6)
    assert {play.kind for play in emulator.played.recent} == {"burst"}
    last = emulator.played.recent[-1]
    assert last.rms_v**2 * last.duration_s == pytest.approx((9.5 * 0.27) ** 2 * 0.002, rel=0.02)


def test_a_phantom_may_raise_the_limit_and_a_person_may_only_lower_it(emulate):
    emulator, file = emulate({"current_limit_ma": 20})
    with Bench(file) as bench:
        bench.play(tone(15), 2e6)
    assert emulator.played.count > 0
    with pytest.raises(ValueError, match="may only be lowered"):
        file.changed(PERSON)


def test_a_person_needs_isolation_and_a_confirmation(emulate):
    emulator, file = emulate(PERSON)
    with pytest.raises(ValueError, match="isolation"):
        file.changed({"isolated": False})
    with Bench(file) as bench, pytest.raises(UnsafeError, match="not confirmed"):
        bench.play(tone(1), 2e6)
    assert emulator.played.count == 0


def test_the_facts_that_safety_rests_on_have_no_default():
    for missing in (facts := {"connected": "phantom", "series_ohm": 220, "preamplifier_gain": 1}):
        with pytest.raises(ValueError, match=missing):
            BenchFile(**{name: value for name, value in facts.items() if name != missing})


def test_a_load_setting_of_50_ohm_counts_double(emulate):
    emulator, file = emulate()
    with Bench(file) as bench:
        bench.play(tone(6), 2e6)
        before, session = emulator.played.count, bench._device.generator.session
        displayed = session.query("SOUR1:VOLT?")
        session.write("OUTP1:LOAD 50", f"SOUR1:VOLT {displayed}")  # as someone might at the front panel
        with pytest.raises(UnsafeError, match="could drive 12 mA"):
            bench._interlock.play()  # again, as on another range
    assert emulator.played.count == before


@pytest.mark.parametrize("generator", ["rigol", "siglent"])
def test_a_generator_that_drops_burst_mode_is_refused_for_a_person_but_not_a_phantom(emulate, generator, caplog):
    emulator, file = emulate(generator=generator)
    emulator.inject("no-burst", times=None)
    with Bench(file.changed(PERSON), person_confirmed=True) as bench, pytest.raises(UnsafeError, match="burst mode"):
        bench.play(tone(1), 2e6)
    assert emulator.played.count == 0
    with Bench(file) as bench:
        bench.play(tone(1), 2e6)
    assert "does not keep burst mode" in caplog.text
    assert not emulator.output_on


def test_a_lost_link_is_mended_to_switch_off_or_else_said_loudly(emulate):
    emulator, file = emulate({"timeout_s": 0.3})
    with Bench(file) as bench:
        emulator.inject("generator-lost", times=2)
        bench.play(tone(1), 2e6)
    assert not emulator.output_on
    emulator.inject("generator-lost", times=None)
    with pytest.raises(OutputUnconfirmedError, match="MAY STILL BE ON"), Bench(file) as bench:
        bench.play(tone(1), 2e6)


WAITING = """
import resource, signal, sys
import numpy as np
from galvanic.channel import Waveform
from galvanic.instruments import Bench, BenchFile

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for number in (signal.SIGQUIT, signal.SIGHUP, signal.SIGTSTP):  # a background job inherits them as ignored
    signal.signal(number, signal.SIG_DFL)

def announce(line):
    if line.endswith("*TRG"):
        print("on", flush=True)

with Bench(BenchFile.model_validate_json(sys.argv[1]), record=announce) as bench:
    bench.play(Waveform(0.1 * np.sin(np.arange(8000) * np.pi / 5), 4e6), 2e6)
"""


@contextlib.contextmanager
def waiting_with_the_output_on(emulator, file):
    emulator.rewire("no-sync")
    command = [sys.executable, "-c", WAITING, file.model_dump_json()]
    # The kernel discards Ctrl-Z's signal in an orphaned process group, so the program gets a group of its own.
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0) as program:
        try:
            assert program.stdout.readline() == b"on\n"
            assert emulator.output_on
            yield program
        finally:
            program.kill()


@POSIX
@pytest.mark.parametrize(
    "name",
    ["QUIT", *(pytest.param(name, marks=pytest.mark.slow) for name in ["INT", "TERM", "HUP", "USR1", "ALRM", "KILL"])],
)
def test_a_stopped_program_leaves_nothing_playing(emulate, name):
    emulator, file = emulate({"timeout_s": 60})
    with waiting_with_the_output_on(emulator, file) as program:
        program.send_signal(getattr(signal, f"SIG{name}"))
        assert program.wait(20) != 0
    assert emulator.output_on == (name == "KILL")
    assert {play.kind for play in emulator.played.recent} <= {"burst"}


@POSIX
def test_ctrl_z_switches_off_before_it_suspends_and_the_burst_is_played_again_afterwards(emulate):
    emulator, file = emulate({"timeout_s": 60})
    with waiting_with_the_output_on(emulator, file) as program:
        program.send_signal(signal.SIGTSTP)
        assert os.WIFSTOPPED(os.waitpid(program.pid, os.WUNTRACED)[1])
        assert not emulator.output_on
        emulator.rewire("body")
        program.send_signal(signal.SIGCONT)
        assert program.wait(20) == 0


def test_only_the_interlock_tells_a_device_to_play():
    sources = Path(galvanic.instruments.__file__).parent.rglob("*.py")
    callers = {path.name for path in sources if re.search(r"device\.play\b", path.read_text())}
    assert callers == {"interlock.py", "supervision.py"}  # which passes the interlock's call on to a user's device
