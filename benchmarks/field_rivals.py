"""The usual Gaussian processes for a field, each as a function `(X, Y) -> predict`."""

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.spatial.distance import cdist

from .peers import Predict
from .rivals import KERNELS, GaussianProcess, correlation, fit_plain_gp

MOST_COMPONENTS = 20


def fit_per_component(X: np.ndarray, Y: np.ndarray, most: int = MOST_COMPONENTS) -> Predict:
    """A tuned process for each principal component."""
    mean = Y.mean(axis=0)
    scores, sizes, components = np.linalg.svd(Y - mean, full_matrices=False)
    count = min(most, np.count_nonzero(sizes > 1e-7 * sizes[0]))
    fits = [fit_plain_gp(X, y, None) for y in (scores * sizes).T[:count]]
    return lambda new: mean + np.column_stack([fit(new) for fit in fits]) @ components[:count]


class SharedProcess(GaussianProcess):
    """One kernel for all columns, each with its own mean and variance, as in RobustGaSP."""

    def cost(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        points = self.X / np.exp(parameters[:-1])
        noise = np.exp(parameters[-1])
        n, m = self.y.shape
        value, slope = correlation(self.kernel, cdist(points, points, "sqeuclidean"))
        factor, failed = lapack.dpotrf(value + noise * np.eye(n))
        if failed:
            return 1e3, np.zeros(len(parameters))
        dual = cho_solve((factor, False), self.y)
        upper = lapack.dpotri(factor)[0]
        signals = (self.y * dual).sum(axis=0) / n
        pull = upper + np.triu(upper, 1).T - dual / signals @ dual.T / m
        by_noise = noise * pull.trace() / 2
        pull *= slope
        by_lengths = 2 * ((pull @ points) * points).sum(axis=0) - 2 * pull.sum(axis=1) @ points**2
        cost = np.log(signals).mean() / 2 + np.log(factor.diagonal()).mean()
        return cost, np.r_[by_lengths, by_noise] / n


def fit_shared_kernel(X: np.ndarray, Y: np.ndarray) -> Predict:
    mean = Y.mean(axis=0)
    varies = Y.std(axis=0) > 1e-9 * Y.std(axis=0).max()
    fits = [SharedProcess(kernel, X, (Y - mean)[:, varies]) for kernel in KERNELS]
    best = max(fits, key=lambda fit: fit.log_evidence)

    def predict(new: np.ndarray) -> np.ndarray:
        values = np.tile(mean, (len(new), 1))
        values[:, varies] += best.predict(new)
        return values

    return predict


FIELD_RIVALS = {"per component": fit_per_component, "shared kernel": fit_shared_kernel}
