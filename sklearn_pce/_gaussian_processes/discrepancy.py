"""A Gaussian process from the inputs and a coarse model's output to the fine model's.

Its kernel adds up the usual ways in which two models differ: those of Kennedy and O'Hagan (2000),
and the nonlinear one of Perdikaris et al. (2017). A handful of runs cannot choose among those, nor
their length scales, so all are averaged over their posterior.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from .._basis.basis import row_blocks
from .._linalg.sampler import SMCSampler
from .._linalg.system import mean_by_row
from .._plain_data import storable
from .._runs.folds import Folds
from .._types import Floats
from .kernels import MATERN_5_2, SQUARED_EXPONENTIAL, correlation, exponents_between

# For each part of the kernel: the prior probability that it is there, and the mean and standard
# deviation of its log variance, about that of what a straight line leaves.
_PRESENT, _MEANS, _SPREADS = np.transpose(
    [
        (0.6, 0.0, 2.0),  # a trend in x
        (0.7, 1.0, 3.0),  # a smooth function of x
        (0.4, 0.0, 3.0),  # one that scales the coarse output
        (0.2, 0.0, 3.0),  # one that scales its square
        (0.5, 1.0, 3.5),  # a smooth function of the coarse output
        (0.5, 1.0, 4.0),  # one of both
        (1.0, -11.0, 5.0),  # noise
    ]
)
# The prior standard deviation of the log variance of the slope on the coarse output.
_SLOPE_SPREAD = 2.0
# The prior mean of the log inverse length scales in x. Their common part, and each input's own,
# have a standard deviation of one.
_MEAN_LOG_RATE = -1.4
# The same along the coarse output.
_MEAN_LOG_RATE_OF_COARSE = -1.0
# A kernel's first parameters are the slope, the two rates and the smoothness.
_N_SHARED = 4
# Then come a switch and a size for each part, and after those one parameter for each feature.
_N_FIRST = _N_SHARED + 2 * len(_MEANS)
# Kernels that are drawn from the posterior.
_N_PARTICLES = 256
# Of those, as many as this predict, which is what costs time later.
_N_KEPT = 32
# The most moves of the sampler in each of its stages.
_MOVES = 8
# The kernels are learned from at most this many runs, to bound the cost. All of them predict.
_MOST_LEARNING = 48
# The prior variance of the constant, large beside that of the standardised targets.
_CONSTANT_VARIANCE = 10.0
# This share of the largest variance, for each run, keeps a matrix positive definite.
_JITTER = 1e-14


@dataclass(frozen=True)
class _StandardNormal:
    size: int

    def draw(self, n_points: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((n_points, self.size))

    def log_density(self, points: Floats) -> Floats:
        return -np.vecdot(points, points) / 2


@storable("discrepancy kernels")
@dataclass(frozen=True, eq=False)
class Kernels:
    """One kernel for each row of `normals`. A point is some features, then the coarse output."""

    normals: Floats  # the parameters, which are standard normal under the prior
    log_left: float  # the log variance that a line leaves; the targets have a variance of one
    hints: Floats  # added to each feature's log rate

    def leading(self, count: int) -> "Kernels":
        return replace(self, normals=self.normals[:count])

    @property
    def noise(self) -> Floats:
        return self._variances[-1, :, 0, 0]

    @property
    def _variances(self) -> Floats:
        switches, scores = np.split(self.normals[:, _N_SHARED:_N_FIRST], 2, axis=1)
        logs = np.minimum(self.log_left + _MEANS + _SPREADS * scores, 14)
        return (np.exp(logs) * (ndtr(switches) <= _PRESENT)).T[..., None, None]

    def between(self, a: Floats, b: Floats) -> Floats:
        """Return shape (n_kernels, len(a), len(b))."""
        _, rate, rate_of_coarse, smoothness = self.normals[:, :_N_SHARED].T[..., None, None]
        rates = np.exp(_MEAN_LOG_RATE + rate + self.normals[:, None, _N_FIRST:] + self.hints)
        in_x = exponents_between(a[:, :-1] * rates, b[:, :-1] * rates)
        is_smooth = smoothness[:, 0, 0] > 0
        in_x[is_smooth] = correlation(SQUARED_EXPONENTIAL, in_x[is_smooth])
        in_x[~is_smooth] = correlation(MATERN_5_2, in_x[~is_smooth])
        squared_rate = np.exp(2 * (_MEAN_LOG_RATE_OF_COARSE + rate_of_coarse))
        exponents = -squared_rate / 2 * np.square(a[:, -1:] - b[:, -1])
        in_coarse = correlation(SQUARED_EXPONENTIAL, exponents)
        return self._summed(in_x, in_coarse, a[:, :-1] @ b[:, :-1].T, a[:, -1:] * b[:, -1])

    def at(self, points: Floats) -> Floats:
        """Return the prior variance at each point, of shape (n_kernels, len(points))."""
        ones = np.ones(1)
        of_features = np.vecdot(points[:, :-1], points[:, :-1])[:, None]
        return self._summed(ones, ones, of_features, np.square(points[:, -1:]))[..., 0]

    def _summed(
        self, in_x: Floats, in_coarse: Floats, of_features: Floats, of_coarse: Floats
    ) -> Floats:
        """Add up the parts, given two correlations and two products between pairs of points."""
        trend, smooth, scaling, squared, bent, both, _ = self._variances
        slope = np.exp(_SLOPE_SPREAD * self.normals[:, 0, None, None])
        line = (
            _CONSTANT_VARIANCE + slope * of_coarse + trend / max(len(self.hints), 1) * of_features
        )
        varying = smooth + (scaling + squared * of_coarse) * of_coarse + both * in_coarse
        return line + in_x * varying + bent * in_coarse

    def with_noise(self, points: Floats, weights: Floats) -> Floats:
        matrices = self.between(points, points)
        diagonals = np.einsum("kii->ki", matrices)
        jitter = _JITTER * len(points) * diagonals.max(axis=1)
        diagonals += self.noise[:, None] / weights + jitter[:, None]
        return matrices


def _log_evidence(matrices: Floats, y: Floats) -> Floats:
    """Bordering each matrix with y leaves the whitened y in the last row of its factor."""
    bordered = np.empty((len(matrices), len(y) + 1, len(y) + 1))
    bordered[:, :-1, :-1] = matrices
    bordered[:, -1, :-1] = y
    bordered[:, :-1, -1] = y
    bordered[:, -1, -1] = 1e200
    factors = np.linalg.cholesky(bordered)
    pivots = np.einsum("kii->ki", factors)[:, :-1]
    return -np.log(pivots).sum(axis=1) - np.square(factors[:, -1, :-1]).sum(axis=1) / 2


def _draw_kernels(points: Floats, y: Floats, weights: Floats, hints: Floats) -> Kernels:
    """Sample the posterior of the kernel, given standardised targets."""
    line = np.c_[np.ones(len(y)), points[:, -1]]
    left = np.sum(np.square(y - line @ np.linalg.lstsq(line, y)[0])) / max(len(y) - 2, 1)
    # A few runs can lie on a line by luck, which the floor allows for.
    log_left = float(np.log(left + max(0.1 ** (len(y) - 2), 1e-14)))
    stride = -(-len(y) // _MOST_LEARNING)

    def log_evidence(normals: Floats) -> Floats:
        kernels = Kernels(normals, log_left, hints)
        return _log_evidence(kernels.with_noise(points[::stride], weights[::stride]), y[::stride])

    rng = np.random.default_rng(0)
    sampler = SMCSampler(_StandardNormal(_N_FIRST + len(hints)), log_evidence, _N_PARTICLES, rng)
    sampler.temper(_MOVES)
    return Kernels(rng.permutation(sampler.points), log_left, hints)


@storable("discrepancy process")
@dataclass(frozen=True, eq=False)
class DiscrepancyProcess:
    centre: float
    unit: float
    kernels: Kernels
    points: Floats
    weights: Floats
    duals: Floats  # for each kernel, the inverse of its matrix times the standardised targets

    @classmethod
    def fit(
        cls, points: Floats, y: Floats, weights: Floats, folds: Folds, hints: Floats
    ) -> tuple["DiscrepancyProcess", Floats]:
        """Return it with each run's held-out residual.

        `hints` say how much each feature matters to the coarse model, as log factors.
        """
        centre = float(y.mean())
        unit = float(np.abs(y - centre).max()) or 1e-300
        unit *= float(np.std((y - centre) / unit)) or 1
        y = (y - centre) / unit
        # More runs get fewer kernels, so that their matrices take the same memory.
        count = int(np.clip(_N_PARTICLES * (_MOST_LEARNING / len(y)) ** 2, 2, _N_PARTICLES))
        kernels = _draw_kernels(points, y, weights, hints).leading(count)
        matrices = kernels.with_noise(points, weights)
        roots = np.linalg.inv(np.linalg.cholesky(matrices))
        duals = np.linalg.solve(matrices, y[:, None])[..., 0]
        residuals = unit * _held_out_residuals(roots.mT @ roots, duals, folds)
        process = cls(centre, unit, kernels.leading(_N_KEPT), points, weights, duals[:_N_KEPT])
        return process, residuals

    def predict(self, points: Floats) -> Floats:
        means = []
        for block in row_blocks(len(points), self.duals.size, 2**17):
            each = self.kernels.between(points[block], self.points) @ self.duals[..., None]
            means.append(each.mean(axis=0))
        return self.centre + self.unit * np.concatenate(means)[:, 0]

    def deviations(self, points: Floats) -> Floats:
        """Return the standard deviation of a new run, within and between the kernels."""
        factors = np.linalg.cholesky(self.kernels.with_noise(self.points, self.weights))
        roots = np.linalg.inv(factors)
        variances = []
        for block in row_blocks(len(points), self.duals.size):
            with_runs = self.kernels.between(points[block], self.points)
            explained = np.square(with_runs @ roots.mT).sum(axis=2)
            within = np.maximum(self.kernels.at(points[block]) - explained, 0)
            within += self.kernels.noise[:, None]
            means = (with_runs @ self.duals[..., None])[..., 0]
            variances.append(within.mean(axis=0) + means.var(axis=0))
        return self.unit * np.sqrt(np.concatenate(variances))


def _held_out_residuals(inverses: Floats, duals: Floats, folds: Folds) -> Floats:
    """Cross-validate in closed form.

    Each fold also takes back what its runs said about the kernels, by importance weights.
    """
    by_fold = []
    for train, test in zip(folds.train, folds.test, strict=True):
        block = inverses[:, ~train][:, :, ~train]
        left_out = duals[:, ~train]
        residuals = np.linalg.solve(block, left_out[..., None])[..., 0]
        log_weights = (np.vecdot(residuals, left_out) - np.linalg.slogdet(block)[1]) / 2
        weights = np.exp(log_weights - log_weights.max())
        by_fold.append((weights @ residuals / weights.sum())[test[~train]])
    return mean_by_row(np.nonzero(folds.test)[1], np.concatenate(by_fold), duals.shape[1])
