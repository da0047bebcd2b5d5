"""Streams of lines: what is unreadable is time without ECG, and a rate must be one that an ECG can have."""

import io
import sys

import numpy as np
import pytest

from galvanic.instruments import BenchFile, EmulatedBench
from galvanic.pipeline import synthetic_cohort
from galvanic.testbed import ReadOptions, enroll, record_ecg
from galvanic.testbed.tools.live.lines import pieces_of, text_rows

TIMED, BARE = [f"{4 * n},{n % 7}" for n in range(300)], [f"{n % 7}" for n in range(300)]


def samples_of(lines, **options):
    rows = text_rows(io.BytesIO("\n".join([*lines, ""]).encode()), None)
    return np.concatenate([piece.samples for piece in pieces_of(rows, ReadOptions(**options), "it")])


def gaps(samples):
    return np.flatnonzero(np.isnan(samples)).tolist()


@pytest.mark.parametrize("garbage", ["lead off", "1200,!", "1,2,3", "nan,1"])
@pytest.mark.parametrize("count", [3, 500])
def test_unreadable_lines_at_the_end_are_a_gap(garbage, count):
    assert gaps(samples_of(TIMED + [garbage] * count)) == list(range(300, 300 + count))


@pytest.mark.parametrize("lines", [TIMED, BARE], ids=["timed", "bare"])
@pytest.mark.parametrize("start", [50, 200])
def test_unreadable_lines_in_the_middle_are_a_gap_even_if_the_clock_stood_still(lines, start):
    samples = samples_of([*lines[:start], *["lead off"] * 500, *lines[start:]], sample_rate_hz=250)
    assert (len(samples), gaps(samples)) == (800, list(range(start, start + 500)))


@pytest.mark.parametrize("count", [0, 5, 30, 60])
def test_a_gap_that_the_times_show_too_counts_once(count):
    assert gaps(samples_of([*TIMED[:200], *["!"] * count, *TIMED[260:]])) == list(range(200, 260))


def test_messages_and_spacing_between_timed_samples_lose_nothing():
    assert samples_of([f"{line}\n\nbattery ok" for line in TIMED[:-1]] + TIMED[-1:]).tolist() == [*map(int, BARE)]


@pytest.mark.parametrize("blank", ["", ","])
def test_endless_blank_lines_are_a_gap(blank):
    assert len(gaps(samples_of(TIMED + [blank] * 500))) == pytest.approx(500, abs=10)


def test_the_gap_comes_before_the_stream_ends():
    rows = iter([[4.0 * n, 1.0] for n in range(100)] + [[]] * 1000)
    assert any(piece.gaps.all() for piece in pieces_of(rows, ReadOptions(), "it"))
    assert len(list(rows)) > 900


@pytest.mark.parametrize("lines", [TIMED, BARE], ids=["timed", "bare"])
@pytest.mark.parametrize("rate_hz", [0.36, 25, 360e3])
def test_a_rate_that_no_ecg_has_is_refused(lines, rate_hz):
    with pytest.raises(ValueError, match=rf"{rate_hz:g} Hz.*--sample-rate"):
        samples_of(lines, sample_rate_hz=rate_hz)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
@pytest.mark.parametrize(("key", "value"), [("sample_rate_hz", 0.25), ("time_unit", "s")])
def test_nor_may_a_board_have_one(key, value):
    with EmulatedBench(ecg=np.arange(1000.0), ecg_rate_hz=250, ecg_timestamps=key == "time_unit") as emulator:
        file = emulator.bench_file()
        file["ecg_board"] = {"port": file["ecg_board"]["port"], key: value}
        with pytest.raises(ValueError, match=rf"0.25 Hz.*{key} in the bench file"):
            record_ecg(BenchFile(**file), 0.2)


@pytest.fixture(scope="module")
def owner(tmp_path_factory):
    """A gallery, and eight seconds of its one person as timed lines."""
    ecg, gallery = synthetic_cohort(2, 4)[0].ecg, tmp_path_factory.mktemp("lines") / "one.gallery"
    enroll(gallery, "ann", ecg.between(0, 30))
    times_ms = np.arange(len(ecg.samples)) * 1000 / ecg.sample_rate_hz
    return gallery, [f"{ms:.0f},{mv:.3f}" for ms, mv in zip(times_ms, ecg.between(60, 68).samples, strict=False)]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "ending"), [(0, (0, "accepted")), (3000, (1, "locked"))])
def test_live_does_not_end_accepted_after_the_lead_came_off(galvanic, owner, write, monkeypatch, count, ending):
    gallery, lines = owner
    with write(["time (ms),ecg", *lines, *["lead off"] * count]).open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        status, out, _ = galvanic("live", "ann", "--gallery", gallery)
    assert (status, out.split()[-1]) == ending
