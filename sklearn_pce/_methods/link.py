"""A Gaussian process from the inputs and a coarse model's output to the fine model's.

Its kernel is a sum of the usual ways in which two models differ. A handful of runs cannot choose
among those, nor their length scales, so all are averaged over their posterior.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from .._basis.basis import row_blocks
from .._linalg.sampler import SMCSampler
from .._linalg.system import mean_by_row
from .._runs.folds import Folds
from .._types import Floats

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
_SLOPE_SPREAD = 2.0
_RATES = -1.4, 1.0, 1.0  # the mean log rate in x, its spread, and that of each input about it
_RATE_OF_COARSE = -1.0, 1.0
_N_SHARED = 4  # the slope, two rates and the smoothness
_N_FIRST = _N_SHARED + 2 * len(_MEANS)  # parameters before those of the inputs
_N_PARTICLES = 256
_N_KEPT = 32
_MOVES = 8
_MOST_LEARNING = 48  # runs that the kernels are learned from; all are used to predict
# the prior variance of the constant; enough for a factorisation
_OFFSET = 10.0
_JITTER = 1e-14


@dataclass(frozen=True)
class _Normal:
    size: int

    def draw(self, n_points: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((n_points, self.size))

    def log_density(self, points: Floats) -> Floats:
        return -np.vecdot(points, points) / 2


@dataclass(frozen=True, eq=False)
class _Kernels:
    """One kernel for each row of `normals`. A point is some features, then the coarse output."""

    normals: Floats
    log_left: float  # the log variance that a line leaves; the targets have a variance of one
    hints: Floats  # added to each input's log rate

    @property
    def noise(self) -> Floats:
        return self._variances[-1, :, 0, 0]

    @property
    def _variances(self) -> Floats:
        switches, scores = np.split(self.normals[:, _N_SHARED:_N_FIRST], 2, axis=1)
        logs = np.minimum(self.log_left + _MEANS + _SPREADS * scores, 14)
        return (np.exp(logs) * (ndtr(switches) <= _PRESENT)).T[..., None, None]

    def __call__(self, a: Floats, b: Floats | None = None) -> Floats:
        """Return shape (n_kernels, len(a), len(b)); without `b`, each point with itself."""
        slope, rate, of_coarse, is_smooth = self.normals[:, :_N_SHARED].T[..., None, None]
        logs = (
            _RATES[0] + _RATES[1] * rate + _RATES[2] * self.normals[:, None, _N_FIRST:] + self.hints
        )
        x = a[:, :-1]
        c = a[:, -1:]
        if b is None:
            in_x = in_c = np.ones(1)
            trend = np.vecdot(x, x)[:, None]
            product = c * c
        else:
            one = x * np.exp(logs)
            other = b[:, :-1] * np.exp(logs)
            squares = np.vecdot(one, one)[..., None] + np.vecdot(other, other)[:, None]
            in_x = _correlation(squares - 2 * one @ other.swapaxes(1, 2), is_smooth[:, 0, 0] > 0)
            squared_rate = np.exp(2 * (_RATE_OF_COARSE[0] + _RATE_OF_COARSE[1] * of_coarse))
            in_c = np.exp(np.maximum(-squared_rate / 2 * np.square(c - b[:, -1]), -100))
            trend = x @ b[:, :-1].T
            product = c * b[:, -1]
        linear, added, scaling, squared, bent, both, _ = self._variances
        line = (
            _OFFSET + np.exp(_SLOPE_SPREAD * slope) * product + linear / max(x.shape[1], 1) * trend
        )
        return (
            line
            + in_x * (added + (scaling + squared * product) * product + both * in_c)
            + bent * in_c
        )

    def with_noise(self, points: Floats, weights: Floats) -> Floats:
        matrices = self(points, points)
        diagonals = np.einsum("kii->ki", matrices)
        diagonals += (
            self.noise[:, None] / weights + _JITTER * len(points) * diagonals.max(axis=1)[:, None]
        )
        return matrices


def _correlation(squares: Floats, is_smooth: Floats) -> Floats:
    """The squared exponential, or else Matern's of order 5/2."""
    squares.clip(0, 200, out=squares)
    r = np.sqrt(5 * squares[~is_smooth])
    squares[is_smooth] = np.exp(squares[is_smooth] / -2)
    squares[~is_smooth] = (1 + r + r * r / 3) * np.exp(-r)
    return squares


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


class Link:
    def __init__(
        self, points: Floats, y: Floats, weights: Floats, folds: Folds, hints: Floats
    ) -> None:
        """`hints` say how much each feature matters to the coarse model, as log factors."""
        self._centre = float(y.mean())
        self._unit = float(np.abs(y - y.mean()).max()) or 1e-300
        self._unit *= float(np.std((y - self._centre) / self._unit)) or 1
        y, line = (y - self._centre) / self._unit, np.c_[np.ones(len(y)), points[:, -1]]
        left = np.sum(np.square(y - line @ np.linalg.lstsq(line, y)[0])) / max(len(y) - 2, 1)
        log_left = float(np.log(left + max(0.1 ** (len(y) - 2), 1e-14)))  # few fit a line by luck
        some = slice(None, None, -(-len(y) // _MOST_LEARNING))

        def evidence(normals: Floats) -> Floats:
            matrices = _Kernels(normals, log_left, hints).with_noise(points[some], weights[some])
            return _log_evidence(matrices, y[some])

        prior = _Normal(_N_FIRST + len(hints))
        rng = np.random.default_rng(0)
        sampler = SMCSampler(prior, evidence, _N_PARTICLES, rng)
        sampler.temper(_MOVES)
        kernels = _Kernels(rng.permutation(sampler.points), log_left, hints)
        count = int(np.clip(_N_PARTICLES * (_MOST_LEARNING / len(y)) ** 2, 2, _N_PARTICLES))
        matrices = replace(kernels, normals=kernels.normals[:count]).with_noise(points, weights)
        roots = np.linalg.inv(np.linalg.cholesky(matrices))
        duals = np.linalg.solve(matrices, y[:, None])[..., 0]
        self.residuals = self._unit * _held_out(roots.swapaxes(1, 2) @ roots, duals, folds)
        kept = slice(min(count, _N_KEPT))
        self._kernels = replace(kernels, normals=kernels.normals[kept])
        self._points = points
        self._weights = weights
        self._duals = duals[kept]

    def predict(self, points: Floats) -> Floats:
        blocks = row_blocks(len(points), self._duals.size, 2**17)
        means = [
            (self._kernels(points[b], self._points) @ self._duals[..., None]).mean(axis=0)
            for b in blocks
        ]
        return self._centre + self._unit * np.concatenate(means)[:, 0]

    def deviations(self, points: Floats) -> Floats:
        """Return the standard deviation of a new run."""
        roots = np.linalg.inv(
            np.linalg.cholesky(self._kernels.with_noise(self._points, self._weights))
        )
        found = []
        for block in row_blocks(len(points), self._duals.size):
            towards = self._kernels(points[block], self._points)
            known = np.square(towards @ roots.swapaxes(1, 2)).sum(axis=2)
            own = (
                np.maximum(self._kernels(points[block])[..., 0] - known, 0)
                + self._kernels.noise[:, None]
            )
            found.append(own.mean(axis=0) + (towards @ self._duals[..., None])[..., 0].var(axis=0))
        return self._unit * np.sqrt(np.concatenate(found))


def _held_out(inverses: Floats, duals: Floats, folds: Folds) -> Floats:
    """Each fold also takes back what its runs said about the kernels, by weighting those anew."""
    found = []
    for train, test in zip(folds.train, folds.test, strict=True):
        block = inverses[:, ~train][:, :, ~train]
        own = duals[:, ~train]
        residuals = np.linalg.solve(block, own[..., None])[..., 0]
        logs = (np.vecdot(residuals, own) - np.linalg.slogdet(block)[1]) / 2
        weights = np.exp(logs - logs.max())
        found.append((weights @ residuals / weights.sum())[test[~train]])
    return mean_by_row(np.nonzero(folds.test)[1], np.concatenate(found), duals.shape[1])
