"""A sequential test with bounds on both sides (a CUSUM), so that it can change its mind soon however long it has run.

Its constants were set on development data, which docs/live.md names.
"""

from dataclasses import dataclass
from typing import Literal

from .claim import Scored

State = Literal["waiting", "accepted", "locked"]
_NEUTRAL_SCORE = 0.435
_PER_SCORE = 8.0  # evidence, which is counted in wrong beats
_LEAST, _ENOUGH, _MOST = -1.0, 2.0, 3.5
_BEST_BEAT = 1.9  # it outweighs the ectopic beat that may follow it, but is not enough alone
_ODD_SHARE = 0.25  # of a beat that is unlike those before it, such as an artifact or an ectopic beat
_ODD_BELOW, _USUAL_ABOVE = 0.7, 0.9  # as correlations
_LONGEST_SILENCE_S = 5.0


@dataclass
class Evidence:
    state: State = "waiting"
    beats: float = 0.0
    last_beat_s: float = 0.0

    def weigh(self, beat: Scored) -> None:
        weight = _between(-1, _PER_SCORE * (beat.score - _NEUTRAL_SCORE), _BEST_BEAT)
        if weight < 0:  # another heart is wrong in the same way at every beat, and an artifact is not
            usual = _between(0, (beat.likeness - _ODD_BELOW) / (_USUAL_ABOVE - _ODD_BELOW), 1)
            weight *= _ODD_SHARE + (1 - _ODD_SHARE) * usual
        self.beats = _between(_LEAST, self.beats + weight, _MOST)
        self.last_beat_s = beat.time_s
        if self.beats >= _ENOUGH:
            self.state = "accepted"
        elif self.beats <= (_LEAST if self.state == "waiting" else 0):
            self.state = "locked"

    def wait_until(self, time_s: float) -> None:
        if time_s - self.last_beat_s > _LONGEST_SILENCE_S:
            self.beats = min(self.beats, 0)
            if self.state == "accepted":
                self.state = "locked"


def _between(least: float, value: float, most: float) -> float:
    return max(least, min(value, most))
