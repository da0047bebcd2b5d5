"""Train the embedding's networks to pick each invented person's second day out of everyone's."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..data.databases import load_database
from ..ecg import Array
from ..identifiers import current_embedder
from ..identifiers.embedding import Cosine
from ..identifiers.embedding.encoders import ENCODERS, Encoder, sizes
from ..keys.population import fit_population
from ..networks import seeded, tensor, train
from ..progress import track
from ..receiver import Receiver
from .beat_corpus import RATE_HZ, Hearts, hearts_of
from .corpus import EMBEDDING_DATABASES, MOST_PEOPLE, split_people, training_sources
from .session_augmentation import two_days

_PEOPLE_PER_STEP = 256
_HANDS_SHARE = 0.65
_SCALE = 12.0
_SETTLING_BATCHES = 16


def train_embedding(steps: int, rng: np.random.Generator) -> tuple[dict[str, Array], list[str]]:
    """The arrays of the trained networks, and the people that they saw."""
    hearts = hearts_of(training_sources(RATE_HZ, EMBEDDING_DATABASES))
    return train_encoders(hearts, steps, rng), sorted(set(hearts.people.tolist()))


def train_encoders(hearts: Hearts, steps: int, rng: np.random.Generator) -> dict[str, Array]:
    def batch(hands_share: float) -> tuple[Array, float]:
        shapes = two_days(hearts, _PEOPLE_PER_STEP, rng, from_hands=rng.random() < hands_share)
        # A small cohort's usual size is some way off its population's.
        return shapes, float(np.median(sizes(shapes)) * np.exp(rng.normal(0, 0.15)))

    def loss() -> Tensor:
        shapes, usual_size = batch(_HANDS_SHARE)
        return torch.stack([_pairing_loss(learner(shapes, usual_size)) for learner in learners]).sum()

    with seeded(rng):
        first_batch = batch(_HANDS_SHARE)
        learners = [_Learner(encoder, encoder.inputs(*first_batch)) for encoder in ENCODERS]
        train(nn.ModuleList(learners), loss, steps, "training the embedding", learning_rate=4e-3, muon=True)
        batches = [batch(1) for _ in range(_SETTLING_BATCHES)]
        return {name: array for learner in learners for name, array in learner.arrays(batches).items()}


class _Learner(nn.Module):
    def __init__(self, encoder: Encoder, inputs: Array) -> None:
        super().__init__()
        self.encoder = encoder
        self.weights = {"centre": tensor(inputs.mean(axis=0)), "spread": tensor(inputs.std(axis=0) + 0.01)}
        trained = {name: _initial(shape) for name, shape in encoder.layout().items() if name not in self.weights}
        self.weights |= trained
        self.trained = nn.ParameterList(trained.values())

    def forward(self, shapes: Array, usual_size: float) -> Tensor:
        return self.encoder.forward(self.weights, tensor(self.encoder.inputs(shapes, usual_size)))

    def arrays(self, batches: list[tuple[Array, float]]) -> dict[str, Array]:
        """The weights as a file holds them, with the outputs centred and evened out over people's hands."""
        with torch.no_grad():
            outputs = torch.cat([self(*batch) for batch in batches]).numpy()
        arrays = {name: value.detach().numpy() for name, value in self.weights.items()}
        mean, spread = outputs.mean(axis=0), outputs.std(axis=0)
        arrays |= {"out": arrays["out"] / spread, "out_bias": (arrays["out_bias"] - mean) / spread}
        return {f"{self.encoder.name}.{name}": a.astype(np.float16) if a.ndim > 1 else a for name, a in arrays.items()}


def _initial(shape: tuple[int, ...]) -> nn.Parameter:
    return nn.Parameter(torch.randn(shape) * (3 * shape[0]) ** -0.5 if len(shape) > 1 else torch.zeros(shape))


def _pairing_loss(outputs: Tensor) -> Tensor:
    vectors = functional.normalize(functional.batch_norm(outputs, None, None, training=True))
    logits = (_SCALE * vectors) @ vectors.T
    logits.fill_diagonal_(-1e4)
    other_day = torch.arange(len(vectors)).roll(len(vectors) // 2)
    return functional.cross_entropy(logits, other_day)


_DATABASE = "challenge-2017"
_FALSE_ACCEPT_PCT = 0.1  # young and healthy people are more alike than these, so for them it will be higher
_FEWEST_BEATS = 10


def train_population() -> tuple[dict[str, Array], list[str]]:
    """The key's population and the shipped threshold of `verify`, from the hands of people whom no network has seen."""
    embedder, people = current_embedder(), {}
    receiver = Receiver(identifier=Cosine(embedder), blanks_overloads=False)
    _, unseen = split_people(load_database(_DATABASE, people=MOST_PEOPLE[_DATABASE]))
    for recording in track(unseen, "embedding the population", len(unseen)):
        (beats,) = receiver.beats([recording.ecg.between(0, 30)])
        if len(beats) >= _FEWEST_BEATS:
            rows = receiver.features([beats])[0].identity
            people[recording.person] = rows * _way_up(np.median(rows, axis=0))
    vectors = embedder.embed(list(people.values()))
    impostors = (vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    threshold = np.asarray(np.percentile(impostors, 100 - _FALSE_ACCEPT_PCT))
    return fit_population(vectors) | {"threshold": threshold}, sorted(people)


def _way_up(beat: Array) -> int:
    """Many people held their recorder the wrong way round, which would make them seem less alike than they are."""
    return 1 if beat.max() + beat.min() > 2 * np.median(beat) else -1
