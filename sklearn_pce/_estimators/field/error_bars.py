"""A field's error bars: posteriors say at which inputs it misses more, and residuals how much."""

from dataclasses import dataclass

import numpy as np

from ..._expansion.estimate import NORMAL_90
from ..._linalg.scaling import norms
from ..._runs.rows import DistinctRows
from ..._types import Floats
from ..fitted import FittedOutput

_N_POSTERIORS = 3  # of the components with the largest errors; more would only cost time
_MOST_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class ErrorBars:
    components: list[int]
    dropped: float  # what the components that were not fitted lose, wherever the inputs are
    widths: Floats  # of each column

    @classmethod
    def of(
        cls,
        rows: DistinctRows,
        fitted: list[FittedOutput],
        residuals: Floats,
        units: Floats,
        optimism: float,
    ) -> "ErrorBars":
        """Cover 90% of the held-out `residuals`, with the fits' part scaled by `optimism`."""
        known = [k for k, one in enumerate(fitted) if one.posterior]
        worst = sorted(known, key=lambda k: -fitted[k].cv_error)[:_N_POSTERIORS]
        errors = rows.sizes(residuals)
        own = sum(one.cv_error for one in fitted) + 1e-300
        dropped = float(np.sqrt(max(np.square(errors / units).sum() - own, 0)))
        optimism = np.sqrt((optimism**2 * own + dropped**2) / (own + dropped**2))
        expected = [np.full(len(rows.X), dropped), *(fitted[k].held_out_deviations for k in worst)]
        by_run = rows.to_all(norms(np.array(expected), 0) + 1e-300)
        columns = np.flatnonzero(errors)[:: 1 + len(errors) // _MOST_COLUMNS]
        ratios = np.abs(residuals[:, columns]) / errors[columns] / by_run[:, None]
        ratios = ratios[np.isfinite(ratios)]
        factor = optimism * np.quantile(ratios, 0.9) / NORMAL_90 if len(ratios) else 1
        return cls(worst, dropped, factor * errors)

    def __call__(self, of_components: Floats) -> Floats:
        by_row = np.hypot(norms(of_components[:, self.components], 1), self.dropped)
        return np.outer(by_row, self.widths)
