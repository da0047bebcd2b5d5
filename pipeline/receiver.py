"""The touched device: a denoiser, a beat detector, an identifier and a key scheme, as one object."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .beats.detectors import Detector
from .beats.finding import Beats, find_beats_of_each
from .beats.overloads import without_overloads
from .denoisers import Denoiser, denoise_each
from .ecg import Array, Ecg
from .identifiers import Identifier, features_of_each
from .keys import KeyScheme


class Features(NamedTuple):
    """A row for each beat. Both are empty where no beat was found."""

    identity: Array
    key: Array


@dataclass(frozen=True, eq=False)
class Receiver:
    denoiser: Denoiser
    detector: Detector
    identifier: Identifier
    scheme: KeyScheme | None = None

    def beats(self, ecgs: Sequence[Ecg]) -> list[Beats]:
        """The beats of each, on the denoised ECG."""
        raw = [without_overloads(ecg) for ecg in ecgs]
        denoised = denoise_each(self.denoiser, raw)
        return find_beats_of_each(denoised, self.detector, raw)

    def features(self, found: Sequence[Beats]) -> list[Features]:
        with_beats = [beats for beats in found if len(beats)]
        identities = features_of_each(self.identifier.features, with_beats)
        if self.scheme is None:
            keys = [np.empty(0)] * len(with_beats)
        else:
            keys = identities if self.shares_features else features_of_each(self.scheme.features, with_beats)
        features = map(Features, identities, keys)
        return [next(features) if len(beats) else Features(np.empty(0), np.empty(0)) for beats in found]

    @property
    def shares_features(self) -> bool:
        """The default identifier and key scheme do."""
        return self.scheme is not None and self.scheme.features == self.identifier.features
