"""The tissue's field away from the receiver: in the air round the limb, and on its skin.

The limb is taken as an endless layered cylinder with the arm's section. Each harmonic of its surface potential is a
Fourier integral along it, which Laplace's equation carries into the air as a Bessel function K. Potentials are
against the trunk, for each ampere that is sent, and leave out the body's common-mode voltage.

One mode of a pair along the limb does not decay, and sets the whole hand against the trunk. The hand is not endless,
so in the air that part is the field of a sphere with the hand's capacitance, above an earthed floor.
"""

import math
from typing import NamedTuple

import numpy as np

from ..anatomy.body import Body
from ..anatomy.tissues import EPSILON_0
from ..terminals import PadPair
from ..waveform import Array
from .earth import HAND_PF, WRIST_HEIGHT_M
from .ladder import modes_of
from .sections import Harmonics, Section

_MOST_HARMONICS = 60
_NEGLIGIBLE_NEPERS = 9.0
_NEAREST_MM = 1.0  # the insulation of a plate that lies on the skin
_HAND_RADIUS_MM = 1e-9 * HAND_PF / (4 * math.pi * EPSILON_0)


class _Surface(NamedTuple):
    """At the wavenumber k, a harmonic's surface potential is the sum over modes of weight / (decay + k squared)."""

    orders: Array
    decays: Array  # (frequency, harmonic, mode), in 1 / mm2
    weights: Array
    round_limb: Array  # (harmonic, angle): the places among which the highest potential is sought
    hand_ohm: Array  # of the mode that does not decay, which has no weight among the others


def air_ohm(body: Body, pair: PadPair, frequency_hz: Array, gap_mm: float) -> Array:
    """The highest potential at this gap from the skin."""
    radius_mm, gap_mm = 10 * body.arm.radius_cm, max(gap_mm, _NEAREST_MM)
    surface = _surface(body, pair, frequency_hz, _NEGLIGIBLE_NEPERS / math.log1p(gap_mm / radius_mm))
    is_along, half_mm = pair.layout == "along", pair.spacing_mm / 2
    z = half_mm + np.linspace(0, radius_mm + gap_mm, 20) if is_along else np.zeros(1)
    k, dk = _wavenumbers(radius_mm + gap_mm + z[-1], min(_NEGLIGIBLE_NEPERS / gap_mm, 30 / pair.side_mm))
    into_air = _bessel_ratios(surface.orders[:, None], k * radius_mm, k * (radius_mm + gap_mm)) * dk / np.pi
    spectrum = (surface.weights[..., None] / (surface.decays[..., None] + k**2)).sum(axis=-2) * into_air
    pads = 2 * np.sin(k * half_mm)[:, None] * np.sin(np.outer(k, z)) if is_along else np.ones((len(k), 1))
    harmonics = spectrum @ (np.sinc(k * pair.side_mm / 2 / np.pi)[:, None] * pads)  # (frequency, harmonic, z)
    from_hand_mm = _HAND_RADIUS_MM + gap_mm
    of_hand = _HAND_RADIUS_MM * (1 / from_hand_mm - 1 / math.hypot(from_hand_mm, 2000 * WRIST_HEIGHT_M))
    return _highest(harmonics.swapaxes(1, 2) @ surface.round_limb) + of_hand * surface.hand_ohm


def skin_ohm(body: Body, pair: PadPair, frequency_hz: Array, along_mm: float) -> Array:
    """The highest potential round the limb, this far from the pair's middle towards the hand."""
    pads = {pair.spacing_mm / 2: 1, -pair.spacing_mm / 2: -1} if pair.layout == "along" else {0: 1}
    if abs(along_mm) < (reach_mm := max(pads) + pair.side_mm / 2):
        raise ValueError(
            f"eavesdropper.along_cm = {along_mm / 10:g} puts the probe under the wearable. "
            f"Move it at least {reach_mm / 10:g} cm either way."
        )
    surface = _surface(body, pair, frequency_hz, _MOST_HARMONICS)
    rates = np.sqrt(surface.decays)
    from_near_edges = sum(
        sign * np.exp(-rates * (abs(along_mm - centre_mm) - pair.side_mm / 2)) for centre_mm, sign in pads.items()
    )
    modes = surface.weights * from_near_edges * -np.expm1(-rates * pair.side_mm) / (2 * rates**2 * pair.side_mm)
    return _highest(modes.sum(axis=-1) @ surface.round_limb) + (along_mm > 0) * surface.hand_ohm


def _surface(body: Body, pair: PadPair, frequency_hz: Array, highest: float) -> _Surface:
    """A flat arm is taken as a round one of its area. On a round limb a turn changes nothing."""
    section = Section.of(body.modelled_segments[0].model_copy(update={"shape": "round"}))
    is_along = pair.layout == "along"
    orders = np.arange(0 if is_along else 1, min(math.ceil(highest), _MOST_HARMONICS) + 1)
    harmonics = Harmonics(orders[:, None], is_along)
    siemens_per_mm = body.admittivities(frequency_hz) / 1000
    across, along = (np.tensordot(siemens_per_mm, matrices, 1) for matrices in section.conduction(harmonics))
    decays, from_modes, to_modes = modes_of(across, along, 1, is_floating=is_along)
    driven = np.einsum("fhmn,hn->fhm", to_modes, section.under_pads(harmonics, pair._replace(turn_deg=0)))
    weights, is_constant = from_modes[..., -1, :] * driven, decays == 0
    hand_ohm = pair.spacing_mm * np.sum(weights * is_constant, axis=(1, 2))
    round_limb = harmonics.at(np.outer(orders, [0] if is_along else np.linspace(0, np.pi, 181)))
    return _Surface(orders, decays + is_constant, weights * ~is_constant, round_limb, hand_ohm)


def _wavenumbers(extent_mm: float, highest: float) -> tuple[Array, Array]:
    """Nodes and weights of a trapezoid rule: logarithmic near 0, where K is not smooth, and evenly spaced beyond."""
    scale, step = 2 / extent_mm, 0.5
    t = np.arange(-12, highest / scale + step, step)
    return scale * np.logaddexp(0, t), scale * step / (1 + np.exp(-t))


def _bessel_ratios(orders: Array, inner: Array, outer: Array) -> Array:
    from scipy.special import kve  # slow to import

    at_inner = kve(orders, inner)
    limit = (inner / outer) ** orders  # where K overflows, at a high order and a small argument
    return np.divide(kve(orders, outer) * np.exp(inner - outer), at_inner, out=limit, where=np.isfinite(at_inner))


def _highest(potentials: Array) -> Array:
    """For each frequency, the one of greatest magnitude among all the places."""
    places = potentials.reshape(len(potentials), -1)
    return places[np.arange(len(places)), np.abs(places).argmax(axis=1)]
