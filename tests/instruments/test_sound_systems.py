"""Windows' and macOS's sound systems, through a stand-in for sounddevice that has their documented limits.

It shows that those limits are heeded. It is no test of the systems themselves.
"""

import ctypes
import os
import sys
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from galvanic.channel import Waveform
from galvanic.instruments import Bench, BenchFile, check_bench

SYSTEMS = ["MME", "Windows DirectSound", "Windows WASAPI", "ASIO", "Windows WDM-KS", "Core Audio"]
NAME, BLOCK = "Analogue 1 + 2 (A USB Audio Interface)", 4096
TONE = Waveform(0.3 * np.sin(2 * np.pi * 50 / 192 * np.arange(9600)) * np.hanning(9600), 192_000)


class PortAudioError(Exception):
    pass


class Card:
    """Its output is cabled to its input. It runs twenty times as fast as a real one, and never flags a dropout."""

    def __init__(self, mixer_hz):
        self.mixer_hz, self.streams, self.com_threads, self.gain, self.gaps = mixer_hz, [], set(), 1.0, 0
        self.PortAudioError, self.done = PortAudioError, threading.Event()
        for kind in ("OutputStream", "InputStream", "Stream"):
            setattr(self, kind, partial(self.open, kind))

    def query_hostapis(self):
        return [{"name": system} for system in SYSTEMS]

    def query_devices(self):
        return [
            {
                "name": NAME[:31] if system == "MME" else NAME,
                "hostapi": number,
                "max_output_channels": 2,
                "max_input_channels": 2,
                "default_samplerate": self.mixer_hz if system in ("Windows WASAPI", "Core Audio") else 44_100,
            }
            for number, system in enumerate(SYSTEMS)
        ]

    def check_output_settings(self, device, samplerate, channels=1):
        if SYSTEMS[device] == "Windows WASAPI" and samplerate != self.mixer_hz:
            raise PortAudioError("Invalid sample rate")

    check_input_settings = check_output_settings

    def open(self, kind, samplerate, device, callback, **options):
        self.check_output_settings(device, samplerate)
        if SYSTEMS[device] == "ASIO" and self.streams:
            raise PortAudioError("Device unavailable")

        def start():
            if SYSTEMS[device] in ("Windows WASAPI", "ASIO") and threading.current_thread() not in self.com_threads:
                raise PortAudioError("Unanticipated host error [PaErrorCode -9999]")
            stream.is_active = True

        stream = SimpleNamespace(kind=kind, callback=callback, is_active=False, start=start)
        stream.stop = stream.close = partial(setattr, stream, "is_active", False)
        self.streams.append(stream)
        return stream

    def run(self):
        status, cable = SimpleNamespace(output_underflow=False, input_overflow=False), np.zeros((BLOCK, 2), np.float32)
        while not self.done.wait(0.001):
            recorded, cable = self.gain * cable, np.zeros_like(cable)
            if self.gaps and recorded.max() > 0.29:
                recorded[1000:1100], self.gaps = 0, self.gaps - 1
            for stream in [each for each in self.streams if each.is_active]:
                blocks = {"OutputStream": [cable], "InputStream": [recorded], "Stream": [recorded, cable]}
                stream.callback(*blocks[stream.kind], BLOCK, None, status)


@pytest.fixture
def plug_in(monkeypatch):
    card = Card(192_000)
    thread = threading.Thread(target=card.run, daemon=True)
    thread.start()
    ole32 = SimpleNamespace(CoInitialize=lambda reserved: card.com_threads.add(threading.current_thread()))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(ole32=ole32), raising=False)
    monkeypatch.setitem(sys.modules, "sounddevice", card)
    monkeypatch.setattr(os, "environ", {})

    def plugged(name, platform="win32", **port):
        for module in ("card", "devices", "streams"):
            monkeypatch.setattr(f"galvanic.instruments.sound.{module}.sys", SimpleNamespace(platform=platform))
        port = {"output": name, "input": name, "output_full_scale_v": 1, "input_full_scale_v": 1} | port
        return card, BenchFile(connected="phantom", series_ohm=1000, preamplifier_gain=1, sound_card=port)

    yield plugged
    card.done.set()
    thread.join()


@pytest.mark.parametrize("system", ["MME", "DirectSound", "WASAPI", "ASIO", "WDM-KS"])
def test_each_of_windows_systems_carries_192_khz_past_a_dropout_that_it_does_not_flag(plug_in, system):
    card, file = plug_in(f"analogue {system}")
    card.gaps = 1
    with Bench(file) as bench:
        received = bench.play(TONE, 192_000).volts().samples
    assert (received @ received, card.gaps) == (pytest.approx(TONE.samples @ TONE.samples, rel=1e-4), 0)
    assert "SD_ENABLE_ASIO" in os.environ


@pytest.mark.parametrize(("system", "rate_hz"), [("MME", 44_100), ("DirectSound", 192_000), ("WASAPI", 192_000)])
def test_a_rate_that_is_not_the_windows_mixers_is_refused_with_the_one_that_is(plug_in, system, rate_hz):
    card, file = plug_in(f"analogue {system}", sample_rate_hz=rate_hz)
    card.mixer_hz = 48_000
    with pytest.raises(ValueError, match=r"sample_rate_hz (=|to one of) 48000"):
        Bench(file)


def test_like_names_are_listed_with_their_systems(plug_in):
    with pytest.raises(ValueError, match=r"fits 5 devices.*Windows DirectSound\).*Windows WASAPI\)"):
        Bench(plug_in(NAME)[1])


def test_on_macos_an_input_of_zeros_names_the_microphones_permission(plug_in, monkeypatch):
    monkeypatch.setattr("galvanic.instruments.capture.alignment._LONGEST_DELAY_S", 0.1)
    card, file = plug_in("core audio", "darwin")
    card.gain = 0.0
    assert "Privacy & Security, Microphone" in check_bench(file)[-1].message
