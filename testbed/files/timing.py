"""The sample rate and the lost samples that time stamps or a sample counter show."""

import math
from typing import NamedTuple

import numpy as np

from ...pipeline.data.limits import OverLimit, check_length
from ...pipeline.ecg import Array
from .errors import ReadError
from .reading import SLOWEST_ECG_HZ, Source

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_WRAPS = (86400.0, 2.0**32)  # a clock at midnight, and Arduino's micros() after 71 minutes
_FITTED_POINTS = 100_000
_SPLIT_IT = "$last_line to stop there, or $sample_rate_hz to ignore the stamps"


class Rows(NamedTuple):
    values: Array
    stamps: Array  # empty without a time column; NaN where only each packet of rows has one
    lines: Array  # the line number of each row


def rises(values: Array) -> bool:
    """Whether `values` climb as stamps do."""
    steps = np.diff(values)
    forward, backward = np.sum(steps > 0), np.sum(steps < 0)
    return bool(forward >= max(1, min(10, len(steps) / 2)) and backward <= (forward + 80) // 100)


def is_counter(values: Array) -> bool:
    """Whether `values` count rows, perhaps starting again after 16 or more."""
    steps = np.diff(values)
    return len(steps) > 0 and bool(np.mean(steps == 1) >= 0.75 and np.mean(steps < 0) < 0.08)


def in_bursts(stamps: Array) -> bool:
    """Whether most of the time passes in pauses between runs of rows, as when a computer stamps packets on arrival."""
    if len(steps := np.diff(stamps[:_FITTED_POINTS])) < 8 or not (mean := steps.mean()) > 0:
        return False
    pauses = steps[steps > 2 * mean]
    return len(pauses) >= 3 and bool(np.median(steps) < mean / 2 and np.median(pauses) * len(pauses) > steps.sum() / 3)


def by_counter(source: Source, rows: Rows) -> Array:
    """The values with a gap for each number that a counter skips. One that fills a power of two wraps to 0."""
    steps, top = np.diff(rows.stamps), rows.stamps.max(initial=0) + 1
    if top >= 16 and math.log2(top).is_integer():
        steps[steps < 0] += top
    if len(back := np.flatnonzero(steps < 1)):
        source.warn(f"repeats or restarts its sample numbers at line {rows.lines[back[0] + 1]}; every row is kept")
    after = np.flatnonzero(steps > 1.5)
    return _with_gaps(source, rows, after, np.rint(steps[after]) - 1)


def by_stamps(source: Source, rows: Rows, unit: str | None, stated_hz: float | None) -> tuple[Array, float]:
    """The values with the gaps that time stamps show, and their rate. A known rate stands in for unusable stamps."""
    stamps, known_hz = rows.stamps, stated_hz or source.options.sample_rate_hz
    try:
        _unwrap(source, rows)
        step = _typical_step(stamps)
        # Arduino's micros() passes through the range of Unix seconds too, but in far longer steps.
        units = ("s", "ms", "us", "ns") if step <= 10 else ("ms", "us", "ns")
        unit = unit or next((unit for unit in units if 1e9 < stamps[0] * SECONDS_PER[unit] < 4e9), None)
        if not unit and step <= 1 / SLOWEST_ECG_HZ:  # no Unix time in those units, and too fine for any but seconds
            unit = "s"
            if not known_hz:
                source.warn("names no unit for its time column, which is read as seconds")
        if not (unit or known_hz):
            problem = f"names no unit for its time column, whose step is {step:.4g}"
            raise source.error(problem, "$time_unit, or $sample_rate_hz")
        scale = SECONDS_PER[unit] if unit else 1 / (step * (known_hz or 1))
        stamps -= stamps[0]
        stamps *= scale
        # Rows that follow each other at the known rate were truly sampled so, and the pauses between them are gaps.
        late = in_bursts(stamps) and not (known_hz and np.median(np.diff(stamps)) > 0.5 / known_hz)
        rate_hz, after, lost = _fitted(source, rows, step * scale, known_hz, late)
    except ReadError as error:
        if not known_hz:
            raise
        source.warnings.append(f"{error.cause}, so its rows are taken to follow each other at {known_hz:g} Hz.")
        return rows.values, known_hz
    if late and known_hz and (stated_hz or abs(known_hz / rate_hz - 1) < 0.05):
        if abs(known_hz / rate_hz - 1) >= 0.05:
            source.warn(f"names a rate of {known_hz:g} Hz, which is used; its stamps come in bursts at {rate_hz:g} Hz")
        rate_hz = known_hz
    elif unit and stated_hz and abs(stated_hz / rate_hz - 1) > 0.01:
        source.warn(f"names a rate of {stated_hz:g} Hz; its time column gives {rate_hz:g} Hz, which is used")
    return _with_gaps(source, rows, after, lost), known_hz if known_hz and not unit else rate_hz


def _with_gaps(source: Source, rows: Rows, after: Array, lost: Array) -> Array:
    """The values with `lost` NaNs inserted after each of the rows `after`."""
    if not len(lost):
        return rows.values
    try:
        check_length(source.path, len(rows.values) + lost.sum(), lost.sum())
    except OverLimit:
        jump = f"jumps by {lost.max():.3g} samples at line {rows.lines[after[lost.argmax()] + 1]}"
        raise source.error(f"{jump}, too long a gap to fill", "$last_line to stop there, or split it") from None
    first = rows.lines[after[0] + 1]
    source.warn(f"skips {lost.sum():,.0f} sample(s) in {len(lost):,} place(s), kept as gaps, from line {first}")
    return np.insert(rows.values, np.repeat(after + 1, lost.astype(int)), np.nan)


def noting_gaps(source: Source, values: Array) -> Array:
    if missing := np.count_nonzero(~np.isfinite(values)):
        source.warn(f"lacks {missing:,} of its {len(values):,} samples, kept as gaps")
    return values


def rounded(rate_hz: float, tolerance: float) -> float:
    """The number of fewest digits within a relative `tolerance`: 360 Hz, not 359.9997."""
    candidates = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 17))
    return next((near for near in candidates if abs(near - rate_hz) <= tolerance * rate_hz), rate_hz)


def _unwrap(source: Source, rows: Rows) -> None:
    stamps = rows.stamps
    for done, row in enumerate(np.flatnonzero(stamps[1:] < stamps[:-1])):
        fall = stamps[row] - stamps[row + 1]
        wrap = next((wrap for wrap in _WRAPS if 0.999 * wrap < fall < wrap), None)
        if not wrap or done > 100:
            raise source.error(f"goes back in time at line {rows.lines[row + 1]}", _SPLIT_IT)
        stamps[row + 1 :] += wrap
    if len(stamps) < 2 or stamps[-1] - stamps[0] < 1e-15:
        raise source.error("has time stamps that never advance", "$sample_rate_hz")


def _typical_step(stamps: Array) -> float:
    """The mean step over most stretches, which neither rounded stamps nor a few long pauses mislead."""
    reach = min(max(len(stamps) // 4, 1), 5000)
    ends = stamps[:: max(reach // 16, 1)] if reach >= 16 else stamps
    apart = min(reach, 16)
    step = np.median(ends[apart:] - ends[:-apart]) / (apart * max(reach // 16, 1))
    return float(step if step > 1e-15 else (stamps[-1] - stamps[0]) / (len(stamps) - 1))


def _fitted(
    source: Source, rows: Rows, typical: float, known_hz: float | None, late: bool
) -> tuple[float, Array, Array]:
    """The rate of a least-squares line through the stamps, the rows that a gap follows, and each gap's length."""
    seconds, steps = rows.stamps, np.diff(rows.stamps)
    is_even = steps.max() < 1.01 * steps.min()  # as most are, which spares the search for ticks and gaps
    # A computer stamps serial data in batches, and a coarse clock gives many rows one stamp.
    advances = steps > min(typical / 4, 2e-4)
    batched = bool(np.count_nonzero(advances) <= 0.75 * len(steps))
    if late and not (batched or known_hz):
        problem = "has time stamps in bursts, so it may have been sampled evenly or with pauses"
        raise source.error(problem, "$sample_rate_hz")
    if late and np.count_nonzero(steps > 2 * typical) >= 3:  # only the pauses tell the time
        advances, batched = steps > 2 * typical, True
    if np.count_nonzero(advances) < (3 if batched else 1):
        raise source.error("has time stamps too coarse to give a rate", "$sample_rate_hz")
    tick = typical if is_even else float(np.median(steps[advances][:: len(steps) // _FITTED_POINTS | 1]))
    longest = math.inf if is_even else max(3 * tick, 0.25) if batched else _longest_step(steps, tick)
    filling_s = advances.argmax() * typical - seconds[advances.argmax()]  # the first burst began before its first stamp
    after, lost = _gaps(seconds + filling_s if late else seconds, steps, longest)
    if batched:
        real = lost * typical > 2 * tick
        after, lost = after[real], lost[real]
    elif not _is_power_of_ten(tick) and len(same := np.flatnonzero(steps == 0)):
        source.warn(f"repeats {len(same):,} time stamp(s), from line {rows.lines[same[0] + 1]}; every row is kept")
    fitted = np.flatnonzero(advances) if batched else np.arange(len(seconds))  # the last row of a batch is on time
    fitted = fitted[:: len(fitted) // _FITTED_POINTS + 1]
    indices = fitted + np.append(0, np.cumsum(lost))[np.searchsorted(after, fitted)]
    x, y = indices - indices.mean(), seconds[fitted] - seconds[fitted].mean()
    period = float(x @ y / (x @ x))
    residuals, recorded_s = np.abs(y - period * x), period * len(seconds)
    if not period > 1e-15 or (worst := residuals.max()) > max(0.02 * recorded_s, 2 * tick):
        line = rows.lines[fitted[residuals.argmax()]]
        raise source.error(f"is not evenly sampled, least so near line {line}", _SPLIT_IT)
    if worst > max(0.1, 2 * tick):
        source.warn(f"has time stamps up to {worst:.2g} s away from an even rate; its mean rate is used")
    tolerance = min(max(worst / recorded_s, 1 / len(seconds) if batched else 1e-9), 2e-3)
    if known_hz and abs(known_hz * period - 1) <= 2 * tolerance:
        return known_hz, after, lost
    return rounded(1 / period, tolerance), after, lost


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
