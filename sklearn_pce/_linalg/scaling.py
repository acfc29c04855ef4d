"""Standardise an output, so that every threshold is relative to it."""

from dataclasses import dataclass

import numpy as np

from .._linalg.system import ROUND_OFF
from .._types import Floats

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class OutputScale:
    centre: float
    spread: float  # zero for an output that is constant up to round-off
    resolution: float  # the round-off in the standardised output

    @classmethod
    def of(cls, y: Floats, weights: Floats, centred: bool = True) -> "OutputScale":
        largest = float(np.abs(y).max()) or 1.0
        centre = float(y[0] + np.average(y - y[0], weights=weights)) if centred else 0.0
        relative = float(np.sqrt(np.average(np.square((y - centre) / largest), weights=weights)))
        if relative <= 8 * _EPSILON:
            return cls(centre, 0.0, ROUND_OFF)
        return cls(centre, relative * largest, max(ROUND_OFF, _EPSILON / relative / 2))

    def standardise(self, y: Floats) -> Floats:
        return (y - self.centre) / (self.spread or np.inf)


def norms(values: Floats, axis: int) -> Floats:
    """Return Euclidean norms without overflow or underflow, far faster than `np.hypot` does."""
    largest = np.abs(values).max(axis=axis, keepdims=True, initial=1e-300)
    return np.squeeze(largest, axis) * np.linalg.norm(values / largest, axis=axis)


def root_mean_squares(values: Floats) -> Floats:
    return norms(values, 0) / len(values) ** 0.5


def standard_deviations(values: Floats) -> Floats:
    """Return each column's. Subtracting the first row makes it exactly zero for a constant."""
    offsets = values - values[0]
    return root_mean_squares(offsets - offsets.mean(axis=0))
