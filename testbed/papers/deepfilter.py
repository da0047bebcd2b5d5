"""The DeepFilter benchmark (Romero et al. 2021): both noise versions, pooled."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ...pipeline.data.catalogues import person_of
from ...pipeline.denoisers.classical import fir_samples, iir_samples
from ...pipeline.denoisers.neural import new_network
from ...pipeline.ecg import Array
from ...pipeline.networks import infer, load_weights, stored_arrays
from ...pipeline.storage import cache_folder, load_arrays, save_arrays
from ...pipeline.training import deepfilter
from ...pipeline.training.benchmark_networks import BENCHMARK_STEPS, RECIPES, train_for_benchmark
from ..point.cache import hash_files
from ..results.tables import Table
from .workspace import Part, Plot, Workspace

log = logging.getLogger("galvanic")
_CHECKOUT_WEIGHTS = Path(__file__).resolve().parents[2] / "fixtures" / "deepfilter"
_FILTERS = {"fir": fir_samples, "iir": iir_samples}
_NETWORKS, _VERSIONS = ("ferst", "ferst-k3", "lanld", "unet"), (1, 2)
_FIGURES = ("ssd", "mad", "prd", "prd_textbook", "cosine")
_RESAMPLES = 10_000
# SSD, MAD, PRD and cosine. The filters' and LANLD's are DeepFilter's own; the other two are from MECG-E's table.
_PUBLISHED = {
    "fir": ("FIR", "47.46", "0.676", "66.2", "0.692"),
    "iir": ("IIR", "35.65", "0.594", "61.1", "0.736"),
    "ferst": ("FCN-DAE", "6.63", "0.464", "50.9", "0.877"),
    "lanld": ("LANLD", "5.20", "0.386", "50.5", "0.897"),
    "unet": ("MECG-E, the best", "3.445", "0.319", "37.6", "0.936"),
}


@dataclass(frozen=True, eq=False)
class Result:
    scores: dict[str, Array]  # of each test beat, in both versions
    test_s: float
    training_minutes: float


class Benchmark:
    """The test beats with their noise, and each method's scores on them."""

    def __init__(self, workspace: Workspace, white_snr_db: float | None = None) -> None:
        """With `white_snr_db`, each beat also gets white noise that far below its own power."""
        clean, lengths, numbers, names, trained = workspace.kept("beats", _test_beats)
        names = np.array(names.tobytes().decode().split())
        self.training_records, ratios = names[trained], deepfilter.test_ratios(len(trained), len(clean))
        noisy = np.array([deepfilter.with_wander(clean, deepfilter.load_wander(v)[1], ratios) for v in _VERSIONS])
        if white_snr_db is not None:
            rms = np.sqrt(np.sum(clean**2, axis=1) / lengths)[:, None]
            noisy += rms * 10 ** (-white_snr_db / 20) * workspace.rng("white").standard_normal(noisy.shape, np.float32)
        chosen = np.isin(numbers, np.unique(numbers)[: workspace.settings.data.people])
        self.clean, self.noisy = clean[chosen], noisy[:, chosen]  # the second as (version, beat, sample)
        self.records = np.tile(names[numbers[chosen]], len(_VERSIONS))  # that each of a result's scores is from
        self._workspace, self._white_snr_db = workspace, white_snr_db

    @property
    def seen(self) -> list[str]:
        """The test records whose person has another record in training."""
        trained = {person_of("qtdb", PurePath(record)) for record in np.unique(self.training_records)}
        return [record for record in np.unique(self.records) if person_of("qtdb", PurePath(record)) in trained]

    def results(self, names: Sequence[str] = (*_FILTERS, *_NETWORKS)) -> dict[str, Result]:
        files = {name: self._files(name) for name in names}
        items = [(name, hash_files(files[name]), self._white_snr_db) for name in names]
        scored = self._workspace.kept_each(
            "scoring the benchmark", partial(_score, files, self.clean, self.noisy), items
        )
        return {
            name: Result(
                dict(zip(_FIGURES, scores, strict=True)),
                float(seconds),
                sum(load_arrays(file, "weights")[1]["minutes"] for file in files[name]),
            )
            for name, (seconds, *scores) in zip(names, scored, strict=True)
        }

    def denoised(self, name: str, version: int, beat: int) -> Array:
        return _denoisers(name, self._files(name))[version](self.noisy[version, [beat]])[0]

    def _files(self, name: str) -> list[Path]:
        shipped = _CHECKOUT_WEIGHTS if _CHECKOUT_WEIGHTS.is_dir() else cache_folder() / "deepfilter"
        return [
            _weights(name, version, self._workspace.weights or shipped) for version in _VERSIONS if name in _NETWORKS
        ]


def benchmark_part(make: Callable[[Workspace], Iterable[Table | Plot]], *uses: str) -> Part:
    fixed = {"data.source": "qtdb", "noise.kind": "bw", "noise.origin": "nstdb"}
    return Part(make, ("data.people", "data.base_url", *uses), fixed, reads_weights=True)


def _recipes_table(workspace: Workspace) -> Iterator[Table]:
    yield Table(
        "recipes",
        "How each network was trained for the benchmark",
        ["Network", "Optimizer", "Loss", "Augmentation", "Steps"],
        [[name, *recipe, f"{BENCHMARK_STEPS[name]:,}"] for name, recipe in RECIPES.items()],
        labels=4,
        caption="Ours all take fresh noise at each step. The published FCN-DAE and LANLD had the losses of ferst and "
        "lanld, but Adam, one fixed draw of noise, and as many steps as brought a gain.",
    )


def _records_table(workspace: Workspace) -> Iterator[Table]:
    scored = Benchmark(workspace)
    results = scored.results()
    ours, unseen = results["unet"].scores["ssd"], ~np.isin(scored.records, scored.seen)
    rows = []
    for name, result in results.items():
        ssd, published = result.scores["ssd"], _PUBLISHED[name][1] if name in _PUBLISHED and name != "unet" else ""
        change = f"{100 * (ssd.mean() / float(published) - 1):+.0f}" if published else ""
        excess = "" if name == "unet" else mean_over_records(ssd - ours, scored.records)
        rows.append(
            [name, published, mean_over_records(ssd, scored.records), change, f"{ssd[unseen].mean():.2f}", excess]
        )
    seen = f"The person of {', '.join(scored.seen)} has another record in training, here as in the published work. "
    yield Table(
        "records",
        f"DeepFilter benchmark: SSD, with 95 % intervals over its {len(np.unique(scored.records))} test records",
        ["Method", "Published", "Ours", "Change %", "Unseen people only", "Ours, less unet's"],
        rows,
        caption=seen * bool(scored.seen) + "The last column pairs the two methods beat by beat.",
    )


def mean_over_records(values: Array, records: Array) -> str:
    """The mean over beats, with an interval from resampling whole records, since a record's beats are alike."""
    record = np.unique(records, return_inverse=True)[1]
    sums, counts = np.bincount(record, values), np.bincount(record)
    drawn = np.random.default_rng(1).integers(len(sums), size=(_RESAMPLES, len(sums)))
    low, high = np.percentile(sums[drawn].sum(axis=1) / counts[drawn].sum(axis=1), [2.5, 97.5])
    return f"{values.mean():.2f} [{low:.2f}, {high:.2f}]"


def _main_table(workspace: Workspace) -> Iterator[Table]:
    scored = Benchmark(workspace)
    results, training, test = scored.results(), len(scored.training_records), len(scored.clean)
    rows = []
    for name, result in results.items():
        ssd, mad, prd, textbook, cosine = (result.scores[figure].mean() for figure in _FIGURES)
        if name in _PUBLISHED:
            label, *figures, published_cosine = _PUBLISHED[name]
            rows.append([f"published: {label}", *figures, "", published_cosine, "", ""])
        times = [f"{result.training_minutes:.0f}", f"{result.test_s:.1f}"]
        rows.append(
            [f"ours: {name}", f"{ssd:.3f}", f"{mad:.3f}", f"{prd:.1f}", f"{textbook:.1f}", f"{cosine:.4f}", *times]
        )
    speed_up = results["lanld"].test_s / results["unet"].test_s
    yield Table(
        "deepfilter",
        f"DeepFilter benchmark: qtdb with nstdb wander, {training:,} training and {test:,} test beats",
        ["Method", "SSD", "MAD", "PRD", "Textbook PRD", "Cosine", "Training min", "Test s"],
        rows,
        caption="Means over the beats of both noise versions. ferst has kernel 16 and ferst-k3 kernel 3. Times are for "
        f"both versions on one core, where unet runs {speed_up:.1f} times as fast as lanld. MAD is a beat's largest "
        "error. The benchmark's PRD divides the rms error by the denoiser's output, and the textbook's by the clean "
        "beat.",
    )


def _test_beats() -> list[Array]:
    """The framed test beats, their lengths and records, and each training beat's record.

    The cache holds only numbers, so a record is an index into the names, which are encoded as bytes.
    """
    training, recorded = deepfilter.load_beats()
    test = deepfilter.framed(recorded)
    names, numbers = np.unique([*test.records, *(record for record, _ in training)], return_inverse=True)
    encoded = np.frombuffer(" ".join(names).encode(), np.uint8)
    return [test.clean, test.lengths, numbers[: len(recorded)], encoded, numbers[len(recorded) :]]


def _score(files: Mapping[str, Sequence[Path]], clean: Array, noisy: Array, item: tuple[Any, ...]) -> list[Any]:
    """The seconds that the method took, and each of its figures for every beat."""
    denoisers = _denoisers(item[0], files[item[0]])
    started = time.process_time()
    outputs = [
        denoise(part)
        for denoise, beats in zip(denoisers, noisy, strict=True)
        for part in np.array_split(beats, -(-len(beats) // 64))
    ]
    seconds = time.process_time() - started
    scores = deepfilter.scores(np.tile(clean, (len(noisy), 1)), np.concatenate(outputs))
    return [seconds, *(scores[figure] for figure in _FIGURES)]


def _denoisers(name: str, files: Sequence[Path]) -> list[Callable[[Array], Array]]:
    """One for each version of the noise."""
    if name in _FILTERS:
        return [partial(_FILTERS[name], sample_rate_hz=deepfilter.RATE_HZ)] * len(_VERSIONS)
    return [partial(infer, load_weights(file, new_network(name))) for file in files]


def _weights(name: str, version: int, folder: Path) -> Path:
    path = folder / f"{name}-{version}.safetensors"
    if not path.exists():
        log.info("%s is missing, so it is trained now. A checkout has all eight in fixtures/deepfilter", path)
        training = deepfilter.framed(deepfilter.load_beats()[0])
        started, steps, rng = time.process_time(), BENCHMARK_STEPS[name], np.random.default_rng([1, version])
        network = train_for_benchmark(name, training, deepfilter.load_wander(version)[0], steps, rng)
        facts = {"name": name, "seed": 1, "steps": steps, "minutes": round((time.process_time() - started) / 60, 1)}
        save_arrays(path, "weights", stored_arrays(network), facts)
    return path


PARTS = {
    "deepfilter": benchmark_part(_main_table),
    "records": benchmark_part(_records_table),
    "recipes": Part(_recipes_table, (), {}),
}
