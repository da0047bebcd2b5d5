"""The way from the wrist to a gallery: the settings' body, or a bench."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ....channel.link.impairments import Contact
from ....pipeline.ecg import Ecg, Recording
from ...experiment.settings import SENDING, Settings
from ...experiment.sweeps import Source
from ...point.transport import Transport, send
from ...transport import choose_backend
from ...transport.backend import Backend
from .files import AnyGallery
from .receivers import contradictions, settings_over

if TYPE_CHECKING:
    from ...transport.devices import BenchSource

log = logging.getLogger("galvanic")
_USED = (*SENDING, "receiver.tracking", "data.base_url")
# A stream is one endless touch, so touch.duration_s has nothing to cut.
_USED_BY_STREAMS = (*(key for key in _USED if key != "touch"), *(f"touch.{name}" for name in Contact.model_fields))


@dataclass(frozen=True, eq=False)
class Route:
    settings: Settings
    backend: Backend
    contradiction: str  # between the settings' receiver and the gallery's

    @contextmanager
    def opened(self) -> Iterator[Transport]:
        inputs = self.backend.surroundings(self.settings)
        with self.backend.connected(None, [self.settings]):
            transport = self.backend.open_transport(self.settings, inputs)
            for sentence in transport.assumed:
                log.warning("%s", sentence)
            yield transport

    def send(self, ecg: Ecg) -> Ecg:
        """What arrives of one touch, as of a run's probe."""
        touch = ecg.between(0, max(self.settings.touch.duration_s or ecg.duration_s, 1 / ecg.sample_rate_hz))
        with self.opened() as transport:
            (reception,) = send([Recording(touch, "", "probe")], transport)
        log.info("it was sent through the body, at a link SNR of %.0f dB", reception.delivery.quality.snr_db)
        return reception.received


def route_for(
    gallery: AnyGallery,
    settings: Source,
    changes: Mapping[str, Any] | None,
    bench: "BenchSource | None",
    person_confirmed: bool,
    *,
    is_stream: bool = False,
) -> Route | None:
    """None if nothing asks for the body. A warning names each setting that is not used."""
    if not (settings or changes) and bench is None:
        return None
    changes = dict(changes or {})
    of_bench = {}
    if bench is not None:
        from ...transport.devices import load_bench  # here, so that a simulation does not wait for the instruments

        bench = load_bench(bench)
        of_bench = {"front_end.source_ohm": bench.source_ohm}
    backend = choose_backend(bench, person_confirmed=person_confirmed)
    choices = {key: value for key, value in gallery.choices.items() if key != "seed"}  # which here seeds the link
    point = settings_over(choices, settings, changes | of_bench, uses=_USED_BY_STREAMS if is_stream else _USED)
    if of_bench and not point.body.is_personal:
        for sentence in backend.experiment(settings, changes).overruled:
            log.warning("%s", sentence)
    return Route(point, backend, contradictions(point, choices))
