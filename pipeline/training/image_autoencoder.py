"""Train the autoencoder of `ferst-2d`: from the image of a noisy beat to that of the clean one."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from torch import Tensor, nn

from ..beats.finding import find_beats
from ..beats.marks import standardized
from ..ecg import Array, Ecg, spread_out
from ..filters import band_pass
from ..identifiers.beat_images import TrainingNoise, drawn
from ..identifiers.cnn import RATE_HZ
from ..identifiers.image_cnn import ImageCnn
from ..identifiers.image_networks import ImageAutoencoder
from ..networks import seeded, tensor, train
from ..noise.artifacts import recorded_noise
from .corpus import Source, training_sources

# qtdb is left out, so that the autoencoder has seen none of the people on whom FERST is reproduced.
_DATABASES = ("ptbdb", "ludb", "ecg-arrhythmia")
_VIEWS, _MOST_BEATS = 4, 12  # frontal leads of each recording, and beats of each lead
_LEAST_CORRELATION = 0.985  # of a clean beat with its lead's median beat
_PIXELS_PER_STEP = 2**16
_OTHER_SIZES = 0.4  # the share of batches that are not of the default size
_SCALES = (0.5, 3.5)  # of those batches' sides, over the default's. The paper's size is about 3
_CLEAN_SHARE = 0.15  # of examples with nothing to remove, which teach the network to do no harm
_FROZEN_SHARE = 0.2  # of the steps, at the end


def train_image_autoencoder(steps: int, rng: np.random.Generator) -> tuple[nn.Module, list[str]]:
    """The trained network, and the people that it saw."""
    sources, with_noise = training_sources(RATE_HZ, _DATABASES), TrainingNoise(recorded_noise("training"))
    beats, step = _clean_beats(sources, rng), count(1)

    def loss() -> Tensor:
        # Each batch has one size, so batch norm adapts to it. The last steps use the fixed statistics that runs do.
        network.train(next(step) <= (1 - _FROZEN_SHARE) * steps)
        height, width = _random_size(rng)
        batch = max(2, _PIXELS_PER_STEP // (height * width))
        clean = beats[rng.integers(len(beats), size=batch)] * rng.choice([1, 1, 1, -1], (batch, 1))
        noisy = np.where(rng.random((batch, 1)) < _CLEAN_SHARE, clean, with_noise(clean, rng))
        output = network(tensor(drawn(noisy, height, width)))
        return nn.functional.mse_loss(output, tensor(drawn(clean, height, width)))

    with seeded(rng):
        network = ImageAutoencoder()
        train(network, loss, steps, "training ferst-2d", learning_rate=4e-3)
    return network, sorted({source.person for source in sources})


def _clean_beats(sources: Sequence[Source], rng: np.random.Generator) -> Array:
    """The targets: beats in the monitoring band, without those that the recording's own noise has distorted."""
    kept = []
    for source in sources:
        for _ in range(_VIEWS):
            samples = band_pass(source.random_view(rng) @ source.leads, RATE_HZ, 0.67, 40)
            if len(beats := find_beats(Ecg(samples, RATE_HZ))):
                rows = standardized(ImageCnn().features(beats))
                is_clean = rows @ standardized(np.median(rows, axis=0)) / rows.shape[1] > _LEAST_CORRELATION
                kept.append(spread_out(rows[is_clean], _MOST_BEATS))
    return np.concatenate(kept)


def _random_size(rng: np.random.Generator) -> tuple[int, int]:
    if rng.random() > _OTHER_SIZES:
        return ImageCnn.height, ImageCnn.width
    scale, aspect = rng.uniform(*_SCALES), rng.lognormal(0, 0.15)
    # Multiples of 16, since torch sets up and keeps a convolution for each size that it meets.
    return 16 * max(1, round(ImageCnn.height * scale * aspect / 16)), 16 * round(ImageCnn.width * scale / aspect / 16)
