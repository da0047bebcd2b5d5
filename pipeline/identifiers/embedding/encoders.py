"""An ensemble of small gated MLPs that embed an averaged beat, so that a person's sessions lie close together.

Each sees one part of the beat, so when a session changes one wave past recognition, the others still agree. The forward
pass uses only what numpy and torch have in common: torch trains it and numpy runs it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...ecg import Array
from ...storage import load_arrays
from ...weights import WeightsFile, current_weights
from ..protocol import split_like
from .preprocessing import OFFSETS_S, Averages

_AMPLITUDE_POWER = 0.7  # a large beat also varies more, so amplitude is compressed a little
_BLOCKS = 2

Weights = Mapping[str, Any]


@dataclass(frozen=True)
class Encoder:
    name: str
    span_s: tuple[float, float]  # from the centre of the QRS complex
    width: int
    dimensions: int
    sees_amplitude: bool = False

    @cached_property
    def part(self) -> slice:
        return slice(*np.searchsorted(OFFSETS_S, self.span_s))

    def inputs(self, shapes: Array, typical_amplitude: float) -> Array:
        """This encoder's part of each beat, and its slope, compressed so that QRS does not drown P and T."""
        values = shapes[:, self.part]
        values = values - values.mean(axis=1, keepdims=True)
        amplitude = np.sqrt(_power(values)) + 1e-20
        values *= (
            (amplitude / typical_amplitude) ** _AMPLITUDE_POWER / amplitude if self.sees_amplitude else 1 / amplitude
        )
        return np.concatenate([values, np.arcsinh(8 * (values[:, 1:] - values[:, :-1]))], axis=1, dtype=np.float32)

    def forward(self, weights: Weights, inputs: Any) -> Any:
        x = (inputs - weights["centre"]) / weights["spread"] @ weights["in"] + weights["in_bias"]
        for block in range(_BLOCKS):
            normal = _unit_power(x)
            gate = (normal @ weights[f"{block}.gate"] + weights[f"{block}.gate_bias"]).clip(min=0)
            value = normal @ weights[f"{block}.value"] + weights[f"{block}.value_bias"]
            x = x + (gate * value) @ weights[f"{block}.back"]
        return _unit_power(x) @ weights["out"] + weights["out_bias"]

    def layout(self) -> dict[str, tuple[int, ...]]:
        """The name and the size of each array that `forward` reads."""
        inputs, width = 2 * len(OFFSETS_S[self.part]) - 1, self.width
        layout: dict[str, tuple[int, ...]] = {"centre": (inputs,), "spread": (inputs,)}
        layout |= {"in": (inputs, width), "in_bias": (width,)}
        for block in range(_BLOCKS):
            layout |= {f"{block}.{part}": (width, width) for part in ("gate", "value", "back")}
            layout |= {f"{block}.{part}": (width,) for part in ("gate_bias", "value_bias")}
        return layout | {"out": (width, self.dimensions), "out_bias": (self.dimensions,)}


_WHOLE, _UP_TO_R, _QRS, _FROM_Q = (-1.0, 1.0), (-1.0, -0.009), (-0.068, 0.08), (-0.068, 1.0)
SHAPE_ENCODERS = (
    Encoder("whole", _WHOLE, width=128, dimensions=64),
    Encoder("early", _UP_TO_R, width=64, dimensions=32),
    Encoder("qrs", _QRS, width=80, dimensions=32),
)
AMPLITUDE_ENCODERS = (
    Encoder("sized-late", _FROM_Q, width=128, dimensions=64, sees_amplitude=True),
    Encoder("sized-early", _UP_TO_R, width=80, dimensions=32, sees_amplitude=True),
    Encoder("sized-qrs", _QRS, width=80, dimensions=32, sees_amplitude=True),
)
ENCODERS = SHAPE_ENCODERS + AMPLITUDE_ENCODERS


def encode(encoders: Sequence[Encoder], shapes: Array, typical_amplitude: float = 1.0) -> Array:
    """The encoders' outputs for each beat, concatenated and scaled to unit length.

    Encoders that see amplitude take it relative to `typical_amplitude`.
    """
    stored = encoder_weights()
    parts = [_unit_power(each.forward(stored[each.name], each.inputs(shapes, typical_amplitude))) for each in encoders]
    return unit(np.concatenate(parts, axis=1))


def encode_groups(
    encoders: Sequence[Encoder], groups: Sequence[Averages], typical_amplitude: float = 1.0
) -> list[Averages]:
    vectors = encode(encoders, np.concatenate([own.rows for own in groups]), typical_amplitude)
    return list(map(Averages, split_like(vectors, [own.rows for own in groups]), [own.weights for own in groups]))


def encoder_weights() -> dict[str, Weights]:
    """The weights in use, by the name of their encoder."""
    return _stored(current_weights("embedding"))


def amplitudes(shapes: Array) -> Array:
    return np.maximum(shapes.std(axis=1), 1e-20)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-20)


def _power(x: Any) -> Any:
    return (x * x).sum(-1)[:, None] / x.shape[1]


def _unit_power(x: Any) -> Any:
    return x * (_power(x) + 1e-6) ** -0.5


@lru_cache(maxsize=4)
def _stored(file: WeightsFile) -> dict[str, Weights]:
    arrays, _ = load_arrays(file.path, "weights")
    found: dict[str, Weights] = {}
    for encoder in ENCODERS:
        layout = encoder.layout()
        own = {name: arrays.get(f"{encoder.name}.{name}", np.empty(0)) for name in layout}
        if any(own[name].shape != shape for name, shape in layout.items()):
            raise ValueError(f"{file.path} holds the weights of another network. Rebuild it with galvanic train.")
        found[encoder.name] = {name: array.astype(np.float32) for name, array in own.items()}
    return found
