import gc
import io
import itertools
import json
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest

from galvanic.instruments import BenchFile, EmulatedBench
from galvanic.pipeline import Ecg, synthetic_cohort
from galvanic.pipeline.identifiers.embedding import preprocessing
from galvanic.testbed import ReadOptions, enroll, live, verify
from galvanic.testbed.tools.live import seconds
from galvanic.testbed.tools.live.lines import pieces_of, text_rows

RATE_HZ = 360


@pytest.fixture(scope="module")
def people():
    first = {}
    for recording in synthetic_cohort(2, 4):
        first.setdefault(recording.person, recording.ecg)
    return list(first.values())


@pytest.fixture(scope="module")
def gallery(people, tmp_path_factory):
    path = tmp_path_factory.mktemp("live") / "one.gallery"
    enroll(path, "ann", people[0].between(0, 40))
    return path


@pytest.fixture
def ann(people):
    return people[0].between(60, 72).samples


def states(gallery, *parts, **options):
    stream = Ecg(np.concatenate(parts), RATE_HZ)
    return "".join(status.state[0] for status in live(gallery, "ann", stream, fast=True, **options))


def test_the_owner_is_accepted_soon_and_a_swap_locks(gallery, people, ann):
    bo = people[1].between(60, 72).samples
    seen = states(gallery, ann, bo, ann)
    assert (set(seen[4:12]), set(seen[17:24]), set(seen[30:])) == ({"a"}, {"l"}, {"a"})
    assert "a" not in states(gallery, bo)


@pytest.mark.parametrize("scale", [-1, 400])
def test_neither_the_way_up_nor_the_unit_matters(gallery, ann, scale):
    assert states(gallery, scale * ann).endswith("a" * 8)


@pytest.mark.parametrize("size", [0, np.nan, 0.3])
def test_an_artifact_is_ridden_out_and_a_lost_signal_locks(gallery, ann, size):
    nothing = size * np.random.default_rng(1).normal(size=8 * RATE_HZ)
    assert set(states(gallery, ann, nothing[: 2 * RATE_HZ], ann)[4:]) == {"a"}
    assert states(gallery, ann, nothing).endswith("lll")
    assert set(states(gallery, nothing)) == {"w"}


def test_a_status_rests_on_nothing_later_however_the_stream_is_cut(gallery, people, ann):
    def pieces(samples, size):
        for start in range(0, len(samples), size):
            taken.append(start + size)
            yield Ecg(samples[start : start + size], RATE_HZ)

    taken = []
    whole = list(live(gallery, "ann", Ecg(ann[: 6 * RATE_HZ], RATE_HZ), fast=True))
    for expected, status in zip(whole, live(gallery, "ann", pieces(ann, 40)), strict=False):
        assert (status, taken[-1]) == (expected, RATE_HZ * status.time_s)


@pytest.mark.slow
def test_memory_stays_flat(gallery, ann):
    rng = np.random.default_rng(1)
    stream = live(gallery, "ann", (Ecg(ann + 0.01 * rng.normal(size=len(ann)), RATE_HZ) for _ in range(99)))

    def held_after(count):
        list(itertools.islice(stream, count))
        preprocessing._cached_averages.cache_clear()  # it is bounded, but would take half an hour to fill
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    early, late = held_after(36), held_after(60)
    tracemalloc.stop()
    assert late - early < 2.5 * ann.nbytes  # half of what arrived meanwhile


def test_a_recording_is_played_in_real_time(gallery, ann, monkeypatch):
    waits = []
    monkeypatch.setattr(seconds.time, "sleep", waits.append)
    monkeypatch.setattr(seconds.time, "monotonic", lambda: sum(waits))
    list(live(gallery, "ann", Ecg(ann[: 3 * RATE_HZ], RATE_HZ)))
    assert waits == [1, 1, 1]


def test_the_stream_passes_through_the_body(gallery, ann):
    rough = {"noise": {"kind": "mixed", "snr_db": 12}, "touch.settle_db": 6}
    assert states(gallery, ann, changes=rough).endswith("a" * 6)
    assert set(states(gallery, ann, changes={"link.current_ma": 1e-6})) == {"w"}


def test_settings_that_a_stream_cannot_use_are_named(gallery, ann, caplog):
    unused = {"receiver.denoiser": "none", "key.tries": 2, "data.people": 3, "touch.duration_s": 2}
    used = {"receiver.tracking": False, "touch.settle_db": 3, "link.current_ma": 0.5, "seed": 2}
    live(gallery, "ann", Ecg(ann, RATE_HZ), changes=unused | used)
    assert {key for key in unused | used if key in caplog.text} == set(unused)


@pytest.mark.parametrize("rate_hz", [0.36, 360e3])
def test_ecg_objects_at_a_rate_that_no_ecg_has_are_refused(gallery, ann, rate_hz):
    with pytest.raises(ValueError, match=f"{rate_hz:g} Hz.*40 to 50,000 Hz"):
        next(live(gallery, "ann", iter([Ecg(ann, rate_hz)])))


def test_what_the_link_assumes_is_said(gallery, ann, caplog):
    states(gallery, ann[:RATE_HZ], changes={"link.modem": "qpsk", "link.security": "challenge"})
    assert "The challenge is assumed" in caplog.text


def test_a_stream_of_twelve_beats_ends_on_the_score_that_verify_gives(gallery, people):
    for ecg in (person.between(60, 70) for person in people):
        last, match = list(live(gallery, "ann", ecg, fast=True))[-1], verify(gallery, "ann", ecg)
        assert (last.score, last.state == "accepted") == (pytest.approx(match.score, abs=0.03), match.accepted)


@pytest.mark.pty
@pytest.mark.slow
def test_the_benchs_board_goes_through_the_bench(gallery, ann):
    with EmulatedBench(ecg=np.rint(500 + 300 * ann), ecg_rate_hz=RATE_HZ) as emulator:
        statuses = live(gallery, "ann", bench=BenchFile(**emulator.bench_file()))
        accepted = next(status for status in statuses if status.state == "accepted" or status.time_s > 8)
        statuses.close()
        assert (accepted.state, emulator.output_on) == ("accepted", False)
        assert emulator.played.count >= accepted.time_s


@pytest.mark.slow
def test_standard_input_that_stalls_locks_and_the_command_exits_1(gallery, ann):
    command = [sys.executable, "-c", "from galvanic.testbed.cli import main; main()", "live", "ann", "--json"]
    lines = "".join(f"{1000 * index // RATE_HZ},{value:.3f}\n" for index, value in enumerate(ann))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--gallery", gallery], **pipes) as program:
        print("ms,ecg", lines, sep="\n", file=program.stdin, flush=True)
        seen, deadline = [], time.monotonic() + 60
        while seen[-2:] != ["accepted", "locked"] and time.monotonic() < deadline:
            seen.append(json.loads(program.stdout.readline())["state"])
        program.communicate()
    assert (seen[-2:], seen[10], program.returncode) == (["accepted", "locked"], "accepted", 1)


def test_the_command_exits_0_only_if_it_ends_accepted(galvanic, gallery, ann):
    np.save("ann.npy", ann)
    arguments = ["ann.npy", "--gallery", gallery, "--sample-rate", RATE_HZ, "--fast"]
    status, out, _ = galvanic("live", "ann", *arguments)
    assert (status, out.splitlines()[-1].split()) == (0, ["12", "s", "ended", "accepted"])
    assert galvanic("live", "bo", *arguments).status == 2


@pytest.mark.parametrize(
    ("line", "options"),
    [("{ms},{value}", {}), ("{s:.4f}\t9\t{value}", {"lead": 2}), ("{value}", {"sample_rate_hz": 250})],
)
def test_lines_give_their_rate_and_a_broken_one_a_gap(line, options):
    lines = [line.format(ms=4 * n, s=n / 250, value=n % 7) for n in range(300)]
    lines[200] = "1?3"
    rows = text_rows(io.BytesIO("\r\n".join(["a banner", *lines]).encode()), None)
    pieces = list(pieces_of(rows, ReadOptions(**options), "it"))
    assert pieces[0].sample_rate_hz == pytest.approx(250)
    expected = np.where(np.arange(300) == 200, np.nan, np.arange(300) % 7)
    np.testing.assert_array_equal(np.concatenate([piece.samples for piece in pieces]), expected)
