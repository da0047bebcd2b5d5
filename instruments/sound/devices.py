"""The sound devices that PortAudio offers, and the rates at which they really run."""

import contextlib
import os
import re
import subprocess
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Kind = Literal["output", "input"]
_USUAL_RATES_HZ = (44_100, 48_000, 88_200, 96_000, 176_400, 192_000, 352_800, 384_000)
_DIRECT_SYSTEMS = ("ASIO", "Windows WDM-KS")
_LISTS = {"output": ("sink-inputs", "Sink", "sinks"), "input": ("source-outputs", "Source", "sources")}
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

    def channels(self, kind: Kind) -> int:
        return self.outputs if kind == "output" else self.inputs


def library() -> Any:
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
    """By its number, its name, or a part of its name that no other has."""
    devices = [device for device in sound_devices() if device.channels(kind)]
    text = str(wanted).strip().casefold()
    if text.isdecimal() and (isinstance(wanted, int) or int(text) in [device.number for device in devices]):
        found = [device for device in devices if device.number == int(text)]
    else:
        found = [device for device in devices if device.name.casefold() == text]
        found = found or [device for device in devices if text in device.name.casefold()]
    if len(found) == 1:
        return found[0]
    choices = ", ".join(f"{device.number} ({device.name})" for device in found or devices)
    problem = f"fits {len(found)} devices" if found else f"is no {kind} device"
    remedy = f"Choose from {choices}" if choices else "There is none: plug one in, or start the sound server"
    raise ValueError(f"sound_card.{kind} = {wanted!r} {problem}. {remedy}. galvanic bench devices lists them.")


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


def route_of(kind: Kind, timeout_s: float) -> Route | None:
    """Where a sound server, which converts any rate without a word, sends the newest stream. None if none knows."""
    streams, link, devices = _LISTS[kind]
    ours = [entry for entry in _listed(streams, timeout_s) if f'application.process.id = "{os.getpid()}"' in entry]
    stream = re.search(rf"\t{link}: (\d+).*?{_FORMAT}", ours[-1], re.DOTALL) if ours else None
    if not stream:
        return None
    for entry in _listed(devices, timeout_s):
        if device := re.match(rf"{link} #{stream[1]}\n.*?\tName: (\S+).*?{_FORMAT}", entry, re.DOTALL):
            is_virtual = "module-null-sink" in entry or "null-audio-sink" in entry
            return Route(device[1], int(device[2]), min(int(device[3]), int(stream[3])), is_virtual)
    return None


def _listed(subject: str, timeout_s: float) -> list[str]:
    try:
        answer = subprocess.run(
            ["pactl", "list", subject], capture_output=True, timeout=timeout_s, env=os.environ | {"LC_ALL": "C"}
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    return answer.stdout.decode(errors="replace").split("\n\n")
