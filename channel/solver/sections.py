"""The potential over a limb's cross-section, as a sum of harmonics round it times profiles in depth.

A section is symmetric about two planes, so a quarter of it tells all, and harmonics of four classes never mix: sines
or cosines, of odd or even order. The angle is measured from the receiving pads. An unturned pair across the limb drives
sines alone, and one along it cosines.
The depth is cut into a few shells, in each of which a profile is a parabola through three nodes.

A matrix here is (material, group, node, node), in mm: the materials' admittivities weight it into a nodal admittance
matrix.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..anatomy.body import ALONG, BONE, FAT, MATERIALS, SKIN, Segment
from ..terminals import PadPair
from ..waveform import Array

_SHELLS = 5
_NODES = 2 * _SHELLS  # the middle's own node is grounded, or tied to its neighbour
_SURFACE_SCALE_MM = 3.0  # a shell may be about as thick as its depth plus this
_SIMPSON = np.array([1, 4, 1]) / 6
_PARABOLA_SLOPES = np.array([[-3, 4, -1], [-1, 0, 1], [1, -4, 3]])  # (at node, of node), across a shell of 1
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Harmonics(NamedTuple):
    orders: Array  # (group, harmonic): those of one group are coupled, and groups are not
    is_cosine: bool

    def at(self, radians: Array) -> Array:
        return np.cos(radians) if self.is_cosine else np.sin(radians)


class Conduction(NamedTuple):
    across: Array  # within a slice, for each mm of its length
    along: Array  # between two slices, for one over their distance in mm


@dataclass(frozen=True)
class Section:
    """A segment's cross-section. x runs across the limb, and y from its middle towards the pads."""

    is_flat: bool
    half_width_mm: float
    layers_mm: tuple[float, ...]

    @classmethod
    def of(cls, segment: Segment) -> "Section":
        return cls(segment.shape == "flat", segment.width_mm / 2, segment.layers_mm)

    @property
    def depth_mm(self) -> float:
        return sum(self.layers_mm)

    @property
    def turn_mm(self) -> float:
        """The wavelength of the first harmonic on the skin."""
        return self.half_width_mm * (4 if self.is_flat else 2 * math.pi)

    @cached_property
    def shell_edges_mm(self) -> Array:
        """From the middle outwards: the layers' own edges, and more where a shell is thickest for its depth."""
        edges = np.unique(np.cumsum([0, *self.layers_mm]).round(3))  # a thinner layer is taken as absent
        while len(edges) <= _SHELLS:
            reach = self.depth_mm + _SURFACE_SCALE_MM - edges
            shell = np.argmax(reach[:-1] / reach[1:])
            cut = self.depth_mm + _SURFACE_SCALE_MM - math.sqrt(reach[shell] * reach[shell + 1])
            edges = np.insert(edges, shell + 1, cut)
        return edges

    @cached_property
    def strip_edges_mm(self) -> Array:
        """Across a slab: the middle, and where the fat and the skin that wrap its edge begin and end."""
        fat, skin = self.layers_mm[FAT], self.layers_mm[SKIN]
        return self.half_width_mm - np.array([self.half_width_mm, fat + skin, skin, 0])

    def under_pads(self, harmonics: Harmonics, pair: PadPair) -> Array:
        """Each node's share of a pad's mean potential, as (group, node). Across the limb, less the other pad's."""
        per_mm = self._wavenumbers(harmonics) / (1 if self.is_flat else self.depth_mm)
        # Rounded, so that a quarter turn gives a true null.
        phasors = np.exp(1j * harmonics.orders * math.radians(pair.turn_deg)).round(12)
        if pair.layout == "across":
            phasors = phasors * 2j * np.sin(per_mm * pair.spacing_mm / 2)
        at_centres = phasors.real if harmonics.is_cosine else phasors.imag
        shares = np.zeros((*per_mm.shape, _NODES))
        shares[..., -1] = at_centres * np.sinc(per_mm * pair.side_mm / 2 / np.pi)
        return shares.reshape(len(shares), -1)

    def conduction(self, harmonics: Harmonics) -> Conduction:
        """By Galerkin's method. With Simpson's rule in depth, a node leads only to its like in the next slice."""
        edges = self.shell_edges_mm
        thickness = np.diff(edges)[:, None]
        height = edges[:-1, None] + thickness * [0, 0.5, 1]  # (shell, its three nodes)
        stretch = np.ones_like(height) if self.is_flat else np.maximum(height, 1e-12)  # mm for each radian
        weight = thickness * _SIMPSON
        values = self._own_nodes(harmonics)
        slopes = _PARABOLA_SLOPES / thickness[..., None] @ values

        def depth_integral(profiles: Array, weights: Array) -> Array:
            return profiles.swapaxes(-1, -2) @ (weights[..., None] * profiles)

        products, slope_products = self._strip_integrals(harmonics)
        layer = np.maximum.outer([BONE, FAT, SKIN], self._layer_at(height[:, 1]))  # (strip, shell)
        across = _by_material(layer, products, depth_integral(slopes, weight * stretch))
        across += _by_material(layer, slope_products, depth_integral(values, weight / stretch))
        return Conduction(across, _by_material(ALONG[layer], products, depth_integral(values, weight * stretch)))

    def material_along(self, x: Array, y: Array) -> Array:
        """What a current along the limb meets at points inside the section."""
        if not self.is_flat:
            return ALONG[self._layer_at(np.hypot(x, y))]
        wrapping = np.array([BONE, FAT, SKIN])[np.searchsorted(self.strip_edges_mm[1:3], x)]
        return ALONG[np.maximum(self._layer_at(y), wrapping)]

    def holds(self, x: Array, y: Array) -> Array:
        return (x < self.half_width_mm) & (y < self.depth_mm) if self.is_flat else np.hypot(x, y) < self.depth_mm

    def potentials(self, harmonics: Harmonics, x: Array, y: Array) -> Array:
        """What one volt at each node makes at points inside the section, as (group, point, node)."""
        height, turned = (y, x) if self.is_flat else (np.hypot(x, y), np.arctan2(x, y))
        edges = self.shell_edges_mm
        shell = np.searchsorted(edges[1:-1], height)
        t = (height - edges[shell]) / np.diff(edges)[shell]
        parabolas = np.transpose([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])
        profiles = np.zeros((len(x), _NODES + 1))
        np.put_along_axis(profiles, 2 * shell[:, None] + np.arange(3), parabolas, axis=1)
        waves = harmonics.at(self._wavenumbers(harmonics)[:, None, :] * turned[:, None])
        potentials = waves[..., None] * profiles[:, None, 1:]
        potentials[..., 0] += waves * self._is_level(harmonics)[:, None] * profiles[:, :1]
        return potentials.reshape(len(waves), len(x), -1)

    def _wavenumbers(self, harmonics: Harmonics) -> Array:
        """For each radian or, in a slab, each mm. No current leaves a slab's edge, so its harmonics pair up."""
        orders = harmonics.orders
        if not self.is_flat:
            return orders
        half_waves = orders - orders % 2 if harmonics.is_cosine else orders - 1 + orders % 2
        return half_waves * math.pi / (2 * self.half_width_mm)

    def _layer_at(self, height_mm: Array) -> Array:
        return np.searchsorted(np.cumsum(self.layers_mm[:SKIN]), height_mm)

    def _is_level(self, harmonics: Harmonics) -> Array:
        """Whether each harmonic keeps its sign through the middle, whose node is then tied to the next one."""
        return harmonics.orders % 2 != harmonics.is_cosine if self.is_flat else harmonics.orders == 0

    def _own_nodes(self, harmonics: Harmonics) -> Array:
        """From the free nodes to each shell's three, as (group, harmonic, shell, 3, node)."""
        ties = np.tile(np.eye(_NODES + 1, _NODES, -1), (*harmonics.orders.shape, 1, 1))
        ties[..., 0, 0] = self._is_level(harmonics)
        return ties[:, :, 2 * np.arange(_SHELLS)[:, None] + np.arange(3)]

    def _strip_integrals(self, harmonics: Harmonics) -> tuple[Array, Array]:
        """Of products of the harmonics, and of their slopes, over each strip: as (strip, group, harmonic, harmonic)."""
        end = self.half_width_mm if self.is_flat else math.pi / 2
        # A harmonic on its own is a fine one that lives under the pads, far from a slab's edges.
        is_wrapped = self.is_flat and harmonics.orders.shape[1] > 1
        edges = (self.strip_edges_mm if is_wrapped else np.array([0, end, end, end]))[:, None, None, None]
        wavenumber = self._wavenumbers(harmonics)
        one, other = wavenumber[:, :, None], wavenumber[:, None, :]
        # Four quarters, and a half from each product of two sines.
        apart, together = (2 * np.diff(edges * np.sinc(k * edges / np.pi), axis=0) for k in (one - other, one + other))
        together *= -1 if harmonics.is_cosine else 1
        return apart - together, one * other * (apart + together)


def _by_material(material: Array, across: Array, in_depth: Array) -> Array:
    """The sum over (strip, shell) of each patch's two integrals, into the matrix of the material that fills it."""
    groups, harmonics = across.shape[1:3]
    matrix = np.zeros((len(MATERIALS), groups, harmonics, _NODES, harmonics, _NODES))
    for strip in np.flatnonzero(across.any(axis=(1, 2, 3))):
        for shell, filling in enumerate(material[strip]):
            own = slice(max(2 * shell - 1, 0), 2 * shell + 2)  # the shell's three nodes
            matrix[filling, :, :, own, :, own] += (
                across[strip, :, :, None, :, None] * in_depth[:, :, shell, own, None, own]
            )
    return matrix.reshape(len(MATERIALS), groups, -1, harmonics * _NODES)


class Overlap(NamedTuple):
    """Points that cover a quarter of the face that two sections share. Their areas add up to the whole face."""

    x: Array
    y: Array
    area_mm2: Array


def overlap(one: Section, other: Section, highest_harmonic: int) -> Overlap:
    count = max(highest_harmonic // 2 + 1, 32)  # enough that a round section's harmonics stay orthogonal
    middles = (np.arange(count) + 0.5) / count
    if one.is_flat and other.is_flat:
        strips = np.linspace(0, max(one.half_width_mm, other.half_width_mm), count // 2)
        x, dx = _gauss(strips, one.strip_edges_mm, other.strip_edges_mm)
        y, dy = _gauss(one.shell_edges_mm, other.shell_edges_mm)
        (x, y), area = np.meshgrid(x, y), np.outer(dy, dx)
    else:
        # A slab's layers cut across the rings of a round section, which then has to be covered finely.
        rounds = [section for section in (one, other) if not section.is_flat]
        finer = np.linspace(0, rounds[0].depth_mm, 2 if len(rounds) == 2 else 10)
        radius, dr = _gauss(finer, *(section.shell_edges_mm for section in rounds))
        x, y = (np.outer(radius, part(middles * np.pi / 2)) for part in (np.sin, np.cos))
        area = np.outer(radius * dr, np.full(count, np.pi / 2 / count))
    shared = one.holds(x, y) & other.holds(x, y)
    return Overlap(x[shared], y[shared], 4 * area[shared])


def _gauss(*edges: Array) -> tuple[Array, Array]:
    """Points and weights that integrate a function which is smooth between all these edges."""
    cuts = np.unique(np.concatenate(edges).round(9))
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + _GAUSS_POINTS)).ravel(), (half * _GAUSS_WEIGHTS).ravel()
