"""Settings of a released version keep their results. The expected rows were computed by release 0.2.0."""

import json
from pathlib import Path

import pytest

from galvanic.testbed import run

RELEASED = Path(__file__).parents[2] / "fixtures" / "reference" / "results_0.2.0.jsonl"
CASES = {case["name"]: case for case in map(json.loads, RELEASED.read_text().splitlines())}


@pytest.mark.parametrize("name", CASES)
def test_a_run_gives_the_released_table(name, tmp_path, no_report):
    table = run(CASES[name]["settings"], out=tmp_path / "run").table
    for (_, row), expected in zip(table.iterrows(), CASES[name]["rows"], strict=True):
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=2e-3, abs=1e-6)
