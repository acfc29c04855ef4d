"""Hold some inputs at values, while the others follow their law given those."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..._basis.basis import Basis, row_blocks
from ..._basis.joint_law import normal_points
from ..._basis.standardiser import Standardiser
from ..._basis.tables import Tables
from ..._indices.substitution import renumbered, substituted
from ..._marginals.conditional import conditional_scores
from ..._marginals.copula import linked
from ..._marginals.marginal import blaming, parts, quantiles
from ..._marginals.moved import with_scores
from ..._types import Floats, Ints
from ..data import Contents
from ..exact import Exact
from .laws import with_marginals

_N_POINTS = 2**12  # always the same ones, so that an optimiser sees a smooth function
_ROUND_OFF = 1e-12


def warn_of_far_values(contents: Contents, held: list[int], values: Floats) -> None:
    if contents.reach and contents.extent:
        X = np.tile(np.mean(contents.extent.inputs, axis=1), (len(values), 1))
        X[:, held] = values
        contents.reach.warn_of_far_rows(X, contents.names)


def _scores(contents: Contents, held: Mapping[int, float], others: Ints) -> tuple[Floats, Floats]:
    return conditional_scores(contents.marginals, contents.names, contents.copula, held, others)


def given(contents: Contents, held: Mapping[int, float]) -> Contents:
    others = np.setdiff1d(np.arange(len(contents.names)), list(held))
    terms, coef, degrees = contents.terms, contents.polynomials, contents.terms.max_degrees()
    for j, value in held.items():
        with blaming(contents.names[j]):
            z = parts(contents.marginals[j]).variable(np.array([value]))
        if degrees[j]:
            values = Tables(contents.marginals[j : j + 1], degrees[[j]]).values(z[None])
            terms, coef = substituted(terms, coef, j, values)
    mean, covariance = _scores(contents, held, others)
    deviations, kept, extent = np.sqrt(covariance.diagonal()), others.tolist(), contents.extent
    matrix = np.triu(covariance / np.outer(deviations, deviations), 1)
    pairs = np.argwhere(np.abs(matrix) > _ROUND_OFF).tolist()
    rest = replace(
        contents,
        marginals=tuple(contents.marginals[j] for j in kept),
        names=tuple(contents.names[j] for j in kept),
        terms=renumbered(terms, others),
        coefficients=coef.reshape(*contents.coefficients.shape[:-1], -1),
        copula=tuple((i, j, float(matrix[i, j])) for i, j in pairs),
        extent=extent and replace(extent, inputs=tuple(extent.inputs[j] for j in kept)),
    )
    moved = np.flatnonzero(np.abs(mean) + np.abs(deviations - 1) > _ROUND_OFF).tolist()
    laws = {j: with_scores(rest.marginals[j], float(mean[j]), float(deviations[j])) for j in moved}
    return with_marginals(rest, laws)


class Conditional:
    """The mean and the standard deviation over the other inputs, against the `held` ones."""

    def __init__(self, contents: Contents, held: Ints) -> None:
        """`contents` has bounds only if they are reached."""
        self._contents, self._held = contents, held
        self._others = np.setdiff1d(np.arange(len(contents.names)), held)
        self._n_tied = len(np.setdiff1d(linked(contents.copula, contents.inputs_in_use), held))

    def __call__(self, values: Floats) -> Floats:
        """`values` has a column for each held input. Return shape (2, len(values), n_outputs)."""
        contents = self._contents
        if contents.has_bounds or self._n_tied:
            each = self._sampled if contents.has_bounds or self._n_tied > 1 else self._one_by_one
            points = (dict(zip(self._held.tolist(), row, strict=True)) for row in values.tolist())
            return np.stack(list(map(each, points)), axis=1)
        width = len(contents.polynomials) * (len(contents.terms) + contents.n_outputs)
        return np.hstack([self._exact(values[b]) for b in row_blocks(len(values), width, 2**22)])

    @cached_property
    def _factors(self) -> tuple[Standardiser, Basis, sparse.csr_array]:
        """Write each polynomial as a sum of terms in the others, times functions of the held."""
        contents, terms = self._contents, self._contents.terms
        is_held = np.isin(terms.inputs, self._held)
        own, rest = terms.keeping(is_held), terms.keeping(~is_held)
        stems, free = own.union(), rest.union()
        rows = np.arange(len(contents.polynomials))[:, None] * len(free) + free.find(rest.keys)
        entries = (
            contents.polynomials.ravel(),
            (rows.ravel(), np.tile(stems.find(own.keys), len(rows))),
        )
        matrix = sparse.csr_array(entries, (len(rows) * len(free), len(stems)))
        marginals = [contents.marginals[j] for j in self._held]
        names = [contents.names[j] for j in self._held]
        basis = Basis(marginals, renumbered(stems, self._held))
        return Standardiser(marginals, names, basis.inputs), basis, matrix

    def _exact(self, values: Floats) -> Floats:
        contents, (standardise, basis, matrix) = self._contents, self._factors
        coef = (matrix @ basis.values(standardise(values))).T
        coef = coef.reshape(len(values), len(contents.polynomials), -1)
        means, coef[..., 0] = contents.mixed(coef[..., 0].copy()), 0
        if contents.mixture:  # a triangle has the same sums of squares, and is small
            coef = contents.mixture.matrix @ np.matrix_transpose(np.linalg.qr(coef.mT, mode="r"))
        return np.array([means, np.linalg.norm(coef, axis=2)])

    def _one_by_one(self, held: dict[int, float]) -> Floats:
        mean, variance = Exact(given(self._contents, held)).moments()
        return np.array([mean.value, np.sqrt(variance.value)])

    @cached_property
    def _normals(self) -> tuple[Floats, Floats]:
        return normal_points(_N_POINTS, max(1, len(self._others)), np.random.default_rng(0))

    def _sampled(self, held: dict[int, float]) -> Floats:
        contents, others, (normals, weights) = self._contents, self._others, self._normals
        mean, covariance = _scores(contents, held, others)
        scores = mean + normals[:, : len(others)] @ np.linalg.cholesky(covariance).T
        X = np.empty((len(weights), len(contents.names)))
        X[:, self._held] = list(held.values())
        for j, unit in zip(others.tolist(), ndtr(scores.clip(-8, 8)).T, strict=True):
            X[:, j] = quantiles(contents.marginals[j], unit)
        values, sums = contents.series(X), np.zeros((2, contents.n_outputs))
        centre = contents.finished(values[:1])
        for block in row_blocks(len(values), contents.n_outputs):
            offsets = contents.finished(values[block]) - centre
            sums += weights[block] @ offsets, weights[block] @ np.square(offsets)
        return np.array([centre[0] + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0))])
