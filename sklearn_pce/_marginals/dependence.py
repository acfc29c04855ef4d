"""Estimate the dependence between inputs, to infer a copula or to test an assumed one.

The estimate is the weighted correlation of normal scores. Tied values form a cell, and share its
mean score. That weakens a correlation by a known function (from Mehler's formula), which is then
inverted.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._types import Floats, Ints
from .copula import MIN_EIGENVALUE, Pairs, blocks, matrix_of
from .marginal import Marginal
from .polynomials import Polynomials

# A weaker correlation than this moves a sensitivity index by a few percent at most.
LEAST_NOTABLE_CORRELATION = 0.2
# The chance of finding any correlation at all among independent columns.
_FALSE_ALARM_RATE = 1e-3
# This many rows are enough to detect a correlation of LEAST_NOTABLE_CORRELATION.
_MAX_ROWS = 5000
# Correlations are computed for this many columns at a time, which bounds the memory.
_COLUMNS_AT_ONCE = 500
# Staying below one keeps an inferred matrix positive definite.
_MAX_CORRELATION = 0.9999
# A level of a categorical input is tested only if this many runs have it.
_MIN_RUNS_PER_LEVEL = 5
# The highest degree in the Hermite series of a column's scores.
_SERIES_DEGREE = 62
# The number of bisection steps that undo the effect of ties on a correlation.
_N_BISECTIONS = 29


class _Cells(NamedTuple):
    """A column's standardised score, which is a step function of its underlying normal score."""

    scores: Floats  # for each row
    cuts: Floats  # the normal scores between neighbouring cells
    jumps: Floats  # the height of the step at each cut


def _cells(x: Floats, weights: Floats) -> _Cells:
    _, cell_of_row = np.unique(x, return_inverse=True)
    masses = np.bincount(cell_of_row, weights)
    cuts = ndtri(np.cumsum(masses)[:-1].clip(1e-300, 1 - 1e-16))
    densities = np.r_[0, np.exp(-(cuts**2) / 2), 0]
    means = -np.diff(densities) / np.maximum(masses, 1e-12)
    means /= np.sqrt(masses @ means**2) or 1
    return _Cells(means[cell_of_row], cuts, np.diff(means))


def _attenuated(correlations: Floats, attenuations: Floats) -> Floats:
    """Return the correlations that tied scores would show. Each has a row of `attenuations`."""
    powers = np.vander(correlations, attenuations.shape[1], increasing=True)
    return np.vecdot(powers, attenuations)


class Dependence:
    """The correlations in weighted rows, whose effective sample size is `n_runs`."""

    def __init__(
        self, X: Floats, marginals: Sequence[Marginal], weights: Floats, n_runs: float
    ) -> None:
        stride = math.ceil(len(X) / _MAX_ROWS)
        X = X[::stride]
        weights = weights[::stride]
        weights = weights / weights.sum()
        n_runs = n_runs / stride
        self._weights = weights

        self._columns = []
        inputs = []
        for position, (x, marginal) in enumerate(zip(X.T, marginals, strict=True)):
            columns = [x]
            if marginal.levels:
                # Levels have no order, so each gets an indicator column.
                columns = [
                    indicator
                    for indicator in x == np.unique(x)[:, None]
                    if n_runs * (weights @ indicator) >= _MIN_RUNS_PER_LEVEL
                ]
            self._columns += columns
            inputs += [position] * len(columns)
        self._input_of_column = np.array(inputs, dtype=int)
        self._is_ordered = np.array([not marginal.levels for marginal in marginals])

        scores = [_cells(column, weights).scores for column in self._columns]
        self._scores = np.reshape(scores, (-1, len(X))) * np.sqrt(weights)
        # Each pair gets a two-sided test on Fisher's z, with Bonferroni's correction.
        n_tails = max(2, len(scores) * (len(scores) - 1))
        self._critical_gap = -ndtri(_FALSE_ALARM_RATE / n_tails) / np.sqrt(max(n_runs - 3, 1e-9))
        self._series = cache(self._hermite_series)

    def _hermite_series(self, column: int) -> Floats:
        """Return the Hermite coefficients of a column's scores, and then the norm of the rest."""
        cells = _cells(self._columns[column], self._weights)
        densities = np.exp(-(cells.cuts**2) / 2) / np.sqrt(2 * np.pi)
        hermite = Polynomials("hermite").values(cells.cuts, _SERIES_DEGREE - 1)
        series = hermite @ (cells.jumps * densities)
        series /= np.sqrt(np.arange(1, _SERIES_DEGREE + 1))
        remainder = np.sqrt(max(1 - series @ series, 0))
        return np.r_[0, series, remainder]

    def _attenuations(self, first: Ints, second: Ints) -> Floats:
        """Return the polynomials that take true correlations to those of the tied scores."""
        products = [self._series(a) * self._series(b) for a, b in zip(first, second, strict=True)]
        return np.reshape(products, (-1, _SERIES_DEGREE + 2))

    def _estimates(self, first: Ints, second: Ints, observed: Floats) -> Pairs:
        """Return the true correlations behind the `observed` ones of these pairs of columns."""
        if not len(observed):
            return ()
        attenuations = self._attenuations(first, second)
        estimates = np.zeros(len(observed))
        for step in _MAX_CORRELATION / 2.0 ** np.arange(1, _N_BISECTIONS + 1):
            estimates += step * np.sign(observed - _attenuated(estimates, attenuations))
        first_inputs = self._input_of_column[first].tolist()
        second_inputs = self._input_of_column[second].tolist()
        return tuple(zip(first_inputs, second_inputs, estimates.tolist(), strict=True))

    def significant_pairs(
        self, assumed: Pairs = (), least: float = 0, most: int | None = None
    ) -> Pairs:
        """Return the pairs whose correlation differs significantly from the `assumed` one.

        The difference must also exceed `least`. Up to `most` pairs come, the clearest first.
        """
        inputs = self._input_of_column
        n_columns = len(inputs)
        assumed_inputs = np.reshape(assumed, (-1, 3))[:, :2].T
        first, second = np.searchsorted(inputs, assumed_inputs)
        correlations = np.array([r for _, _, r in assumed])
        attenuated = _attenuated(correlations, self._attenuations(first, second))
        expected = sparse.csr_array((attenuated, (first, second)), shape=(n_columns + 1, n_columns))

        significant = [np.zeros((4, 0))]
        for start in range(0, n_columns, _COLUMNS_AT_ONCE):
            block = slice(start, min(start + _COLUMNS_AT_ONCE, n_columns))
            observed = self._scores[block] @ self._scores.T
            both = np.array([observed, expected[block].toarray()])
            fisher_z = np.arctanh(both.clip(-_MAX_CORRELATION, _MAX_CORRELATION))
            gaps = np.ptp(fisher_z, axis=0)
            is_clear = (gaps > self._critical_gap) & (np.ptp(both, axis=0) > least)
            rows, columns = np.nonzero(is_clear & (inputs[block, None] < inputs))
            significant.append(
                np.array([gaps[rows, columns], start + rows, columns, observed[rows, columns]])
            )
        gaps, first, second, observed = np.hstack(significant)
        order = np.argsort(-gaps, kind="stable")[:most]
        estimates = self._estimates(
            first[order].astype(int), second[order].astype(int), observed[order]
        )
        # A categorical input has several columns. Each pair of inputs keeps its clearest estimate.
        by_inputs = {(i, j): (i, j, r) for i, j, r in reversed(estimates)}
        return tuple(reversed(by_inputs.values()))

    def inferred(self) -> Pairs:
        """Return a copula of the significant correlations."""
        is_ordered = self._is_ordered
        pairs = tuple(
            (i, j, r) for i, j, r in self.significant_pairs() if is_ordered[i] & is_ordered[j]
        )
        copula: list[tuple[int, int, float]] = []
        for block in blocks(pairs):
            columns = np.searchsorted(self._input_of_column, block)
            a, b = np.triu_indices(len(block), 1)
            observed = (self._scores[columns] @ self._scores[columns].T)[a, b]
            matrix = matrix_of(pairs, block)
            full_matrix = matrix_of(self._estimates(columns[a], columns[b], observed), block)
            # Zeros beside strong correlations can make the matrix singular, or nearly so. The weak
            # correlations were then real too, so all are kept, shrunk until they are consistent.
            smallest = np.linalg.eigvalsh(full_matrix)[0]
            if np.linalg.eigvalsh(matrix)[0] < max(smallest, 0) / 2 + MIN_EIGENVALUE:
                matrix = full_matrix / (1 + max(0, 1 - _MAX_CORRELATION - smallest))
            copula += zip(block[a].tolist(), block[b].tolist(), matrix[a, b].tolist(), strict=True)
        return tuple(sorted((i, j, r) for i, j, r in copula if r))
