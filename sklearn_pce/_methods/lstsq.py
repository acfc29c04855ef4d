"""Least squares on the whole of each basis."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._indices.index_set import IndexSet
from .._linalg.gaussian import integrated_variance_of
from .._linalg.system import INDEPENDENT, Solution
from .._runs.output import Output
from .._search.base import Fit, GrowingSearch, Method
from .._search.limits import MOST_TERMS, search_limit
from .._types import Bools, Floats, Ints

# Two rows a term is the usual rule for stable least squares on random runs.
_TERMS_PER_ROW = 0.5


class LeastSquares(Method):
    """Keeps every term that the runs determine."""

    allows_fallback = False

    def adapt(self, search: GrowingSearch, output: Output) -> Fit:
        """Start small and stay small, as no term is ever left out."""
        degree = 1 if search.initial_degree == "auto" else search.initial_degree
        small_search = replace(search, initial_degree=degree)
        if search.max_terms == "auto":
            caps = output.runs.caps
            first_basis = small_search.initial_basis(output, caps, target=1, limit=MOST_TERMS)
            room = min(int(_TERMS_PER_ROW * output.n_rows), search_limit("auto", output))
            max_terms = max(room, len(first_basis), len(caps) + 1)
            small_search = replace(small_search, max_terms=max_terms)
        return small_search.select_basis(self, output)

    def solve(self, output: Output, terms: IndexSet) -> Solution:
        system = output.system(terms)
        # Where the runs cannot tell terms apart, the lowest degree wins, then the fewest inputs.
        order = np.lexsort([terms.n_active, terms.total_degrees])
        coef, determined = _simplest_fit(system.columns, system.y, order)
        by_fold = []
        kept = order[determined[order]]
        for train, test in zip(system.train, system.test, strict=True):
            fold_coef, _ = _simplest_fit(system.columns[:, train], system.y[train], kept)
            by_fold.append(system.y[test] - fold_coef @ system.columns[:, test])
        weighted_residuals = np.concatenate(by_fold)
        integrated_variance = integrated_variance_of(system, coef)
        error = weighted_residuals @ weighted_residuals / system.test_weight
        residuals = system.by_row(weighted_residuals)
        return Solution(
            coef,
            error,
            integrated_variance=integrated_variance,
            determined=determined,
            residuals=residuals,
        )


def _simplest_fit(columns: Floats, y: Floats, order: Ints) -> tuple[Floats, Bools]:
    """Fit the columns in `order` that add something to those before them, and mark these."""
    norms = np.linalg.norm(columns, axis=1)
    n_rows = len(y)
    kept = order[:n_rows]
    orthonormal, triangle = qr(columns[kept].T, mode="economic")
    if (np.abs(triangle.diagonal()) <= INDEPENDENT * norms[kept]).any():
        kept = _independent(columns, order, norms)
        orthonormal, triangle = qr(columns[kept].T, mode="economic")
    coef = np.zeros(len(columns))
    determined = np.zeros(len(columns), dtype=bool)
    coef[kept] = solve_triangular(triangle, y @ orthonormal)
    determined[kept] = True
    return coef, determined


def _independent(columns: Floats, order: Ints, norms: Floats) -> Ints:
    """Return the columns in `order` that are independent of those before, by Gram-Schmidt."""
    n_rows = columns.shape[1]
    directions = np.empty((min(len(order), n_rows), n_rows))
    kept: list[int] = []
    for column in order.tolist():
        remainder = columns[column]
        earlier = directions[: len(kept)]
        for _ in range(2):  # the second pass removes what round-off left of the earlier directions
            remainder = remainder - (earlier @ remainder) @ earlier
        norm = np.linalg.norm(remainder)
        if norm > INDEPENDENT * norms[column]:
            directions[len(kept)] = remainder / norm
            kept.append(column)
            if len(kept) == len(directions):
                break
    return np.array(kept)
