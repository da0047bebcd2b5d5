"""NA-IOMBA (Karimian et al.): its keys' lengths and reliability, and its Figures 4 and 5."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

from ...pipeline.data.databases import load_database
from ..results.report.style import COLOURS, legend, panels
from ..results.tables import Table, cell_text
from .common import FOUND_ON_PROBES, TRIAL_SETTINGS
from .na_iomba_trials import CLEAN, SEEDS, Case, Way, key_figures, ways
from .workspace import Part, Plot, Workspace

_KINDS = {"bw": "baseline wander", "ma": "muscle", "em": "electrode motion", "mixed": "mixed"}
_SNRS_DB = (30, 20, 10, 5, 1)
_CONDITIONS = list(itertools.product(_KINDS, _SNRS_DB))
_FEWEST_TO_THIN = 10  # people, of whom the four fifths that make a population are enough to judge a correlation
_PLOTTED = ("morphology", "cycle-autocorrelation", "ncn")
# Key length and reliability without noise.
_PUBLISHED = {
    ("morphology", "iomba"): ("725", "99.21"),
    ("morphology", "na-iomba"): ("485", "99.994"),
    ("ncn", "iomba"): ("144", "98.30"),
    ("ncn", "na-iomba"): ("104", "99.625"),
    ("autocorrelation", "iomba"): ("200", "98.91"),
    ("autocorrelation", "na-iomba"): ("124", "99.991"),
    ("cycle-autocorrelation", "iomba"): ("200", "98.91"),
    ("cycle-autocorrelation", "na-iomba"): ("124", "99.991"),
}
# Reliability at 1 dB, where the text gives it. The paper's MA is motion, which is nstdb's em.
_PUBLISHED_AT_1_DB = {
    ("morphology", "iomba", "bw"): "95.94",
    ("morphology", "iomba", "em"): "87.17",
    ("morphology", "iomba", "mixed"): "69.88",
    ("morphology", "na-iomba", "bw"): "99.67",
    ("morphology", "na-iomba", "mixed"): "96",
    ("ncn", "iomba", "bw"): "91.98",
    ("ncn", "iomba", "em"): "75.56",
}
_READINGS: dict[str, dict[str, Any]] = {
    "as in runs": {},
    "margins that may shrink": {"noise_alone": True},
    "also a synthetic reference and means": {"noise_alone": True, "own_means": True, "is_synthetic": True},
}
_RELIABILITY = "Reliability is the paper's equation 7, over the people who have a key. A key of no bits is never whole."


def _ways(workspace: Workspace) -> dict[str, Way]:
    recordings = load_database("ptbdb", lead=workspace.settings.data.lead)
    return ways(
        workspace.first_people([recording for recording in recordings if recording.healthy]), workspace.settings
    )


def _length_table(name: str, workspace: Workspace) -> Iterator[Table]:
    way, key, rows = _ways(workspace)[name], workspace.settings.key, []
    can_thin = len(way.references) >= _FEWEST_TO_THIN
    readings = [(1.0, False), (1.0, True)] + [(key.max_correlation, False)] * can_thin
    cases = [Case(*pair, *reading) for pair in _PUBLISHED for reading in dict.fromkeys(readings)]
    for (case, _), figures in key_figures(workspace, way, cases, [CLEAN]).items():
        (bits, reliability), is_thinned = _PUBLISHED[case.feature, case.scheme], case.correlation_limit < 1
        rows.append({
            "Feature": case.feature,
            "Scheme": case.scheme,
            "Correlation limit": f"{case.correlation_limit:g}" if is_thinned else "none",
            "Own spread": "means" if case.own_means else "beats",
            "Paper: bits": bits,
            "Ours: bits": f"{figures['bits']:.0f}",
            "Effective": f"{figures['effective_bits']:.1f}",
            "People with no bits": f"{figures['keyless']:.1f}",
            "Paper: reliability %": reliability,
            "Ours: reliability %": f"{figures['reliability']:.2f}",
            "Whole key %": f"{figures['match.pct']:.2f}",
            "Impostor gets key %": f"{figures['impostor_match.pct']:.2f}",
            "Impostor distance %": f"{figures['impostor_distance.pct']:.2f}",
            "Guessed %": f"{figures['guess.pct']:.2f}" if is_thinned else "",
            "Guesses, bits": f"{figures['guesses_bits']:.1f}" if is_thinned else "",
        })  # fmt: skip
    yield Table(
        f"{name}-keys",
        f"Keys without added noise, {way.title}",
        ["Ours" if heading.startswith("Ours") else heading for heading in rows[0]],
        [list(row.values()) for row in rows],
        labels=4,
        caption=f"Means over {SEEDS} enrolments. This many people can show at most {figures['most_bits']:.1f} "
        f"effective bits. {_RELIABILITY} NA-IOMBA expects {cell_text(key.assess_noise)} noise at "
        f"{key.assess_snr_db:g} dB. A person's own spread is that of their single beats, or of {key.window_s:g} s "
        f"means, a reading that was {FOUND_ON_PROBES}. The paper describes the autocorrelation both over a window and "
        "over one whole cycle. Only keys with a correlation limit, as in runs, are attacked: Guessed is at the first "
        f"try, and Guesses is log2 of the median. Such a limit takes {_FEWEST_TO_THIN} people or more.{way.remark}",
    )


def _noise_table(name: str, workspace: Workspace) -> Iterator[Table]:
    way, cases = _ways(workspace)[name], [Case(*pair) for pair in _PUBLISHED]
    found = key_figures(workspace, way, cases, _CONDITIONS)
    yield Table(
        f"{name}-noise",
        f"Keys under noise, {way.title}",
        ["Feature", "Scheme", "Noise", *(f"{snr_db} dB" for snr_db in _SNRS_DB), "Paper, 1 dB"],
        [
            [case.feature, case.scheme, kind]
            + [
                f"{own['reliability']:.1f} / {own['match.pct']:.0f}"
                for own in (found[case, (kind, n)] for n in _SNRS_DB)
            ]
            + [_PUBLISHED_AT_1_DB.get((case.feature, case.scheme, kind), "")]
            for case in cases
            for kind in _KINDS
        ],
        labels=3,
        caption="Each cell is bit reliability / whole key, in %, without correlation reduction. ma is muscle and em "
        f"motion. {_RELIABILITY}",
    )


def _readings_table(workspace: Workspace) -> Iterator[Table]:
    cases = {
        (reading, scheme): Case("morphology", scheme)._replace(**changes)
        for reading, changes in _READINGS.items()
        for scheme in ("iomba", "na-iomba")
        if scheme == "na-iomba" or set(changes) != {"noise_alone"}  # IOMBA assesses no noise
    }
    both = _ways(workspace)
    modelled, real = (key_figures(workspace, way, list(cases.values()), [CLEAN]) for way in both.values())
    rows = []
    for (reading, scheme), case in cases.items():
        (bits, reliability), ours = _PUBLISHED["morphology", scheme], modelled[case, CLEAN]
        rows.append([reading, scheme, bits, f"{ours['bits']:.0f}", reliability, f"{ours['reliability']:.2f}"])
        rows[-1] += [f"{own[case, CLEAN]['match.pct']:.1f}" for own in (modelled, real)]
    yield Table(
        "readings",
        f"Morphology keys under other readings, {both['paper'].title}",
        ["Reading", "Scheme", "Paper: bits", "Ours", "Paper: reliability %", "Ours", "Whole key %", "On real ECG %"],
        rows,
        labels=2,
        caption=f"Each reading after the first was {FOUND_ON_PROBES}. In runs NA-IOMBA only widens its margins. Those "
        "that may shrink come from the assessed noise alone. The last reading enrols the key from McSharry's model of "
        "the person, which also makes the probes, and takes the spread of their real means. The last column gives the "
        f"whole keys from later real ECG, filtered. No noise is added, and no feature is thinned. {_RELIABILITY}",
    )


def _noise_plot(number: int, scheme: str, workspace: Workspace) -> Iterator[Plot]:
    way, cases = _ways(workspace)["paper"], [Case(feature, scheme) for feature in _PLOTTED]
    found = key_figures(workspace, way, cases, _CONDITIONS)
    figure, all_axes = panels(2, 2, 5.6, sharex=True)
    *separate, mixed = _KINDS
    curves = [
        (axes, case, kind, _KINDS[kind]) for axes, case in zip(all_axes, cases, strict=False) for kind in separate
    ]
    curves += [(all_axes[-1], case, mixed, case.feature) for case in cases]
    handles, colours = {}, dict(zip(dict.fromkeys(name for *_, name in curves), COLOURS, strict=False))
    for axes, case, kind, name in curves:
        reliabilities = [found[case, (kind, snr_db)]["reliability"] for snr_db in _SNRS_DB]
        (handles[name],) = axes.plot(_SNRS_DB, reliabilities, "o-", color=colours[name])
        if published := _PUBLISHED_AT_1_DB.get((case.feature, scheme, kind)):
            axes.plot(1, float(published), "x", color=colours[name], markersize=7)
    (handles["the paper, where its text gives a figure"],) = all_axes[0].plot([], [], "kx", markersize=7)
    for axes, letter, title in zip(all_axes, "abcd", [*_PLOTTED, "mixed noise"], strict=True):
        axes.set(title=f"({letter}) {title}", ylabel="Reliability (%)", xlabel="Input SNR (dB)" * (letter in "cd"))
    legend(figure, list(handles.values()), list(handles))
    yield Plot(f"figure-{number}", f"NA-IOMBA Figure {number}: {scheme.upper()} under noise, {way.title}", figure)


_USES = (*TRIAL_SETTINGS, "data.lead", "key.alpha", "key.beta")
_ASSESSED = ("key.assess_noise", "key.assess_snr_db", "key.window_s")
PARTS = {
    name: Part(
        make,
        (*_USES, *uses),
        {"data.source": "ptbdb", "noise.kind": "mixed", "noise.origin": "nstdb", "receiver.keys": "na-iomba"},
        {"receiver.detector": "pan-tompkins"},
    )
    for name, make, uses in (
        ("paper-keys", partial(_length_table, "paper"), (*_ASSESSED, "key.max_correlation")),
        ("paper-noise", partial(_noise_table, "paper"), _ASSESSED),
        ("real-keys", partial(_length_table, "real"), (*_ASSESSED, "key.max_correlation")),
        ("real-noise", partial(_noise_table, "real"), _ASSESSED),
        ("readings", _readings_table, _ASSESSED),
        ("figure-4", partial(_noise_plot, 4, "iomba"), ()),
        ("figure-5", partial(_noise_plot, 5, "na-iomba"), _ASSESSED),
    )
}
