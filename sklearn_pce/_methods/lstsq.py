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

_TERMS_PER_ROW = 0.5  # the usual rule for stable least squares on random runs


class LeastSquares(Method):
    may_give_way = False

    def adapt(self, search: GrowingSearch, output: Output) -> Fit:
        """Start small and stay small, as no term is ever left out."""
        degree = 1 if search.initial_degree == "auto" else search.initial_degree
        small = replace(search, initial_degree=degree)
        if search.max_terms == "auto":
            first = len(small.initial_basis(output, output.runs.caps, 1, MOST_TERMS))
            room = min(int(_TERMS_PER_ROW * output.n_rows), search_limit("auto", output))
            small = replace(small, max_terms=max(room, first, len(output.runs.caps) + 1))
        return small.select_basis(self, output)

    def solve(self, output: Output, terms: IndexSet) -> Solution:
        system = output.system(terms)
        order = np.lexsort([terms.n_active, terms.total_degrees])
        coef, determined = _simplest_fit(system.columns, system.y, order)
        by_fold = []
        kept = order[determined[order]]
        for train, test in zip(system.train, system.test, strict=True):
            own, _ = _simplest_fit(system.columns[:, train], system.y[train], kept)
            by_fold.append(system.y[test] - own @ system.columns[:, test])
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
    factor, triangle = qr(columns[order[:n_rows]].T, mode="economic")
    if (np.abs(triangle.diagonal()) <= INDEPENDENT * norms[order[:n_rows]]).any():
        order = _independent(columns, order, norms)
        factor, triangle = qr(columns[order].T, mode="economic")
    coef = np.zeros(len(columns))
    determined = np.zeros(len(columns), dtype=bool)
    coef[order[:n_rows]] = solve_triangular(triangle, y @ factor)
    determined[order[:n_rows]] = True
    return coef, determined


def _independent(columns: Floats, order: Ints, norms: Floats) -> Ints:
    directions = np.empty((min(len(order), columns.shape[1]), columns.shape[1]))
    kept: list[int] = []
    for column in order.tolist():
        rest = columns[column]
        known = directions[: len(kept)]
        for _ in range(2):
            rest = rest - (known @ rest) @ known
        if (norm := np.linalg.norm(rest)) > INDEPENDENT * norms[column]:
            directions[len(kept)] = rest / norm
            kept.append(column)
            if len(kept) == len(directions):
                break
    return np.array(kept)
