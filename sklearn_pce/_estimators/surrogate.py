"""What every fitted estimator of this library can do with its expansion."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._expansion.expansion import Expansion, contents_of
from .._expansion.posterior import Posterior
from .._expansion.sobol import SobolIndices
from .._frames.names import warn_of_row_order
from .._indices.index_set import input_keys
from .._methods.choice import with_posterior
from .._notes import ERROR_BARS, warn_of
from .._types import Floats, Ints
from .summary import summarise
from .validation import RoutesGroups, new_inputs

_MOST_KEPT = 500  # rows of X, at which a calibration tries itself out


class Surrogate(RoutesGroups, MultiOutputMixin, RegressorMixin, BaseEstimator):
    expansion_: Expansion
    cv_residuals_: Floats
    relative_cv_error_: Any
    _posteriors: list[Posterior | None]
    _unseen_factor: Floats | float = 1.0  # by which each output's error passes its residuals

    def _keep(self, expansion: Expansion, X: Floats, y: Floats, residuals: Floats) -> None:
        self.expansion_ = expansion
        self.marginals_ = list(expansion.marginals)
        self.mean_ = expansion.mean
        self.variance_ = expansion.variance
        self.cv_residuals_ = residuals
        self._run_keys = np.array([_keys(X), _keys(y) * 3])
        self._some_inputs = X[:: 1 + len(X) // _MOST_KEPT].copy()

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Evaluate the expansion. Beyond the runs a rough fit levels off; far rows get a warning.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        return_std : bool, default=False
            Also return the standard deviation of a new run at X, noise included.
            Only for ``solver="bayes"`` and ``solver="blend"``.

        Returns
        -------
        y, or (y, std) : ndarray, shaped like the y of `fit`
        """
        X = new_inputs(self, X)
        contents = contents_of(self.expansion_)
        contents.warn_of_far_rows(X)
        shape = len(X), *np.shape(self.mean_)
        if not return_std:
            return contents.evaluate(X).reshape(shape)
        warn_of(contents.notes, ERROR_BARS)
        values = contents.polynomials_at(X)
        deviations = self._deviations(X, values)
        if contents.bounds:
            deviations = contents.bounds.deviations(contents.mixed(values), deviations)
        return contents.finished(values).reshape(shape), deviations.reshape(shape)

    def _deviations(self, X: Floats, values: Floats) -> Floats:
        """Return those of the outputs before any clipping, given the polynomials' values."""
        posteriors_of(self, "return_std")
        return contents_of(self.expansion_).deviations(self._posteriors, X, values)

    def predict_gradient(self, X: ArrayLike) -> Floats:
        """Return dy/dx, shaped like the predictions with a last axis of length n_features."""
        X = new_inputs(self, X)
        return (
            contents_of(self.expansion_).differentiate(X).reshape(len(X), *np.shape(self.mean_), -1)
        )

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R², averaged over several outputs.

        The columns of a field are weighted by their variances, unless it has `scale` set.
        """
        predicted = self.predict(X)
        warn_of_row_order(X, "X", y=y, sample_weight=sample_weight)
        observed = contents_of(self.expansion_).output_axis.in_order(y, "y")
        if predicted.ndim > 2:
            observed = np.reshape(observed, (len(predicted), -1))
            predicted = predicted.reshape(len(predicted), -1)
        pooling = "uniform_average" if self._has_own_units else "variance_weighted"
        return float(
            r2_score(observed, predicted, sample_weight=sample_weight, multioutput=pooling)
        )

    def sobol_indices(self) -> SobolIndices:
        """Return first-order, second-order and total Sobol' indices, and Shapley effects."""
        check_is_fitted(self)
        return self.expansion_.sobol_indices()

    def summary(self) -> str:
        """Describe the fit: terms, error, moments, and the leading inputs with their marginals."""
        check_is_fitted(self)
        errors = np.ravel(self.relative_cv_error_)
        headlines = self._headlines()
        is_pooled = not self._has_own_units
        return summarise(self.expansion_, errors, worst_first(self), headlines, is_pooled)

    @property
    def _has_own_units(self) -> bool:
        """Only the columns of a field are known to share a unit, so that their variances add up."""
        return True

    def _cloned(self, **settings: Any) -> Self:
        return clone(self).set_params(**settings)

    def _headlines(self) -> list[str]:
        return []

    def _badness(self) -> Floats:
        return self.relative_cv_error_


def unfrozen(estimator: Any) -> Any:
    """Return the estimator inside scikit-learn's `FrozenEstimator`, and any other as it is."""
    return unfrozen(estimator.estimator) if isinstance(estimator, FrozenEstimator) else estimator


def checked_surrogate(estimator: Any) -> Surrogate:
    estimator = unfrozen(estimator)
    if not isinstance(estimator, Surrogate):
        wanted = "an AdaptivePCERegressor, a FixedBasisPCERegressor or one that wraps them"
        raise TypeError(f"estimator must be {wanted}, got {type(estimator).__name__}.")
    return estimator


def fitted_regressor(estimator: Any) -> Surrogate:
    estimator = unfrozen(estimator)
    if not isinstance(estimator, Surrogate):
        remedy = "From a Pipeline take pipeline[-1], and from a search take best_estimator_."
        raise TypeError(f"Expected a PCE regressor, got {type(estimator).__name__}. {remedy}")
    check_is_fitted(estimator)
    return estimator


def expansion_of(estimator: Any) -> Expansion:
    return estimator if isinstance(estimator, Expansion) else fitted_regressor(estimator).expansion_


def cloned(estimator: Surrogate, **settings: Any) -> Any:
    """Return an unfitted copy. The settings are those of the regressor, even if it is wrapped."""
    return estimator._cloned(**settings)


def splitter_of(estimator: Surrogate) -> Any:
    return estimator._splitter()


def worst_first(estimator: Surrogate) -> Ints:
    return np.argsort(-np.ravel(estimator._badness()), kind="stable")


def posteriors_of(estimator: Surrogate, purpose: str) -> dict[int, Posterior]:
    """Return them by polynomial. A field has them for its worst components only."""
    posteriors = {k: one for k, one in enumerate(estimator._posteriors) if one}
    if not posteriors:
        solvers = " or ".join(f"solver={name!r}" for name in with_posterior())
        raise ValueError(f"{purpose} needs a model fitted with {solvers}.")
    return posteriors


def held_out_predictions(estimator: Surrogate, X: Any, y: Floats) -> Floats | None:
    """Predict each row without its own run. A fit from an earlier release kept no residuals."""
    predicted = estimator.predict(X)
    if y.size != predicted.size:
        raise ValueError(f"y has shape {y.shape}, but the predictions at X have {predicted.shape}.")
    if not hasattr(estimator, "cv_residuals_"):
        return None
    old_x, old_y = estimator._run_keys
    new_x = _keys(new_inputs(estimator, X))
    places = {key: row for row, key in enumerate((old_x + old_y).tolist())}
    rows = np.array([places.get(key, -1) for key in (new_x + _keys(y) * 3).tolist()])
    for row in np.flatnonzero((rows < 0) & np.isin(new_x, old_x)):
        remedy = "Pass the runs of the fit as they were, or runs at other inputs."
        raise ValueError(f"Row {row} of X was in the fit, but with another y. {remedy}")
    known = rows >= 0
    predicted[known] = y.reshape(predicted.shape)[known] - estimator.cv_residuals_[rows[known]]
    return predicted


def some_runs(estimator: Any) -> tuple[Floats, Floats] | None:
    """Return the inputs and the held-out residuals of some runs, if those were kept."""
    if not hasattr(estimator, "cv_residuals_"):
        return None
    residuals = estimator.cv_residuals_[:: 1 + len(estimator.cv_residuals_) // _MOST_KEPT]
    residuals = residuals.reshape(len(residuals), -1)
    tested = np.isfinite(residuals).all(axis=1)
    return estimator._some_inputs[tested], residuals[tested] * estimator._unseen_factor


def _keys(rows: Floats) -> Ints:
    """Return a number for each row, by which it is known again."""
    bits = np.ascontiguousarray(rows, dtype=float).reshape(len(rows), -1).view(np.uint32)
    return np.einsum("ij,j->i", bits, input_keys(bits.shape[1]))
