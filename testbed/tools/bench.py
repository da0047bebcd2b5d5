"""What a bench does besides runs: emulate one, measure a channel, record ECG, and play a burst by hand."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...channel import Channel, Delivery, Link, Response, Waveform, to_baseband, to_passband, to_touchstone
from ...channel.link.burst import SAMPLES_PER_SYMBOL, frames_within
from ...channel.link.delivery import Arrival, deliver
from ...channel.link.link import occupied_band
from ...channel.waveform import Band
from ...instruments import BenchFile, EmulatedBench, open_bench
from ...instruments.bench import playing_rate_hz
from ...instruments.drivers import ecg_board
from ...instruments.measure.measure import measure_by_sounding, measure_with_vna
from ...instruments.measure.prompts import Ask, Attendant
from ...instruments.safety.interlock import check_confirmed, check_current
from ...instruments.sound.card import USABLE_SHARE
from ...instruments.sound.loop_back import calibrated
from ...pipeline.data.synthesis import synthetic_cohort
from ...pipeline.ecg import Array, Ecg
from ...pipeline.storage import load_arrays, save_arrays, write_atomically
from ..experiment.documents import settings_text
from ..experiment.settings import LinkChoice, Settings
from ..experiment.sweeps import Source, one_point
from ..files import ReadOptions, read_capture
from ..point.converter import converted
from ..point.measurements import measured_responses
from ..point.transmitter import build_link, build_modem
from ..transport import wait_for_enter
from ..transport.bench import load_bench
from ..transport.captures import stored_settings
from ..transport.drive import check_burst
from ..transport.stored import as_pairs, sent_from, sent_metadata, unmeasured

log = logging.getLogger("galvanic")
PathLike = str | os.PathLike[str]
_CHANNEL = ("seed", "body", "electrodes", "front_end", "link.model")
_LONGEST_LISTENING_S = 30.0
_MOST_EXPORTED_POINTS = 16_000_000
_HIGH_OHM, _LARGER_SOURCE_OHM = 1200.0, 380.0
_COUNTS_PER_MV, _MIDDLE_COUNT = 200, 512  # of the emulated ECG board's ten-bit converter


def emulate_bench(
    settings: Source = None, changes: Mapping[str, Any] | None = None, **instruments: Any
) -> EmulatedBench:
    """An emulated bench with the settings' body on it and a synthetic person on its ECG board, for a `with` block."""
    point = one_point(settings, changes, uses=[*_CHANNEL, "link.carrier_hz"])
    ecg = synthetic_cohort(1, point.seed)[0].ecg
    counts = np.rint(_MIDDLE_COUNT + _COUNTS_PER_MV * ecg.samples)
    return EmulatedBench(_wired(point), ecg=counts, ecg_rate_hz=ecg.sample_rate_hz, seed=point.seed, **instruments)


def _wired(settings: Settings) -> Channel:
    """A body of high impedance takes a high voltage, which needs a larger series resistor to pass the interlock."""
    channel = settings.channel()
    driven_ohm = abs(1 / channel.response([settings.link.carrier_hz]).drive_admittance_s[0])
    if driven_ohm < _HIGH_OHM or "source_ohm" in settings.front_end.model_fields_set:
        return channel
    return channel.changed({"front_end.source_ohm": _LARGER_SOURCE_OHM})


def measure_channel(
    bench: PathLike | BenchFile,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    method: Literal["auto", "vna", "sounding"] = "auto",
    low_hz: float | None = None,
    high_hz: float | None = None,
    swap: bool = True,
    person_confirmed: bool = False,
    ask: Ask = wait_for_enter,
) -> Response:
    """Measure the channel with the bench's VNA, or without one by sounding. `out` gets a Touchstone file.

    With `swap`, you are asked to swap the two pairs' leads, so that the receiving pair is measured too. The result's
    `assumptions` name what was not measured. The settings' body matters only to a sounding without current sensing.
    """
    file, channel = load_bench(bench), one_point(settings, changes, uses=_CHANNEL).channel()
    if method not in ("auto", "vna", "sounding"):
        raise ValueError(f"{method!r} is no way to measure a channel. Choose auto, vna or sounding.")
    with_vna = method == "vna" or (method == "auto" and file.vna is not None and file.connected != "person")
    usual = Band(50e3 if with_vna else 10e3, 1e6)
    if file.sound_card and not with_vna:
        usual = Band(1e3, USABLE_SHARE * file.sound_card.sample_rate_hz)
    band = Band(usual.low_hz if low_hz is None else low_hz, usual.high_hz if high_hz is None else high_hz)
    if not 1e3 <= band.low_hz < band.high_hz <= 6e6:
        raise ValueError("a channel is measured between 1 kHz and 6 MHz, from low to high. Choose a band in there.")

    attendant = Attendant(file, ask)
    if with_vna:
        front_end = channel.front_end.changed({"source_ohm": file.source_ohm})
        measurement = measure_with_vna(file, band, front_end, attendant, swap)
    else:
        with open_bench(file, person_confirmed=person_confirmed) as connected:
            measurement = measure_by_sounding(connected, band, channel, attendant, swap)
    for doubt in measurement.doubts:
        log.warning("%s", doubt)
    if out:
        origin = f"Measured by galvanic with {measurement.instruments}{' (emulated)' * bool(file.emulator)}"
        write_atomically(Path(out), to_touchstone(measurement.response, "\n".join([origin, *measurement.doubts])))
    return measurement.response


def calibrate_card(
    bench: PathLike | BenchFile,
    out: PathLike | None = None,
    *,
    person_confirmed: bool = False,
    ask: Ask = wait_for_enter,
) -> BenchFile:
    """Measure a sound card through a cable, and give the bench file that takes its response out. `out` gets that."""
    file = calibrated(load_bench(bench), ask, person_confirmed)
    if out:
        write_atomically(Path(out), settings_text(file.model_dump(exclude_unset=True)))
    return file


def record_interference(
    bench: PathLike | BenchFile,
    seconds: float = 0.1,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
) -> Waveform:
    """The volts at the receiving pads while nothing is played, over the settings' band. `out` gets a CSV file."""
    if not 0.001 <= seconds <= _LONGEST_LISTENING_S:
        raise ValueError(f"a bench listens for 0.001 to {_LONGEST_LISTENING_S:g} s, not {seconds:g}. Choose in there.")
    link = one_point(settings, changes, uses=["link.carrier_hz", "link.symbol_rate_hz"]).link
    with open_bench(load_bench(bench)) as connected:
        volts = connected.listen(seconds, occupied_band(link.carrier_hz, link.symbol_rate_hz).high_hz)
    if out:
        write_series(Path(out), "volts", volts.samples, volts.sample_rate_hz)
    return volts


def record_ecg(bench: PathLike | BenchFile, seconds: float, out: PathLike | None = None) -> Ecg:
    """Record from the bench's serial ECG board, in the board's own unit. `out` gets a CSV file."""
    ecg = Ecg(*ecg_board.record_ecg(load_bench(bench), seconds))
    if out:
        write_series(Path(out), "ecg", ecg.samples, ecg.sample_rate_hz)
    return ecg


def export_burst(
    ecg: Ecg,
    bench: PathLike | BenchFile,
    out: PathLike,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    person_confirmed: bool = False,
) -> Path:
    """Write `ecg` as one burst of open-circuit volts, to be played by hand, after the bench's current check.

    Returns the file that is written beside it, which `demodulate_capture` needs.
    """
    sent = Path(out).with_suffix(".sent")
    if Path(out).suffix.lower() == ".sent":
        raise ValueError(f"{out} is the name of the file that goes beside the burst. End --out in .csv.")
    file = load_bench(bench)
    check_confirmed(file, person_confirmed)
    point = one_point(
        settings,
        {**(changes or {}), "front_end.source_ohm": file.source_ohm},
        uses=[*_CHANNEL, "link", "measured", "wearable", "options"],
    )
    if ecg.gaps.any() or not len(ecg.samples):
        raise ValueError("that stretch of ECG is empty or has gaps, and one burst cannot carry those. Choose another.")
    if point.link.security != "none":
        raise ValueError("a burst that is played by hand has no challenge to answer. Set link.security to none.")
    ecg = converted(ecg.with_samples(ecg.samples - ecg.samples.mean()), point.wearable)
    samples = ecg.samples
    (burst,) = _single_burst_link(point, len(samples)).bursts(samples)
    rate_hz = playing_rate_hz(point.link.carrier_hz, burst.waveform.sample_rate_hz)
    if burst.waveform.duration_s * rate_hz > _MOST_EXPORTED_POINTS:
        raise ValueError("that burst takes over 16 million points. Send fewer seconds, or raise link.symbol_rate_hz.")
    check_burst(file, point, burst.waveform)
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


def demodulate_capture(capture: PathLike, sent: PathLike, options: ReadOptions | None = None) -> tuple[Ecg, Delivery]:
    """The ECG in a scope's export of a burst that `export_burst` wrote, and how the link did."""
    arrays, metadata = load_arrays(Path(sent), "burst")
    link = LinkChoice.model_validate(metadata["settings"]["link"])
    if "sent" in metadata:
        burst = sent_from(arrays["symbols"], metadata["sent"], build_modem(stored_settings(metadata)))
    else:  # version 1 leaves it to the model that made it
        (modelled,) = _single_burst_link(stored_settings(metadata), len(arrays["samples"])).bursts(arrays["samples"])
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


def write_series(path: Path, name: str, samples: Array, rate_hz: float) -> None:
    lines = (f"{index / rate_hz:.10g},{value:.6g}\n" for index, value in enumerate(samples.tolist()))
    write_atomically(path, f"time_s,{name}\n{''.join(lines)}")


def _single_burst_link(settings: Settings, count: int) -> Link:
    link = build_link(settings, measured_responses(settings))
    while frames_within(link.modem, link.burst_symbols) * link.modem.frame_samples < count:
        link = replace(link, burst_symbols=2 * link.burst_symbols)
    return link
