"""The one place where the device that a bench file describes is chosen and opened."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial, update_wrapper
from typing import Any

from ..channel.description import keyword
from .bench_file import BenchFile, DevicePort
from .device import Device
from .drivers.red_pitaya import RedPitaya
from .scpi.pair import GeneratorAndScope
from .sound.card import SoundCard
from .supervision import Supervised

Factories = Mapping[str, Callable[..., Any]]
DEVICES: dict[str, Callable[..., Any]] = {"red-pitaya": RedPitaya}
"""By the name that a bench file's [device] gives: a factory, which is called with the other keys of that section."""


def open_device(file: BenchFile, devices: Factories, record: Callable[[str], None] | None, stack: ExitStack) -> Device:
    """It stays open until `stack` is closed."""
    if port := file.device:
        offered = {"timeout_s": file.timeout_s, "dialogue": record}
        factory = _bound(port, devices, offered) if port.ready is None else lambda: port.ready
        device = Supervised(port.name, factory, file.timeout_s)
        stack.callback(device.close, is_owned=port.ready is None)
        device.check_members()
        return device
    if file.sound_card:
        return stack.enter_context(closing(SoundCard(file, file.sound_card)))
    if file.generator and file.scope:
        return stack.enter_context(closing(GeneratorAndScope(file, file.generator, file.scope, record)))
    raise ValueError("the bench file needs a [generator] and a [scope], a [sound_card] or a [device]. Add one.")


def _bound(port: DevicePort, devices: Factories, offered: Mapping[str, Any]) -> Callable[[], Any]:
    """The named factory with the section's keys, and with whatever of `offered` it has a parameter for."""
    if (factory := devices.get(keyword(port.name, devices))) is None:
        raise ValueError(
            f"device.name = {port.name!r} is not known. Choose from {', '.join(devices)}, or load the plug-in that "
            "has it with --plugin."
        )
    signature = inspect.signature(factory)
    options = {key: value for key, value in offered.items() if key in signature.parameters}
    # A bench file does not tell upper case from lower.
    options |= {keyword(key, signature.parameters): value for key, value in (port.model_extra or {}).items()}
    try:
        signature.bind(**options)
    except TypeError as error:
        keys = ", ".join(key for key in signature.parameters if key != "dialogue") or "none"
        raise ValueError(f"[device] does not suit {port.name}: {error}. Besides name, its keys are: {keys}.") from None
    return update_wrapper(partial(factory, **options), factory, ["has_deadlines"], [])
