"""FERST (Kassab et al.), Tables I to IV."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...pipeline.beats.marks import standardized
from ...pipeline.data.protocols import EcgSegment
from ...pipeline.ecg import Array, spread_out
from ...pipeline.identifiers import IDENTIFIERS
from ...pipeline.identifiers.protocol import Scorer
from ...pipeline.progress import track
from ...pipeline.weights import trained_on
from ..experiment.seeds import stream
from ..experiment.sweeps import load_experiment
from ..point.cache import cached
from ..point.enrolment import Enrolment, enrolment_settings
from ..point.inputs import Loader
from ..point.probes import batches, features_by_probe
from ..point.receiver import build_receiver
from ..point.transport import send
from ..results.tables import Table
from ..transport.simulated import SimulatedTransport
from .common import Workspace, accuracy_text, named_rightly
from .deepfilter import benchmark

# Training and test time on a GPU, then MAD, PRD and cosine. Its autoencoder stands beside both of our kernels.
_DENOISERS = {
    "fir": ("0", "6967", "0.797", "74.1", "0.632"),
    "iir": ("0", "35.7", "0.747", "72.7", "0.651"),
    "lanld": ("174", "11.1", "0.372", "51.0", "0.899"),
    "ferst": ("59", "6.8", "0.465", "52.3", "0.876"),
    "ferst-k3": ("59", "6.8", "0.465", "52.3", "0.876"),
    "unet": ("",) * 5,
}
_RECEIVER_NOISE = 5e-9
# The table, the row's name, the body, the receiver's noise density, and the paper's accuracy.
_CASES = [
    ("III", "wander", "average", 0.0, "99.7"),
    ("III", "wander and white noise", "average", _RECEIVER_NOISE, "99.6"),
    ("IV", "adult", "adult", _RECEIVER_NOISE, "99.26"),
    ("IV", "child", "child", _RECEIVER_NOISE, "99.21"),
]
_PROTOCOLS = ("random-beats", "later")
_IDENTIFIERS = {"cnn": "normalized, as in the paper", "cnn-amplitude": "kept"}  # and a beat's amplitude in each
_PROBED_EVERY_S, _PROBED_S, _LATER_PROBES = 300, 60, 18
_USUAL = 0.9  # correlation with the median beat of its minute


class Outcome(NamedTuple):
    hits: dict[str, Array]  # which probes each identifier names rightly
    truth: Array
    found: Array  # which probes gave a beat
    usual: Array  # which are single beats of the usual shape
    people: list[str]


def tables(workspace: Workspace) -> Iterator[Table]:
    yield from _denoiser_tables(workspace)
    yield from _accuracy_tables({"source": ["mitdb", "qtdb"]})


def _denoiser_tables(workspace: Workspace) -> Iterator[Table]:
    results, times, errors = benchmark(workspace).results, [], []
    for name, (training, test, mad, prd, cosine) in _DENOISERS.items():
        result = results[name]
        means = {figure: values.mean() for figure, values in result.scores.items()}
        times.append([name, training, f"{result.training_minutes:.0f}", test, f"{result.test_s:.1f}"])
        errors.append([name, mad, f"{means['mad']:.3f}", prd, f"{means['prd']:.1f}", cosine, f"{means['cosine']:.3f}"])
    yield Table(
        "table-1",
        "FERST Table I: denoisers' times, on the DeepFilter benchmark",
        ["Denoiser", "Paper: training min", "Ours", "Paper: test s", "Ours"],
        times,
        caption="The paper used a GPU, and we one CPU core. ferst has kernel 16 and ferst-k3 kernel 3.",
    )
    yield Table(
        "table-2",
        "FERST Table II: denoisers' errors, on the DeepFilter benchmark",
        ["Denoiser", "Paper: MAD", "Ours", "Paper: PRD", "Ours", "Paper: cosine", "Ours"],
        errors,
        caption="The paper adds white noise at an unstated level, and we add none. One test person is in training too, "
        "and the networks' recipes differ: the tables of deepfilter give both.",
    )


def _accuracy_tables(data: Mapping[str, Any]) -> Iterator[Table]:
    cases = [(body, noise) for _, _, body, noise, _ in _CASES]
    single, later = (outcomes({**data, "protocol": protocol}, cases) for protocol in _PROTOCOLS)
    people = single[0].people
    caption = (
        "ferst denoiser and cnn. The paper states no split and no noise level: wander is at 6 dB here, and the white "
        f"noise is the receiver's. The denoiser was trained on {len({*people} & {*trained_on('ferst')})} of these "
        f"people. Under random-beats it sees across enrolment and probe beats. The probes are {len(single[0].truth):,} "
        f"beats from every fifth minute, or {len(later[0].truth):,} windows of 10 s. Each network is trained once, "
        "since that takes minutes, so the intervals leave out the luck of training."
    )
    for number, name in (("III", "table-3"), ("IV", "table-4")):
        yield Table(
            name,
            f"FERST Table {number}: accuracy in %, {len(people)} people of mitdb and qtdb, simulated body",
            ["Case", "Paper", "Ours, random-beats", "Ours, later"],
            [
                [case, published, *(accuracy_text(outcome.hits["cnn"], outcome.truth) for outcome in ours)]
                for (table, case, _, _, published), *ours in zip(_CASES, single, later, strict=True)
                if table == number
            ],
            caption=caption,
        )
    yield _readings_table(single, later)


def _readings_table(single: Sequence[Outcome], later: Sequence[Outcome]) -> Table:
    rows = [
        [
            case,
            amplitude,
            published,
            accuracy_text(beats.hits[name], beats.truth),
            accuracy_text(beats.hits[name][beats.usual], beats.truth[beats.usual]),
            accuracy_text(windows.hits[name], windows.truth),
        ]
        for (_, case, _, _, published), beats, windows in zip(_CASES, single, later, strict=True)
        for name, amplitude in _IDENTIFIERS.items()
    ]
    return Table(
        "readings",
        "FERST Tables III and IV under other readings: accuracy in %",
        ["Case", "Amplitude", "Paper", "Every beat", "Usual beats", "Later"],
        rows,
        labels=2,
        caption=f"Every beat and usual beats are under random-beats. A usual beat correlates above {_USUAL} with the "
        f"median beat of its minute, as received. With wander that leaves out {100 * np.mean(~single[0].usual):.1f} % "
        f"of beats, counting the {100 * np.mean(~single[0].found):.1f} % that the receiver does not find.",
    )


def outcomes(data: Mapping[str, Any], cases: Sequence[tuple[str, float]]) -> list[Outcome]:
    """One for each body and receiver noise. It is a run's chain, with each probe sent once for both networks."""
    document = {
        "data": data,
        "noise": {"kind": "bw", "snr_db": 6},
        "receiver": {"denoiser": "ferst", "identifier": "cnn", "keys": "none"},
        "sweep": {"body.preset, front_end.noise_v_per_rthz": [list(case) for case in cases]},
    }
    points = [point.settings for point in load_experiment(document, None).points]
    inputs = Loader().inputs(points[0])
    transports = [SimulatedTransport(settings, inputs) for settings in points]
    receiver = build_receiver(points[0], transports[0])
    enrolment = Enrolment(points[0], inputs, transports[0], receiver, run_id="")
    scorers = {name: _trained(name, enrolment, points[0].seed) for name in _IDENTIFIERS}

    people, segments = inputs.split.people, sampled(inputs.split.probes)
    known = [people.index(person) for person in enrolment.people]
    truth = np.array([people.index(segment.recording.person) for segment in segments for _ in range(segment.probes)])
    results = []
    for transport in track(transports, "sending probes", len(transports)):
        heard = []
        for batch in batches(segments):
            sent = [segment.recording for segment in batch]
            beats = receiver.beats([reception.received for reception in send(sent, transport)])
            heard += [[probe.identity for probe in own] for own in features_by_probe(receiver, batch, beats)]
        probes = [rows for segment in heard for rows in segment]
        hits = {name: named_rightly(scorer, probes, truth, known) for name, scorer in scorers.items()}
        found = np.array([len(rows) > 0 for rows in probes])
        results.append(Outcome(hits, truth, found, np.concatenate([are_usual(segment) for segment in heard]), people))
    return results


def _trained(name: str, enrolment: Enrolment, seed: int) -> Scorer:
    identifier = IDENTIFIERS[name]
    facts = [name, seed, enrolment_settings(enrolment.settings), enrolment.inputs.hashes]
    model, _ = cached("ferst", facts, lambda: (identifier.fit(enrolment.rows, stream(seed, "identifier")), {}))
    return identifier.scorer(model)


def sampled(segments: Sequence[EcgSegment]) -> list[EcgSegment]:
    """Probes from all through each person's data. Intervals are over people, so more would hardly narrow them."""
    if segments[0].stretches_s is not None:
        return [minute for segment in segments for minute in _minutes(segment)]
    people = (list(own) for _, own in groupby(segments, lambda segment: segment.recording.person))
    return [own[index] for own in people for index in spread_out(np.arange(len(own)), _LATER_PROBES)]


def _minutes(segment: EcgSegment) -> Iterator[EcgSegment]:
    whole, stretches_s = segment.recording, np.asarray(segment.stretches_s)
    for start_s in range(0, int(whole.ecg.duration_s), _PROBED_EVERY_S):
        inside = (stretches_s[:, 0] >= start_s) & (stretches_s[:, 1] <= start_s + _PROBED_S)
        if inside.any():
            ecg = whole.ecg.between(start_s, start_s + _PROBED_S)
            yield EcgSegment(replace(whole, ecg=ecg, name=f"{whole.name}@{start_s}s"), stretches_s[inside] - start_s)


def are_usual(probes: Sequence[Array]) -> Array:
    """Which probes are one beat that looks like most of the others. No label and no enrolled beat is asked."""
    usual = np.array([len(rows) == 1 for rows in probes])
    if usual.any():
        shapes = standardized(np.concatenate([rows for rows in probes if len(rows) == 1]))
        usual[usual] = shapes @ standardized(np.median(shapes, axis=0)) / shapes.shape[1] > _USUAL
    return usual
