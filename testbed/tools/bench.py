"""What a bench does besides runs: check it, measure a channel, listen, and record ECG."""

import datetime
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from ... import instruments
from ...channel import Response, Waveform, to_touchstone
from ...channel.link.link import occupied_band
from ...channel.waveform import Band
from ...instruments import BenchFile, Finding
from ...instruments.drivers import ecg_board
from ...instruments.measure.loop_back import calibrated
from ...instruments.measure.measure import Measurement, measure_by_sounding, measure_with_vna
from ...instruments.measure.prompts import Ask, Operator
from ...pipeline.ecg import Array, Ecg
from ...pipeline.storage import write_atomically
from ..experiment.documents import settings_text
from ..experiment.sweeps import Source, one_point
from ..plugins.loading import Plugins, using_plugins
from ..transport import wait_for_enter
from ..transport.devices import BenchSource, known_devices, load_bench, open_bench

log = logging.getLogger("galvanic")
PathLike = str | os.PathLike[str]
CHANNEL_SETTINGS = ("seed", "body", "electrodes", "front_end", "link.model")
_LONGEST_LISTENING_S = 30.0
_VNA_BAND = Band(50e3, 1e6)


def check_bench(
    bench: BenchSource,
    *,
    person_confirmed: bool = False,
    record: Callable[[str], None] | None = None,
    plugins: Plugins = None,
) -> list[Finding]:
    """Identify each instrument and send a small tone. `record` is told all that is said to the instruments."""
    with using_plugins(plugins):
        file, devices = load_bench(bench), known_devices()
        return instruments.check_bench(file, person_confirmed=person_confirmed, record=record, devices=devices)


def check_device(
    bench: BenchSource, *, record: Callable[[str], None] | None = None, plugins: Plugins = None
) -> list[Finding]:
    """Hold a device to the contract that the shipped ones pass, through a phantom or an attenuator."""
    with using_plugins(plugins):
        return instruments.check_device(load_bench(bench), record=record, devices=known_devices())


def measure_channel(
    bench: BenchSource,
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
    plugins: Plugins = None,
) -> Response:
    """Measure the channel with the bench's VNA, or without one by sounding. `out` gets a Touchstone file.

    With `swap`, you are asked to swap the two pairs' leads, so that the receiving pair is measured too. The result's
    `assumptions` name what was not measured. The settings' body matters only to a sounding without current sensing.
    """
    if method not in ("auto", "vna", "sounding"):
        raise ValueError(f"{method!r} is no way to measure a channel. Choose auto, vna or sounding.")

    def band(usual: Band) -> Band:
        chosen = Band(usual.low_hz if low_hz is None else low_hz, usual.high_hz if high_hz is None else high_hz)
        if not 1e3 <= chosen.low_hz < chosen.high_hz <= 6e6:
            raise ValueError("a channel is measured between 1 kHz and 6 MHz, from low to high. Choose a band in there.")
        return chosen

    with using_plugins(plugins):
        file, channel = load_bench(bench), one_point(settings, changes, uses=CHANNEL_SETTINGS).channel()
        operator = Operator(file, ask)
        if method == "vna" or (method == "auto" and file.vna is not None and file.connected != "person"):
            front_end = channel.front_end.changed({"source_ohm": file.source_ohm})
            measurement = measure_with_vna(file, band(_VNA_BAND), front_end, operator, swap)
        else:
            with open_bench(file, person_confirmed) as connected:
                measurement = measure_by_sounding(connected, band(connected.sounding_band), channel, operator, swap)
    for doubt in measurement.doubts:
        log.warning("%s", doubt)
    if out:
        write_measurement(Path(out), measurement, bool(file.emulator))
    return measurement.response


def write_measurement(path: Path, measurement: Measurement, is_emulated: bool) -> None:
    origin = f"Measured by galvanic with {measurement.instruments}{' (emulated)' * is_emulated}"
    write_atomically(path, to_touchstone(measurement.response, "\n".join([origin, *measurement.doubts])))


def calibrate_card(
    bench: BenchSource,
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
    bench: BenchSource,
    seconds: float = 0.1,
    settings: Source = None,
    changes: Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    plugins: Plugins = None,
) -> Waveform:
    """The volts at the receiving pads while nothing is played, over the settings' band. `out` gets a CSV file."""
    if not 0.001 <= seconds <= _LONGEST_LISTENING_S:
        raise ValueError(f"a bench listens for 0.001 to {_LONGEST_LISTENING_S:g} s, not {seconds:g}. Choose in there.")
    with using_plugins(plugins):
        link = one_point(settings, changes, uses=["link.carrier_hz", "link.symbol_rate_hz"]).link
        with open_bench(load_bench(bench)) as connected:
            volts = connected.listen(seconds, occupied_band(link.carrier_hz, link.symbol_rate_hz).high_hz)
    if out:
        write_series(Path(out), "volts", volts.samples, volts.sample_rate_hz)
    return volts


def record_ecg(bench: BenchSource, seconds: float, out: PathLike | None = None) -> Ecg:
    """Record from the bench's serial ECG board, in the board's own unit. `out` gets a CSV file with today's date."""
    ecg = Ecg(*ecg_board.record_ecg(load_bench(bench), seconds))
    if out:
        write_series(Path(out), "ecg", ecg.samples, ecg.sample_rate_hz, datetime.date.today())
    return ecg


def write_series(path: Path, name: str, samples: Array, rate_hz: float, date: datetime.date | None = None) -> None:
    """A date goes in a column of its own, since a line above the headings would trip other programs."""
    heading, day = (",date", f",{date}") if date else ("", "")
    lines = (f"{index / rate_hz:.10g},{value:.6g}{day}\n" for index, value in enumerate(samples.tolist()))
    write_atomically(path, f"time_s,{name}{heading}\n{''.join(lines)}")
