"""A point's outcomes: what became of each probe, and each person's part in the figures that can be compared."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...pipeline.data.protocols import EcgSegment
from ...pipeline.ecg import Array
from ...pipeline.scoring.paired import Contributions
from ...pipeline.scoring.scores import UNENROLLED, Scores
from ..results.outcomes import Outcomes
from .probes import ProbeResults


def outcomes_of(
    segments: Sequence[EcgSegment],
    results: ProbeResults,
    scores: Scores,
    enrolled: Array,
    recovered: Array | None,
    contributions: Mapping[str, Contributions],
) -> Outcomes:
    """What does not apply to a probe is NaN, as an open-set impostor's rank is. A failed probe's rank is infinite."""
    repeats, is_enrolled = [segment.probes for segment in segments], scores.truth != UNENROLLED

    def of_enrolled(values: Array) -> Array:
        column = np.full(len(is_enrolled), np.nan, np.float32)
        column[is_enrolled] = values
        return column

    others = np.where(scores.is_genuine, -np.inf, scores.values)
    snrs_db = np.array(results.ecg_snrs_db)
    probes = {
        "person": scores.owners,
        "record": np.repeat([segment.recording.name for segment in segments], repeats),
        "rank": of_enrolled(scores.ranks()),
        "own_score": of_enrolled(scores.genuine),
        "best_other": np.where(np.isfinite(others.max(axis=1)), enrolled[others.argmax(axis=1)], ""),
        "best_other_score": others.max(axis=1).astype(np.float32),
        "failure": np.array(results.failures),
        "key_recovered": of_enrolled(np.array(np.nan) if recovered is None else recovered[is_enrolled]),
        "ecg_snr_db": np.repeat(snrs_db, repeats).astype(np.float32),
    }
    if (is_known := ~np.isnan(snrs_db)).any():
        senders = np.array([segment.recording.person for segment in segments])
        contributions = {**contributions, "ecg_snr_db": Contributions.of(np.nan_to_num(snrs_db), is_known, senders)}
    return Outcomes(probes, enrolled, scores.values.astype(np.float32), contributions).within_budget()
