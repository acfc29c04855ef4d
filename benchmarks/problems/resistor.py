"""Voltage at the first node of a resistor ladder fed with 1 V.

R1, R3, ... run in series from the source and R2, R4, ... join each node to ground, so a
resistor's influence decays with its distance from the first node.
"""

import numpy as np
from scipy import stats

from .problem import Problem, box, complex_step


def voltage(R: np.ndarray) -> np.ndarray:
    """Fold the ladder from its far end into one load, which forms a divider with R1."""
    load = R[:, -1]
    for series in range(R.shape[1] - 2, 0, -2):
        load = 1 / (1 / R[:, series - 1] + 1 / (R[:, series] + load))
    return load / (R[:, 0] + load)


PROBLEMS = tuple(
    Problem(name, marginals, voltage, complex_step(voltage))
    for name, marginals in [
        ("resistor_40", box((0.9, 1.1)) * 40),
        ("resistor_80", box((0.9, 1.1)) * 80),
        ("resistor_40_normal", [stats.norm(1, 0.005)] * 40),
    ]
)
