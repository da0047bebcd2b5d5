"""The one code path by which a device is told to play, and the checks that stand before and after it.

It is a second line of defence. Software cannot replace isolation, series capacitors and a limiting resistor.
"""

import atexit
import contextlib
import logging
import math
import threading

import numpy as np

from ...channel import Waveform
from ...channel.limits import DC_LIMIT_MA, TOTAL_LIMIT_MA
from ...channel.waveform import Array, resampled
from ..bench_file import BenchFile
from ..device import Capabilities, Device, Input, ReadBack, Record
from ..errors import InstrumentError, UnsafeError, insist
from .current import CurrentGuard, worst_case
from .signals import HeldSignals, Interrupted

log = logging.getLogger("galvanic")
RESTING_POINTS = 4  # zeros at each end, since between bursts a generator rests on its first or last point
_NOT_SENT = "Nothing was sent."


def check_confirmed(bench: BenchFile, person_confirmed: bool) -> None:
    if person_confirmed and bench.undeclared:
        raise UnsafeError(f"a person was confirmed. {bench.undeclared}", _NOT_SENT)
    if bench.connected == "person" and not person_confirmed:
        raise UnsafeError(
            "the bench file declares a person, and that was not confirmed. Read docs/bench.md, then pass "
            "--confirm-person.",
            _NOT_SENT,
        )


def check_current(bench: BenchFile, volts: Waveform, subject: str = "the waveform") -> None:
    """Refuse a waveform whose worst case is over the bench's limit."""
    exposure, allowed = worst_case(bench, volts), bench.current_limit_ma / TOTAL_LIMIT_MA
    # Far above 100 kHz the two rms limits coincide, and the plain one is easier to understand.
    kind, share = max(exposure.shares.items(), key=lambda item: item[1] * (1.02 if item[0] == "total rms" else 1))
    if not max(exposure.shares.values()) <= allowed:
        current_ma, limit_ma = exposure.rms_ma, exposure.rms_ma * allowed / share
        if kind == "DC":
            current_ma, limit_ma = exposure.dc_ma, DC_LIMIT_MA * allowed
        raise UnsafeError(
            f"{subject} could drive {current_ma:.3g} mA through {bench.source_ohm:g} ohm if the body were a short, "
            f"over the {limit_ma:.3g} mA limit ({kind}) for this {bench.connected}. Lower it or add series "
            "resistance.",
            _NOT_SENT,
        )


class Interlock:
    """It takes the device over with its output off."""

    def __init__(self, device: Device, caps: Capabilities, file: BenchFile, person_confirmed: bool) -> None:
        self._device, self._caps, self._file, self._person_confirmed = device, caps, file, person_confirmed
        self.guard = CurrentGuard(file)
        self.vpp_range = 2 * device.full_scale_v / caps.dynamic_range, 2 * device.full_scale_v
        self._loaded: Waveform | None = None
        self._uploaded: tuple[int, int] | None = None  # the silence with which the device holds the loaded volts
        self._warned = self._may_be_on = False
        self.switch_off()
        if file.current_sense and not caps.read_current:
            raise ValueError(f"{caps.label} has no read_current. Give it one, or remove [current_sense].")
        if file.connected == "person":
            if not caps.read_back and (share := file.worst_share(device.full_scale_v)) > 1:
                refusal = file.full_scale_refusal(device.full_scale_v, share)
                raise UnsafeError(f"{caps.label} cannot show what it holds, and {refusal}.", _NOT_SENT)
            if threading.current_thread() is not threading.main_thread():
                log.warning("the bench runs outside the main thread, so a signal would not switch its output off")
        atexit.register(self.close)  # for a daemon thread that is in the middle of a burst

    def load(self, volts: Waveform, is_silence: bool = False) -> None:
        """Judge the open-circuit volts that `play` will send, at the device's own rate."""
        self._loaded = self._uploaded = None
        self.guard.check_not_stopped()
        if is_silence and not self._caps.read_back:  # all that such a device can play is safe for a person
            self._loaded = volts.with_samples(np.zeros(len(volts.samples), np.float32))
            return
        check_confirmed(self._file, self._person_confirmed)
        lowest_v, highest_v = (vpp / 2 for vpp in self.vpp_range)
        # The peak may lie between two samples, and the converter would clip it there.
        crests = resampled(volts.samples, 4).real if self._caps.relative_bandwidth > 0.2 else volts.samples
        peak_v = float(np.abs(crests).max())
        if highest_v < peak_v <= 1.02 * highest_v:  # a plan reads the peak a little more coarsely
            volts = volts.with_samples(volts.samples.clip(-highest_v, highest_v))
        check_current(self._file, volts)
        if not (0 if is_silence else 0.9 * lowest_v) <= peak_v <= 1.02 * highest_v:
            factor = np.clip(peak_v, 1.2 * lowest_v, highest_v / 1.2) / (peak_v or lowest_v)
            raise ValueError(
                f"the waveform peaks at {peak_v:.3g} V, and this bench gives {lowest_v:.2g} to {highest_v:g}. "
                f"Scale it, or link.current_ma, by about {factor:.2g}."
            )
        self._loaded = volts

    def play(self, silence: tuple[int, int] = (0, 0)) -> dict[Input, Record]:
        """Play the loaded volts once, between so many zeros. The output is off afterwards, however this ends."""
        if (volts := self._loaded) is None:
            raise UnsafeError("no checked waveform is loaded.", _NOT_SENT)
        samples = np.pad(volts.samples, np.maximum(silence, RESTING_POINTS))
        # After any failure, the device is not trusted to hold the volts any longer.
        uploaded, self._uploaded = self._uploaded, None
        if self._caps.read_back:
            self.switch_off()  # afresh each time, since a knob may have been turned
            if uploaded != silence:
                self._caps.upload(samples)
            self._verify(self._caps.read_back(), samples)
        try:
            records: dict[Input, Record] = {"signal": self._switched_on(samples)}
        except InstrumentError:
            with contextlib.suppress(InstrumentError):  # the burst may have flowed all the same
                self._judged_current(volts, may_be_stale=True)
            raise
        self._uploaded = silence
        return records | self._judged_current(volts)

    def switch_off(self) -> None:
        with HeldSignals():
            insist(self._device.off)
            self._may_be_on = False

    def close(self) -> None:
        """A last try, in case switching off failed and the connection has come back since."""
        atexit.unregister(self.close)
        self._loaded = None
        if self._may_be_on:
            self.switch_off()

    def _switched_on(self, samples: Array) -> Record:
        try:
            with HeldSignals() as signals:
                try:
                    with signals.interrupting():
                        self._may_be_on = True
                        return self._device.play(samples)
                finally:
                    self.switch_off()
        except Interrupted:  # and the process lives on, as after Ctrl-Z
            raise InstrumentError("a signal interrupted the burst") from None

    def _judged_current(self, volts: Waveform, may_be_stale: bool = False) -> dict[Input, Record]:
        """It is judged before any calibration, which could hide a loud output."""
        if not (self._file.current_sense and self._caps.read_current and volts.samples.any()):
            return {}
        current = self._caps.read_current()
        self.guard.judge(current.divided(self._file.sensed_volts_per_ampere), volts, may_be_stale)
        return {"current": current}

    def _verify(self, held: ReadBack, sent: Array) -> None:
        """Judge what the device reports that it would play, and see that this is what it was sent."""
        label = self._caps.label
        # It rests on its first or last point for as long as its output is on.
        for volts in (held.volts, held.volts[:1], held.volts[-1:]):
            check_current(self._file, Waveform(held.worst_gain * volts, held.sample_rate_hz), f"as set, {label}")
        expected = np.pad(sent, (0, max(len(held.volts) - len(sent), 0)))  # it may add silence at the end
        if not (
            len(held.volts) == len(expected)
            and math.isclose(held.sample_rate_hz, self._device.sample_rate_hz, rel_tol=1e-6)
            and np.abs(held.volts - expected).max() <= 0.01 * max(np.abs(sent).max(), self.vpp_range[0] / 2)
        ):
            raise InstrumentError(f"{label} would play other volts than were sent, or at another rate", fault="upload")
        if held.repeats and self._file.connected == "person":
            reason = f"the output of {label} does not keep burst mode, so it would play on if this program died."
            raise UnsafeError(f"{reason} Use another generator for a person.", _NOT_SENT)
        if held.repeats and not self._warned:
            log.warning("the output of %s does not keep burst mode, so it repeats each burst while it is on", label)
            self._warned = True
