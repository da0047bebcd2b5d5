"""Turn any source of ECG into a stream of one-second segments."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterable, Iterator

import numpy as np

from ....instruments.drivers.ecg_board import check_rate
from ....pipeline.ecg import Ecg

_STALL_TIMEOUT_S = 1.5  # after this long without samples, the stream goes on with gaps
_QUEUED = 64


def seconds_of(segments: Iterable[Ecg]) -> Iterator[Ecg]:
    """Regroup the samples into whole seconds. The remainder comes last."""
    buffered = np.empty(0, np.float32)
    rate_hz = 0.0
    seconds = 0
    for segment in segments:
        if not isinstance(segment, Ecg) or segment.sample_rate_hz != (rate_hz := rate_hz or segment.sample_rate_hz):
            raise ValueError(
                "a stream is a series of Ecg objects with one sample rate. Wrap each as Ecg(samples, rate)."
            )
        check_rate(rate_hz, "the stream", "Correct its sample rate, which is in Hz")
        buffered = np.concatenate([buffered, segment.samples]) if len(buffered) else segment.samples
        while len(buffered) >= (count := round((seconds + 1) * rate_hz) - round(seconds * rate_hz)):
            yield Ecg(buffered[:count], rate_hz)
            buffered = buffered[count:]
            seconds += 1
    if len(buffered):
        yield Ecg(buffered, rate_hz)


def in_real_time(seconds: Iterable[Ecg]) -> Iterator[Ecg]:
    """Yield each second at the moment when its last sample would have been taken."""
    due_s = time.monotonic()
    for second in seconds:
        due_s += second.duration_s
        time.sleep(max(due_s - time.monotonic(), 0))
        yield second


def with_stalls_as_gaps(seconds: Iterator[Ecg]) -> Iterator[Ecg]:
    """Yield gaps while the source stalls, so that no one stays accepted on a stream that has gone silent."""
    arrived: queue.Queue[Ecg | Exception | None] = queue.Queue(_QUEUED)
    closed = threading.Event()

    def hand_over(item: Ecg | Exception | None) -> bool:
        while not closed.is_set():
            with contextlib.suppress(queue.Full):
                arrived.put(item, timeout=0.1)
                return True
        return False

    def read() -> None:
        try:
            all(map(hand_over, seconds))
        except Exception as error:
            hand_over(error)
        hand_over(None)

    threading.Thread(target=read, name="live stream", daemon=True).start()
    try:
        item = arrived.get()
        while item is not None:
            if isinstance(item, Exception):
                raise item
            yield item
            last = item
            try:
                item = arrived.get(timeout=1 if last.gaps.all() else _STALL_TIMEOUT_S)
            except queue.Empty:
                item = last.with_samples(np.full(round(last.sample_rate_hz), np.nan))
    finally:
        closed.set()
