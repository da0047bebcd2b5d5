"""Tables that are not one even row for each sample: a stamp for each packet, uneven steps, and non-sample rows."""

import numpy as np

from ....pipeline.data.limits import check_length
from ....pipeline.ecg import Array
from ..reading import Source
from ..timing import Rows, rounded

_FEWEST_ROWS, _FEWEST_ODD_STEPS, _SAMPLED_STEPS = 20, 10, 20_000
_LONGEST_BRIDGED = 10  # usual steps


def stamp_for_each_row(source: Source, rows: Rows) -> Rows:
    """Rows between stamps get their own. A packet that was lost leaves a jump in them."""
    marked = np.flatnonzero(np.isfinite(rows.stamps))
    stamps, sizes = rows.stamps[marked], np.diff(marked)
    if len(marked) < 2 or not (period := np.median(np.diff(stamps) / sizes)) > 0:
        raise source.error("has too few rising time stamps to give a rate", "delete them, and $sample_rate_hz")
    packet = np.median(sizes)
    # A packet that was only late is followed by some that are on time again.
    lag = np.pad((stamps - stamps[0]) / period - marked, (0, 4), "edge")
    lasting = np.lib.stride_tricks.sliding_window_view(lag, 5).min(axis=1)
    lost = np.zeros(len(rows.stamps))
    stamped_last = marked[0] > 0 and marked[-1] == len(lost) - 1
    lost[marked[:-1] + 1 if stamped_last else marked[1:]] = packet * np.rint(np.diff(lasting).clip(0) / packet)
    indices = np.arange(len(lost)) + np.cumsum(lost)
    delays = stamps - stamps[0] - period * indices[marked]
    if np.abs(np.diff(delays)).max() < 5 * packet * period:  # else the clock was set, which must be seen
        delays = np.polyval(np.polyfit(indices[marked], delays, 1), indices[marked])
        period += (delays[-1] - delays[0]) / (indices[marked[-1]] - indices[marked[0]])
        return Rows(rows.values, stamps[0] + period * indices, rows.lines)
    return Rows(rows.values, stamps[0] + period * indices + np.interp(indices, indices[marked], delays), rows.lines)


def resampled(source: Source, rows: Rows, simulated: bool) -> Rows:
    """Rows that were truly taken at uneven times, interpolated to their usual step.

    Most uneven stamps belong to even samples, and were rounded or delayed. The signal tells the two apart.
    """
    steps = np.diff(rows.stamps)
    if len(steps) < 2 or steps.min() < 0 or steps.max() <= 1.02 * steps.min():
        return rows
    usual = float(np.median(steps[:: len(steps) // _SAMPLED_STEPS | 1]))
    if not usual > 0 or not (simulated or _follows_its_stamps(rows.values, steps, usual)):
        return rows
    span = rows.stamps[-1] - rows.stamps[0]
    finest = span / max(1_000_000, 10 * len(steps))  # a simulator may spend most of its steps on one edge
    step = rounded(max(usual, finest), 1e-2)
    count = np.floor(span / step + 1e-6) + 1
    check_length(source.path, count)
    stamps = rows.stamps[0] + step * np.arange(count)
    before = (np.searchsorted(rows.stamps, stamps, "right") - 1).clip(0, len(steps) - 1)
    values = np.interp(stamps, rows.stamps, rows.values).astype(np.float32)
    outcome = f"so it is interpolated to even steps of {step:.3g}"
    if not simulated and steps.max() > _LONGEST_BRIDGED * usual:
        outcome += ". Its long pauses are kept as gaps"
        values[steps[before] > _LONGEST_BRIDGED * usual] = np.nan
    source.warn(f"has uneven time steps, from {steps.min():.3g} to {steps.max():.3g}, {outcome}")
    return Rows(values, stamps, rows.lines[before])


def _follows_its_stamps(values: Array, steps: Array, usual: float) -> bool:
    """Whether a sample lies nearer the line between its neighbours when placed by its stamp than halfway."""
    steps = steps[:_SAMPLED_STEPS]
    left, right = steps[:-1] / usual, steps[1:] / usual
    is_loss = (np.abs(left - np.rint(left)) < 0.05) & (np.abs(right - np.rint(right)) < 0.05)
    odd = np.flatnonzero((np.abs(left - right) > 0.1 * (left + right)) & ~is_loss)
    before, value, after = (values[odd + offset].astype(float) for offset in range(3))
    shift = (after - before) * (left[odd] / (left[odd] + right[odd]) - 0.5)  # what the stamps would explain
    bend = value - (before + after) / 2
    known = np.isfinite(bend) & (shift != 0)
    if known.sum() < _FEWEST_ODD_STEPS:
        return False
    shift, bend = shift[known], bend[known]
    explained = shift @ bend / (shift @ shift)  # 1 if the stamps are true, 0 if the samples are even
    error = np.sqrt(np.sum((shift * (bend - explained * shift)) ** 2)) / (shift @ shift)
    return bool(0.5 < explained < 1.5 and explained > 6 * error)


def without_non_samples(source: Source, rows: Rows) -> Rows:
    if len(rows.values) < _FEWEST_ROWS:
        return rows
    return _without_pairs(source, _without_appendix(source, _without_count(source, rows)))


def _without_count(source: Source, rows: Rows) -> Rows:
    """A first row that gives the number of the others, and lies far from them."""
    first, rest = rows.values[0], rows.values[1:]
    low, high = np.nanmin(rest), np.nanmax(rest)
    if first != len(rest) or low - (high - low) <= first <= high + (high - low):
        return rows
    source.warn(f"gives the number of its samples in line {rows.lines[0]}, which is left out")
    return Rows(*(column[1:] for column in rows))


def _without_appendix(source: Source, rows: Rows) -> Rows:
    """Whole numbers after a signal of fractions, which open with indices into it, such as those of its beats."""
    values = rows.values
    if len(rows.stamps) or values[-1] % 1:
        return rows
    fractions = np.flatnonzero(values != np.rint(values))
    if not len(fractions) or 2 * len(fractions) < fractions[-1]:
        return rows
    end = fractions[-1] + 1
    ceiling = np.nanmax(np.abs(values[:end]))
    beyond = np.flatnonzero(values[end:] > ceiling)
    if not len(beyond) or len(np.unique(values[end:][beyond])) < 2 or values[end:].max() < 2 * ceiling:
        return rows  # silence, or an amplifier at its rail
    found = f"ends in {len(values) - end:,} whole numbers from line {rows.lines[end]}, unlike the signal above them"
    source.warn(f"{found}. They are taken for indices and padding, and left out")
    return Rows(*(column[:end] for column in rows))


def _without_pairs(source: Source, rows: Rows) -> Rows:
    """A scope in peak-detect mode gives each stamp twice, with the lowest and the highest value of its interval."""
    even = len(rows.stamps) // 2 * 2
    if not even or rows.stamps[0] != rows.stamps[1] or (rows.stamps[:even:2] != rows.stamps[1:even:2]).any():
        return rows
    one, other = rows.values[:even:2], rows.values[1:even:2]
    within, between = np.sign(other - one), np.sign(one[1:] - other[:-1])
    # A coarse clock gives pairs too, but then the signal goes either way within them, or one way throughout.
    if not (np.diff(rows.stamps[:even:2]) > 0).all() or {-1, 1} <= set(within) or not (between * within[1:] < 0).any():
        return rows
    source.warn("has a low and a high value for each stamp, as peak detection gives. Their middle is read")
    return Rows((one + other) / 2, rows.stamps[:even:2].copy(), rows.lines[:even:2])
