"""Train a network on the DeepFilter benchmark's own training beats and noise.

Those beats are of 13 mitdb people among others, so these weights are never used in a run. Departures from the
benchmark's training: a fixed number of steps, and fresh noise for each batch. Our network's beats are augmented.
"""

import numpy as np
import torch
from torch import Tensor, nn

from ..denoisers.neural import new_network
from ..ecg import Array
from ..identifiers.augment import read_rows, smooth_curves
from ..networks import seeded, tensor, train
from .deepfilter import FRAME, OFFSET, Frames, add_scaled

BENCHMARK_STEPS = {"unet": 30_000, "ferst": 7_000, "ferst-k3": 7_000, "lanld": 4_500}
# The optimizer, loss and augmentation that the code below gives each, in words for the tables.
RECIPES = {
    "ferst": ("AdamW", "SSD", "none"),
    "ferst-k3": ("AdamW", "SSD", "none"),
    "lanld": ("AdamW", "SSD + 50 x the largest squared error", "none"),
    "unet": ("Muon", "root of SSD + 5 x (1 - cosine)", "beats stretched, scaled and flipped"),
}


def train_for_benchmark(name: str, frames: Frames, wander: Array, steps: int, rng: np.random.Generator) -> nn.Module:
    batch = 32 if name == "lanld" else 64

    def loss() -> Tensor:
        beats = frames.where(rng.integers(len(frames.clean), size=batch))
        clean = _augmented(beats, rng) if name == "unet" else beats.clean
        starts = rng.integers(FRAME, len(wander) - FRAME, (batch, 1))
        positions = starts + rng.choice([-1, 1], (batch, 1)) * np.arange(FRAME)
        noisy = add_scaled(clean, wander[positions] * rng.choice([-1, 1], (batch, 1)), rng.uniform(0.2, 2, batch))
        output, wanted = network(tensor(noisy)), tensor(clean)
        squares = (output - wanted).square()
        if name == "unet":  # the root keeps a few tall beats from deciding every step
            return squares.sum(1).sqrt().mean() + 5 * (1 - torch.cosine_similarity(output, wanted)).mean()
        return squares.sum(1).mean() + (50 * squares.amax(1).mean() if name == "lanld" else 0)

    with seeded(rng):
        network = new_network(name)
        train(network, loss, steps, f"training {name}", learning_rate=4e-3, muon=name == "unet")
    return network


def _augmented(beats: Frames, rng: np.random.Generator) -> Array:
    """The same beats with other widths and heights, and some upside down, still inside their frames."""
    count, lengths = len(beats.clean), beats.lengths[:, None]
    positions = np.cumsum(np.exp(rng.normal(0, 0.1, (count, 1)) + 0.1 * smooth_curves(count, FRAME, 6, rng)), axis=1)
    positions -= positions[:, [OFFSET]]
    positions *= np.maximum(1, lengths / positions[:, -1:])
    warped = read_rows(beats.clean, OFFSET + positions) * (positions >= 0) * (positions <= lengths - 1)
    gains = np.exp(0.25 * smooth_curves(count, FRAME, 10, rng))
    return warped * gains * rng.choice([1, -1], (count, 1), p=[0.85, 0.15])
