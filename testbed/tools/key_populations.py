"""The background population for keys from single recordings: the shipped one, or a user's from the same device."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline.beats.finding import Beats
from ...pipeline.keys.attacks.background import background_file
from ...pipeline.keys.lattice import Lattice
from ...pipeline.keys.population import DIMENSIONS, MOST_PEOPLE, is_plausible_subspace
from ...pipeline.keys.protocol import Arrays
from ...pipeline.progress import track
from ...pipeline.receiver import Receiver
from ...pipeline.scoring.keys import enrol_keys, guesses_bits
from ...pipeline.storage import check_replaceable, load_arrays, save_arrays
from ...pipeline.weights import current_weights, shipped_weights, weights_folder
from ..files import ReadOptions, read_folder
from ..files.errors import FLAGS
from .key_weights import networks_version, weights_that_made
from .recordings import PathLike, received_beats, usable_ecg

log = logging.getLogger("galvanic")
IMPOSTOR_PCTS = (0.01, 0.05, 0.2, 1.0)  # at which a population's keys are attacked
_FEWEST_PEOPLE = 20
_SEEDS = (1, 2, 3)
# The median over seeds on the database where the shipped population is weakest. docs/figures/keys.py checks them.
SHIPPED_GUESSES_BITS = {0.01: 17.7, 0.05: 7.95, 0.2: 0.0, 1.0: 0.0}
# What a file's figures rest on, by its `attack`. Release 0.2.0 recorded none.
_CAVEATS = {
    "public": "",
    "cohort": "The attack had no statistics of public ECG for these weights, so that may be 100 times too high",
    None: "That came from an earlier, weaker attack and is far too high, so run galvanic key population again",
}
_OTHER_WEIGHTS = "That was measured with the shipped weights, so run galvanic key population for these"


@dataclass(frozen=True, eq=False)
class KeyPopulation:
    arrays: Arrays
    guesses_bits: dict[float, float]  # by the share of impostors
    people: int | None = None  # of a user's own
    caveat: str = ""  # why the guesses should not be trusted, if there is a reason

    def guesses(self, impostor_pct: float) -> int:
        """The median that our best attack needs, to two digits. Between the shares that were measured, a power law."""
        bits = np.interp(np.log(impostor_pct), np.log(list(self.guesses_bits)), list(self.guesses_bits.values()))
        return round(float(f"{2**bits:.2g}"))


def fit_key_population(folder: PathLike, out: PathLike, *, options: ReadOptions | None = None) -> KeyPopulation:
    """Fit on each person's first usable recording, as a run does, and attack their keys. `out` holds no one's ECG."""
    check_replaceable(Path(out), "galvanic-population")
    people = _people(Path(folder), options or ReadOptions())
    if len(people) < _FEWEST_PEOPLE:
        raise ValueError(
            f"{folder} holds usable ECG of {len(people)} people, and a population takes {_FEWEST_PEOPLE}. "
            "Record more, or do without --population."
        )
    scheme = Lattice()
    rows = [scheme.features(beats) for beats in people]

    def median_bits(pct: float, seed: int) -> float:
        keys = enrol_keys(Lattice(pct), [[beats] for beats in people], np.random.default_rng(seed), rows=rows)
        return guesses_bits(keys.guesses)

    bits = {pct: float(np.median([median_bits(pct, seed) for seed in _SEEDS])) for pct in IMPOSTOR_PCTS}
    arrays = {name: array for name, array in scheme.population(rows).items() if name != "covariance"}
    attack = "public" if background_file(scheme.embedder) else "cohort"
    metadata = {"weights": networks_version(), "people": len(people), "guesses_bits": list(bits.items())}
    save_arrays(Path(out), "population", arrays, metadata | {"attack": attack})
    return KeyPopulation(arrays, bits, len(people), _CAVEATS[attack])


def load_key_population(path: PathLike | None = None) -> KeyPopulation:
    """The shipped one, unless a file is named."""
    with using_key_population(path) as population:
        return population


@contextmanager
def using_key_population(path: PathLike | None) -> Iterator[KeyPopulation]:
    """The population, with the weights that it was fitted with in use."""
    if path is None:
        is_shipped = all(current_weights(name) == shipped_weights(name) for name in ("unet", "embedding", "population"))
        yield KeyPopulation(Lattice().population([]), SHIPPED_GUESSES_BITS, None, "" if is_shipped else _OTHER_WEIGHTS)
        return
    (arrays, metadata), folder = load_arrays(Path(path), "population"), weights_folder()
    with weights_that_made(Path(path), metadata.get("weights"), "fit it again with galvanic key population"):
        if weights_folder() != folder:
            log.info("%s was fitted with the weights in %s, so those are used", path, weights_folder())
        yield _checked(arrays, metadata, Path(path))


def _checked(arrays: Arrays, metadata: Mapping[str, Any], path: Path) -> KeyPopulation:
    with suppress(KeyError, TypeError, ValueError):
        bits = {float(pct): float(value) for pct, value in metadata["guesses_bits"]}
        shapes = [arrays[name].shape for name in ("mean", "projection", "radius", "tail")]
        size = len(Lattice().embedder.population()["mean"])
        if (
            shapes == [(size,), (size, DIMENSIONS), (), ()]
            and is_plausible_subspace(arrays["mean"], arrays["projection"])
            and 0 < arrays["radius"] <= 2
            and 0 <= arrays["tail"] < 10
            and bits
            and all(pct > 0 and 0 <= value < 1000 for pct, value in bits.items())
        ):
            return KeyPopulation(arrays, bits, int(metadata["people"]), _CAVEATS[metadata.get("attack")])
    raise ValueError(f"{path} is damaged. Fit it again with galvanic key population.")


def _people(folder: Path, options: ReadOptions) -> list[Beats]:
    recordings = read_folder(folder, options, wording=FLAGS)
    people: dict[str, Beats] = {}
    for recording in track(recordings, "reading the population", len(recordings)):
        if recording.person not in people and len(people) < MOST_PEOPLE:
            try:
                people[recording.person] = received_beats(usable_ecg(recording.ecg), Receiver())
            except ValueError as error:
                log.warning("%s is left out: %s", recording.name, error)
    return list(people.values())
