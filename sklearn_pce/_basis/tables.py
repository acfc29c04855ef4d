"""Tables of one-dimensional polynomials, for the inputs and degrees in use."""

from collections.abc import Sequence

import numpy as np

from .._indices.index_set import IndexSet
from .._marginals.marginal import Marginal, parts
from .._marginals.polynomials import FREE_DEGREE
from .._types import Floats, Ints


class Tables:
    """One row of ones, then the rows of degree 1, of degree 2, and so on.

    Inputs are ranked by their highest degree, so each degree is one vectorised recurrence step
    on a leading slice of them. The rows are monic, which saves a pass; `norms` makes them
    orthonormal.
    """

    def __init__(self, marginals: Sequence[Marginal], max_degrees: Ints) -> None:
        order = np.argsort(-max_degrees, kind="stable")
        self.inputs = order[: np.count_nonzero(max_degrees)]
        self.rank = np.argsort(order)
        highest = int(max_degrees.max())
        is_used = max_degrees[self.inputs] > np.arange(highest)[:, None]  # by degree and rank
        counts = is_used.sum(axis=1).tolist()
        self._offsets = np.cumsum([0, 1, *counts])
        self.size = int(self._offsets[-1])
        families = [parts(marginals[position]).polynomials for position in self.inputs.tolist()]
        a, b = np.zeros((2, highest, len(self.inputs)))
        for rank, degree in enumerate(max_degrees[self.inputs].tolist()):
            a[:degree, rank], b[:degree, rank] = families[rank].recurrence(degree)
        self.norms = np.concatenate([[1.0], b.cumprod(axis=0)[is_used]])

        starts = self._offsets.tolist()
        is_shifted = np.count_nonzero(a, axis=1)
        b_squared = b * b
        # Step k makes the rows of degree k + 1 from those of degrees k and k - 1.
        self._steps = []
        for k in range(1, highest):
            n_inputs = counts[k]
            n_previous = n_inputs if k > 1 else 1  # all inputs share the row of degree 0
            new = slice(starts[k + 1], starts[k + 2])
            current = slice(starts[k], starts[k] + n_inputs)
            previous = slice(starts[k - 1], starts[k - 1] + n_previous)
            shift = a[k, :n_inputs, None] if is_shifted[k] else None
            self._steps.append((new, current, previous, shift, b_squared[k - 1, :n_inputs, None]))
        self._first = slice(1, 1 + len(self.inputs))  # the rows of degree 1
        self._first_shift = a[0, :, None] if highest else 0.0

        self._free = starts[min(FREE_DEGREE, highest) + 1]  # the rows before this have no ceiling
        self._ceilings = None
        if highest > FREE_DEGREE and any(family.ceilings for family in families):
            ceilings = np.full((highest - FREE_DEGREE, len(self.inputs)), np.inf)
            for rank, family in enumerate(families):
                ceilings[: len(family.ceilings), rank] = family.ceilings[: len(ceilings)]
            monic_ceilings = ceilings[is_used[FREE_DEGREE:]] * self.norms[self._free :]
            self._ceilings = monic_ceilings[:, None]

    def positions(self, terms: IndexSet) -> Ints:
        """Return the table row of each factor of `terms`, and 0 where a term has no more."""
        return (self._offsets[terms.degrees] + self.rank[terms.inputs]) * (terms.factors > 0)

    def labels(self) -> tuple[Ints, Ints]:
        """Return the input and the degree of every row after the first."""
        rows = np.arange(1, self.size)
        degrees = np.searchsorted(self._offsets, rows, side="right") - 1
        return self.inputs[rows - self._offsets[degrees]], degrees

    def monic(self, z: Floats, out: Floats | None = None) -> Floats:
        """Return the monic polynomials at `z`, whose rows follow `inputs`."""
        table = np.empty((self.size, z.shape[1])) if out is None else out
        if self._ceilings is None:
            return self._recur(z, table)
        with np.errstate(over="ignore", invalid="ignore"):  # what overflows is levelled off
            self._level_off(self._recur(z, table))
        return table

    def values(self, z: Floats) -> Floats:
        """Return the orthonormal polynomials at `z`."""
        return self.monic(z) / self.norms[:, None]

    def derivatives(self, z: Floats) -> Floats:
        """Differentiate the orthonormal rows with respect to z."""
        slopes = np.zeros((self.size, z.shape[1]))
        slopes[self._first] = 1
        with np.errstate(over="ignore", invalid="ignore"):
            table = self._recur(z, np.empty_like(slopes))
            for new, current, previous, shift, b_squared in self._steps:
                shifted = z[: len(b_squared)]
                if shift is not None:
                    shifted = shifted - shift
                slopes[new] = (
                    table[current] + shifted * slopes[current] - b_squared * slopes[previous]
                )
            self._level_off(table, slopes)
        return slopes / self.norms[:, None]

    def _recur(self, z: Floats, table: Floats) -> Floats:
        table[0] = 1
        np.subtract(z, self._first_shift, out=table[self._first])
        for new, current, previous, shift, b_squared in self._steps:
            rows = table[new]
            leading = z[: len(b_squared)]
            np.multiply(leading if shift is None else leading - shift, table[current], out=rows)
            if previous.start:
                rows -= b_squared * table[previous]
            else:  # the previous row is all ones
                rows -= b_squared
        return table

    def _level_off(self, table: Floats, slopes: Floats | None = None) -> None:
        """Bend values above their ceiling smoothly towards one and a half times that."""
        if self._ceilings is None:
            return
        capped = table[self._free : self.size]
        is_below = np.abs(capped) <= self._ceilings
        if is_below.all():
            return
        rows, points = np.nonzero(~is_below & np.isfinite(self._ceilings))
        values = np.nan_to_num(capped[rows, points], nan=np.inf)
        ceilings = self._ceilings[rows, 0]
        rise = np.tanh(2 * (np.abs(values) / ceilings - 1))
        capped[rows, points] = np.sign(values) * ceilings * (1 + rise / 2)
        if slopes is not None:
            capped_slopes = slopes[self._free :]
            capped_slopes[rows, points] = np.nan_to_num(capped_slopes[rows, points]) * (1 - rise**2)
