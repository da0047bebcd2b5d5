"""A two-port made of pieces of tissue, and its nodal solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..anatomy.tissues import admittivity
from ..waveform import Array
from .interpolation import Admittivities, Solution, sweep

GROUND = -1


@dataclass(frozen=True, eq=False)
class Circuit:
    """Branch i joins `nodes[:, i]` with the admittance of `tissues[tissue[i]]` times `shape_m[i]`.

    A shape is a cross-section over a length. A port's current divides among the nodes by its column of
    `ports`, and its voltage is their sum by the same weights, as through an ideal transformer.
    """

    tissues: tuple[str, ...]
    nodes: Array  # (2, branch)
    tissue: Array
    shape_m: Array
    ports: Array  # (node, 2)
    materials: Admittivities | None = None  # of `tissues`, unless those are names that `admittivity` knows

    def admittances_s(self, frequency_hz: float) -> Array:
        return self.admittivities(np.array([frequency_hz]))[0, self.tissue] * self.shape_m

    def admittivities(self, frequency_hz: Array) -> Array:
        if self.materials:
            return self.materials(frequency_hz)
        return np.transpose([admittivity(tissue, frequency_hz) for tissue in self.tissues])

    def impedance_ohm(self, frequency_hz: Array) -> Array:
        """The Z matrix at each frequency, as (frequency, 2, 2)."""
        return sweep(self.solve, self.admittivities, frequency_hz).impedance_ohm

    def solve(self, admittivities: Array) -> Solution:
        return Solution(*map(np.array, zip(*map(self._solve_one, admittivities), strict=True)))

    def _solve_one(self, admittivities: Array) -> Solution:
        """Z, and its sensitivity to each tissue by the adjoint method, which in a reciprocal circuit is free."""
        volts = self._potentials(admittivities)
        grounded = np.vstack([volts, [0, 0]])
        sensitivities = np.empty((len(self.tissues), 2, 2), complex)
        for tissue, (nodes, shape_m) in enumerate(self._by_tissue):
            across = grounded.take(nodes[0], axis=0) - grounded.take(nodes[1], axis=0)
            sensitivities[tissue] = -admittivities[tissue] * (across.T * shape_m) @ across
        return Solution(self.ports.T @ volts, sensitivities)

    def _potentials(self, admittivities: Array) -> Array:
        """Each node's volts for one ampere into each port in turn."""
        from scipy.linalg.lapack import zgbsv  # slow to import, and the usual model does without it

        offsets, diagonals = self._diagonals
        width = offsets.max()
        # LAPACK's own layout, with rows to spare for pivoting, so that megabytes are not copied at each frequency.
        band = np.zeros((3 * width + 1, len(self.ports)), complex, order="F")
        for offset, diagonal in zip(offsets, (diagonals @ admittivities).reshape(len(offsets), -1), strict=True):
            kept = len(diagonal) - offset
            band[2 * width + offset, :kept] = band[2 * width - offset, offset:] = diagonal[:kept]
        *_, volts, failed = zgbsv(width, width, band, self.ports, overwrite_ab=True)
        if failed:
            raise ValueError(
                "part of this circuit is joined to nothing, so it has no solution. Check the body's sizes."
            )
        return volts

    @cached_property
    def _by_tissue(self) -> list[tuple[Array, Array]]:
        """The nodes and the shapes of each tissue's branches."""
        chosen = (self.tissue == tissue for tissue in range(len(self.tissues)))
        return [(self.nodes[:, branches], self.shape_m[branches]) for branches in chosen]

    @cached_property
    def _diagonals(self) -> tuple[Array, Any]:
        """The offsets of the admittance matrix's filled diagonals, and each tissue's share of their entries."""
        from scipy.sparse import coo_array

        low, high = np.sort(self.nodes, axis=0)
        joined = low != GROUND
        offsets, which = np.unique(np.append((high - low)[joined], 0), return_inverse=True)
        size, tissue, shape = len(self.ports), self.tissue[joined], self.shape_m[joined]
        entries = np.concatenate([high, low[joined], which[:-1] * size + low[joined]])
        tissues, shares = np.concatenate([self.tissue, tissue, tissue]), np.concatenate([self.shape_m, shape, -shape])
        return offsets, coo_array((shares, (entries, tissues)), (len(offsets) * size, len(self.tissues))).tocsc()
