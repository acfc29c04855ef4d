"""Small probabilities and far quantiles with their ranges, from a rare-event sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._linalg.rare_events import BATCH_SIZE, WeightedSample
from ..._types import Floats
from ..data import Contents
from ..estimate import NORMAL_90
from ..quantile_errors import quantile_distances
from ..uncertainty import has_errors
from .limit_state import LimitState

# The number of pairs of draws of the surrogate's error.
_N_DRAWS = 50


class Probability(NamedTuple):
    value: float
    standard_error: float
    # How far the surrogate's error alone may move it down and up.
    down: float
    up: float
    resolution: float  # if the value is zero, the sampling shows only that it is below this

    @property
    def ends(self) -> tuple[float, float]:
        down, up = np.hypot([self.down, self.up], NORMAL_90 * self.standard_error)
        high = max(self.value + up, 0 if self.value else self.resolution)
        return float(max(self.value - down, 0)), float(min(high, 1))


def probability_of(state: LimitState, sample: WeightedSample) -> Probability:
    """The fit and its realisations are judged on the same points, so their ratios are precise."""
    value, error = sample.probability()
    down = up = 0.0
    if has_errors(state.contents):
        some = sample.first(BATCH_SIZE)
        fails = state.realised_margins(some.points, _N_DRAWS) > 0
        # A probability near one is measured by its complement, as the estimate itself is.
        of_fit, corrected, *realised = ((fails ^ (value > 0.5)) @ some.weights).tolist()
        low, high = np.quantile(realised, [0.05, 0.95])
        # Any error adds failures on the whole, but the fit's own may have added them already.
        low = min(low, corrected * np.sqrt(corrected / high) if high else 0)
        scale = min(value, 1 - value) / of_fit if of_fit else 1
        changes = scale * (of_fit - low), scale * (high - of_fit)
        down, up = changes[::-1] if value > 0.5 else changes
    return Probability(value, error, max(down, 0), max(up, 0), sample.resolution)


def far_quantile(
    contents: Contents, output: int, q: float, rng: np.random.Generator, batches: int
) -> Floats:
    """Return it between those of one standard error less and more, then its distances down and up.

    All are of the output before any bounds.
    """
    sign = 1.0 if q > 0.5 else -1.0
    tail = min(q, 1 - q)
    unbounded = replace(contents, bounds=None)
    centre = contents.unclipped_outputs(contents.polynomials[None, :, 0])[0, output]
    state = LimitState.of_one(unbounded, output, centre, below=q < 0.5)
    sample = state.sample(rng, tail, batches)
    level = sample.level_with(tail)
    error = sample.probability(level)[1]
    levels = np.array([sample.level_with(tail + error), level, sample.level_with(tail - error)])
    distances = np.zeros(2)
    if has_errors(contents):
        some = sample.first(BATCH_SIZE)
        margins = state.realised_margins(some.points, _N_DRAWS)
        weights = some.weights / some.weights.sum()
        distances = quantile_distances(margins[None], weights, np.array([[level]])).ravel()
    order = slice(None, None, int(sign))
    return np.r_[centre + sign * state.units * levels[order], state.units * distances[order]]
