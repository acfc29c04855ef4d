"""The fit to the fine runs alone, with residuals that can stand beside the correction's."""

from typing import Any

import numpy as np

from ..._frames.arrays import check_weights
from ..._methods.choice import method_for
from ..._runs.runs import Runs
from ..._types import Floats
from ..._warnings import silenced
from ..base import BasePCERegressor
from ..validation import TrainingData

_FEW_RUNS = 50  # up to here, choosing its terms flatters a fit by more than the two may differ


def fit_alone(alone: Any, data: TrainingData, runs: Runs, arguments: dict[str, Any]) -> Floats:
    """Fit with the user's `arguments`, and return held-out residuals for the distinct rows."""
    rows = data.rows
    shape = data.Y.shape
    with silenced():  # the coarse model makes up for what so few runs cannot show
        residuals = alone.fit(**arguments).cv_residuals_.reshape(shape).copy()
        if not isinstance(alone, BasePCERegressor) or alone._is_exact.all():
            return _averaged(data, residuals)
        if method_for(alone.solver).is_optimistic and len(rows.X) <= _FEW_RUNS:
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
    return np.where(alone._is_exact, 0, _averaged(data, residuals))


def _averaged(data: TrainingData, residuals: Floats) -> Floats:
    means, counts = data.rows.average(residuals)
    return np.where(counts > 0, means, np.nan)
