"""Greedy selection, stopped where the cross-validated error is least."""

import numpy as np
from scipy.linalg import lapack

from .._threads import no_threads_in
from .._types import Floats
from .gram_path import gram_path
from .integrated_variance import loss
from .lockstep import BRIEF, ENDLESS, THOROUGH, Path, lockstep_path
from .system import TIED_ERRORS, Solution, System

# From this many rows on, a Gram matrix costs less than passes over the rows.
TALL_ROWS = 800
# A path from scratch uses the Gram matrix only up to this many columns for each row. Among more,
# each fold would ask for other rows of that matrix.
_MOST_COLUMNS_PER_ROW_FOR_GRAM = 3
# Up to this many columns for each row, a path can recover from a long plateau, so it waits longer.
_MOST_COLUMNS_PER_ROW_TO_WAIT = 5
# A residual within this multiple of the round-off in y counts as zero.
_ZERO_RESIDUAL = 10
# A term that adds less than this multiple of the round-off in y is dropped.
_ZERO_TERM = 5
# A finite stand-in for an integrated variance that is undefined or overflows.
_HUGE = 1e100


def _integrated_variances(system: System, path: Path) -> Floats:
    """Return the integrated prediction variance of each least-squares fit on the path."""
    integral = system.variance_integral
    if not integral or not integral.is_known:
        return np.zeros(len(path.sizes))
    last = path.sizes - 1
    noise = np.square(path.tolerances) / np.maximum(len(system.y) - path.sizes, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = lapack.dtrtri(path.triangle)[0]
        variances = noise * np.cumsum(integral.mean_square(path.order, inverse))[last]
        coef = np.cumsum(inverse * path.projections, axis=1)[:, last]
        errors = integral.error(path.order, coef, variances, path.errors)
    return np.nan_to_num(errors, nan=_HUGE).clip(max=_HUGE)


def solve_greedily(
    system: System, selection: str, max_size: int | None = None, stop_early: bool = False
) -> Solution:
    """Fit by "omp" or "stepwise". With `max_size`, follow the path that far whatever it shows."""
    n_columns, n_rows = system.columns.shape
    n_train = int(system.train.sum(axis=1).max())
    # With one row to spare every column fits equally well, so the last step is never taken.
    n_spare = 1 if n_columns >= n_train else 0
    most_for_rows = max(n_train - n_spare, min(n_train, 2))
    limit = min(n_columns, most_for_rows, max_size or n_columns)
    path = None
    is_narrow = n_columns <= _MOST_COLUMNS_PER_ROW_FOR_GRAM * n_rows
    if n_rows >= TALL_ROWS and (system.first_picks or is_narrow):
        with no_threads_in("scipy"):
            path = gram_path(system, selection, limit, endless=bool(max_size))
    if path is None:
        if max_size:
            patience = ENDLESS
        elif stop_early or n_columns > _MOST_COLUMNS_PER_ROW_TO_WAIT * n_rows:
            # A caller may stop early, as later rounds of its search get another chance.
            patience = BRIEF
        else:
            patience = THOROUGH
        path = lockstep_path(system, selection, limit, patience)
    integrated_variances = _integrated_variances(system, path)
    # A design that barely determines the model has no run to spare for validation, so an exact fit
    # wins whatever the folds say.
    round_off = _ZERO_RESIDUAL * system.resolution
    reproduces = path.tolerances <= round_off * np.sqrt(system.weights.sum())
    if system.is_exact and reproduces.any():
        solution = _at_step(system, path, int(reproduces.argmax()), integrated_variances)
        if system.is_exact(solution.coef, float(path.errors.min())):
            return solution.as_exact()
    losses = np.maximum(loss(path.errors, integrated_variances), round_off**2)
    first_best = int(np.argmax(losses <= losses.min() * (1 + TIED_ERRORS)))
    return _at_step(system, path, first_best, integrated_variances)


def _at_step(system: System, path: Path, step: int, integrated_variances: Floats) -> Solution:
    coef = np.zeros(len(system.columns))
    size = int(path.sizes[step])
    if size:
        chosen = path.order[:size]
        coef[chosen] = path.solve(size)
        # A wrong early pick ends with a coefficient of zero once the fit is exact.
        term_norms = np.abs(coef[chosen]) * np.sqrt(system.squared_norms[chosen])
        negligible = term_norms < _ZERO_TERM * system.resolution * np.sqrt(system.weights.sum())
        if system.has_constant:
            negligible[0] = False
        coef[chosen[negligible]] = 0
    return Solution(
        coef,
        cv_error=float(path.errors[step]),
        details={"tolerance": float(path.tolerances[step])},
        curve=(path.tolerances, path.errors),
        integrated_variance=float(integrated_variances[step]),
        residuals=system.by_row(path.weighted_residuals(step)),
    )
