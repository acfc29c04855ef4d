"""Solve a system with a scikit-learn linear regressor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, ElasticNetCV, Lars, LarsCV, LassoCV, LassoLars
from sklearn.utils.validation import has_fit_parameter

from .._indices.index_set import IndexSet
from .._linalg.gaussian import integrated_variance_of
from .._linalg.system import Solution, System
from .._runs.folds import Folds
from .._runs.output import Output
from .._search.base import Fit, Method, Search
from .._types import Floats, Ints

# A coefficient below this many times the round-off in y is itself round-off, and is set to zero.
_ROUND_OFF_IN_TERMS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class _PathSolution(Solution):
    at_penalty: Any  # the regressor that solves for the chosen point of the path alone


class ScikitLearnSolver(Method):
    """Fits each basis with a clone of the user's regressor."""

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor
        self.validates_itself = follows_path(regressor)

    def fit(self, search: Search, output: Output) -> Fit:
        """Run the search, and add the held-out residuals if they are missing.

        A regressor that cross-validates a path keeps none, so the winner's folds are solved again.
        """
        fit = search.run(self, output)
        if fit.solution.residuals is not None or not isinstance(fit.solution, _PathSolution):
            return fit
        regressor = fit.solution.at_penalty

        def solve(train: Ints) -> Floats:
            system = output.within(train, Folds.none(len(train))).system(fit.terms)
            return solve_with(regressor, system).coef

        residuals = output.held_out_residuals(fit.terms, solve)
        return replace(fit, solution=replace(fit.solution, residuals=residuals))

    def solve(self, output: Output, terms: IndexSet) -> Solution:
        return solve_with(self.regressor, output.system(terms))


def follows_path(regressor: Any) -> bool:
    """Tell whether the regressor cross-validates a path, and is free to use our folds for it."""
    return isinstance(regressor, LarsCV | LassoCV | ElasticNetCV) and regressor.cv is None


def solve_with(regressor: Any, system: System) -> Solution:
    """Fit a clone of `regressor`. The constant is never penalised."""
    constant = system.columns[0]
    model = clone(regressor)
    coef = np.zeros(len(system.columns))
    averaging = constant / (constant @ constant)  # a product with this gives a weighted mean
    if len(coef) == 1:
        return _PathSolution(np.array([averaging @ system.y]), cv_error=1.0, at_penalty=regressor)
    is_weighted = not np.allclose(system.weights, 1)
    takes_weights = has_fit_parameter(model, "sample_weight") and not follows_path(model)
    has_intercept = getattr(model, "fit_intercept", False)
    # The constant term is zero in derivative rows, so the regressor's intercept cannot serve there.
    uses_intercept = constant.all() and has_intercept and (takes_weights or not is_weighted)
    if follows_path(model):
        folds = zip(system.train, system.test, strict=True)
        splits = [(np.flatnonzero(train), np.flatnonzero(test)) for train, test in folds]
        model.set_params(cv=splits)
    if uses_intercept:
        options = {"sample_weight": system.weights} if is_weighted else {}
        # The constant column holds the roots of the weights, so dividing by it unweights the rows.
        model.fit((system.columns[1:] / constant).T, system.y / constant, **options)
        coef[1:] = _coefficients(model, len(coef) - 1)
        coef[0] = np.ravel(model.intercept_)[0]
    else:
        if "fit_intercept" in model.get_params():
            model.set_params(fit_intercept=False)
        centred = system.columns[1:] - np.outer(system.columns[1:] @ averaging, constant)
        model.fit(centred.T, system.y - (system.y @ averaging) * constant)
        coef[1:] = _coefficients(model, len(coef) - 1)
        coef[0] = (system.y - coef @ system.columns) @ averaging
    is_round_off = np.abs(coef[1:]) < _ROUND_OFF_IN_TERMS * system.resolution
    coef[1:][is_round_off] = 0
    # The fit to a single fold is never kept, so it needs no integrated variance.
    integrated_variance = integrated_variance_of(system, coef) if len(system.test) else 0.0
    if not follows_path(regressor):
        return Solution(coef, np.nan, integrated_variance=integrated_variance)
    by_fold = model.mse_path_.reshape(-1, len(system.test))
    errors = by_fold @ system.test.sum(axis=1) / system.test_weight
    error = float(errors.min())
    at_penalty = _at_chosen_penalty(model)
    return _PathSolution(
        coef, error, integrated_variance=integrated_variance, at_penalty=at_penalty
    )


def _at_chosen_penalty(model: Any) -> Any:
    """Return an unfitted regressor for the one point of the path that `model` chose."""
    if not isinstance(model, LarsCV):
        single = ElasticNet(model.alpha_, l1_ratio=getattr(model, "l1_ratio_", 1.0))
    elif model.method == "lasso":
        single = LassoLars(model.alpha_)
    else:
        single = Lars(n_nonzero_coefs=max(1, np.count_nonzero(model.coef_)))
    shared = ("fit_intercept", "positive", "max_iter", "tol", "eps", "selection", "random_state")
    names = set(shared) & single.get_params().keys() & model.get_params().keys()
    return single.set_params(**{name: getattr(model, name) for name in names})


def _coefficients(model: Any, n_columns: int) -> Floats:
    coef = np.ravel(getattr(model, "coef_", []))
    if len(coef) != n_columns:
        wanted = "a linear regressor with one entry of coef_ per column"
        raise ValueError(f"solver must be {wanted}, which {type(model).__name__} is not.")
    return coef
