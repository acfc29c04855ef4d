"""Greedy selection, stopped where the cross-validated error is least."""

import numpy as np
from scipy.linalg import lapack

from .._threads import no_threads_in
from .._types import Floats
from .gram_path import gram_path
from .integrated_variance import loss
from .lockstep import BRIEF, ENDLESS, THOROUGH, Path, lockstep_path
from .system import TIE, Solution, System

_WIDEST = 3  # columns for each row
TALL_ROWS = 800  # from here a Gram matrix costs less than passes over the rows


def _integrated_variances(system: System, path: Path) -> Floats:
    """Judge each fit on the path by its least-squares covariance."""
    if not ((variance_integral := system.variance_integral) and variance_integral.is_known):
        return np.zeros(len(path.sizes))
    last = path.sizes - 1
    noise = np.square(path.tolerances) / np.maximum(len(system.y) - path.sizes, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = lapack.dtrtri(path.triangle)[0]
        risks = noise * np.cumsum(variance_integral.mean_square(path.order, inverse))[last]
        coef = np.cumsum(inverse * path.projections, axis=1)[:, last]
        errors = variance_integral.error(path.order, coef, risks, path.errors)
    return np.nan_to_num(errors, nan=1e100).clip(max=1e100)


def solve_greedily(
    system: System, selection: str, max_size: int | None = None, hurried: bool = False
) -> Solution:
    """Fit by "omp" or "stepwise". With `max_size`, follow the path that far whatever it shows."""
    n_columns, n_rows = system.columns.shape
    # With one row to spare every column fits equally well, so the last step is never taken.
    spare = 1 if n_columns >= (n_train := int(system.train.sum(axis=1).max())) else 0
    limit = min(n_columns, max(n_train - spare, min(n_train, 2)), max_size or n_columns)
    path = None
    # From scratch among very many columns, each fold would ask for other rows of the Gram matrix.
    if n_rows >= TALL_ROWS and (system.first_picks or n_columns <= _WIDEST * n_rows):
        with no_threads_in("scipy"):
            path = gram_path(system, selection, limit, bool(max_size))
    if path is None:
        # A path through few columns can recover from a long plateau. That is worth waiting for,
        # unless later rounds of a search get another chance.
        patience = THOROUGH if not hurried and n_columns <= 5 * n_rows else BRIEF
        path = lockstep_path(system, selection, limit, ENDLESS if max_size else patience)
    integrated_variance = _integrated_variances(system, path)
    # A design that barely determines the model has no run to spare for validation, so an exact fit
    # wins whatever the folds say.
    reproduces = path.tolerances <= 10 * system.resolution * np.sqrt(system.weights.sum())
    if system.is_exact and reproduces.any():
        solution = _at_step(system, path, int(reproduces.argmax()), integrated_variance)
        if system.is_exact(solution.coef, float(path.errors.min())):
            return solution.as_exact()
    errors = np.maximum(loss(path.errors, integrated_variance), (10 * system.resolution) ** 2)
    return _at_step(
        system, path, int(np.argmax(errors <= errors.min() * (1 + TIE))), integrated_variance
    )


def _at_step(system: System, path: Path, best: int, integrated_variance: Floats) -> Solution:
    coef = np.zeros(len(system.columns))
    if size := int(path.sizes[best]):
        chosen = path.order[:size]
        coef[chosen] = path.solve(size)
        # A wrong early pick ends with a coefficient of zero once the fit is exact.
        shares = np.abs(coef[chosen]) * np.sqrt(system.squared_norms[chosen])
        negligible = shares < 5 * system.resolution * np.sqrt(system.weights.sum())
        negligible[0] &= not system.has_constant
        coef[chosen[negligible]] = 0
    return Solution(
        coef,
        float(path.errors[best]),
        details={"tolerance": float(path.tolerances[best])},
        curve=(path.tolerances, path.errors),
        integrated_variance=float(integrated_variance[best]),
        residuals=system.by_row(path.weighted_residuals(best)),
    )
