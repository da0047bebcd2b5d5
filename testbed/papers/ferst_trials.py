"""FERST's experiment: a run's chain, with a sample of the probes and the rank of each one's owner."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...pipeline.beats.finding import Beats
from ...pipeline.beats.marks import standardized
from ...pipeline.data.protocols import EcgSegment, Split
from ...pipeline.ecg import Array, Ecg, spread_out
from ...pipeline.identifiers.cnn import Cnn
from ...pipeline.receiver import Receiver
from ...pipeline.weights import trained_on
from ..experiment.seeds import digest
from ..point.enrolment import Enrolment
from ..point.inputs import Inputs
from ..point.probes import batches, features_by_probe
from ..point.receiver import build_receiver
from ..point.transport import Transport, send
from ..transport.simulated import SimulatedTransport
from .common import owners_ranks
from .workspace import Workspace

USUAL = 0.9  # correlation with the median beat of its minute
_PROBED_EVERY_S, _PROBED_S, _LATER_PROBES = 300, 60, 18


class Outcome(NamedTuple):
    ranks: Array  # of each probe's owner, or infinity where the probe gave no beat
    truth: Array
    usual: Array  # which probes are single beats of the usual shape
    seen: Array  # for each person, whether the denoiser or the identifier was trained on them

    @property
    def hits(self) -> Array:
        return self.ranks == 1

    def expected_hits(self, people: int) -> Array:
        """Each probe's chance of a hit among so many people, its owner and others drawn at random from the cohort.

        It is a hit if no one who outranks the owner is drawn, which is a hypergeometric probability.
        """
        is_ranked = np.isfinite(self.ranks)
        above = np.where(is_ranked, self.ranks - 1, 0).astype(int)
        return is_ranked * scipy.stats.hypergeom.pmf(0, len(self.seen) - 1, above, people - 1)


def outcome(enrolling: Workspace, case: Mapping[str, Any], records: Collection[str] = ()) -> Outcome:
    """Enrol under the workspace's settings, and probe with the changes in `case`. `records` narrows the cohort."""
    probing = enrolling.changed(case)

    def compute() -> Outcome:
        settings, inputs = enrolling.settings, _inputs(enrolling, records)
        transport = SimulatedTransport(settings, inputs)
        receiver = build_receiver(settings, transport)
        enrolment = Enrolment(settings, inputs, transport, receiver, enrolling.call_id)
        if not enrolment.people:
            raise ValueError("beats were found for fewer than two people at enrolment. Use less noise, or other data.")
        people, segments = inputs.split.people, sampled(inputs.split.probes)
        truth = np.repeat([people.index(one.recording.person) for one in segments], [one.probes for one in segments])
        found = _received(probing, inputs, segments)
        probes = [rows for own in _features(receiver, segments, found) for rows in own]
        scorer = receiver.identifier.scorer(enrolment.model())
        ranks = owners_ranks(scorer, probes, truth, [people.index(person) for person in enrolment.people])
        usual = [are_usual(own) for own in _features(replace(receiver, identifier=Cnn()), segments, found)]
        seen = {person for method in settings.named_methods for person in trained_on(method.name)}
        return Outcome(ranks, truth, np.concatenate(usual), np.array([person in seen for person in people]))

    return Outcome(*enrolling.kept([case, sorted(records)], compute))


def _inputs(workspace: Workspace, records: Collection[str]) -> Inputs:
    if not records:
        return workspace.loader.inputs(workspace.settings)
    inputs = workspace.loader.inputs(workspace.changed({"data.people": None}).settings)
    chosen = sorted(records)[: workspace.settings.data.people]
    sides = (inputs.split.enrolment, inputs.split.probes)
    split = Split(*([one for one in side if one.recording.name.partition("@")[0] in chosen] for side in sides))
    # An enrolment is cached under the hashes of its data, so they have to tell this cohort from the whole one.
    return replace(inputs, split=split, hashes={name: digest(own, chosen) for name, own in inputs.hashes.items()})


def _received(workspace: Workspace, inputs: Inputs, segments: Sequence[EcgSegment]) -> list[Beats]:
    """The beats that arrive of each segment. They do not depend on the identifier, so all identifiers share them."""
    workspace, groups = workspace.changed({"receiver.identifier": "cnn"}), batches(segments)
    transport = SimulatedTransport(workspace.settings, inputs)
    compute = partial(_sent, groups, transport, build_receiver(workspace.settings, transport))
    items = [(index, inputs.hashes) for index in range(len(groups))]
    arrays = [array for batch in workspace.kept_each("sending probes", compute, items) for array in batch]
    each = zip(arrays[::3], arrays[1::3], arrays[2::3], strict=True)
    return [Beats(Ecg(samples, float(rate_hz)), times_s) for samples, rate_hz, times_s in each]


def _sent(
    groups: Sequence[Sequence[EcgSegment]], transport: Transport, receiver: Receiver, item: tuple[int, Any]
) -> list[Any]:
    receptions = send([segment.recording for segment in groups[item[0]]], transport)
    found = receiver.beats([reception.received for reception in receptions])
    return [value for beats in found for value in (beats.ecg.samples, beats.ecg.sample_rate_hz, beats.times_s)]


def _features(receiver: Receiver, segments: Sequence[EcgSegment], found: Sequence[Beats]) -> list[list[Array]]:
    return [[probe.identity for probe in own] for own in features_by_probe(receiver, segments, found)]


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
        usual[usual] = shapes @ standardized(np.median(shapes, axis=0)) / shapes.shape[1] > USUAL
    return usual
