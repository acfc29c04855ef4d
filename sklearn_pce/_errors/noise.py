"""How the size of a fit's residuals varies with the inputs or the output, where it clearly does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._plain_data import storable
from .._types import Bools, Floats

OUTPUT = -1  # in place of an input's position
_FALSE_ALARMS = 1e-3  # the share of fits with even noise that get a profile all the same
_LEAST_RUNS = 20  # with fewer, the noise is taken to be even
_MOST_RUNS = 2000  # more are thinned out
_MOST_TRENDS = 3  # in one profile
# The knots of a trend lie at these quantiles of the distinct values.
_KNOT_QUANTILES = np.array([0.02, 1 / 3, 2 / 3, 0.98])
# A trend is kept only if its largest factor is at least this multiple of its smallest.
_LEAST_CONTRAST = 2.0
# The prior standard deviation of the log variance at a knot.
_PRIOR_DEVIATION = 3.0
# The number of Fisher scoring steps that fit the log variances.
_SCORING_STEPS = 30


@storable("noise trend")
class NoiseTrend(NamedTuple):
    """The logarithm of a factor, linear between knots in one input or in the prediction."""

    position: int
    knots: Floats
    logs: Floats


@storable("noise profile")
@dataclass(frozen=True, eq=False)
class NoiseProfile:
    trends: tuple[NoiseTrend, ...] = ()

    def factors(self, X: Floats, predictions: Floats) -> Floats:
        """Return what each row's standard deviation is multiplied by."""
        logs = np.zeros(len(X))
        for trend in self.trends:
            x = predictions if trend.position == OUTPUT else X[:, trend.position]
            logs += np.interp(x, trend.knots, trend.logs)
        return np.exp(logs)

    @classmethod
    def of(
        cls, X: Floats, is_categorical: Bools, predictions: Floats, ratios: Floats
    ) -> "NoiseProfile":
        """`ratios` are held-out residuals over the standard deviations that the posterior gave."""
        rows = np.flatnonzero(np.isfinite(ratios))
        rows = rows[:: 1 + len(rows) // _MOST_RUNS]
        if len(rows) < _LEAST_RUNS:
            return cls()
        squares = np.square(ratios[rows].clip(-1e50, 1e50)) + 1e-200
        # Held-out residuals are optimistic, so they may raise the overall level but not lower it.
        squares /= min(squares.mean(), 1)
        columns = dict(enumerate(X[rows].T)) | {OUTPUT: predictions[rows]}
        knots = {j: _knots(x, j != OUTPUT and is_categorical[j]) for j, x in columns.items()}
        hats = {j: _hats(columns[j], knots[j]) for j in columns if len(knots[j]) > 1}
        chosen: list[int] = []
        log_variances = np.zeros(0)
        detrended = squares
        for _ in range(min(_MOST_TRENDS, len(hats))):
            p_values = {j: _p_value(hats[j], detrended) for j in hats if j not in chosen}
            best = min(p_values, key=p_values.__getitem__)
            if p_values[best] > _FALSE_ALARMS / len(hats):
                break
            design = np.hstack([hats[j] for j in [*chosen, best]])
            fitted = _log_variances(design, squares)
            if np.ptp(fitted[len(log_variances) :]) < 2 * np.log(_LEAST_CONTRAST):
                break
            chosen.append(best)
            log_variances = fitted
            detrended = squares / np.exp(design @ fitted)
        ends = np.cumsum([len(knots[j]) for j in chosen], dtype=int)
        log_factors = np.split(log_variances / 2, ends)
        return cls(tuple(NoiseTrend(j, knots[j], log_factors[k]) for k, j in enumerate(chosen)))


EVEN = NoiseProfile()


def _knots(x: Floats, is_categorical: bool) -> Floats:
    values = np.unique(x)
    if is_categorical or len(values) <= len(_KNOT_QUANTILES):
        return values
    return values[(_KNOT_QUANTILES * len(values)).astype(int)]


def _hats(x: Floats, knots: Floats) -> Floats:
    """Return the piecewise linear hat function of each knot, in columns."""
    place = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)


def _p_value(hats: Floats, squares: Floats) -> float:
    """Return the p-value of an F-test for a trend.

    It tests the fourth roots, which are nearly normal, so that one outlier makes no trend.
    """
    sizes = squares**0.25
    n_rows, n_knots = hats.shape
    coef = np.linalg.solve(hats.T @ hats + 1e-9 * np.eye(n_knots), sizes @ hats)
    residual_sum = np.square(sizes - hats @ coef).sum() + 1e-300
    total_sum = n_rows * sizes.var()
    residual_dof = max(n_rows - n_knots, 1)
    statistic = max(total_sum / residual_sum - 1, 0) * residual_dof / (n_knots - 1)
    return float(fdtrc(n_knots - 1, residual_dof, statistic))


def _log_variances(design: Floats, squares: Floats) -> Floats:
    """Maximise the likelihood of normal residuals whose log variance is linear in the design."""
    precision = 2 / _PRIOR_DEVIATION**2
    prior_mean = np.full(design.shape[1], np.log(squares.mean()) / design[0].sum())
    logs = prior_mean
    inverse = np.linalg.inv(design.T @ design + precision * np.eye(len(logs)))
    for _ in range(_SCORING_STEPS):
        slope = (squares / np.exp(design @ logs) - 1) @ design - precision * (logs - prior_mean)
        logs = logs + np.clip(inverse @ slope, -1, 1)
    return logs
