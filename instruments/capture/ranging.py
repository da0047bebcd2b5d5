"""Find the range on which one input of a scope shows a burst best."""

from dataclasses import dataclass

from ..roles import Trace, one_two_five

_FINEST_V, _COARSEST_V = 0.002, 10.0  # a division
_FILLED_DIVISIONS = 3.6
_STEP_UP = 20  # from a clipped record, which does not say by how much it is over


@dataclass
class Ranging:
    """It remembers what the last burst needed, so that most bursts are played only once."""

    expected: float  # volts at the input for each volt that is played
    after_clipping_v: float = 0.0  # the least peak that the next range holds, once a record has clipped
    scale_v: float = _COARSEST_V
    _played_v: float = 1.0
    _too_fine_v: float = 0.0

    def begin(self, played_v: float) -> None:
        self._played_v, self._too_fine_v = played_v, 0.0
        self.scale_v = _division(played_v * self.expected)

    def accepts(self, trace: Trace) -> bool:
        """Whether another range would do no better. If one would, it becomes `scale_v`."""
        self.expected = trace.peak / self._played_v or self.expected
        if trace.clipped:
            self._too_fine_v = self.scale_v
            better_v = _division(max(_STEP_UP * self.scale_v, self.after_clipping_v))
        else:
            better_v = _division(trace.peak + trace.volts_per_code)
            # One step too coarse costs about a bit, which is not worth another burst.
            if better_v >= self.scale_v / 2.5 or better_v <= self._too_fine_v:
                return True
        settled, self.scale_v = better_v == self.scale_v, better_v
        return settled


def _division(peak_v: float) -> float:
    return one_two_five(min(max(peak_v / _FILLED_DIVISIONS, _FINEST_V), _COARSEST_V))
