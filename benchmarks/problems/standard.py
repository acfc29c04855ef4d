"""Standard test functions of surrogate modelling."""

import numpy as np
from scipy import stats

from .problem import Problem, box


def _planar_arm(X: np.ndarray) -> np.ndarray:
    return np.abs((X[:, 4:] * np.exp(1j * np.cumsum(X[:, :4], axis=1))).sum(axis=1))


def _branin(X: np.ndarray) -> np.ndarray:
    a, b = X.T
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def _cantilever(X: np.ndarray) -> np.ndarray:
    modulus, horizontal, vertical, width, thickness = X.T
    load = np.hypot(vertical / thickness**2, horizontal / width**2)
    return 4e6 / (modulus * width * thickness) * load


def _dette_pepelyshev(X: np.ndarray) -> np.ndarray:
    a, b, c = X[:, :3].T
    curved = 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2
    logs = np.log1p(np.cumsum(X[:, 2:], axis=1))[:, 1:] @ np.arange(4, 9)
    return curved + 16 * np.sqrt(c + 1) * (2 * c - 1) ** 2 + logs


def _friedman_2(X: np.ndarray) -> np.ndarray:
    resistance, frequency, inductance, capacitance = X.T
    return np.hypot(resistance, frequency * inductance - 1 / (frequency * capacitance))


def _oscillatory(X: np.ndarray) -> np.ndarray:
    return np.cos(1 + X @ np.linspace(2, 0.25, X.shape[1]))


def _product_peak(X: np.ndarray) -> np.ndarray:
    return (1 / (0.3 + (X - np.linspace(0.3, 0.7, X.shape[1])) ** 2)).prod(axis=1)


def _short_column(X: np.ndarray) -> np.ndarray:
    strength, moment, force = X.T
    return 1 - 4 * moment / (5 * 15**2 * strength) - (force / (5 * 15 * strength)) ** 2


_FRIEDMAN_2 = box((0, 100), (40 * np.pi, 560 * np.pi), (0, 1), (1, 11))
_CANTILEVER = [
    stats.norm(2.9e7, 1.45e6),
    stats.norm(500, 100),
    stats.norm(1000, 100),
    *box((3.5, 4.5), (1.7, 2.3)),
]
_SHORT_COLUMN = [stats.lognorm(0.1, scale=5), stats.norm(2000, 400), stats.norm(500, 100)]

PROBLEMS = (
    Problem("planar_arm", box(*[(0, 2 * np.pi)] * 4, *[(0, 1)] * 4), _planar_arm, sizes=(200,)),
    Problem("branin", box((-5, 10), (0, 15)), _branin, sizes=(40,)),
    Problem("cantilever", _CANTILEVER, _cantilever, sizes=(60,)),
    Problem("dette_pepelyshev", box(*[(0, 1)] * 8), _dette_pepelyshev, sizes=(120,)),
    Problem("friedman_2_noisy", _FRIEDMAN_2, _friedman_2, noise=0.2, sizes=(100,)),
    Problem("oscillatory", box(*[(0, 1)] * 8), _oscillatory, sizes=(150,)),
    Problem("product_peak", box(*[(0, 1)] * 5), _product_peak, sizes=(150,)),
    Problem("short_column_noisy", _SHORT_COLUMN, _short_column, noise=0.05, sizes=(80,)),
)
