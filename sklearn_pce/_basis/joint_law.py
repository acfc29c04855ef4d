"""The joint law of the inputs: the one place where points are drawn from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._marginals.copula import Pairs, blocks, matrix_of
from .._marginals.marginal import Marginal, quantiles
from .._types import Floats, Ints
from .basis import row_blocks
from .scores import FromScores, normal_points

_OPEN = 2.0**-53, 1 - 2.0**-53  # the ends of the unit interval may map to infinity


@dataclass(frozen=True, eq=False)
class JointLaw:
    """Draws the `inputs`, from one column of numbers each. The others rest at their medians."""

    marginals: Sequence[Marginal]
    pairs: Pairs
    inputs: Ints

    @classmethod
    def of_all(cls, marginals: Sequence[Marginal], pairs: Pairs = ()) -> "JointLaw":
        return cls(marginals, pairs, np.arange(len(marginals)))

    @cached_property
    def _factors(self) -> list[tuple[Ints, Floats]]:
        columns = (np.flatnonzero(np.isin(self.inputs, block)) for block in blocks(self.pairs))
        linked = (own for own in columns if len(own) > 1)
        return [(c, np.linalg.cholesky(matrix_of(self.pairs, self.inputs[c]))) for c in linked]

    @cached_property
    def _medians(self) -> Floats:
        medians = np.zeros(len(self.marginals))
        for j in np.setdiff1d(np.arange(len(medians)), self.inputs):
            medians[j] = quantiles(self.marginals[j], np.array(0.5))
        return medians

    @cached_property
    def from_scores(self) -> FromScores:
        return FromScores(self.marginals, self.inputs)

    def correlated(self, unit: Floats) -> Floats:
        """Give independent uniform columns the copula."""
        unit = unit.clip(*_OPEN)
        for columns, factor in self._factors:
            unit[:, columns] = ndtr(ndtri(unit[:, columns]) @ factor.T).clip(*_OPEN)
        return unit

    def rows_at(self, unit: Floats) -> Floats:
        """Map independent uniform columns to rows of X."""
        X = np.tile(self._medians, (len(unit), 1))
        for j, column in zip(self.inputs.tolist(), self.correlated(unit).T, strict=True):
            X[:, j] = quantiles(self.marginals[j], column)
        return X

    def random_rows(self, n_rows: int, width: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield blocks with room for `width` more numbers a row. More rows only add to fewer."""
        for block in row_blocks(n_rows, len(self.marginals) + width):
            yield self.rows_at(rng.random((len(range(n_rows)[block]), len(self.inputs))))

    def weighted_rows(
        self, n_rows: int, width: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield such blocks of Sobol' points, with weights that sum to one over all."""
        normals, weights = normal_points(n_rows, len(self.inputs), rng)
        for block in row_blocks(len(weights), len(self.marginals) + width):
            yield self.rows_at(ndtr(normals[block])), weights[block]

    def weighted_scores(self, n_points: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the same points for `from_scores`: normal scores, with a row for each input."""
        normals, weights = normal_points(n_points, len(self.inputs), rng)
        for columns, factor in self._factors:
            normals[:, columns] = normals[:, columns] @ factor.T
        return normals.T, weights
