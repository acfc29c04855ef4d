"""The error of a fit whose runs are known without their inputs, as in format versions 6 and 7.

It can depend on the prediction alone. This is the rule by which those versions gave their ranges.
"""

import numpy as np

from .._linalg.scaling import norms, root_mean_squares, standard_deviations
from .._types import Floats, Ints
from .held_out import HeldOut
from .source import Normals, Source, Spread, in_pairs

# The band is computed at no more than this number of ranks, which lie denser in the tails.
_MOST_KNOTS = 41
# Held-out residuals are optimistic with few runs, so the band widens by _FEW_RUNS / n_runs.
_FEW_RUNS = 50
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
# The half-width is that of a 90% range, which is this many standard deviations.
_DEVIATIONS_IN_BAND = 1.645


class ErrorBand(Source):
    """A draw moves all predictions the same way, by as much as the runs near each leave open."""

    def __init__(self, held_out: HeldOut, lost: Floats | float = 0.0) -> None:
        """`lost` is a further root mean square error of each column."""
        observed = held_out.observed
        n_runs = len(observed)
        self._residuals = held_out.residuals
        order = np.argsort(held_out.predicted, axis=0)
        residuals = np.take_along_axis(self._residuals, order, 0)
        predicted = np.take_along_axis(held_out.predicted, order, 0)

        angles = np.linspace(0, np.pi / 2, _MOST_KNOTS)
        ranks = np.unique(np.round((n_runs - 1) * np.sin(angles) ** 2).astype(int))
        windows = _windows(ranks, n_runs, 0)
        wider_windows = _windows(ranks, n_runs, _EXTRA_WINDOW_WIDTH)

        # How far the sorted runs stand from the sorted predictions, and how well that is known.
        shifts = windows @ (np.sort(observed, axis=0) - predicted)
        unit = norms(residuals, 0) + 1e-300
        local_errors = unit * np.sqrt(wider_windows @ np.square(residuals / unit))
        local_errors = np.hypot(local_errors, lost)
        window_norms = np.linalg.norm(windows, axis=1)[:, None]
        widths = _WIDTH_FACTOR * local_errors * window_norms**_WIDTH_POWER
        widths *= (1 + min(_FEW_RUNS / n_runs, 2)) * _unevenness(residuals) ** 2

        # One more knot at each end widens the band beyond the runs.
        beyond = _OUTER_KNOT_DISTANCE * standard_deviations(observed)
        self._knots = np.vstack([predicted[0] - beyond, predicted[ranks], predicted[-1] + beyond])
        outer = _OUTER_KNOT_GROWTH * widths[[0, -1]]
        widths = np.vstack([outer[0], widths, outer[1]])
        shifts = np.vstack([shifts[0], shifts, shifts[-1]])
        self._down = widths + np.maximum(-shifts, 0)
        self._up = widths + np.maximum(shifts, 0)

    def distances(self, values: Floats) -> Floats:
        """Return how far the 90% range reaches below and above each of these values."""
        sides = []
        for side in self._down, self._up:
            columns = zip(values.T, self._knots.T, side.T, strict=True)
            sides.append(np.column_stack([np.interp(*column) for column in columns]))
        return np.array(sides)

    def spread(self, X: Floats, values: Floats) -> Spread:
        roots = self._residuals / len(self._residuals) ** 0.5
        return Spread(np.zeros(values.shape), np.zeros(values.shape), np.ones(len(X)), roots)

    def draws(self, X: Floats, values: Floats, normals: Normals) -> Floats:
        deviations = self.distances(values).mean(axis=0) / _DEVIATIONS_IN_BAND
        directions = self._residuals / (norms(self._residuals, 0) + 1e-300)
        scores = normals.correlated(directions, 1)[0]
        return in_pairs(deviations[:, None] * scores / (root_mean_squares(scores) + 1e-300))


def _unevenness(residuals: Floats) -> Floats:
    """Return one for normal noise, and more for a lack of fit, which lies in a few places."""
    norm_if_normal = np.abs(residuals).mean(axis=0) * np.sqrt(np.pi / 2 * len(residuals))
    return np.maximum(norms(residuals, 0) / (norm_if_normal + 1e-300), 1)


def _windows(ranks: Ints, n_runs: int, extra_width: float) -> Floats:
    """Weigh the sorted runs about each rank, as widely as chance would move a quantile there."""
    probabilities = (ranks[:, None] + 0.5) / n_runs
    widths = np.sqrt(n_runs * probabilities * (1 - probabilities)) + extra_width
    weights = np.exp(-np.square((np.arange(n_runs) - ranks[:, None]) / widths) / 2)
    return weights / weights.sum(axis=1, keepdims=True)
