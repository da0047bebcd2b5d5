"""Frequency responses. The tables are of an RC low-pass, under the headings that each program writes."""

import numpy as np
import pytest

from galvanic.channel import Channel, FrontEnd
from galvanic.channel.measured.gains import MINIMUM_PHASE, minimum_phase_rad
from galvanic.testbed import channel_response, fit, inspect_file
from galvanic.testbed.files import ReadOptions, read_ecg, read_file, read_measurement

HZ = np.geomspace(1e3, 1e6, 31)
GAIN = 0.01 / (1 + 1j * HZ / 3e4)


def rows(pattern, hz=HZ, gain=GAIN):
    return [
        pattern.format(
            n=n, f=f, khz=f / 1e3, mhz=f / 1e6, w=2 * np.pi * f, g=g, size=abs(g), mv=2e3 * abs(g), rad=np.angle(g),
            db=20 * np.log10(abs(g)), loss=-20 * np.log10(abs(g)), deg=np.angle(g, deg=True),
        )
        for n, (f, g) in enumerate(zip(hz, gain, strict=True), 1)
    ]  # fmt: skip


BODE_100 = (
    'Frequency (Hz);"Trace 1: Gain: Real ";"Trace 1: Gain: Imaginary ";Trace 1: Gain: Magnitude (dB);'
    '"Trace 2: Gain: Real ";"Trace 2: Gain: Imaginary ";Trace 2: Gain: Phase (°)'
)
SIGLENT = "Instrument Name,SDS\nStart Frequency,100Hz\nAmplitude Axis Range,-70dB,-22dB\nBode Data\nNumber of Points,31"
WITH_PHASE = {
    BODE_100: "{f};{g.real};{g.imag};{db};{g.real};{g.imag};{deg}",
    "Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)": "{f};{db};{deg}",
    f"{SIGLENT}\nFrequency(Hz),CH2 Amplitude(dB),CH2 Phase(Deg)": "{f},{db},{deg}",
    "RIGOL Bode Data\nPara Set\nStartFreq:,1000\nFreq(Hz),Gain(dB),Phase": "{f},{db},{deg}",
    "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)": "{n}, {f}, 0.2, {db}, {deg}",
    "in Sa,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp": "{n:.2E},{f:E},{db:E},{deg:E},1.0E+00",
    "Frequency (Hz),Channel 1 Magnitude (X),Channel 2 Magnitude (X),Channel 2 Phase (°)": "{f},0.9{n},{size},{deg}",
    "% Frequency (Hz), A Magnitude (dBm), A Phase (deg), Math (B / A) Magnitude (dBm), Math (B / A) Phase (deg)": (
        "{f}, -6.8, 0.1, {db}, {deg}"
    ),
    "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)": "{f},-1.5,3,{db},{deg}",
    "Freq.\tV(in)\tV(out)": "{f:e}\t(-1.{n}e+00dB,0.0e+00°)\t({db:e}dB,{deg:e}°)",
    "Freq.\tV(out)/V(in)": "{f:e}\t{g.real:e},{g.imag:e}",
    "f_khz,gain_db,phase_rad": "{khz},{db},{rad}",
    "freq [MHz]\tRe\tIm": "{mhz}\t{g.real}\t{g.imag}",
    "omega (rad/s),H": "{w},{g.real}{g.imag:+}i",
    "Frequency;Gain;Phase\nkHz;dB;deg": "{khz};{db};{deg}",
    "Frequency,Gain (dB),Phase": "{khz} kHz,{db} dB,{deg}°",
    "Frequency (Hz),Vin (V),Vout (mV),Phase (deg)": "{f},2,{mv},{deg}",
    "freq Gain Phase": "{f} {db} {deg}",
    "": "{f},{db},{deg}",
}
WITHOUT_PHASE = {
    "Frequency (Hz),Gain (V/V)": "{f},{size}",
    "Frequency (kHz),Path loss (dB)": "{khz},{loss}",
    "frequency,magnitude": "{f},{size}",
    "frequency_hz,gain_db,z21_db_ohm,z21_phase_deg": "{f},{db},3.5,{deg}",
}


@pytest.mark.parametrize(("heading", "pattern"), [*WITH_PHASE.items(), *WITHOUT_PHASE.items()])
def test_each_programs_table_gives_the_gain(write, heading, pattern):
    reading = read_file(write([heading, *rows(pattern)], encoding="cp1252"))
    assert (reading.kind, reading.warnings) == ("response", ())
    assert reading.frequency_hz == pytest.approx(HZ, rel=1e-6)
    assert reading.values == pytest.approx(GAIN if heading in WITH_PHASE else abs(GAIN), rel=1e-5)


@pytest.mark.parametrize("name", ["freq_gain.csv", "bode100.csv", "waveforms_bode.csv", "ltspice_ac.txt"])
def test_inspect_lists_a_response(layouts, name):
    facts = inspect_file(layouts / name)
    assert (facts["kind"], facts["samples"], facts["warnings"]) == ("response", 101, [])
    assert (facts["frequency_hz"][0], facts["frequency_hz"][-1]) == pytest.approx((1e3, 5e6))
    assert (facts["gain_db"][0], facts["phase_deg"][0]) == pytest.approx((-66.031, 87.109), abs=1e-3)


def test_decimal_commas_and_a_falling_sweep(write):
    lines = [row.replace(".", ",") for row in rows("{f};{db};{deg}")[::-1]]
    assert read_file(write(["Frequenz (Hz);Betrag (dB);Phase (°)", *lines])).values == pytest.approx(GAIN)


def test_several_gains_or_sweeps_are_named(write):
    path = write(["Frequency(Hz),CH1 Amplitude(dB),CH2 Amplitude(dB)", *rows("{f},{loss},{db}")])
    assert "CH2 Amplitude(dB)" in read_file(path).warnings[0]
    assert read_file(path, ReadOptions(lead="ch2")).values == pytest.approx(abs(GAIN))
    steps = [["Step Information: R=1K", *rows("{f}\t({db}dB,{deg}°)", gain=GAIN * step)] for step in (1, 2)]
    reading = read_file(write(["Freq.\tV(out)", *steps[0], *steps[1]]))
    assert reading.values == pytest.approx(GAIN)
    assert "another sweep in line 35" in reading.warnings[0]


@pytest.mark.parametrize(
    ("heading", "pattern", "words"),
    [
        ("Frequency (Hz),Impedance (Ohm),Phase (deg)", "{f},{mv},{deg}", "no gain"),
        ("Frequency (Hz),CH1 Amplitude(dBV)", "{f},{db}", "no gain"),
        ("Frequency (Hz),Gain", "{f},{loss}", "names no unit"),
        ("", "{f},{g.real},{g.imag}", "no headings"),
        ("Frequency (Hz),Gain (dB)", "{f},nan", "under two frequencies"),
    ],
)
def test_what_is_no_gain_is_refused(write, refused, heading, pattern, words):
    refused(read_file, write([heading, *rows(pattern)]), words)


def test_a_response_and_a_recording_do_not_pass_for_each_other(write, refused, wave):
    refused(read_ecg, write(["f (Hz),gain (dB)", *rows("{f},{db}")]), "frequency response")
    path = write(["time (s),frequency (Hz),amplitude", *(f"{i / 250},50,{v}" for i, v in enumerate(wave))])
    refused(read_measurement, path, "against time")


@pytest.mark.parametrize("gain", [GAIN, 1j * HZ / (1 + 1j * HZ / 2e4) / (1 + 1j * HZ / 5e4)])
def test_minimum_phase_is_that_of_an_rc_network(gain):
    assert np.degrees(minimum_phase_rad(HZ, abs(gain))) == pytest.approx(np.angle(gain, deg=True), abs=1)


def test_the_gain_stands_as_measured_and_says_what_is_assumed(write):
    path = write(["f (Hz),gain (dB)", *rows("{f},{db}")])
    response = channel_response(None, {"link.model": str(path)})
    assert response.gain == pytest.approx(GAIN, rel=0.02)
    assert MINIMUM_PHASE in response.assumptions
    assert "270 ohm into 1,000,000 ohm" in response.assumptions[1]


def table_of(channel, write):
    return write(["f (Hz),gain (dB),phase (deg)", *rows("{f},{db},{deg}", HZ[::3], channel.response(HZ[::3]).gain)])


@pytest.mark.parametrize("source_ohm", [0, 50])
def test_a_named_source_and_load_are_taken_out(write, source_ohm):
    path = table_of(Channel(front_end=FrontEnd(source_ohm=source_ohm or 1e-9, load_ohm=50)), write)
    changes = {"link.model": str(path), "measured.source_ohm": source_ohm, "measured.load_ohm": 50}
    assert channel_response(None, changes).gain_db == pytest.approx(Channel().response(HZ[::3]).gain_db, abs=0.1)


def test_a_fit_uses_the_set_ups_terminals_and_keeps_the_links(write):
    true = Channel(front_end=FrontEnd(source_ohm=50, load_ohm=50)).changed({"electrodes.contact_scale": 2})
    changes = {"measured.source_ohm": 50, "measured.load_ohm": 50}
    result = fit(table_of(true, write), ["electrodes.contact_scale"], None, changes)
    assert result.values["electrodes.contact_scale"] == pytest.approx(2, rel=0.01)
    assert result.channel.front_end == FrontEnd()
    assert "as stated" in result.assumptions[0]


@pytest.mark.parametrize("damage", ["n/a", "#VALUE!", "about 1000", ""])
def test_a_damaged_first_row_is_named_and_left_out(write, damage):
    reading = read_file(write(["f (Hz),gain (dB)", f"{damage},-3", *rows("{f},{db}")]))
    assert reading.values == pytest.approx(abs(GAIN))
    assert "from line 2" in reading.warnings[0]


@pytest.mark.parametrize(
    "above", ["Frequency: 250 Hz, gain 6\nECG,RESP", "Frequency 250 Hz, gain 6 dB", "f,gain\nI,II"]
)
def test_a_recordings_title_may_speak_of_frequency_and_gain(write, wave, above):
    path = write([above, *(f"{value},{-value}" for value in wave)])
    assert read_file(path, ReadOptions(sample_rate_hz=250)).values == pytest.approx(wave)
