"""A bench run's captures: saved as they arrive, so that a run can resume, or replay through another receiver."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...channel import Link, Response, to_baseband
from ...channel.link.burst import SAMPLES_PER_SYMBOL
from ...channel.link.delivery import Arrival, Sent
from ...instruments.roles import Trace
from ...pipeline.ecg import Array
from ...pipeline.storage import load_arrays, load_json, save_arrays, save_json
from ..experiment.seeds import digest
from ..experiment.settings import SENDING, Settings
from ..legacy.settings import with_earlier_defaults
from ..point.inputs import Inputs
from ..point.transmitter import band_points_hz, build_link, link_between
from .stored import as_pairs, from_pairs, response_facts, response_from, save_split

_SETUP = "setup.json"
_INTERFERENCE = "interference.safetensors"
UNMEASURED_CURRENT = (
    "The drive current was not measured. It follows from the model's input impedance, so any figure for it is an "
    "assumption. Add [current_sense] to the bench file to measure it."
)


@dataclass(frozen=True, eq=False)
class Setup:
    """The captures of one set of sending settings."""

    folder: Path
    facts: Mapping[str, Any]

    @property
    def stands_alone(self) -> bool:
        """Version 1 holds the scope's records and no more. It needs the data and the model that made them."""
        return "ecg" in self.facts

    @property
    def ecg_file(self) -> Path:
        return self.folder.parent / Path(self.facts["ecg"]).name

    @property
    def assumed(self) -> list[str]:
        return self.facts.get("assumed", [UNMEASURED_CURRENT])

    def file(self, recording: str, burst: int) -> Path:
        """Where a capture lies or will lie."""
        readable = re.sub(r"[^A-Za-z0-9]+", "-", recording)[-40:]
        return self.folder / f"{readable}-{digest(recording)[:8]}-{burst}.safetensors"

    def interference(self) -> Array | None:
        path = self.folder / _INTERFERENCE
        return from_pairs(load_arrays(path, "interference")[0]["envelope"]) if self.facts.get("interference") else None

    def link(self, settings: Settings, measured: Mapping[str, Response]) -> Link:
        """The link as the run took it to be, whatever today's model says."""
        if self.stands_alone:
            body = response_from(self.facts["body"], settings.front_end)
            design = response_from(self.facts["design"], settings.front_end)
            link = link_between(settings, body, design)
        else:
            link = build_link(settings, measured)
        return replace(link, burst_symbols=self.facts["burst_symbols"])


class Captures:
    def __init__(self, run_folder: Path) -> None:
        self._root = run_folder / "captures"
        self._setups: dict[str, Setup] = {}
        for path in sorted(self._root.glob(f"*/{_SETUP}")):
            facts = load_json(path, "setup")
            self._setups[sending_key(stored_settings(facts))] = Setup(path.parent, facts)

    def find(self, settings: Settings) -> Setup | None:
        return self._setups.get(sending_key(settings))

    def add(self, settings: Settings, inputs: Inputs, link: Link, assumed: Sequence[str]) -> Setup:
        sending = _sending_settings(settings)
        ecg_file = (
            self._root / f"ecg-{digest(sending['data'], settings.seed, settings.touch.duration_s)[:8]}.safetensors"
        )
        if not ecg_file.exists():
            save_split(ecg_file, inputs.split)
        frequency_hz = band_points_hz(settings.link)
        facts = {
            "settings": sending,
            "burst_symbols": link.burst_symbols,
            "ecg": ecg_file.name,
            "hashes": dict(inputs.hashes),
            "assumed": list(assumed),
            "interference": inputs.interference is not None,
            "body": response_facts(link.body.at(frequency_hz)),
            "design": response_facts((link.design or link.body).at(frequency_hz)),
        }
        setup = Setup(self._root / f"{len(self._setups):04d}", facts)
        if inputs.interference is not None:
            save_arrays(setup.folder / _INTERFERENCE, "interference", {"envelope": as_pairs(inputs.interference)}, {})
        save_json(setup.folder / _SETUP, "setup", facts)
        self._setups[sending_key(settings)] = setup
        return setup


def arrival(link: Link, sent: Sent, trace: Trace) -> Arrival:
    return Arrival(sent, to_baseband(trace.volts(), link.carrier_hz, SAMPLES_PER_SYMBOL * link.symbol_rate_hz))


def stored_settings(facts: Mapping[str, Any]) -> Settings:
    """The settings in a set-up or a burst file."""
    return Settings.model_validate(with_earlier_defaults(facts["settings"], 1))  # a later one names them all


def sending_key(settings: Settings) -> str:
    """Points that agree on it share their captures."""
    return json.dumps(_sending_settings(settings), sort_keys=True)


def _sending_settings(settings: Settings) -> dict[str, Any]:
    """All that decides what is played and through what."""
    return settings.model_dump(mode="json", include={"seed", "data", *SENDING}, exclude={"data": {"base_url"}})
