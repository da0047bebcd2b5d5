"""A plate beside a standing person, by the method of moments. It shares no formula with the model.

The person is a conducting cylinder, 1.7 m by 30 cm, 2 cm above an earthed floor. The plate is a disc that faces it at a
height of 1 m. Each panel has one unknown charge, and the floor is their mirror image.
"""

from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from galvanic.channel import Channel, Eavesdropper

PF_PER_M = 111.265  # 4 pi epsilon
GAPS_CM = (10, 30, 100, 300, 1000)


def disc(radius_m, rings):
    """The centres and areas of nearly square panels."""
    panels = []
    for inner, outer in pairwise(np.linspace(0, radius_m, rings + 1)):
        middle, count = (inner + outer) / 2, round(np.pi * (inner + outer) / (outer - inner))
        for angle in 2 * np.pi * np.arange(count) / count:
            panels.append((middle * np.cos(angle), middle * np.sin(angle), np.pi * (outer**2 - inner**2) / count))
    return np.transpose(panels)


def person(round_it=24, along_it=44):
    angle, z = (each.ravel() for each in np.meshgrid(np.arange(round_it) / round_it, np.arange(along_it) + 0.5))
    area = np.full(len(z), 0.3 * np.pi * 1.7 / len(z))
    side = [0.15 * np.cos(2 * np.pi * angle), 0.15 * np.sin(2 * np.pi * angle), 0.02 + 1.7 * z / along_it, area]
    x, y, area = disc(0.15, 4)
    return np.hstack([side, *([x, y, np.full(len(x), height_m), area] for height_m in (0.02, 1.72))])


def plate(gap_m):
    y, z, area = disc(0.05, 8)
    return np.array([np.full(len(y), 0.15 + gap_m), y, 1 + z, area])


def capacitances_pf(*conductors):
    """Maxwell's capacitance matrix. Each conductor is its panels' x, y, z and area."""
    *centres, areas = np.hstack(conductors)
    centres = np.transpose(centres)
    apart = cdist(centres, centres)
    np.fill_diagonal(apart, np.sqrt(areas) / (4 * np.arcsinh(1)))  # a square's potential at its own centre
    potentials = 1 / apart - 1 / cdist(centres, centres * [1, 1, -1])
    belongs = np.repeat(np.eye(len(conductors)), [each.shape[1] for each in conductors], axis=0)
    return PF_PER_M * belongs.T @ np.linalg.solve(potentials, belongs)


def plate_errors_db():
    """At each gap, the model less this solution, for the share of the body's voltage that reaches a load of 5 pF."""
    channel = Channel(front_end={"transmit_imbalance": 0.5})  # so that the tissue's field is negligible

    def gain_db(**eavesdropper):
        return Eavesdropper(load_ohm=1e12, **eavesdropper).response(channel, [4e5]).gain_db[0]

    body_db, errors_db = gain_db(kind="skin", load_pf=0), []
    for gap_cm in GAPS_CM:
        _, (from_body_pf, own_pf) = capacitances_pf(person(), plate(gap_cm / 100))
        errors_db.append(gain_db(distance_cm=gap_cm) - body_db - 20 * np.log10(-from_body_pf / (own_pf + 5)))
    return np.array(errors_db)
