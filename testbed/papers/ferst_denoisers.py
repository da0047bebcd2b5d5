"""FERST's comparison of denoisers (Kassab et al., Tables I and II and Figure 7), on the DeepFilter benchmark."""

from collections.abc import Iterator

import numpy as np

from ...pipeline.training.deepfilter import FRAME, RATE_HZ
from ..results.report.style import COLOURS, legend, panels
from ..results.tables import Table
from .deepfilter import Benchmark
from .workspace import Plot, Workspace

# Training and test time on a GPU, then MAD, PRD and cosine. Its autoencoder stands beside both of our kernels.
_PUBLISHED = {
    "fir": ("0", "6967", "0.797", "74.1", "0.632"),
    "iir": ("0", "35.7", "0.747", "72.7", "0.651"),
    "lanld": ("174", "11.1", "0.372", "51.0", "0.899"),
    "ferst": ("59", "6.8", "0.465", "52.3", "0.876"),
    "ferst-k3": ("59", "6.8", "0.465", "52.3", "0.876"),
    "unet": ("",) * 5,
}
_WHITE_SNR_DB = 20.0  # an assumption, since the paper gives no level


def times_table(workspace: Workspace) -> Iterator[Table]:
    results = Benchmark(workspace).results()
    ratio = results["ferst"].test_s / results["iir"].test_s
    yield Table(
        "table-1",
        "FERST Table I: denoisers' times, on the DeepFilter benchmark",
        ["Denoiser", "Paper: training min", "Ours", "Paper: test s", "Ours"],
        [
            [name, training, f"{results[name].training_minutes:.0f}", test, f"{results[name].test_s:.1f}"]
            for name, (training, test, *_) in _PUBLISHED.items()
        ],
        caption="The paper ran its networks on a GPU and its filters on a CPU, and found its autoencoder 5 times as "
        f"fast as the IIR filter. With both on one CPU core, it takes {ratio:.0f} times as long. ferst has kernel 16 "
        "and ferst-k3 kernel 3.",
    )


def errors_table(workspace: Workspace) -> Iterator[Table]:
    wander, white = (Benchmark(workspace, snr_db).results() for snr_db in (None, _WHITE_SNR_DB))
    figures = {"mad": 3, "prd": 1, "cosine": 3}  # and their decimals
    rows = []
    for name, (_, _, *published) in _PUBLISHED.items():
        rows.append([name])
        for (figure, digits), paper in zip(figures.items(), published, strict=True):
            rows[-1] += [paper, *(f"{own[name].scores[figure].mean():.{digits}f}" for own in (wander, white))]
    yield Table(
        "table-2",
        "FERST Table II: denoisers' errors, on the DeepFilter benchmark",
        ["Denoiser", *(h for name in ("MAD", "PRD", "cosine") for h in (f"Paper: {name}", "Ours", "With white noise"))],
        rows,
        caption="The paper tests with wander and white noise, at an unstated level. Ours is with wander alone, and "
        f"then with white noise an assumed {_WHITE_SNR_DB:g} dB below the beat, which our networks never met. "
        "One test person is in training too, and the networks' recipes differ: the tables of deepfilter give both.",
    )


def waveforms_plot(workspace: Workspace) -> Iterator[Plot]:
    benchmark = Benchmark(workspace)
    errors = benchmark.results(["ferst"])["ferst"].scores["ssd"]
    version, beat = divmod(int(np.argsort(errors)[len(errors) // 2]), len(benchmark.clean))
    time_s, clean = np.arange(FRAME) / RATE_HZ, benchmark.clean[beat]
    traces = {
        "with wander": (benchmark.noisy[version, beat], COLOURS[-1]),
        "IIR filter": (benchmark.denoised("iir", version, beat), COLOURS[1]),
        "autoencoder (ferst)": (benchmark.denoised("ferst", version, beat), COLOURS[0]),
    }
    figure, (before, after) = panels(2, 1, 4.6, sharex=True)
    lines = [axes.plot(time_s, clean, color=COLOURS[2], linewidth=2)[0] for axes in (before, after)][:1]
    for axes, (trace, colour) in zip((before, after, after), traces.values(), strict=True):
        lines += axes.plot(time_s, trace, color=colour)
    before.set(ylabel="Input (mV)")
    after.set(xlabel="Time (s)", ylabel="Output (mV)")
    legend(figure, lines, ["clean", *traces])
    title = (
        f"FERST Figure 7: the test beat on which the autoencoder has its median error ({benchmark.records[beat]}, qtdb)"
    )
    yield Plot("figure-7", title, figure)
