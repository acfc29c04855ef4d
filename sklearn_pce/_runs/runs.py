"""The distinct runs in standardised variables: what all outputs share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from .._basis.basis import Basis, row_blocks
from .._basis.scores import FromScores, normal_points
from .._basis.tables import Tables
from .._indices.contrasts import check_unfolded_size, unfolded
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .._marginals.copula import Pairs, matrix_of
from .._marginals.marginal import Marginal, count_contrasts
from .._types import Floats, Ints
from .design import Aliasing
from .folds import Folds

_SHARED_ENTRIES = 2**23  # the largest matrix that is kept for the next output: 64 MB
# A degree is lost in round-off once less than this share of it is new; so many rows tell.
_LEAST_PIVOT, _TELLING_ROWS = 1e-4, 5000
_N_PROBES = 512  # points of a joint law: more than there are runs as a rule, yet cheap


@dataclass(frozen=True, eq=False)
class Runs:
    marginals: Sequence[Marginal]
    caps: Ints  # the highest degree that the data determine, per input
    caps_with_prior: Ints
    z: Floats  # (n_inputs, n_samples)
    weights: Floats
    folds: Folds
    n_levels: Ints  # the number of distinct values of each input
    aliasing: Aliasing
    # By factor: mean squares where predictions are wanted, or None if all are one.
    mean_squares: Floats | None = None
    copula: Pairs = ()  # of the law that moments refer to
    copula_of_use: Pairs = ()  # of the rows at which predictions will be wanted
    # Every output starts from the same bases, so they and the first one's matrix are kept.
    _bases: dict[tuple[bytes, int, float, int | None, float], IndexSet] = field(
        default_factory=dict
    )
    _first_matrix: dict[IndexSet, Floats] = field(default_factory=dict)

    @cached_property
    def n_contrasts(self) -> Ints:
        return count_contrasts(self.marginals)

    def admit(self, terms: IndexSet, room: float = np.inf) -> IndexSet:
        """Turn the terms of a search into those to fit: with every contrast, and no alias."""
        return unfolded(self.aliasing.without_aliases(terms), self.n_contrasts, room)

    def basis(self, truncation: Truncation, max_terms: int, room: float = np.inf) -> IndexSet:
        """Build the terms to fit. Contrasts are cut to `room`, or else refused past `max_terms`."""
        t = truncation
        key = t.caps.tobytes(), t.degree, t.q_norm, t.max_interaction, room
        if key not in self._bases or len(self._bases[key]) > max_terms:
            terms = truncation.build(max_terms)
            if room == np.inf:
                check_unfolded_size(terms, self.n_contrasts, max_terms)
            self._bases[key] = self.admit(terms, room)
        return self._bases[key]

    def values(self, terms: IndexSet) -> Floats:
        """Return the weighted terms at the samples, of shape (n_terms, n_samples)."""
        if terms in self._first_matrix:
            return self._first_matrix[terms]
        basis = Basis(self.marginals, terms)
        matrix = basis.values(self.z[basis.inputs])
        if (self.weights != 1).any():
            matrix *= np.sqrt(self.weights)
        if not self._first_matrix and matrix.size <= _SHARED_ENTRIES:
            self._first_matrix[terms] = matrix
        return matrix

    def evaluate(self, terms: IndexSet, coef: Floats, z: Floats) -> Floats:
        """Return a sum of terms at any standardised points."""
        used = np.union1d(np.flatnonzero(coef), 0)
        basis = Basis(self.marginals, terms[used])
        blocks = row_blocks(z.shape[1], len(used))
        return np.concatenate([coef[used] @ basis.values(z[basis.inputs, b]) for b in blocks])

    def mean_squares_of(self, terms: IndexSet, least_degree: int = 1) -> Floats:
        """Return each term's mean square where it is used, from its factors of that degree on."""
        if self.mean_squares is None:
            return np.ones(len(terms))
        return self.mean_squares[terms.factors].prod(axis=1, where=terms.degrees >= least_degree)

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        inputs = np.arange(len(self.caps))
        normals, weights = normal_points(_N_PROBES, len(inputs), np.random.default_rng(0))
        scores = np.linalg.cholesky(matrix_of(self.copula_of_use, inputs)) @ normals.T
        return FromScores(self.marginals, inputs)(scores), np.sqrt(weights)

    def at_probes(self, terms: IndexSet) -> Floats:
        """Return the terms at points of the joint law, times the roots of their weights."""
        basis, (z, roots) = Basis(self.marginals, terms), self._probes
        return basis.values(z[basis.inputs]) * roots

    def slopes(self, terms: IndexSet, coef: Floats) -> Floats:
        """Return the derivatives of a sum of terms at the samples, shaped like z."""
        basis, slopes = Basis(self.marginals, terms), np.zeros_like(self.z)
        for position, rows, derivatives in basis.derivatives(self.z[basis.inputs]):
            slopes[position] = coef[rows] @ derivatives
        return slopes

    def within(self, samples: Ints, folds: Folds) -> "Runs":
        z, weights = self.z[:, samples], self.weights[samples]
        return replace(self, z=z, weights=weights, folds=folds, _first_matrix={})

    @cached_property
    def distinguishable_degrees(self) -> Ints:
        """Per input, the last degree that adds something new on the rows to the lower ones."""
        degrees = self.caps.copy()
        for position in np.flatnonzero(degrees).tolist():
            z = self.z[position, None, :_TELLING_ROWS]
            values = Tables([self.marginals[position]], degrees[[position]]).values(z)
            pivots = np.abs(qr(values.T, mode="raw")[1].diagonal()) / np.sqrt(z.size)
            degrees[position] = max(1, int(np.argmax(np.r_[pivots, 0] < _LEAST_PIVOT)) - 1)
        return degrees
