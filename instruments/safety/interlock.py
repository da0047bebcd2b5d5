"""The one code path that switches an output on, and the checks that stand before it.

It is a second line of defence. Software cannot replace isolation, series capacitors and a limiting resistor.
"""

import contextlib
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...channel import Exposure, Waveform, judge_current
from ...channel.limits import DC_LIMIT_MA, TOTAL_LIMIT_MA
from ...channel.waveform import Array
from ..bench_file import GENERATOR_OHM, HIGHEST_VPP, LOWEST_VPP, BenchFile
from ..errors import OutputUnconfirmedError
from ..roles import Generator, Playback
from ..scpi.session import TRIES, InstrumentError, retried
from .signals import HeldSignals, Interrupted

log = logging.getLogger("galvanic")
_RESTING_POINTS = 4


class UnsafeError(ValueError):
    """Something was refused, or the bench was stopped, for safety's sake. No output is on."""


def worst_case(bench: BenchFile, volts: Waveform) -> Exposure:
    """The current of the source's open-circuit volts, were the body a short circuit."""
    return judge_current(volts.with_samples(volts.samples / bench.source_ohm))


def check_confirmed(bench: BenchFile, person_confirmed: bool) -> None:
    if bench.connected == "person" and not person_confirmed:
        raise UnsafeError(
            "the bench file declares a person, and that was not confirmed. Nothing was sent. "
            "Read docs/bench.md, then pass --confirm-person."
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
            "resistance. Nothing was sent."
        )


@dataclass(frozen=True, eq=False)
class _Loaded:
    codes: Array
    sample_rate_hz: float
    amplitude_vpp: float


class Interlock:
    def __init__(self, generator: Generator, bench: BenchFile, *, person_confirmed: bool = False) -> None:
        self._generator, self._bench, self._person_confirmed = generator, bench, person_confirmed
        self._loaded: _Loaded | None = None
        self._judged: Playback | None = None  # the settings at which the loaded codes were last found safe
        self._warned = self._may_be_on = False

    @property
    def most_points(self) -> int:
        """Of a waveform that `load` takes."""
        return self._generator.most_points - 2 * _RESTING_POINTS

    def take_over(self) -> None:
        """Stop whatever was left playing, on every channel, and start from known settings."""
        generator = self._generator
        self.switch_off()
        if generator.channel not in generator.channels:
            raise ValueError(f"{generator.session.name} has one channel. Set channel = 1 under [generator].")
        retried(generator.reset)
        self.switch_off()  # rather than trust what a reset does

    def load(self, volts: Waveform) -> None:
        """Upload the open-circuit voltage to be played, with the output off."""
        self._loaded = self._judged = None
        if volts.carrier_hz or np.iscomplexobj(volts.samples):
            raise ValueError("a generator plays real volts, and this is an envelope. Pass it through to_passband.")
        check_current(self._bench, volts)
        amplitude_vpp = math.ceil(2000 * float(np.abs(volts.samples).max())) / 1000
        if not LOWEST_VPP <= amplitude_vpp <= HIGHEST_VPP:
            raise ValueError(f"the waveform needs {amplitude_vpp:g} Vpp, and generators give 0.002 to 20. Scale it.")
        # Between bursts a generator rests on the first or last point, so both are zero.
        codes = np.rint(volts.samples * (2 * self._generator.full_scale / amplitude_vpp)).astype(np.int16)
        codes = self._generator.playable(np.pad(codes, _RESTING_POINTS))
        loaded = _Loaded(codes, volts.sample_rate_hz, amplitude_vpp)

        def upload() -> None:
            self.switch_off()
            self._generator.load(codes, volts.sample_rate_hz, amplitude_vpp)
            self._generator.check_holds(codes)
            self._verified(loaded)

        retried(upload)
        self._loaded = loaded

    @contextlib.contextmanager
    def playing(self) -> Iterator[Playback]:
        """Play the loaded burst once. The output is on only inside this block, however the block ends."""
        check_confirmed(self._bench, self._person_confirmed)
        if self._loaded is None:
            raise UnsafeError("no checked waveform is loaded. Nothing was sent.")
        generator = self._generator
        # Both afresh each time, since a knob may have been turned.
        self.switch_off()
        playback = self._verified(self._loaded)
        try:
            with HeldSignals() as signals:
                try:
                    with signals.interrupting():
                        self._may_be_on = True
                        generator.switch(generator.channel, True)
                        if not generator.is_on(generator.channel):
                            raise generator.session.error("does not switch its output on")
                        if playback.single_burst:
                            generator.fire()
                        yield playback
                finally:
                    self.switch_off()
        except Interrupted:  # and the process lives on, as after Ctrl-Z
            raise InstrumentError("a signal interrupted the burst") from None

    def close(self) -> None:
        """A last try, should a signal have slipped in just ahead of switching off, or the link have come back."""
        if self._may_be_on:
            self.switch_off()

    def switch_off(self) -> None:
        """Switch every output off and see that it is. Signals wait until that is done."""
        generator = self._generator
        problem = "its output stays on"
        with HeldSignals():
            for _ in range(TRIES):
                try:
                    for channel in sorted(generator.channels, key=lambda channel: channel != generator.channel):
                        generator.switch(channel, False)
                    if not any(generator.is_on(channel) for channel in generator.channels):
                        break
                except InstrumentError as error:
                    problem = str(error)
            else:
                message = f"THE OUTPUT MAY STILL BE ON. Take the electrodes off and switch it off by hand: {problem}"
                raise OutputUnconfirmedError(message)
            self._may_be_on = False

    def _verified(self, loaded: _Loaded) -> Playback:
        """Judge the exact samples at the settings that the generator reports, not at those it was sent."""
        playback, session = self._generator.read_back(), self._generator.session
        if playback == self._judged:
            return playback
        if not (playback.load_ohm > 0 and playback.sample_rate_hz > 0):
            raise session.error(f"reports {playback.load_ohm:g} ohm and {playback.sample_rate_hz:g} Sa/s")
        # The displayed level is that across the load that is set: for 50 ohm, half of what an open circuit sees.
        to_open_circuit = 1 + GENERATOR_OHM / playback.load_ohm
        amplitude_vpp = playback.amplitude_vpp * to_open_circuit
        # A generator may stretch the data's own range to the amplitude, which is the worse of two readings.
        volts = loaded.codes * (amplitude_vpp / np.ptp(loaded.codes.astype(int))) + playback.offset_v * to_open_circuit
        check_current(self._bench, Waveform(volts, playback.sample_rate_hz), f"as {session.name} is set, it")
        for quantity, found, wanted, slack in (
            ("Vpp", amplitude_vpp, loaded.amplitude_vpp, 2e-3),
            ("Sa/s", playback.sample_rate_hz, loaded.sample_rate_hz, 1e-6),
        ):
            if not math.isclose(found, wanted, rel_tol=slack):
                raise session.error(f"was set to {wanted:.9g} {quantity} and reports {found:.9g}")
        if not playback.single_burst:
            if self._bench.connected == "person":
                raise UnsafeError(
                    f"{session.name} does not keep burst mode, so it would play on if this program died. "
                    "Use another generator for a person. Nothing was sent."
                )
            if not self._warned:
                log.warning(
                    "%s does not keep burst mode, so it repeats each burst while its output is on", session.name
                )
            self._warned = True
        self._judged = playback
        return playback
