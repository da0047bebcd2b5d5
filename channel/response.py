"""The one type for a channel, whether it was modelled or measured."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from .terminals import FrontEnd
from .waveform import Array, Band, Waveform

if TYPE_CHECKING:
    import skrf

REFERENCE_OHM = 50.0
PORTS_ASSUMED = (
    "Both pairs of pads have the impedance of a modelled body, since only the gain was measured. Z21, the drive "
    "current and the gain with any other source or load rest on that."
)


@dataclass(frozen=True, eq=False)
class Response:
    """The two-port between the transmitting and the receiving pads, and the front end that terminates it.

    Source and load are kept apart from the S-parameters, so a file measured into 50 ohm gives the right
    gain into any other load.
    """

    frequency_hz: Array
    s: Array  # (frequency, 2, 2), against 50 ohm
    front_end: FrontEnd
    z21_ohm: Array  # open-circuit volts per ampere; of a model, the tissue's alone
    ports_measured: bool = True  # False where only the gain was measured, and the port impedances are assumed
    assumptions: tuple[str, ...] = ()  # of a measurement: a sentence for each thing that was not measured
    floor_ohm: Array | None = None  # of a model: the earth floor's transfer impedance

    @classmethod
    def from_impedance(cls, frequency_hz: Array, z: Array, front_end: FrontEnd, z21_ohm: Array) -> "Response":
        reference = REFERENCE_OHM * np.eye(2)
        return cls(frequency_hz, np.linalg.solve(z + reference, z - reference), front_end, z21_ohm)

    def with_gain(self, gain: Array) -> "Response":
        """A response with a measured `gain` at these frequencies, which borrows this one's port impedances."""
        s = self.s * np.eye(2)
        s[:, 1, 0] = 1
        s[:, 1, 0] = gain / Response(self.frequency_hz, s, self.front_end, self.z21_ohm).gain
        return Response(self.frequency_hz, s, self.front_end, open_circuit_z21(s), False, (PORTS_ASSUMED,))

    @cached_property
    def gain(self) -> Array:
        """Volts across the receiver's load over the source's open-circuit volts."""
        source, load = _reflection(self.front_end.source_ohm), self._load_reflection
        s11, s12, s21, s22 = self.s.reshape(-1, 4).T
        loops = (1 - s11 * source) * (1 - s22 * load) - s12 * s21 * source * load
        return s21 * (1 - source) * (1 + load) / (2 * loops)

    @property
    def gain_db(self) -> Array:
        return decibels(self.gain)

    @property
    def floor_margin_db(self) -> Array:
        """The tissue path's gain over the earth floor's: infinite without a floor, and NaN unless it was modelled."""
        if self.floor_ohm is None:
            return np.full(len(self.frequency_hz), np.nan)
        return np.where(self.floor_ohm == 0, np.inf, decibels(self.z21_ohm) - decibels(self.floor_ohm))

    @cached_property
    def drive_admittance_s(self) -> Array:
        """Amperes into the body per open-circuit volt of the source."""
        s11, s12, s21, s22 = self.s.reshape(-1, 4).T
        seen = s11 + s12 * s21 * self._load_reflection / (1 - s22 * self._load_reflection)
        return (1 - seen) / (self.front_end.source_ohm * (1 - seen) + REFERENCE_OHM * (1 + seen))

    @property
    def input_ohm(self) -> Array:
        """The magnitude of what the transmitting pads show the source, contacts included."""
        return np.abs(1 / self.drive_admittance_s - self.front_end.source_ohm)

    def at(self, frequency_hz: Array) -> "Response":
        """This response at other frequencies, given in rising order."""
        s = np.transpose([self.interpolated(values, frequency_hz) for values in self.s.reshape(-1, 4).T])
        z21_ohm = self.interpolated(self.z21_ohm, frequency_hz)
        floor_ohm = self.floor_ohm
        if floor_ohm is not None:
            floor_ohm = self.interpolated(floor_ohm, frequency_hz) * floor_ohm.any()
        return replace(self, frequency_hz=frequency_hz, s=s.reshape(-1, 2, 2), z21_ohm=z21_ohm, floor_ohm=floor_ohm)

    def gain_at(self, frequency_hz: ArrayLike) -> Array:
        return self.interpolated(self.gain, frequency_hz)

    def on_bins(self, quantity: Literal["gain", "drive_admittance_s"], like: Waveform, count: int) -> Array:
        """A quantity on the bins of a waveform's `count`-point FFT. A run asks for the same bins many times."""
        return _on_bins(self, quantity, like.sample_rate_hz, like.carrier_hz, count)

    def interpolated(self, values: Array, frequency_hz: ArrayLike) -> Array:
        """`values`, given at this response's frequencies, at others: straight lines on a Bode plot.

        Beyond the ends they stay level; `check_covers` keeps a signal's band from reaching there.
        """
        logs = np.log(np.maximum(np.abs(values), 1e-300)) + 1j * np.unwrap(np.angle(values))
        return np.exp(np.interp(np.log(np.maximum(frequency_hz, 1e-3)), np.log(self.frequency_hz), logs))

    def check_covers(self, band: Band, name: str) -> None:
        check_covers(self.frequency_hz, band, name)

    def to_network(self) -> "skrf.Network":
        """The two-port without its source and load, against 50 ohm."""
        import skrf

        return skrf.Network(frequency=skrf.Frequency.from_f(self.frequency_hz, unit="Hz"), s=self.s, z0=REFERENCE_OHM)

    @property
    def _load_reflection(self) -> Array:
        return _reflection(self.front_end.load_impedance_ohm(self.frequency_hz))


@lru_cache(maxsize=16)
def _on_bins(response: Response, quantity: str, sample_rate_hz: float, carrier_hz: float, count: int) -> Array:
    frequency_hz = Waveform(np.empty(0), sample_rate_hz, carrier_hz).frequencies_hz(count)
    return response.interpolated(getattr(response, quantity), frequency_hz).astype(np.complex64)


def check_covers(frequency_hz: Array, band: Band, name: str) -> None:
    low, high = frequency_hz[[0, -1]]
    if band.low_hz < low * (1 - 1e-9) or band.high_hz > high * (1 + 1e-9):
        raise ValueError(
            f"{name} covers {hertz(low)} to {hertz(high)}, but {hertz(band.low_hz)} to {hertz(band.high_hz)} "
            "is needed. Measure that band, or move the link into the measured one."
        )


def open_circuit_z21(s: Array) -> Array:
    """Z21 from S-parameters. A plain wire has none, and gets NaN."""
    s11, s12, s21, s22 = s.reshape(-1, 4).T
    loops = (1 - s11) * (1 - s22) - s12 * s21
    return np.divide(2 * REFERENCE_OHM * s21, loops, out=np.full(len(s), np.nan, complex), where=loops != 0)


def decibels(values: ArrayLike) -> Array:
    return 20 * np.log10(np.maximum(np.abs(values), 1e-300))


def hertz(frequency_hz: float) -> str:
    for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency_hz) >= size:
            return f"{frequency_hz / size:.4g} {unit}"
    return f"{frequency_hz:.4g} Hz"


def _reflection(impedance_ohm: ArrayLike) -> Array:
    return np.subtract(impedance_ohm, REFERENCE_OHM) / np.add(impedance_ohm, REFERENCE_OHM)
