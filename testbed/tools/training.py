"""Train a model into a folder of weights, on the public databases or on a lab's own recordings."""

import logging
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline.beats.finding import find_beats
from ...pipeline.data.databases import DATABASES, load_database
from ...pipeline.data.synthesis import SYNTHETIC_PEOPLE, synthetic_cohort
from ...pipeline.ecg import Ecg, Recording, look_up
from ...pipeline.identifiers import current_embedder
from ...pipeline.storage import write_atomically
from ...pipeline.training import (
    EMBEDDING_NETWORKS,
    FINE_TUNING_STEPS,
    TRAINING_STEPS,
    has_embedding_networks,
    train_weights,
)
from ...pipeline.training.comparison import Comparison
from ...pipeline.weights import GENERATION, next_earlier_folder, using_weights
from ..files import ReadOptions, read_ecg, read_folder
from ..files.errors import FLAGS
from ..plugins.loading import Plugins, using_plugins
from ..results.tables import Table
from .recordings import EcgSource, PathLike

log = logging.getLogger("galvanic")
Data = PathLike | Sequence[Recording]
_SHORTEST_NOISE_S = 10.0
_BEATING_BPM = 40  # with more beats than this, a recording of noise probably holds an ECG
_ROUGH_STATISTICS = (
    "for an embedding trained from scratch they are only rough, and several times as many impostors may pass. To fit "
    "them to the public databases, run galvanic train population background --out {out}"
)


@dataclass(frozen=True)
class Training:
    """The file of the new weights and, after training on `data`, how its held-out people fared."""

    path: Path
    comparison: Comparison | None = None

    def text(self) -> str:
        if not self.comparison:
            return f"{self.path}\n"
        rows = [
            [c.figure, f"{c.before:.2f}", f"{c.after:.2f}", f"{c.after - c.before:+.2f}", _interval(c.low, c.high)]
            for c in self.comparison.changes
        ]
        headings = ["Held-out people", "before", "after", "change", "95 % interval"]
        table = Table("held-out", "", headings, rows, caption=self.comparison.protocol)
        return f"{table.text()}{self.comparison.verdict}\n{self.path}\n"


def train(
    name: str,
    out: PathLike = "weights",
    *,
    data: Data | None = None,
    start: PathLike | None = None,
    noise: Sequence[EcgSource] | EcgSource = (),
    people: int | None = None,
    seed: int = 1,
    steps: int | None = None,
    options: ReadOptions | None = None,
    plugins: Plugins = None,
) -> Training:
    """Train one model into the folder `out`, which is then complete and can be named in GALVANIC_WEIGHTS.

    Without `data` it is rebuilt from the public databases. `data` is a database, a folder or recordings, of which
    `people` takes the first so many. `start` is "shipped" or a folder of weights to fine-tune, and without it training
    is from scratch. `noise` is recordings, or folders of them, of noise alone that a denoiser should learn to remove.
    """
    from ...pipeline.training.fine_tuning import train_on
    from ...pipeline.training.statistics import carry_statistics_over

    noise = [noise] if isinstance(noise, str | os.PathLike | Ecg) else noise
    out, options, comparison = Path(out), options or ReadOptions(), None
    check_training(name, data=data, start=start, has_noise=bool(noise), people=people, steps=steps, options=options)
    with using_plugins(plugins):
        tracks = _noise(noise, options.model_copy(update={"lead": None}) if _is_named(data) else options)
        recordings = None if data is None else _recordings(data, people, seed, options, has_noise=bool(noise))
    out.mkdir(parents=True, exist_ok=True)  # before the long part, in case it cannot be made
    # The work is done in a copy, so that `out` never holds networks without the statistics that belong to them.
    with tempfile.TemporaryDirectory() as temporary:
        _gather(draft := Path(temporary), name, out, start)
        if recordings is None:
            train_weights(name, draft, seed=seed, steps=steps)
        else:
            with using_weights(draft):
                comparison = train_on(
                    name, recordings, draft, from_scratch=start is None, noise=tracks, seed=seed, steps=steps
                )
        with using_weights(draft):
            has_new_networks = any(_content(draft, each) != _content(out, each) for each in EMBEDDING_NETWORKS)
            if has_new_networks and current_embedder().generation == GENERATION:
                carry_statistics_over(draft)
                log.info("the key's population and the threshold were made again for the new weights")
                if name == "embedding" and start is None:
                    log.warning("%s", _ROUGH_STATISTICS.format(out=out))
        _publish(draft, out, keeps_earlier=has_new_networks and has_embedding_networks(out))
    return Training(out / f"{name}.safetensors", comparison)


def check_training(
    name: str,
    *,
    data: Data | None,
    start: PathLike | None,
    has_noise: bool,
    people: int | None,
    steps: int | None,
    options: ReadOptions,
) -> None:
    """Refuse arguments that do not go together."""
    look_up(TRAINING_STEPS, name, "set of weights")
    if any(count is not None and count < 1 for count in (people, steps)):
        raise ValueError("the numbers of people and of steps must be 1 or more.")
    if data is None:
        if start is not None or has_noise or people or options != ReadOptions():
            raise ValueError("--from, --noise, --people and the options for reading files need --data. Name the ECG.")
        return
    if name not in FINE_TUNING_STEPS:
        raise ValueError(
            f"{name} takes no --data. Choose from {', '.join(FINE_TUNING_STEPS)}. The key's population is made again "
            "with the networks, and galvanic key population fits one to your own people."
        )
    if has_noise and name == "embedding":
        raise ValueError("--noise is for a denoiser, and the embedding takes none. Name unet as well, or leave it out.")
    if start not in (None, "shipped") and not any(Path(start or "").glob("*.safetensors")):
        raise ValueError(f"--from {start} names no folder of weights. Give shipped, or a folder from galvanic train.")


def _is_named(data: Data | None) -> bool:
    return isinstance(data, str) and (data == "synthetic" or data in DATABASES)


def _recordings(
    data: Data, people: int | None, seed: int, options: ReadOptions, *, has_noise: bool
) -> Sequence[Recording]:
    if isinstance(data, Sequence) and not isinstance(data, str):
        chosen = set(list(dict.fromkeys(recording.person for recording in data))[:people])
        return [recording for recording in data if recording.person in chosen]
    if not _is_named(data):
        if not Path(data).is_dir():
            names = ", ".join(name for name in DATABASES if name != "nstdb")
            raise ValueError(f"--data {data} is neither a database nor a folder. Name a folder, or one of {names}.")
        return read_folder(Path(data), options, people, wording=FLAGS)
    if not has_noise and options != ReadOptions(lead=options.lead):
        raise ValueError(f"{data} states its own rate and units. Of the options for reading files, pass only --lead.")
    if data == "synthetic":
        log.warning("these people are synthetic, so the weights and their figures say nothing of real ones")
        return synthetic_cohort(people or SYNTHETIC_PEOPLE, seed)
    return load_database(str(data), lead=options.lead, people=people)


def _noise(sources: Sequence[EcgSource], options: ReadOptions) -> list[Ecg]:
    named: list[tuple[str, Ecg]] = []
    for source in sources:
        if isinstance(source, Ecg):
            named.append(("the noise", source))
        elif Path(source).is_dir():
            named += [(str(Path(source, r.name)), r.ecg) for r in read_folder(Path(source), options, wording=FLAGS)]
        else:
            named.append((str(source), read_ecg(Path(source), options)))
    for name, ecg in named:
        if ecg.duration_s < _SHORTEST_NOISE_S or not np.ptp(ecg.bridged()):
            raise ValueError(f"{name} is flat or under {_SHORTEST_NOISE_S:g} s long. Record a minute of noise or more.")
        if len(find_beats(minute := ecg.between(0, 60))) > _BEATING_BPM * minute.duration_s / 60:
            log.warning("%s seems to hold a heartbeat, which the denoiser would learn to remove", name)
    return [ecg for _, ecg in named]


def _gather(draft: Path, name: str, out: Path, start: PathLike | None) -> None:
    """The other models in `out` stay, and the start's fill in for those that it lacks. `name` is the start's."""
    first = [] if start in (None, "shipped") else list(Path(start or "").glob("*.safetensors"))
    for file in (*first, *(file for file in out.glob("*.safetensors") if file.stem != name)):
        if (name, file.stem) != ("embedding", "population"):  # one of release 0.1.0 would select that release's network
            shutil.copyfile(file, draft / file.name)


def _publish(draft: Path, out: Path, *, keeps_earlier: bool) -> None:
    if keeps_earlier:
        (earlier := next_earlier_folder(out)).mkdir(parents=True)
        for file in out.glob("*.safetensors"):
            write_atomically(earlier / file.name, file.read_bytes())
        log.info("the weights that %s held are kept in %s, for the galleries and keys made with them", out, earlier)
    for file in draft.glob("*.safetensors"):
        if _content(out, file.stem) != (content := file.read_bytes()):
            write_atomically(out / file.name, content)


def _content(folder: Path, name: str) -> bytes | None:
    path = folder / f"{name}.safetensors"
    return path.read_bytes() if path.is_file() else None


def _interval(low: float, high: float) -> str:
    return "too few people" if np.isnan(low) else f"{low:+.2f} to {high:+.2f}"
