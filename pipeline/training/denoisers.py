"""Train a denoiser for runs: continuous ECG of many shapes and rates, under every kind of noise."""

import numpy as np
import torch
from torch import Tensor, nn

from ..denoisers.neural import NETWORK_RATES_HZ, STRIDE, WANDER_HZ, WINDOW_S, new_network
from ..ecg import Array
from ..filters import high_pass, resample
from ..networks import seeded, tensor, train
from ..noise.artifacts import RECORDED_KINDS, NoiseBank, draw_noise, recorded_noise
from .corpus import Source, training_sources

_SAMPLES_PER_STEP = 24_000
_CLEAN_SHARE = 0.15  # of examples with nothing to remove, which teach the network to do no harm
_GOOD_ENOUGH = 10 ** (-35 / 10)  # below this relative error, an example stops pulling on the weights


def train_denoiser(name: str, steps: int, rng: np.random.Generator) -> tuple[nn.Module, list[str]]:
    """The trained network, and the people that it saw."""
    rate_hz = NETWORK_RATES_HZ[name]
    sources, bank = training_sources(rate_hz), recorded_noise("training")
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
        network = new_network(name)
        train(network, loss, steps, f"training {name}", learning_rate=4e-3, muon=True)
    return network, sorted({source.person for source in sources})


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
        kinds = [*RECORDED_KINDS, "white", "mains"]
        present = rng.random(len(kinds)) < [0.6, 0.6, 0.6, 0.3, 0.15]
        present[rng.integers(len(kinds) - 1)] |= not present.any()
        for kind in np.compress(present, kinds):
            speed = np.exp(rng.normal(0, 0.1)) if kind in RECORDED_KINDS else 1
            one = draw_noise(kind, count, rate_hz / speed, bank, rng, rng.choice([50, 60]))
            noise += one[:: rng.choice([1, -1])] * rng.choice([1, -1]) * np.exp(rng.normal(0, 0.5))
        noise *= 10 ** (-rng.triangular(-9, 0, 30) / 20) / noise.std()
    pair = np.array([clean, clean + high_pass(noise, rate_hz, WANDER_HZ)])
    if rng.random() < 0.1:  # as from a recorder with a low sample rate
        pair = resample(resample(pair, round(count * rng.uniform(100, 200) / rate_hz)), count)
    return pair / (pair[1].std() + 1e-9)
