"""Rebuild the shipped weights from a seed. `fine_tuning` trains them on a user's recordings."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..ecg import Array, look_up
from ..storage import save_arrays
from ..weights import GENERATION, using_weights

# Each number of steps is sized to the time that docs/methods.md states for it. Those with none are fitted directly.
TRAINING_STEPS = {
    "unet": 20_000,
    "ferst": 8_000,
    "lanld": 3_000,
    "embedding": 4_000,
    "population": 0,
    "noise": 0,
    "ferst-2d": 11_000,
    "cohort": 0,
    "background": 0,
}
FINE_TUNING_STEPS = {"unet": 600, "ferst": 600, "lanld": 300, "embedding": 60}
EMBEDDING_NETWORKS = ("unet", "embedding")
"""The networks between a recording and its embedding, on which keys and the fitted statistics depend."""


def train_weights(name: str, folder: Path, *, seed: int = 1, steps: int | None = None) -> Path:
    """Train one of the shipped models into `folder`, and return its file. It takes one core.

    Runs use these weights in place of the shipped ones when GALVANIC_WEIGHTS names that folder. Statistics of the
    embedding are fitted to the networks in that folder, or to those in use if it has none.
    """
    default_steps = look_up(TRAINING_STEPS, name, "set of weights")
    steps, started = steps or default_steps, time.process_time()
    folder.mkdir(parents=True, exist_ok=True)  # before the long part, in case it cannot be made
    with using_weights(folder if has_embedding_networks(folder) else None):
        arrays, people = _trained(name, steps, np.random.default_rng(seed))
    return save_weights(folder, name, arrays, people, seed=seed, steps=steps, minutes=minutes_since(started))


def save_weights(folder: Path, name: str, arrays: Mapping[str, Array], people: Iterable[str], **metadata: Any) -> Path:
    path, metadata["people"] = folder / f"{name}.safetensors", sorted(people)
    save_arrays(path, "weights", arrays, {"name": name, "generation": GENERATION, **metadata})
    return path


def has_embedding_networks(folder: Path) -> bool:
    return any((folder / f"{name}.safetensors").is_file() for name in EMBEDDING_NETWORKS)


def minutes_since(process_time_s: float) -> float:
    return round((time.process_time() - process_time_s) / 60, 1)


def _trained(name: str, steps: int, rng: np.random.Generator) -> tuple[dict[str, Array], list[str]]:
    """The arrays, and the people that they saw."""
    from ..networks import stored_arrays
    from ..noise.artifacts import recorded_noise
    from ..noise.model import fit_noise_models
    from . import cohort, denoisers, embedding, image_autoencoder, population

    match name:
        case "noise":
            return fit_noise_models(recorded_noise("training")), []
        case "cohort":
            return cohort.train_cohort()
        case "population":
            return population.train_population()
        case "background":
            return population.train_background(rng)
        case "embedding":
            return embedding.train_embedding(steps, rng)
        case "ferst-2d":
            network, people = image_autoencoder.train_image_autoencoder(steps, rng)
        case _:
            network, people = denoisers.train_denoiser(name, steps, rng)
    return stored_arrays(network), people
