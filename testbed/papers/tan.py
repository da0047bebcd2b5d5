"""Tan and Perkowski (2016), Tables II and V to VII, and Figures 6 and 7. The paper has no channel."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...pipeline.beats.detectors import DETECTORS, Detector
from ...pipeline.beats.finding import find_beats
from ...pipeline.data.databases import database_folder, load_database
from ...pipeline.data.physionet import read_annotations
from ...pipeline.data.protocols import split_recordings
from ...pipeline.ecg import Array, Recording
from ...pipeline.identifiers.forest_wavelet import ForestWavelet, averaged, without_outliers
from ...pipeline.scoring.metrics import matched_beats
from ..results.report.style import legend, panels
from ..results.tables import Table
from .common import FOUND_ON_PROBES, TRIAL_SETTINGS, Trial, accuracy_text, over_seeds, owners_ranks
from .workspace import Part, Plot, Workspace

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
_DETECTORS = {"pan-tompkins": ("99.56", "99.01", "2.83"), "local-maximum": ("98.70", "99.46", "0.53")}
_TRAINING_SHARE = 0.67
_MOST_SLIDING = 200  # means of a record, from its start. All of mitdb's would take hours to compare


class _Data(NamedTuple):
    protocol: str  # that separates in time
    averaged: int  # complexes; the paper gives no L
    seeds: int


_DATA = {"mitdb": _Data("later", 10, 3), "nsrdb-excerpts": _Data("later", 2, 5), "ecgiddb": _Data("next-record", 4, 5)}
_READINGS = {"separate": "Ours, its protocol", "sliding": "Ours, sliding means", "apart": "Ours, apart in time"}
# Each method, and the paper's accuracy with it on each database.
_FORESTS = {
    "RF-3": (ForestWavelet(3, None), "98.98", "98.39", "95.02"),
    "RF-5": (ForestWavelet(5, None), "99.77", "99.98", "93.54"),
    "RF-9": (ForestWavelet(9, None), "99.32", "100", "90.71"),
}
_DISTANCES = {
    "WDIST1-5": (ForestWavelet(None, 1), "98.33", "98.89", "91.79"),
    "WDIST2-5": (ForestWavelet(None, 2), "98.62", "95.31", "96.23"),
    "WDIST3-5": (ForestWavelet(None, 3), "98.57", "91.1", "98.52"),
}
_BOTH = {"both stages": (ForestWavelet(5, 2), "99.43", "99.98", "98.79")}
_TREES = {str(trees): ForestWavelet(5, None, trees=trees) for trees in (5, 10, 20, 50, 100, 200)}
_WAVELETS = {f"db{order}": ForestWavelet(None, 2, wavelet=f"db{order}") for order in range(3, 9)}
_PROTOCOL = (
    "The paper drops outliers, averages some complexes (here {}, {}, {}, by database) and splits the means 67 to 33 at "
    "random. Under its protocol, no two means share a beat. Figures are means over {}, {}, {} seeds. We have a minute "
    "a person of nsrdb, and none of the paper's mobile data."
).format(*(data.averaged for data in _DATA.values()), *(data.seeds for data in _DATA.values()))


def _accuracy_table(name: str, title: str, methods: Mapping[str, Any], workspace: Workspace) -> Iterator[Table]:
    identifiers = [identifier for identifier, *_ in methods.values()]
    found = {(data, reading): _tried(workspace, data, reading, identifiers) for data in _DATA for reading in _READINGS}
    yield Table(
        name,
        f"Tan Table {title}. Accuracy in %",
        ["Method", "Data", "Paper", *_READINGS.values()],
        [
            [method, data, paper, *(accuracy_text(*found[data, reading][index]) for reading in _READINGS)]
            for index, (method, (_, *published)) in enumerate(methods.items())
            for data, paper in zip(_DATA, published, strict=True)
        ],
        labels=2,
        caption=f"{_PROTOCOL} Sliding means share beats between training and test, and are the first {_MOST_SLIDING} "
        f"of each record. That reading was {FOUND_ON_PROBES}. Apart in time is later, or next-record for ecgiddb.",
    )


def _sweep(
    name: str, title: str, axis: str, identifiers: Mapping[str, ForestWavelet], workspace: Workspace
) -> Iterator[Table | Plot]:
    found = {data: _tried(workspace, data, "separate", list(identifiers.values())) for data in _DATA}
    title = f"Tan Figure {title}, under the paper's protocol"
    yield Table(
        name,
        f"{title}. Accuracy in %",
        [axis, *_DATA],
        [[step, *(accuracy_text(*own[index]) for own in found.values())] for index, step in enumerate(identifiers)],
        caption=f"{_PROTOCOL} From its sweeps the paper chose 100 trees and db3, and its text gives no figure of them.",
    )
    figure, (axes,) = panels(1, 1, 3.2)
    lines = [axes.plot(list(identifiers), [100 * hits.mean() for hits, _ in own], "o-")[0] for own in found.values()]
    axes.set(xlabel=axis, ylabel="Accuracy (%)")
    legend(figure, lines, list(found))
    yield Plot(name, title, figure)


def _tried(workspace: Workspace, name: str, reading: str, identifiers: Sequence[ForestWavelet]) -> list[list[Array]]:
    """For each identifier, its hits as (seed, probe) and each probe's owner."""
    data, detector = _DATA[name], workspace.settings.method("detector")

    def features() -> list[Array]:
        recordings = load_database(name, people=workspace.settings.data.people)
        if reading != "apart":
            return means_by_person(recordings, detector, data.averaged, sliding=reading == "sliding")
        return Trial.of(
            split_recordings(recordings, data.protocol, workspace.rng()), detector, ForestWavelet()
        ).arrays()

    compute = partial(_hits, workspace.kept([name, reading], features), reading, workspace.settings.seed, data.seeds)
    return workspace.kept_each(f"identifying in {name}, {reading}", compute, [astuple(one) for one in identifiers])


def _hits(features: list[Array], reading: str, first_seed: int, seeds: int, fields: tuple[Any, ...]) -> list[Array]:
    identifier = ForestWavelet(*fields)
    if reading != "apart":
        return random_split_hits(identifier, features, first_seed, seeds)
    trial = Trial.from_arrays(features)
    # Only the forest draws at random, once the split is fixed.
    return [over_seeds(partial(trial.hits, identifier), first_seed, seeds if identifier.points else 1), trial.truth]


def means_by_person(recordings: list[Recording], detector: Detector, count: int, *, sliding: bool) -> list[Array]:
    """Each person's means of `count` complexes, in either reading of the paper: of separate runs, or sliding."""
    people: dict[str, list[Array]] = {}
    for recording in recordings:
        if beats := find_beats(recording.ecg, detector):
            rows = without_outliers(ForestWavelet().features(beats))
            people.setdefault(recording.person, []).append((_sliding_means if sliding else averaged)(rows, count))
    return [np.concatenate(own) for own in people.values()]


def _sliding_means(rows: Array, count: int) -> Array:
    return sliding_window_view(rows, min(count, len(rows)), axis=0)[:_MOST_SLIDING].mean(axis=-1)


def random_split_hits(identifier: ForestWavelet, people: list[Array], first_seed: int, seeds: int) -> list[Array]:
    """The paper's protocol: each person's rows are split at random, and each test row is a probe."""
    trained = [round(_TRAINING_SHARE * len(rows)) for rows in people]
    truth = np.repeat(np.arange(len(people)), [len(rows) - count for rows, count in zip(people, trained, strict=True)])

    def hits(rng: np.random.Generator) -> Array:
        parts = [np.split(rng.permutation(rows), [count]) for rows, count in zip(people, trained, strict=True)]
        training, test = zip(*parts, strict=True)
        scorer = identifier.scorer(identifier.fit_complexes(training, rng))
        return owners_ranks(scorer, list(np.concatenate(test)[:, None]), truth, range(len(people))) == 1

    return [over_seeds(hits, first_seed, seeds), truth]


def _detector_table(workspace: Workspace) -> Iterator[Table]:
    recordings, rows = load_database("mitdb", people=workspace.settings.data.people), []
    counts = workspace.kept_each("detecting beats", partial(_detections, recordings), list(DETECTORS))
    for name, (hits, expected, marked, seconds) in zip(DETECTORS, counts, strict=True):
        ours = [f"{100 * hits / expected:.2f}", f"{100 * hits / marked:.2f}", f"{seconds / len(recordings):.2f}"]
        pairs = zip(_DETECTORS.get(name, ("",) * 3), ours, strict=True)
        rows.append([name, *(cell for pair in pairs for cell in pair), f"{200 * hits / (expected + marked):.2f}"])
    yield Table(
        "table-2",
        f"Tan Table II: R peaks in {len(recordings)} records of mitdb, {expected:,} beats, within 150 ms",
        ["Detector", "Paper: sensitivity %", "Ours", "Paper: precision %", "Ours", "Paper: s", "Ours", "F1 %"],
        rows,
        caption="The paper calls the first two accuracy and true positive rate. Our times are for one record, and "
        "include aligning and checking the beats. The reference marks are those of mitdb's cardiologists.",
    )


def _detections(recordings: list[Recording], detector: str) -> list[Any]:
    """How many beats were matched, annotated and detected, and the seconds that detection took."""
    folder, references = database_folder("mitdb"), []
    for recording in recordings:
        marks, symbols = read_annotations(folder / f"{recording.name.removeprefix('mitdb/')}.hea", "atr")
        references.append(marks[np.isin(symbols, _BEAT_SYMBOLS)] / recording.ecg.sample_rate_hz)
    started = time.process_time()
    found = [find_beats(recording.ecg, DETECTORS[detector]).times_s for recording in recordings]
    seconds = time.process_time() - started
    return [sum(map(matched_beats, references, found)), sum(map(len, references)), sum(map(len, found)), seconds]


def _part(make: Callable[..., Iterator[Table | Plot]], *arguments: Any) -> Part:
    defaults = {"receiver.detector": "local-maximum"}
    return Part(partial(make, *arguments), TRIAL_SETTINGS, {"data.source": list(_DATA)}, defaults)


PARTS = {
    "table-2": Part(_detector_table, ("data.people", "data.base_url"), {"data.source": "mitdb"}),
    "table-5": _part(_accuracy_table, "table-5", "V: the forest alone", _FORESTS),
    "table-6": _part(_accuracy_table, "table-6", "VI: the wavelet distance alone", _DISTANCES),
    "table-7": _part(_accuracy_table, "table-7", "VII: RF-5, then WDIST2-5", _BOTH),
    "figure-6": _part(_sweep, "figure-6", "6: RF-5 against the number of trees", "Trees", _TREES),
    "figure-7": _part(_sweep, "figure-7", "7: WDIST2-5 against the Daubechies wavelet", "Wavelet", _WAVELETS),
}
