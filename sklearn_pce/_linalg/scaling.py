"""Standardise an output, so that every threshold is relative to it."""

from dataclasses import dataclass

import numpy as np

from .._linalg.system import ROUND_OFF
from .._types import Floats

# The relative spacing of numbers in double precision.
_EPSILON = float(np.finfo(float).eps)
# An output counts as constant if its spread, relative to its largest value, is at most this.
_CONSTANT_SPREAD = 8 * _EPSILON


@dataclass(frozen=True)
class OutputScale:
    """The shift and the factor that standardise one output."""

    centre: float
    spread: float  # zero for an output that is constant up to round-off
    resolution: float  # the round-off in the standardised output

    @classmethod
    def of(cls, y: Floats, weights: Floats, centred: bool = True) -> "OutputScale":
        largest = float(np.abs(y).max()) or 1.0
        centre = float(y[0] + np.average(y - y[0], weights=weights)) if centred else 0.0
        # Dividing by the largest value keeps the squares from overflowing or underflowing.
        relative_variance = np.average(np.square((y - centre) / largest), weights=weights)
        relative_spread = float(np.sqrt(relative_variance))
        if relative_spread <= _CONSTANT_SPREAD:
            return cls(centre, spread=0.0, resolution=ROUND_OFF)
        resolution = max(ROUND_OFF, _EPSILON / relative_spread / 2)
        return cls(centre, spread=relative_spread * largest, resolution=resolution)

    def standardise(self, y: Floats) -> Floats:
        return (y - self.centre) / (self.spread or np.inf)


def norms(values: Floats, axis: int) -> Floats:
    """Return Euclidean norms without overflow or underflow, far faster than `np.hypot` does."""
    largest = np.abs(values).max(axis=axis, keepdims=True, initial=1e-300)
    return np.squeeze(largest, axis) * np.linalg.norm(values / largest, axis=axis)


def root_mean_squares(values: Floats) -> Floats:
    return norms(values, 0) / len(values) ** 0.5


def standard_deviations(values: Floats) -> Floats:
    """Return the standard deviation of each column."""
    offsets = values - values[0]  # so that a constant column gives exactly zero
    return root_mean_squares(offsets - offsets.mean(axis=0))
