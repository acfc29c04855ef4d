"""A Gaussian process with one length scale per input, a warp of y, and optional ridge directions.

scikit-learn's holds an (n, n, n_inputs) array of kernel derivatives. Here the whole gradient is
one matrix product, which is what makes it affordable inside a blend.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from ..._basis.basis import CACHE_ENTRIES, row_blocks
from ..._runs.output import Output
from ..._types import Floats
from ..warp import STRONGEST, Warp

# From an input without effect to one that outruns any design; from round-off to pure noise.
_LOG_RATE_BOUNDS = (-12.0, 4.0)
_LOG_NOISE_BOUNDS = (-27.0, 3.0)
# Prior deviations: of the log rates about their mean, of the warp, and of a direction's entries.
_RATE_SPREAD = 2.5
_WARP_SPREAD = 1.5
_DIRECTION_SPREAD = 0.25
_MOST_LEARNING = 320  # runs from which a shared kernel is learned; all are used to predict
_MOST_COUNTED = 3  # columns of y, against the prior; more are seldom independent evidence
_LEAST_GAIN = 3e-4  # in log evidence per row, for which a step is worth taking
_STEP = 1e-3  # of a central difference in the warp; a smaller one would feed round-off to L-BFGS


def _correlation(order: float, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the kernel, and minus twice its derivative along the squared distance."""
    exponent = a @ b.T
    exponent -= np.vecdot(a, a)[:, None] / 2
    exponent -= np.vecdot(b, b) / 2
    if order == np.inf:
        value = np.exp(np.clip(exponent, -200, 0, out=exponent), out=exponent)
        return value, value
    exponent *= -2 * order
    r = np.sqrt(np.clip(exponent, 0, 4e4, out=exponent))
    decay = np.exp(-r)
    if order == 3:
        return (1 + r) * decay, 3 * decay
    r += 1
    return (r + exponent / 3) * decay, 5 / 3 * r * decay


@dataclass(frozen=True, eq=False)
class Settings:
    order: float  # twice the smoothness of a Matern kernel; infinity is the squared exponential
    log_rates: Floats  # of the inverse length scales
    directions: Floats  # (n_features, n_directions); projections on them are further inputs
    log_noise: float  # relative to the signal
    strength: float = 0.0  # of the warp

    def points(self, X: Floats) -> Floats:
        return np.hstack([X * np.exp(self.log_rates), X @ self.directions])

    def flat(self) -> Floats:
        return np.concatenate(
            [self.log_rates, self.directions.ravel(), [self.log_noise, self.strength]]
        )

    def at(self, flat: Floats) -> "Settings":
        rates = flat[: len(self.log_rates)]
        directions = flat[len(self.log_rates) : -2]
        return Settings(self.order, rates, directions.reshape(self.directions.shape), *flat[-2:])


@dataclass(frozen=True, eq=False)
class KernelFit:
    settings: Settings
    cost: float  # minus the log evidence per row
    warp: Warp | None
    points: Floats
    dual: Floats
    loo_error: float

    def predict(self, X: Floats) -> Floats:
        points = self.settings.points(X)
        order = self.settings.order
        blocks = row_blocks(len(X), len(self.points), 4 * CACHE_ENTRIES)
        warped = [_correlation(order, points[b], self.points)[0] @ self.dual for b in blocks]
        return self.warp.undo(np.concatenate(warped)) if self.warp else np.concatenate(warped)


def _solve(settings: Settings, X: Floats, y: Floats, weights: Floats) -> tuple[Floats, ...] | None:
    points = settings.points(X)
    kernel, slope = _correlation(settings.order, points, points)
    kernel = kernel.copy() if kernel is slope else kernel
    kernel.flat[:: len(X) + 1] += np.exp(settings.log_noise) / weights
    factor, failed = lapack.dpotrf(kernel.T, overwrite_a=True)
    if failed:
        return None
    dual = lapack.dpotrs(factor, y)[0]
    log_pivots = np.log(factor.diagonal())
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return points, slope, dual, inverse, log_pivots


def _evidence(settings: Settings, X: Floats, y: Floats, weights: Floats) -> tuple[Any, ...] | None:
    """Return minus the log evidence at the best signal variance, and its slopes in settings and y.

    Several columns of y share the kernel. Their misfits are pooled, so that the large ones decide.
    """
    if (solved := _solve(settings, X, y, weights)) is None:
        return None
    points, slope, dual, pull, log_pivots = solved
    n_rows, n_features = X.shape
    signal = np.vdot(y, dual) / n_rows + 1e-300
    duals = dual.reshape(n_rows, -1)
    pull -= duals / signal @ duals.T
    by_noise = np.exp(settings.log_noise) * (pull.diagonal() / weights).sum() / 2
    pull *= slope
    by_points = pull @ points - pull.sum(axis=1)[:, None] * points
    by_rates = np.einsum("ij,ij->j", by_points, points)[:n_features]
    by_directions = (X.T @ by_points[:, n_features:]).ravel()
    gradient = np.concatenate([by_rates, by_directions, [by_noise, 0]])
    centred = settings.flat()
    centred[:n_features] -= settings.log_rates.mean()
    centred[-2] = 0
    spreads = np.repeat(
        [_RATE_SPREAD, _DIRECTION_SPREAD, _WARP_SPREAD], [n_features, len(by_directions), 2]
    )
    pushes = centred / spreads**2 / min(duals.shape[1], _MOST_COUNTED)
    cost = n_rows * np.log(signal) / 2 + log_pivots.sum() + pushes @ centred / 2
    return cost, gradient + pushes, dual / signal


def _cost(
    flat: Floats, start: Settings, X: Floats, y: Floats, weights: Floats
) -> tuple[float, Floats]:
    found = _evidence(start.at(flat), X, y, weights)
    return (found[0] / len(X), found[1] / len(X)) if found else (1e3, np.zeros(len(flat)))


def _warped_cost(flat: Floats, start: Settings, X: Floats, output: Output) -> tuple[float, Floats]:
    settings = start.at(flat)
    warp, up, down = (Warp.of(output, settings.strength + k * _STEP) for k in (0, 1, -1))
    if (found := _evidence(settings, X, warp(output.y), output.runs.weights)) is None:
        return 1e3, np.zeros(len(flat))
    cost, gradient, by_y = found
    by_warp = (
        by_y @ (up(output.y) - down(output.y)) - up.log_jacobian(output) + down.log_jacobian(output)
    )
    gradient[-1] += by_warp / (2 * _STEP)
    return (cost - warp.log_jacobian(output)) / len(X), gradient / len(X)


def _minimised(
    cost: Any, start: Settings, data: tuple[Any, ...], n_steps: int
) -> tuple[Settings, float]:
    strongest = STRONGEST * (cost is _warped_cost)
    bounds = [_LOG_RATE_BOUNDS] * len(start.log_rates) + [(-np.inf, np.inf)] * start.directions.size
    bounds += [_LOG_NOISE_BOUNDS, (-strongest, strongest)]
    options = {"maxfun": n_steps, "ftol": _LEAST_GAIN, "maxcor": 20}
    result = minimize(cost, start.flat(), (start, *data), jac=True, bounds=bounds, options=options)
    return start.at(result.x), result.fun


def _settled(
    settings: Settings, cost: float, X: Floats, y: Floats, weights: Floats, warp: Warp | None
) -> KernelFit:
    targets = warp(y) if warp else y
    while (solved := _solve(settings, X, targets, weights)) is None:
        settings = replace(settings, log_noise=settings.log_noise + 2)
    points, _, dual, inverse, _ = solved
    left_out = targets - (dual.T / inverse.diagonal()).T
    squares = np.square((warp.undo(left_out) if warp else left_out) - y)
    return KernelFit(
        settings, cost, warp, points, dual, float(np.sum(weights @ squares) / weights.sum())
    )


def fit_kernel(X: Floats, output: Output, start: Settings, n_steps: int, warped: bool) -> KernelFit:
    """Raise the evidence from `start`. X holds the standardised inputs at the output's runs."""
    output, y, weights = replace(output, slopes=None), output.y, output.runs.weights
    if warped:
        settings, cost = _minimised(_warped_cost, start, (X, output), n_steps)
    else:
        warp = Warp.of(output, 0.0)
        settings, cost = _minimised(_cost, start, (X, warp(y), weights), n_steps)
        cost -= warp.log_jacobian(output) / len(X)
    return _settled(settings, cost, X, y, weights, Warp.of(output, settings.strength))


def fit_shared_kernel(
    X: Floats, Y: Floats, weights: Floats, start: Settings, n_steps: int
) -> KernelFit:
    """Do the same for the centred columns of Y together, with no warp."""
    some = slice(None, None, -(-len(X) // _MOST_LEARNING))
    settings, cost = _minimised(_cost, start, (X[some], Y[some], weights[some]), n_steps)
    return _settled(settings, cost, X, Y, weights, None)
