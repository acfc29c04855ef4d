"""Solve a system with a scikit-learn linear regressor."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import ElasticNetCV, LarsCV, LassoCV
from sklearn.utils.validation import has_fit_parameter

from .._indices.index_set import IndexSet
from .._linalg.gaussian import unseen_error_of
from .._linalg.system import Solution, System
from .._runs.output import Output
from .._search.base import Method
from .._types import Floats


class Foreign(Method):
    def __init__(self, regressor: Any) -> None:
        self.regressor, self.validates_itself = regressor, follows_path(regressor)

    def solve(self, output: Output, terms: IndexSet) -> Solution:
        return solve_with(self.regressor, output.system(terms))


def follows_path(regressor: Any) -> bool:
    """Tell whether the regressor cross-validates a path, and is free to use our folds for it."""
    return isinstance(regressor, LarsCV | LassoCV | ElasticNetCV) and regressor.cv is None


def solve_with(regressor: Any, system: System) -> Solution:
    """Fit a clone of `regressor`. The constant is never penalised."""
    constant, model = system.columns[0], clone(regressor)
    coef, unit = np.zeros(len(system.columns)), constant / (constant @ constant)
    if len(coef) == 1:
        return Solution(np.array([unit @ system.y]), 1.0)
    weighted = not np.allclose(system.weights, 1)
    # Derivative rows have no constant, so the regressor's own intercept cannot serve there.
    takes_weights = has_fit_parameter(model, "sample_weight") and not follows_path(model)
    has_intercept = getattr(model, "fit_intercept", False)
    own_intercept = constant.all() and has_intercept and (takes_weights or not weighted)
    if follows_path(model):
        folds = zip(system.train, system.test, strict=True)
        model.set_params(cv=[tuple(map(np.flatnonzero, masks)) for masks in folds])
    if own_intercept:
        options = {"sample_weight": system.weights} if weighted else {}
        model.fit((system.columns[1:] / constant).T, system.y / constant, **options)
        coef[1:], coef[0] = _coefficients(model, len(coef) - 1), np.ravel(model.intercept_)[0]
    else:
        if "fit_intercept" in model.get_params():
            model.set_params(fit_intercept=False)
        centred = system.columns[1:] - np.outer(system.columns[1:] @ unit, constant)
        model.fit(centred.T, system.y - (system.y @ unit) * constant)
        coef[1:] = _coefficients(model, len(coef) - 1)
        coef[0] = (system.y - coef @ system.columns) @ unit
    coef[1:][np.abs(coef[1:]) < 5 * system.resolution] = 0
    # A fold's own fit is never kept, so it need not be judged.
    unseen = unseen_error_of(system, coef) if len(system.test) else 0.0
    solution = Solution(coef, np.nan, unseen_error=unseen)
    if not follows_path(regressor):
        return solution
    by_fold = model.mse_path_.reshape(-1, len(system.test))
    errors = by_fold @ system.test.sum(axis=1) / system.test_weight
    return replace(solution, cv_error=float(errors.min()))


def _coefficients(model: Any, n_columns: int) -> Floats:
    coef = np.ravel(getattr(model, "coef_", []))
    if len(coef) != n_columns:
        wanted = "a linear regressor with one entry of coef_ per column"
        raise ValueError(f"solver must be {wanted}, which {type(model).__name__} is not.")
    return coef
