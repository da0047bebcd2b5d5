"""A sound card as the medium: play, listen, find the burst, and play it again if it was spoilt."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from ...channel import Link, Waveform, to_passband
from ...channel.link.burst import ROLL_OFF
from ...channel.response import hertz
from ...channel.waveform import Array, Band, fast_length, resampled
from ..bench import symbols_within, to_envelope
from ..bench_file import BenchFile, LoopBack
from ..capture.alignment import QUIET_S, Match, find_burst
from ..measure.sounding import drive_admittance_s
from ..roles import Cost, Trace
from ..safety.current import CurrentGuard
from ..safety.interlock import check_confirmed, check_current
from ..scpi.session import InstrumentError
from .streams import Streams

USABLE_SHARE = 0.47  # of the sample rate. Above it a card's own filters cut in
_LONGEST_S = 1.0  # of a burst, since one dropout costs all of it
_PROBING_SHARE = 0.8  # of full scale
_FULL = 0.995
_TRIES = 6
_CLIPPING, _NOTHING = "it clipped", "nothing arrived"
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.25, 2.5
_FLAT = "The sound card is flat, and has the bench file's full scales, since no loop-back was measured."
_CALIBRATED = "The sound card's levels are those of its loop-back, and its output has the bench file's full scale."
_TRACKED_OFFSET = 100e-6  # of two clocks, up to which the receiver copes by itself


class _Shot(NamedTuple):
    records: Array  # (input, sample), in full scales
    match: Match | None
    mishap: str

    @property
    def is_clipped(self) -> Array:
        return np.abs(self.records).max(axis=1) >= _FULL

    @property
    def problem(self) -> str:
        return _CLIPPING if self.is_clipped.any() else self.mishap


class SoundCard:
    """An `OpenBench`. Its level cannot be read back, so the bench file's full scales are trusted."""

    def __init__(
        self, file: BenchFile, *, person_confirmed: bool = False, record: Callable[[str], None] | None = None
    ) -> None:
        if not file.sound_card:
            raise ValueError("the bench file has no [sound_card]. Add one: see docs/sound-card.md.")
        self.file, self._port = file, file.sound_card
        self.lowest_vpp, self.highest_vpp = file.vpp_range[0], _PROBING_SHARE * file.vpp_range[1]
        self.assumptions: tuple[str, ...] = (_CALIBRATED if self._port.loop_back else _FLAT,)
        self._person_confirmed = person_confirmed
        self._note = record or (lambda line: None)
        self._guard = CurrentGuard(file)
        self._rate_hz = self._port.sample_rate_hz
        self._inputs = [self._port.input_channel, *([file.current_sense.channel] if file.current_sense else [])]
        self._delay_s, self._clock_offset = _FIRST_DELAY_S, 0.0  # as the last burst found them
        self._streams = Streams(self._port, self._inputs, file.timeout_s)
        label = ", a virtual device" * self._streams.is_virtual
        self.identities: dict[str, str] = {
            kind: f"{name} at {self._rate_hz} Hz{label}" for kind, name in self._streams.names.items()
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._streams.close()

    def __call__(self, sent: Waveform) -> Waveform:
        return to_envelope(self.capture(sent), sent)

    @property
    def is_emulated(self) -> bool:
        return self._streams.is_virtual

    @property
    def senses_current(self) -> bool:
        return len(self._inputs) > 1

    @property
    def highest_hz(self) -> float:
        return USABLE_SHARE * self._rate_hz

    def longest_s(self, played_hz: float, recorded_hz: float) -> float:
        return _LONGEST_S

    def drive_admittance_s(self, band: Band, link: Link | None = None) -> tuple[Array, Array]:
        return drive_admittance_s(self, band, link)

    def burst_symbols(self, link: Link) -> int:
        self._check_fits(link.carrier_hz, link.symbol_rate_hz)
        return symbols_within(link, _LONGEST_S)

    def cost(self, sent: Waveform) -> Cost:
        points = len(self._inputs) * round((sent.duration_s + QUIET_S) * self._rate_hz)
        return Cost(2 * sent.duration_s + self._delay_s, 4 * points)

    def capture(self, sent: Waveform) -> Trace:
        self._check_fits(sent.carrier_hz, sent.sample_rate_hz / 2)
        trace = self.play(to_passband(sent, self._rate_hz), self._rate_hz)
        if trace.clipped:
            raise InstrumentError(
                "the sound card's input clips. Lower its gain, the preamplifier's, or link.current_ma."
            )
        self._require_sound(trace)
        return trace

    def play(self, volts: Waveform, recorded_hz: float) -> Trace:
        """Play real open-circuit volts until they arrive whole. The record is at the card's own rate."""
        self._guard.check_not_stopped()
        check_confirmed(self.file, self._person_confirmed)
        volts = self._playable(volts)
        problems = []
        for number in range(1, _TRIES + 1):
            shot = self._shot(volts)
            if self.senses_current:
                self._judge_current(shot, volts)
            self._note(f"sound card: burst of {volts.duration_s:.3f} s, try {number}: {shot.problem or shot.match}")
            problems.append(shot.problem)
            # What happens every time is no accident of the stream, but how the bench is.
            if not shot.problem or problems[-3:] == 3 * [_CLIPPING] or problems[-2:] == 2 * [_NOTHING]:
                return self._trace(shot, number)
        raise InstrumentError(
            f"the sound card spoilt a burst {_TRIES} times in a row, the last time because {problems[-1]}. Close "
            "other programs, switch off the system's sound effects, and see that no amplifier is overdriven"
        )

    def listen(self, duration_s: float, highest_hz: float) -> Waveform:
        if highest_hz > self.highest_hz:
            raise ValueError(
                f"this sound card hears up to {hertz(self.highest_hz)}, not {hertz(highest_hz)}. Lower link.carrier_hz."
            )
        settling, count = round(_FIRST_DELAY_S * self._rate_hz), round(duration_s * self._rate_hz)
        for _ in range(_TRIES):
            with self._streams.playing(np.zeros(0)) as take:
                shot = _Shot(self._streams.record(take, settling + count)[:, settling:][:, :count], None, take.mishap)
            if not shot.problem:
                trace = self._trace(shot, 1)
                self._require_sound(trace)
                return trace.volts()
        raise InstrumentError(f"the sound card spoilt {_TRIES} records in a row, the last because {shot.problem}")

    def _require_sound(self, trace: Trace) -> None:
        if not np.ptp(trace.codes):
            raise InstrumentError(f"the input {self._streams.names['input']} is dead silent. See that it is not muted.")

    def _check_fits(self, carrier_hz: float, symbol_rate_hz: float) -> None:
        half_hz = (1 + ROLL_OFF) * symbol_rate_hz / 2
        if carrier_hz + half_hz <= self.highest_hz:
            return
        fastest_hz = 1e3 * math.floor(0.75 * self.highest_hz / (1 + ROLL_OFF) / 1e3)
        rate_hz = min(symbol_rate_hz, fastest_hz)
        highest_hz = 1e3 * math.floor((self.highest_hz - (1 + ROLL_OFF) * rate_hz / 2) / 1e3)
        raise ValueError(
            f"a {hertz(carrier_hz)} carrier at this symbol rate reaches {hertz(carrier_hz + half_hz)}, and a card "
            f"at {self._rate_hz} Hz carries up to {hertz(self.highest_hz)}. It would fit with link.carrier_hz = "
            f"{min(highest_hz, carrier_hz):g} and link.symbol_rate_hz = {rate_hz:g}. Nothing was sent."
        )

    def _playable(self, volts: Waveform) -> Waveform:
        """The very samples that the card gets, once the interlock has judged them."""
        if volts.carrier_hz or np.iscomplexobj(volts.samples):
            raise ValueError("a sound card plays real volts, and this is an envelope. Pass it through to_passband.")
        if volts.duration_s > _LONGEST_S:
            raise ValueError(f"{volts.duration_s:.3g} s is more than a burst's {_LONGEST_S:g} s. Shorten it.")
        if volts.sample_rate_hz != self._rate_hz:
            slow = Waveform(resampled(volts.samples, self._rate_hz / volts.sample_rate_hz).real, self._rate_hz)
            if np.mean(slow.samples**2) < 0.9 * np.mean(volts.samples**2):
                raise ValueError(f"this sound card plays up to {hertz(self.highest_hz)}. Lower the frequency.")
            volts = slow
        check_current(self.file, volts)
        # The peak may lie between two samples, and the card's converter would clip it there.
        peak_v = float(np.abs(resampled(volts.samples, 4).real).max())
        lowest_v, highest_v = (vpp / 2 for vpp in self.file.vpp_range)
        if not 0.9 * lowest_v <= peak_v <= 1.02 * highest_v:  # a plan reads the peak a little more coarsely
            raise ValueError(
                f"the waveform peaks at {peak_v:.3g} V, and this card gives {lowest_v:.2g} to {highest_v:g}. Scale it."
            )
        return volts

    def _shot(self, volts: Waveform) -> _Shot:
        """Play once, and listen for longer and longer until the burst has come."""
        quiet = round(QUIET_S * self._rate_hz)
        samples = np.pad(volts.samples / self._port.output_full_scale_v, (2 * quiet, 0))
        wait_s, found = self._delay_s + 2 * QUIET_S, list[Match]()
        with self._streams.playing(samples) as take:
            while True:
                records = self._streams.record(take, len(samples) + round(wait_s * self._rate_hz))
                mishap = take.mishap if np.isfinite(records).all() else "the input gave no numbers"
                records = np.nan_to_num(records, posinf=1, neginf=-1)
                matches = (find_burst(record, volts, self._clock_offset) for record in records)
                earlier, found = found, [match for match in matches if match]
                is_whole = all(match.is_whole for match in found)
                # A burst that seems broken may only be late, unless it stays where it was.
                has_come = found and (is_whole or (earlier and abs(earlier[0].start - found[0].start) < quiet))
                if has_come or wait_s >= _LONGEST_DELAY_S:
                    break
                wait_s = min(2 * wait_s, _LONGEST_DELAY_S)

        if not (found and is_whole):
            return _Shot(records, None, mishap or ("a part of it was lost or bent on the way" if found else _NOTHING))
        self._delay_s = max((found[0].start - 2 * quiet) / self._rate_hz, 0)
        self._clock_offset = found[-1].clock_offset
        start, end = min(each.start for each in found), max(each.end for each in found)
        return _Shot(records[:, max(start - quiet // 2, 0) : end + quiet // 2], found[-1], mishap)

    def _judge_current(self, shot: _Shot, volts: Waveform) -> None:
        """Without the calibration, which could hide a loud output. At twice the rate, so that some bands are empty."""
        amperes = self._as_trace(resampled(shot.records[1], 2).real, bool(shot.is_clipped[1]), 2 * self._rate_hz)
        self._guard.judge(amperes.divided(self.file.sensed_volts_per_ampere), volts)

    def _trace(self, shot: _Shot, tries: int) -> Trace:
        loop_backs = {each.channel: each for each in self._port.loop_back}
        offset = shot.match.clock_offset if shot.match else 0.0
        rate_hz = self._rate_hz * (1 + offset * (abs(offset) > _TRACKED_OFFSET))
        signal, *current = (
            self._as_trace(_corrected(record, loop_backs.get(channel)), bool(is_clipped), rate_hz)
            for record, channel, is_clipped in zip(shot.records, self._inputs, shot.is_clipped, strict=True)
        )
        facts = {"tries": tries, "delay_s": self._delay_s if shot.match else None, "clock_offset_ppm": 1e6 * offset}
        signal = replace(signal.divided(self.file.preamplifier_gain), settings={"sound_card": facts})
        if not current:
            return signal
        self._guard.require_unclipped(current[0])
        return replace(signal, current=current[0].divided(self.file.sensed_volts_per_ampere))

    def _as_trace(self, record: Array, is_clipped: bool, rate_hz: float) -> Trace:
        return Trace(
            np.ascontiguousarray(record, np.float32), self._port.input_full_scale_v, 0.0, rate_hz, is_clipped, {}
        )


def _corrected(record: Array, loop_back: LoopBack | None) -> Array:
    """The record without the card's own response. Nothing is done to the output, which was judged as it is."""
    if not (loop_back and np.ptp(record)):
        return record
    size = fast_length(len(record) + round(QUIET_S * loop_back.sample_rate_hz))
    frequency_hz = fft.rfftfreq(size, 1 / loop_back.sample_rate_hz)
    gain_db = np.interp(frequency_hz, loop_back.frequency_hz, loop_back.gain_db)
    phase = np.radians(np.interp(frequency_hz, loop_back.frequency_hz, loop_back.phase_deg))
    return fft.irfft(fft.rfft(record, size) / (10 ** (gain_db / 20) * np.exp(1j * phase)), size)[: len(record)]
