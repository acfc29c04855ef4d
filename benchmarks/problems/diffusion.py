"""u(1/3) for -(a u')' = 1 with u(0) = u(1) = 0, where a is a random field of 14 modes.

One integration gives u' = (C - x) / a, and u(1) = 0 fixes C, so quadrature replaces a mesh.
"""

from functools import cache

import numpy as np

from .problem import Problem, box

D = 14
MEAN = 0.1
DEVIATION = 0.03
CORRELATION_LENGTH = 0.2
PROBE = 1 / 3
_BLOCK = 2048  # rows at a time, to keep the field in cache


def modes(x: np.ndarray) -> np.ndarray:
    """Return the Karhunen-Loeve modes at x, each times the root of its eigenvalue: (len(x), D)."""
    nodes, interpolant = _nystrom()
    return _covariance(x, nodes) @ interpolant


def solution(X: np.ndarray) -> np.ndarray:
    """Return u at the probe for each row of mode amplitudes."""
    x_left, w_left = _gauss(0, PROBE, 48)
    x_right, w_right = _gauss(PROBE, 1, 96)
    x = np.r_[x_left, x_right]
    w = np.r_[w_left, w_right]
    field = DEVIATION * modes(x).T
    weights = np.column_stack([w, w * x, w * (x < PROBE), w * x * (x < PROBE)])
    integrals = [
        (1 / (MEAN + X[start : start + _BLOCK] @ field)) @ weights
        for start in range(0, len(X), _BLOCK)
    ]
    whole, whole_x, left, left_x = np.vstack(integrals).T
    return whole_x / whole * left - left_x


@cache
def _nystrom() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = _gauss(0, 1, 64)
    root = np.sqrt(weights)[:, None]
    values, vectors = np.linalg.eigh(root * _covariance(nodes, nodes) * root.T)
    values = values[::-1][:D]
    vectors = vectors[:, ::-1][:, :D]
    # LAPACK's signs are arbitrary; fixing them gives the same model on every machine.
    return nodes, root * vectors * np.sign(vectors[0]) / np.sqrt(values)


def _covariance(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.exp(-((np.subtract.outer(x, z) / CORRELATION_LENGTH) ** 2))


def _gauss(low: float, high: float, n: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(n)
    half = (high - low) / 2
    return low + half * (nodes + 1), half * weights


PROBLEM = Problem("diffusion", box((-1, 1)) * D, solution)
