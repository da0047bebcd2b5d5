"""The sample rate and the lost samples that time stamps or a sample counter show."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...pipeline.data.physionet import check_length
from ...pipeline.ecg import Array
from .tables.cells import SECONDS_PER
from .text import Warn

_SLOWEST_ECG_HZ = 40
_WRAPS = (86400.0, 2.0**32)  # a clock at midnight, and Arduino's micros() after 71 minutes
_FITTED_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Timing:
    sample_rate_hz: float | None
    after: Array = field(default_factory=lambda: np.empty(0, int))  # the rows that a gap follows
    lost: Array = field(default_factory=lambda: np.empty(0, int))  # the samples in each gap


class _Unusable(Exception):
    """Stamps that give no rate, with the cause and the remedy."""

    def __init__(self, cause: str, remedy: str = "Split it there, or pass --sample-rate to ignore the stamps") -> None:
        self.cause, self.remedy = cause, remedy


def rises(values: Array) -> bool:
    """Whether `values` climb as stamps do."""
    steps = np.diff(values)
    forward, backward = np.sum(steps > 0), np.sum(steps < 0)
    return bool(forward >= max(1, min(10, len(steps) / 2)) and backward <= (forward + 80) // 100)


def counts(values: Array) -> bool:
    """Whether `values` count rows, perhaps starting again after 16 or more."""
    steps = np.diff(values)
    return len(steps) > 0 and bool(np.mean(steps == 1) >= 0.75 and np.mean(steps < 0) < 0.08)


def counted(path: Path, numbers: Array, lines: Array, warn: Warn) -> Timing:
    """The samples that a counter skips. One that fills a power of two starts again from 0."""
    steps = np.diff(numbers)
    top = numbers.max(initial=0) + 1
    if top >= 16 and math.log2(top).is_integer():
        steps[steps < 0] += top
    if len(back := np.flatnonzero(steps < 1)):
        warn(f"{path} repeats or restarts its sample numbers at line {lines[back[0] + 1]}; every row is kept.")
    after = np.flatnonzero(steps > 1.5)
    return Timing(None, after, np.rint(steps[after]) - 1)


def stamped(path: Path, stamps: Array, lines: Array, unit: str | None, known_hz: float | None, warn: Warn) -> Timing:
    """The rate and the gaps of time stamps. Where they give none, a rate known from elsewhere serves."""
    try:
        _unwrap(stamps, lines)
        step = _typical_step(stamps)
        unit = unit or _evident_unit(path, stamps[0], step, None if known_hz else warn)
        if not (unit or known_hz):
            raise _Unusable(
                f"names no unit for its time column, whose step is {step:.4g}", "Pass --time-unit, or --sample-rate"
            )
        scale = SECONDS_PER[unit] if unit else 1 / (step * (known_hz or 1))
        stamps -= stamps[0]
        stamps *= scale
        timing = _fitted(path, stamps, lines, step * scale, known_hz, warn)
        return timing if unit else Timing(known_hz, timing.after, timing.lost)
    except _Unusable as error:
        if not known_hz:
            raise ValueError(f"{path} {error.cause}. {error.remedy}.") from None
        warn(f"{path} {error.cause}, so its rows are taken to follow each other at {known_hz:g} Hz.")
        return Timing(known_hz)


def with_gaps(path: Path, values: Array, timing: Timing, lines: Array, warn: Warn) -> Array:
    """`values` with NaN for each lost sample."""
    if not len(timing.lost):
        return values
    lost = timing.lost.sum()
    try:
        check_length(path, len(values) + lost, lost)
    except ValueError:
        line = lines[timing.after[timing.lost.argmax()] + 1]
        raise ValueError(
            f"{path} jumps by {timing.lost.max():.3g} samples at line {line}, too long a gap to fill. Split it there."
        ) from None
    first = lines[timing.after[0] + 1]
    warn(f"{path} skips {lost:,.0f} sample(s) in {len(timing.lost):,} place(s), kept as gaps, from line {first}.")
    return np.insert(values, np.repeat(timing.after + 1, timing.lost.astype(int)), np.nan)


def warn_of_gaps(path: Path, values: Array, warn: Warn) -> None:
    if missing := np.count_nonzero(~np.isfinite(values)):
        warn(f"{path} lacks {missing:,} of its {len(values):,} samples, kept as gaps.")


def rounded(rate_hz: float, tolerance: float) -> float:
    """The number of fewest digits within a relative `tolerance`: 360 Hz, not 359.9997."""
    candidates = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 17))
    return next((near for near in candidates if abs(near - rate_hz) <= tolerance * rate_hz), rate_hz)


def _unwrap(stamps: Array, lines: Array) -> None:
    back = np.flatnonzero(stamps[1:] < stamps[:-1])
    for done, row in enumerate(back):
        fall = stamps[row] - stamps[row + 1]
        wrap = next((wrap for wrap in _WRAPS if 0.999 * wrap < fall < wrap), None)
        if not wrap or done > 100:
            raise _Unusable(f"goes back in time at line {lines[row + 1]}")
        stamps[row + 1 :] += wrap
    if len(stamps) < 2 or stamps[-1] - stamps[0] < 1e-15:
        raise _Unusable("has time stamps that never advance", "Pass --sample-rate")


def _typical_step(stamps: Array) -> float:
    """The mean step over most stretches, which neither rounded stamps nor a few long pauses mislead."""
    reach = min(max(len(stamps) // 4, 1), 5000)
    ends = stamps[:: max(reach // 16, 1)] if reach >= 16 else stamps
    apart = min(reach, 16)
    step = np.median(ends[apart:] - ends[:-apart]) / (apart * max(reach // 16, 1))
    return float(step if step > 1e-15 else (stamps[-1] - stamps[0]) / (len(stamps) - 1))


def _evident_unit(path: Path, start: float, step: float, warn: Warn | None) -> str | None:
    for unit in ("ms", "us", "ns"):
        if 1e9 < start * SECONDS_PER[unit] < 4e9:  # Unix time in this century
            return unit
    if step > 1 / _SLOWEST_ECG_HZ:
        return None
    if warn:
        warn(f"{path} names no unit for its time column, which is read as seconds.")
    return "s"


def _fitted(path: Path, seconds: Array, lines: Array, typical: float, known_hz: float | None, warn: Warn) -> Timing:
    steps = np.diff(seconds)
    is_even = steps.max() < 1.01 * steps.min()  # as most are, which spares the search for ticks and gaps
    # A computer stamps serial data in batches, and a coarse clock gives many rows one stamp.
    advances = steps > min(typical / 4, 2e-4)
    batched = np.count_nonzero(advances) <= 0.75 * len(steps)
    if np.count_nonzero(advances) < (3 if batched else 1):
        raise _Unusable("has time stamps too coarse to give a rate", "Pass --sample-rate")
    tick = typical if is_even else float(np.median(steps[advances][:: len(steps) // _FITTED_POINTS | 1]))
    longest = math.inf if is_even else max(3 * tick, 0.25) if batched else _longest_step(steps, tick)
    after, lost = _gaps(seconds, steps, longest)
    if batched:
        real = lost * typical > 2 * tick
        after, lost = after[real], lost[real]
    elif not _is_power_of_ten(tick) and len(same := np.flatnonzero(steps == 0)):
        warn(f"{path} repeats {len(same):,} time stamp(s), from line {lines[same[0] + 1]}; every row is kept.")
    rows = np.flatnonzero(advances) if batched else np.arange(len(seconds))  # the last row of a batch is on time
    rows = rows[:: len(rows) // _FITTED_POINTS + 1]
    places = rows + np.append(0, np.cumsum(lost))[np.searchsorted(after, rows)] if len(lost) else rows
    x, y = places - places.mean(), seconds[rows] - seconds[rows].mean()
    period = float(x @ y / (x @ x))
    stray = np.abs(y - period * x)
    recorded_s = period * len(seconds)
    if not period > 1e-15 or stray.max() > max(0.02 * recorded_s, 2 * tick):
        raise _Unusable(f"is not evenly sampled, least so near line {lines[rows[stray.argmax()]]}")
    if stray.max() > max(0.1, 2 * tick):
        warn(f"{path} has time stamps up to {stray.max():.2g} s away from an even rate; its mean rate is used.")
    tolerance = min(max(stray.max() / recorded_s, 1 / len(seconds) if batched else 1e-9), 2e-3)
    agrees = known_hz and abs(known_hz * period - 1) <= 2 * tolerance
    return Timing(known_hz if agrees else rounded(1 / period, tolerance), after, lost)


def _longest_step(steps: Array, usual: float) -> float:
    """The longest step that jitter or rounding explains. Short steps measure the jitter: no loss causes those."""
    if _is_power_of_ten(usual):
        # Whole milliseconds at 976 Hz step by 2 now and then, but at even intervals, as losses do not.
        spacing = np.diff(np.flatnonzero(np.abs(steps - 2 * usual) < 0.01 * usual))
        recurs = len(spacing) >= 4 and spacing.std() < 0.6 * spacing.mean() and spacing.sum() > len(steps) / 2
        if recurs or len(spacing) > len(steps) / 5:
            return 2.5 * usual
    shortest = np.quantile(steps[steps > 0], 0.001)
    # Stamps of a fixed number of digits grow coarser with time: the step that ends equal ones is their tick.
    ticks = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]
    coarsest = 1.01 * np.quantile(ticks, 0.99) if len(ticks) >= 10 else 0
    return max(1.51 * usual, usual + 1.5 * (usual - shortest), coarsest)


def _is_power_of_ten(value: float) -> bool:
    return abs(math.log10(value) - round(math.log10(value))) < 1e-3


def _gaps(seconds: Array, steps: Array, longest: float) -> tuple[Array, Array]:
    """The rows that a gap follows, and its length. A pause after which the stamps catch up lost nothing."""
    after = np.flatnonzero(steps > longest)
    period = (seconds[-1] - steps[after].sum()) / (len(steps) - len(after))
    if not len(after) or not period > 0:
        return after[:0], np.empty(0)
    for _ in range(3):  # rows that catch up make the first estimate of the period too short
        lag = np.arange(len(seconds)) * -period
        lag += seconds
        at_once, lasting = lag[after + 1] - lag[after], np.minimum.reduceat(lag, after + 1) - lag[after]
        caught_up = (at_once - lasting > period) | (lasting < period / 4)  # by more than rounding explains
        lost_s = np.maximum(np.where(caught_up, lasting, at_once), 0)
        period = (seconds[-1] - lost_s.sum()) / len(steps)
    lost = np.rint(lost_s / period)
    return after[lost > 0], lost[lost > 0]
