"""A burst that is played by hand: export it for a generator, and demodulate the scope's capture of it."""

import contextlib
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...channel import Delivery, Link, to_baseband, to_passband
from ...channel.link.burst import SAMPLES_PER_SYMBOL, frames_within
from ...channel.link.delivery import Arrival, deliver
from ...channel.link.link import occupied_band
from ...instruments import DoesNotFitError, fit_bursts
from ...instruments.planning import fit_bursts_within, playing_rate_hz
from ...instruments.safety.interlock import check_confirmed, check_current
from ...pipeline.ecg import Ecg
from ...pipeline.storage import load_arrays, save_arrays
from ..experiment.settings import LinkChoice, Settings
from ..experiment.sweeps import Source, one_point
from ..files import ReadOptions, read_capture
from ..plugins.loading import Plugins, using_plugins
from ..point.converter import converted
from ..point.measurements import measured_responses
from ..point.transmitter import build_link, build_modem
from ..transport.captures import stored_settings
from ..transport.devices import BenchSource, load_bench
from ..transport.drive import check_burst
from ..transport.stored import as_pairs, sent_from, sent_metadata, unmeasured
from .bench import CHANNEL_SETTINGS, PathLike, write_series

log = logging.getLogger("galvanic")
_MOST_EXPORTED_POINTS = 16_000_000
_WIDEST_UNFILTERED = 0.3  # of the sample rate, for a generator whose clock is set to suit the burst
_HIGHEST_HZ = 50e6


def export_burst(
    ecg: Ecg,
    bench: BenchSource,
    out: PathLike,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    sample_rate_hz: float | None = None,
    max_samples: int | None = None,
    person_confirmed: bool = False,
    plugins: Plugins = None,
) -> Path:
    """Write `ecg` as one burst of open-circuit volts, to be played by hand, after the bench's current check.

    `sample_rate_hz` and `max_samples` are the generator's. If the burst does not fit them, the error names a carrier
    and a symbol rate that would. Returns the file that is written beside it, which `demodulate_capture` needs.
    """
    sent = Path(out).with_suffix(".sent")
    if Path(out).suffix.lower() == ".sent":
        raise ValueError(f"{out} is the name of the file that goes beside the burst. End --out in .csv.")
    file = load_bench(bench)
    check_confirmed(file, person_confirmed)
    with using_plugins(plugins):
        uses = [*CHANNEL_SETTINGS, "link", "measured", "wearable", "options"]
        point = one_point(settings, {**(changes or {}), "front_end.source_ohm": file.source_ohm}, uses=uses)
    if ecg.gaps.any() or not len(ecg.samples):
        raise ValueError("that stretch of ECG is empty or has gaps, and one burst cannot carry those. Choose another.")
    if point.link.security != "none":
        raise ValueError("a burst that is played by hand has no challenge to answer. Set link.security to none.")
    ecg = converted(ecg.with_samples(ecg.samples - ecg.samples.mean()), point.wearable)
    samples = ecg.samples
    link = _single_burst_link(point, len(samples))
    rate_hz = _fitting_rate_hz(link, ecg, sample_rate_hz, max_samples)
    (burst,) = link.bursts(samples)
    check_burst(file, file.vpp_range, point, burst.waveform)
    volts = to_passband(burst.waveform, rate_hz)
    check_current(file, volts)
    metadata = {
        "settings": point.model_dump(mode="json"),
        "sample_rate_hz": ecg.sample_rate_hz,
        "gain": file.preamplifier_gain,
        "sent": sent_metadata(unmeasured(burst)),
    }
    save_arrays(sent, "burst", {"samples": samples, "symbols": as_pairs(burst.symbols)}, metadata)
    write_series(Path(out), "volts", volts.samples, rate_hz)
    log.info(
        "play it once at %g Sa/s into a high-impedance load setting, reaching %.3f V peak. No interlock protects you",
        *(rate_hz, np.abs(volts.samples).max()),
    )
    return sent


def demodulate_capture(
    capture: PathLike, sent: PathLike, options: ReadOptions | None = None, *, plugins: Plugins = None
) -> tuple[Ecg, Delivery]:
    """The ECG in a scope's export of a burst that `export_burst` wrote, and how the link did."""
    arrays, metadata = load_arrays(Path(sent), "burst")
    link = LinkChoice.model_validate(metadata["settings"]["link"])
    with using_plugins(plugins):
        if "sent" in metadata:
            burst = sent_from(arrays["symbols"], metadata["sent"], build_modem(stored_settings(metadata)))
        else:  # version 1 leaves it to the model that made it
            samples = arrays["samples"]
            (modelled,) = _single_burst_link(stored_settings(metadata), len(samples)).bursts(samples)
            burst = unmeasured(modelled)

    volts = read_capture(Path(capture), options or ReadOptions())
    highest_hz = occupied_band(link.carrier_hz, link.symbol_rate_hz).high_hz
    if volts.sample_rate_hz < 2.1 * highest_hz:
        raise ValueError(
            f"{capture} has {volts.sample_rate_hz:g} Sa/s, too few for the carrier. "
            f"Capture at {4 * highest_hz:g} or more."
        )
    if not 0.95 * burst.airtime_s <= volts.duration_s <= 100 * burst.airtime_s:
        raise ValueError(
            f"{capture} lasts {volts.duration_s:.3g} s, and the burst {burst.airtime_s:.3g} s. "
            "Capture a little more than that."
        )
    at_pads = volts.with_samples(volts.samples / metadata["gain"])
    received = to_baseband(at_pads, link.carrier_hz, SAMPLES_PER_SYMBOL * link.symbol_rate_hz)
    delivery = deliver(len(arrays["samples"]), [Arrival(burst, received)], tracking=metadata["version"] > 1)
    if not delivery.quality.locked_bursts:
        raise RuntimeError(
            f"no whole burst was found in {capture}. Check its channel (--lead), and that it holds the start."
        )
    return Ecg(delivery.samples, metadata["sample_rate_hz"]), delivery


def _single_burst_link(settings: Settings, count: int) -> Link:
    link = build_link(settings, measured_responses(settings))
    while frames_within(link.modem, link.burst_symbols) * link.modem.frame_samples < count:
        link = replace(link, burst_symbols=2 * link.burst_symbols)
    return link


def _fitting_rate_hz(link: Link, ecg: Ecg, sample_rate_hz: float | None, max_samples: int | None) -> float:
    """The rate at which the ECG's one burst is written. Unless it is given, it is as high as the length allows."""

    def rate_hz(carrier_hz: float, symbol_rate_hz: float, share: float = _WIDEST_UNFILTERED) -> float:
        return playing_rate_hz(carrier_hz, SAMPLES_PER_SYMBOL * symbol_rate_hz, share)

    most = _MOST_EXPORTED_POINTS if max_samples is None else min(max_samples, _MOST_EXPORTED_POINTS)

    def symbols(frames: int) -> int:
        if sample_rate_hz is not None:
            return fit_bursts(link, sample_rate_hz, most, frames)
        return fit_bursts_within(link, _HIGHEST_HZ, lambda *band: most / rate_hz(*band), frames)

    try:
        symbols(math.ceil(len(ecg.samples) / link.modem.frame_samples))
    except DoesNotFitError as error:
        held = 0
        with contextlib.suppress(DoesNotFitError):
            held = frames_within(link.modem, symbols(1)) * link.modem.frame_samples
        shorter = f" As the link is, {math.floor(100 * held / ecg.sample_rate_hz) / 100:g} s of ECG would fit."
        shorter = shorter if held else "" if error.fitting else " Or send fewer seconds."
        raise ValueError(f"{ecg.duration_s:.3g} s of ECG do not fit one burst: {error}{shorter}") from None
    (burst,) = link.bursts(ecg.samples)
    usual_hz = rate_hz(link.carrier_hz, link.symbol_rate_hz, 0.1)
    step_hz = burst.waveform.sample_rate_hz
    return sample_rate_hz or min(usual_hz, most // len(burst.waveform.samples) * step_hz)
