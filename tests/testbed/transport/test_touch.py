"""Conditions act in a run, and on the emulated bench as in simulation."""

import numpy as np
import pytest

from galvanic.instruments import UnsafeError
from galvanic.testbed import load_bench, run

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {"data.people": 2, "data.probes": 1}


@pytest.fixture
def hiss(tmp_path):
    """White noise of 50 nV a root hertz, as a scope behind a gain of 100 shows it."""
    np.save(tmp_path / "hiss.npy", np.random.default_rng(1).normal(0, 100 * 50e-9 * np.sqrt(1e6), 400_000))
    return {"file": str(tmp_path / "hiss.npy"), "sample_rate_hz": 2e6, "gain_db": -40}


def test_recorded_white_noise_does_what_the_receivers_own_does(small, hiss, tmp_path):
    own = run(small, FEW | {"front_end.noise_v_per_rthz": 50e-9}, out=tmp_path / "own").table
    heard = run(small, FEW | {"front_end.noise_v_per_rthz": 0, "interference": hiss}, out=tmp_path / "heard").table
    assert heard.evm_pct[0] == pytest.approx(own.evm_pct[0], rel=0.05)


def test_a_capture_too_slow_for_the_band_is_refused(small, hiss, tmp_path):
    with pytest.raises(ValueError, match="shows nothing of the link's band"):
        run(small, {"interference": hiss | {"sample_rate_hz": 48e3}}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_dry_contact_costs_a_voltage_source_current_and_a_short_touch_saves_energy(small, tmp_path):
    sweep = {"electrodes.contact": ["wet", "dry"], "touch.duration_s": [2.5, 10]}
    table = run(small | {"sweep": sweep}, FEW | {"link.drive": "voltage"}, out=tmp_path).table
    wet_short, wet, _, dry = (row for _, row in table.iterrows())
    assert dry.current_ma < wet.current_ma / 5
    assert wet_short.current_ma == pytest.approx(wet.current_ma, rel=0.01)
    assert 0.25 < wet_short.energy_uj / wet.energy_uj < 0.35  # a quarter of the frames, and the same header


def test_the_bench_meets_them_as_the_simulation_does_and_replays_without_the_file(small, bench, hiss, tmp_path):
    changes = FEW | {
        "link": {"drive": "voltage", "voltage_v": 0.4},
        "touch": {"duration_s": 5, "wander_db": 10, "wander_hz": 1},
        "interference": hiss | {"tone_hz": 410e3, "tone_uv": 10},
        "front_end.source_ohm": load_bench(bench).source_ohm,
    }
    simulated = run(small, changes, out=tmp_path / "simulated").table
    measured = run(small, changes, out=tmp_path / "bench", bench=bench)
    for column in ("current_ma", "energy_uj", "evm_pct"):
        assert measured.table[column][0] == pytest.approx(simulated[column][0], rel=0.08)
    assert measured.table.channel_gain_db[0] == pytest.approx(simulated.channel_gain_db[0], abs=0.5)
    assert "added to the captures" in " ".join(measured.notes)

    (tmp_path / "hiss.npy").unlink()
    again = run(None, {"sweep.receiver.tracking": [True, False]}, replay=tmp_path / "bench", out=tmp_path / "again")
    assert again.table.evm_pct[0] == measured.table.evm_pct[0] < again.table.evm_pct[1]


@pytest.mark.slow
def test_a_search_on_the_bench_finds_what_the_simulation_does_and_stays_within_the_interlock(
    small, emulator, bench, tmp_path
):
    changes = FEW | {"touch.duration_s": 3, "interference": {"tone_hz": 41e4, "tone_uv": 5}, "expect.evm_pct.max": 30}
    with pytest.raises(UnsafeError, match="current_ma = 20"):
        run(small, changes | {"search.link.current_ma": {"from": 0.05, "to": 20}}, out=tmp_path / "no", bench=bench)
    assert emulator.played.count == 0
    changes["search.link.current_ma"] = {"from": 0.1, "to": 1, "tolerance_pct": 20}
    measured = run(small, changes, out=tmp_path / "bench", bench=bench).table
    simulated = run(small, changes, out=tmp_path / "simulated").table
    assert measured.search[0] == "holds above"
    assert measured["link.current_ma"][0] == pytest.approx(simulated["link.current_ma"][0], rel=0.2)
