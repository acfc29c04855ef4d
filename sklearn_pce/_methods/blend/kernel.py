"""A Gaussian process with a squared-exponential kernel and one length scale per input.

scikit-learn's holds an (n, n, n_inputs) array of kernel derivatives. Here the whole gradient is
one matrix product, which is what makes it affordable inside a blend.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from ..._types import Floats

_LOG_RATE_BOUNDS, _LOG_NOISE_BOUNDS = (-12.0, 3.0), (-27.0, 3.0)
_STARTS = ((0.5, 1e-1), (3.0, 1e-3))  # length scales over the root of the inputs, and noise
_BLOCK = 1024


def _kernel(a: Floats, b: Floats) -> Floats:
    exponent = a @ b.T
    exponent -= np.square(a).sum(axis=1)[:, None] / 2
    exponent -= np.square(b).sum(axis=1) / 2
    return np.exp(np.maximum(exponent, -200, out=exponent), out=exponent)


@dataclass(frozen=True, eq=False)
class KernelFit:
    # The logarithms of the inverse length scales, then of the noise relative to the signal.
    parameters: Floats
    points: Floats  # scaled
    dual: Floats
    loo_error: float

    def predict(self, X: Floats) -> Floats:
        scaled = X * np.exp(self.parameters[:-1])
        blocks = np.split(scaled, np.arange(_BLOCK, len(X), _BLOCK))
        return np.concatenate([_kernel(block, self.points) @ self.dual for block in blocks])


def _solve(parameters: Floats, X: Floats, y: Floats, weights: Floats) -> tuple[Floats, ...] | None:
    points = X * np.exp(parameters[:-1])
    kernel = _kernel(points, points)
    factor, failed = lapack.dpotrf(kernel + np.diag(np.exp(parameters[-1]) / weights))
    if failed:
        return None
    dual = cho_solve((factor, False), y, check_finite=False)
    upper = lapack.dpotri(factor)[0]
    return points, kernel, dual, upper + np.triu(upper, 1).T, np.log(factor.diagonal())


def _cost(parameters: Floats, X: Floats, y: Floats, weights: Floats) -> tuple[float, Floats]:
    """Return minus the log evidence per row, at the best signal variance, and its gradient."""
    if (solved := _solve(parameters, X, y, weights)) is None:
        return 1e3, np.zeros(len(parameters))
    points, kernel, dual, inverse, log_pivots = solved
    signal = y @ dual / len(y)
    pull = inverse - np.outer(dual / signal, dual)
    by_noise = np.exp(parameters[-1]) * (pull.diagonal() / weights).sum() / 2
    pull *= kernel
    by_rates = 2 * ((pull @ points) * points).sum(axis=0) - 2 * pull.sum(axis=1) @ points**2
    return np.log(signal) / 2 + log_pivots.mean(), np.r_[by_rates / 2, by_noise] / len(y)


def fit_kernel(X: Floats, y: Floats, weights: Floats, start: Floats | None = None) -> KernelFit:
    """Maximise the evidence for standardised X and y; from `start`, only adjust to new data."""
    n_inputs = X.shape[1]
    starts = [np.log([*[1 / (s * n_inputs**0.5)] * n_inputs, noise]) for s, noise in _STARTS]
    bounds = [_LOG_RATE_BOUNDS] * n_inputs + [_LOG_NOISE_BOUNDS]
    options = {"maxfun": 50 if start is None else 15, "ftol": 1e-4}
    results = [
        minimize(_cost, guess, (X, y, weights), jac=True, bounds=bounds, options=options)
        for guess in (starts if start is None else [start])
    ]
    parameters = min(results, key=lambda result: result.fun).x
    while (solved := _solve(parameters, X, y, weights)) is None:
        parameters[-1] += 2
    points, _, dual, inverse, _ = solved
    loo_error = float(np.average(np.square(dual / inverse.diagonal()), weights=weights))
    return KernelFit(parameters, points, dual, loo_error)
