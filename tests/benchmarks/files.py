"""Time and memory of reading a usual file and one ten times as large, beside pandas, and the time of a refusal."""

import contextlib
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import median_seconds, peak_bytes

from galvanic.testbed.files import read_file

USUAL_ROWS = 300_000  # ten minutes at 500 Hz


def measure() -> list[tuple[str, str, str]]:
    """Rows of what was measured, the figure, and its peer."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ecg.csv"
        for count in (USUAL_ROWS, 10 * USUAL_ROWS):
            _write_ecg(path, count)
            ours = _cost(partial(read_file, path))
            peer = _cost(partial(pd.read_csv, path))
            what = f"read {count:,} rows of CSV ({path.stat().st_size / 1e6:.0f} MB): time, peak memory"
            rows.append((what, _shown(ours), f"pandas.read_csv: {_shown(peer)}"))
        for what, size in (("a 5 GB file", 5 * 10**9), ("a line of 100 MB", 10**8)):
            path.write_text("1," * 10_000)
            os.truncate(path, size)
            rows.append((f"refuse {what}: time, peak memory", _shown(_cost(partial(_refuse, path))), ""))
    return rows


def _write_ecg(path: Path, count: int) -> None:
    millivolts = np.random.default_rng(1).normal(0, 0.3, count).tolist()
    with path.open("w") as file:
        file.write("time (s),ECG (mV)\n")
        file.writelines(f"{index / 500:.3f},{value:.3f}\n" for index, value in enumerate(millivolts))


def _refuse(path: Path) -> None:
    with contextlib.suppress(ValueError):
        read_file(path)
        raise AssertionError(f"{path} was read")


def _cost(work: Callable[[], object]) -> tuple[float, float]:
    return median_seconds(work, repeats=3)[0], peak_bytes(work)


def _shown(cost: tuple[float, float]) -> str:
    return f"{cost[0] * 1e3:,.1f} ms, {cost[1] / 1e6:.0f} MB"
