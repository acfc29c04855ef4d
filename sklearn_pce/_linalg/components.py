"""Principal components of the columns of a table."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svd

from .._threads import threads_for
from .._types import Floats


@dataclass(frozen=True, eq=False)
class PrincipalComponents:
    """A row is the `mean`, plus its scores times the `vectors`, times the `units`."""

    mean: Floats
    units: Floats
    vectors: Floats  # orthonormal rows
    sizes: Floats  # the standard deviation of every component there is, whether kept or not

    @classmethod
    def of(
        cls, Y: Floats, weights: Floats, units: Floats, varies: Floats | bool = True
    ) -> "PrincipalComponents":
        """`weights` sum to one. Columns that are not marked in `varies` count as constant."""
        mean = column_means(Y, weights)
        centred = (Y - mean) * np.sqrt(weights)[:, None]
        centred *= varies / units
        with threads_for(0):
            columns, sizes, _ = svd(centred.T, full_matrices=False, overwrite_a=True)
        vectors = columns.T * varies
        # The largest entry of each is made positive, so that no sign depends on LAPACK.
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], 1)
        return cls(mean, units, vectors * np.sign(largest), sizes)

    @classmethod
    def identity(cls, mean: Floats, units: Floats) -> "PrincipalComponents":
        """Take each column as a component by itself."""
        return cls(mean, units, np.eye(len(units)), np.ones(len(units)))

    def leading(self, count: int) -> "PrincipalComponents":
        return replace(self, vectors=self.vectors[:count].copy())

    def within(self, lost_variance: float, most: int) -> "PrincipalComponents":
        """Keep at least one component, and drop those that together have at most this variance."""
        count = np.count_nonzero(np.cumsum(self.sizes[::-1] ** 2) > lost_variance)
        return self.leading(int(np.clip(count, 1, most)))

    @property
    def loadings(self) -> Floats:
        """The change in each column for one unit of each score, with a row for each column."""
        return np.ascontiguousarray((self.vectors * self.units).T)

    def scores(self, Y: Floats) -> Floats:
        with threads_for(0):
            return (Y - self.mean) @ (self.vectors / self.units).T

    def rows(self, scores: Floats) -> Floats:
        return scores @ self.loadings.T + self.mean


def column_means(Y: Floats, weights: Floats) -> Floats:
    """Subtracting the first row makes the mean of a constant column exact."""
    return Y[0] + weights @ (Y - Y[0])
