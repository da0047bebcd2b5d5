"""The data and metrics of the DeepFilter benchmark (Romero et al. 2021, journal protocol).

Single QT Database beats, framed in 512 samples at 360 Hz, with baseline wander from nstdb added. One
departure: records are taken in name order, where the original takes them as the disk lists them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.signal import firwin, resample_poly

from ..data.databases import database_folder, record_files
from ..data.physionet import read_annotations, read_wfdb
from ..ecg import Array

FRAME, OFFSET, RATE_HZ = 512, 16, 360
_LOW_PASS = firwin(721, 1 / 36, window=("kaiser", 5.0))  # what resample_poly would design anew for each beat
TEST_RECORDS = frozenset(
    f"sel{number}" for number in (123, 233, 302, 307, 820, 853, 16420, 16795, "e0106", "e0121", 32, 49, 14046, 15814)
)
Beat = tuple[str, Array]
"""A record's name, and one of its beats at 250 Hz."""


@dataclass(frozen=True, eq=False)
class Frames:
    clean: Array  # (beat, sample), in millivolts
    lengths: Array  # of each beat inside its frame
    records: Array  # the record that each beat is from

    def where(self, chosen: Array) -> "Frames":
        return Frames(self.clean[chosen], self.lengths[chosen], self.records[chosen])


def load_beats() -> tuple[list[Beat], list[Beat]]:
    """The training and the test beats, as they were recorded."""
    headers = sorted(record_files("qtdb", database_folder("qtdb")))
    beats = [(header.stem, beat) for header in headers for beat in _beats(header)]
    return [beat for beat in beats if beat[0] not in TEST_RECORDS], [beat for beat in beats if beat[0] in TEST_RECORDS]


def framed(recorded: Sequence[Beat]) -> Frames:
    """The beats at the benchmark's rate, each in its frame."""
    beats = [(record, _resampled(beat)) for record, beat in recorded]
    clean = np.zeros((len(beats), FRAME), np.float32)
    for frame, (_, beat) in zip(clean, beats, strict=True):
        frame[OFFSET : OFFSET + len(beat)] = beat - (beat[0] + beat[-1]) / 2
    return Frames(clean, np.array([len(beat) for _, beat in beats]), np.array([name for name, _ in beats]))


def _beats(header: Path) -> list[Array]:
    samples = read_wfdb(header)[0].samples
    marks, symbols = read_annotations(header, "pu1")
    onsets, normal = marks[symbols == "("], marks[symbols == "N"]
    cuts = onsets[np.searchsorted(onsets, marks[symbols == "p"]) - 1] - 10  # 40 ms before each P wave's onset
    return [
        samples[start:end]
        for start, end in pairwise(cuts)
        if start >= 0 and 0 < (end - start) * 36 <= (FRAME - OFFSET) * 25
        if np.count_nonzero((normal > start) & (normal < end)) < 2
    ]


def _resampled(beat: Array) -> Array:
    count = -(-len(beat) * 36 // 25)
    flanked = resample_poly(np.concatenate([beat[::-1], beat, beat[::-1]]), 36, 25, window=_LOW_PASS)
    return flanked[count - 1 : 2 * count - 1]


def load_wander(version: int) -> tuple[Array, Array]:
    """The training and test noise of version 1 or 2: the first half of a channel, the second of the other."""
    header = database_folder("nstdb") / "bw.hea"
    first, second = (read_wfdb(header, f"noise{channel}")[0].samples for channel in (version, 3 - version))
    return first[: len(first) // 2], second[len(second) // 2 :]


def test_ratios(training_beats: int, test_beats: int) -> Array:
    """Each test beat's noise over its own peak-to-peak, from the benchmark's fixed stream of numbers."""
    return np.random.RandomState(1234).randint(20, 200, training_beats + test_beats)[training_beats:] / 100


def with_wander(clean: Array, wander: Array, ratios: Array) -> Array:
    """The beats with consecutive windows of `wander` added, going round as often as it takes."""
    windows = wander[: len(wander) // FRAME * FRAME].reshape(-1, FRAME)
    return add_scaled(clean, windows[np.arange(len(clean)) % len(windows)], ratios)


def add_scaled(clean: Array, noise: Array, ratios: Array) -> Array:
    scale = ratios * np.ptp(clean, axis=1) / np.ptp(noise, axis=1)
    return (clean + scale[:, None] * noise).astype(np.float32)


def scores(clean: Array, output: Array) -> dict[str, Array]:
    """Each beat's figures. The benchmark's PRD divides by the output's energy, the textbook's by the beat's."""
    clean, output = clean.astype(float), output.astype(float)
    ssd = np.sum((output - clean) ** 2, axis=1)
    return {
        "ssd": ssd,
        "mad": np.abs(output - clean).max(axis=1),
        "prd": 100 * np.sqrt(ssd / np.sum((output - clean.mean()) ** 2, axis=1)),
        "prd_textbook": 100 * np.sqrt(ssd / np.sum(clean**2, axis=1)),
        "cosine": np.sum(clean * output, axis=1) / np.linalg.norm(clean, axis=1) / np.linalg.norm(output, axis=1),
    }
