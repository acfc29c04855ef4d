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

# The band is computed at no more than this number of ranks, which lie denser in the tails.
_MOST_KNOTS = 41
# Held-out residuals are optimistic with few runs, so the band widens by _FEW_RUNS / n_runs.
_FEW_RUNS = 50
# A probability is corrected only if the correction exceeds this number of standard errors.
_SIGNIFICANT_ERRORS = 2.5
# An empirical factor on the half-width of the band.
_WIDTH_FACTOR = 1.1
# The half-width falls with the number k of nearby runs as k ** (-_WIDTH_POWER / 2). A power of one
# would give the standard error of their mean, but the tails, with a small k, need relatively more.
_WIDTH_POWER = 1.25
# The window for the size of the residuals is this many runs wider than the one for their mean.
_EXTRA_WINDOW_WIDTH = 2
# The outermost knots lie this many standard deviations of the output beyond the predictions.
_OUTER_KNOT_DISTANCE = 10
# At the outermost knots, the half-width is this multiple of that at the outermost runs.
_OUTER_KNOT_GROWTH = 20


@dataclass(frozen=True, eq=False)
class ErrorBand:
    """How far the truth may lie below and above the surrogate. Each output has a column."""

    knots: Floats  # rising values of the output
    down: Floats
    up: Floats

    @classmethod
    def of(cls, contents: Contents) -> "ErrorBand":
        held_out = contents.held_out
        if not held_out:
            return cls(*np.zeros((3, 1, contents.n_outputs)))
        observed = contents.unclipped_outputs(held_out.observed)
        predicted = contents.unclipped_outputs(held_out.predicted)
        order = np.argsort(predicted, axis=0)
        n_runs = len(predicted)
        residuals = np.take_along_axis(observed - predicted, order, 0)
        predicted = np.take_along_axis(predicted, order, 0)

        angles = np.linspace(0, np.pi / 2, _MOST_KNOTS)
        ranks = np.unique(np.round((n_runs - 1) * np.sin(angles) ** 2).astype(int))
        windows = _windows(ranks, n_runs, 0)
        wider_windows = _windows(ranks, n_runs, _EXTRA_WINDOW_WIDTH)

        # How far the sorted runs stand from the sorted predictions, and how well that is known.
        shifts = windows @ (np.sort(observed, axis=0) - predicted)
        unit = norms(residuals, 0) + 1e-300
        local_errors = unit * np.sqrt(wider_windows @ np.square(residuals / unit))
        local_errors = np.hypot(local_errors, contents.loadings.lost if contents.loadings else 0)
        window_norms = np.linalg.norm(windows, axis=1)[:, None]
        half_widths = _WIDTH_FACTOR * local_errors * window_norms**_WIDTH_POWER
        half_widths *= (1 + min(_FEW_RUNS / n_runs, 2)) * unevenness(residuals) ** 2

        # One more knot at each end widens the band beyond the runs.
        beyond = _OUTER_KNOT_DISTANCE * norms(observed - observed.mean(axis=0), 0) / n_runs**0.5
        knots = np.vstack([predicted[0] - beyond, predicted[ranks], predicted[-1] + beyond])
        half_widths = np.vstack(
            [_OUTER_KNOT_GROWTH * half_widths[0], half_widths, _OUTER_KNOT_GROWTH * half_widths[-1]]
        )
        shifts = np.vstack([shifts[0], shifts, shifts[-1]])
        down = half_widths + np.maximum(-shifts, 0)
        up = half_widths + np.maximum(shifts, 0)
        return cls(knots, down, up)

    def about(self, values: Floats) -> Floats:
        """Return the distances down and up from each quantile. `values` has a row for each."""
        down = _interpolated(values, self.knots, self.down)
        up = _interpolated(values, self.knots, self.up)
        return np.array([down, up])

    def crossings(self, thresholds: Floats) -> Floats:
        """Return the least and the greatest prediction whose band holds each threshold."""
        upper_edge = np.maximum.accumulate(self.knots + self.up)
        lower_edge = np.minimum.accumulate((self.knots - self.down)[::-1])[::-1]
        least = thresholds - _interpolated(thresholds, upper_edge, upper_edge - self.knots)
        greatest = thresholds + _interpolated(thresholds, lower_edge, self.knots - lower_edge)
        return np.array([least, greatest])


def miscount(contents: Contents, thresholds: Floats, compare: Any) -> Floats:
    """Return a 90% range for the correction of each probability, or zeros if it is insignificant.

    The correction is the share of held-out runs past the threshold, less that of their predictions.
    If many runs tie at a threshold, the smallest residual puts the surrogate on its other side.
    """
    ends = np.zeros((2, *thresholds.shape))
    held_out = contents.held_out
    if not (held_out and held_out.is_sample):
        return ends
    observed = contents.clipped_outputs(held_out.observed)
    predicted = contents.clipped_outputs(held_out.predicted)
    for row, limits in enumerate(thresholds):
        differences = compare(observed, limits).astype(float) - compare(predicted, limits)
        mean = differences.mean(axis=0)
        error = np.sqrt(np.abs(differences).sum(axis=0)) / len(differences)
        is_significant = np.abs(mean) > _SIGNIFICANT_ERRORS * error
        ends[:, row] = (mean + NORMAL_90 * error * [[-1], [1]]) * is_significant
    return ends


def unevenness(residuals: Floats) -> Floats:
    """Return one for normal noise, and more for a lack of fit, which lies in a few places."""
    norm_if_normal = np.abs(residuals).mean(axis=0) * np.sqrt(np.pi / 2 * len(residuals))
    return np.maximum(norms(residuals, 0) / (norm_if_normal + 1e-300), 1)


def _windows(ranks: Ints, n_runs: int, extra_width: float) -> Floats:
    """Weigh the sorted runs about each rank, as widely as chance would move a quantile there."""
    probabilities = (ranks[:, None] + 0.5) / n_runs
    widths = np.sqrt(n_runs * probabilities * (1 - probabilities)) + extra_width
    weights = np.exp(-np.square((np.arange(n_runs) - ranks[:, None]) / widths) / 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _interpolated(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Do what `np.interp` does, in each column."""
    after = np.array([np.count_nonzero(knots <= row, axis=0) for row in x]).reshape(x.shape)
    left, right = np.clip([after - 1, after], 0, len(knots) - 1)
    x0 = np.take_along_axis(knots, left, 0)
    x1 = np.take_along_axis(knots, right, 0)
    y0 = np.take_along_axis(values, left, 0)
    y1 = np.take_along_axis(values, right, 0)
    return y0 + (y1 - y0) * np.divide(x - x0, x1 - x0, out=np.zeros(x.shape), where=x1 > x0)
