"""What a benchmark problem is, and how its training and test points are drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

Function = Callable[[np.ndarray], np.ndarray]
Sample = tuple[np.ndarray, np.ndarray]

TEST_SEED = 987_654_321  # far from the small seeds of the training designs


@dataclass(frozen=True, eq=False)
class Problem:
    """A model with independent random inputs.

    `model` maps (n, d) to (n,) and `gradient` maps (n, d) to (n, d). `noise` is the deviation of
    Gaussian noise on the training outputs, relative to the deviation of the output. `sizes` are
    the numbers of training rows to run. `max_designs` limits the seeds where data are fixed.
    """

    name: str
    marginals: list[Any]
    model: Function
    gradient: Function | None = None
    noise: float = 0.0
    sizes: tuple[int, ...] = (100, 300)
    max_designs: int | None = None
    test_size: int = 10_000

    def missing(self) -> str | None:
        """Say why the problem cannot be run here, or return None if it can."""
        return None

    def training(self, M: int, seed: int) -> Sample:
        """Draw M random rows and their outputs, noise included."""
        rng = np.random.default_rng(seed)
        X = self._draw(M, rng)
        y = self.model(X)
        if self.noise:
            y = y + self.noise * self.test()[1].std() * rng.standard_normal(M)
        return X, y

    def test(self) -> Sample:
        """Return the noise-free test points; the arrays are shared, so they are read-only."""
        return self._test

    @cached_property
    def _test(self) -> Sample:
        X = self._draw(self.test_size, np.random.default_rng(TEST_SEED))
        y = self.model(X)
        X.flags.writeable = y.flags.writeable = False
        return X, y

    def _draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        U = rng.random((n, len(self.marginals)))
        return np.column_stack([m.ppf(u) for m, u in zip(self.marginals, U.T, strict=True)])


def box(*bounds: tuple[float, float]) -> list[Any]:
    """Return one uniform marginal for each (low, high) pair."""
    return [stats.uniform(low, high - low) for low, high in bounds]


def complex_step(model: Function) -> Function:
    """Differentiate an analytic model to round-off: the imaginary step cancels no digits."""
    step = 1e-30

    def gradient(X: np.ndarray) -> np.ndarray:
        return np.column_stack([model(X + 1j * step * e).imag / step for e in np.eye(X.shape[1])])

    return gradient
