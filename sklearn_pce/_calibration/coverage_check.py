"""Calibrate to the held-out runs first, and widen the surrogate's error until that goes right.

One covariance for all inputs misses that a surrogate errs most where its output is changing, in
the very directions that tell the inputs apart. Each run is taken as a measurement of its own
inputs, in the linear approximation, with its own residual left out of the covariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.special import ndtr

from .._basis.basis import row_blocks
from .._expansion.data import Contents
from .._expansion.estimate import NORMAL_90
from .._types import Floats
from .errors import Readings, SurrogateError

_FACTORS = np.geomspace(1, 64, 13)
_LEAST_RUNS = 10
_MOST_RUNS = 100
_LEVEL = 0.9
_STEP = 0.02  # of the way to another run


@dataclass(frozen=True, eq=False)
class Rotation:
    """Makes two covariances diagonal at once."""

    matrix: Floats
    fixed: Floats
    scaled: Floats

    @classmethod
    def of(cls, fixed: Floats, scaled: Floats) -> "Rotation":
        total = fixed + scaled
        total[np.diag_indices(len(total))] *= 1 + 1e-13
        try:
            matrix = eigh(scaled, total)[1]
        except LinAlgError:
            raise ValueError("The noise is too small beside the other errors.") from None
        return cls(
            matrix, *(np.vecdot(matrix.T, matrix.T @ own).clip(0) for own in (fixed, scaled))
        )

    def precisions(self, factors: Floats) -> Floats:
        """Return a column for each factor on the second one's standard deviations."""
        return 1 / (self.fixed[:, None] + np.outer(self.scaled, np.square(factors)) + 1e-14)


def widening(
    contents: Contents, readings: Readings, error: SurrogateError, rotation: Rotation
) -> float:
    """Return the factor on the surrogate's error at which 90% intervals hold the runs' inputs."""
    if not error.runs or len(error.runs[0]) < _LEAST_RUNS or len(readings.conditions.values) > 1:
        return 1.0
    X, residuals = (own[:: -(-len(own) // _MOST_RUNS)] for own in error.runs)
    others = np.setdiff1d(np.arange(X.shape[1]), readings.conditions.inputs)
    unknown = [j for j in others.tolist() if not contents.marginals[j].levels and np.ptp(X[:, j])]
    if not unknown:
        return 1.0
    slopes = np.stack([_slopes(contents, readings, X, j) for j in unknown], 1) @ rotation.matrix
    misses = (readings.of_outputs @ residuals.T).T @ rotation.matrix
    for factor, precision in zip(_FACTORS, rotation.precisions(_FACTORS).T, strict=True):
        if _coverage(slopes, misses, precision, rotation.fixed, error.weight * factor**2) >= _LEVEL:
            break
    return float(factor)


def _slopes(contents: Contents, readings: Readings, X: Floats, j: int) -> Floats:
    """Return those of the readings at each run, per standard deviation of one input."""
    moved = X.copy()
    found = []
    moved[:, j] += _STEP * (
        np.where(X[:, j] < X[:, j].mean(), X[:, j].max(), X[:, j].min()) - X[:, j]
    )
    for block in row_blocks(len(X), contents.n_outputs):
        rise = contents.evaluate(moved[block]) - contents.evaluate(X[block])
        found.append(readings.of_outputs @ rise.reshape(len(rise), -1).T)
    return (np.hstack(found) * X[:, j].std() / (moved - X)[:, j]).T


def _coverage(
    slopes: Floats, misses: Floats, precision: Floats, noise: Floats, own: float
) -> float:
    """Weigh each input by how much the readings tell of it. The prior is standard normal."""
    weighted = slopes * precision
    pulled = misses * precision
    left = np.maximum(1 - own * np.vecdot(misses, pulled), 1e-9)[:, None, None]
    weighted += own * (weighted @ misses[..., None]) * pulled[:, None] / left
    covariances = np.linalg.pinv(
        weighted @ slopes.swapaxes(1, 2) + np.eye(slopes.shape[1]), 1e-15, True
    )
    gains = covariances @ weighted
    variances = np.einsum("nii->ni", covariances).clip(1e-300, 1)
    shifts = np.vecdot(gains, misses[:, None])
    reach = NORMAL_90 * np.sqrt(variances)
    scatter = np.sqrt(np.square(gains) @ noise + np.square(covariances).sum(axis=2)) + 1e-300
    hits = ndtr((reach - shifts) / scatter) - ndtr((-reach - shifts) / scatter)
    return float(np.average(hits, weights=1.000001 - variances)) + 1e-3
