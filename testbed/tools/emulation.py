"""An emulated bench, with the body that the settings describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...channel import Channel
from ...instruments import EmulatedBench
from ...pipeline.data.synthesis import synthetic_cohort
from ..experiment.settings import Settings
from ..experiment.sweeps import Source, one_point
from .bench import CHANNEL_SETTINGS

_HIGH_OHM, _LARGER_SOURCE_OHM = 1200.0, 380.0
_COUNTS_PER_MV, _MIDDLE_COUNT = 200, 512  # of the emulated ECG board's ten-bit converter


def emulate_bench(
    settings: Source = None, changes: Mapping[str, Any] | None = None, **instruments: Any
) -> EmulatedBench:
    """An emulated bench with the settings' body on it and a synthetic person on its ECG board, for a `with` block."""
    point = one_point(settings, changes, uses=[*CHANNEL_SETTINGS, "link.carrier_hz"])
    ecg = synthetic_cohort(1, point.seed)[0].ecg
    counts = np.rint(_MIDDLE_COUNT + _COUNTS_PER_MV * ecg.samples)
    return EmulatedBench(_wired(point), ecg=counts, ecg_rate_hz=ecg.sample_rate_hz, seed=point.seed, **instruments)


def _wired(settings: Settings) -> Channel:
    """A body of high impedance takes a high voltage, which needs a larger series resistor to pass the interlock."""
    channel = settings.channel()
    driven_ohm = abs(1 / channel.response([settings.link.carrier_hz]).drive_admittance_s[0])
    if driven_ohm < _HIGH_OHM or "source_ohm" in settings.front_end.model_fields_set:
        return channel
    return channel.changed({"front_end.source_ohm": _LARGER_SOURCE_OHM})
