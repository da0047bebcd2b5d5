"""A bench run's captures: saved as they arrive, so that a run can resume, or replay through another receiver."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...channel import Link, Quality, Response
from ...channel.link.delivery import Arrival
from ...channel.link.link import Burst
from ...pipeline.ecg import Array, Recording
from ...pipeline.storage import load_arrays, load_json, save_arrays, save_json
from ..experiment.seeds import digest
from ..experiment.settings import SENDING, Settings
from ..legacy.settings import with_earlier_defaults
from ..point.cache import hash_files
from ..point.inputs import Inputs, listeners_hashes
from ..point.transmitter import band_points_hz, build_link, link_between
from .stored import (
    Capture,
    as_pairs,
    from_pairs,
    load_capture,
    response_from,
    response_metadata,
    save_capture,
    save_split,
)

_SETUP, _PAIRING = "setup.json", "pairing.json"
_INTERFERENCE = "interference.safetensors"
UNMEASURED_CURRENT = (
    "The drive current was not measured. It follows from the model's input impedance, so any figure for it is an "
    "assumption. Add [current_sense] to the bench file to measure it."
)


@dataclass(frozen=True, eq=False)
class Setup:
    """The captures of one set of sending settings."""

    folder: Path
    metadata: Mapping[str, Any]

    @property
    def stands_alone(self) -> bool:
        """Version 1 holds the scope's records and no more. It needs the data and the model that made them."""
        return "ecg" in self.metadata

    @property
    def ecg_file(self) -> Path:
        return self.folder.parent / Path(self.metadata["ecg"]).name

    @property
    def assumed(self) -> list[str]:
        return self.metadata.get("assumed", [UNMEASURED_CURRENT])

    def file(self, recording: str, burst: int) -> Path:
        """Where a capture lies or will lie."""
        readable = re.sub(r"[^A-Za-z0-9]+", "-", recording)[-40:]
        return self.folder / f"{readable}-{digest(recording)[:8]}-{burst}.safetensors"

    @property
    def secret(self) -> bytes | None:
        """Of a secured link. It lies in an owner-only file, since the captures cannot be replayed without it."""
        if self.metadata["settings"]["link"].get("security", "none") == "none":
            return None
        path = self.folder / _PAIRING
        secret = load_json(path, "pairing").get("secret") if path.is_file() else None
        if not (isinstance(secret, str) and re.fullmatch("[0-9a-f]{64}", secret)):
            raise ValueError(f"{path} is missing or damaged, and the captures are encrypted under it. Restore it.")
        return bytes.fromhex(secret)

    def holds(self, recording: str, bursts: Iterable[object]) -> bool:
        """Whether there is an undamaged capture for each of a recording's `bursts`."""
        try:
            return all(load_arrays(self.file(recording, number), "capture") for number, _ in enumerate(bursts))
        except ValueError:
            return False

    def interference(self) -> Array | None:
        path = self.folder / _INTERFERENCE
        return (
            from_pairs(load_arrays(path, "interference")[0]["envelope"]) if self.metadata.get("interference") else None
        )

    def link(self, settings: Settings, measured: Mapping[str, Response]) -> Link:
        """The link as the run took it to be, whatever today's model says."""
        if self.stands_alone:
            body = response_from(self.metadata["body"], settings.front_end)
            design = response_from(self.metadata["design"], settings.front_end)
            link = link_between(settings, body, design)
        else:
            link = build_link(settings, measured)
        return replace(link, burst_symbols=self.metadata["burst_symbols"])


class Captures:
    def __init__(self, run_folder: Path) -> None:
        self._root = run_folder / "captures"
        self._setups: dict[str, Setup] = {}
        for path in sorted(self._root.glob(f"*/{_SETUP}")):
            metadata = load_json(path, "setup")
            self._setups[sending_key(stored_settings(metadata))] = Setup(path.parent, metadata)

    def content_hash(self) -> str:
        files = [path for path in self._root.rglob("[!.]*") if path.is_file()]
        return hash_files(sorted(files, key=Path.as_posix), self._root)

    def find(self, settings: Settings) -> Setup | None:
        return self._setups.get(sending_key(settings))

    def add(
        self, settings: Settings, inputs: Inputs, link: Link, assumed: Sequence[str], secret: bytes | None
    ) -> Setup:
        sending = _sending_settings(settings)
        read = digest(
            sending["data"], sending["options"].get(settings.data.reader), settings.seed, settings.touch.duration_s
        )
        ecg_file = self._root / f"ecg-{read[:8]}.safetensors"
        if not ecg_file.exists():
            save_split(ecg_file, inputs.split)
        frequency_hz = band_points_hz(settings.link)
        metadata = {
            "settings": sending,
            "burst_symbols": link.burst_symbols,
            "ecg": ecg_file.name,
            "hashes": dict(inputs.hashes.items() - listeners_hashes(settings).items()),
            "assumed": list(assumed),
            "interference": inputs.interference is not None,
            "body": response_metadata(link.body.at(frequency_hz)),
            "design": response_metadata((link.design or link.body).at(frequency_hz)),
        }
        setup = Setup(self._root / f"{len(self._setups):04d}", metadata)
        if inputs.interference is not None:
            save_arrays(setup.folder / _INTERFERENCE, "interference", {"envelope": as_pairs(inputs.interference)}, {})
        if secret:
            save_json(setup.folder / _PAIRING, "pairing", {"secret": secret.hex()}, private=True)
        save_json(setup.folder / _SETUP, "setup", metadata)
        self._setups[sending_key(settings)] = setup
        return setup


class MeasuredTransport:
    """What a bench and a replay have in common: one body, whose gain the receiver measures."""

    is_repeatable = False
    _link: Link

    def link(self, person: str = "") -> Link:
        return self._link

    def handshake(self, recording: Recording, challenge: bytes, salt: bytes) -> None:
        """A bench sends in one direction only."""

    def figures(self, people: Sequence[str], seen: Quality) -> dict[str, float]:
        return {"channel_gain_db": seen.gain_db}


class Recorded:
    """The medium of one touch, whose bursts come from their captures.

    A capture that is absent or damaged is made with `play` and saved. Without `play`, as in a replay, it is an error.
    """

    def __init__(self, setup: Setup, recording: str, play: Callable[[Burst], Capture] | None = None) -> None:
        self._paths = (setup.file(recording, number) for number in itertools.count())
        self._play = play

    def __call__(self, burst: Burst) -> Arrival:
        path = next(self._paths)
        try:
            capture = load_capture(path, burst)
        except ValueError:
            if self._play is None:
                raise
            capture = self._play(burst)
            save_capture(path, capture)
        return capture.arrival(burst)


def stored_settings(metadata: Mapping[str, Any]) -> Settings:
    """The settings in a set-up or a burst file."""
    return Settings.model_validate(with_earlier_defaults(metadata["settings"], 1))  # a later one names them all


def sending_key(settings: Settings) -> str:
    """Points that agree on it share their captures."""
    return json.dumps(_sending_settings(settings), sort_keys=True)


def _sending_settings(settings: Settings) -> dict[str, Any]:
    """All that decides what is played and through what."""
    sending = settings.model_dump(
        mode="json", include={"seed", "data", "options", *SENDING}, exclude={"data": {"base_url"}}
    )
    methods = settings.data.reader, settings.link.modem, settings.link.equalizer
    return sending | {"options": {name: options for name, options in sending["options"].items() if name in methods}}
