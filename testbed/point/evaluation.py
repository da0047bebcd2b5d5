"""One point of an experiment: enrol its people, send every probe, and score what arrives."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...channel import Delivery
from ...channel.link.delivery import combined
from ...channel.solver.earth import FLOOR_CAUTION, LEAST_FLOOR_MARGIN_DB
from ...pipeline.data.protocols import EcgSegment
from ...pipeline.scoring.intervals import Rate
from ...pipeline.scoring.keys import KeyFigures, score_keys
from ...pipeline.scoring.scores import STRANGER, Scores
from ...pipeline.weights import trained_on
from ..experiment.columns import spread_rates
from ..experiment.settings import ReceiverChoice, Settings
from ..parallel import shared_map
from .curves import det_curve, plain, response_curve
from .enrolment import Enrolment, ProbeScores
from .inputs import Inputs
from .probes import Chain, batches
from .receiver import build_receiver
from .transport import Transport

_OWN_DENOISER_DELAY_S = 0.25  # the shipped ones have none
_WEIGHTS_OF = {
    **{name: name for name in ("unet", "ferst", "lanld")},
    **dict.fromkeys(("embedding", "embedding-fixed", "lattice"), "embedding"),
    **dict.fromkeys(("embedding-1", "embedding-fixed-1", "lattice-1"), "embedding-1"),
}


def evaluate(settings: Settings, inputs: Inputs, transport: Transport, run_id: str) -> dict[str, Any]:
    """The point's row of results, and the curves behind it."""
    split = inputs.split
    receiver = build_receiver(settings, transport)
    enrolment = Enrolment(settings, inputs, transport, receiver, run_id)
    enrolled = enrolment.enrolled()
    chain = Chain(transport, enrolled, 0 if settings.is_shipped("denoiser") else _OWN_DENOISER_DELAY_S)
    results = shared_map(chain, batches(split.probes), "sending probes", share=not settings.has_own_methods)

    probes = ProbeScores(*map(np.concatenate, zip(*(result.scores for result in results), strict=True)))
    failures = [failure for result in results for failure in result.failures]
    owners = [segment.recording.person for segment in split.probes for _ in range(segment.probes)]
    truth = np.array([enrolled.columns.get(person, STRANGER) for person in owners])
    everyone = {*enrolled.columns, *owners}
    scores = Scores(probes.scores, truth, np.array(owners))
    open_set = scores.against(probes.open_set_scores)
    link = combined([delivery for result in results for delivery in result.deliveries])

    figures: dict[str, float | Rate] = {
        "people": len(enrolled.columns),
        "probes": len(owners),
        "failed_probes": sum(map(bool, failures)),
        "failed_enrolments": len(enrolled.columns) - enrolled.count,
        "people_seen_in_training": len(everyone & _seen_in_training(settings.receiver)),
        **transport.figures(list(dict.fromkeys(owners)), link.quality),
        **_link_figures(link, split.probes),
        "ecg_snr_db": _mean([snr_db for result in results for snr_db in result.ecg_snrs_db]),
        "clipped_pct": 100 * _mean([share for result in results for share in result.clipped_shares]),
        "rank1_pct": scores.rank1(),
        "eer_pct": scores.eer(),
        "stranger_eer_pct": open_set.eer(),
        "strict_accept_pct": open_set.strict_accepts(),
    }
    curves = {
        "response": response_curve(transport.link(owners[0])),
        "ecg": results[0].example,
        "det": det_curve(*scores.det()),
        "cmc": plain(scores.cmc()),
        "no_beats": statistics.mode(filter(None, failures)) if any(failures) else None,
        "without_beats": [person for person in split.people if person not in enrolment.with_beats],
    }
    if settings.data.strangers_pct:
        threshold = enrolment.threshold()
        figures["strangers"] = len(everyone) - len(enrolled.columns)
        figures["threshold"] = threshold
        figures["false_accept_pct"] = scores.false_accepts(threshold)
        figures["false_reject_pct"] = scores.false_rejects(threshold)
    if receiver.scheme and (keys := enrolment.keys):
        key = score_keys(receiver.scheme, keys, probes.key_vectors, truth, scores.owners)
        figures |= _key_figures(key)
        curves["keys"] = {"genuine": key.genuine_histogram.tolist(), "impostor": key.impostor_histogram.tolist()}
        curves["guesses_bits"] = plain(np.log2(keys.guesses))
    row = spread_rates(figures)
    return {"row": row, "curves": curves, "assumed": transport.assumed + _assumed(settings, row)}


def _assumed(settings: Settings, row: Mapping[str, float]) -> list[str]:
    wearable = settings.wearable
    applies = {
        FLOOR_CAUTION: row.get("floor_margin_db", math.inf) < LEAST_FLOOR_MARGIN_DB,
        "The converter's range is assumed to be 10 mV. Set wearable.range_mv.": wearable.adc_bits
        and not wearable.range_mv,
    }
    return [sentence for sentence, holds in applies.items() if holds]


def _link_figures(link: Delivery, segments: Sequence[EcgSegment]) -> dict[str, float]:
    return {
        "link_snr_db": link.quality.snr_db,
        "evm_pct": link.quality.evm_pct,
        "ber": link.quality.ber,
        "frame_loss_pct": link.quality.frame_loss_pct,
        "airtime_pct": 100 * link.airtime_s / sum(segment.recording.ecg.duration_s for segment in segments),
        "current_ma": link.current_ma,
        "energy_uj": 1e6 * link.energy_j / sum(segment.probes for segment in segments),
        "current_margin_db": link.margin_db,
    }


def _mean(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.mean(known)) if known else math.nan


def _key_figures(key: KeyFigures) -> dict[str, float | Rate]:
    return {
        "key_bits": key.bits,
        "key_effective_bits": key.effective_bits,
        "key_most_bits": key.most_bits,
        "key_bit_reliability_pct": key.bit_reliability,
        "key_match_pct": key.match,
        "key_impostor_match_pct": key.impostor_match,
        "key_impostor_distance_pct": key.impostor_distance,
        "key_guesses_bits": key.guesses_bits,
        "key_guess_pct": key.guess,
        "key_guess_100_pct": key.guess_100,
        "key_guess_10000_pct": key.guess_10000,
        "key_guessed_bits_pct": key.guessed_bits,
    }


def _seen_in_training(receiver: ReceiverChoice) -> set[str]:
    names = [name for name in (receiver.denoiser, receiver.identifier, receiver.keys) if isinstance(name, str)]
    return {person for name in names if name in _WEIGHTS_OF for person in trained_on(_WEIGHTS_OF[name])}
