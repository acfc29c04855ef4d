"""The joint distribution of the inputs: the one place where points are drawn from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .._marginals.copula import Pairs, blocks, matrix_of
from .._marginals.marginal import Marginal, parts, quantiles
from .._marginals.quadrature import measure_of
from .._types import Floats, Ints
from .basis import row_blocks

# The normal scores at which z is tabulated. Linear interpolation between them keeps six digits.
_SCORE_GRID = np.linspace(-8, 8, 4097)
# Probabilities are clipped to this interval, since 0 and 1 may map to infinity.
_OPEN_INTERVAL = 2.0**-53, 1 - 2.0**-53
# Sobol' points are multiples of 2**-30. Half a step keeps them off zero, whose score is infinite.
HALF_STEP = 2.0**-31


def sobol_points(n_points: int, n_dimensions: int, seed: int | np.random.Generator) -> Floats:
    """Return scrambled Sobol' points in the unit cube (Sobol', 1967).

    Their number is rounded up to a power of two, which keeps them balanced.
    """
    log2_points = int(np.ceil(np.log2(n_points)))
    return qmc.Sobol(n_dimensions, seed=seed).random_base2(log2_points)


def normal_points(
    n_points: int, n_dimensions: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return at least `n_points` Sobol' points and their weights, for a standard normal.

    The points are spread wider than that, as polynomials have much of their variance in the tails.
    The width falls with the dimension, so that the weights stay within a few times each other.
    """
    unit = sobol_points(n_points, n_dimensions, rng)
    normals = ndtri(unit + HALF_STEP)
    width = 1 + 0.7 / n_dimensions**0.7
    weights = np.exp((1 - width**2) / 2 * (np.vecdot(normals, normals) - n_dimensions))
    return width * normals, weights / weights.sum()


class FromScores:
    """Maps the normal scores of some inputs to their z, far faster than SciPy's quantiles do."""

    def __init__(self, marginals: Sequence[Marginal], inputs: Ints, to_x: bool = False) -> None:
        """With `to_x`, it maps them to the inputs themselves."""
        # For a discrete input, the scores at which its values change.
        self.edges: dict[int, Floats] = {}
        self._tables: dict[int, Floats] = {}
        self._lines: dict[int, Floats] = {}  # a normal input at the scores zero and one
        for row, position in enumerate(inputs.tolist()):
            marginal = marginals[position]
            distribution = parts(marginal).distribution
            variable = np.asarray if to_x else parts(marginal).variable
            if distribution.discrete:
                atoms = measure_of(distribution)
                below = np.cumsum(atoms.masses / atoms.masses.sum())[:-1].clip(0, 1)
                self.edges[row] = np.r_[-np.inf, ndtri(below), np.inf]
                self._tables[row] = variable(atoms.nodes)
            elif to_x and marginal.name == "norm":
                self._lines[row] = quantiles(marginal, ndtr(np.array([0.0, 1.0])))
            elif to_x or marginal.family != "hermite":  # for Hermite, z is the score itself
                self._tables[row] = variable(quantiles(marginal, ndtr(_SCORE_GRID)))

    def __call__(self, scores: Floats) -> Floats:
        """Return z for `scores`, which has one row for each input."""
        z = scores.copy(order="C")
        for row, (at_zero, at_one) in self._lines.items():
            z[row] = at_zero + (at_one - at_zero) * z[row]
        for row, table in self._tables.items():
            if row in self.edges:
                z[row] = table[np.searchsorted(self.edges[row], z[row]) - 1]
            else:
                spacing = _SCORE_GRID[1] - _SCORE_GRID[0]
                place = ((z[row] - _SCORE_GRID[0]) / spacing).clip(0, len(_SCORE_GRID) - 1.001)
                below = place.astype(np.intp)
                z[row] = table[below] + (place - below) * (table[below + 1] - table[below])
        return z


@dataclass(frozen=True, eq=False)
class JointDistribution:
    """Draws the `inputs`, each from one column of numbers. The others stay at their medians."""

    marginals: Sequence[Marginal]
    pairs: Pairs
    inputs: Ints

    @classmethod
    def of_all(cls, marginals: Sequence[Marginal], pairs: Pairs = ()) -> "JointDistribution":
        return cls(marginals, pairs, np.arange(len(marginals)))

    @cached_property
    def _factors(self) -> list[tuple[Ints, Floats]]:
        """The columns of each group of correlated inputs, with its Cholesky factor."""
        factors = []
        for block in blocks(self.pairs):
            columns = np.flatnonzero(np.isin(self.inputs, block))
            if len(columns) > 1:
                correlation = matrix_of(self.pairs, self.inputs[columns])
                factors.append((columns, np.linalg.cholesky(correlation)))
        return factors

    @cached_property
    def _medians(self) -> Floats:
        medians = np.zeros(len(self.marginals))
        for j in np.setdiff1d(np.arange(len(medians)), self.inputs):
            medians[j] = quantiles(self.marginals[j], np.array(0.5))
        return medians

    @cached_property
    def from_scores(self) -> FromScores:
        return FromScores(self.marginals, self.inputs)

    @cached_property
    def _x_from_scores(self) -> FromScores:
        return FromScores(self.marginals, self.inputs, to_x=True)

    def correlated_scores(self, normals: Floats) -> Floats:
        """Turn independent standard normal columns into the normal scores of the inputs."""
        scores = normals.copy(order="F")
        for columns, factor in self._factors:
            scores[:, columns] = normals[:, columns] @ factor.T
        return scores

    def rows_at_normals(self, normals: Floats) -> Floats:
        """Map independent standard normal columns, one for every input, to rows of X."""
        return self._x_from_scores(self.correlated_scores(normals).T).T

    def correlated(self, unit: Floats) -> Floats:
        """Turn independent uniform columns into ones that follow the copula."""
        unit = unit.clip(*_OPEN_INTERVAL)
        for columns, factor in self._factors:
            unit[:, columns] = ndtr(ndtri(unit[:, columns]) @ factor.T).clip(*_OPEN_INTERVAL)
        return unit

    def rows_at(self, unit: Floats) -> Floats:
        """Map independent uniform columns to rows of X."""
        X = np.tile(self._medians, (len(unit), 1))
        for j, column in zip(self.inputs.tolist(), self.correlated(unit).T, strict=True):
            X[:, j] = quantiles(self.marginals[j], column)
        return X

    def random_rows(self, n_rows: int, width: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield random rows of X, in blocks that leave room for `width` more numbers a row.

        With the same seed, a larger sample starts with the rows of a smaller one.
        """
        for block in row_blocks(n_rows, len(self.marginals) + width):
            size = min(block.stop, n_rows) - block.start
            yield self.rows_at(rng.random((size, len(self.inputs))))

    def sobol_rows(self, n_rows: int, width: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield blocks like `random_rows`, but from the start of a scrambled Sobol' sequence."""
        engine = qmc.Sobol(max(1, min(len(self.inputs), qmc.Sobol.MAXDIM)), seed=rng)
        # SciPy wants a power of two in the first block.
        most = max(1, 2**20 // (len(self.marginals) + width))
        size = 2 ** int(np.log2(min(most, n_rows)))
        for start in range(0, n_rows, size):
            unit = engine.random(min(size, n_rows - start))[:, : len(self.inputs)] + HALF_STEP
            beyond_sobol = rng.random((len(unit), len(self.inputs) - unit.shape[1]))
            yield self.rows_at(np.hstack([unit, beyond_sobol]))

    def weighted_rows(
        self, n_rows: int, width: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield blocks like `random_rows`, but of Sobol' points. All their weights sum to one."""
        normals, weights = normal_points(n_rows, len(self.inputs), rng)
        for block in row_blocks(len(weights), len(self.marginals) + width):
            yield self.rows_at(ndtr(normals[block])), weights[block]

    def weighted_scores(self, n_points: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the points of `weighted_rows` as normal scores, with a row for each input."""
        normals, weights = normal_points(n_points, len(self.inputs), rng)
        return self.correlated_scores(normals).T, weights
