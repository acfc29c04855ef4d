"""The least and the greatest value that each output can take."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._plain_data import storable
from .._types import Bools, Floats, Ints

# A run is on a bound if it is within this share of the largest output from it.
_ROUND_OFF = 1e-13
# Beyond this number of standard deviations, the formula for a clipped normal has no digits left.
_FAR = 6.0


@storable("bounds")
@dataclass(frozen=True, eq=False)
class Bounds:
    """One entry for each output, infinite for no bound. Values have outputs in the last axis."""

    low: Floats
    high: Floats

    def __post_init__(self) -> None:
        if not (self.low < self.high).all():
            raise ValueError("each lower bound of an output must be below its upper one.")

    @classmethod
    def none(cls, n_outputs: int) -> "Bounds":
        return cls(np.full(n_outputs, -np.inf), np.full(n_outputs, np.inf))

    def __getitem__(self, outputs: slice | Ints) -> "Bounds":
        return Bounds(self.low[outputs], self.high[outputs])

    def __bool__(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def scaled(self, factors: Floats, shifts: Floats | float) -> "Bounds":
        """Follow each output as it is multiplied and shifted. A factor of zero leaves no bound."""
        ends = np.array([self.low, self.high]) * np.where(factors, factors, 1) + shifts
        low, high = np.where(factors, np.sort(ends, axis=0), [[-np.inf], [np.inf]])
        return Bounds(low, high)

    def clip(self, values: Floats) -> Floats:
        return values.clip(self.low, self.high)

    def are_free(self, values: Floats) -> Bools:
        return (self.low < values) & (values < self.high)

    def sides(self, runs: Floats) -> Ints:
        """Mark runs on the lower bound by -1 and beyond it by -2, and likewise for the upper."""
        slack = _ROUND_OFF * np.abs(runs).max(axis=0)
        above = (runs >= self.high - slack).astype(np.int8) + (runs > self.high + slack)
        return above - (runs <= self.low + slack) - (runs < self.low - slack)

    def deviations(self, means: Floats, deviations: Floats) -> Floats:
        """Return the root mean square by which a clipped normal differs from its clipped mean."""
        with np.errstate(over="ignore"):
            a = np.clip((self.low - means) / (deviations + 1e-300), -2 * _FAR, _FAR)
            b = np.clip((self.high - means) / (deviations + 1e-300), -_FAR, 2 * _FAR)
        # In standard deviations from the mean, a and b are the bounds, and c is the clipped mean.
        c = np.clip(0, a, b)
        square = (
            (a - c) ** 2 * ndtr(a) + (b - c) ** 2 * ndtr(-b) + (1 + c * c) * (ndtr(b) - ndtr(a))
        )
        for end, sign in (a, 1), (b, -1):
            square += sign * (end - 2 * c) * np.exp(-end * end / 2) / np.sqrt(2 * np.pi)
        return deviations * np.sqrt(np.abs(square))
