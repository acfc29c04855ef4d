"""What the two regressors share: everything but their search."""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_integer, check_positive
from .._compatibility import upgraded_regressor
from .._expansion.data import Contents
from .._expansion.expansion import Expansion, contents_of, expansion_with, noting
from .._expansion.reach import Extent
from .._expansion.region import column_ranges
from .._marginals.marginal import Marginal
from .._methods.choice import method_for
from .._notes import FIT, warn_of
from .._runs.output import Output
from .._runs.prepare import prepare_outputs
from .._runs.runs import Runs
from .._search.base import Search
from . import validation
from .fitted import FittedOutput, table_of_results
from .notes import Findings
from .outputs import fit_outputs, settled
from .residuals import cv_residuals, held_out_runs, posteriors
from .surrogate import Surrogate
from .validation import TrainingData

_LEAST_TELLING = 20  # runs off the bounds; fewer cannot choose the variables by themselves


class BasePCERegressor(Surrogate, metaclass=ABCMeta):
    marginals: Any
    variables: str
    correlation: Any
    output_bounds: Any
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

    def _basis(self) -> str:
        """Return "fixed" if the user gave the terms, and else how their variables are found."""
        return self.variables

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
        self._check_settings()
        with validation.untouched_on_error(self):
            data = validation.training_data(self, X, y, sample_weight, gradients, groups)
            outputs = self._prepare(data, groups)
            search = self._search(outputs[0].runs.marginals)
            fitted = fit_outputs(method, search, outputs, data.bounds, self.gradient_weight)
            fitted, runs = settled(fitted, outputs[0].runs)
            expansion = expansion_with(joined(fitted, runs, data))
            findings = Findings(data=data, outputs=outputs, fitted=fitted, expansion=expansion)
            notes = list(findings.notes(self._basis()))
            warn_of(notes, FIT)
            self._store(data, fitted, noting(expansion, notes))
        return self

    def _check_settings(self) -> None:
        check_choice(self.variables, "variables", ["auto", "classical"])
        check_integer(self.max_terms, "max_terms", 1, also=("auto",))
        if not isinstance(self.gradient_weight, str) or self.gradient_weight != "auto":
            check_positive(self.gradient_weight, "gradient_weight, unless 'auto',")
        if self.tol is not None:
            check_positive(self.tol, "tol, unless None,")

    def _prepare(
        self, data: TrainingData, groups: Any, n_guides: int | None = None
    ) -> list[Output]:
        folds = data.rows.folds(self.cv, data.y, groups, self.random_state)
        given = data.Y, data.gradients, data.inputs, data.correlation
        is_free = ~data.bounds.sides(data.means).any(axis=1)
        guide = is_free | (is_free.sum() < _LEAST_TELLING), slice(n_guides)
        outputs = prepare_outputs(data.rows, folds, *given, basis=self._basis(), guide=guide)
        return [replace(output, tol=self.tol or 0) for output in outputs]

    def _store(self, data: TrainingData, fitted: list[FittedOutput], expansion: Expansion) -> None:
        contents = contents_of(expansion)

        def per_target(attribute: str, collect: Any = np.array) -> Any:
            values = [getattr(output, attribute) for output in fitted]
            return collect(values) if contents.coefficients.ndim > 1 else values[0]

        self._keep(expansion, data.inputs.X, data.y, cv_residuals(data, fitted, contents))
        self.indices_ = contents.terms.to_dense()
        self.coef_ = contents.coefficients.copy()
        self.cv_error_ = per_target("cv_error")
        self.relative_cv_error_ = per_target("relative_cv_error")
        self.tolerances_ = per_target("tolerances", list)
        self.cv_errors_ = per_target("cv_errors", list)
        self.gradient_weight_ = per_target("gradient_weight")
        self._is_exact = np.array([output.is_exact for output in fitted])
        self.n_iter_ = per_target("n_iter")
        self.cv_results_ = table_of_results(fitted)
        self._posteriors = posteriors(data, fitted, contents)


def check_regressor(estimator: Any) -> None:
    if not isinstance(estimator, BasePCERegressor):
        wanted = "an AdaptivePCERegressor or a FixedBasisPCERegressor"
        raise TypeError(f"estimator must be {wanted}, got {type(estimator).__name__}.")


def joined(fitted: list[FittedOutput], runs: Runs, data: TrainingData) -> Contents:
    terms = fitted[0].terms.union(*(output.terms for output in fitted[1:]))
    coef = np.zeros((len(fitted), len(terms)))
    for row, output in zip(coef, fitted, strict=True):
        row[terms.find(output.terms.keys)] = output.coef
    ranges = tuple(zip(*column_ranges(data.rows.X).tolist(), strict=True))
    degrees = tuple(output.trusted_degree for output in fitted)
    extent = Extent(
        ranges, tuple(output.extent for output in fitted), runs.is_observational, degrees
    )
    coef = coef.reshape(*data.y.shape[1:], -1)
    contents = Contents(tuple(runs.marginals), data.inputs.names, terms, coef, runs.copula)
    contents = replace(
        contents,
        output_names=data.output_names,
        extent=extent,
        bounds=data.bounds or None,
        labels=data.labels,
    )
    return replace(contents, held_out=held_out_runs(data, fitted, runs, contents))
