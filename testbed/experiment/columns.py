"""The columns of results.csv, and their names in words. A column's suffix gives its unit."""

import difflib
from collections.abc import Collection, Iterable

from ...pipeline.scoring.intervals import Rate

HEADINGS = {
    "people": "people",
    "probes": "probes",
    "failed_probes": "failed probes",
    "failed_enrolments": "failed enrolments",
    "people_seen_in_training": "people seen in training",
    "channel_gain_db": "channel gain",
    "link_snr_db": "link SNR",
    "evm_pct": "EVM",
    "ber": "BER",
    "frame_loss_pct": "frame loss",
    "airtime_pct": "airtime",
    "current_ma": "RMS current",
    "energy_uj": "energy per probe",
    "current_margin_db": "current margin",
    "ecg_snr_db": "ECG SNR",
    "rank1_pct": "rank-1 accuracy",
    "eer_pct": "closed-set EER",
    "stranger_eer_pct": "open-set EER",
    "strict_accept_pct": "TAR at 0.1 % FAR",
    "strangers": "open-set impostors",
    "threshold": "threshold",
    "false_accept_pct": "open-set FAR",
    "false_reject_pct": "FRR",
    "key_bits": "key length",
    "key_effective_bits": "effective key length",
    "key_most_bits": "measurable key length",
    "key_bit_reliability_pct": "key bit reliability",
    "key_match_pct": "key recovery",
    "key_impostor_match_pct": "key recovery by impostors",
    "key_impostor_distance_pct": "impostor key distance",
    "key_guesses_bits": "median guessing effort",
    "key_guess_pct": "keys found in 1 guess",
    "key_guess_100_pct": "keys found in 100 guesses",
    "key_guess_10000_pct": "keys found in 10,000 guesses",
    "key_guessed_bits_pct": "key bits guessed",
    "floor_margin_db": "floor margin",
    "clipped_pct": "clipped samples",
    # No eavesdropper is measured, and the names say so wherever they are shown.
    "eavesdropper_gain_db": "calculated eavesdropper gain",
    "eavesdropper_link_snr_db": "calculated eavesdropper link SNR",
    "eavesdropper_ecg_snr_db": "calculated eavesdropper ECG SNR",
    "eavesdropper_rank1_pct": "calculated eavesdropper rank-1 accuracy",
    "eavesdropper_key_match_pct": "calculated eavesdropper key recovery",
    "replay_attack_pct": "calculated replay acceptance",
}
_WITHOUT_INTERVAL = ("evm_pct", "frame_loss_pct", "airtime_pct", "clipped_pct")
RATES = tuple(column for column in HEADINGS if column.endswith("_pct") and column not in _WITHOUT_INTERVAL)
COMPARED = (
    *("rank1_pct", "eer_pct", "stranger_eer_pct", "false_accept_pct", "false_reject_pct", "key_match_pct"),
    *("ecg_snr_db", "eavesdropper_rank1_pct", "eavesdropper_key_match_pct", "replay_attack_pct"),
)
"""The main figures, in which a point keeps each person's part so that it can be compared with another."""


def with_interval(column: str) -> tuple[str, str, str]:
    """A rate's column, and those of the two ends of its interval."""
    stem = column.removesuffix("_pct")
    return column, f"{stem}_low_pct", f"{stem}_high_pct"


FIGURES = tuple(name for column in HEADINGS for name in (with_interval(column) if column in RATES else [column]))
SEARCH = ("search", "search_low", "search_high", "search_steps", "search_monotonic")
"""They follow the column that is named for the searched key."""
HOLDS_ABOVE, HOLDS_BELOW = "holds above", "holds below"
HOLDS_THROUGHOUT, FAILS_THROUGHOUT = "holds throughout", "fails throughout"
CONTEXT = ("data", "protocol", "medium", "error", "table")


def spread_rates(figures: dict[str, float | Rate]) -> dict[str, float]:
    row: dict[str, float] = {}
    for column, figure in figures.items():
        row |= dict(zip(with_interval(column), figure, strict=True)) if isinstance(figure, Rate) else {column: figure}
    return row


def chosen_columns(given: str | Iterable[str] | None, known: Collection[str] = HEADINGS) -> list[str]:
    """The result columns that a user named, in a list or separated by commas."""
    texts = [given] if isinstance(given, str) else given or []
    columns = list(dict.fromkeys(name for text in texts for name in text.lower().replace(",", " ").split()))
    for column in columns:
        if column not in known:
            near = difflib.get_close_matches(column, known, 1, 0.75)
            remedy = f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(known)}."
            raise ValueError(f"{column} is not among the figures that can be chosen here. {remedy}")
    return columns
