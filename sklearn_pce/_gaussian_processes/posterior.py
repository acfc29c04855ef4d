"""The uncertainty of a fitted Gaussian process: its variance, and functions drawn from it."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.stats import chi2

from .._types import Floats
from .kernels import SQUARED_EXPONENTIAL, correlation, exponents_between
from .process import KernelFit

# The number of cosines in a function that is drawn from the prior.
N_WAVES = 768
# The runs determine the long waves, so that the short ones carry the error. A Matern kernel's waves
# are therefore taken at this power of evenly spaced tail probabilities, and weighted to match.
_TAIL_POWER = 4


class ProcessPosterior:
    """Variances are relative to that of the signal, and means are those of the warped output."""

    def __init__(self, fit: KernelFit, weights: Floats) -> None:
        self._fit = fit
        self.noise = float(np.exp(fit.settings.log_noise))
        self._noises = self.noise / weights
        matrix = self._with_runs(fit.points)
        matrix.flat[:: len(matrix) + 1] += self._noises
        dual = fit.dual.reshape(len(matrix), -1)
        targets = matrix @ dual
        # The factorisation of the fit succeeded, but perhaps only just.
        matrix.flat[:: len(matrix) + 1] += 1e-15 * len(matrix)
        self._factor = np.linalg.cholesky(matrix)
        self._dual = dual
        self.signals = np.sqrt(np.abs(np.vecdot(targets.T, dual.T)) / len(dual))
        inverse_factor = solve_triangular(self._factor, np.eye(len(matrix)), lower=True)
        # These two describe each run, had it been left out (Rasmussen and Williams, 2006, 5.4.2).
        self.held_out_variances = 1 / np.square(inverse_factor).sum(axis=0)
        self.held_out_means = targets - dual * self.held_out_variances[:, None]

    def _with_runs(self, points: Floats) -> Floats:
        return correlation(self._fit.settings.order, exponents_between(points, self._fit.points))

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        """Return the means, and the variance without the noise. X holds the features."""
        with_runs = self._with_runs(self._fit.settings.points(X))
        whitened = solve_triangular(self._factor, with_runs.T, lower=True, check_finite=False)
        explained = np.einsum("ij,ij->j", whitened, whitened)
        return with_runs @ self._dual, np.maximum(1 - explained, 0)

    def draws(self, X: Floats, normals: Floats) -> Floats:
        """Return a deviation from the mean for each column of `normals`, at each row of X.

        `normals` has a row for each wave, and then one for each run. A sum of waves is drawn from
        the prior, and what the runs would show of it is taken away (Wilson et al., 2020).
        """
        points = self._fit.settings.points(X)
        frequencies, phases, amplitudes = _waves(self._fit.settings.order, points.shape[1])
        coef = amplitudes[:, None] * normals[:N_WAVES]
        at_runs = np.cos(self._fit.points @ frequencies + phases) @ coef
        at_runs += np.sqrt(self._noises)[:, None] * normals[N_WAVES:]
        dual = cho_solve((self._factor, True), at_runs, check_finite=False)
        return np.cos(points @ frequencies + phases) @ coef - self._with_runs(points) @ dual


def _waves(order: float, n_features: int) -> tuple[Floats, Floats, Floats]:
    """Return the frequencies, phases and amplitudes of a kernel (Rahimi and Recht, 2007)."""
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, N_WAVES)
    frequencies = rng.standard_normal((n_features, N_WAVES))
    if order == SQUARED_EXPONENTIAL:
        return frequencies, phases, np.full(N_WAVES, np.sqrt(2 / N_WAVES))
    # A Matern kernel's frequencies follow Student's distribution.
    midpoints = (np.arange(N_WAVES) + 0.5) / N_WAVES
    frequencies *= np.sqrt(order / chi2.ppf(midpoints**_TAIL_POWER, order))
    masses = midpoints ** (_TAIL_POWER - 1)
    return frequencies, phases, np.sqrt(2 * masses / masses.sum())
