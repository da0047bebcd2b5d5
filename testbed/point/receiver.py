"""The receiver that a point's settings describe."""

from dataclasses import dataclass, replace

import numpy as np

from ...channel import Link, SimulatedBody
from ...pipeline.denoisers import Denoiser, denoise_each
from ...pipeline.ecg import Ecg
from ...pipeline.keys import Assessment, FirstLattice, Iomba, KeyScheme, Lattice
from ...pipeline.receiver import Receiver
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from .transport import Transport


def build_receiver(settings: Settings, transport: Transport) -> Receiver:
    return Receiver(
        denoiser=settings.method("denoiser"),
        detector=settings.method("detector"),
        identifier=settings.method("identifier"),
        scheme=_key_scheme(settings, transport),
    )


def _key_scheme(settings: Settings, transport: Transport) -> KeyScheme | None:
    scheme, key = settings.method("key scheme"), settings.key
    if scheme is None or not settings.is_shipped("key scheme"):
        return scheme
    if isinstance(scheme, Lattice):
        return replace(scheme, impostor_pct=key.impostor_pct, tries=key.tries)
    if isinstance(scheme, FirstLattice):
        return replace(scheme, impostor_pct=key.impostor_pct)
    assert isinstance(scheme, Iomba)
    assessment = None
    if scheme.assessment:
        way = _AssessedPath(
            denoiser=settings.method("denoiser"),
            link=transport.link() if key.assess_link else None,
            rng=stream(settings.seed, "assessment"),
        )
        assessment = Assessment(key.assess_noise, key.assess_snr_db, way, settings.method("detector"))
    return Iomba(key.feature, key.alpha, key.beta, key.max_correlation, assessment=assessment, window_s=key.window_s)


@dataclass(frozen=True, eq=False)
class _AssessedPath:
    """What NA-IOMBA's synthetic ECG passes: the denoiser, and if asked for a simulated body before it."""

    denoiser: Denoiser
    link: Link | None
    rng: np.random.Generator

    def __call__(self, ecg: Ecg) -> Ecg:
        if self.link:
            delivery = self.link.carry(ecg.samples, SimulatedBody(self.link.body, self.rng))
            ecg = ecg.with_samples(delivery.samples)
        return denoise_each(self.denoiser, [ecg])[0]
