"""A Gaussian process with one length scale per input, a warp of y, and optional ridge directions.

scikit-learn's holds an (n, n, n_inputs) array of kernel derivatives. Here the whole gradient is
one matrix product, which is what makes it affordable inside a blend.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from ..._basis.basis import CACHE_ENTRIES, row_blocks
from ..._runs.output import Output
from ..._types import Floats
from ..warp import STRONGEST, Warp

# From an input without effect to one that outruns any design; from round-off to pure noise.
_LOG_RATE_BOUNDS, _LOG_NOISE_BOUNDS = (-12.0, 4.0), (-27.0, 3.0)
# Prior deviations: of the log rates about their mean, of the warp, and of a direction's entries.
_RATE_SPREAD, _WARP_SPREAD, _DIRECTION_SPREAD = 2.5, 1.5, 0.25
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
        return np.r_[self.log_rates, self.directions.ravel(), self.log_noise, self.strength]

    def at(self, flat: Floats) -> "Settings":
        rates, directions = np.split(flat[:-2], [len(self.log_rates)])
        return Settings(self.order, rates, directions.reshape(self.directions.shape), *flat[-2:])


@dataclass(frozen=True, eq=False)
class KernelFit:
    settings: Settings
    cost: float  # minus the log evidence per row
    warp: Warp
    points: Floats
    dual: Floats
    loo_error: float

    def predict(self, X: Floats) -> Floats:
        points, order = self.settings.points(X), self.settings.order
        blocks = row_blocks(len(X), len(self.points), 4 * CACHE_ENTRIES)
        warped = [_correlation(order, points[b], self.points)[0] @ self.dual for b in blocks]
        return self.warp.undo(np.concatenate(warped))


def _solve(settings: Settings, X: Floats, y: Floats, weights: Floats) -> tuple[Floats, ...] | None:
    points = settings.points(X)
    kernel, slope = _correlation(settings.order, points, points)
    kernel = kernel + np.diag(np.exp(settings.log_noise) / weights)
    factor, failed = lapack.dpotrf(kernel.T, overwrite_a=True)
    if failed:
        return None
    dual, log_pivots = cho_solve((factor, False), y, check_finite=False), np.log(factor.diagonal())
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return points, slope, dual, inverse, log_pivots


def _cost(flat: Floats, start: Settings, X: Floats, output: Output) -> tuple[float, Floats]:
    """Return minus the log evidence per row, at the best signal variance, and its gradient."""
    settings, weights, n_rows = start.at(flat), output.runs.weights, len(X)
    warp, up, down = (Warp.of(output, settings.strength + k * _STEP) for k in (0, 1, -1))
    y, log_jacobian = warp(output.y), warp.log_jacobian(output)
    if (solved := _solve(settings, X, y, weights)) is None:
        return 1e3, np.zeros(len(flat))
    points, slope, dual, pull, log_pivots = solved
    signal = y @ dual / n_rows
    pull -= np.outer(dual / signal, dual)
    by_noise = np.exp(settings.log_noise) * (pull.diagonal() / weights).sum() / 2
    by_warp = dual @ (up(output.y) - down(output.y)) / signal
    by_warp = (by_warp - up.log_jacobian(output) + down.log_jacobian(output)) / (2 * _STEP)
    pull *= slope
    by_points = pull @ points - pull.sum(axis=1)[:, None] * points
    n_features = X.shape[1]
    by_rates = np.einsum("ij,ij->j", by_points, points)[:n_features]
    gradient = np.r_[by_rates, (X.T @ by_points[:, n_features:]).ravel(), by_noise, by_warp]
    about_mean = settings.log_rates - settings.log_rates.mean()
    centred = replace(settings, log_rates=about_mean, log_noise=0).flat()
    spreads = _RATE_SPREAD, _DIRECTION_SPREAD, _WARP_SPREAD
    pushes = centred / np.repeat(spreads, [n_features, settings.directions.size, 2]) ** 2
    cost = n_rows * np.log(signal) / 2 + log_pivots.sum() - log_jacobian + pushes @ centred / 2
    return cost / n_rows, (gradient + pushes) / n_rows


def fit_kernel(X: Floats, output: Output, start: Settings, n_steps: int, warped: bool) -> KernelFit:
    """Raise the evidence from `start`. X holds the standardised inputs at the output's runs."""
    output = replace(output, slopes=None)
    bounds = [_LOG_RATE_BOUNDS] * X.shape[1] + [(-np.inf, np.inf)] * start.directions.size
    bounds += [_LOG_NOISE_BOUNDS, (-STRONGEST * warped, STRONGEST * warped)]
    options = {"maxfun": n_steps, "ftol": 1e-4, "maxcor": 20}
    data = start, X, output
    result = minimize(_cost, start.flat(), data, jac=True, bounds=bounds, options=options)
    settings, weights = start.at(result.x), output.runs.weights
    warp = Warp.of(output, settings.strength)
    y = warp(output.y)
    while (solved := _solve(settings, X, y, weights)) is None:
        settings = replace(settings, log_noise=settings.log_noise + 2)
    points, _, dual, inverse, _ = solved
    misses = warp.undo(y - dual / inverse.diagonal()) - output.y
    loo_error = float(np.average(misses**2, weights=weights))
    return KernelFit(settings, result.fun, warp, points, dual, loo_error)
