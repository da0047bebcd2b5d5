"""The emulated body is not the one in the settings, and the bench file has no [emulator] to tell it otherwise."""

import pytest

from galvanic.channel import Channel
from galvanic.instruments import BenchFile, UnsafeError
from galvanic.testbed import build_report, emulate_bench, run

pytestmark = pytest.mark.usefixtures("no_report")
FEW = {"data.people": 2, "data.probes": 1, "link.current_ma": 0.3}
POOR_CONTACT = {"electrodes.contact_scale": 20}


@pytest.fixture
def unknown_body():
    with emulate_bench(None, POOR_CONTACT) as served:
        yield served


def by_hand(emulator, *without):
    return BenchFile(
        **{key: value for key, value in emulator.bench_file().items() if key not in ("emulator", *without)}
    )


def admittance_s(file, **electrodes):
    channel = Channel(front_end={"source_ohm": file.source_ohm}, electrodes=electrodes)
    return abs(channel.response([4e5]).drive_admittance_s[0])


def test_the_current_that_was_asked_for_flows_into_the_body_that_is_there(small, unknown_body, tmp_path):
    file = by_hand(unknown_body)
    assert admittance_s(file, contact_scale=20) < 0.7 * admittance_s(file)
    finished = run(small, FEW, out=tmp_path, bench=file)
    assert finished.table.current_ma[0] == pytest.approx(0.3, rel=0.04)
    assert not finished.notes


@pytest.mark.slow
def test_a_current_that_was_not_measured_is_left_empty_and_called_an_assumption(small, unknown_body, tmp_path):
    finished = run(small, FEW, out=tmp_path, bench=by_hand(unknown_body, "current_sense"))
    assert finished.table.current_ma.isna().all()
    assert "not measured" in finished.notes[0]
    assert "The drive current was not measured" in build_report(tmp_path).read_text("utf-8")


def test_a_drive_that_only_the_real_body_makes_unsafe_stops_the_run(small, unknown_body, tmp_path):
    file = by_hand(unknown_body)
    settings = FEW | {"front_end.source_ohm": file.source_ohm, "link.carrier_hz": 50e3, "link.symbol_rate_hz": 10e3}
    margin_db = run(small, settings, out=tmp_path / "model").table.current_margin_db[0]
    with pytest.raises(UnsafeError, match="with the input impedance that was measured"):
        run(small, settings | {"link.current_ma": 0.29 * 10 ** (margin_db / 20)}, out=tmp_path / "bench", bench=file)
    assert not list(tmp_path.glob("bench/captures/*/*.safetensors"))
    assert not unknown_body.output_on
