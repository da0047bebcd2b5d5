"""FERST as published (Kassab et al., IV-B to IV-E): beats as images, a denoising autoencoder, then a CNN.

As in the paper, the autoencoder has six layers each way with kernels of 3, batch norm and ELU, and the CNN has eight
layers with ReLU, trained by SGD on the denoised images of noisy beats. The paper leaves these open, so they are ours:
how a beat is drawn, the layers' widths and strides, the CNN's batch norm, the noise levels, and SGD's settings.

Departures: by default an image is 48 by 80 and not 144 by 224, and training takes 12 epochs and not 100. An epoch
has a fixed number of images of each person. One shipped autoencoder serves every size, and enrolment does not train
it. A probe's score is the mean of its beats' log probabilities.
"""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, TYPE_CHECKING, ClassVar

import numpy as np
import scipy

from ..beats.finding import Beats
from ..ecg import Array
from ..noise.model import modelled_noise
from ..progress import track
from ..weights import WeightsFile, current_weights
from .beat_images import TrainingNoise, drawn
from .cnn import p_and_qrs
from .protocol import Model, Scorer, split_like

if TYPE_CHECKING:
    from torch import nn

_SIDES = range(8, 513)  # pixels. A beat has 96 samples, so a larger image would show no more
_IMAGES = 600  # of each person. Where they have fewer beats, those repeat with other noise
_BATCH, _LEARNING_RATE, _MOMENTUM, _WEIGHT_DECAY = 32, 0.1, 0.9, 5e-4
_DENOISED_PIXELS, _TRAINED_PIXELS = 2**17, 2**20  # at once, which bounds the networks' memory


@dataclass(frozen=True)
class ImageCnn:
    OPTIONS: ClassVar = ("height", "width", "epochs")

    height: int = 48
    width: int = 80
    epochs: int = 12

    def __post_init__(self) -> None:
        for name, pixels in (("height", self.height), ("width", self.width)):
            if pixels not in _SIDES:
                raise ValueError(f"options.ferst-2d.{name} = {pixels} is out of range. Choose 8 to 512 pixels")
        if self.epochs < 1 or self.epochs is True:
            raise ValueError(f"options.ferst-2d.epochs = {self.epochs} is out of range. Choose a whole number from 1")

    def features(self, beats: Beats) -> Array:
        """Each beat's samples. They are drawn only when a network needs them, since a cohort's images fill gigabytes.

        The filter only prevents aliasing: noise is left to the autoencoder.
        """
        return p_and_qrs(beats.filtered(0, 100))

    def fit(self, people: Sequence[Array], rng: np.random.Generator) -> Model:
        from ..networks import arrays_of, seeded
        from .image_networks import image_classifier

        with_noise = TrainingNoise(modelled_noise(0))
        # Denoising is too slow to repeat in each epoch, and its images may not fit in memory, so they wait in a file.
        with tempfile.TemporaryFile() as spool, seeded(rng):
            for rows in track(people, "denoising the beats' images", len(people)):
                for images in self.denoised(with_noise(rows[np.arange(_IMAGES) * len(rows) // _IMAGES], rng)):
                    spool.write(np.rint(255 * images).astype(np.uint8).tobytes())
            network = image_classifier(self.height, self.width, len(people))
            self._train(network, spool, _IMAGES * len(people), rng)
        return arrays_of(network) | {"people": np.array(len(people))}

    def scorer(self, model: Model) -> Scorer:
        from ..networks import infer, with_arrays
        from .image_networks import image_classifier

        network = with_arrays(image_classifier(self.height, self.width, int(model["people"])), model)

        def scores(probes: Sequence[Array]) -> Array:
            logits = np.concatenate([infer(network, images) for images in self.denoised(np.concatenate(probes))])
            log_probabilities = scipy.special.log_softmax(logits, axis=1)
            return np.array([beats.mean(axis=0) for beats in split_like(log_probabilities, probes)])

        return scores

    def denoised(self, rows: Array) -> Iterator[Array]:
        """The autoencoder's output for each row's image, a few at a time."""
        from ..networks import infer

        network, count = _autoencoder(current_weights("ferst-2d")), self._fitting_in(_DENOISED_PIXELS)
        for start in range(0, len(rows), count):
            yield infer(network, drawn(rows[start : start + count], self.height, self.width)).clip(0, 1)

    def _train(self, network: "nn.Module", spool: IO[bytes], count: int, rng: np.random.Generator) -> None:
        """SGD with momentum on the cross-entropy, with a learning rate that falls linearly to zero."""
        import torch

        from ..networks import tensor

        def image(index: int) -> Array:
            spool.seek(index * self.height * self.width)
            return np.frombuffer(spool.read(self.height * self.width), np.uint8).reshape(self.height, self.width)

        optimizer = torch.optim.SGD(network.parameters(), _LEARNING_RATE, _MOMENTUM, weight_decay=_WEIGHT_DECAY)
        size = min(_BATCH, self._fitting_in(_TRAINED_PIXELS))  # of a batch. The learning rate is scaled with it
        per_epoch = math.ceil(count / size)
        steps = self.epochs * per_epoch
        batches = (batch for _ in range(self.epochs) for batch in np.array_split(rng.permutation(count), per_epoch))
        for step, batch in enumerate(track(batches, "training the CNN", steps)):
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * size / _BATCH * (1 - step / steps)
            optimizer.zero_grad()
            logits = network(tensor(np.array([image(index) for index in batch.tolist()])) / 255)
            torch.nn.functional.cross_entropy(logits, torch.tensor(batch // _IMAGES)).backward()
            optimizer.step()

    def _fitting_in(self, pixels: int) -> int:
        """How many images fit in so many pixels, and at least one."""
        return max(1, pixels // (self.height * self.width))


@lru_cache(maxsize=2)
def _autoencoder(file: WeightsFile) -> "nn.Module":
    from ..networks import load_weights
    from .image_networks import ImageAutoencoder

    return load_weights(file.path, ImageAutoencoder())
