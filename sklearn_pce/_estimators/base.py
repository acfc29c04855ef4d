"""What the two regressors share: everything but their search."""

import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_gradients, check_integer, check_positive, check_weights
from .._compatibility import upgraded_regressor
from .._expansion.contents import Contents
from .._expansion.expansion import contents_of, expansion_with
from .._expansion.sobol import SobolIndices
from .._marginals.dependence import correlated_pairs
from .._marginals.marginal import Marginal
from .._methods.choice import method_for
from .._methods.gradients import warn_of_contradictions
from .._runs.prepare import prepare_outputs
from .._runs.rows import DistinctRows
from .._search.base import Search
from .._types import Floats
from .outputs import FittedOutput, fit_outputs
from .summary import summarise, unseen_error_note
from .validation import input_names, new_inputs, training_data, untouched_on_error


class BasePCERegressor(MultiOutputMixin, RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    marginals: Any
    variables: str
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
        with untouched_on_error(self):
            X, y = training_data(self, X, y)
            names = input_names(self)
            if gradients is not None:
                gradients = check_gradients(gradients, y.shape, names)
            rows = DistinctRows(X, check_weights(sample_weight, len(X)))
            folds = rows.folds(self.cv, y, groups, self.random_state)
            Y, basis = y.reshape(len(y), -1), "fixed" if self._has_fixed_terms() else self.variables
            outputs = prepare_outputs(rows, folds, Y, gradients, names, self.marginals, basis)
            marginals = list(outputs[0].runs.marginals)
            fitted = fit_outputs(method, self._search(marginals), outputs, self.gradient_weight)
            warn_of_contradictions(outputs, names)
            self._store(fitted, marginals, rows.X, several=y.ndim > 1)
            self._warn_of_unseen_error()
        return self

    def _store(
        self, fitted: list[FittedOutput], marginals: list[Marginal], X: Floats, several: bool
    ) -> None:
        def per_target(attribute: str, collect: Any = np.array) -> Any:
            values = [getattr(output, attribute) for output in fitted]
            return collect(values) if several else values[0]

        terms = fitted[0].terms.union(*(output.terms for output in fitted[1:]))
        coef = np.zeros((len(fitted), len(terms)))
        for row, output in zip(coef, fitted, strict=True):
            row[terms.find(output.terms.keys)] = output.coef
        correlated = correlated_pairs(X, np.flatnonzero(terms.max_degrees()))
        self.expansion_ = expansion_with(
            Contents(
                tuple(marginals), input_names(self), terms, coef if several else coef[0], correlated
            )
        )
        self.marginals_ = marginals
        self.indices_, self.coef_ = terms.to_dense(), self.expansion_.coefficients.copy()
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
        self._unseen_errors = np.array([output.unseen_error for output in fitted])
        self._posteriors = [output.posterior for output in fitted]

    def _warn_of_unseen_error(self) -> None:
        errors = self._unseen_errors
        if contents_of(self.expansion_).correlated:
            # The measure counts combinations that dependent inputs never take, so there only an
            # error beyond that of the mean is news. Their moments have a warning of their own.
            errors = np.where(errors > 1, errors, 0)
        if note := unseen_error_note(np.atleast_1d(self.relative_cv_error_), errors):
            remedy = " or let the fit choose its variables" * (
                self.variables == "classical" or self._has_fixed_terms()
            )
            warnings.warn(
                f"{note} Add runs in the tails and gaps of the inputs{remedy}.", stacklevel=3
            )

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Evaluate the expansion.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        return_std : bool, default=False
            Also return the standard deviation of a new run at X, noise included.
            Only for ``solver="bayes"``.

        Returns
        -------
        y, or (y, std) : ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        X = new_inputs(self, X)
        y = contents_of(self.expansion_).evaluate(X)
        if not return_std:
            return y
        if len(posteriors := list(filter(None, self._posteriors))) < len(self._posteriors):
            raise ValueError("return_std needs a model fitted with solver='bayes'.")
        names = self.expansion_.input_names
        deviations = [posterior.deviation(self.marginals_, names, X) for posterior in posteriors]
        return y, np.column_stack(deviations).reshape(y.shape)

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
        return summarise(self.expansion_, errors, self._unseen_errors)
