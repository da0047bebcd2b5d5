"""The sound devices that PortAudio offers, and the rates at which they run."""

import contextlib
from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["output", "input"]
_USUAL_RATES_HZ = (44_100, 48_000, 88_200, 96_000, 176_400, 192_000, 352_800, 384_000)
_DIRECT_SYSTEMS = ("ASIO", "Windows WDM-KS")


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
    sounddevice = library()
    return [
        SoundDevice(
            number,
            device["name"],
            sounddevice.query_hostapis(device["hostapi"])["name"],
            device["max_output_channels"],
            device["max_input_channels"],
            device["default_samplerate"],
        )
        for number, device in enumerate(sounddevice.query_devices())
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
