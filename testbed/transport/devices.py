"""A bench as a user names it: a file or a device object, and the plug-ins' devices beside the shipped ones."""

import contextlib
import inspect
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...channel.description import keyword
from ...instruments import DEVICES, Bench, BenchFile, Device
from ..experiment.checking import checked
from ..experiment.documents import read_toml
from ..experiment.seeds import digest
from ..plugins.methods import entries

BenchSource = str | os.PathLike[str] | Mapping[str, Any] | BenchFile | Device


def load_bench(source: BenchSource) -> BenchFile:
    """Read and check a bench file, or a mapping like one. A bare device object is taken to drive a phantom."""
    if isinstance(source, str | os.PathLike):
        return checked(BenchFile, read_toml(Path(source)), f"in {source}, ")
    return checked(BenchFile, source) if isinstance(source, Mapping) else BenchFile.of(source)


def known_devices() -> dict[str, Callable[..., Any]]:
    """The factories that a bench file's [device] can name: the shipped ones, and those of the loaded plug-ins."""
    return {name: entry.factory for name, entry in entries("DEVICES", DEVICES).items()}


def open_bench(file: BenchFile, person_confirmed: bool = False) -> Bench:
    """For a `with` block. Nobody prompts the operator at a bench that claims an emulator, so the claim is checked."""
    with contextlib.ExitStack() as stack:
        bench = stack.enter_context(Bench(file, person_confirmed=person_confirmed, devices=known_devices()))
        if file.emulator and not bench.is_emulated:
            raise ValueError("the bench file has an [emulator], but its instruments are real. Remove that section.")
        stack.pop_all()
    return bench


def device_identity(file: BenchFile) -> dict[str, str]:
    """What tells a [device] from another of the same name: its options, and the hash of a user's code."""
    if (port := file.device) is None:
        return {}
    if port.ready is not None:
        options, code = _options_of(port.ready), digest(*map(_source_of, type(port.ready).__mro__))
    else:
        known = entries("DEVICES", DEVICES)
        plugin = entry.plugin if (entry := known.get(keyword(port.name, known))) else None
        options, code = port.model_dump(mode="json", exclude={"name"}), plugin.sha256 if plugin else ""
        if not plugin:  # a shipped device states its own identity, and may move to another address
            options.pop("address", None)
    identity = {"device options": json.dumps(options, sort_keys=True) * bool(options), "device code": code[:16]}
    return {role: text for role, text in identity.items() if text}


def _options_of(device: Any) -> dict[str, Any]:
    """The constructor's plain arguments that an object keeps under their own names, as scikit-learn finds them."""
    names = set(inspect.signature(type(device).__init__).parameters)
    names -= {"sample_rate_hz"} if hasattr(device, "set_rates") else set()  # which changes with use
    return {name: value for name in names if isinstance(value := getattr(device, name, None), str | int | float)}


def _source_of(kind: type) -> str:
    try:
        return inspect.getsource(kind)
    except (OSError, TypeError):  # built in, or typed at a prompt
        return kind.__qualname__
