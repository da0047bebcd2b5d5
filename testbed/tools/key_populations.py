"""The background population for keys from single recordings: the shipped one, or a user's from the same device."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline.beats.finding import Beats
from ...pipeline.keys.lattice import Lattice
from ...pipeline.keys.population import MOST_PEOPLE
from ...pipeline.keys.protocol import Arrays
from ...pipeline.progress import track
from ...pipeline.receiver import Receiver
from ...pipeline.scoring.keys import enrol_keys, guesses_bits
from ...pipeline.storage import check_replaceable, load_arrays, save_arrays
from ..files import ReadOptions, read_folder
from ..files.errors import FLAGS
from .recordings import PathLike, received_beats, usable_ecg

log = logging.getLogger("galvanic")
NETWORKS = ("unet", "embedding")  # the weights that a key depends on
IMPOSTOR_PCTS = (0.01, 0.05, 0.2, 1.0)  # at which a population's keys are attacked
_FEWEST_PEOPLE = 20
# The lowest that the shipped population gave on any database. docs/figures/keys.py checks them.
SHIPPED_GUESSES_BITS = {0.01: 22.0, 0.05: 13.0, 0.2: 3.0, 1.0: 0.0}


@dataclass(frozen=True, eq=False)
class KeyPopulation:
    arrays: Arrays
    guesses_bits: dict[float, float]  # by the share of impostors
    people: int | None = None  # of a user's own

    def guesses(self, impostor_pct: float) -> int:
        """The median that our best attack needs, to two digits."""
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
    rows = [Lattice().features(beats) for beats in people]
    enrolments, bits = [[beats] for beats in people], {}
    for pct in IMPOSTOR_PCTS:
        bits[pct] = guesses_bits(enrol_keys(Lattice(pct), enrolments, np.random.default_rng(1), rows=rows).guesses)
    arrays = {name: array for name, array in Lattice().population(rows).items() if name != "covariance"}
    metadata = {"weights": networks_version(), "people": len(people), "guesses_bits": list(bits.items())}
    save_arrays(Path(out), "population", arrays, metadata)
    return KeyPopulation(arrays, bits, len(people))


def load_key_population(path: PathLike | None = None) -> KeyPopulation:
    """The shipped one, unless a file is named."""
    if path is None:
        return KeyPopulation(Lattice().population([]), SHIPPED_GUESSES_BITS)
    arrays, metadata = load_arrays(Path(path), "population")
    if metadata["weights"] != networks_version():
        raise ValueError(f"{path} was fitted with other weights. Fit it again with galvanic key population.")
    return KeyPopulation(arrays, dict(metadata["guesses_bits"]), metadata["people"])


def networks_version() -> str:
    return Lattice().embedder.fingerprint(*NETWORKS)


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
