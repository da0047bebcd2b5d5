"""The receiver's back half: from each burst's waveform to samples, and how well the link did."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import NamedTuple, Self

import numpy as np

from ..waveform import Array, Waveform, energy
from .burst import Layout
from .modems import Modem, range_mask
from .modems.chips import full_scale
from .quality import Quality, fit_filter
from .synchronize import Lock, synchronize

_BATCH_SAMPLES = 144_000  # sixteen probes of 10 s. More would not stay in the CPU's cache


@dataclass(frozen=True, eq=False)
class Sent:
    """All that is needed of a burst to demodulate it and to score the link. No model of a body is."""

    place: slice  # of its samples in the recording
    layout: Layout
    symbols: Array
    volts_per_symbol: float  # at the carrier
    margin_db: float  # under the current limits, were the body a short circuit
    airtime_s: float
    current_ma: float  # rms while it is on, or NaN where no one knows
    energy_j: float  # that the source gave, likewise


class Arrival(NamedTuple):
    sent: Sent
    received: Waveform
    modem: Modem | None = None  # on a secured link, the receiver's own, with whatever key it has


@dataclass(frozen=True, eq=False)
class Delivery:
    """What arrived of a recording, and how the link did."""

    samples: Array  # NaN where nothing arrived
    quality: Quality
    margin_db: float
    airtime_s: float
    current_ma: float = math.nan  # rms over the airtime
    energy_j: float = math.nan


def combined(parts: Sequence[Delivery], samples: Array | None = None) -> Delivery:
    """How the link did over all of `parts`."""
    airtime_s = sum(part.airtime_s for part in parts)
    squared_current = sum(part.current_ma**2 * part.airtime_s for part in parts if part.airtime_s)
    return Delivery(
        samples=np.empty(0) if samples is None else samples,
        quality=sum((part.quality for part in parts), Quality()),
        margin_db=min((part.margin_db for part in parts), default=math.inf),
        airtime_s=airtime_s,
        current_ma=math.sqrt(squared_current / airtime_s) if airtime_s else math.nan,
        energy_j=sum(part.energy_j for part in parts),
    )


def deliver(count: int, arrivals: Iterable[Arrival], *, tracking: bool) -> Delivery:
    """Put a recording of `count` samples together from its bursts. With `tracking`, follow a gain that changes."""
    return deliver_each([count], [arrivals], tracking=tracking)[0]


def deliver_each(counts: Sequence[int], arrivals: Iterable[Iterable[Arrival]], *, tracking: bool) -> list[Delivery]:
    """Likewise for several recordings, which is faster than one at a time."""
    samples = [np.full(count, np.nan, np.float32) for count in counts]
    parts: list[list[Delivery]] = [[] for _ in counts]
    addressed = ((index, arrival) for index, bursts in enumerate(arrivals) for arrival in bursts)
    for form, alike in groupby(addressed, lambda pair: _Form.of(pair[1])):
        while batch := list(islice(alike, max(1, _BATCH_SAMPLES // max(1, form.samples)))):
            layout = batch[0][1].sent.layout
            locks = synchronize([arrival.received for _, arrival in batch], layout, tracking=tracking)
            for (index, (sent, _, modem)), lock in zip(batch, locks, strict=True):
                frames, quality = _demodulate(sent, lock, modem or sent.layout.modem)
                own = samples[index][sent.place]
                own[:] = frames.ravel()[: len(own)]
                parts[index].append(
                    Delivery(own, quality, sent.margin_db, sent.airtime_s, sent.current_ma, sent.energy_j)
                )
    return list(map(combined, parts, samples))


class _Form(NamedTuple):
    """What bursts must share to be synchronized together."""

    modem: Modem
    frames: int
    samples: int
    sample_rate_hz: float
    carrier_hz: float

    @classmethod
    def of(cls, arrival: Arrival) -> Self:
        layout, received = arrival.sent.layout, arrival.received
        return cls(layout.modem, layout.frames, len(received.samples), received.sample_rate_hz, received.carrier_hz)


def _demodulate(sent: Sent, lock: Lock | None, modem: Modem) -> tuple[Array, Quality]:
    """The frames come from the layout and the lock alone. What was sent serves only to score them."""
    layout = sent.layout
    meant = layout.payload(sent.symbols)
    bits = modem.bits(meant)
    if lock is None:
        nothing = np.full((layout.frames, modem.frame_samples), np.nan)
        guessed = Quality(frames=layout.frames, lost_frames=layout.frames, bits=bits.size, bit_errors=bits.size / 2)
        return nothing, guessed

    payload = layout.payload(lock.symbols)
    code = lock.range_code ^ range_mask(modem)
    frames = modem.decode(payload, code) * full_scale(code)
    at_carrier, noise_power = fit_filter(sent.symbols, lock.symbols)
    return frames, Quality(
        frames=layout.frames,
        lost_frames=int(np.isnan(frames[:, 0]).sum()),
        bits=bits.size,
        bit_errors=int(np.count_nonzero(modem.bits(payload) != bits)),
        locked_bursts=1,
        error_power=energy(payload - meant) / (energy(meant) or math.inf),
        noise_power=noise_power,
        gain=abs(lock.gain * at_carrier) / sent.volts_per_symbol,
    )
