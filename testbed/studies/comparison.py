"""Each session's measured gain beside the model's, and their agreement over people (Bland and Altman)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...channel import Channel, Response
from ...channel.response import decibels
from ...channel.waveform import Band
from ...instruments.measure.check import SUSPECT_GAIN_DB
from ...instruments.measure.sounding import WEAK_TONE_DB
from ..experiment.settings import Settings
from ..plugins.loading import file_hash
from ..point.measurements import measurement_in, responses_of
from .folder import Session, StudyFolder

BENCH_FIGURES = ("measured_snr_db", "link_gain_db", "link_snr_db", "frame_loss_pct", "current_ma", "ecg_snr_db")
_MODEL_POINTS = 61
_FAR_DB = 20.0  # from the model. An assumption: well beyond what the tissues' intervals or a body's sizes explain
_SCATTER_DB, _SCATTER_POINTS = 1.0, 11  # a tone that is 16 dB above the noise scatters by this much


@dataclass(frozen=True, eq=False)
class Comparison:
    session: Session
    carrier_hz: float
    model: Response
    measured: Response | None

    @property
    def model_db(self) -> float:
        return float(decibels(self.model.gain_at(self.carrier_hz)))

    @property
    def measured_db(self) -> float:
        return float(decibels(self.measured.gain_at(self.carrier_hz))) if self.measured else math.nan

    @property
    def doubt(self) -> str:
        """Why the gain at the carrier may not be the body's, if there is a reason."""
        gain_db, excess_db = self.measured_db, self.measured_db - self.model_db
        if gain_db > SUSPECT_GAIN_DB or excess_db > _FAR_DB:
            return (
                f"a gain of {gain_db:.0f} dB, {excess_db:.0f} dB above the model, looks like a shared ground. Isolate "
                "both pairs of pads, and see that the signal vanishes when the receiving pads are lifted."
            )
        snr_db = self.session.figures.get("measured_snr_db", math.inf)
        signs = {
            f"it stands only {snr_db:.0f} dB above the noise": snr_db < WEAK_TONE_DB,
            f"it scatters by {self._scatter_db:.1f} dB from point to point": self._scatter_db > _SCATTER_DB,
            f"it is {-excess_db:.0f} dB below the model": excess_db < -_FAR_DB,
        }
        sign = next((sign for sign, holds in signs.items() if holds), "")
        return sign and f"a gain of {gain_db:.0f} dB looks like the noise floor: {sign}. Check the pads and the gain."

    def row(self, medium: str) -> dict[str, Any]:
        session = self.session
        return {
            "person": session.person,
            "session": session.session,
            "model_gain_db": self.model_db,
            "measured_gain_db": self.measured_db,
            "difference_db": self.measured_db - self.model_db,
            "carrier_hz": self.carrier_hz,
            "floor_margin_db": np.interp(self.carrier_hz, self.model.frequency_hz, self.model.floor_margin_db),
            **{name: session.figures.get(name, math.nan) for name in BENCH_FIGURES},
            "date": session.date,
            "medium": medium if self.measured else "not measured",
            "warning": self.doubt,
        }

    @property
    def _scatter_db(self) -> float:
        """About a parabola through the points nearest the carrier. A body's response is smooth, and noise is not."""
        if self.measured is None:
            return 0.0
        octaves = np.log2(self.measured.frequency_hz / self.carrier_hz)
        near = np.argsort(np.abs(octaves))[:_SCATTER_POINTS]
        if len(near := near[np.abs(octaves[near]) < 2]) < 6:
            return 0.0
        gain_db = self.measured.gain_db[near]
        residual_db = gain_db - np.polyval(np.polyfit(octaves[near], gain_db, 2), octaves[near])
        return math.sqrt(np.sum(residual_db**2) / (len(near) - 3))


def compare(folder: StudyFolder, session: Session) -> Comparison:
    settings = folder.settings_of(session)
    measured = measured_response(settings) if session.channel else None
    return beside(session, settings.link.carrier_hz, settings.channel(), measured)


def beside(session: Session, carrier_hz: float, channel: Channel, measured: Response | None) -> Comparison:
    shown_hz = measured.frequency_hz[[0, -1]].clip(*channel.band).tolist() if measured else [carrier_hz] * 2
    return Comparison(session, carrier_hz, _modelled(channel, carrier_hz, *shown_hz), measured)


def measured_response(settings: Settings) -> Response:
    """Of the file that is their `link.model`, which has to reach the carrier."""
    return _measured(settings, file_hash(Path(settings.link.model)))


@lru_cache(maxsize=1024)
def _measured(settings: Settings, sha256: str) -> Response:
    name, carrier_hz = settings.link.model, settings.link.carrier_hz
    response = responses_of({name: measurement_in(Path(name), settings)}, settings)[name]
    response.check_covers(Band(carrier_hz, carrier_hz), name)
    return response


@lru_cache(maxsize=1024)
def _modelled(channel: Channel, carrier_hz: float, low_hz: float, high_hz: float) -> Response:
    return channel.response([*np.geomspace(low_hz, high_hz, _MODEL_POINTS).clip(low_hz, high_hz), carrier_hz])


def agreement(table: pd.DataFrame) -> pd.DataFrame:
    """Bias, spread and repeatability of `difference_db`, with 95 % intervals that take the differences as normal.

    Each person counts once, by the mean of their sessions. Repeatability is the pooled within-person deviation.
    """
    measured = table.dropna(subset="difference_db")
    rows = dict(_agreement(measured))
    if (measured.warning != "").any():
        trusted = _agreement(measured[measured.warning == ""])
        rows |= {f"{name}_without_warnings": figures for name, figures in trusted}
    columns = ["value_db", "low_db", "high_db", "people"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="figure"), columns).astype({"people": int})


def _agreement(measured: pd.DataFrame) -> Iterator[tuple[str, Sequence[float]]]:
    by_person = measured.difference_db.groupby(measured.person)
    means, people = by_person.mean(), by_person.ngroups
    reach = stats.t.ppf(0.975, people - 1) * means.sem() if people > 1 else math.nan
    yield "bias", (means.mean(), means.mean() - reach, means.mean() + reach, people)
    yield "spread", (*_deviation(((means - means.mean()) ** 2).sum(), people - 1), people)
    within = ((measured.difference_db - by_person.transform("mean")) ** 2).sum()
    yield "repeatability", (*_deviation(within, len(measured) - people), (by_person.size() > 1).sum())


def _deviation(sum_of_squares: float, degrees: int) -> list[float]:
    """A standard deviation and its chi-square interval."""
    if degrees < 1:
        return [math.nan] * 3
    return [math.sqrt(sum_of_squares / divisor) for divisor in (degrees, *stats.chi2.ppf([0.975, 0.025], degrees))]
