"""What the two regressors share: everything but their search."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, check_positive
from .._compatibility import upgraded_regressor
from .._expansion.contents import Contents
from .._expansion.expansion import contents_of, expansion_with
from .._expansion.posterior import Posterior
from .._expansion.reach import Extent, column_ranges
from .._expansion.sobol import SobolIndices
from .._frames.arrays import check_gradients, check_weights
from .._frames.labels import (
    check_column_order,
    column_labels,
    output_names,
    warn_of_counters,
    warn_of_other_row_order,
)
from .._marginals.copula import split_joint_normal
from .._marginals.dependence import correlated_pairs
from .._marginals.marginal import Marginal
from .._methods.choice import method_for
from .._methods.gradients import warn_of_contradictions
from .._runs.prepare import prepare_outputs
from .._runs.rows import DistinctRows
from .._runs.runs import Runs
from .._search.base import Search
from .._types import Floats
from .caveats import design_caveats
from .notes import notes_on_fit, warn_of_far_rows
from .outputs import FittedOutput, fit_outputs
from .summary import summarise
from .validation import (
    RoutesGroups,
    new_inputs,
    training_inputs,
    training_outputs,
    untouched_on_error,
)


class BasePCERegressor(
    RoutesGroups, MultiOutputMixin, RegressorMixin, BaseEstimator, metaclass=ABCMeta
):
    marginals: Any
    variables: str
    correlation: Any
    tol: float | None
    solver: Any
    cv: Any
    gradient_weight: float | str
    max_terms: int | str
    n_jobs: int | None
    verbose: int
    random_state: Any

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_regressor(state))

    @abstractmethod
    def _search(self, marginals: Sequence[Marginal]) -> Search:
        """Check the settings of the search, and return them."""

    def _has_fixed_terms(self) -> bool:
        return False

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the terms and their coefficients, separately for each output.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the squared residuals. Only their ratios matter.
        gradients : array-like, default=None
            dy/dx in the units of this X and y, of shape (n_samples, n_features) or
            (n_samples, n_targets, n_features). NaN marks a derivative that is not known.
        groups : array-like of shape (n_samples,), default=None
            Labels for a `cv` splitter that needs them.
        """
        method = method_for(self.solver)
        check_choice(self.variables, "variables", ["auto", "classical"])
        check_integer(self.max_terms, "max_terms", 1, also=("auto",))
        if not isinstance(self.gradient_weight, str) or self.gradient_weight != "auto":
            check_positive(self.gradient_weight, "gradient_weight, unless 'auto',")
        if self.tol is not None:
            check_positive(self.tol, "tol, unless None,")
        with untouched_on_error(self):
            marginals, correlation = split_joint_normal(self.marginals, self.correlation)
            inputs = training_inputs(self, X, marginals)
            values = training_outputs(self, inputs.X, y)
            warn_of_other_row_order(X, y=y, sample_weight=sample_weight, gradients=gradients)
            warn_of_counters(inputs.X, inputs.names, inputs.declared)
            if gradients is not None:
                check_column_order(gradients, column_labels(X) or inputs.names, "gradients")
                gradients = check_gradients(gradients, values.shape, inputs.names)
            rows = DistinctRows(inputs.X, check_weights(sample_weight, len(values)))
            folds = rows.folds(self.cv, values, groups, self.random_state)
            Y, basis = (
                values.reshape(len(values), -1),
                "fixed" if self._has_fixed_terms() else self.variables,
            )
            outputs = prepare_outputs(rows, folds, Y, gradients, inputs, correlation, basis)
            runs, outputs = outputs[0].runs, [replace(one, tol=self.tol or 0) for one in outputs]
            fitted = fit_outputs(
                method, self._search(runs.marginals), outputs, self.gradient_weight
            )
            if len(lines := [one.as_line for one in fitted if one.as_line]) == len(fitted):
                fitted, runs = lines, runs.plain or runs
            warn_of_contradictions(outputs, inputs.names)
            self._store(
                fitted, _contents(fitted, runs, rows, values, inputs.names, output_names(y))
            )
            self._notes = notes_on_fit(fitted, contents_of(self.expansion_), runs, rows, Y, basis)
        return self

    def _store(self, fitted: list[FittedOutput], contents: Contents) -> None:
        def per_target(attribute: str, collect: Any = np.array) -> Any:
            values = [getattr(output, attribute) for output in fitted]
            return collect(values) if contents.coefficients.ndim > 1 else values[0]

        self.expansion_, self.marginals_ = expansion_with(contents), list(contents.marginals)
        self.indices_, self.coef_ = contents.terms.to_dense(), contents.coefficients.copy()
        self.mean_, self.variance_ = self.expansion_.mean, self.expansion_.variance
        self.cv_error_ = per_target("cv_error")
        self.relative_cv_error_ = per_target("relative_cv_error")
        self.tolerances_ = per_target("tolerances", list)
        self.cv_errors_ = per_target("cv_errors", list)
        self.gradient_weight_ = per_target("gradient_weight")
        self.n_iter_ = per_target("n_iter")
        rows = [{"target": k} | row for k, output in enumerate(fitted) for row in output.history]
        columns = dict.fromkeys(key for row in rows for key in row)
        self.cv_results_ = {k: np.array([row.get(k, np.nan) for row in rows]) for k in columns}
        self._posteriors = [output.posterior for output in fitted]

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Evaluate the expansion.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        return_std : bool, default=False
            Also return the standard deviation of a new run at X, noise included.
            Only for ``solver="bayes"`` and ``solver="blend"``.

        Returns
        -------
        y, or (y, std) : ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        X, contents = new_inputs(self, X), contents_of(self.expansion_)
        warn_of_far_rows(contents, X)
        if not return_std:
            return contents.evaluate(X)
        return contents.evaluate(X), contents.deviations(posteriors_of(self, "return_std"), X)

    def predict_gradient(self, X: ArrayLike) -> Floats:
        """Return dy/dx, of shape (n_samples, n_features) or (n_samples, n_targets, n_features)."""
        X = new_inputs(self, X)
        return contents_of(self.expansion_).differentiate(X)

    def sobol_indices(self) -> SobolIndices:
        """Return first-order, second-order and total Sobol' indices, and Shapley effects."""
        check_is_fitted(self)
        return self.expansion_.sobol_indices()

    def summary(self) -> str:
        """Describe the fit: terms, error, moments, and the leading inputs with their marginals."""
        check_is_fitted(self)
        errors = np.atleast_1d(self.relative_cv_error_)
        return summarise(self.expansion_, errors, self._notes)


def check_regressor(estimator: Any) -> None:
    if not isinstance(estimator, BasePCERegressor):
        raise TypeError(
            "estimator must be an AdaptivePCERegressor or a FixedBasisPCERegressor, "
            f"got {type(estimator).__name__}."
        )


def posteriors_of(regressor: BasePCERegressor, purpose: str) -> list[Posterior]:
    posteriors = list(filter(None, regressor._posteriors))
    if len(posteriors) < len(regressor._posteriors):
        raise ValueError(f"{purpose} needs a model fitted with solver='bayes' or solver='blend'.")
    return posteriors


def _contents(
    fitted: list[FittedOutput],
    runs: Runs,
    rows: DistinctRows,
    y: Floats,
    names: tuple[str, ...],
    outputs: tuple[str, ...],
) -> Contents:
    terms = fitted[0].terms.union(*(output.terms for output in fitted[1:]))
    coef = np.zeros((len(fitted), len(terms)))
    for row, output in zip(coef, fitted, strict=True):
        row[terms.find(output.terms.keys)] = output.coef
    return Contents(
        tuple(runs.marginals),
        names,
        terms,
        coef if y.ndim > 1 else coef[0],
        ()
        if runs.copula
        else correlated_pairs(rows.X, runs.marginals, np.flatnonzero(terms.max_degrees())),
        tuple(design_caveats(rows.X, runs, names, terms)),
        rows.noise_shares(y.reshape(len(y), -1)),
        runs.copula,
        outputs,
        Extent(
            tuple(zip(*column_ranges(rows.X).tolist(), strict=True)),
            tuple(
                zip(
                    *column_ranges(rows.average(y.reshape(len(y), -1))[0]).tolist(),
                    [one.reach for one in fitted],
                    strict=True,
                )
            ),
            runs.is_table,
        ),
    )
