"""Learn the prior variances of the coefficients; docs/background/method.md has the steps.

Coefficient i is normal with log variance ``features[i] @ theta + spread * u[i]``, where the u are
standard normal. They are integrated out by expectation propagation rather than optimised, which
is what keeps a large spread from fitting noise.
"""

from dataclasses import dataclass

import numpy as np

from ..._linalg.gaussian import Gaussian, screened_gaussian
from ..._linalg.system import System
from ..._types import Floats
from .variance_model import LOG_VARIANCE_RANGE, VarianceModel

_NODES = np.linspace(-3.5, 4.0, 16)
_LOG_MASSES = -(_NODES**2) / 2 - np.log(np.exp(-(_NODES**2) / 2).sum())
# The spread starts at the median of its log-normal prior. Above the range, the grid is too coarse.
_TYPICAL_SPREAD = 2.5
_SPREAD_RANGE = (0.1, 4.0)
# Noise starts high: from below, small terms would absorb it and be slow to let go.
_FIRST_NOISE = 0.3
_LEAST_NOISE = 1e-22
# the curvature is only a guess
_STEP_LENGTH_RANGE = (0.4, 3.0)
_LONGEST_MOVE = 5.0
_OFFSET_DAMPING = 0.7  # all offsets move at once, so a full step would overshoot


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """What has been learned about the prior so far."""

    theta: Floats
    deviation: Floats
    spread: float
    noise: float
    # The log variance of the normal that stands in for each column's prior, less the trend.
    offsets: Floats
    last_step: Floats
    step_length: float = 1.0
    n_fitted: float = 0.0  # the effective number of weights in the trend

    @classmethod
    def initial(cls, variance_model: VarianceModel) -> "CoefficientPrior":
        offsets = np.zeros(variance_model.features.shape[0])
        theta = variance_model.centre
        return cls(
            theta, variance_model.deviation, _TYPICAL_SPREAD, _FIRST_NOISE, offsets, 0 * theta
        )

    def posterior(self, system: System, variance_model: VarianceModel) -> Gaussian:
        log_variances = np.clip(
            variance_model.log_variances(self.theta) + self.offsets, *LOG_VARIANCE_RANGE
        )
        log_variances[0] = 0
        return screened_gaussian(system, np.exp(log_variances), self.noise)


class _Tilted:
    """Each column's posterior over its own variance, with all other columns held as they are."""

    def __init__(self, posterior: Gaussian, log_variances: Floats, spread: float) -> None:
        self.gamma = gamma = np.clip(posterior.determined, 1e-200, 1 - 1e-13)
        self.m2 = m2 = np.square(posterior.means)
        grid = np.minimum(log_variances + spread * _NODES[:, None], LOG_VARIANCE_RANGE[1])
        ratio = np.exp(grid) / np.square(posterior.deviations)
        divisor = 1 - gamma + gamma * ratio
        logs = _LOG_MASSES[:, None] + (m2 * (ratio - 1) / divisor - np.log(divisor)) / 2
        peak = logs.max(axis=0)
        masses = np.exp(logs - peak)
        total = masses.sum(axis=0)
        self.masses = masses / total
        self.log_normalisers = peak + np.log(total)
        self.determined = gamma * ratio / divisor
        self.left = (1 - gamma) / divisor
        self.squares = m2 * ratio / np.square(divisor)

    def mean(self, values: Floats) -> Floats:
        return np.einsum("ki,ki->i", self.masses, values)

    def matching_ratio(self) -> Floats:
        """Return the factor on each variance that reproduces the posterior second moment."""
        c = self.gamma * (1 - self.gamma)
        t2 = self.m2
        c, t2 = c / (c + t2), t2 / (c + t2)
        # One quadratic, solved for both the share determined and its complement to keep digits.
        moment = self.mean(self.determined * (c + t2 * self.determined))
        shortfall = self.mean(self.left * (c + t2 * (2 - self.left)))
        root = np.sqrt(c * c + 4 * t2 * moment)
        determined = 2 * moment / (c + root)
        left = 2 * shortfall / (c + 2 * t2 + root)
        return np.maximum((1 - self.gamma) * determined / (self.gamma * left), 1e-30)


def improve(
    prior: CoefficientPrior, posterior: Gaussian, variance_model: VarianceModel
) -> CoefficientPrior:
    """Take one step up the evidence."""
    log_variances = variance_model.log_variances(prior.theta)
    spread = prior.spread
    offsets = prior.offsets
    tilted = _Tilted(posterior, log_variances, spread)
    slopes = (tilted.squares - tilted.determined) / 2
    # The more a term may leave the trend by itself, the less it says about the trend.
    slack = 1 + spread**2 * tilted.mean(tilted.determined) / 2
    slope = tilted.mean(slopes)
    curvature = tilted.mean(tilted.squares + tilted.determined) / 4
    slope[0] = curvature[0] = 0
    damped = curvature / slack / prior.step_length
    step, deviation, n_fitted = variance_model.newton_step(
        prior.theta, prior.deviation, slope, damped
    )
    moves = variance_model.features @ step
    # The curvature is only a guess: lengthen steps that keep their course, shorten those that turn.
    turned = (curvature * moves) @ (variance_model.features @ prior.last_step) < 0
    length = float(np.clip(prior.step_length * (0.6 if turned else 1.15), *_STEP_LENGTH_RANGE))
    longest = np.abs(moves)[curvature > 0.01].max(initial=0)
    step *= (0.6 if turned else 1) / max(1, longest / _LONGEST_MOVE)
    rise = spread * tilted.mean(slopes * _NODES[:, None])[1:].sum()
    information = 4 * np.square(1 - 1 / slack).sum() + 2 * max(-rise, 0)
    change = (rise - np.log(spread / _TYPICAL_SPREAD)) / (information + 1)
    spread = float(np.clip(spread * np.exp(np.clip(change, -0.3, 0.3)), *_SPREAD_RANGE))
    target = 2 * np.log(posterior.deviations) + np.log(tilted.matching_ratio()) - log_variances
    offsets = offsets + _OFFSET_DAMPING * (target - offsets)
    noise = prior.noise * float(np.clip(posterior.noise_ratio, 0.03, 10))
    noise = min(max(noise, posterior.system.resolution**2, _LEAST_NOISE), 1e4)
    return CoefficientPrior(
        prior.theta + step, deviation, spread, noise, offsets, step, length, n_fitted
    )


def log_evidence(
    prior: CoefficientPrior, posterior: Gaussian, variance_model: VarianceModel
) -> float:
    """Return the approximate log probability of the data, given the trend."""
    tilted = _Tilted(posterior, variance_model.log_variances(prior.theta), prior.spread)
    return float(posterior.log_evidence + tilted.log_normalisers[1:].sum())
