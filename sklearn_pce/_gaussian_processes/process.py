"""A Gaussian process with one length scale per input, a warp of y, and optional directions.

The settings maximise the evidence (Rasmussen and Williams, 2006, section 5.4), with the warp of
Snelson, Rasmussen and Ghahramani (2004). scikit-learn's process holds an (n, n, n_inputs) array of
kernel derivatives. Here the whole gradient is one matrix product, which a blend can afford.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from .._basis.basis import CACHE_ENTRIES, row_blocks
from .._runs.output import Output
from .._runs.warp import STRONGEST, Warp
from .._types import Floats
from .kernels import correlation, exponents_between

# From an input without effect to one that varies faster than any design can follow.
_LOG_RATE_BOUNDS = (-12.0, 4.0)
# From round-off to pure noise.
_LOG_NOISE_BOUNDS = (-27.0, 3.0)
# The prior standard deviation of the log rates about their mean.
_RATE_SPREAD = 2.5
# The prior standard deviation of the warp's strength.
_WARP_SPREAD = 1.5
# The prior standard deviation of each entry of a direction.
_DIRECTION_SPREAD = 0.25
# A shared kernel is learned from at most this many runs, to bound its cost. All of them predict.
_MOST_LEARNING = 320
# At most this many columns of y count against the prior, as more are seldom independent evidence.
_MOST_COUNTED = 3
# The optimiser stops once a step gains less log evidence per row.
_LEAST_GAIN = 3e-4
# The step of a central difference in the warp. A smaller one would feed round-off to L-BFGS.
_STEP = 1e-3
# The cost of settings whose matrix cannot be factorised, which sends the optimiser back.
_FAILED = 1e3


@dataclass(frozen=True, eq=False)
class Settings:
    order: float  # of the kernel
    log_rates: Floats  # the logarithms of the inverse length scales
    directions: Floats  # (n_features, n_directions); projections on them are further inputs
    log_noise: float  # its variance, relative to the signal's
    strength: float = 0.0  # of the warp

    def points(self, X: Floats) -> Floats:
        return np.hstack([X * np.exp(self.log_rates), X @ self.directions])

    def flat(self) -> Floats:
        last = [self.log_noise, self.strength]
        return np.concatenate([self.log_rates, self.directions.ravel(), last])

    def at(self, flat: Floats) -> "Settings":
        n_rates = len(self.log_rates)
        directions = flat[n_rates:-2].reshape(self.directions.shape)
        return Settings(self.order, flat[:n_rates], directions, *flat[-2:])


@dataclass(frozen=True, eq=False)
class KernelFit:
    settings: Settings
    cost: float  # minus the log evidence per row
    warp: Warp | None
    points: Floats
    dual: Floats  # the inverse of the kernel matrix, times y
    loo_error: float  # the leave-one-out error, with the settings held fixed

    def predict(self, X: Floats) -> Floats:
        points = self.settings.points(X)
        blocks = []
        for block in row_blocks(len(X), len(self.points), 4 * CACHE_ENTRIES):
            exponents = exponents_between(points[block], self.points)
            blocks.append(correlation(self.settings.order, exponents) @ self.dual)
        values = np.concatenate(blocks)
        return self.warp.undo(values) if self.warp else values


class _Solved(NamedTuple):
    points: Floats
    slopes: Floats  # of the kernel matrix, along minus half the squared distances
    dual: Floats
    inverse: Floats
    log_pivots: Floats


def _solve(settings: Settings, X: Floats, y: Floats, weights: Floats) -> _Solved | None:
    points = settings.points(X)
    slopes = np.empty((len(X), len(X)))
    kernel = correlation(settings.order, exponents_between(points, points), slopes)
    kernel.flat[:: len(X) + 1] += np.exp(settings.log_noise) / weights
    factor, failed = lapack.dpotrf(kernel.T, overwrite_a=True)
    if failed:
        return None
    dual = lapack.dpotrs(factor, y)[0]
    log_pivots = np.log(factor.diagonal())
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return _Solved(points, slopes, dual, inverse, log_pivots)


def _negative_log_posterior(
    settings: Settings, X: Floats, y: Floats, weights: Floats
) -> tuple[float, Floats, Floats] | None:
    """Return it at the best signal variance, with its gradients in the settings and in y.

    Several columns of y share the kernel. Their misfits are pooled, so that the large ones decide.
    """
    solved = _solve(settings, X, y, weights)
    if solved is None:
        return None
    n_rows, n_features = X.shape
    signal = np.vdot(y, solved.dual) / n_rows + 1e-300
    duals = solved.dual.reshape(n_rows, -1)
    by_kernel = solved.inverse
    by_kernel -= duals / signal @ duals.T
    by_noise = np.exp(settings.log_noise) * (by_kernel.diagonal() / weights).sum() / 2
    by_kernel *= solved.slopes
    by_points = by_kernel @ solved.points - by_kernel.sum(axis=1)[:, None] * solved.points
    by_rates = np.einsum("ij,ij->j", by_points, solved.points)[:n_features]
    by_directions = (X.T @ by_points[:, n_features:]).ravel()
    gradient = np.concatenate([by_rates, by_directions, [by_noise, 0]])
    centred = settings.flat()
    centred[:n_features] -= settings.log_rates.mean()
    centred[-2] = 0  # the noise has a flat prior
    spreads = np.repeat(
        [_RATE_SPREAD, _DIRECTION_SPREAD, _WARP_SPREAD], [n_features, len(by_directions), 2]
    )
    of_prior = centred / spreads**2 / min(duals.shape[1], _MOST_COUNTED)
    cost = n_rows * np.log(signal) / 2 + solved.log_pivots.sum() + of_prior @ centred / 2
    return cost, gradient + of_prior, solved.dual / signal


def _cost(
    flat: Floats, start: Settings, X: Floats, y: Floats, weights: Floats
) -> tuple[float, Floats]:
    result = _negative_log_posterior(start.at(flat), X, y, weights)
    if result is None:
        return _FAILED, np.zeros(len(flat))
    cost, gradient, _ = result
    return cost / len(X), gradient / len(X)


def _warped_cost(flat: Floats, start: Settings, X: Floats, output: Output) -> tuple[float, Floats]:
    settings = start.at(flat)
    warp = Warp.of(output, settings.strength)
    result = _negative_log_posterior(settings, X, warp(output.y), output.runs.weights)
    if result is None:
        return _FAILED, np.zeros(len(flat))
    cost, gradient, by_y = result
    stronger = Warp.of(output, settings.strength + _STEP)
    weaker = Warp.of(output, settings.strength - _STEP)
    change = by_y @ (stronger(output.y) - weaker(output.y))
    change = change - stronger.log_jacobian(output) + weaker.log_jacobian(output)
    gradient[-1] += change / (2 * _STEP)
    return (cost - warp.log_jacobian(output)) / len(X), gradient / len(X)


def _minimised(
    cost: Callable[..., tuple[float, Floats]],
    start: Settings,
    data: tuple[Any, ...],
    n_steps: int,
    strongest_warp: float = 0.0,
) -> tuple[Settings, float]:
    bounds = [_LOG_RATE_BOUNDS] * len(start.log_rates)
    bounds += [(-np.inf, np.inf)] * start.directions.size
    bounds += [_LOG_NOISE_BOUNDS, (-strongest_warp, strongest_warp)]
    options = {"maxfun": n_steps, "ftol": _LEAST_GAIN, "maxcor": 20}
    result = minimize(cost, start.flat(), (start, *data), jac=True, bounds=bounds, options=options)
    return start.at(result.x), result.fun


def _conditioned(
    settings: Settings, cost: float, X: Floats, y: Floats, weights: Floats, warp: Warp | None
) -> KernelFit:
    """Condition the process on all runs, with more noise if its matrix is singular."""
    targets = warp(y) if warp else y
    while (solved := _solve(settings, X, targets, weights)) is None:
        settings = replace(settings, log_noise=settings.log_noise + 2)
    left_out = targets - (solved.dual.T / solved.inverse.diagonal()).T
    if warp:
        left_out = warp.undo(left_out)
    loo_error = float(np.sum(weights @ np.square(left_out - y)) / weights.sum())
    return KernelFit(settings, cost, warp, solved.points, solved.dual, loo_error)


def fit_kernel(X: Floats, output: Output, start: Settings, n_steps: int, warped: bool) -> KernelFit:
    """Raise the evidence from `start`. X holds the features at the output's runs."""
    output = replace(output, slopes=None)
    weights = output.runs.weights
    if warped:
        settings, cost = _minimised(_warped_cost, start, (X, output), n_steps, STRONGEST)
    else:
        warp = Warp.of(output, 0.0)
        settings, cost = _minimised(_cost, start, (X, warp(output.y), weights), n_steps)
        cost -= warp.log_jacobian(output) / len(X)
    return _conditioned(settings, cost, X, output.y, weights, Warp.of(output, settings.strength))


def fit_shared_kernel(
    X: Floats, Y: Floats, weights: Floats, start: Settings, n_steps: int
) -> KernelFit:
    """Do the same for the centred columns of Y together, with no warp."""
    stride = -(-len(X) // _MOST_LEARNING)
    data = X[::stride], Y[::stride], weights[::stride]
    settings, cost = _minimised(_cost, start, data, n_steps)
    return _conditioned(settings, cost, X, Y, weights, None)
