"""Other people's drivers, unchanged, must get the right volts."""

import itertools
import math
import re
import shutil
import subprocess
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from galvanic.channel import Channel
from galvanic.instruments import EmulatedBench
from galvanic.instruments.emulator.listener import Listener
from galvanic.instruments.emulator.vxi11 import serve_vxi11

pytestmark = [
    pytest.mark.filterwarnings("ignore:It is not known whether this device support SCPI:FutureWarning"),
]
VISA = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


@pytest.fixture
def pymeasure():
    try:
        import serial.tools.list_ports  # noqa: F401
    except AttributeError:
        pytest.skip("PyMeasure imports a function of Windows that Wine lacks")


@pytest.fixture
def sine(rig):
    """A bench whose scope sees a sine of 1 kHz and 1 V peak, 0.25 V above ground."""

    def running(scope):
        made = rig(scope=scope, channel=Channel(model="ideal"), preamplifier_gain=1)
        made.generator.do("OUTP:LOAD INF;:APPL:SIN 1000,2,0.25")
        return made

    return running


def assert_is_the_sine(times_s, volts):
    angle = 2 * np.pi * 1e3 * times_s
    basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    (sine_v, cosine_v, mean_v), *_ = np.linalg.lstsq(basis, volts)
    assert (math.hypot(sine_v, cosine_v), mean_v) == pytest.approx((1, 0.25), abs=0.01)


@pytest.mark.usefixtures("pymeasure")
def test_pymeasure_uploads_and_fires_a_burst_on_the_keysight_generator(rig):
    from pymeasure.instruments.agilent import Agilent33500

    rig = rig(channel=Channel(model="ideal"), preamplifier_gain=1)
    generator = Agilent33500(rig.file["generator"]["address"], **VISA)
    with closing(generator.adapter):
        generator.data_volatile_clear()
        generator.data_arb("tone", np.rint(32767 * np.sin(np.arange(400) * np.pi / 10)).astype(int))
        settings = {"shape": "ARB", "arb_srate": 4e6, "arb_filter": "NORM", "output_load": 50, "amplitude": 1}
        settings |= {"burst_ncycles": 50, "trigger_source": "BUS", "burst_state": True, "output": True}
        generator.arb_file = "tone"
        for name, value in settings.items():
            setattr(generator, name, value)
        assert {name: getattr(generator, name) for name in settings} == settings
        rig.scope.set_up(0.5)
        rig.generator.fire = generator.trigger
        assert rig.tone_v() == pytest.approx(1, rel=0.01)
        assert generator.check_errors() == []


@pytest.mark.usefixtures("pymeasure")
def test_pymeasure_reads_the_keysight_scope(sine):
    from pymeasure.instruments.keysight import KeysightDSOX1102G

    scope = KeysightDSOX1102G(sine("keysight").file["scope"]["address"], **VISA)
    with closing(scope.adapter):
        scope.ch1.setup(scale=0.5, offset=0.5, coupling="dc")
        scope.timebase_setup(scale=5e-4, offset=0)
        scope.digitize("channel1")
        volts, preamble = scope.download_data("channel1", points=2000)
        assert scope.check_errors() == []
    assert len(volts) == preamble["points"]
    assert_is_the_sine(preamble["xorigin"] + preamble["xincrement"] * np.arange(len(volts)), volts)


@pytest.mark.usefixtures("pymeasure")
def test_pymeasure_reads_the_siglent_scope(sine):
    from pymeasure.instruments.lecroy import LeCroyT3DSO1204

    scope = LeCroyT3DSO1204(sine("siglent").file["scope"]["address"], **VISA)
    with closing(scope.adapter):
        scope.ch_1.setup(scale=0.5, offset=-0.5)
        scope.timebase_scale, scope.memory_size = 5e-4, 14e3
        scope.stop()
        scope.adapter.connection.timeout = 500  # it finds the end of a block by waiting for a timeout
        volts, times_s, _ = scope.download_waveform("C1", requested_points=2000, sparsing=7)
        assert scope.ask("CMR?;EXR?") == "0;0"
    assert_is_the_sine(times_s, volts)


def test_qcodes_reads_the_rigol_scope(sine):
    from qcodes.instrument_drivers.rigol import RigolDS1074Z

    with closing(RigolDS1074Z("scope", sine("rigol").file["scope"]["address"], visalib="@py")) as scope:
        scope.write(":CHAN1:PROB 1;OFFS -0.5;:TIM:SCAL 5e-4")
        scope.channels[0].vertical_scale(0.5)
        scope.trigger_edge_slope("positive")
        scope.trigger_level(0.25)
        assert scope.ask(":SYST:ERR?") == '0,"No error"'
        times_s = scope.time_axis()
        volts = scope.channels[0].trace.get_raw()
    assert_is_the_sine(times_s, volts)


def test_awg_scpi_uploads_to_the_siglent_generator(rig, monkeypatch):
    from awg_scpi import Siglent

    monkeypatch.setattr("awg_scpi.scpi.sleep", lambda seconds: None)
    rig = rig(generator="siglent", channel=Channel(model="ideal"), preamplifier_gain=1)
    codes = np.rint(32767 * np.sin(np.arange(4000) * np.pi / 2000)).astype("<i2").tobytes()
    assert b"\n" in codes
    generator = Siglent(rig.file["generator"]["address"])
    generator._read_termination = "\n"  # as shipped it relies on the end marker of USB or VXI-11
    generator.open()
    with closing(generator):
        generator.setArbWaveData(codes, "sine", freq=1000, amp=2, offset=0.25, channel=1)
        generator.setArbWaveByName("sine")
        generator.setArbModeHold(4e6)
        generator.outputOn()
        assert generator.isOutputOn()
        assert generator.queryArbWaveNamesUser() == ["sine"]
    rig.scope.set_up(0.5)
    rig.scope.do(":STOP")
    assert_is_the_sine(*rig.scope.read())


@pytest.mark.pty
def test_scikit_rf_measures_the_body_with_the_nanovna_v2(rig):
    from skrf import Frequency
    from skrf.calibration import OnePort
    from skrf.media import DefinedGammaZ0
    from skrf.vi.vna.nanovna import NanoVNAv2

    rig = rig()
    vna = NanoVNAv2(f"ASRL{rig.file['vna']['port']}::INSTR", backend="@py")

    def reflection(wiring):
        rig.bench.rewire(wiring)
        return vna.get_s11_s21()[0]

    with closing(vna._resource):
        vna._resource.timeout = 5000
        assert vna.id == "2"
        vna.frequency = Frequency(100e3, 1e6, 301, unit="Hz")
        *standards, body = map(reflection, ["open-standard", "short-standard", "load-standard", "body"])
    ideal = DefinedGammaZ0(vna.frequency)
    s11 = OnePort(standards, [ideal.open(), ideal.short(), ideal.match()]).apply_cal(body).s.ravel()
    np.testing.assert_allclose(s11, Channel().response(vna.frequency.f).s[:, 0, 0], atol=1e-3)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def output_of(*command):
    return subprocess.run(command, capture_output=True, timeout=60, check=True).stdout


@needs("sigrok-cli")
def test_sigrok_reads_the_rigol_scopes_deep_memory_in_pages(sine):
    """It takes pages of 30,000 points. Version 0.5 gives up after one page of its last channel, so it gets two."""
    rig = sine("rigol")
    rig.scope.do(":CHAN2:DISP ON;:CHAN1:PROB 1;SCAL 0.5;OFFS -0.5;:TIM:SCAL 0.01;:ACQ:MDEP 600000;:TRIG:EDG:LEV 0.25")
    port = rig.file["scope"]["address"].split("::")[2]
    device = ["--driver", f"rigol-ds:conn=tcp-raw/127.0.0.1/{port}", "--config", "data_source=Memory"]
    command = ["sigrok-cli", *device, "--channels", "CH1,CH2", "--frames", "1", "-O", "analog"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sigrok:
        lines = list(itertools.islice(sigrok.stdout, 1, 100_001))
        sigrok.kill()
    volts = np.array([float(line.removeprefix("CH1:").split()[0]) for line in lines])
    assert len(volts) == 100_000
    assert_is_the_sine(np.arange(len(volts)) * 12 * 0.01 / 600_000, volts)


@needs("lxi")
def test_lxi_tools_talks_to_a_raw_socket(rig):
    port = rig().file["generator"]["address"].split("::")[2]
    assert output_of("lxi", "scpi", "--address", "127.0.0.1", "--raw", "--port", port, "VOLT 2;VOLT?").startswith(
        b"+2.0"
    )


@needs("lxi")
def test_lxi_tools_talks_vxi11_through_the_port_mapper():
    """It finds an instrument only through port 111, which the test needs the right to serve."""
    with EmulatedBench(transport="vxi11") as bench:
        port = int(re.search(r",(\d+)::", bench.bench_file()["generator"]["address"])[1])
        try:
            mapper = Listener(partial(serve_vxi11, bench._source, port=port), 111)
        except OSError:
            pytest.skip("port 111 is taken, or only root may serve it")
        with closing(mapper):
            assert output_of("lxi", "scpi", "--address", "127.0.0.1", "VOLT 2;VOLT?").startswith(b"+2.0")
