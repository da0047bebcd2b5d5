"""Tan and Perkowski's time, amplitude and angle features. The lists are ours.

Their lengths are those of the lists in the paper's Table III, whose total of 17 for five points adds up to 15.

| points | times | amplitudes | angles |
|---|---|---|---|
| 3: Q, R, S | QR, RS | R-Q, R-S, Q-S | R |
| 5: and P, T | and PQ, PR, ST, RT, corrected QT | and P-Q, T-S | and Q, S |
| 9: and their onsets and offsets | and 8 more | and P and T over their onsets | and P, T, and P's offset |
"""

import numpy as np

from ..ecg import Array

RATE_HZ, BEFORE_S, AFTER_S = 360.0, 0.3, 0.5
_R = round(BEFORE_S * RATE_HZ)
_MM_PER_S, _MM_PER_MV = 25, 10  # angles are those seen on standard ECG paper

_TIMES = {3: "Q-R R-S", 5: "P-Q P-R S-T R-T Q-T", 9: "Pon-P P-Poff Pon-Q Poff-Q S-Ton Ton-T T-Toff Q-Toff"}
_AMPLITUDES = {3: "Q-R S-R S-Q", 5: "Q-P S-T", 9: "Pon-P Ton-T"}
_ANGLES = {3: "Q-R-S", 5: "P-Q-R R-S-T", 9: "Pon-P-Poff Ton-T-Toff P-Poff-Q"}


def fiducial_features(rows: Array, points: int) -> Array:
    """6, 15 or 28 features for each complex. A row is a complex followed by its beat interval."""
    complexes, interval_s = rows[:, :-1], rows[:, -1]
    located = locate_points(complexes, interval_s)
    time_s = {name: sample / RATE_HZ for name, sample in located.items()}
    volts = {name: complexes[np.arange(len(rows)), sample] for name, sample in located.items()}

    def listed(table: dict[int, str]) -> list[list[str]]:
        return [entry.split("-") for level, entries in table.items() if level <= points for entry in entries.split()]

    def direction(start: str, end: str) -> Array:
        return (time_s[end] - time_s[start]) * _MM_PER_S + 1j * (volts[end] - volts[start]) * _MM_PER_MV

    # Framingham's correction takes the heart rate out of the QT interval.
    correction_s = 0.154 * (1 - interval_s)
    times = [time_s[b] - time_s[a] + (a == "Q" and b[0] == "T") * correction_s for a, b in listed(_TIMES)]
    amplitudes = [volts[b] - volts[a] for a, b in listed(_AMPLITUDES)]
    angles = [np.abs(np.angle(direction(b, a) * direction(b, c).conj())) for a, b, c in listed(_ANGLES)]
    return np.column_stack(times + amplitudes + angles).astype(np.float32)


def locate_points(complexes: Array, interval_s: Array) -> dict[str, Array]:
    """The sample of each point: peaks and valleys within their usual ranges, and edges by the largest triangle."""
    index, r = np.arange(complexes.shape[1]), np.full(len(complexes), _R)

    def highest(values: Array, start: Array, end: Array) -> Array:
        return np.argmax(np.where((index >= start[:, None]) & (index <= end[:, None]), values, -np.inf), axis=1)

    def edge(peak: Array, seconds: float) -> Array:
        far = np.clip(peak + round(seconds * RATE_HZ), 0, index[-1])
        top, foot = (np.take_along_axis(complexes, sample[:, None], axis=1) for sample in (peak, far))
        under_chord = top + (foot - top) * np.abs(index - peak[:, None]) / np.maximum(np.abs(far - peak), 1)[:, None]
        return highest(under_chord - complexes, np.minimum(peak, far), np.maximum(peak, far))

    def after(seconds: float | Array) -> Array:
        return r + np.rint(np.multiply(seconds, RATE_HZ)).astype(int)

    p = highest(complexes, after(-0.25), after(-0.08))
    t = highest(complexes, after(0.12), after(np.clip(0.55 * interval_s, 0.2, 0.45)))
    q, s = highest(-complexes, after(-0.07), r), highest(-complexes, r, after(0.09))
    edges = {"Pon": edge(p, -0.08), "Poff": edge(p, 0.06), "Ton": edge(t, -0.12), "Toff": edge(t, 0.12)}
    return {"P": p, "Q": q, "R": r, "S": s, "T": t} | edges
