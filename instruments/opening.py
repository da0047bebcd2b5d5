"""The one place where the device that a bench file describes is chosen."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from .bench_file import BenchFile
from .device import Device
from .scpi.pair import GeneratorAndScope
from .sound.card import SoundCard


def open_device(file: BenchFile, record: Callable[[str], None] | None, stack: ExitStack) -> Device:
    """It stays open until `stack` is closed."""
    if file.sound_card:
        return stack.enter_context(closing(SoundCard(file, file.sound_card)))
    if file.generator and file.scope:
        return stack.enter_context(closing(GeneratorAndScope(file, file.generator, file.scope, record)))
    raise ValueError("the bench file needs a [generator] and a [scope], or a [sound_card]. Add them.")
