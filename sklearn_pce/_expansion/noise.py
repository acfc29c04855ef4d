"""How the size of a fit's misses varies with the inputs or the output, where it clearly does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._plain_data import storable
from .._types import Bools, Floats

OUTPUT = -1  # in place of an input's position
_FALSE_ALARMS = 1e-3  # the share of fits with even noise that get a profile all the same
_LEAST_RUNS = 20
_MOST_RUNS = 2000
_MOST_TRENDS = 3
_KNOTS = np.array([0.02, 1 / 3, 2 / 3, 0.98])
_LEAST_CONTRAST = 2.0  # between the largest and the smallest factor; less is not worth a change
# of a log variance; of Fisher scoring
_PRIOR_DEVIATION = 3.0
_STEPS = 30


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
        for position, knots, own in self.trends:
            logs += np.interp(predictions if position == OUTPUT else X[:, position], knots, own)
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
        # Held-out residuals are flattered, so they may raise the overall level but not lower it.
        squares = np.square(ratios[rows].clip(-1e50, 1e50)) + 1e-200
        squares /= min(squares.mean(), 1)
        columns = dict(enumerate(X[rows].T)) | {OUTPUT: predictions[rows]}
        knots = {j: _knots(x, j != OUTPUT and is_categorical[j]) for j, x in columns.items()}
        hats = {j: _hats(columns[j], own) for j, own in knots.items() if len(own) > 1}
        chosen: list[int] = []
        logs = np.zeros(0)
        left = squares
        for _ in range(min(_MOST_TRENDS, len(hats))):
            chances = {j: _chance(hats[j], left) for j in hats if j not in chosen}
            if chances[best := min(chances, key=chances.__getitem__)] > _FALSE_ALARMS / len(hats):
                break
            design = np.hstack([hats[j] for j in [*chosen, best]])
            fitted = _log_variances(design, squares)
            if np.ptp(fitted[len(logs) :]) < 2 * np.log(_LEAST_CONTRAST):
                break
            chosen = [*chosen, best]
            logs = fitted
            left = squares / np.exp(design @ fitted)
        each = np.split(logs / 2, np.cumsum([len(knots[j]) for j in chosen], dtype=int))
        return cls(
            tuple(NoiseTrend(j, knots[j], own) for j, own in zip(chosen, each, strict=False))
        )


EVEN = NoiseProfile()


def _knots(x: Floats, is_categorical: bool) -> Floats:
    values = np.unique(x)
    if is_categorical or len(values) <= len(_KNOTS):
        return values
    return values[(_KNOTS * len(values)).astype(int)]


def _hats(x: Floats, knots: Floats) -> Floats:
    place = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)


def _chance(hats: Floats, squares: Floats) -> float:
    """Test the fourth roots, which are nearly normal, so that one outlier makes no trend."""
    sizes = squares**0.25
    n_rows, n_knots = hats.shape
    fit = np.linalg.solve(hats.T @ hats + 1e-9 * np.eye(n_knots), sizes @ hats)
    left = np.square(sizes - hats @ fit).sum() + 1e-300
    total = n_rows * sizes.var()
    spare = max(n_rows - n_knots, 1)
    return float(fdtrc(n_knots - 1, spare, max(total / left - 1, 0) * spare / (n_knots - 1)))


def _log_variances(design: Floats, squares: Floats) -> Floats:
    """Maximise the likelihood of normal residuals whose log variance is linear in the design."""
    precision = 2 / _PRIOR_DEVIATION**2
    logs = even = np.full(design.shape[1], np.log(squares.mean()) / design[0].sum())
    inverse = np.linalg.inv(design.T @ design + precision * np.eye(len(logs)))
    for _ in range(_STEPS):
        slope = (squares / np.exp(design @ logs) - 1) @ design - precision * (logs - even)
        logs = logs + np.clip(inverse @ slope, -1, 1)
    return logs
