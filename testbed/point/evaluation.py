"""One point of an experiment: enrol its people, send every probe, and score what arrives."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel import Delivery
from ...channel.solver.earth import FLOOR_CAUTION, LEAST_FLOOR_MARGIN_DB
from ...pipeline.data.protocols import EcgSegment
from ...pipeline.scoring.intervals import Rate
from ...pipeline.scoring.keys import KeyFigures, score_keys
from ...pipeline.scoring.paired import Contributions
from ...pipeline.scoring.scores import UNENROLLED, Scores
from ...pipeline.weights import trained_on
from ..experiment.columns import spread_rates
from ..experiment.settings import ReceiverChoice, Settings
from .curves import det_curve, plain, response_curve
from .eavesdropping import Overheard
from .enrolment import Enrolment
from .inputs import Inputs
from .outcomes import outcomes_of
from .probes import Chain, ProbeResults, send_probes
from .receiver import build_receiver
from .session import Listener
from .transport import Transport

_OWN_DENOISER_DELAY_S = 0.25  # the shipped ones have none


def evaluate(settings: Settings, inputs: Inputs, transport: Transport, run_id: str) -> dict[str, Any]:
    """The point's row of results, and the curves and outcomes behind it."""
    split = inputs.split
    receiver = build_receiver(settings, transport)
    enrolment = Enrolment(settings, inputs, transport, receiver, run_id)
    enrolled = enrolment.enrolled()
    chain = Chain(transport, enrolled, 0 if settings.is_shipped("denoiser") else _OWN_DENOISER_DELAY_S)
    probes = send_probes(chain, split.probes, share=not settings.has_own_methods)

    owners = [segment.recording.person for segment in split.probes for _ in range(segment.probes)]
    truth = np.array([enrolled.columns.get(person, UNENROLLED) for person in owners])
    everyone = {*enrolled.columns, *owners}
    scores = Scores(probes.scores.scores, truth, np.array(owners))
    open_set = scores.against(probes.scores.open_set_scores)

    figures: dict[str, float | Rate] = {
        "people": len(enrolled.columns),
        "probes": len(owners),
        "failed_probes": sum(map(bool, probes.failures)),
        "failed_enrolments": len(enrolled.columns) - enrolled.count,
        "people_seen_in_training": len(everyone & _seen_in_training(settings.receiver)),
        **transport.figures(list(dict.fromkeys(owners)), probes.link.quality),
        **_link_figures(probes.link, split.probes),
        "ecg_snr_db": _mean(probes.ecg_snrs_db),
        "clipped_pct": 100 * _mean(probes.clipped_shares),
        "rank1_pct": scores.rank1(),
        "eer_pct": scores.eer(),
        "stranger_eer_pct": open_set.eer(),
        "strict_accept_pct": open_set.strict_accepts(),
    }
    names, recovered = np.array(list(enrolled.columns)), None
    contributions = {"rank1_pct": scores.contributions(scores.ranks() == 1), "eer_pct": scores.eer_contributions(names)}
    if open_set.is_impostor.any():
        contributions["stranger_eer_pct"] = open_set.eer_contributions(names)
    curves = {
        "response": response_curve(transport.link(owners[0])),
        "ecg": probes.example,
        "det": det_curve(*scores.det()),
        "cmc": plain(scores.cmc()),
        "no_beats": statistics.mode(filter(None, probes.failures)) if any(probes.failures) else None,
        "without_beats": [person for person in split.people if person not in enrolment.with_beats],
    }
    if settings.data.strangers_pct:
        threshold = enrolment.threshold()
        figures["strangers"] = len(everyone) - len(enrolled.columns)
        figures["threshold"] = threshold
        figures["false_accept_pct"] = scores.false_accepts(threshold)
        figures["false_reject_pct"] = scores.false_rejects(threshold)
        contributions["false_accept_pct"] = scores.false_accept_contributions(threshold, names)
        contributions["false_reject_pct"] = scores.contributions(scores.genuine <= threshold)
    if receiver.scheme and (keys := enrolment.keys):
        key = score_keys(receiver.scheme, keys, probes.scores.key_vectors, truth, scores.owners)
        figures |= _key_figures(key)
        recovered = key.recovered
        contributions["key_match_pct"] = scores.contributions(recovered[truth != UNENROLLED])
        curves["keys"] = {"genuine": key.genuine_histogram.tolist(), "impostor": key.impostor_histogram.tolist()}
        curves["guesses_bits"] = plain(np.log2(keys.guesses))
    assumed = list(transport.assumed)
    if settings.eavesdropper:
        overheard = Overheard(transport, settings, inputs)
        attack_figures, attack_contributions = _attack(replace(chain, transport=overheard), enrolment, scores)
        figures |= attack_figures
        contributions |= attack_contributions
        assumed += overheard.assumed
    row = spread_rates(figures)
    outcomes = outcomes_of(split.probes, probes, scores, names, recovered, contributions)
    return {"row": row, "curves": curves, "outcomes": outcomes, "assumed": assumed + _assumed(settings, row)}


def _attack(
    chain: Chain, enrolment: Enrolment, owners: Scores
) -> tuple[dict[str, float | Rate], dict[str, Contributions]]:
    """What an eavesdropper makes of the probes, and what the device makes of the eavesdropper's recording."""

    def results_for(listener: Listener) -> ProbeResults:
        share = not enrolment.settings.has_own_methods
        return send_probes(replace(chain, listener=listener), enrolment.inputs.split.probes, share=share)

    overheard = results_for(Listener.EAVESDROPPER)
    # Without keys, the device demodulates a recording just as the eavesdropper did.
    replayed = results_for(Listener.DEVICE_LATER) if chain.transport.secret else overheard
    listening, replaying = (replace(owners, values=results.scores.scores) for results in (overheard, replayed))
    threshold = enrolment.threshold()
    rejected = replaying.false_rejects(threshold)
    figures: dict[str, float | Rate] = {
        **chain.transport.figures(list(dict.fromkeys(owners.owners)), overheard.link.quality),
        "eavesdropper_ecg_snr_db": _mean(overheard.ecg_snrs_db),
        "eavesdropper_rank1_pct": listening.rank1(),
        "threshold": threshold,
        "false_reject_pct": owners.false_rejects(threshold),
        "replay_attack_pct": Rate(100 - rejected.pct, 100 - rejected.high_pct, 100 - rejected.low_pct),
    }
    hits = {
        "eavesdropper_rank1_pct": listening.ranks() == 1,
        "false_reject_pct": owners.genuine <= threshold,
        "replay_attack_pct": replaying.genuine > threshold,
    }
    if (scheme := enrolment.receiver.scheme) and (keys := enrolment.keys):
        found = score_keys(scheme, keys, overheard.scores.key_vectors, owners.truth, owners.owners)
        figures["eavesdropper_key_match_pct"] = found.match
        hits["eavesdropper_key_match_pct"] = found.recovered[owners.truth != UNENROLLED]
    return figures, {column: owners.contributions(own) for column, own in hits.items()}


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
    return {person for name in names for person in trained_on(name)}
