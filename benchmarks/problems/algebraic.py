"""Formulas that each pose one difficulty: noise, roughness, heavy tails, many or few inputs."""

import numpy as np
from scipy import stats

from .problem import Problem, box


def ishigami(X: np.ndarray) -> np.ndarray:
    """Sparse, of high degree, and with no main effect of the third input."""
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def friedman(X: np.ndarray) -> np.ndarray:
    """Friedman's first function; inputs after the fifth are inert."""
    a, b, c, d, e = X.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def sparse_polynomial(X: np.ndarray) -> np.ndarray:
    """Five monomials, some of whose lower-order parents are absent."""
    x = X.T
    return x[0] + 2 * x[1] * x[4] - 1.5 * x[2] ** 3 + 2 * x[0] * x[6] ** 2 + 0.5 * x[9]


def sobol_g(X: np.ndarray) -> np.ndarray:
    """A product of kinks of falling importance."""
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return np.prod((np.abs(4 * X - 2) + a) / (1 + a), axis=1)


def step(X: np.ndarray) -> np.ndarray:
    """A smooth trend with a jump across an oblique plane."""
    return np.exp(X @ [0.8, 0.6, 0.4, 0.2]) + (X[:, 0] + 0.5 * X[:, 1] > 0.9)


def decay_100(X: np.ndarray) -> np.ndarray:
    """Smooth, with two ridges in which every input takes part."""
    k = np.arange(1, X.shape[1] + 1)
    return np.exp(X @ (0.6 / k**1.5)) + np.sin(X @ ((-1.0) ** k / k**2))


def runge(X: np.ndarray) -> np.ndarray:
    """Poles near the interval make high-degree fits swing at its ends."""
    return 1 / (1 + 25 * X[:, 0] ** 2)


def franke(X: np.ndarray) -> np.ndarray:
    """Two peaks and a dip on a slope."""
    u, v = 9 * X.T
    return (
        0.75 * np.exp(-((u - 2) ** 2 + (v - 2) ** 2) / 4)
        + 0.75 * np.exp(-((u + 1) ** 2) / 49 - (v + 1) / 10)
        + 0.5 * np.exp(-((u - 7) ** 2 + (v - 3) ** 2) / 4)
        - 0.2 * np.exp(-((u - 4) ** 2) - (v - 7) ** 2)
    )


def heavy_tail(X: np.ndarray) -> np.ndarray:
    """Load over capacity: with lognormal inputs, a few rows carry much of the variance."""
    a, b, c, d, e = X.T
    return (a * b + 0.5 * c**2) / (d * np.sqrt(e))


ISHIGAMI = Problem("ishigami", box((-np.pi, np.pi)) * 3, ishigami, sizes=(60, 150))

PROBLEMS = (
    Problem("friedman_noisy", box((0, 1)) * 10, friedman, noise=0.2, sizes=(200,)),
    Problem("sparse_noisy", box((-1, 1)) * 12, sparse_polynomial, noise=0.1, sizes=(120,)),
    Problem("sobol_g", box((0, 1)) * 8, sobol_g, sizes=(250,)),
    Problem("step", box((0, 1)) * 4, step, sizes=(200,)),
    Problem("decay_100", box((-1, 1)) * 100, decay_100, sizes=(250,)),
    Problem("runge", box((-1, 1)), runge, sizes=(40,)),
    Problem("franke", box((0, 1)) * 2, franke, sizes=(100,)),
    Problem("heavy_tail", [stats.lognorm(0.4)] * 5, heavy_tail, sizes=(150,)),
)
