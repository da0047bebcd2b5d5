"""The fast path against Python's own `float`, and against the reader without it."""

import numpy as np
import pytest

from galvanic.testbed.files import read_file, text
from galvanic.testbed.files.tables import rows
from galvanic.testbed.files.tables.plain_numbers import plain_columns


@pytest.mark.parametrize("form", [".0f", ".3f", "+.7f", " .4f", "g", ".15g", ".6e", ".3E", ".18e", ""])
def test_values_are_those_of_float(form):
    rng = np.random.default_rng(1)
    cells = [format(value, form) for value in rng.normal(size=2000) * 10.0 ** rng.integers(-2, 6, 2000)]
    cells[5:9] = ["nan", "1e-300", ".5", "-5."]
    (values,) = plain_columns("".join(f"x;{cell};\n" for cell in cells), ";", 3, [1])
    tolerance = 1e-15 if form in (".18e", "") else 0
    assert values == pytest.approx([float(cell) for cell in cells], rel=tolerance, abs=0, nan_ok=True)


@pytest.mark.parametrize("first", ["1.5", "1.5e-03"])
def test_what_is_no_number_is_left_to_the_slow_path(first):
    rng = np.random.default_rng(1)
    for _ in range(1500):
        cell = "".join(rng.choice(list("0011229..--+ee_ /"), rng.integers(0, 9)))
        found = plain_columns(f"{first}\n{cell}\n", ",", 1, [0])
        assert found is None or ("_" not in cell and found[0][1] == float(cell))


def test_a_damaged_file_gives_the_same_values_and_warnings_either_way(write, monkeypatch):
    lines = [f"{i / 500:.3f},{np.sin(i / 9):.4f}" for i in range(4000)]
    lines[1200:1210] = []
    lines[1500], lines[2000], lines[2500], lines[3000] = "", "4.020,nan", "5.020,9.9e37", "6.020,1,2"
    path = write(["time (s),ecg", *lines])
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 3000)
    fast = read_file(path)
    monkeypatch.setattr(rows, "plain_columns", lambda *_: None)
    slow = read_file(path)
    assert np.array_equal(fast.values, slow.values, equal_nan=True)
    assert (fast.sample_rate_hz, fast.warnings) == (slow.sample_rate_hz, slow.warnings)
    assert len(fast.warnings) == 3
