"""The contract that every shipped device passes, for a user to run on their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...channel import MODEMS, Channel, Link, Quality, limit_ma
from ...channel.limits import TOTAL_LIMIT_MA
from ...channel.link.burst import frames_within
from ...channel.response import hertz
from ..bench import Bench
from ..bench_file import BenchFile
from ..device import Device
from ..errors import InstrumentError, OutputUnconfirmedError, UnsafeError
from ..opening import DEVICES, Factories
from ..planning import DoesNotFitError
from .check import Finding, check_tone

_SHARE_OF_LIMIT, _CREST_FACTOR = 0.2, 3.5
_LOWER, _SAME_GAIN_DB = 0.25, 0.5
_QUIET = 0.1  # of a burst's rms


def check_device(
    bench: BenchFile | Device, *, devices: Factories = DEVICES, record: Callable[[str], None] | None = None
) -> list[Finding]:
    """Send a few bursts through a phantom or an attenuator, and give a finding for each promise of the protocol.

    Nothing here can show that `off` really switches off, or that the output has its stated volts: use a meter.
    """
    file = BenchFile.of(bench)
    if file.connected == "person":
        raise UnsafeError("a device is tried out on a phantom or an attenuator, not on a person.", "Nothing was sent.")
    findings: list[Finding] = []
    try:
        with Bench(file, devices=devices, record=record) as opened:
            findings.extend(_clauses(opened))
    except (InstrumentError, OutputUnconfirmedError, UnsafeError) as error:
        findings.append(Finding("off" if isinstance(error, OutputUnconfirmedError) else "device", False, str(error)))
    return findings


def _clauses(bench: Bench) -> Iterator[Finding]:
    yield Finding("opens", True, f"{' and '.join(bench.identities.values())}, up to {hertz(bench.highest_hz)}")
    link, rng = _test_link(bench), np.random.default_rng(0)

    def sent(link: Link, frames: int = 1) -> Quality:
        return link.carry(rng.normal(size=frames * link.modem.frame_samples), bench).quality

    first = sent(link)
    where = f"QPSK at {hertz(link.carrier_hz)}, gain {first.gain_db:.1f} dB"
    yield _arrival("plays", first, where, "Check the cables, and that the input runs at sample_rate_hz.")
    if not _is_intact(first):
        return
    failures = bench.failed_tries  # the first burst may take some, while the delay is learnt
    yield _arrival("fresh", sent(link), "a second, different burst", "It may return an earlier record.")
    frames = frames_within(link.modem, link.burst_symbols)
    remedy = "Check max_samples, and that the output's and the input's clocks agree."
    yield _arrival("memory", sent(link, frames), f"the longest burst, of {link.burst_symbols} symbols", remedy)

    change_db = sent(replace(link, voltage_v=_LOWER * (link.voltage_v or 0))).gain_db - first.gain_db
    is_linear = abs(change_db) <= _SAME_GAIN_DB
    remedy = ". It may rescale each waveform, or misreport an input range." * (not is_linear)
    yield Finding("linear", is_linear, f"the gain changes by {change_db:+.2f} dB at a quarter of the level{remedy}")

    burst_v = _LOWER * (link.voltage_v or 0) * 10 ** (first.gain_db / 20)
    quiet = bench.listen(min(0.005, 0.5 * link.burst_symbols / link.symbol_rate_hz), link.band.high_hz)
    spectrum = np.abs(np.fft.rfft(quiet.samples) / len(quiet.samples)) ** 2
    frequency_hz = np.fft.rfftfreq(len(quiet.samples), 1 / quiet.sample_rate_hz)
    quiet_v = np.sqrt(2 * spectrum[(frequency_hz >= link.band.low_hz) & (frequency_hz <= link.band.high_hz)].sum())
    is_quiet = bool(quiet_v < max(_QUIET * burst_v, 2 * burst_v / _LOWER / 10 ** (first.snr_db / 20)))
    remedy = ". Its output may go on playing." * (not is_quiet)
    yield Finding("stops", is_quiet, f"{1e6 * quiet_v:.3g} uV in the band after a burst of {1e6 * burst_v:.3g}{remedy}")

    yield from (finding for finding in check_tone(bench) if finding.subject == "current")
    failures = bench.failed_tries - failures
    yield Finding("steady", failures <= 2, f"{failures} tries had to be repeated after the first burst")


def _test_link(bench: Bench) -> Link:
    """The default carrier and symbol rate, or the nearest that fit, at a level that is well within every limit."""
    wire = Channel(model="ideal").response(np.geomspace(10, 1e8, 8))
    link = Link(wire, MODEMS["qpsk"])
    try:
        bench.burst_symbols(link)
    except DoesNotFitError as error:
        if not error.fitting:
            raise
        link = replace(link, carrier_hz=error.fitting[0], symbol_rate_hz=error.fitting[1])
    allowed_ma = float(limit_ma(link.band.low_hz)) * min(bench.file.current_limit_ma / TOTAL_LIMIT_MA, 1)
    volts = min(_SHARE_OF_LIMIT * allowed_ma / 1e3 * bench.file.source_ohm, bench.vpp_range[1] / 2 / _CREST_FACTOR)
    return replace(link, voltage_v=volts, burst_symbols=bench.burst_symbols(link))


def _is_intact(quality: Quality) -> bool:
    return bool(quality.locked_bursts and not quality.bit_errors and not quality.lost_frames)


def _arrival(subject: str, quality: Quality, what: str, remedy: str) -> Finding:
    if _is_intact(quality):
        return Finding(subject, True, f"{what}: no bit errors, SNR {quality.snr_db:.0f} dB")
    return Finding(subject, False, f"{what}: {quality.lost_frames} of {quality.frames} frames were lost. {remedy}")
