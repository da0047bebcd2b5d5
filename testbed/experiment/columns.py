"""The columns of results.csv, and the headings under which tables show them."""

from ...pipeline.scoring.intervals import Rate

HEADINGS = {
    "people": "People",
    "probes": "Probes",
    "failed_probes": "Failed probes",
    "failed_enrolments": "Failed enrolments",
    "people_seen_in_training": "Seen in training",
    "channel_gain_db": "Gain dB",
    "link_snr_db": "Link SNR dB",
    "evm_pct": "EVM %",
    "ber": "BER",
    "frame_loss_pct": "Frames lost %",
    "airtime_pct": "Airtime %",
    "current_ma": "Current mA",
    "energy_uj": "Energy uJ",
    "current_margin_db": "Current margin dB",
    "ecg_snr_db": "ECG SNR dB",
    "rank1_pct": "Rank-1 %",
    "eer_pct": "Known EER %",
    "stranger_eer_pct": "Stranger EER %",
    "strict_accept_pct": "Accepted at 0.1 % FA",
    "strangers": "Strangers",
    "threshold": "Threshold",
    "false_accept_pct": "False accepts %",
    "false_reject_pct": "False rejects %",
    "key_bits": "Key bits",
    "key_effective_bits": "Effective bits",
    "key_most_bits": "Most that can be shown",
    "key_bit_reliability_pct": "Bit reliability %",
    "key_match_pct": "Whole key %",
    "key_impostor_match_pct": "Impostor gets key %",
    "key_impostor_distance_pct": "Impostor distance %",
    "key_guesses_bits": "Guesses, log2",
    "key_guess_pct": "Falls in 1 guess %",
    "key_guess_100_pct": "Falls in 100 %",
    "key_guess_10000_pct": "Falls in 10,000 %",
    "key_guessed_bits_pct": "Bits guessed %",
    "floor_margin_db": "Floor margin dB",
    "clipped_pct": "Clipped %",
    "eavesdropper_gain_db": "Eavesdropper's gain dB",
    "eavesdropper_link_snr_db": "Eavesdropper's link SNR dB",
    "eavesdropper_ecg_snr_db": "Eavesdropper's ECG SNR dB",
    "eavesdropper_rank1_pct": "Eavesdropper's rank-1 %",
    "eavesdropper_key_match_pct": "Eavesdropper gets key %",
    "replay_attack_pct": "Replays accepted %",
}
_WITHOUT_INTERVAL = ("evm_pct", "frame_loss_pct", "airtime_pct", "clipped_pct")
RATES = tuple(column for column in HEADINGS if column.endswith("_pct") and column not in _WITHOUT_INTERVAL)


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
