"""Train the embedding by contrastive learning (NT-Xent) on simulated pairs of sessions, and fit its population."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..data.databases import load_database
from ..ecg import Array
from ..identifiers import current_embedder
from ..identifiers.embedding import Cosine
from ..identifiers.embedding.encoders import ENCODERS, Encoder, amplitudes
from ..keys.population import fit_population
from ..networks import seeded, tensor, train
from ..progress import track
from ..receiver import Receiver
from .beat_corpus import RATE_HZ, BeatCorpus, beat_corpus
from .corpus import EMBEDDING_DATABASES, MOST_PEOPLE, split_people, training_sources
from .session_augmentation import session_pairs

_PEOPLE_PER_STEP = 256
_HANDS_SHARE = 0.65
_SCALE = 12.0
_STANDARDIZING_BATCHES = 16
_POPULATION_DATABASE = "challenge-2017"
_FALSE_ACCEPT_PCT = 0.1  # young and healthy people are more alike than these, so for them it will be higher
_FEWEST_BEATS = 10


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


def train_population() -> tuple[dict[str, Array], list[str]]:
    """The key's background model and the shipped threshold of `verify`, from hand-to-hand ECG of held-out people."""
    embedder, people = current_embedder(), {}
    receiver = Receiver(identifier=Cosine(embedder), blanks_overloads=False)
    _, unseen = split_people(load_database(_POPULATION_DATABASE, people=MOST_PEOPLE[_POPULATION_DATABASE]))
    for recording in track(unseen, "embedding the population", len(unseen)):
        (beats,) = receiver.beats([recording.ecg.between(0, 30)])
        if len(beats) >= _FEWEST_BEATS:
            rows = receiver.features([beats])[0].identity
            people[recording.person] = rows * _polarity(np.median(rows, axis=0))
    vectors = embedder.embed(list(people.values()))
    impostors = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    threshold = np.asarray(np.percentile(impostors, 100 - _FALSE_ACCEPT_PCT))
    return fit_population(vectors) | {"threshold": threshold}, sorted(people)


def _polarity(beat: Array) -> int:
    """Many people held their recorder the wrong way round, which would make them seem less alike than they are."""
    return 1 if beat.max() + beat.min() > 2 * np.median(beat) else -1
