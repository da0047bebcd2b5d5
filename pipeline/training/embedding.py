"""Train the embedding by contrastive learning (NT-Xent) on simulated pairs of sessions."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..ecg import Array
from ..identifiers.embedding.encoders import ENCODERS, Encoder, amplitudes
from ..networks import seeded, tensor, train
from .beat_corpus import RATE_HZ, BeatCorpus, beat_corpus
from .corpus import EMBEDDING_DATABASES, training_sources
from .session_augmentation import session_pairs

_PEOPLE_PER_STEP = 256
_HANDS_SHARE = 0.65
_SCALE = 12.0
_STANDARDIZING_BATCHES = 16


def train_embedding(steps: int, rng: np.random.Generator) -> tuple[dict[str, Array], list[str]]:
    """The arrays of the trained networks, and the people that they saw."""
    corpus = beat_corpus(training_sources(RATE_HZ, EMBEDDING_DATABASES))
    return train_encoders(corpus, steps, rng), sorted(set(corpus.people.tolist()))


def train_encoders(corpus: BeatCorpus, steps: int, rng: np.random.Generator) -> dict[str, Array]:
    def batch(hands_share: float) -> tuple[Array, float]:
        shapes = session_pairs(corpus, _PEOPLE_PER_STEP, rng, from_hands=rng.random() < hands_share)
        # A small cohort's median amplitude is some way off its population's.
        return shapes, float(np.median(amplitudes(shapes)) * np.exp(rng.normal(0, 0.15)))

    def loss() -> Tensor:
        shapes, typical_amplitude = batch(_HANDS_SHARE)
        return torch.stack([_contrastive_loss(learner(shapes, typical_amplitude)) for learner in learners]).sum()

    with seeded(rng):
        first_batch = batch(_HANDS_SHARE)
        learners = [_Learner(encoder, encoder.inputs(*first_batch)) for encoder in ENCODERS]
        train(nn.ModuleList(learners), loss, steps, "training the embedding", learning_rate=4e-3, muon=True)
        batches = [batch(1) for _ in range(_STANDARDIZING_BATCHES)]
        return {name: array for learner in learners for name, array in learner.arrays(batches).items()}


class _Learner(nn.Module):
    def __init__(self, encoder: Encoder, inputs: Array) -> None:
        super().__init__()
        self.encoder = encoder
        self.weights = {"centre": tensor(inputs.mean(axis=0)), "spread": tensor(inputs.std(axis=0) + 0.01)}
        trained = {name: _initial(shape) for name, shape in encoder.layout().items() if name not in self.weights}
        self.weights |= trained
        self.trained = nn.ParameterList(trained.values())

    def forward(self, shapes: Array, typical_amplitude: float) -> Tensor:
        return self.encoder.forward(self.weights, tensor(self.encoder.inputs(shapes, typical_amplitude)))

    def arrays(self, batches: list[tuple[Array, float]]) -> dict[str, Array]:
        """The weights as a file holds them, with the outputs standardized over hand-to-hand beats."""
        with torch.no_grad():
            outputs = torch.cat([self(*batch) for batch in batches]).numpy()
        arrays = {name: value.detach().numpy() for name, value in self.weights.items()}
        mean, spread = outputs.mean(axis=0), outputs.std(axis=0)
        arrays |= {"out": arrays["out"] / spread, "out_bias": (arrays["out_bias"] - mean) / spread}
        return {f"{self.encoder.name}.{name}": a.astype(np.float16) if a.ndim > 1 else a for name, a in arrays.items()}


def _initial(shape: tuple[int, ...]) -> nn.Parameter:
    return nn.Parameter(torch.randn(shape) * (3 * shape[0]) ** -0.5 if len(shape) > 1 else torch.zeros(shape))


def _contrastive_loss(outputs: Tensor) -> Tensor:
    vectors = functional.normalize(functional.batch_norm(outputs, None, None, training=True))
    logits = (_SCALE * vectors) @ vectors.T
    logits.fill_diagonal_(-1e4)
    other_session = torch.arange(len(vectors)).roll(len(vectors) // 2)
    return functional.cross_entropy(logits, other_session)
