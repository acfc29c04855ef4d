"""Widen the surrogate's error until calibrating to the held-out runs recovers their inputs.

A single covariance for all inputs ignores that a surrogate errs most where its output is changing,
in the very directions that tell the inputs apart. So each run is taken as a measurement of the
inputs at which it was made. The surrogate is linearised there, and that run's residual is left out
of the covariance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.special import ndtr

from .._basis.basis import row_blocks
from .._expansion.data import Contents
from .._expansion.estimate import NORMAL_90
from .._types import Floats
from .errors import Readings, SurrogateError

# The factors on the surrogate's error that are tried, in this order.
_FACTORS = np.geomspace(1, 64, 13)
# With fewer held-out runs, the error is not widened.
_LEAST_RUNS = 10
# More held-out runs are thinned to this number.
_MOST_RUNS = 100
# The coverage that the 90% intervals must attain.
_LEVEL = 0.9
# A coverage that falls short by no more than this still passes.
_COVERAGE_TOLERANCE = 1e-3
# The step of a finite difference, as a share of the way to the far end of the input's range.
_STEP = 0.02


@dataclass(frozen=True, eq=False)
class Rotation:
    """A change of basis that makes two covariances diagonal at once.

    The total covariance is the fixed one plus a squared factor times the scaled one.
    """

    matrix: Floats  # the generalised eigenvectors, in columns
    fixed: Floats  # the diagonal of the fixed covariance in the new basis
    scaled: Floats  # the diagonal of the scaled covariance in the new basis

    @classmethod
    def of(cls, fixed: Floats, scaled: Floats) -> "Rotation":
        total = fixed + scaled
        total[np.diag_indices(len(total))] *= 1 + 1e-13
        try:
            _, matrix = eigh(scaled, total)
        except LinAlgError:
            raise ValueError("The noise is too small beside the other errors.") from None
        return cls(
            matrix,
            fixed=np.vecdot(matrix.T, matrix.T @ fixed).clip(0),
            scaled=np.vecdot(matrix.T, matrix.T @ scaled).clip(0),
        )

    def precisions(self, factors: Floats) -> Floats:
        """Return the diagonal of the inverse total covariance, in a column for each factor."""
        return 1 / (self.fixed[:, None] + np.outer(self.scaled, np.square(factors)) + 1e-14)


def widening(
    contents: Contents, readings: Readings, error: SurrogateError, rotation: Rotation
) -> float:
    """Return the factor on the surrogate's error at which 90% intervals hold the runs' inputs."""
    if not error.runs or len(readings.conditions.values) > 1:
        return 1.0
    X, residuals = error.runs
    if len(X) < _LEAST_RUNS:
        return 1.0
    stride = math.ceil(len(X) / _MOST_RUNS)
    X = X[::stride]
    residuals = residuals[::stride]
    unknown = np.setdiff1d(np.arange(X.shape[1]), readings.conditions.inputs).tolist()
    varied = [j for j in unknown if not contents.marginals[j].levels and np.ptp(X[:, j])]
    if not varied:
        return 1.0
    slopes = np.stack([_slopes(contents, readings, X, j) for j in varied], 1) @ rotation.matrix
    rotated_residuals = (readings.of_outputs @ residuals.T).T @ rotation.matrix
    for factor, precision in zip(_FACTORS, rotation.precisions(_FACTORS).T, strict=True):
        run_weight = error.weight * factor**2
        if _coverage(slopes, rotated_residuals, precision, rotation.fixed, run_weight) >= _LEVEL:
            break
    return float(factor)


def _slopes(contents: Contents, readings: Readings, X: Floats, j: int) -> Floats:
    """Return the slopes of the readings at each run, per standard deviation of input j."""
    column = X[:, j]
    far_ends = np.where(column < column.mean(), column.max(), column.min())
    moved = X.copy()
    moved[:, j] += _STEP * (far_ends - column)
    changes = []
    for block in row_blocks(len(X), contents.n_outputs):
        rise = contents.evaluate(moved[block]) - contents.evaluate(X[block])
        changes.append(readings.of_outputs @ rise.reshape(len(rise), -1).T)
    steps = moved[:, j] - column
    return (np.hstack(changes) * column.std() / steps).T


def _coverage(
    slopes: Floats, residuals: Floats, precision: Floats, noise: Floats, run_weight: float
) -> float:
    """Return the chance that a 90% interval holds the true input, averaged over runs and inputs.

    `slopes` has shape (n_runs, n_inputs, n_readings), and the prior is standard normal.
    `run_weight` is the weight of one run's squared residual in the covariance.
    """
    weighted_slopes = slopes * precision
    weighted_residuals = residuals * precision
    # The Sherman-Morrison formula takes each run's residual out of the covariance.
    leverages = run_weight * np.vecdot(residuals, weighted_residuals)
    denominators = np.maximum(1 - leverages, 1e-9)[:, None, None]
    projections = weighted_slopes @ residuals[..., None]
    weighted_slopes += run_weight * projections * weighted_residuals[:, None] / denominators
    posterior_precisions = weighted_slopes @ slopes.swapaxes(1, 2) + np.eye(slopes.shape[1])
    covariances = np.linalg.pinv(posterior_precisions, 1e-15, hermitian=True)
    gains = covariances @ weighted_slopes
    variances = np.einsum("nii->ni", covariances).clip(1e-300, 1)
    half_widths = NORMAL_90 * np.sqrt(variances)
    # The residual shifts the posterior mean, and the noise and the prior scatter it.
    shifts = np.vecdot(gains, residuals[:, None])
    scatter = np.sqrt(np.square(gains) @ noise + np.square(covariances).sum(axis=2)) + 1e-300
    coverages = ndtr((half_widths - shifts) / scatter) - ndtr((-half_widths - shifts) / scatter)
    # An input counts by the share of its prior variance that the readings remove.
    return float(np.average(coverages, weights=1.000001 - variances)) + _COVERAGE_TOLERANCE
