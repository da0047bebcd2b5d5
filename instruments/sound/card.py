"""A sound card as a device. Its level cannot be read back, so the bench file's full scales are trusted."""

import sys
from dataclasses import replace

import numpy as np
from scipy import fft

from ...channel.waveform import Array, fast_length
from ..bench_file import BenchFile, SoundCardPort
from ..device import Input, Record
from ..errors import InstrumentError
from .streams import Streams

_LONGEST_S, _FULL, _RINGING_S = 4.0, 0.995, 0.02
_FLAT = "The sound card is flat, and has the bench file's full scales, since no loop-back was measured."
_CALIBRATED = "The sound card's levels are those of its loop-back, and its output has the bench file's full scale."
_REMEDIES = {
    "dropout": "Close other programs, switch off the system's sound effects, and see that no amplifier is overdriven.",
    "device": "Plug it in again, or restart the sound server.",
    "silence": "See that it is not muted.",
}
_MACOS_SILENCE = (
    "macOS gives only zeros to a program that may not use the microphone. Allow your terminal under System Settings, "
    "Privacy & Security, Microphone, and see that the input is not muted."
)


class SoundCard:
    label, delay_s = "the sound card", 0.25

    def __init__(self, file: BenchFile, port: SoundCardPort) -> None:
        self.sample_rate_hz, self.full_scale_v = port.sample_rate_hz, port.output_full_scale_v
        self.max_samples = round(_LONGEST_S * port.sample_rate_hz)
        self.assumptions = (_CALIBRATED if port.loop_back else _FLAT,)
        self.remedies = _REMEDIES | ({"silence": _MACOS_SILENCE} if sys.platform == "darwin" else {})
        self._port, self._records = port, list[Record]()
        self._channels = [port.input_channel, *([file.current_sense.channel] if file.current_sense else [])]
        self._streams = Streams(port, self._channels, file.timeout_s)
        self.is_emulated, self.off, self.close = self._streams.is_virtual, self._streams.stop, self._streams.close
        details = f" at {port.sample_rate_hz} Hz{', a virtual device' * self.is_emulated}"
        self.identities = {kind: name + details for kind, name in self._streams.names.items()}

    def play(self, volts: Array) -> Record:
        return self._exchange(np.trim_zeros(volts, "b") / self.full_scale_v, len(volts), 0)

    def listen(self, duration_s: float) -> Record:
        settling = round(self.delay_s * self.sample_rate_hz)
        return self._exchange(np.zeros(0), settling + round(duration_s * self.sample_rate_hz), settling)

    def read_current(self) -> Record:
        if not self._records:
            raise InstrumentError("the sound card did not record the current")
        return self._records[1]

    def apply_calibration(self, input: Input, record: Record) -> Record:
        """The record divided by the loop-back's response. Nothing is done to the output, which was judged as it is."""
        channel = self._channels[input == "current"]
        loop_back = next((each for each in self._port.loop_back if each.channel == channel), None)
        if not loop_back:
            return record
        size = fast_length(len(record.codes) + round(_RINGING_S * self.sample_rate_hz))
        frequency_hz = fft.rfftfreq(size, 1 / self.sample_rate_hz)
        gain_db = np.interp(frequency_hz, loop_back.frequency_hz, loop_back.gain_db)
        phase = np.radians(np.interp(frequency_hz, loop_back.frequency_hz, loop_back.phase_deg))
        codes = fft.irfft(fft.rfft(record.codes, size) / (10 ** (gain_db / 20) * np.exp(1j * phase)), size)
        return replace(record, codes=codes[: len(record.codes)].astype(np.float32))

    def _exchange(self, samples: Array, count: int, skipped: int) -> Record:
        self._records = []
        rows, mishap = self._streams.exchange(samples, count)
        for row in np.ascontiguousarray(np.nan_to_num(rows[:, skipped:], posinf=1, neginf=-1)):
            clipped = bool(np.abs(row).max() >= _FULL)
            self._records.append(Record(row, self._port.input_full_scale_v, 0.0, self.sample_rate_hz, clipped, {}))
        if mishap or not np.isfinite(rows).all():
            raise InstrumentError(f"the sound card's {mishap or 'input gave no numbers'}", fault="dropout")
        return self._records[0]
