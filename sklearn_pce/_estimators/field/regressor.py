"""The regressor for curves and maps."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_choice, check_integer
from ..._expansion.data import Contents
from ..._expansion.expansion import expansion_with, noting
from ..._expansion.loadings import Loadings
from ..._frames.arrays import unmasked
from ..._frames.columns import is_frame
from ..._linalg.scaling import norms, root_mean_squares
from ..._methods.choice import method_for
from ..._notes import FIT, warn_of
from ..._types import Floats
from .. import validation
from ..base import joined
from ..fitted import FittedOutput, table_of_results
from ..notes import Findings
from ..outputs import settled
from ..residuals import cv_residuals
from ..validation import TrainingData
from ..wrapper import Wrapper
from .components import Components, fit_components
from .error_bars import ErrorBars

_N_GUIDES = 3  # leading components, on which the inputs' variables are chosen


class FieldPCERegressor(Wrapper):
    """A surrogate of a curve or a map, with one `Expansion` over all of its columns.

    The field is split into principal components, and those are fitted. With ``solver="blend"``
    they are fitted together, so that they learn from each other.

    Parameters
    ----------
    estimator : AdaptivePCERegressor, FixedBasisPCERegressor or None, default=None
        Gives the marginals, the solver and all other settings. Its `output_bounds` apply to the
        columns. None means ``AdaptivePCERegressor(solver="blend")``.
    n_components : int or "auto", default="auto"
        "auto" keeps components while they lower the held-out error, and at most 64. A number
        beyond the rank of y means all that there are.
    scale : bool, default=False
        Divide each column by its standard deviation first, for columns in different units.

    Attributes
    ----------
    expansion_ : Expansion
        It has one output for each column; a map is flattened row by row.
    components_ : ndarray of shape (n_components_, n_columns)
        Orthonormal rows, of the scaled columns if `scale` is set.
    n_components_ : int
    mean_, variance_, cv_error_, relative_cv_error_ : ndarray, shaped like one run
        The errors include what the dropped components lose.
    cv_residuals_ : ndarray, shaped like y
    cv_results_ : dict of ndarray
        As for the regressor; its `target` is the component.
    marginals_, n_features_in_, feature_names_in_
        As for the regressor.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor
    >>> X, t = np.random.default_rng(0).uniform(0, 1, (40, 2)), np.linspace(0, 1, 101)
    >>> curves = np.outer(X[:, 0], t) + np.outer(X[:, 1] ** 2, 1 - t)
    >>> field = FieldPCERegressor(AdaptivePCERegressor(marginals=(0, 1))).fit(X, curves)
    >>> field.n_components_, field.mean_[[0, -1]].round(4)
    (2, array([0.3333, 0.5   ]))
    """

    def __init__(
        self, estimator: Any = None, *, n_components: int | str = "auto", scale: bool = False
    ) -> None:
        self.estimator = estimator
        self.n_components = n_components
        self.scale = scale

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Find the components, and fit them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples, n_columns) or (n_samples, ...)
        sample_weight, groups
            As for the regressor.
        gradients : array-like, default=None
            dy/dx, shaped like y with a last axis of length n_features.
        """
        check_integer(self.n_components, "n_components", 1, also=("auto",))
        check_choice(self.scale, "scale", [False, True])
        regressor = self._regressor()
        method = method_for(regressor.solver)
        regressor._check_settings()
        with validation.untouched_on_error(self):
            y, gradients, shape = as_columns(y, gradients)
            data = validation.training_data(regressor, X, y, sample_weight, gradients, groups)
            self._take_inputs_of(regressor)
            components = Components.of(data, self.n_components, self.scale)
            outputs = regressor._prepare(components.of_data(data), groups, _N_GUIDES)
            search = regressor._search(outputs[0].runs.marginals)
            sizes = components.sizes if self.n_components == "auto" else None
            fitted, optimism = fit_components(
                method, search, outputs, regressor.gradient_weight, sizes
            )
            fitted, runs = settled(fitted, outputs[0].runs)
            components = components.leading(len(fitted))
            scores = components.of_data(data)
            contents = _over_columns(joined(fitted, runs, scores), components, data, scores)
            expansion = expansion_with(contents)
            residuals = cv_residuals(data, fitted, contents)
            findings = Findings(data=data, outputs=outputs[:1], fitted=fitted, expansion=expansion)
            notes = [*findings.on_inputs(regressor._basis()), *findings.on_field(scores, residuals)]
            warn_of(notes, FIT)
            self._keep(noting(expansion, notes), data.inputs.X, data.y, residuals)
            self._store(data, fitted, components, optimism)
            self._reshape(shape or data.y.shape[1:])
        return self

    def _store(
        self,
        data: TrainingData,
        fitted: list[FittedOutput],
        components: Components,
        optimism: float,
    ) -> None:
        residuals = self.cv_residuals_.reshape(data.Y.shape)
        units = components.units
        errors = data.rows.sizes(residuals)
        spreads = data.rows.sizes(data.Y - components.mean)
        self.components_ = components.vectors
        self.n_components_ = len(fitted)
        self.cv_results_ = table_of_results(fitted)
        self._errors = errors / units
        self.cv_error_ = np.square(errors)
        self.relative_cv_error_ = errors / np.where(components.varies, spreads, np.inf)
        self._pooled_error = float(norms(self._errors, 0) / (norms(spreads / units, 0) or 1))
        self._bars = bars = ErrorBars.of(data.rows, fitted, residuals, units, optimism)
        self._posteriors = [
            f.posterior if k in bars.components else None for k, f in enumerate(fitted)
        ]

    def _deviations(self, X: Floats, values: Floats) -> Floats:
        return self._bars(super()._deviations(X, values))

    def _headlines(self) -> list[str]:
        fit = f"CV error {self._pooled_error:.3g}, Q² {1 - self._pooled_error**2:.4f}"
        return [f"A field of {self.n_components_} components. Pooled over its columns: {fit}."]

    @property
    def _has_own_units(self) -> bool:
        return self.scale


def as_columns(y: Any, gradients: Any) -> tuple[Any, Any, tuple[int, ...]]:
    """Flatten a map, and return its shape. Anything else is left for the usual checks."""
    try:
        array = np.empty(0) if is_frame(y) else np.asarray(unmasked(y))
    except ValueError as error:
        raise ValueError("The runs of y differ in shape. Interpolate all to one grid.") from error
    if array.ndim <= 2:
        return y, gradients, ()
    if gradients is not None:
        if (shape := np.shape(gradients))[:-1] != array.shape:
            raise ValueError(
                f"gradients must have shape {array.shape} + (n_features,), got {shape}."
            )
        gradients = np.reshape(gradients, (len(array), -1, shape[-1]))
    return array.reshape(len(array), -1), gradients, array.shape[1:]


def _over_columns(
    contents: Contents, components: Components, data: TrainingData, scores: TrainingData
) -> Contents:
    loading_table = np.ascontiguousarray((components.vectors * components.units).T)
    lost = root_mean_squares(data.means - components.mean - scores.means @ loading_table.T)
    loadings = Loadings(
        loading_table if data.y.ndim > 1 else loading_table[0], components.mean, lost
    )
    return replace(
        contents, loadings=loadings, bounds=data.bounds or None, output_names=data.output_names
    )
