"""The fit to the fine runs alone, with residuals that can stand beside the correction's."""

from typing import Any

import numpy as np

from ..._expansion.expansion import contents_of
from ..._frames.arrays import check_weights
from ..._linalg.system import NEARLY_EXACT
from ..._methods.choice import method_for
from ..._runs.runs import Runs
from ..._types import Floats
from ..._warnings import silenced
from ..base import BasePCERegressor
from ..validation import TrainingData

_FEW_RUNS = 50  # up to here, choosing its terms flatters a fit by more than the two may differ
_SPARE_RUNS = 3  # beyond its terms, with which an exact fit is no accident


def fit_alone(alone: Any, data: TrainingData, runs: Runs, arguments: dict[str, Any]) -> Floats:
    """Fit with the user's `arguments`, and return held-out residuals for the distinct rows."""
    rows, shape = data.rows, data.Y.shape
    with silenced():  # the coarse model makes up for what so few runs cannot show
        residuals = alone.fit(**arguments).cv_residuals_.reshape(shape).copy()
        if not isinstance(alone, BasePCERegressor):
            return _averaged(data, residuals)
        if method_for(alone.solver).is_flattered and len(rows.X) <= _FEW_RUNS:
            weights = check_weights(arguments["sample_weight"], len(residuals))
            for train, test in zip(runs.folds.train, runs.folds.test, strict=True):
                if train.sum() > 1:  # the residuals of runs without weight are held out
                    used, tested = (rows.to_all(1.0 * mask) == 1 for mask in (train, test))
                    fold: dict[str, Any] = arguments | {
                        "sample_weight": weights * used,
                        "groups": None,
                    }
                    refit = alone._cloned(cv=10).fit(**fold)
                    residuals[tested] = refit.cv_residuals_.reshape(shape)[tested]
    own = contents_of(alone.expansion_).evaluate(rows.X).reshape(data.means.shape) - data.means
    is_sparse = np.count_nonzero(np.atleast_2d(alone.coef_), axis=1) <= len(rows.X) - _SPARE_RUNS
    is_exact = np.abs(own).max(axis=0) <= NEARLY_EXACT**0.5 * np.ptp(data.means, axis=0)
    return np.where(is_sparse & is_exact, own, _averaged(data, residuals))


def _averaged(data: TrainingData, residuals: Floats) -> Floats:
    means, counts = data.rows.average(residuals)
    return np.where(counts > 0, means, np.nan)
