"""Train a denoiser for runs: continuous ECG of many shapes and rates, under every kind of noise."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ..denoisers.neural import NETWORK_RATES_HZ, STRIDE, WANDER_HZ, WINDOW_S, new_network
from ..ecg import Array
from ..filters import high_pass, resample
from ..networks import seeded, tensor, train
from ..noise.artifacts import RECORDED_KINDS, NoiseBank, draw_noise, recorded_noise
from .corpus import Source, training_sources

OWN_NOISE = "own"  # the kind under which a bank holds a user's recorded noise
_ODDS = {**dict.fromkeys(RECORDED_KINDS, 0.6), "white": 0.3, "mains": 0.15}  # that an example has each kind
_ODDS_WITH_OWN = {OWN_NOISE: 0.6} | {kind: odds / 2 for kind, odds in _ODDS.items()}
_LEARNING_RATE, _FINE_TUNING_RATE = 4e-3, 5e-4
_SAMPLES_PER_STEP = 24_000
_CLEAN_SHARE = 0.15  # of examples with nothing to remove, which teach the network to do no harm
_GOOD_ENOUGH = 10 ** (-35 / 10)  # below this relative error, an example stops pulling on the weights


def train_denoiser(name: str, steps: int, rng: np.random.Generator) -> tuple[nn.Module, list[str]]:
    """The trained network, and the people that it saw."""
    sources = training_sources(NETWORK_RATES_HZ[name])
    network = fit_denoiser(name, sources, recorded_noise("training"), steps, rng)
    return network, sorted({source.person for source in sources})


def fit_denoiser(
    name: str,
    sources: Sequence[Source],
    bank: NoiseBank,
    steps: int,
    rng: np.random.Generator,
    start: nn.Module | None = None,
) -> nn.Module:
    """Train a new network, or fine-tune `start`, on clean sources at that network's sample rate."""
    rate_hz = NETWORK_RATES_HZ[name]
    # Long records offer more beats and short ones more people, so neither length nor count alone decides.
    shares = np.array([source.leads.size for source in sources]) ** 0.35

    def loss() -> Tensor:
        window_s = rng.choice([WINDOW_S, WINDOW_S, 4]) if name == "unet" else 4  # only ours sees further
        count = STRIDE * round(window_s * rate_hz / STRIDE)
        picks = rng.choice(len(sources), _SAMPLES_PER_STEP // count, p=shares / shares.sum())
        clean, noisy = tensor(np.array([_example(sources[i], count, rate_hz, bank, rng) for i in picks])).unbind(1)
        error = (network(noisy) - clean).square().mean(1) / (clean.square().mean(1) + 1e-6)
        return torch.log(error + _GOOD_ENOUGH).mean()

    with seeded(rng):
        network, rate = (new_network(name), _LEARNING_RATE) if start is None else (start, _FINE_TUNING_RATE)
        train(network, loss, steps, f"training {name}", learning_rate=rate, muon=True)
    return network


def _example(source: Source, count: int, rate_hz: float, bank: NoiseBank, rng: np.random.Generator) -> Array:
    """A clean window and its noisy twin, on the scale at which the network gets the noisy one."""
    taken = STRIDE * round(count * np.exp(rng.normal(0, 0.13)) / STRIDE)  # another heart rate, and other widths
    leads = source.leads
    taken = min(taken, leads.shape[1])
    start = rng.integers(leads.shape[1] - taken + 1)
    clean = resample(source.random_view(rng) @ leads[:, start : start + taken], count)
    clean = high_pass(clean, rate_hz, WANDER_HZ) * np.exp(0.05 * resample(rng.standard_normal(8), count))
    clean *= rng.choice([1, 1, 1, -1]) / (clean.std() + 1e-9)

    noise = np.zeros(count)
    if rng.random() > _CLEAN_SHARE:
        kinds, odds = zip(*(_ODDS_WITH_OWN if OWN_NOISE in bank else _ODDS).items(), strict=True)
        present = rng.random(len(kinds)) < odds
        present[rng.integers(len(kinds) - 1)] |= not present.any()
        for kind in np.compress(present, kinds):
            speed = np.exp(rng.normal(0, 0.1)) if kind in RECORDED_KINDS else 1
            one = draw_noise(kind, count, rate_hz / speed, bank, rng, rng.choice([50, 60]))
            noise += one[:: rng.choice([1, -1])] * rng.choice([1, -1]) * np.exp(rng.normal(0, 0.5))
        noise *= 10 ** (-rng.triangular(-9, 0, 30) / 20) / (noise.std() or 1)
    pair = np.array([clean, clean + high_pass(noise, rate_hz, WANDER_HZ)])
    if rng.random() < 0.1:  # as from a recorder with a low sample rate
        pair = resample(resample(pair, round(count * rng.uniform(100, 200) / rate_hz)), count)
    return pair / (pair[1].std() + 1e-9)
