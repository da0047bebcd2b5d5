"""A stream through a body, a burst for each second."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy

from ....channel import Link, Medium, SimulatedBody, Waveform
from ....channel.link.delivery import Arrival, deliver
from ....channel.link.impairments import Fading
from ....instruments import BenchFile, open_bench
from ....pipeline.ecg import Array, Ecg, Recording
from ...experiment.seeds import stream
from ...experiment.settings import Settings
from ...point.conditions import Conditions
from ...point.inputs import Loader
from ...point.transmitter import build_link
from ...transport.captures import UNMEASURED_CURRENT
from ...transport.drive import check_burst, driven_into

log = logging.getLogger("galvanic")
_DC_HZ = 0.05  # the wearable's high-pass, which unlike a run's cannot know the mean of what is to come
_NOISE_S = 60  # artifacts are drawn this much at a time


@contextlib.contextmanager
def _medium(settings: Settings, link: Link, bench: BenchFile | None, confirmed: bool) -> Iterator[tuple[Link, Medium]]:
    if bench is None:
        yield link, SimulatedBody(link.body, stream(settings.seed, "link"))
        return
    with open_bench(bench, person_confirmed=confirmed) as opened:
        link = replace(link, burst_symbols=opened.burst_symbols(link))
        if opened.senses_current:
            link = driven_into(link, *opened.drive_admittance_s(link.band))
        else:
            log.warning("%s", UNMEASURED_CURRENT)

        def checked(volts: Waveform) -> Waveform:
            check_burst(bench, settings, volts)
            return opened(volts)

        yield link, checked


def through_body(
    seconds: Iterable[Ecg], settings: Settings, bench: BenchFile | None, person_confirmed: bool
) -> Iterator[Ecg]:
    """With the artifacts, the contact and the interference of the settings. The whole stream is one touch."""
    inputs = Loader().surroundings(settings)
    conditions = Conditions.of(settings, inputs)
    interference_rng = stream(settings.seed, "interference")
    with _medium(settings, build_link(settings, inputs.measured), bench, person_confirmed) as (link, medium):
        sent = 0
        for second in _with_artifacts(_without_dc(seconds), conditions):
            touch = conditions.fading(Recording(second, "", "live"))
            fading = _later(touch, sent) if touch else None
            arrivals = []
            for place in link.places(second.samples):
                burst = link.burst(second.samples, place, fading)
                received = medium(burst.waveform)
                if conditions.interference:
                    received = conditions.interference.added_to(received, interference_rng)
                arrivals.append(Arrival(burst, received))
            sent += len(second.samples)
            yield second.with_samples(deliver(len(second.samples), arrivals, tracking=link.tracking).samples)


def _later(fading: Fading, samples: int) -> Fading:
    return lambda places: fading(samples + places)


def _without_dc(seconds: Iterable[Ecg]) -> Iterator[Ecg]:
    state: Array | None = None
    for second in seconds:
        if second.gaps.all():
            yield second
            continue
        kept = np.exp(-2 * np.pi * _DC_HZ / second.sample_rate_hz)
        samples = second.bridged().astype(float)
        state = np.array([kept * samples.mean()]) if state is None else state
        level, state = scipy.signal.lfilter([1 - kept], [1, -kept], samples, zi=state)
        yield second.keeping_gaps(samples - level)


def _with_artifacts(seconds: Iterable[Ecg], conditions: Conditions) -> Iterator[Ecg]:
    """Their level follows the power of the ECG so far."""
    noise = np.empty(0, np.float32)
    energy, count = 0.0, 0
    for number, second in enumerate(seconds):
        if len(noise) < len(second.samples):
            noise = conditions.artifacts(round(_NOISE_S * second.sample_rate_hz), second.sample_rate_hz, str(number))
        known = second.samples[~second.gaps]
        energy += float(known @ known)
        count += len(known)
        now, noise = np.split(noise, [len(second.samples)])
        yield second.with_samples(second.samples + now * np.sqrt(energy / max(count, 1)))
