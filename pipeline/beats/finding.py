"""Detect the beats of an ECG, reject false detections, and segment the beats about their R peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import scipy

from ..ecg import Array, Ecg, apply_to_all, spread_out
from ..filters import as_rows, band_pass, interpolate, length_and_rate, quantile
from .detectors import Detector, envelope
from .marks import QRS_S, Marks
from .plausibility import plausible

LOWEST_RATE_HZ = 40.0
_SHORTEST_S, _FLAT_S = 0.5, 1.5
_POLARITY_BLOCKS = 60
_BESIDE = np.array([[-1], [0], [1]])
_OWN_SHARE_BEFORE = 0.38  # the share of an RR interval that belongs to the beat that ends it


@dataclass(frozen=True, eq=False)
class Beats:
    """The R peaks of an ECG. Where there are none, `reason` says why."""

    ecg: Ecg
    times_s: Array
    reason: str = ""
    bounds_s: Array | None = None  # as (beat, 2). Where given, no sample outside a beat's bounds is read for it

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def intervals_s(self) -> tuple[Array, Array]:
        """The RR intervals before and after each beat. The first and last beat get the median for the missing one."""
        if self.bounds_s is not None:  # the neighbours may be gone, but the bounds were set by them
            before_s, after_s = np.abs(self.bounds_s.T - self.times_s)
            return before_s / _OWN_SHARE_BEFORE, after_s / (1 - _OWN_SHARE_BEFORE)
        between = np.diff(self.times_s)
        median = quantile(between, 0.5) if len(between) else 0.8
        around = np.concatenate([[median], between, [median]])
        return around[: len(self)], around[1 : len(self) + 1]

    @property
    def stretches_s(self) -> Array:
        """Where each beat's own segment starts and ends, as (beat, 2). Together the segments tile the record."""
        return self.times_s[:, None] + np.transpose(self.intervals_s) * [-_OWN_SHARE_BEFORE, 1 - _OWN_SHARE_BEFORE]

    @property
    def limits(self) -> Array:
        """The first and last position, in samples, at which each beat may be read, as (beat, 2)."""
        if self.bounds_s is None:
            return np.full((len(self), 2), (-np.inf, np.inf))
        return self.bounds_s * self.ecg.sample_rate_hz + (2, -2)  # interpolation reaches two samples further

    def within(self, stretches_s: Array) -> tuple["Beats", Array]:
        """The beats that lie in the given segments, each bounded by its segment, and the index of that segment."""
        stretch = np.searchsorted(stretches_s[:, 0], self.times_s) - 1
        inside = (stretch >= 0) & (self.times_s < stretches_s[stretch, 1])
        bounded = replace(self, times_s=self.times_s[inside], bounds_s=stretches_s[stretch[inside]])
        return bounded, stretch[inside]

    def filtered(self, low_hz: float, high_hz: float) -> "Beats":
        samples = band_pass(self.ecg.bridged(), self.ecg.sample_rate_hz, low_hz, high_hz)
        return replace(self, ecg=self.ecg.with_samples(samples))

    def at(self, offsets_s: Array) -> Array:
        """The ECG at `offsets_s` from each R peak, as (beat, offset). Each beat may have offsets of its own."""
        positions = (self.times_s[:, None] + offsets_s) * self.ecg.sample_rate_hz
        if self.bounds_s is not None:
            positions = positions.clip(self.limits[:, :1], self.limits[:, 1:])
        return interpolate(self.ecg.bridged(), positions)

    def windows(self, before_s: float, after_s: float, rate_hz: float) -> Array:
        return self.at(np.arange(-round(before_s * rate_hz), round(after_s * rate_hz)) / rate_hz)


def find_beats(ecg: Ecg, detector: Detector = envelope, *, raw: Ecg | None = None) -> Beats:
    """Detect the beats of `ecg`, whatever its polarity and unit. An ECG without a heartbeat gives none.

    A learned denoiser can hallucinate beats in pure noise. So when `ecg` is denoised, pass the `raw` one too, and the
    beats are checked against it.
    """
    return find_beats_in_batch([ecg], detector, [raw or ecg])[0]


def find_beats_in_batch(ecgs: Sequence[Ecg], detector: Detector, raws: Sequence[Ecg]) -> list[Beats]:
    """The receiver's `find_beats`. Neighbours of one length and rate are processed as one array, which is faster."""
    found: list[Beats] = []
    for _, pairs in groupby(zip(ecgs, raws, strict=True), lambda pair: length_and_rate(pair[0])):
        found += _find_in_rows(*zip(*pairs, strict=True), detector=detector)
    return found


def _find_in_rows(ecgs: Sequence[Ecg], raws: Sequence[Ecg], *, detector: Detector) -> list[Beats]:
    rate_hz = ecgs[0].sample_rate_hz
    if rate_hz < LOWEST_RATE_HZ:
        reason = f"a QRS complex needs {LOWEST_RATE_HZ:g} Hz, and the rate is {rate_hz:g} Hz"
        return [Beats(ecg, np.empty(0), reason) for ecg in ecgs]
    if ecgs[0].duration_s < _SHORTEST_S:
        return [Beats(ecg, np.empty(0), f"it lasts only {ecg.duration_s:.2g} s") for ecg in ecgs]

    lead_off = np.array([_lead_off_samples(raw) for raw in raws])
    samples = _normalized(ecgs, lead_off)
    marks = _on_r_peaks(samples, _detected(samples, lead_off, detector, rate_hz))
    marks = marks[_is_complete(marks, lead_off)]
    if len(marks):
        marks = marks[plausible(as_rows(raws), marks)]
    each = zip(ecgs, marks.by_signal(marks.times_s), lead_off, strict=True)
    return [Beats(ecg, times_s, "" if len(times_s) else _reason_for_none(own)) for ecg, times_s, own in each]


def _reason_for_none(lead_off: Array) -> str:
    if lead_off.all():
        return "it is a flat line, or nothing but gaps"
    return "nothing in it stands out and repeats as a heartbeat does"


def _lead_off_samples(ecg: Ecg) -> Array:
    """True in gaps, and where the signal stays constant for longer than any pause between beats."""
    width, samples, gaps = int(_FLAT_S * ecg.sample_rate_hz) | 1, ecg.bridged(), ecg.gaps
    if np.count_nonzero(samples[1:] == samples[:-1]) < min(width, len(samples)) - 1:
        return gaps
    level = scipy.ndimage.maximum_filter1d(samples, width) == scipy.ndimage.minimum_filter1d(samples, width)
    return gaps | scipy.ndimage.maximum_filter1d(level, width)


def _normalized(ecgs: Sequence[Ecg], lead_off: Array) -> Array:
    """A row for each ECG: band-passed, at unit power, and with its QRS complexes mostly positive."""
    rate_hz = ecgs[0].sample_rate_hz
    masked = [ecg.with_samples(np.where(own, np.nan, ecg.samples)) for ecg, own in zip(ecgs, lead_off, strict=True)]
    samples = band_pass(as_rows(masked), rate_hz, 0.5, 45)
    spread = samples.std(axis=1)
    samples *= (_polarities(samples, rate_hz) / np.where(spread, spread, 1))[:, None]
    return samples


def _polarities(samples: Array, rate_hz: float) -> Array:
    """+1 for a row whose QRS complexes are mostly positive, and -1 for one whose are mostly negative."""
    width = min(samples.shape[1], round(2 * rate_hz))
    count = samples.shape[1] // width
    blocks = samples[:, : count * width].reshape(-1, count, width)[:, spread_out(np.arange(count), _POLARITY_BLOCKS)]
    blocks = band_pass(blocks, rate_hz, 3, 45, order=2)
    highest, lowest = blocks.max(axis=2), blocks.min(axis=2)
    skews = [
        quantile(skew[size >= 0.1 * quantile(size, 0.9)], 0.5)
        for skew, size in zip(highest + lowest, highest - lowest, strict=True)
    ]
    return np.where(np.array(skews) >= 0, np.float32(1), np.float32(-1))


def _detected(samples: Array, lead_off: Array, detector: Detector, rate_hz: float) -> Marks:
    """Run the detector on each row, without the lead-off samples at its two ends."""
    rows = np.flatnonzero(~lead_off.all(axis=1))
    starts = lead_off.argmin(axis=1)
    ends = lead_off.shape[1] - lead_off[:, ::-1].argmin(axis=1)
    segments = [Ecg(samples[row, starts[row] : ends[row]], rate_hz) for row in rows]
    times_s = [np.empty(0)] * len(samples)
    for row, own_s in zip(rows, apply_to_all(detector, segments), strict=True):
        times_s[row] = starts[row] / rate_hz + np.asarray(own_s)
    return Marks.of(times_s, rate_hz)


def _on_r_peaks(samples: Array, rough: Marks) -> Marks:
    """Move each mark to its R peak, to a fraction of a sample by parabolic interpolation."""
    reach = max(2, round(QRS_S * rough.rate_hz))
    around = rough.samples_around(samples, reach + 1)
    centred = around - (around[:, :1] + around[:, -1:]) / 2
    # An ectopic beat may be inverted. The wide margin keeps marks from hopping between R and S.
    around *= np.where(-centred.min(axis=1) > 2.5 * centred.max(axis=1), -1, 1)[:, None]
    top = 1 + np.argmax(around[:, 1:-1], axis=1)
    before, peak, after = around[np.arange(len(top)), top + _BESIDE]
    fraction = np.clip((before - after) / np.minimum(2 * (before - 2 * peak + after), -1e-12), -0.5, 0.5)
    times_s = (rough.nearest_samples + top - reach - 1 + fraction) / rough.rate_hz
    marks = replace(rough, times_s=times_s)[np.lexsort((times_s, rough.rows))]
    is_apart = np.diff(marks.times_s, prepend=-np.inf) > 0.15
    return marks[is_apart | (np.diff(marks.rows, prepend=-1) > 0)]


def _is_complete(marks: Marks, lead_off: Array) -> Array:
    """Which complexes no gap or end of the record cuts into. The peaks of the others cannot be trusted."""
    reach = round(QRS_S * marks.rate_hz)
    count = lead_off.shape[1]
    indices = (marks.times_s * marks.rate_hz + 1e-6).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)
    missing = lead_off[marks.rows[:, None], indices.clip(0, count - 1)] | (indices < 0) | (indices >= count)
    return missing.sum(axis=1) < 0.1 * indices.shape[1]
