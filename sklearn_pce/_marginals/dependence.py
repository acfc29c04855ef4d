"""The dependence that runs show: to infer it, or to hold it against what was assumed.

There is one estimate, the weighted correlation of normal scores. Tied values share the mean score
of their cell, and what that takes off a correlation is known, so it is put back.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._types import Floats, Ints
from .copula import LEAST_EIGENVALUE, Pairs, blocks, matrix_of
from .marginal import Marginal
from .polynomials import Polynomials

WEAKEST = 0.2  # a weaker correlation moves an index by a few percent at most
_FALSE_ALARM_RATE = 1e-3  # for a whole table of independent columns
# enough to see the weakest; bounds the memory
_MOST_ROWS = 5000
_COLUMNS_AT_ONCE = 500
_STRONGEST = 0.9999  # keeps an inferred matrix positive definite


def _cells(x: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each row's standardised score, the scores between cells, and the jumps there."""
    cell = np.unique(x, return_inverse=True)[1]
    masses = np.bincount(cell, weights)
    cuts = ndtri(np.cumsum(masses)[:-1].clip(1e-300, 1 - 1e-16))
    means = -np.diff(np.r_[0, np.exp(-(cuts**2) / 2), 0]) / np.maximum(masses, 1e-12)
    means /= np.sqrt(masses @ means**2) or 1
    return means[cell], cuts, np.diff(means)


def _linked(correlations: Floats, links: Floats) -> Floats:
    """Evaluate each row of `links`, as a polynomial, at its own correlation."""
    return np.vecdot(np.vander(correlations, links.shape[1], increasing=True), links)


class Dependence:
    def __init__(
        self, X: Floats, distributions: Sequence[Marginal], weights: Floats, n_runs: float
    ) -> None:
        """The weighted rows are worth `n_runs` independent ones."""
        stride = -(-len(X) // _MOST_ROWS)
        X = X[::stride]
        weights = weights[::stride]
        n_runs = n_runs / stride
        self._weights = weights = weights / weights.sum()
        # Levels have no order, so each is a column of its own, if a few runs have it.
        self._columns = [
            (j, column)
            for j, (x, m) in enumerate(zip(X.T, distributions, strict=True))
            for column in (x == np.unique(x)[:, None] if m.levels else [x])
            if not m.levels or n_runs * (weights @ column) >= 5
        ]
        self._owners = np.array([j for j, _ in self._columns], dtype=int)
        self._is_ordered = np.array([not distribution.levels for distribution in distributions])
        scores = [_cells(column, weights)[0] for _, column in self._columns]
        self._scores = np.reshape(scores, (-1, len(X))) * np.sqrt(weights)
        n_tails = max(2, len(scores) * (len(scores) - 1))
        self._chance = -ndtri(_FALSE_ALARM_RATE / n_tails) / np.sqrt(max(n_runs - 3, 1e-9))
        self._series = cache(self._hermite_series)

    def _hermite_series(self, column: int) -> Floats:
        """Return a column's scores in Hermite polynomials; the last stands for the rest."""
        _, cuts, jumps = _cells(self._columns[column][1], self._weights)
        densities = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
        series = Polynomials("hermite").values(cuts, 61) @ (jumps * densities)
        series /= np.sqrt(np.arange(1, 63))
        return np.r_[0, series, np.sqrt(max(1 - series @ series, 0))]

    def _links(self, first: Ints, second: Ints) -> Floats:
        """Return the polynomials that take true correlations to those of the tied scores."""
        products = [self._series(a) * self._series(b) for a, b in zip(first, second, strict=True)]
        return np.reshape(products, (-1, 64))

    def _estimates(self, first: Ints, second: Ints, seen: Floats) -> Pairs:
        links = self._links(first, second)
        true = np.zeros(len(seen))
        for step in _STRONGEST / 2.0 ** np.arange(1, 30 * bool(len(seen))):
            true += step * np.sign(seen - _linked(true, links))
        pairs = self._owners[first].tolist(), self._owners[second].tolist(), true.tolist()
        return tuple(zip(*pairs, strict=True))

    def beyond_chance(
        self, assumed: Pairs = (), least: float = 0, most: int | None = None
    ) -> Pairs:
        """Return the pairs that are at least so far from the assumed, the furthest first."""
        ends = np.searchsorted(self._owners, np.reshape(assumed, (-1, 3))[:, :2].T)
        tied = _linked(np.array([r for _, _, r in assumed]), self._links(*ends))
        size = len(self._owners)
        found = [np.zeros((4, 0))]
        expected = sparse.csr_array((tied, tuple(ends)), shape=(size + 1, size))
        for start in range(0, size, _COLUMNS_AT_ONCE):
            block = slice(start, min(start + _COLUMNS_AT_ONCE, size))
            both = np.array([self._scores[block] @ self._scores.T, expected[block].toarray()])
            gaps = np.ptp(np.arctanh(both.clip(-_STRONGEST, _STRONGEST)), axis=0)
            is_clear = (gaps > self._chance) & (np.ptp(both, axis=0) > least)
            rows, others = np.nonzero(is_clear & (self._owners[block, None] < self._owners))
            seen = both[0, rows, others]
            found.append(np.array([gaps[rows, others], start + rows, others, seen]))
        table = np.hstack(found)
        _, first, second, seen = table[:, np.argsort(-table[0], kind="stable")[:most]]
        estimates = self._estimates(first.astype(int), second.astype(int), seen)
        return tuple({pair[:2]: pair for pair in reversed(estimates)}.values())[::-1]

    def inferred(self) -> Pairs:
        """Return a copula of the correlations that are not chance."""
        pairs = tuple(pair for pair in self.beyond_chance() if self._is_ordered[[*pair[:2]]].all())
        inferred: list[tuple[int, int, float]] = []
        for block in blocks(pairs):
            columns = np.searchsorted(self._owners, block)
            a, b = np.triu_indices(len(block), 1)
            seen = (self._scores[columns] @ self._scores[columns].T)[a, b]
            matrix = matrix_of(pairs, block)
            full = matrix_of(self._estimates(columns[a], columns[b], seen), block)
            # Zeros beside strong correlations can be impossible; then those were no chance either.
            least = np.linalg.eigvalsh(full)[0]
            if np.linalg.eigvalsh(matrix)[0] < max(least, 0) / 2 + LEAST_EIGENVALUE:
                matrix = full / (1 + max(0, 1 - _STRONGEST - least))
            inferred += zip(*(v.tolist() for v in (block[a], block[b], matrix[a, b])), strict=True)
        return tuple(sorted(pair for pair in inferred if pair[2]))
