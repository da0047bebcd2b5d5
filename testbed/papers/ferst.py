"""FERST (Kassab et al.): identification through the body, in Tables III and IV and under other readings."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np

from ...pipeline.beats.finding import find_beats
from ...pipeline.identifiers.beat_images import drawn
from ...pipeline.scoring.intervals import rate
from ...pipeline.training.deepfilter import TEST_RECORDS
from ..experiment.settings import SENDING
from ..point.conditions import Conditions
from ..results.report.style import legend, panels
from ..results.tables import Table, cell_text
from .common import FOUND_ON_PROBES, accuracy_text
from .deepfilter import benchmark_part
from .ferst_denoisers import errors_table, times_table, waveforms_plot
from .ferst_trials import USUAL, Outcome, outcome
from .workspace import Part, Plot, Workspace

# What each case changes of the probes' way, and the paper's accuracy. Enrolment is the same for all.
_CASES: dict[str, tuple[dict[str, Any], str]] = {
    "wander": ({"front_end.noise_v_per_rthz": 0.0}, "99.7"),
    "wander and white noise": ({}, "99.6"),
    "adult": ({"body.preset": "adult"}, "99.26"),
    "child": ({"body.preset": "child"}, "99.21"),
}
_PROTOCOLS = ("random-beats", "later")
_COHORTS = (2, 5, 10, 14, 20, 50, 100)
_FEW_PEOPLE = 10  # on whom the paper's own size of image can be trained in minutes
_ON_SAMPLES = {"receiver.denoiser": "ferst", "receiver.identifier": "cnn"}
# The paper trains its CNN on denoised noisy ECG, where a run, and with it Tables III and IV, enrols directly.
_TRAINED_ON_NOISE = {"data.enrolment": "link"}
# The autoencoder of ferst-2d is its denoiser, and its training adds its own noise.
_ON_IMAGES = {"receiver.denoiser": "none", "receiver.identifier": "ferst-2d", "data.enrolment": "direct"}
_PAPERS_SIZE = {"options.ferst-2d.height": 144, "options.ferst-2d.width": 224}
_COLUMNS = ("Every beat", "Usual beats", "Later")
_LEGEND = (
    f"Every beat and usual beats are under random-beats. A usual beat correlates above {USUAL} with the median beat of "
    f"its minute, as received. Scoring only those is a reading that was {FOUND_ON_PROBES}."
)


def _under_protocols(workspace: Workspace) -> list[Workspace]:
    return [workspace.changed({"data.protocol": protocol}) for protocol in _PROTOCOLS]


def _with_wander(workspace: Workspace, records: Collection[str] = ()) -> Iterator[Outcome]:
    """The paper's main case, under each protocol in turn."""
    return (outcome(own, _CASES["wander"][0], records) for own in _under_protocols(workspace))


def _accuracy_table(name: str, number: str, cases: tuple[str, str], workspace: Workspace) -> Iterator[Table]:
    single, later = ([outcome(own, _CASES[case][0]) for case in cases] for own in _under_protocols(workspace))
    yield Table(
        name,
        f"FERST Table {number}: accuracy in %, {_cohort(workspace, single[0])}, simulated body",
        ["Case", "Paper", "Ours, random-beats", "Ours, later"],
        [
            [case, _CASES[case][1], *(accuracy_text(own.hits, own.truth) for own in ours)]
            for case, *ours in zip(cases, single, later, strict=True)
        ],
        caption=f"{_chain(workspace)} The paper states no split and no noise level, and the white noise here is the "
        f"receiver's. The shipped weights were trained on {single[0].seen.sum()} of these people. Under random-beats "
        f"the denoiser sees across enrolment and probe beats. The probes are {len(single[0].truth):,} beats from every "
        f"fifth minute, or {len(later[0].truth):,} windows of 10 s. Each network is trained once, since that takes "
        "minutes, so the intervals leave out the luck of training.",
    )


def _cohort(workspace: Workspace, found: Outcome) -> str:
    data = workspace.settings.data
    return f"{'the first ' * bool(data.people)}{len(found.seen)} people of {' and '.join(data.source)}"


def _chain(workspace: Workspace) -> str:
    values = workspace.settings.model_dump(mode="json")
    receiver, noise = values["receiver"], values["noise"]
    enrolled = "on noisy ECG through the average body" if values["data"]["enrolment"] == "link" else "directly"
    return (
        f"The denoiser is {receiver['denoiser']}, and the identifier {receiver['identifier']}, enrolled {enrolled}. "
        f"The artifact is {cell_text(noise['kind'])} at {noise['snr_db']:g} dB."
    )


def _cells(single: Outcome, later: Outcome | None = None) -> list[str]:
    """The figures under `_COLUMNS`."""
    return [
        accuracy_text(single.hits, single.truth),
        accuracy_text(single.hits[single.usual], single.truth[single.usual]),
        accuracy_text(later.hits, later.truth) if later else "",
    ]


def _readings_table(workspace: Workspace) -> Iterator[Table]:
    amplitudes = {"normalized, as in the paper": "cnn", "kept": "cnn-amplitude"}
    rows = list(product(_CASES, amplitudes))
    singles, laters = (
        [outcome(own.changed({"receiver.identifier": amplitudes[kind]}), _CASES[case][0]) for case, kind in rows]
        for own in _under_protocols(workspace)
    )
    single = singles[0]
    yield Table(
        "readings",
        "FERST Tables III and IV under other readings: accuracy in %",
        ["Case", "Amplitude", "Paper", *_COLUMNS],
        [[*row, _CASES[row[0]][1], *_cells(*own)] for row, *own in zip(rows, singles, laters, strict=True)],
        labels=2,
        caption=f"{_LEGEND} With wander that leaves out {100 * np.mean(~single.usual):.1f} % of beats, counting the "
        f"{100 * np.mean(np.isinf(single.ranks)):.1f} % that the receiver does not find. Keeping the amplitude "
        "was found in the same way.",
    )


def _cohort_size(workspace: Workspace) -> Iterator[Table | Plot]:
    single = next(_with_wander(workspace))
    usual = single._replace(ranks=single.ranks[single.usual], truth=single.truth[single.usual])
    everyone = len(single.seen)
    sizes = [*(size for size in _COHORTS if size < everyone), everyone]
    title = (
        f"FERST's accuracy under random-beats against the size of the cohort, drawn from {_cohort(workspace, single)}"
    )
    yield Table(
        "cohort-size",
        f"{title}, in %",
        ["People", *_COLUMNS[:2]],
        [[str(n), *(accuracy_text(own.expected_hits(n), own.truth) for own in (single, usual))] for n in sizes],
        caption="The case is wander, for which the paper has 99.7 % and names no number of people. Each figure is the "
        "mean over all cohorts of that size, which follows from the owner's rank among everyone. The network is that "
        f"of the whole cohort, and is not trained again for a smaller one. {_chain(workspace)} {_LEGEND}",
    )
    figure, (axes,) = panels(1, 1, 3.4)
    lines = []
    for own in (single, usual):
        lines += axes.plot(sizes, [rate(own.expected_hits(n), 1, own.truth).pct for n in sizes], "o-")
    lines.append(axes.axhline(float(_CASES["wander"][1]), color="black", linestyle="--"))
    axes.set(xscale="log", xlabel="People enrolled", ylabel="Accuracy (%)")
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    legend(figure, lines, ["every beat", "usual beats", "the paper"])
    yield Plot("cohort-size", title, figure)


def _test_records_table(workspace: Workspace) -> Iterator[Table]:
    single, later = _with_wander(workspace, [f"qtdb/{record}" for record in TEST_RECORDS])
    yield Table(
        "test-records",
        f"FERST on {len(single.seen)} test records of the DeepFilter benchmark: accuracy in %",
        ["Case", "Paper", *_COLUMNS],
        [["wander", _CASES["wander"][1], *_cells(single, later)]],
        caption="The paper names no cohort, and these are the records of qtdb on which its denoiser seems to have been "
        f"scored. The CNN learns these people alone, and the shipped weights were trained on {single.seen.sum()} of "
        f"them. {_chain(workspace)} {_LEGEND} This cohort was found in the same way.",
    )


def _images_table(name: str, in_full: bool, workspace: Workspace) -> Iterator[Table]:
    few = workspace.changed({"data.people": workspace.settings.data.people or _FEW_PEOPLE})
    rows = [_networks_row(few.changed(_ON_SAMPLES | _TRAINED_ON_NOISE)), _networks_row(few)]
    if in_full:
        rows.append(_networks_row(few.changed(_PAPERS_SIZE), with_later=False))
    yield Table(
        name,
        "FERST on samples and on images: accuracy in %, simulated body",
        ["Cohort", "Networks", *_COLUMNS],
        rows,
        labels=2,
        caption="The case is wander, for which the paper has 99.7 %. The 1-D networks are the ferst denoiser and cnn, "
        "enrolled on noisy ECG. ferst-2d has no denoiser but its own autoencoder, and is enrolled directly, since its "
        f"training adds noise. {_LEGEND} Each network is trained once{', and the largest for one protocol' * in_full}.",
    )


def _networks_row(workspace: Workspace, *, with_later: bool = True) -> list[str]:
    found = list(islice(_with_wander(workspace), 2 if with_later else 1))
    networks = "1-D"
    if workspace.settings.receiver.identifier == "ferst-2d":
        networks = "ferst-2d, {0.height} by {0.width}, {0.epochs} epochs".format(
            workspace.settings.method("identifier")
        )
    return [_cohort(workspace, found[0]), networks, *_cells(*found)]


def _images(workspace: Workspace) -> Iterator[Table | Plot]:
    yield from _images_table("images", False, workspace)
    settings = workspace.changed({"data.people": min(workspace.settings.data.people or 5, 5)}).settings
    inputs, identifier = workspace.loader.inputs(settings), settings.method("identifier")
    probes = {segment.recording.person: segment.recording for segment in inputs.split.probes}
    figure, all_axes = panels(3, len(probes), 3.4)
    for column, (person, recording) in enumerate(probes.items()):
        if beats := find_beats(recording.ecg):
            noisy = replace(beats, ecg=Conditions.of(settings, inputs).at_wrist(recording))
            rows = np.array([identifier.features(own)[len(beats) // 2] for own in (beats, noisy)])
            images = [*drawn(rows, identifier.height, identifier.width), *next(identifier.denoised(rows[1:]))]
            for axes, image in zip(all_axes[column :: len(probes)], images, strict=True):
                axes.imshow(image, cmap="gray_r", vmin=0, vmax=1)
        all_axes[column].set_title(person)
    for axes in all_axes:
        axes.set(xticks=[], yticks=[])
    for axes, name in zip(all_axes[:: len(probes)], ("Recorded", "With noise", "Denoised"), strict=True):
        axes.set_ylabel(name)
    yield Plot("images", "What the networks of ferst-2d see: the middle beat of each person's last probe", figure)


def _part(
    make: Callable[[Workspace], Iterable[Table | Plot]],
    fixed: Mapping[str, Any],
    defaults: Mapping[str, Any] | None = None,
    *,
    is_optional: bool = False,
) -> Part:
    receiver = (f"receiver.{name}" for name in ("denoiser", "detector", "identifier", "tracking"))
    always = {
        "data.protocol": "later",  # each table tries both
        "data.strangers_pct": 0,
        "body.preset": "average",
        "touch.duration_s": None,
        "receiver.keys": "none",
    }
    defaults = {"data.source": ["mitdb", "qtdb"], "noise.kind": "bw", **_ON_SAMPLES, **(defaults or {})}
    return Part(make, ("seed", "data", *SENDING, *receiver), {**always, **fixed}, defaults, is_optional)


PARTS = {
    "table-1": benchmark_part(times_table),
    "table-2": benchmark_part(errors_table, "seed"),
    "figure-7": benchmark_part(waveforms_plot),
    "table-3": _part(partial(_accuracy_table, "table-3", "III", ("wander", "wander and white noise")), {}),
    "table-4": _part(partial(_accuracy_table, "table-4", "IV", ("adult", "child")), {}),
    "readings": _part(_readings_table, {"receiver.identifier": "cnn"}),
    "cohort-size": _part(_cohort_size, {}, _TRAINED_ON_NOISE),
    "test-records": _part(_test_records_table, {"data.source": "qtdb"}, _TRAINED_ON_NOISE),
    "images": _part(_images, _ON_IMAGES),
    "full-images": _part(partial(_images_table, "full-images", True), _ON_IMAGES, is_optional=True),
}
