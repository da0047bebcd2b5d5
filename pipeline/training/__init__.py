"""Rebuild the shipped weights from a seed."""

import time
from pathlib import Path

import numpy as np

from ..ecg import look_up
from ..storage import save_arrays
from ..weights import GENERATION

# Each number of steps is sized to the time that docs/methods.md states for it. The last two are fitted, not trained.
TRAINING_STEPS = {"unet": 20_000, "ferst": 8_000, "lanld": 3_000, "embedding": 4_000, "population": 0, "noise": 0}


def train_weights(name: str, folder: Path, *, seed: int = 1, steps: int | None = None) -> Path:
    """Train one of the shipped models into `folder`, and return its file. It takes one core.

    Runs use these weights in place of the shipped ones when GALVANIC_WEIGHTS names that folder.
    """
    from ..networks import stored_arrays
    from ..noise.artifacts import recorded_noise
    from ..noise.model import fit_noise_models
    from .denoisers import train_denoiser
    from .embedding import train_embedding
    from .population import train_population

    default_steps = look_up(TRAINING_STEPS, name, "set of weights")
    steps, rng, started = steps or default_steps, np.random.default_rng(seed), time.process_time()
    folder.mkdir(parents=True, exist_ok=True)  # before the long part, in case it cannot be made
    people: list[str] = []
    if name == "noise":
        arrays = fit_noise_models(recorded_noise("training"))
    elif name == "population":
        arrays, people = train_population()
    elif name == "embedding":
        arrays, people = train_embedding(steps, rng)
    else:
        network, people = train_denoiser(name, steps, rng)
        arrays = stored_arrays(network)
    path, minutes = folder / f"{name}.safetensors", round((time.process_time() - started) / 60, 1)
    metadata = {
        "name": name,
        "generation": GENERATION,
        "seed": seed,
        "steps": steps,
        "minutes": minutes,
        "people": people,
    }
    save_arrays(path, "weights", arrays, metadata)
    return path
