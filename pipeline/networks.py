"""What the neural methods share: a convolution layer, stored weights, a training loop and an optimizer."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .ecg import Array
from .progress import track
from .storage import load_arrays

Network = TypeVar("Network", bound=nn.Module)
_MOMENTUM = 0.93
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 4
_ADAM_RMS = 0.2  # steps of this size let one learning rate serve both optimizers


class Conv(nn.Linear):
    """A 1-D convolution over (batch, time, channel), the order in which a CPU runs it fastest."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1) -> None:
        super().__init__(inputs * kernel, outputs)
        self.kernel, self.stride = kernel, stride

    def forward(self, x: Tensor) -> Tensor:
        padding = (self.kernel - self.stride + 1) // 2
        if len(x) == 1:  # torch's convolution takes a slow path for a batch of one
            rows = functional.pad(x[0], (0, 0, padding, padding)).flatten()
            rows = rows.unfold(0, self.in_features, self.stride * x.shape[2])
            return super().forward(rows)[None]
        weight = self.weight.view(self.out_features, 1, self.kernel, -1).permute(0, 3, 1, 2)
        y = functional.conv2d(x[:, None].permute(0, 3, 1, 2), weight, self.bias, (1, self.stride), (0, padding))
        return y.permute(0, 2, 3, 1)[:, 0]


class _ChannelNorm(nn.BatchNorm1d):
    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x.flatten(0, 1)).view(x.shape)


def conv_stack(layers: Sequence[tuple[int, int, int]]) -> nn.Module:
    """From (batch, time) to (batch, feature), through a convolution of each (width, stride, kernel)."""
    modules: list[nn.Module] = [nn.Unflatten(1, (-1, 1))]
    inputs = 1
    for width, stride, kernel in layers:
        modules += [Conv(inputs, width, kernel, stride), _ChannelNorm(width), nn.ReLU(inplace=True)]
        inputs = width
    return nn.Sequential(*modules, nn.Flatten())


def infer(network: nn.Module, rows: Array, batch: int = 128) -> Array:
    """The network's output for each row, in batches that stay in the CPU's cache."""
    with one_thread(), torch.inference_mode():
        return np.concatenate([network(part).numpy() for part in tensor(rows).split(batch)])


def tensor(array: Array) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread, so that the order of its sums does not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Make torch repeatable from `rng`, and leave the caller's own random state alone."""
    with one_thread(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(rng.integers(2**63)))
        yield


def arrays_of(network: nn.Module) -> dict[str, Array]:
    return {name: value.detach().numpy().copy() for name, value in network.state_dict().items()}


def with_arrays(network: Network, arrays: Mapping[str, Array]) -> Network:
    """`network` holding the given weights, ready for inference."""
    network.load_state_dict({name: torch.tensor(arrays[name]) for name in network.state_dict()})
    return network.eval()


def stored_arrays(network: nn.Module) -> dict[str, Array]:
    """The weights as a file holds them, with matrices in half precision."""
    return {name: a.astype(np.float16) if a.ndim > 1 else a for name, a in arrays_of(network).items()}


def load_weights(path: Path, network: Network) -> Network:
    arrays, _ = load_arrays(path, "weights")
    try:
        return with_arrays(network, arrays)
    except (KeyError, RuntimeError):
        raise ValueError(f"{path} holds the weights of another network. Rebuild it with galvanic train.") from None


def train(
    network: nn.Module,
    loss: Callable[[], Tensor],
    steps: int,
    label: str,
    *,
    learning_rate: float = 2e-3,
    weight_decay: float = 0.05,
    muon: bool = False,
) -> None:
    """Minimize `loss`, which draws a fresh batch at each call, with a short warm-up and a linear decay.

    With `muon`, the weight matrices take orthogonalized steps, which need far fewer batches than Adam's.
    """
    matrices = [p for p in network.parameters() if muon and p.ndim == 2 and min(p.shape) >= 16]
    others = [p for p in network.parameters() if not any(p is matrix for matrix in matrices)]
    optimizers: list[torch.optim.Optimizer] = [
        torch.optim.AdamW(others, learning_rate, weight_decay=0 if muon else weight_decay, fused=True)
    ]
    if matrices:
        optimizers.append(Muon(matrices, learning_rate, weight_decay))
    warm_up = math.ceil(steps / 30)
    network.train()
    for step in track(range(steps), label, steps):
        network.zero_grad()
        loss().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = learning_rate * min((step + 1) / warm_up, 1 - step / steps)
            optimizer.step()
    network.eval()


class Muon(torch.optim.Optimizer):
    """The Muon optimizer (Jordan et al. 2024). torch's own works in bfloat16, which most CPUs emulate slowly."""

    def __init__(self, matrices: Iterable[Tensor], learning_rate: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": learning_rate, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = orthogonalized(matrix.grad.lerp(momentum, _MOMENTUM))
            matrix.mul_(1 - group["lr"] * group["weight_decay"])
            matrix.sub_(direction, alpha=group["lr"] * _ADAM_RMS * max(matrix.shape) ** 0.5)


def orthogonalized(matrix: Tensor) -> Tensor:
    """The same singular vectors with singular values near 1, by a Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalized(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix
