"""How far a true quantile may lie from the surrogate's, by the held-out runs.

docs/background/method.md explains the rule, and how its constants were set.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.scaling import norms
from .._types import Floats, Ints
from .data import Contents
from .estimate import NORMAL_90

_MOST_KNOTS = 41  # denser in the tails
# Held-out residuals flatter a fit to few runs: the range widens by this number over theirs.
_FEW_RUNS = 50
_CLEAR = 2.5  # standard errors
# A mean of k residuals has a k-th of their variance. The tails, with a small k, need more.
_FACTOR = 1.1
_POWER = 1.25
_WIDER = 2  # runs, on each side; so many more tell the size of the residuals than their mean
# so many standard deviations beyond the runs, the doubt is so many times
_FAR = 10
_GROWTH = 20


@dataclass(frozen=True, eq=False)
class ErrorBand:
    """At rising values of each output, in columns: how far below and above the truth may be."""

    knots: Floats
    down: Floats
    up: Floats

    @classmethod
    def of(cls, contents: Contents) -> "ErrorBand":
        if not (held_out := contents.held_out):
            return cls(*np.zeros((3, 1, contents.n_outputs)))
        observed = contents.mixed(held_out.observed)
        predicted = contents.mixed(held_out.predicted)
        order = np.argsort(predicted, axis=0)
        n_runs = len(predicted)
        residuals = np.take_along_axis(observed - predicted, order, 0)
        predicted = np.take_along_axis(predicted, order, 0)
        unit = norms(residuals, 0) + 1e-300
        angles = np.linspace(0, np.pi / 2, _MOST_KNOTS)
        ranks = np.unique(np.round((n_runs - 1) * np.sin(angles) ** 2).astype(int))
        near = _windows(ranks, n_runs, 0)
        wider = _windows(ranks, n_runs, _WIDER)
        # How far the sorted runs stand from the sorted predictions, and how well that is known.
        shifts = near @ (np.sort(observed, axis=0) - predicted)
        sizes = unit * np.sqrt(wider @ np.square(residuals / unit))
        sizes = np.hypot(sizes, contents.loadings.lost if contents.loadings else 0)
        halves = _FACTOR * sizes * np.linalg.norm(near, axis=1)[:, None] ** _POWER
        halves *= (1 + min(_FEW_RUNS / n_runs, 2)) * unevenness(residuals) ** 2
        beyond = _FAR * norms(observed - observed.mean(axis=0), 0) / n_runs**0.5
        knots = np.vstack([predicted[0] - beyond, predicted[ranks], predicted[-1] + beyond])
        halves = np.vstack([_GROWTH * halves[0], halves, _GROWTH * halves[-1]])
        shifts = np.vstack([shifts[0], shifts, shifts[-1]])
        return cls(knots, halves + np.maximum(-shifts, 0), halves + np.maximum(shifts, 0))

    def about(self, values: Floats) -> Floats:
        """Return the distances down and up from each of some quantiles, which come in rows."""
        return np.array([_interpolated(values, self.knots, way) for way in (self.down, self.up)])

    def crossings(self, thresholds: Floats) -> Floats:
        """Return the least and the greatest value of the surrogate that may truly be each."""
        highest = np.maximum.accumulate(self.knots + self.up)
        lowest = np.minimum.accumulate((self.knots - self.down)[::-1])[::-1]
        up = _interpolated(thresholds, highest, highest - self.knots)
        return np.array(
            [thresholds - up, thresholds + _interpolated(thresholds, lowest, self.knots - lowest)]
        )


def miscount(contents: Contents, thresholds: Floats, compare: Any) -> Floats:
    """Return the ends of a correction to each probability, where the runs clearly ask for one.

    If many runs tie at a threshold, the smallest miss puts the surrogate on its other side.
    """
    ends = np.zeros((2, *thresholds.shape))
    if (held_out := contents.held_out) and held_out.is_sample:
        observed, predicted = map(contents.finished, (held_out.observed, held_out.predicted))
        for row, limits in enumerate(thresholds):
            wrong = compare(observed, limits).astype(float) - compare(predicted, limits)
            mean = wrong.mean(axis=0)
            error = np.sqrt(np.abs(wrong).sum(axis=0)) / len(wrong)
            ends[:, row] = (mean + NORMAL_90 * error * [[-1], [1]]) * (
                np.abs(mean) > _CLEAR * error
            )
    return ends


def unevenness(residuals: Floats) -> Floats:
    """Return one for normal noise, and more for a lack of fit, which lies in a few places."""
    typical = np.abs(residuals).mean(axis=0) * np.sqrt(np.pi / 2 * len(residuals))
    return np.maximum(norms(residuals, 0) / (typical + 1e-300), 1)


def _windows(ranks: Ints, n_runs: int, wider: float) -> Floats:
    """Weigh the sorted runs about each rank, as widely as chance would move a quantile there."""
    levels = (ranks[:, None] + 0.5) / n_runs
    widths = np.sqrt(n_runs * levels * (1 - levels)) + wider
    weights = np.exp(-np.square((np.arange(n_runs) - ranks[:, None]) / widths) / 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _interpolated(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Do what `np.interp` does, in each column."""
    after = np.array([np.count_nonzero(knots <= row, axis=0) for row in x]).reshape(x.shape)
    sides = np.clip([after - 1, after], 0, len(knots) - 1)
    (x0, x1), (y0, y1) = ([np.take_along_axis(a, k, 0) for k in sides] for a in (knots, values))
    return y0 + (y1 - y0) * np.divide(x - x0, x1 - x0, out=np.zeros(x.shape), where=x1 > x0)
