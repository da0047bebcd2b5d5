"""A stream through a body, a burst for each second."""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from ....channel.link.delivery import deliver
from ....pipeline.ecg import Array, Ecg, Recording
from ...point.conditions import Conditions
from ...point.converter import converted_stream
from ...point.transport import Touch
from ..gallery.sending import Route

_DC_HZ = 0.05  # the wearable's high-pass, which unlike a run's cannot know the mean of what is to come
_NOISE_S = 60  # artifacts are drawn this much at a time


def through_body(seconds: Iterable[Ecg], route: Route) -> Iterator[Ecg]:
    """With the artifacts, the contact and the interference of the settings. The whole stream is one touch."""
    settings = route.settings
    with route.opened() as transport:
        touch: Touch | None = None
        attempts = 0
        for second in converted_stream(_with_artifacts(_without_dc(seconds), transport.conditions), settings.wearable):
            if not (touch and touch.is_open):  # a lost challenge is sent again
                touch = Touch(transport, Recording(second, "", f"live{attempts or ''}"), secrets.token_bytes(16))
                attempts += 1
            delivery = deliver(len(second.samples), touch.transmit(second.samples), tracking=settings.receiver.tracking)
            yield second.with_samples(delivery.samples)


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
