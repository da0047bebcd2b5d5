"""The sound devices that PortAudio offers, and the rates at which they really run."""

import contextlib
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Kind = Literal["output", "input"]
_USUAL_RATES_HZ = (44_100, 48_000, 88_200, 96_000, 176_400, 192_000, 352_800, 384_000)
_DIRECT_SYSTEMS = ("ASIO", "Windows WDM-KS")
_RESAMPLING_SYSTEMS = ("MME", "Windows DirectSound")  # which take any rate, and do not tell the true one
_LISTS = {"output": ("sink-inputs", "Sink", "sinks"), "input": ("source-outputs", "Source", "sources")}
_LOOKS = 10
_FORMAT = r"Sample Specification: \S+ (\d+)ch (\d+)Hz"


@dataclass(frozen=True)
class SoundDevice:
    number: int
    name: str
    system: str  # the interface through which it is reached, such as ALSA or Core Audio
    outputs: int
    inputs: int
    default_rate_hz: float

    @property
    def is_direct(self) -> bool:
        """Whether nothing lies between a program and the card that could resample."""
        return self.system in _DIRECT_SYSTEMS or "(hw:" in self.name

    @property
    def title(self) -> str:
        """Windows lists one card under several systems, with like names."""
        return f"{self.name}, {self.system}"

    def channels(self, kind: Kind) -> int:
        return self.outputs if kind == "output" else self.inputs


def library() -> Any:
    if sys.platform == "win32":  # sounddevice hides ASIO unless this is set, to any value at all
        os.environ.setdefault("SD_ENABLE_ASIO", "1")
    try:
        import sounddevice
    except ImportError:
        raise ValueError("a sound card needs sounddevice. Install it with pip install sounddevice.") from None
    except OSError:
        raise ValueError(
            "a sound card needs the PortAudio library. On Debian or Ubuntu, install it with "
            "apt install libportaudio2 libasound2-plugins, and on Fedora with dnf install portaudio."
        ) from None
    return sounddevice


def sound_devices() -> list[SoundDevice]:
    """Every device that a bench file's [sound_card] can name."""
    systems, keys = library().query_hostapis(), ("max_output_channels", "max_input_channels", "default_samplerate")
    return [
        SoundDevice(number, device["name"], systems[device["hostapi"]]["name"], *(device[key] for key in keys))
        for number, device in enumerate(library().query_devices())
    ]


def find_device(wanted: str | int, kind: Kind) -> SoundDevice:
    """By its number, its name, or words of its name and its system that no other has, such as "Speakers WASAPI"."""
    devices = [device for device in sound_devices() if device.channels(kind)]
    text = str(wanted).strip().casefold()
    if text.isdecimal() and (isinstance(wanted, int) or int(text) in [device.number for device in devices]):
        found = [device for device in devices if device.number == int(text)]
    else:
        found = [device for device in devices if device.name.casefold() == text]
        found = found or [device for device in devices if text in device.name.casefold()]
        found = found or [each for each in devices if all(word in each.title.casefold() for word in text.split())]
    if len(found) == 1:
        return found[0]
    choices = ", ".join(f"{device.number} ({device.title})" for device in found or devices)
    problem = f"fits {len(found)} devices" if found else f"is no {kind} device"
    remedy = f"Choose from {choices}" if choices else "There is none: plug one in, or start the sound server"
    raise ValueError(f"sound_card.{kind} = {wanted!r} {problem}. {remedy}. galvanic bench devices lists them.")


def mixer_rate_hz(device: SoundDevice, kind: Kind) -> int | None:
    """At which macOS or Windows runs the card. MME and DirectSound do not tell, but WASAPI does for the same card."""
    if device.system not in _RESAMPLING_SYSTEMS:
        return round(device.default_rate_hz)
    twins = [each for each in sound_devices() if each.system == "Windows WASAPI" and each.channels(kind)]
    rates_hz = {round(each.default_rate_hz) for each in twins if each.name.startswith(device.name)}  # MME cuts names
    return rates_hz.pop() if len(rates_hz) == 1 else None


def accepted_rates_hz(device: SoundDevice, kind: Kind, also_hz: int) -> list[int]:
    """Of the usual rates and `also_hz`. A device that accepts a rate may still resample it."""
    sounddevice = library()
    check = sounddevice.check_output_settings if kind == "output" else sounddevice.check_input_settings
    rates_hz = []
    for rate_hz in sorted({*_USUAL_RATES_HZ, also_hz}):
        with contextlib.suppress(sounddevice.PortAudioError):
            check(device.number, channels=1, samplerate=rate_hz)
            rates_hz.append(rate_hz)
    return rates_hz


class Route(NamedTuple):
    name: str
    channels: int
    rate_hz: int  # the lower of the device's and the stream's, which ALSA may have converted already
    is_virtual: bool
    graph_hz: int | None  # PipeWire passes every stream through one graph, at this rate


def route_of(kind: Kind, timeout_s: float) -> Route | None:
    """Where a sound server, which converts any rate without a word, sends the newest stream. None if none knows."""
    streams, link, devices = _LISTS[kind]

    def listed(subject: str) -> list[str]:
        return _output(["pactl", "list", subject], timeout_s).split("\n\n")

    # A stream through PipeWire's own ALSA device does not name its process, but its client does.
    process = f'application.process.id = "{os.getpid()}"'
    clients = [f"\tClient: {entry.split()[1].lstrip('#')}\n" for entry in listed("clients") if process in entry]
    for _ in range(_LOOKS):  # PipeWire links a new stream a moment later
        ours = [entry for entry in listed(streams) if any(mark in entry for mark in (process, *clients))]
        if not (stream := re.search(rf"\t{link}: (\d+).*?{_FORMAT}", ours[-1], re.DOTALL) if ours else None):
            return None
        for entry in listed(devices):
            if device := re.match(rf"{link} #{stream[1]}\n.*?\tName: (\S+).*?{_FORMAT}", entry, re.DOTALL):
                rate_hz, is_virtual = min(int(device[3]), int(stream[3])), "null-sink" in entry or "null-audio" in entry
                return Route(device[1], int(device[2]), rate_hz, is_virtual, _graph_hz(timeout_s))
        time.sleep(0.1)
    return Route("not linked", int(stream[2]), int(stream[3]), False, _graph_hz(timeout_s)) if stream else None


def _graph_hz(timeout_s: float) -> int | None:
    """The rate that PipeWire is sure to keep. It takes one of its other allowed rates only while nothing else plays."""
    if not (default := re.search(rf"PipeWire.*?{_FORMAT}", _output(["pactl", "info"], timeout_s), re.DOTALL)):
        return None
    settings = dict(
        re.findall(r"key:'clock\.(\S+)' value:'(\d+)'", _output(["pw-metadata", "-n", "settings"], timeout_s))
    )
    return int(settings.get("force-rate", 0)) or int(settings.get("rate") or default[2])


def _output(command: list[str], timeout_s: float) -> str:
    try:
        answer = subprocess.run(command, capture_output=True, timeout=timeout_s, env=os.environ | {"LC_ALL": "C"})
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.stdout.decode(errors="replace")
