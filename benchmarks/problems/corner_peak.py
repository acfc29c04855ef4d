"""Genz's corner peak on the unit cube, with three degrees of anisotropy."""

import numpy as np

from .problem import Problem, box

D = 10
_k = np.arange(1, D + 1)
COEFFICIENTS = {
    f"corner_peak_{number}": 0.25 * c / c.sum()
    for number, c in enumerate([_k - 0.5, 1.0 / _k**2, 1e-8 ** (_k / D)], start=1)
}


def _problem(name: str, c: np.ndarray) -> Problem:
    def model(X: np.ndarray) -> np.ndarray:
        return (1 + X @ c) ** -(D + 1)

    def gradient(X: np.ndarray) -> np.ndarray:
        return np.outer((1 + X @ c) ** -(D + 2), -(D + 1) * c)

    return Problem(name, box((0, 1)) * D, model, gradient)


PROBLEMS = tuple(_problem(name, c) for name, c in COEFFICIENTS.items())
