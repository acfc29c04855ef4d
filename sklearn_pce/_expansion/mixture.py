"""Outputs as sums of a few polynomials, which keeps a field of any size small."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._basis.basis import row_blocks
from .._types import Floats, Ints
from .bounds import Bounds


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each output is its offset, plus its loadings times the polynomials."""

    loadings: Floats  # (n_outputs, n_polynomials); one axis only for a single, plain output
    offsets: Floats
    lost: Floats  # the root mean square of what no polynomial describes, for each output
    bounds: Bounds | None = None  # of the polynomials, where bounded outputs were added up

    @property
    def matrix(self) -> Floats:
        return np.atleast_2d(self.loadings)

    def __getitem__(self, some: slice | Ints) -> "Mixture":
        return Mixture(self.matrix[some], self.offsets[some], self.lost[some], self.bounds)

    def __call__(self, values: Floats) -> Floats:
        outputs = (self.bounds.clip(values) if self.bounds else values) @ self.matrix.T
        outputs += self.offsets
        return outputs

    def slopes(self, values: Floats, slopes: Floats) -> Floats:
        """`slopes` has shape (n_rows, n_polynomials, n_inputs)."""
        return self.matrix @ (
            slopes * self.bounds.are_free(values)[..., None] if self.bounds else slopes
        )

    def without_bounds(self) -> "Mixture":
        return replace(self, bounds=None)


def coefficient_blocks(coefficients: Floats, mixture: Mixture | None) -> Iterator[Floats]:
    """Yield the coefficients of all outputs, some rows at a time."""
    if mixture is None:
        yield np.atleast_2d(coefficients)
        return
    for some in row_blocks(len(mixture.offsets), coefficients.shape[1], 2**18):
        block = mixture.matrix[some] @ coefficients
        block[:, 0] += mixture.offsets[some]
        yield block
