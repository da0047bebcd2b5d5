"""QRS detectors. Each takes an upright ECG without gaps, and returns the times of its beats in seconds.

A time need only lie within its QRS complex: `find_beats` moves it onto the R peak.
"""

from collections.abc import Callable

from ...ecg import Array, Ecg
from .envelope import envelope
from .published import local_maximum, pan_tompkins, so_chan

Detector = Callable[[Ecg], Array]

DETECTORS: dict[str, Detector] = {
    "envelope": envelope,
    "pan-tompkins": pan_tompkins,
    "so-chan": so_chan,
    "local-maximum": local_maximum,
}
