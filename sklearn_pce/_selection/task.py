"""The data of a fit, in standardised units, and the linear system of any set of terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._basis.basis import Basis, row_blocks
from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal
from .._solvers.system import ROUND_OFF, System
from .._solvers.unseen import Exposure
from .._types import Floats, Ints
from .rows import Folds

_SHARED_ENTRIES = 2**23
# By how many standard errors the variance under the marginals may exceed that of the sample.
_STANDARD_ERRORS = 3
# The share of predictions that are taken to be spread evenly over the range of an inferred input.
RANGE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Design:
    """What all outputs share."""

    marginals: Sequence[Marginal]
    caps: Ints  # the highest degree that the data determine, per input
    caps_with_prior: Ints
    z: Floats  # (n_inputs, n_samples)
    weights: Floats
    folds: Folds
    # By factor: mean squares where predictions are wanted, or None if all are one.
    mean_squares: Floats | None = None
    # The first basis and its matrix are the same for every output.
    shared: dict[Any, Any] = field(default_factory=dict)

    def values(self, terms: IndexSet) -> Floats:
        """Return the weighted terms at the samples, of shape (n_terms, n_samples)."""
        first, matrix = self.shared.get("matrix", (None, None))
        if first is terms:
            return matrix
        basis = Basis(self.marginals, terms)
        matrix = basis.values(self.z[basis.inputs])
        if (self.weights != 1).any():
            matrix *= np.sqrt(self.weights)
        if first is None and matrix.size <= _SHARED_ENTRIES:
            self.shared["matrix"] = terms, matrix
        return matrix

    def evaluate(self, terms: IndexSet, coef: Floats, z: Floats) -> Floats:
        """Return a sum of terms at any standardised points."""
        used = np.union1d(np.flatnonzero(coef), 0)
        basis = Basis(self.marginals, terms[used])
        blocks = row_blocks(z.shape[1], len(used))
        return np.concatenate([coef[used] @ basis.values(z[basis.inputs, b]) for b in blocks])

    def within(self, samples: Ints, folds: Folds) -> "Design":
        return replace(
            self, z=self.z[:, samples], weights=self.weights[samples], folds=folds, shared={}
        )


@dataclass(frozen=True, eq=False)
class Slopes:
    """Derivatives along each z, of shape (n_inputs, n_samples); unknown ones have no weight."""

    values: Floats
    weights: Floats
    scales: Floats  # multiplies the derivative rows of each input


@dataclass(frozen=True, eq=False)
class Task:
    """One output, centred and scaled to unit variance."""

    design: Design
    y: Floats
    slopes: Slopes | None = None
    resolution: float = ROUND_OFF
    last_word: bool = True

    @property
    def n_samples(self) -> int:
        return len(self.y)

    @property
    def exact_error(self) -> float:
        """Mean squared errors up to this are round-off."""
        return (30 * self.resolution) ** 2

    @cached_property
    def n_rows(self) -> int:
        return len(self.y) + (
            0 if self.slopes is None else int(np.count_nonzero(self.slopes.weights))
        )

    def system(self, terms: IndexSet) -> System:
        """Return one row per value, then one per known derivative. Only values are ever tested."""
        folds, weights = self.design.folds, self._row_weights()
        if self.slopes is None:
            columns, train, test = self.design.values(terms), folds.train, folds.test
        else:
            known = self.slopes.weights > 0
            columns = self._values_and_derivatives(terms, known)
            columns *= np.sqrt(weights)
            train = np.hstack([folds.train, folds.train[:, np.nonzero(known)[1]]])
            test = np.pad(folds.test, ((0, 0), (0, self.n_rows - self.n_samples)))
        return System(
            columns,
            self.targets(),
            train,
            test,
            weights,
            resolution=self.resolution,
            exposure=self.exposure(terms),
            last_word=self.last_word,
        )

    def exposure(self, terms: IndexSet) -> Exposure:
        squares = np.square(self.y)
        plausible = 1 + _STANDARD_ERRORS * float(squares.std()) / self.n_samples**0.5
        if (by_factor := self.design.mean_squares) is None:
            return Exposure(np.ones(len(terms)), plausible)
        mean_squares = by_factor[terms.factors].prod(axis=1)
        return Exposure(mean_squares, plausible + RANGE_SHARE * float(squares.max()))

    def targets(self) -> Floats:
        """Return the weighted right-hand side of any system."""
        slopes = np.empty(0) if self.slopes is None else self.slopes.values[self.slopes.weights > 0]
        return np.concatenate([self.y, slopes]) * np.sqrt(self._row_weights())

    def _row_weights(self) -> Floats:
        if self.slopes is None:
            return self.design.weights
        scaled = self.slopes.weights * np.square(self.slopes.scales)[:, None]
        return np.concatenate([self.design.weights, scaled[self.slopes.weights > 0]])

    def _values_and_derivatives(self, terms: IndexSet, known: np.ndarray) -> Floats:
        basis = Basis(self.design.marginals, terms)
        z, columns = self.design.z[basis.inputs], np.zeros((len(terms), self.n_rows))
        basis.values(z, out=columns[:, : self.n_samples])
        starts = self.n_samples + np.r_[0, np.cumsum(known.sum(axis=1))]
        for position, rows, derivatives in basis.derivatives(z):
            columns[rows, starts[position] : starts[position + 1]] = derivatives[:, known[position]]
        return columns

    def within(self, samples: Ints, folds: Folds) -> "Task":
        """Return the task of some samples only."""
        design = self.design.within(samples, folds)
        slopes = self.slopes and replace(
            self.slopes,
            values=self.slopes.values[:, samples],
            weights=self.slopes.weights[:, samples],
        )
        return replace(self, design=design, y=self.y[samples], slopes=slopes)

    @cached_property
    def error_of_the_mean(self) -> float:
        """The cross-validated error of predicting a constant."""
        folds, weights = self.design.folds, self.design.weights
        means = folds.train @ (weights * self.y) / (folds.train @ weights)
        misses = np.square(self.y - means[:, None]) * folds.test
        return float((misses @ weights).sum() / (folds.test @ weights).sum())
