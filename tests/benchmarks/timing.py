"""What the benchmarks share."""

import statistics
import time
import tracemalloc


def median_seconds(*works, repeats=5):
    """The median time of each work. They take turns, so that a slow spell of the machine meets them all."""
    rounds = [[_seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def against(what, ours_s, peer, peer_s):
    ratio = peer_s / ours_s
    return what, duration(ours_s), f"{peer}: {duration(peer_s)}, {ratio:.{0 if ratio >= 10 else 1}f} times as long"
