"""Some runs of a fit beside their held-out predictions: all that its error model is made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from zlib import crc32

import numpy as np

from .._plain_data import storable
from .._types import Floats, Ints

_MOST_KEPT = 500  # more would lengthen a file, and hardly change a range


def kept_rows(predicted: Floats) -> Ints:
    """Return the runs that an expansion keeps, among those that some fold tested."""
    tested = np.flatnonzero(np.isfinite(predicted).all(axis=1))
    if len(tested) <= _MOST_KEPT:
        return tested
    return np.sort(np.random.default_rng(0).choice(tested, _MOST_KEPT, replace=False))


@storable("held-out runs")
@dataclass(frozen=True, eq=False)
class HeldOut:
    """One row for each run, and one column for each polynomial, before any bounds."""

    observed: Floats
    predicted: Floats
    is_sample: bool  # whether the runs look like a sample of the inputs' distribution
    inputs: Floats | None = None  # format versions 6 and 7 did not keep them
    weights: Floats | None = None  # None if all are one
    scatter: Floats | None = None  # the standard deviation between repeated runs, if there were any
    optimism: Floats | None = None  # the error over the residuals, as far as the solver knows
    share_kept: float = 1.0  # of the runs of the fit
    are_components: bool = False  # whether the polynomials are those of one field

    @classmethod
    def of(
        cls,
        X: Floats,
        weights: Floats,
        observed: Floats,
        predicted: Floats,
        scatter: Floats,
        is_sample: bool,
    ) -> "HeldOut":
        """Take all distinct runs of a fit. `predicted` is NaN for those that no fold tested."""
        rows = kept_rows(predicted)
        return cls(
            observed[rows],
            predicted[rows],
            is_sample,
            inputs=X[rows].astype(float),
            weights=weights[rows] if np.ptp(weights) else None,
            scatter=scatter if scatter.any() else None,
            share_kept=len(rows) / len(X),
        )

    @property
    def residuals(self) -> Floats:
        return self.observed - self.predicted

    @property
    def run_weights(self) -> Floats:
        return np.ones(len(self.observed)) if self.weights is None else self.weights

    @property
    def scatters(self) -> Floats:
        return np.zeros(self.observed.shape[1]) if self.scatter is None else self.scatter

    @cached_property
    def design(self) -> int:
        """A number that fits to the same runs share. Their errors are correlated run by run."""
        if self.inputs is None:
            return len(self.observed)
        return crc32(np.sort(self.inputs + 0.0, axis=1).tobytes())

    def __getitem__(self, columns: slice | Ints) -> "HeldOut":
        return replace(
            self,
            observed=self.observed[:, columns],
            predicted=self.predicted[:, columns],
            scatter=None if self.scatter is None else self.scatter[columns],
            optimism=None if self.optimism is None else self.optimism[columns],
        )

    def scaled(self, factors: Floats, shifts: Floats) -> "HeldOut":
        return replace(
            self,
            observed=factors * self.observed + shifts,
            predicted=factors * self.predicted + shifts,
            scatter=None if self.scatter is None else np.abs(factors) * self.scatter,
        )

    def without_errors(self) -> "HeldOut":
        """Return one run that is predicted exactly, for a function that is taken as the truth."""
        return HeldOut(self.observed[:1], self.observed[:1], is_sample=False)

    def in_inputs(self, positions: Ints) -> "HeldOut":
        return self if self.inputs is None else replace(self, inputs=self.inputs[:, positions])
