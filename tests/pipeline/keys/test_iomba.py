"""The readings of NA-IOMBA that its reproduction shows beside the one that runs use."""

from dataclasses import replace

import numpy as np
import pytest

from galvanic.pipeline import find_beats, synthetic_cohort
from galvanic.pipeline.keys import Assessment, Iomba
from galvanic.pipeline.keys.features import KEY_FEATURES

BEATS = [find_beats(recording.ecg.between(0, 15)) for recording in synthetic_cohort(6, 5)[::3]]


@pytest.mark.parametrize(("snr_db", "shrinks"), [(60, True), (-5, False)])
def test_margins_from_noise_alone_shrink_in_the_quiet_and_widen_in_noise(snr_db, shrinks):
    plain = Iomba()
    rows = [plain.features(beats) for beats in BEATS]
    rows[0] = rows[0] + np.random.default_rng(0).normal(0, 0.05, rows[0].shape)  # an own spread between the two
    widened = replace(plain, assessment=Assessment(["white"], snr_db), window_s=0)
    iomba, as_in_runs, noise_alone = (
        scheme.enrol(plain.population(rows[1:]), rows[0], BEATS[0], np.random.default_rng(0))
        for scheme in (plain, widened, replace(widened, noise_alone=True))
    )
    assert as_in_runs["bits"].sum() <= iomba["bits"].sum()
    assert (noise_alone["bits"].sum() > iomba["bits"].sum()) == shrinks
    assert set(noise_alone["features"]) <= set(iomba["features"])  # the paper assesses only what IOMBA selected


def test_the_autocorrelation_of_a_cycle_is_the_papers_equation_at_every_lag():
    cycle = BEATS[0].windows(0.24, 0.40, 250)[3]
    cycle -= cycle.mean()
    expected = np.correlate(cycle, cycle, "full")[len(cycle) :] / (cycle @ cycle)
    np.testing.assert_allclose(KEY_FEATURES["cycle-autocorrelation"](BEATS[0], 250)[3], expected, atol=1e-5)
