"""Train the embedding by contrastive learning (NT-Xent) on simulated sessions, and fine-tune it on real ones."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..ecg import Array, spread_out
from ..identifiers.embedding.encoders import ENCODERS, Encoder, amplitudes, encoder_weights
from ..identifiers.embedding.preprocessing import beat_blocks, block_averages
from ..networks import seeded, tensor, train
from ..progress import track
from .beat_corpus import RATE_HZ, BeatCorpus, beat_corpus
from .corpus import EMBEDDING_DATABASES, training_sources
from .session_augmentation import session_pairs
from .sessions import Person

_PEOPLE_PER_STEP = 256
_HANDS_SHARE = 0.65
_SCALE = 12.0
_STANDARDIZING_BATCHES = 16
_FINE_TUNING_RATE = 3e-4
_VIEWS = 4  # averaged beats of each person in a step of fine-tuning
_MOST_BLOCKS = 50  # of each session
_INPUT_STATISTICS = ("centre", "spread")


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


def fine_tune_encoders(people: Sequence[Person], steps: int, rng: np.random.Generator) -> dict[str, Array]:
    """Fine-tune the weights in use on people who each have two sessions or more.

    The result is averaged with the starting weights (WiSE-FT), which keeps what those learned from thousands of people.
    """
    beats = [[_averaged_beats(session) for session in own] for own in people]
    typical_amplitude = np.median([amplitudes(np.concatenate(own)).mean() for own in beats])
    start = encoder_weights()
    weights = {
        encoder: {name: tensor(array).requires_grad_(name not in _INPUT_STATISTICS) for name, array in own.items()}
        for encoder, own in start.items()
    }
    trained = [value for own in weights.values() for value in own.values() if value.requires_grad]
    with seeded(rng):
        optimizer = torch.optim.Adam(trained, _FINE_TUNING_RATE, fused=True)
        for _ in track(range(steps), "fine-tuning the embedding", steps):
            shapes, owners, sessions = _real_batch(beats, rng)
            amplitude = float(typical_amplitude * np.exp(rng.normal(0, 0.15)))
            optimizer.zero_grad()
            for encoder in ENCODERS:
                outputs = encoder.forward(weights[encoder.name], tensor(encoder.inputs(shapes, amplitude)))
                _cross_session_loss(outputs, owners, sessions).backward()
            optimizer.step()
    return {
        f"{encoder}.{name}": _as_stored((value.detach().numpy() + start[encoder][name]) / 2)
        for encoder, own in weights.items()
        for name, value in own.items()
    }


def _averaged_beats(session: Sequence[Array]) -> Array:
    blocks = [block for rows in session for block in beat_blocks(rows)]
    return np.array([block_averages(blocks[i]).rows[0] for i in spread_out(np.arange(len(blocks)), _MOST_BLOCKS)])


def _real_batch(beats: Sequence[Sequence[Array]], rng: np.random.Generator) -> tuple[Array, Tensor, Tensor]:
    """Averaged beats from as many of each person's sessions as possible, with the person and the session of each."""
    labels = [
        (person, session)
        for person in rng.permutation(len(beats))[:_PEOPLE_PER_STEP].tolist()
        for session in np.resize(rng.permutation(len(beats[person])), _VIEWS).tolist()
    ]
    owners, sessions = torch.tensor(np.transpose(labels))
    return np.array([rng.choice(beats[person][session]) for person, session in labels]), owners, sessions


def _cross_session_loss(outputs: Tensor, owners: Tensor, sessions: Tensor) -> Tensor:
    """A supervised contrastive loss whose positives are a person's other sessions, and never the same one."""
    vectors = functional.normalize(outputs - outputs.mean(0))
    logits, is_own = (_SCALE * vectors) @ vectors.T, owners[:, None] == owners
    impostors = logits.masked_fill(is_own, -1e4).logsumexp(1, keepdim=True)
    return functional.softplus(impostors - logits)[is_own & (sessions[:, None] != sessions)].mean()


def _as_stored(array: Array) -> Array:
    return array.astype(np.float16) if array.ndim > 1 else array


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
        return {f"{self.encoder.name}.{name}": _as_stored(array) for name, array in arrays.items()}


def _initial(shape: tuple[int, ...]) -> nn.Parameter:
    return nn.Parameter(torch.randn(shape) * (3 * shape[0]) ** -0.5 if len(shape) > 1 else torch.zeros(shape))


def _contrastive_loss(outputs: Tensor) -> Tensor:
    vectors = functional.normalize(functional.batch_norm(outputs, None, None, training=True))
    logits = (_SCALE * vectors) @ vectors.T
    logits.fill_diagonal_(-1e4)
    other_session = torch.arange(len(vectors)).roll(len(vectors) // 2)
    return functional.cross_entropy(logits, other_session)
