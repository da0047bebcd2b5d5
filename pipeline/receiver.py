"""The receiver: overload blanking, a denoiser, a beat detector, an identifier and a key scheme, as one object.

Runs, galleries, continuous authentication, keys and training all process their ECG through it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .beats.detectors import Detector, envelope
from .beats.finding import Beats, find_beats_in_batch
from .beats.overloads import without_overloads
from .denoisers import DENOISERS, Denoiser, denoise_each
from .ecg import Array, Ecg, apply_to_all
from .identifiers import IDENTIFIERS
from .identifiers.protocol import Identifier, Scorer
from .keys import KeyScheme


class Features(NamedTuple):
    """The identifier's and the key scheme's features, with a row for each beat. Both are empty if there is none."""

    identity: Array
    key: Array


@dataclass(frozen=True, eq=False)
class Receiver:
    denoiser: Denoiser = DENOISERS["unet"]
    detector: Detector = envelope
    identifier: Identifier = field(default_factory=lambda: IDENTIFIERS["embedding"])
    scheme: KeyScheme | None = None
    blanks_overloads: bool = True  # off for ECG that was blanked before, since a second pass may blank more

    def beats(self, ecgs: Sequence[Ecg]) -> list[Beats]:
        """Denoise each ECG and detect its beats. The result's `ecg` is the denoised one."""
        raw = [without_overloads(ecg) for ecg in ecgs] if self.blanks_overloads else ecgs
        return find_beats_in_batch(denoise_each(self.denoiser, raw), self.detector, raw)

    def features(self, found: Sequence[Beats]) -> list[Features]:
        with_beats = [beats for beats in found if len(beats)]
        identities = apply_to_all(self.identifier.features, with_beats)
        if self.scheme is None:
            keys = [np.empty(0)] * len(with_beats)
        else:
            keys = identities if self.shares_features else apply_to_all(self.scheme.features, with_beats)
        features = map(Features, identities, keys)
        return [next(features) if len(beats) else Features(np.empty(0), np.empty(0)) for beats in found]

    def enrol(self, people: Sequence[Sequence[Beats]], rng: np.random.Generator) -> Scorer:
        """Fit the identifier on each person's recordings, and return what scores `Features.identity` against them."""
        rows = [np.concatenate([self.identifier.features(beats) for beats in own]) for own in people]
        return self.identifier.scorer(self.identifier.fit(rows, rng))

    @property
    def shares_features(self) -> bool:
        """Whether the key scheme takes the identifier's features, which then are computed once."""
        return self.scheme is not None and self.scheme.features == self.identifier.features
