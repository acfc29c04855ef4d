"""The regressor that lets a coarse model help a few fine runs."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._expansion.data import Contents
from ..._expansion.expansion import expansion_with
from ..._linalg.scaling import norms
from ..._methods.projection import MOST_PROJECTED, POINTS_PER_TERM, sobol_design
from ..._notes import FIT, warn_of
from ..._threads import threads_for
from ..._types import Floats
from ..field.regressor import FieldPCERegressor, as_columns
from ..validation import TrainingData, untouched_on_error
from ..wrapper import Wrapper
from .coarse import Coarse, prepared
from .composite import expanded
from .teacher import Teacher

_N_PROBES = 512  # points of the distribution, which show how far the outputs range
_MOST_CALLED = 9000  # rows, for which a coarse function is called
_BELIEF = 0.75  # the weight of the link's own belief in the logarithm of an error bar
_LEFT_OUT = 0.05  # a weight


class MultiFidelityPCERegressor(Wrapper):
    """A surrogate of a fine model from a few of its runs, helped by a coarse model.

    The fine output is learned as a function of the inputs and of the coarse output, and weighed
    against a fit to the fine runs alone. The result is expanded in the inputs alone.

    Parameters
    ----------
    coarse : Expansion or callable
        The ``expansion_`` of a fit to the coarse runs, or a quick function of X, which `fit` alone
        calls, for up to 9,000 rows. It has the outputs of the fine model; a function may also
        return one that guides them all. An expansion may lack some of the inputs.
    estimator : regressor of this library or None, default=None
        Fits the fine runs alone, and gives the folds and the bounds. Marginals and correlations
        that it does not declare are those of `coarse`. A `FieldPCERegressor` corrects all columns
        together. None means ``solver="blend"``, as a field if `coarse` is one. A map is always
        fitted as a field.

    Attributes
    ----------
    expansion_ : Expansion
        The fine model.
    estimator_ : regressor
        The fit to the fine runs alone.
    mean_, variance_, cv_error_, relative_cv_error_ : float, or ndarray shaped like one run
        The errors include that of a fitted coarse model.
    cv_residuals_ : ndarray, shaped like y
    marginals_, n_features_in_, feature_names_in_
        As for the regressor.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pce import AdaptivePCERegressor, MultiFidelityPCERegressor
    >>> def coarse(X):
    ...     return np.sin(9 * X[:, 0])
    >>> X = np.linspace(0, 1, 6)[:, None]
    >>> model = MultiFidelityPCERegressor(coarse, AdaptivePCERegressor(marginals=(0, 1)))
    >>> model.fit(X, 2 * coarse(X) + 1).predict([[np.pi / 18]]).round(2)
    array([3.])
    """

    def __init__(self, coarse: Any, estimator: Any = None) -> None:
        self.coarse = coarse
        self.estimator = estimator

    def __sklearn_clone__(self) -> Self:
        """The coarse model is data, and stays fitted."""
        copy = Wrapper.__sklearn_clone__(type(self)(None, self.estimator))
        vars(copy).update(
            {k: v for k, v in vars(self).items() if k in ("coarse", "_metadata_request")}
        )
        return copy

    def _default(self) -> Any:
        return FieldPCERegressor(super()._default()) if self._is_field() else super()._default()

    def _regressor(self, is_map: bool = False) -> Any:
        regressor = self._default() if self.estimator is None else self.estimator
        if isinstance(regressor, FieldPCERegressor):
            return regressor._cloned()
        return FieldPCERegressor(super()._regressor()) if is_map else super()._regressor()

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One such as ``estimator__solver`` also reaches a field's regressor."""
        nested = {name: params.pop(name) for name in list(params) if name.startswith("estimator__")}
        super().set_params(**params)
        inner = self._default() if self.estimator is None and nested else self.estimator
        if isinstance(inner, FieldPCERegressor):
            of_field = inner.get_params(deep=False)
            for name in [name for name in nested if name.split("__")[1] not in of_field]:
                nested[f"estimator__{name}"] = nested.pop(name)
        return super().set_params(**nested)

    def _is_field(self) -> bool:
        contents = Coarse(self.coarse).contents
        return bool(
            contents and contents.loadings and contents.n_outputs > len(contents.polynomials)
        )

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit to at least three fine runs, which need not be among the coarse ones.

        The arguments are those of `estimator`. Only its own fit uses the `gradients`.
        """
        coarse = Coarse(self.coarse)
        columns, _, shape = as_columns(y, None)
        alone = self._regressor(is_map=bool(shape))
        regressor = alone.estimator if isinstance(alone, FieldPCERegressor) else alone
        with untouched_on_error(self), threads_for(0):
            data, runs = prepared(regressor, coarse, X, columns, sample_weight, groups)
            self._take_inputs_of(regressor)
            arguments = {"X": X, "y": y, "sample_weight": sample_weight}
            arguments |= {"gradients": gradients, "groups": groups}
            room = (_MOST_CALLED - _N_PROBES - len(data.rows.X)) // POINTS_PER_TERM
            n_terms = MOST_PROJECTED if coarse.contents else min(MOST_PROJECTED, room)
            points = sobol_design(runs, np.arange(len(runs.caps)), n_terms)
            teacher = Teacher(coarse, alone, data, runs, points[0][:_N_PROBES].copy(), arguments)
            contents, residuals, self._lost = expanded(teacher, data, runs, points)
            warn_of(contents.notes, FIT)
            self.estimator_ = alone
            self._teacher = teacher
            self._store(contents, data, data.means - residuals)
            self._reshape(shape or data.y.shape[1:])
        return self

    def _store(self, contents: Contents, data: TrainingData, held_out: Floats) -> None:
        teacher = self._teacher
        rows = data.rows
        held_out = data.rows.to_all(held_out)
        if len(rows.weightless):
            held_out[rows.weightless] = contents.mixed(
                contents.polynomials_at(data.inputs.X[rows.weightless])
            )
        residuals = data.Y - data.bounds.clip(held_out)
        self._keep(expansion_with(contents), data.inputs.X, data.y, residuals)
        seen = rows.sizes(residuals)
        before = rows.sizes(rows.to_all(teacher.residuals_alone))
        errors = teacher.with_inherited(seen)
        spreads = (
            rows.sizes(data.Y - rows.weights @ data.means / rows.weights.sum()) * teacher.varies
        )
        self.cv_error_ = np.square(errors)
        self._unseen_factor = errors / (seen + 1e-300)
        self.relative_cv_error_ = errors / np.where(teacher.varies, spreads, np.inf)
        self._errors = errors / teacher.units
        total = norms(spreads / teacher.units, 0) or 1
        self._pooled_errors = [float(norms(e / teacher.units, 0) / total) for e in (errors, before)]
        # So few residuals tell the size of the error poorly, so the link's own belief counts too.
        ratios = (seen + 1e-300) / teacher.believed
        self._widths = ratios ** (1 - _BELIEF * teacher.shares)
        ratios = (
            np.ones(len(self.estimator_._posteriors))
            if teacher.is_field
            else errors / (before + 1e-300)
        )
        pairs = zip(self.estimator_._posteriors, ratios.tolist(), strict=True)
        self._posteriors = [
            posterior and posterior.rescaled(ratio, 0) for posterior, ratio in pairs
        ]

    def _deviations(self, X: Floats, values: Floats) -> Floats:
        own = np.hypot(self._teacher.deviations(X) * self._widths, self._lost)
        return self._teacher.with_inherited(own)

    def _headlines(self) -> list[str]:
        error, alone = self._pooled_errors
        share = self._teacher.shares.mean()
        found = f"With the coarse model the CV error is {error:.3g}"
        found += f", against {alone:.3g} from the fine runs alone."
        if share < _LEFT_OUT:
            return [f"{found} It does not help, and is left out."]
        return [f"{found} It has a weight of {share:.0%}."]

    @property
    def _has_own_units(self) -> bool:
        check_is_fitted(self)
        return self.estimator_._has_own_units
