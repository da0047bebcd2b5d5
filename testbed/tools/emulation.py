"""An emulated bench, with the body that the settings describe and the cohort of a study."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...channel import Body, Channel
from ...channel.waveform import resampled
from ...instruments import EmulatedBench, Subject
from ...instruments.emulator import terminal
from ...pipeline.data.synthesis import SYNTHETIC_RATE_HZ, beat_periods, random_heart, synthesize, synthetic_cohort
from ...pipeline.ecg import Array, Ecg
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from ..experiment.subjects import MODEL, files_named, own_settings
from ..experiment.sweeps import Source, one_point
from ..files.folder import read_listed
from ..files.reading import FileOptions
from ..files.subjects import folded_name
from ..plugins.loading import Plugins, using_plugins
from .bench import CHANNEL_SETTINGS

log = logging.getLogger("galvanic")
_SESSION_S, _SESSION_CHANGE = 120.0, 0.06
_COHORT_SPEED = 50.0  # nobody need wait for an emulated person's ECG
_HIGH_OHM, _LARGER_SOURCE_OHM = 1200.0, 380.0
_COUNTS_PER_MV, _MIDDLE_COUNT = 200, 512  # of the emulated ECG board's ten-bit converter


def emulate_bench(
    settings: Source = None, changes: Mapping[str, Any] | None = None, *, plugins: Plugins = None, **instruments: Any
) -> EmulatedBench:
    """An emulated bench with the settings' body on it and a synthetic person on its ECG board, for a `with` block.

    It also plays whoever a study connects. Their true body is that of their row in `data.subjects`, or else the one
    that the study assumes with these settings' changes, such as `body.fat_scale`. Each session has its own ECG.
    """
    reading = [f"data.{key}" for key in FileOptions.model_fields]
    with using_plugins(plugins):
        point = one_point(settings, changes, uses=[*CHANNEL_SETTINGS, "link.carrier_hz", "data.subjects", *reading])
        recorded = {
            visit.key: read_listed([visit], point.read_options, None)[0].ecg for visit in point.visits if visit.ecg
        }
    ecg = synthetic_cohort(1, point.seed)[0].ecg
    bodies = {visit.key: own_settings(point, visit).channel(visit.person) for visit in point.visits}
    if any(MODEL in files_named(visit) for visit in point.visits):
        log.warning("the emulated bench plays modelled bodies, and not the measured files that the subjects file names")

    def cohort(name: str, session: str, assumed: Channel) -> Subject:
        key = folded_name(name), folded_name(session)
        if bodies and key not in bodies:
            raise ValueError(f"{point.data.subjects} has no row for {name} in session {session}")
        own = recorded.get(key) or _synthetic(point.seed, *key)
        counts = _counts(own, ecg.sample_rate_hz) if terminal.AVAILABLE else None
        return Subject(bodies.get(key) or _changed(assumed, point), counts, _COHORT_SPEED)

    board = {"ecg": _counts(ecg, ecg.sample_rate_hz), "ecg_rate_hz": ecg.sample_rate_hz}
    return EmulatedBench(_wired(point, bodies.values()), seed=point.seed, **{"cohort": cohort, **board, **instruments})


def _wired(settings: Settings, others: Iterable[Channel]) -> Channel:
    """A body of high impedance takes a high voltage, which needs a larger series resistor to pass the interlock."""
    channel, carrier_hz = settings.channel(), [settings.link.carrier_hz]
    driven_ohm = max(abs(1 / each.response(carrier_hz).drive_admittance_s[0]) for each in {channel, *others})
    if driven_ohm < _HIGH_OHM or "source_ohm" in settings.front_end.model_fields_set:
        return channel
    return channel.changed({"front_end.source_ohm": _LARGER_SOURCE_OHM})


def _changed(assumed: Channel, settings: Settings) -> Channel:
    given = settings.model_dump(include={"body", "electrodes"}, exclude_unset=True)
    body = Body.model_validate(settings.body.laid_over(assumed.body, given.get("body", {})))
    return assumed.changed({"body": body, "electrodes": given.get("electrodes", {})})


def _synthetic(seed: int, person: str, session: str) -> Ecg:
    """One heart for each person, whose rate and waves change between sessions as the synthetic cohort's do."""
    heart, rng = random_heart(stream(seed, "heart", person)), stream(seed, "session", person, session)
    periods_s = beat_periods(heart.period_s * np.exp(rng.normal(0, _SESSION_CHANGE)), _SESSION_S, rng)
    scales = np.exp(rng.normal(0, _SESSION_CHANGE, 5) + rng.normal(0, 0.04, (len(periods_s), 5)))
    return synthesize(heart, periods_s, SYNTHETIC_RATE_HZ, scales)


def _counts(ecg: Ecg, rate_hz: float) -> Array:
    millivolts = ecg.bridged()
    if ecg.sample_rate_hz != rate_hz:
        millivolts = resampled(millivolts, rate_hz / ecg.sample_rate_hz).real
    return np.rint(_MIDDLE_COUNT + _COUNTS_PER_MV * millivolts)
