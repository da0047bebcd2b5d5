"""What a recording meets through any medium: artifacts at the wrist, a changing contact, and interference."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ...channel import Waveform
from ...channel.link.impairments import Contact, Fading, Interference
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.noise.artifacts import NoiseBank, add_noise, expand_kinds
from ...pipeline.noise.model import modelled_noise
from ..experiment.seeds import stream
from ..experiment.settings import Noise, Settings, Wearable
from .converter import converted
from .inputs import Inputs


@dataclass(frozen=True, eq=False)
class Conditions:
    """Each draws on the seed and the recording's name alone, so a probe meets the same at every point."""

    noise: Noise
    bank: NoiseBank | None  # None where it is modelled
    wearable: Wearable
    contact: Contact
    interference: Interference | None
    tracking: bool
    seed: int

    @classmethod
    def of(cls, settings: Settings, inputs: Inputs) -> Self:
        choice = settings.interference
        interference = None
        if choice.tone_hz or choice.file:
            recorded = None if inputs.interference is None else inputs.interference * 10 ** (choice.gain_db / 20)
            interference = Interference(choice.tone_hz, choice.tone_uv / 1e6, recorded)
        return cls(
            settings.noise,
            inputs.noise,
            settings.wearable,
            settings.touch,
            interference,
            settings.receiver.tracking,
            settings.seed,
        )

    @property
    def imposed(self) -> list[str]:
        """What a bench's figures owe to calculation."""
        sentences = []
        if self.contact.changes:
            sentences.append(
                "The contact's settling and wander are assumed, and were laid on the waveform as it was sent."
            )
        if self.interference:
            sentences.append("The interference was not on the bench. It was added to the captures.")
        return sentences

    def at_wrist(self, recording: Recording) -> Ecg:
        """What the wearable sends."""
        return converted(recording.ecg.with_samples(self._with_artifacts(recording)), self.wearable)

    def _with_artifacts(self, recording: Recording) -> Array:
        """And without DC."""
        ecg = recording.ecg
        if expand_kinds(self.noise.kind):
            bank = self.bank or modelled_noise(self.seed)
            rng = stream(self.seed, "noise", recording.name)
            ecg = add_noise(ecg, self.noise.kind, self.noise.snr_db, bank, rng, self.noise.mains_hz)
        return ecg.samples - ecg.bridged().mean()

    def artifacts(self, count: int, sample_rate_hz: float, name: str) -> Array:
        """So many samples of them alone, at the level for an ECG of unit power."""
        if not expand_kinds(self.noise.kind):
            return np.zeros(count, np.float32)
        stand_in = Ecg(np.resize([1, -1], count), sample_rate_hz)
        return self._with_artifacts(Recording(stand_in, "", name)) - stand_in.samples

    def fading(self, recording: Recording) -> Fading | None:
        if not self.contact.changes:
            return None
        rate_hz = self.wearable.sample_rate_hz or recording.ecg.sample_rate_hz
        return self.contact.fading(rate_hz, stream(self.seed, "contact", recording.name))

    def interference_for(self, recording: Recording) -> Callable[[Waveform], Waveform]:
        """What adds it to each burst of one touch."""
        if self.interference is None:
            return lambda received: received
        return partial(self.interference.added_to, rng=stream(self.seed, "interference", recording.name))
