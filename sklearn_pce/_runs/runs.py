"""The distinct runs in standardised variables: what all outputs share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from .._basis.basis import LARGE_BLOCK, Basis, row_blocks
from .._basis.joint_distribution import JointDistribution
from .._basis.tables import Tables
from .._indices.contrasts import check_unfolded_size, unfolded, with_first_contrasts
from .._indices.index_set import IndexSet
from .._indices.truncation import Truncation
from .._marginals.copula import Pairs
from .._marginals.marginal import Marginal, count_contrasts, parts
from .._types import Floats, Ints
from .cross_validation import CrossValidation
from .design import Aliasing
from .folds import Folds

# A degree is lost in round-off once less than this share of it is new; so many rows tell.
_LEAST_PIVOT = 1e-4
_TELLING_ROWS = 5000
# In a sample, no polynomial's mean is off by so many standard errors, and the weights leave this
# share of the runs' worth.
_SAMPLE_SCORE = 4.0
_EVEN = 0.8
_N_PROBES = 512  # points of a joint distribution: more than there are runs as a rule, yet cheap


@dataclass(frozen=True, eq=False, kw_only=True)
class Runs:
    marginals: Sequence[Marginal]
    caps: Ints  # the highest degree that the data determine, per input
    caps_with_prior: Ints
    z: Floats  # (n_inputs, n_samples)
    weights: Floats
    folds: Folds
    n_levels: Ints  # the number of distinct values of each input
    aliasing: Aliasing
    copula: Pairs = ()  # of the distribution that moments refer to
    unexplained: Pairs = ()  # correlations of the rows that differ from it, the clearest first
    # The same runs with x itself as each variable, if that differs, and the slope of z along those.
    plain: "Runs | None" = None
    dz_dplain: Floats = field(default_factory=lambda: np.ones((0, 0)))

    # These two caches are no fields, so runs that are changed in any way start without them.
    @cached_property
    def _bases(self) -> dict[tuple[Any, ...], IndexSet]:
        """Every output starts from the same bases."""
        return {}

    @cached_property
    def _first_matrix(self) -> dict[IndexSet, Floats]:
        """The values of the first basis, which are kept for the next output."""
        return {}

    @cached_property
    def cross_validation(self) -> CrossValidation:
        return CrossValidation(self.folds, self.weights)

    @cached_property
    def n_contrasts(self) -> Ints:
        return count_contrasts(self.marginals)

    @cached_property
    def is_observational(self) -> bool:
        """Whether only the runs say where rows lie: distributions are inferred, or miss a dependence."""
        is_guessed = any(parts(marginal).from_data for marginal in self.marginals)
        return is_guessed or bool(self.unexplained and not self.copula)

    def are_a_sample(self, inputs: Ints) -> bool:
        """Tell whether these inputs have the means and spreads that a sample of their distribution would."""
        degrees = np.zeros_like(self.caps)
        n_runs = len(self.weights)
        degrees[inputs] = np.minimum(self.caps[inputs], 2)
        tables = Tables(self.marginals, degrees)
        scores = tables.values(self.z[tables.inputs])[1:].sum(axis=1) / n_runs**0.5
        is_even = self.weights.sum() ** 2 > _EVEN * n_runs * (self.weights @ self.weights)
        return bool(is_even and not self.unexplained and (np.abs(scores) < _SAMPLE_SCORE).all())

    @property
    def is_dependent(self) -> bool:
        return bool(self.copula or self.unexplained)

    def degree_of(self, terms: IndexSet) -> int:
        return int(with_first_contrasts(terms, self.n_contrasts).total_degrees.max())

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
        if not self._first_matrix and matrix.size <= LARGE_BLOCK:
            self._first_matrix[terms] = matrix
        return matrix

    def evaluate(self, terms: IndexSet, coef: Floats, z: Floats) -> Floats:
        """Return a sum of terms at any standardised points."""
        used = np.union1d(np.flatnonzero(coef), 0)
        basis = Basis(self.marginals, terms[used])
        blocks = row_blocks(z.shape[1], len(used))
        return np.concatenate([coef[used] @ basis.values(z[basis.inputs, b]) for b in blocks])

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        distribution = JointDistribution.of_all(self.marginals, self.copula)
        scores, weights = distribution.weighted_scores(_N_PROBES, np.random.default_rng(0))
        return distribution.from_scores(scores), np.sqrt(weights)

    def at_probes(self, terms: IndexSet) -> Floats:
        """Return the terms at points of the joint distribution, times the roots of their weights."""
        basis = Basis(self.marginals, terms)
        z, roots = self._probes
        return basis.values(z[basis.inputs]) * roots

    def slopes(self, terms: IndexSet, coef: Floats) -> Floats:
        """Return the derivatives of a sum of terms at the samples, shaped like z."""
        basis = Basis(self.marginals, terms)
        slopes = np.zeros_like(self.z)
        for position, rows, derivatives in basis.derivatives(self.z[basis.inputs]):
            slopes[position] = coef[rows] @ derivatives
        return slopes

    def at(self, z: Floats, weights: Floats, folds: Folds) -> "Runs":
        """Return other runs of the same inputs."""
        return replace(self, z=z, weights=weights, folds=folds, plain=None)

    def within(self, samples: Ints, folds: Folds) -> "Runs":
        part = self.at(self.z[:, samples], self.weights[samples], folds)
        if self.plain is None:
            return part
        plain = self.plain.within(samples, folds)
        return replace(part, plain=plain, dz_dplain=self.dz_dplain[:, samples])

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
