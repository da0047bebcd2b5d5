"""A device behind the interlock, as a medium: fit a burst to it, play that, and retry until the record is good."""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from ..channel import Link, Waveform, to_baseband, to_passband
from ..channel.link.burst import SAMPLES_PER_SYMBOL
from ..channel.response import hertz
from ..channel.waveform import Array, Band, resampled
from .bench_file import HIGHEST_VPP, LOWEST_VPP, BenchFile
from .capture.alignment import Aligner
from .capture.ranging import Ranging
from .device import WIDEST_BAND, Capabilities, Cost, Device, Input, Record
from .errors import TRIES, Fault, InstrumentError
from .measure.sounding import drive_admittance_s
from .opening import DEVICES, Factories, open_device
from .planning import band_top_hz, fit_bursts_within, playing_rate_hz
from .safety.interlock import RESTING_POINTS, Interlock

log = logging.getLogger("galvanic")
Records = dict[Input, Record]
_RECORDED_PER_CYCLE = 4
_MOST_RANGES, _DROPOUT_TRIES = 8, 6
_FASTEST_HZ = 1e9  # asking for it gives a device's highest rate
_FIRST_GUESS = 0.01  # of a body's gain
_QUIET_V = 1e-4  # a first guess at the peak of what arrives when nothing is played
_CREST_ALLOWANCE = 0.8  # near half the sample rate, the true peak of a test signal lies well above its samples


class Bench:
    """The bench file's device, for a `with` block. It is a `Medium`, and `capture` gives the record as it came.

    `file` may also be a bare device object, as `BenchFile.of` describes. `devices` holds the factories that a file's
    [device] can name. `record` is told all that is said to the instruments.
    """

    lowest_vpp, highest_vpp = LOWEST_VPP, HIGHEST_VPP  # between which test signals are played
    assumptions: tuple[str, ...] = ()

    def __init__(
        self,
        file: BenchFile | Device,
        *,
        person_confirmed: bool = False,
        record: Callable[[str], None] | None = None,
        devices: Factories = DEVICES,
    ) -> None:
        file = self.file = BenchFile.of(file)
        self._note, self.failed_tries = record or (lambda line: None), 0
        with contextlib.ExitStack() as stack:
            device = self._device = open_device(file, devices, record, stack)
            caps = self._caps = Capabilities.of(device)
            self._interlock = Interlock(device, caps, file, person_confirmed)
            stack.callback(self._interlock.close)
            self.highest_hz = caps.relative_bandwidth * self._set_rates(_FASTEST_HZ, _FASTEST_HZ)
            self._stack = stack.pop_all()
        self.identities = dict(caps.identities)
        self.assumptions = (*caps.assumptions, *filter(None, [file.undeclared]))
        self.is_emulated, self.senses_current = caps.is_emulated, file.current_sense is not None
        self.lowest_vpp, self.highest_vpp = self.vpp_range = self._interlock.vpp_range
        self.highest_vpp *= _CREST_ALLOWANCE if caps.relative_bandwidth > 0.2 else 1
        self._aligner = None if caps.triggered else Aligner(device, caps)
        self._rangings = self._new_rangings(_FIRST_GUESS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def __call__(self, sent: Waveform) -> Waveform:
        return to_baseband(self.capture(sent).volts(), sent.carrier_hz, sent.sample_rate_hz)

    def capture(self, sent: Waveform) -> Record:
        """Play the envelope `sent` on its carrier, and record the volts ahead of the preamplifier."""
        symbol_rate_hz = sent.sample_rate_hz / SAMPLES_PER_SYMBOL
        if (top_hz := band_top_hz(sent.carrier_hz, symbol_rate_hz)) > self.highest_hz:
            raise ValueError(
                f"{self._caps.label} plays up to {hertz(self.highest_hz)}, not {hertz(top_hz)}. Lower link.carrier_hz."
            )
        played_hz, recorded_hz = self._rates_hz(sent.carrier_hz, symbol_rate_hz)
        return self._unclipped(self.play(to_passband(sent, played_hz), recorded_hz))

    def play(self, volts: Waveform, recorded_hz: float) -> Record:
        """Play real open-circuit volts, within the current limits, until the record is whole.

        It is recorded at about `recorded_hz` or above, or else at the device's one rate. It is clipped only if it
        clips time and again on the widest range.
        """
        volts, guard = self._fitted(volts, recorded_hz), self._interlock.guard
        self._interlock.load(volts)

        def shot() -> Records:
            records = self._interlock.play(self._aligner.silence(volts) if self._aligner else (0, 0))
            if (ranging := self._rangings.get("current")) and self._caps.triggered:
                # A current that cannot be judged is not played again, unless it may have been a stream's click.
                guard.require_unclipped(records["current"].clipped and ranging.range_v == ranging.ranges_v[-1])
            return self._aligner.aligned(records, volts) if self._aligner else records

        failed_before = self.failed_tries
        records = self._acquired(shot, self._rangings, float(np.abs(volts.samples).max()))
        received = records["signal"].divided(self.file.preamplifier_gain)
        if self._aligner:
            details = {"tries": 1 + self.failed_tries - failed_before, **self._aligner.estimates}
            received = replace(received, settings={"sound_card" if self.file.sound_card else "device": details})
        if "current" not in records:
            return received
        guard.require_unclipped(records["current"].clipped)
        return replace(received, current=records["current"].divided(self.file.sensed_volts_per_ampere))

    def listen(self, duration_s: float, highest_hz: float) -> Waveform:
        """The volts ahead of the preamplifier while nothing is played, fast enough to hold that frequency."""
        recorded_hz = _RECORDED_PER_CYCLE * highest_hz
        if highest_hz > (most_hz := WIDEST_BAND * self.sample_rate_hz(highest_hz)):
            raise ValueError(
                f"{self._caps.label} records up to {hertz(most_hz)}, not {hertz(highest_hz)}. Lower link.carrier_hz."
            )
        self._interlock.switch_off()
        rangings, listen = self._new_rangings(1), self._caps.listen or self._play_silence
        rangings.pop("current", None)
        may_be_silent = "silence" not in self._caps.remedies  # a device that can be muted says what to do then
        record = self._acquired(lambda: {"signal": listen(duration_s)}, rangings, _QUIET_V, may_be_silent)["signal"]
        if not np.ptp(record.codes):
            log.warning("the input of %s gave one value throughout, as no real input does", self._caps.label)
        volts = self._unclipped(record).divided(self.file.preamplifier_gain).decimated(recorded_hz)
        return volts.with_samples(volts.samples[: round(duration_s * volts.sample_rate_hz)])

    def drive_admittance_s(self, band: Band, link: Link | None = None) -> tuple[Array, Array]:
        """Frequencies that cover the band, and the amperes that flow at each for one open-circuit volt.

        They are measured with a short burst of tones, which on a person starts at the level of `link`.
        `describe_sounding` says beforehand what will be played.
        """
        return drive_admittance_s(self, band, link)

    def longest_s(self, played_hz: float, recorded_hz: float) -> float:
        """The longest burst that the device holds, when it is asked for these sample rates."""
        rate_hz = self._set_rates(played_hz, recorded_hz)
        count = self._aligner.most_samples if self._aligner else self._device.max_samples - 2 * RESTING_POINTS
        return count / rate_hz

    def burst_symbols(self, link: Link) -> int:
        """The longest burst of this link that the device carries. A link that it cannot carry is refused."""
        return fit_bursts_within(link, self.highest_hz, lambda *band: self.longest_s(*self._rates_hz(*band)))

    def sample_rate_hz(self, highest_hz: float) -> float:
        """At which the device plays a signal that reaches this frequency."""
        return self._set_rates(highest_hz / self._caps.relative_bandwidth, _RECORDED_PER_CYCLE * highest_hz)

    @property
    def sounding_band(self) -> Band:
        """Over which a channel is measured, unless the user chooses otherwise."""
        return Band(10e3 if self.highest_hz >= 500e3 else 1e3, min(1e6, self.highest_hz))

    def cost(self, sent: Waveform) -> Cost:
        """A rough estimate for one capture on real instruments."""
        played_hz, _ = self._rates_hz(sent.carrier_hz, sent.sample_rate_hz / SAMPLES_PER_SYMBOL)
        if self._caps.estimate_cost:
            return self._caps.estimate_cost(sent.duration_s)
        points = (1 + self.senses_current) * round(sent.duration_s * played_hz)
        return Cost(2 * sent.duration_s + self._caps.delay_s, 4 * points)

    def _play_silence(self, duration_s: float) -> Record:
        """How a device listens that cannot record without playing. Records are joined where its memory is short."""
        rate_hz = self._device.sample_rate_hz
        count = math.ceil(duration_s * rate_hz)
        each = min(count, self._device.max_samples - 2 * RESTING_POINTS)
        self._interlock.load(Waveform(np.zeros(each), rate_hz), is_silence=True)
        records = [self._interlock.play()["signal"] for _ in range(math.ceil(count / each))]
        if len(records) > 1:
            log.warning(
                "%s holds %.3g s, so %d records are joined. That spreads a steady tone over about %.0f Hz",
                *(self._caps.label, each / rate_hz, len(records), rate_hz / each),
            )
        # The end of each is kept, since a device that delays its input may start a record with zeros.
        codes = np.concatenate([record.codes[-round(each * record.sample_rate_hz / rate_hz) :] for record in records])
        return replace(records[0], codes=codes, clipped=any(record.clipped for record in records))

    def _set_rates(self, played_hz: float, recorded_hz: float) -> float:
        """Ask for these rates, and give the one at which the device then plays."""
        self._caps.set_rates(played_hz, recorded_hz)
        return self._device.sample_rate_hz

    def _rates_hz(self, carrier_hz: float, symbol_rate_hz: float) -> tuple[float, float]:
        wanted_hz = playing_rate_hz(carrier_hz, SAMPLES_PER_SYMBOL * symbol_rate_hz, self._caps.relative_bandwidth)
        recorded_hz = _RECORDED_PER_CYCLE * (carrier_hz + symbol_rate_hz)
        return self._set_rates(wanted_hz, recorded_hz), recorded_hz

    def _fitted(self, volts: Waveform, recorded_hz: float) -> Waveform:
        """The volts at the device's rate, if they fit its band and its memory."""
        if volts.carrier_hz or np.iscomplexobj(volts.samples):
            raise ValueError("a bench plays real volts, and this is an envelope. Pass it through to_passband.")
        if volts.duration_s > (longest_s := self.longest_s(volts.sample_rate_hz, recorded_hz)):
            raise ValueError(f"{volts.duration_s:.3g} s is more than the {longest_s:.3g} s in memory. Shorten it.")
        if volts.sample_rate_hz == (rate_hz := self._device.sample_rate_hz):
            return volts
        fitted = Waveform(resampled(volts.samples, rate_hz / volts.sample_rate_hz).real, rate_hz)
        if np.mean(fitted.samples**2) < 0.9 * np.mean(volts.samples**2):
            raise ValueError(f"{self._caps.label} plays up to {hertz(self.highest_hz)}. Lower the frequency.")
        return fitted

    def _new_rangings(self, body_gain: float) -> dict[Input, Ranging]:
        file, ranges_v = self.file, self._caps.input_ranges_v
        if not ranges_v:
            return {}
        rangings: dict[Input, Ranging] = {"signal": Ranging(ranges_v, body_gain * file.preamplifier_gain)}
        if sensitivity := file.sensed_volts_per_ampere:
            # At first for a short circuit. After clipping, for the limit, so that one more burst settles the matter.
            limit_v = math.sqrt(2) * file.current_limit_ma / 1e3 * sensitivity
            rangings["current"] = Ranging(ranges_v, sensitivity / file.source_ohm, limit_v)
        return rangings

    def _acquired(
        self, shot: Callable[[], Records], rangings: Mapping[Input, Ranging], peak_v: float, may_be_silent: bool = False
    ) -> Records:
        """Repeat a shot on other ranges, and after a failure or clipping, until it is good or the tries are spent."""
        for ranging in rangings.values():
            ranging.begin(peak_v)
        faults, range_changes = Counter[Fault](), 0
        while True:
            try:
                for input, ranging in rangings.items():
                    self._caps.set_range(input, ranging.range_v)
                records = shot()
                accepted = [ranging.accepts(records[input]) for input, ranging in rangings.items()]
                if not all(accepted) and (range_changes := range_changes + 1) < _MOST_RANGES:
                    continue
                if any(record.clipped for record in records.values()) and faults["clipping"] < TRIES - 1:
                    raise InstrumentError(f"an input of {self._caps.label} clipped", fault="clipping")
                if not (np.ptp(records["signal"].codes) or records["signal"].clipped or may_be_silent):
                    raise InstrumentError(f"the input of {self._caps.label} is dead silent", fault="silence")
                return {input: self._caps.apply_calibration(input, record) for input, record in records.items()}
            except InstrumentError as error:
                self._note(f"! {error}")
                self.failed_tries += 1
                faults[error.fault] += 1
                if faults[error.fault] >= (_DROPOUT_TRIES if error.fault == "dropout" else TRIES):
                    problem = f"{faults[error.fault]} tries failed, the last because {error.problem}"
                    problem += f". {remedy}" if (remedy := self._caps.remedies.get(error.fault)) else ""
                    raise InstrumentError(problem, error.command, error.fault) from error.__cause__

    def _unclipped(self, record: Record) -> Record:
        if record.clipped:
            remedy = "Lower the preamplifier's gain, the input's own, or link.current_ma."
            raise InstrumentError(
                f"the input of {self._caps.label} clips, in {TRIES} tries. {remedy}", fault="clipping"
            )
        return record


open_bench = Bench
