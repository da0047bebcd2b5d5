"""Auto-ranging: find the range on which one input shows a burst best."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..device import Record

_FILLED = 0.9  # of a range
_STEP_UP = 5  # from a clipped record, which does not say by how much it is over


@dataclass
class Ranging:
    """It remembers what the last burst needed, so that most bursts are played only once."""

    ranges_v: Sequence[float]  # peak, in rising order
    expected: float  # volts at the input for each volt that is played
    after_clipping_v: float = 0.0  # the least peak that the next range holds, once a record has clipped

    def begin(self, played_v: float) -> None:
        self._played_v, self._too_fine_v = played_v, 0.0
        self.range_v = self._holding(played_v * self.expected)

    def accepts(self, record: Record) -> bool:
        """Whether another range would do no better. If one would, it becomes `range_v`."""
        self.expected = record.peak / self._played_v or self.expected
        if record.clipped:
            self._too_fine_v = self.range_v
            better_v = self._holding(max(_STEP_UP * self.range_v, self.after_clipping_v))
        else:
            better_v = self._holding(record.peak + record.volts_per_code * (record.codes.dtype.kind != "f"))
            # One step too coarse costs about a bit, which is not worth another burst.
            if better_v >= self.range_v / 2.5 or better_v <= self._too_fine_v:
                return True
        settled, self.range_v = better_v == self.range_v, better_v
        return settled

    def _holding(self, peak_v: float) -> float:
        return next((range_v for range_v in self.ranges_v if _FILLED * range_v >= peak_v), self.ranges_v[-1])
