from pathlib import Path

import numpy as np
import pytest

from galvanic.channel import Channel, to_touchstone


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def write_gain():
    """Write a Touchstone file whose gain between the default source and load is known: flat, or given at each point."""
    like = Channel().response(np.geomspace(1e4, 1e6, 41))

    def write_gain(name, gain_db, comment=""):
        gain = 10 ** (np.broadcast_to(gain_db, 41) / 20) + 0j
        Path(name).write_text(to_touchstone(like.with_gain(gain), comment), "utf-8")

    return write_gain


@pytest.fixture(scope="session")
def write_ecg():
    """Write 24 s of a synthetic person, from their first session or their second."""
    from galvanic.pipeline import synthetic_cohort
    from galvanic.testbed.tools.bench import write_series

    cohort = synthetic_cohort(3, 5)

    def write_ecg(name, person, session=1):
        ecg = cohort[3 * person].ecg.between(30 * session, 30 * session + 24)
        write_series(Path(name), "ecg", ecg.samples, ecg.sample_rate_hz)

    return write_ecg
