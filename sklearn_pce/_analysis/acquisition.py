"""Pick runs greedily by how much each lowers the posterior variance where it matters."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from .._types import Floats, Ints


class Lookahead:
    """One output's posterior on a pool of points, updated as runs are planned.

    The value of a run at x is the fall in the weighted variance at the targets t:
    the sum of weight(t) * cov(t, x)**2, over var(x) + noise.
    """

    def __init__(self, roots: Floats, cross: Floats, noise: float) -> None:
        """The products of the columns of `roots` are covariances within the pool.

        `cross` holds those of the weighted targets, in rows, with the pool.
        """
        self._roots = roots
        self._cross = cross
        self._noise = noise
        self._variances = np.einsum("ij,ij->j", roots, roots)
        self.size = roots.shape[1]
        self._updates: list[Floats] = []
        self._least = 1e-12 * self._variances + 1e-300

    def gains(self) -> Floats:
        squares = np.einsum("ij,ij->j", self._cross, self._cross)
        return squares / (np.maximum(self._variances, self._least) + self._noise)

    def add(self, pick: int) -> None:
        covariances = self._roots[:, pick] @ self._roots
        for update in self._updates:
            covariances -= update[pick] * update
        total = max(self._variances[pick], self._least[pick]) + self._noise
        column = self._cross[:, pick].copy()
        fortran = self._cross.T
        self._cross = blas.dger(-1 / total, covariances, column, a=fortran, overwrite_a=True).T
        self._variances -= np.square(covariances) / total
        self._updates.append(covariances / np.sqrt(total))


def pick_runs(lookaheads: Sequence[Lookahead], n_runs: int, n_planned: int) -> Ints:
    """Return positions in the pool, whose first `n_planned` points will be run anyway."""
    allowed = np.ones(lookaheads[0].size, dtype=bool)
    picks = []
    for number in range(n_planned + n_runs):
        if number < n_planned:
            pick = number
        else:
            gains = np.sum([lookahead.gains() for lookahead in lookaheads], axis=0)
            picks.append(pick := int(np.argmax(np.where(allowed, gains, -1))))
        allowed[pick] = False
        for lookahead in lookaheads:
            lookahead.add(pick)
    return np.array(picks)
